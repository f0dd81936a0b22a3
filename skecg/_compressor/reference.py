"""The untouched leads, against which each attempt at coding them is measured and corrected.

Corrections are no search for one value, as `solve` makes, but for a list of bumps. The constants
are tuned.
"""

import numpy as np

from skecg._compressor.budget import Budget
from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._core.sample_sides import Calibration, FlatStretches, Gaps, Rounding
from skecg._core.signals import LeadFacts
from skecg._signal.bump_search import hold_within_limits, lower_error
from skecg._signal.bumps import CENTRE, Trace, add_bumps, empty_bumps, largest_ratio
from skecg._signal.resampling import bridge_gaps
from skecg._signal.waves import SAMPLE_FACTOR, mean_length
from skecg._utils import spec
from skecg._utils.arrays import TINY, Array
from skecg._utils.process import cached_property
from skecg.transformers._corrections import Corrections

# These are not tuned.
# So that a limit also holds when it is measured in float32.
_SAFETY = 1 - 2e-5
# An error just under half a count might be rounded the other way on another CPU.
_NEARLY_HALF = 0.499
_OVER_TWO = 2.001
# The spacings of float64 by which a decoder's sums may differ on another CPU.
_DECODER_ROUNDINGS = 64

# Lowering a squared error takes a round for a bump in 200 samples. A chain that has no other way to
# its limits is *in need*, and gets more rounds.
_MOST_ROUNDS = 12
_MOST_ROUNDS_IN_NEED = 200
# In choosing among bumps, the fall in the squared error that is worth a bit, in squared steps.
_BIT_WORTH = 0.4
_EXCESS_FACTOR = 1.02  # A little more than its excess is taken off, since rounding gives some back.
_BOLDER = 8  # The factor on that from then on, once rounding has given back all.
_MOST_BUMPS_A_SAMPLE = 0.5  # A lead that needs more in a round, beyond the spare ones, is given up.
_MOST_BUMPS_A_SAMPLE_IN_NEED = 2.0
_SPARE_BUMPS = 64


class Reference:
    """Some leads and their budget.

    Attributes
    ----------
    sides : list of Side
        The first of a chain. They restore gaps, precision and, if asked to, flat stretches.
    missing : ndarray of shape (n_leads, n_times) or None
        Where the leads have gaps, if they have any.
    bridged : ndarray of shape (n_leads, n_times)
        What is left to code: the leads, with straight lines across all that is restored.
    """

    def __init__(self, leads: Array, budget: Budget, *, flat_stretches: bool = False) -> None:
        self.leads = leads
        self.budget = budget
        self._counted = leads  # NaN where the sides restore a sample, whatever is coded.
        self.bridged, self.missing = bridge_gaps(leads)
        self.sides: list[Side] = [] if self.missing is None else [Gaps.of(self.missing)]
        flat = FlatStretches.lasting(leads, budget.fs) if flat_stretches else None
        if flat is not None:
            as_gaps = FlatStretches(flat.spans, flat.levels * np.nan)
            self._counted = as_gaps.undo(leads, Layout.of_shape(*leads.shape))
            self.bridged, _ = bridge_gaps(self._counted)
            self.sides.append(flat)
        self._rounding = Rounding.of(leads, budget.dtype, budget.is_integer)
        if self._rounding is not None:
            self.sides.append(self._rounding)

    def frames(self, *, physical: bool) -> tuple[Frames, Array]:
        """Return what is left to code as a stage takes it, and the size of each lead's count there.

        With `physical`, a Record's counts become values, and the frames have the side for that.
        """
        budget = self.budget
        facts = LeadFacts(fs=budget.fs if budget.has_fs else None, bits=budget.bits_per_sample)
        frames = Frames(self.bridged).with_first_layout(facts=(facts,) * budget.n_leads)
        table = budget.calibration
        if not physical or table is None or (table == (1, 0)).all():
            return frames, np.ones(budget.n_leads)
        values = (self.bridged - table[:, 1:]) / table[:, :1]
        return frames.push(Calibration(table), values), 1 / np.abs(table[:, 0])

    def errors(self, decoded: Array) -> Array:
        """Return each sample's error once `decoded` has been through the sides; 0 in a gap."""
        layout = Layout.of_shape(*self.leads.shape)
        for side in reversed(self.sides):
            decoded = side.undo(decoded, layout)
        errors = decoded - self.leads
        return errors if self.missing is None else np.where(self.missing, 0, errors)

    def error_ratios(self, decoded: Array) -> Array:
        """Return each lead's squared error over what it may have; 0 if there is no such limit."""
        if self.budget.squared_error is None:
            return np.zeros(len(decoded))
        errors = self.errors(decoded)
        allowed = self.budget.squared_error * _SAFETY
        return np.einsum("ij,ij->i", errors, errors) / np.maximum(allowed, TINY)

    def worst_ratio(self, decoded: Array) -> float:
        """Return the largest of all errors over their limits. All limits are met at 1 or less."""
        ratios = [float(self.error_ratios(decoded).max()) ** 0.5]
        if self.budget.has_local_limits:
            ratios += map(largest_ratio, self.traces(decoded))
        return max(ratios)

    def traces(self, decoded: Array) -> list[Trace]:
        """Return each lead of `decoded` with its limits. They share their memory with it."""
        rounding = self._rounding
        low, high = (rounding.low, rounding.high) if rounding else (-np.inf, np.inf)
        originals = np.require(self._counted, requirements=["C", "W"])
        sample_limits, sum_limits = self._limits_by_sample
        return [
            Trace(
                original=originals[i],
                decoded=decoded[i],
                low=low,
                high=high,
                is_integer=is_integer,
                width=mean_length(self.budget.fs),
                sample_limits=sample_limits[i],
                sum_limits=sum_limits[i],
            )
            for i, is_integer in enumerate(self.budget.is_integer.tolist())
        ]

    def tightest_limits(self, window: int) -> tuple[Array, Array]:
        """Return the limits on the error of a sample, and on that of a mean, in windows of time.

        Each has the shape (n_leads, n_windows), and is infinite where no error counts.
        """
        n_times = self.leads.shape[1]
        starts = np.arange(max(n_times // window, 1)) * window
        samples, means = self._limits_by_window
        if self.budget.sizes is not None:
            # These windows start with the chunk, so each may overlap two of the wave error's.
            edges = self.budget.sizes.edges[1:-1]
            first = np.searchsorted(edges, starts, "right")
            last = np.searchsorted(edges, np.r_[starts[1:], n_times] - 1, "right")
            samples = np.minimum(samples[:, first], samples[:, last])
            means = np.minimum(means[:, first], means[:, last])
        is_counted = np.logical_or.reduceat(~np.isnan(self._counted), starts, axis=1)
        return np.where(is_counted, samples, np.inf), np.where(is_counted, means, np.inf)

    @cached_property
    def _limits_by_window(self) -> tuple[Array, Array]:
        """The limits on samples and on means in each window of the wave error, before rounding."""
        samples, means = _stated_limits(self.budget)
        float_samples, float_means = self._before_rounding_to_floats(samples, means)
        is_integer = self.budget.is_integer[:, None]
        return (
            np.where(is_integer, np.floor(samples) + _NEARLY_HALF, float_samples),
            np.where(is_integer, means, float_means),
        )

    def _before_rounding_to_floats(self, samples: Array, means: Array) -> tuple[Array, Array]:
        """Return limits on samples and on means that keep these after the rounding to floats."""
        largest = np.fmax.reduce(np.abs(self.leads), axis=1, keepdims=True)
        spacing = np.spacing(largest.astype(self.budget.float_dtype))
        spacing = np.maximum(spacing, _DECODER_ROUNDINGS * np.spacing(largest))
        # Rounding to a float adds half its spacing to an error, but no more than doubles that.
        samples = np.maximum(samples * _SAFETY - spacing, samples / _OVER_TWO)
        # A limit on means that is nearly as fine as the spacing is kept on every sample instead.
        is_tight = means < 2 * spacing
        return (
            np.where(is_tight, np.minimum(samples, means / 2), samples),
            np.where(is_tight, np.inf, means - spacing),
        )

    @cached_property
    def _limits_by_sample(self) -> tuple[Array, Array]:
        """`Trace.sample_limits` and `Trace.sum_limits` of each lead."""
        n_times = self.leads.shape[1]
        width = mean_length(self.budget.fs)
        n_sums = n_times + width - 1
        samples, means = self._limits_by_window
        sizes = self.budget.sizes
        if sizes is None:
            samples = np.repeat(samples, n_times, axis=1)
            means = np.repeat(means, n_sums, axis=1)
        else:
            samples = np.repeat(samples, sizes.counts(0, n_times), axis=1)
            means = np.repeat(means, sizes.counts(1 - width, n_sums), axis=1)
            # A sum that spans two windows keeps the limits of both.
            means = np.minimum(means[:, width - 1 :], means[:, :n_sums])
        return samples, self._sum_limits(means, width)

    def _sum_limits(self, means: Array, width: int) -> Array:
        """Return the limits on sums of `width` errors, given those on `means`, which it may change.

        A sum that runs over an end, or over a gap, gets its share of the limit. So the parts of a
        sum on either side of the border of two chunks keep it together.
        """
        n_times = self.leads.shape[1]
        if self.missing is None and n_times >= width:  # The usual case is done in place.
            means *= width
            means[:, : width - 1] *= np.arange(1, width) / width
            means[:, n_times:] *= np.arange(width - 1, 0, -1) / width
            return means
        n_present = np.pad(~np.isnan(self.leads), ((0, 0), (width, width - 1))).cumsum(axis=1)
        return means * np.maximum(n_present[:, width:] - n_present[:, :-width], 1)


def _stated_limits(budget: Budget) -> tuple[Array, Array]:
    """Return the budget's limits on samples and on means, in each window of the wave error."""
    sizes = budget.sizes
    means = np.full((budget.n_leads, 1) if sizes is None else sizes.values.shape, np.inf)
    if sizes is not None and budget.wave_error is not None:
        means = sizes.values * (budget.wave_error / 100 * _SAFETY)
    samples = SAMPLE_FACTOR * means
    if sizes is not None and budget.height_error is not None:
        samples = np.minimum(samples, sizes.heights * (budget.height_error / 100 * _SAFETY))
    if budget.max_error is not None:
        samples = np.minimum(samples, budget.max_error[:, None])
    if budget.mean_error is not None:
        means = np.minimum(means, budget.mean_error[:, None] * _SAFETY)
    return samples, means


def find_corrections(
    reference: Reference, decoded: Array, steps: Array, *, in_need: bool = False
) -> list[Corrections] | None:
    """Return the side, if one is needed, with which `decoded` meets every limit; None if none does.

    Each round starts from what a decoder would make of the corrections so far. The last one finds
    nothing to add, and so checks the result.
    """
    budget = reference.budget
    n_rounds = _MOST_ROUNDS_IN_NEED if in_need else _MOST_ROUNDS
    bumps_a_sample = _MOST_BUMPS_A_SAMPLE_IN_NEED if in_need else _MOST_BUMPS_A_SAMPLE
    bumps = [empty_bumps(0)] * len(decoded)  # Those of each lead.
    corrected = decoded.copy()
    has_changed = np.ones(len(decoded), np.bool_)
    factors = np.full(len(decoded), _EXCESS_FACTOR)
    lowered_from = np.full(len(decoded), np.inf)  # Each lead's ratio before it was last lowered.
    for _ in range(n_rounds):
        ratios = reference.error_ratios(corrected)
        if not budget.has_local_limits and ratios.max() <= 1:
            break
        for i, trace in enumerate(reference.traces(corrected)):
            new: Array | None = empty_bumps(0)
            if budget.has_local_limits and has_changed[i]:
                new = _for_local_limits(trace, steps[i], bumps_a_sample)
            if new is None:
                return None
            if not len(new) and ratios[i] > 1 and budget.squared_error is not None:
                if ratios[i] >= lowered_from[i]:
                    factors[i] *= _BOLDER
                lowered_from[i] = ratios[i]
                new = lower_error(trace, factors[i] * (ratios[i] - 1) * budget.squared_error[i])
            has_changed[i] = len(new) > 0
            if has_changed[i]:
                bumps[i] = _by_centre(np.concatenate([bumps[i], new]))
                corrected[i] = decoded[i]
                add_bumps(corrected[i], bumps[i])
        if not has_changed.any():
            break
    is_unchecked = budget.has_local_limits and has_changed.any()
    are_too_many = max(map(len, bumps)) > spec.BUMPS_A_SAMPLE * decoded.shape[1]
    if is_unchecked or are_too_many or ratios.max() > 1:
        return None
    return [Corrections.of(bumps, decoded.shape[1])] if any(map(len, bumps)) else []


def _for_local_limits(trace: Trace, step: float, bumps_a_sample: float) -> Array | None:
    """Return the bumps that hold a lead within its local limits, or None if they are too many."""
    room = empty_bumps(int(bumps_a_sample * len(trace.original)) + _SPARE_BUMPS)
    count = hold_within_limits(trace, max(_BIT_WORTH * step**2, TINY), room)
    return None if count < 0 else room[:count].copy()


def _by_centre(bumps: Array) -> Array:
    return bumps[np.argsort(bumps[:, CENTRE], kind="stable")]
