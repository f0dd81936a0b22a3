"""The quantiser's step on each lead and in each window of time.

A lead has one step, which its squared error or the size sets. Local limits put a *cap* on that in
each window: the step beyond which further corrections would take more bits than it saves.

The constants are tuned, unless their comment says otherwise.
"""

from typing import Any

import numpy as np

from skecg._compressor.reference import Reference
from skecg._entropy.fields import log_index
from skecg._signal import estimates
from skecg._signal.waves import mean_length, window_length
from skecg._utils import spec
from skecg._utils.arrays import FINEST_STEP, Array
from skecg.transformers._step_profile import StepProfile

#: How the squared error, the size, and the number of corrections follow the step, as powers of it.
ERROR_POWER = 1.3
SIZE_POWER = -1.2
CORRECTION_POWER = 4.0

# Not tuned: a step stays above this share of a lead's coarsest coefficients, which are its largest.
# Its levels then fit well within `spec.MAX_LEVEL`.
_SMALLEST_STEP_SHARE = 2.0**-26
_COARSEST_COEFS = 64

_CAP_BY_SAMPLE = 2.8  # The first cap, over the limit on a sample's error.
_CAP_BY_MEAN = 1.4  # Or over that on a mean, times the root of its number of samples.
_MOST_CAP_FACTOR = 3  # By which trials may raise it.

# A lead whose steps differ in time by less than this factor gets one step.
_LEAST_PROFILE_RANGE = 2.0
# The factor by which adjusting may move the leads' steps apart.
_MOST_SPREAD = 16
# Not tuned: it keeps the logarithm of a ratio of zero finite.
_LEAST_RATIO = 1e-9


def first_caps(reference: Reference, window: int) -> Array:
    """Return the first guess at the caps, of shape (n_leads, n_windows); infinite without limit."""
    budget = reference.budget
    if not budget.has_local_limits:
        return np.full((budget.n_leads, 1), np.inf)
    sample_limits, mean_limits = reference.tightest_limits(window)
    by_mean = _CAP_BY_MEAN * mean_length(budget.fs) ** 0.5 * mean_limits
    # An integer that is off by less than a half comes back exactly, whatever the limit on means.
    exact_step = np.where(budget.is_integer, _CAP_BY_SAMPLE / 2, 0.0)
    by_mean = np.maximum(by_mean, exact_step[:, None])
    return np.minimum(_CAP_BY_SAMPLE * sample_limits, by_mean)


class StepSizes:
    """The steps and the caps of some leads, first guessed from their wavelet coefficients."""

    def __init__(self, reference: Reference, rotate: bool) -> None:
        self.budget = reference.budget
        coefs = estimates.analyse(reference.bridged.copy(), self.budget.fs)
        #: Whether the leads are rotated into components before they are quantised.
        self.rotate = rotate and len(coefs) > 1
        #: The power of the step that the budget's measure follows.
        self.power = ERROR_POWER if self.budget.n_bytes is None else SIZE_POWER
        self._window = window_length(self.budget.fs)

        # The range of each lead's steps. A window without limits takes the largest cap of its lead.
        coarsest = np.abs(coefs[:, :_COARSEST_COEFS]).max(axis=1)
        self._smallest = np.maximum(coarsest * _SMALLEST_STEP_SHARE, FINEST_STEP)
        all_zero = np.maximum(estimates.ALL_ZERO_FACTOR * np.abs(coefs).max(axis=1), self._smallest)
        caps = first_caps(reference, self._window)
        largest_cap = np.minimum(np.nan_to_num(caps, posinf=0).max(axis=1), all_zero)
        self._largest = np.where(largest_cap > 0, largest_cap, all_zero)
        self._caps = np.clip(caps, self._smallest[:, None], self._largest[:, None])
        self._cap_factors = np.ones(len(coefs))

        # The first steps of the leads are in proportion to these.
        if self.budget.squared_error is None:
            self._lead_scales = np.sqrt(np.einsum("ij,ij->i", coefs, coefs)) + self._smallest
        else:
            self._lead_scales = np.sqrt(self.budget.squared_error)

        self._step_feedback = Feedback(self.power)
        self._cap_feedback = Feedback(CORRECTION_POWER)
        self.estimate(coefs, side_bits=0)

    def estimate(self, coefs: Array, side_bits: float) -> None:
        """Set the steps from the wavelet coefficients that are to be coded, without coding."""
        self._steps = self._guess(coefs, side_bits)
        self._estimated = self._steps

    def _guess(self, coefs: Array, side_bits: float) -> Array:
        """Return the step of each lead at which `coefs` would about use the budget."""
        scales = self._lead_scales / self._lead_scales[0]
        coefs = coefs / scales[:, None]
        if self.rotate:
            coefs = estimates.decorrelated(coefs)
        n_bytes = self.budget.n_bytes
        if n_bytes is not None:
            # However much the models take, an eighth of the size is reckoned for the coefficients.
            bits = max(8 * n_bytes - side_bits, n_bytes, 1)
            steps = scales * estimates.step_for_bits(coefs, bits)
        elif self.budget.squared_error is not None:
            # After the scaling, every lead may have the error of the first.
            total_error = self.budget.squared_error[0] * len(coefs)
            steps = scales * estimates.step_for_error(coefs, total_error)
        else:
            steps = np.full(len(coefs), np.inf)
        return self._within_range(steps)

    def _within_range(self, steps: Array) -> Array:
        return np.clip(steps, self._smallest, self._largest * self._cap_factors)

    def _by_window(self, steps: Array) -> Array:
        """Return `steps` under their caps, of shape (n_leads, n_windows)."""
        return np.minimum(steps[:, None], self._caps * self._cap_factors[:, None])

    def medians(self) -> Array:
        """Return each lead's median step over time."""
        return np.median(self._by_window(self._steps), axis=1)

    def medians_for(self, coefs: Array, side_bits: float) -> Array:
        """Return the `medians` that `estimate` would lead to."""
        return np.median(self._by_window(self._guess(coefs, side_bits)), axis=1)

    def with_profile(self, *, can_vary: bool) -> tuple[Array, StepProfile | None]:
        """Return a step for each lead, and the side that makes it finer in some windows, if any."""
        by_window = self._by_window(self._steps)
        largest = by_window.max(axis=1)
        geometric_means = np.exp(np.log(by_window).mean(axis=1))
        is_even = largest < _LEAST_PROFILE_RANGE * by_window.min(axis=1)
        if is_even.all() or not can_vary:
            return geometric_means, None
        gains = log_index(largest[:, None] / by_window, spec.PROFILE_PER_OCTAVE)
        gains = np.minimum(gains, spec.MAX_PROFILE_INDEX)
        gains[is_even] = 0
        return np.where(is_even, geometric_means, largest), StepProfile(self._window, gains)

    def adjust(self, budget_ratios: Array, correction_ratios: Array) -> None:
        """Move the steps and the caps towards where both ratios of a `Trial` are 1 at most."""
        if self.budget.has_local_limits:
            self._adjust_caps(correction_ratios)
        steps = self._within_range(self._steps * self._step_feedback.factors(budget_ratios))
        least_move = (steps / self._estimated).min()
        self._steps = np.minimum(steps, _MOST_SPREAD * self._estimated * least_move)

    def _adjust_caps(self, correction_ratios: Array) -> None:
        # A lead may need too many corrections at a step that is under its cap. The cap then has to
        # come down from that step, or it would change nothing.
        at_the_step = np.minimum(self._cap_factors, self._steps / np.median(self._caps, axis=1))
        start = np.where(correction_ratios > 1, at_the_step, self._cap_factors)
        moved = start * self._cap_feedback.factors(correction_ratios)
        self._cap_factors = np.minimum(moved, _MOST_CAP_FACTOR)


class Feedback:
    """Says how to change some steps, given ratios that follow a `power` of them and should be 1."""

    def __init__(self, power: float) -> None:
        self._power = power
        self._last_octaves: Any = 0.0

    def factors(self, ratios: Array) -> Array:
        """Return the factor on each step, which is from a half to two."""
        octaves = -np.log2(np.maximum(ratios, _LEAST_RATIO)) / self._power
        octaves = np.clip(octaves, -1, 1)
        # Noise makes cliffs: after a move that went too far, go back half of it at most.
        turns_back = octaves * self._last_octaves < 0
        reach = np.where(turns_back, np.abs(self._last_octaves) / 2, 1)
        self._last_octaves = np.clip(octaves, -reach, reach)
        return 2**self._last_octaves
