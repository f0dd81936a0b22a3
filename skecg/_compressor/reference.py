"""The untouched leads, against which each attempt at coding them is measured."""

import numpy as np

from skecg._compressor.budget import Budget
from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._core.leads import LeadFacts
from skecg._core.sample_sides import Calibration, FlatStretches, Gaps, Rounding
from skecg._signal.gaps import bridge_gaps
from skecg._signal.traces import Trace, largest_ratio
from skecg._signal.waves import SAMPLE_FACTOR, mean_length
from skecg._utils.cached import cached_property
from skecg._utils.floats import TINY
from skecg._utils.typing import Array

# The constants are chosen.
# So that a limit also holds when it is measured in float32.
_SAFETY = 1 - 2e-5
# An error just under half a count might be rounded the other way on another CPU.
_NEARLY_HALF = 0.499
_OVER_TWO = 2.001
# The spacings of float64 by which a decoder's sums may differ on another CPU.
_DECODER_ROUNDINGS = 64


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
