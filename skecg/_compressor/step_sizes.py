"""The quantiser's step on each lead and in each window of time."""

from typing import Any

import numpy as np

from skecg._entropy.fields import log_index
from skecg._signal import estimates
from skecg._signal.waves import mean_length, window_length
from skecg._targets.reference import Reference
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.transformers._step_profile import StepProfile

#: How the squared error, the size, and the number of corrections follow the step, as powers of it.
ERROR_POWER = 1.3
SIZE_POWER = -1.2
CROWDING_POWER = 4.0

# A first guess at the largest step that is worth its corrections: so many times the limit on a
# sample's error, or on that of a mean times the root of its number of samples.
_BY_SAMPLE = 2.2
_BY_MEAN = 1.4
_MOST_RISE = 1.5  # Of that guess.
_LEAST_PROFILE = 2.0  # A lead whose steps differ by less gets one step.
_MOST_SPREAD = 16  # By which balancing may move the leads' steps apart.


class Steps:
    """Each lead has one step that its squared error or the size sets, under a ceiling that the
    limits at each moment set."""

    def __init__(self, reference: Reference, coefs: Array, rotate: bool) -> None:
        self.rotate = rotate and len(coefs) > 1
        self.budget = reference.budget
        self.window = window_length(reference.budget.fs)
        self._floor = np.maximum(np.abs(coefs[:, :64]).max(axis=1) * 2.0**-26, 1e-250)
        self._ceilings = np.full((len(coefs), 1), np.inf)
        if self.budget.has_local_limits:
            samples, means = reference.tightest_limits(self.window)
            by_mean = _BY_MEAN * mean_length(self.budget.fs) ** 0.5 * means
            by_mean = np.maximum(by_mean, _BY_SAMPLE / 2 * self.budget.is_integer[:, None])
            self._ceilings = np.minimum(_BY_SAMPLE * samples, by_mean)
        # No step needs to be larger than this, and a window without limits takes its lead's most.
        largest = np.maximum(8 * np.abs(coefs).max(axis=1), self._floor)
        self._most = np.minimum(np.nan_to_num(self._ceilings, posinf=0).max(axis=1), largest)
        self._most = np.where(self._most > 0, self._most, largest)
        self._ceilings = np.clip(self._ceilings, self._floor[:, None], self._most[:, None])
        self._rise = np.ones(len(coefs))
        self.power = ERROR_POWER if self.budget.n_bytes is None else SIZE_POWER
        self._by_share = _Mover(self.power)
        self._by_crowding = _Mover(CROWDING_POWER)
        self._sizes = np.sqrt(np.einsum("ij,ij->i", coefs, coefs)) + self._floor
        if self.budget.squared_error is not None:
            self._sizes = np.sqrt(self.budget.squared_error)
        self.estimate(coefs, 0)

    def estimate(self, coefs: Array, side_bits: float) -> None:
        """Set the steps from the wavelet coefficients that are to be coded, without coding."""
        self.steps = self._guess(coefs, side_bits)
        self._first = self.steps

    def _guess(self, coefs: Array, side_bits: float) -> Array:
        steps = np.full(len(coefs), np.inf)
        scales = self._sizes / self._sizes[0]
        coefs = coefs / scales[:, None]
        coefs = estimates.decorrelated(coefs) if self.rotate else coefs
        n_bytes = self.budget.n_bytes
        if n_bytes is not None:
            bits = max(8 * n_bytes - side_bits, n_bytes, 1)
            steps = scales * estimates.step_for_bits(coefs, bits)
        elif (allowed := self.budget.squared_error) is not None:
            total = allowed[0] * len(allowed)
            steps = scales * estimates.step_for_error(coefs, total)
        return np.clip(steps, self._floor, self._most * self._rise)

    def misfit(self, coefs: Array, side_bits: float, units: Array) -> float:
        """The factor by which the steps that suit `coefs` differ from the `units` they are in."""
        steps = self._typical(self._guess(coefs * units[:, None], side_bits))
        return float(np.exp(np.log(steps / units).mean()))

    def _in_time(self, steps: Array) -> Array:
        return np.minimum(steps[:, None], self._ceilings * self._rise[:, None])

    def _typical(self, steps: Array) -> Array:
        return np.median(self._in_time(steps), axis=1)

    @property
    def typical(self) -> Array:
        """Each lead's median step."""
        return self._typical(self.steps)

    def arrange(self) -> tuple[Array, StepProfile | None]:
        """Each lead's largest step, and by how much each window's is finer, if any is."""
        in_time = self._in_time(self.steps)
        largest = in_time.max(axis=1)
        usual = np.exp(np.log(in_time).mean(axis=1))
        is_even = largest < _LEAST_PROFILE * in_time.min(axis=1)
        if is_even.all():
            return usual, None
        gains = log_index(largest[:, None] / in_time, spec.PROFILE_PER_OCTAVE)
        gains = np.minimum(gains, spec.MAX_PROFILE_INDEX) * ~is_even[:, None]
        return np.where(is_even, usual, largest), StepProfile(self.window, gains)

    def adjust(self, shares: Array, crowding: Array) -> None:
        """Move towards the steps at which each lead's share and its crowding are 1 at most."""
        before = self.steps
        if self.budget.has_local_limits:
            # Where the ceiling was not what held the step down, it is the step that crowded.
            felt = np.minimum(self._rise, before / np.median(self._ceilings, axis=1))
            start = np.where(crowding > 1, felt, self._rise)
            self._rise = np.minimum(start * self._by_crowding(crowding), _MOST_RISE)
        steps = np.clip(before * self._by_share(shares), self._floor, self._most * self._rise)
        self.steps = np.minimum(steps, _MOST_SPREAD * self._first * (steps / self._first).min())


class _Mover:
    """Factors on steps that should bring ratios to 1, where those follow a `power` of the steps."""

    def __init__(self, power: float) -> None:
        self._power = power
        self._last: Any = 0.0

    def __call__(self, ratios: Array) -> Array:
        moves = np.clip(-np.log2(np.maximum(ratios, 1e-9)) / self._power, -1, 1)
        # Noise makes cliffs: after a move that went too far, go back half of it at most.
        reach = np.where(moves * self._last < 0, np.abs(self._last) / 2, 1)
        self._last = np.clip(moves, -reach, reach)
        return 2**self._last
