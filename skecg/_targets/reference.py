"""The untouched leads, against which each attempt at coding them is measured."""

from functools import cached_property

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._core.sample_sides import FlatStretches, Gaps, Rounding
from skecg._signal.bumps import Trace, largest_ratio
from skecg._signal.gaps import bridge_gaps
from skecg._signal.waves import SAMPLE_FACTOR, mean_length
from skecg._targets.budget import Budget
from skecg._utils.floats import TINY
from skecg._utils.typing import Array

# So that a limit also holds when it is measured in float32.
_SAFETY = 1 - 2e-5
# An error just under half a count might be rounded the other way on another CPU.
_NEARLY_HALF = 0.499
_FLAT_SECONDS = 1.0
_FLAT_SAMPLES = 64


class Reference:
    """Some leads and their budget.

    Attributes
    ----------
    sides : list of Side
        The first of a chain. They restore gaps, precision and, if asked to, flat stretches.
    bridged : ndarray of shape (n_leads, n_times)
        What is left to code: the leads, with straight lines across all that is restored.
    """

    def __init__(self, leads: Array, budget: Budget, *, flat_stretches: bool = False) -> None:
        self.leads = leads
        self.budget = budget
        self._counted = leads
        self.bridged, self.missing = bridge_gaps(leads)
        self.sides: list[Side] = [] if self.missing is None else [Gaps.of(self.missing)]
        shortest = max(round(_FLAT_SECONDS * budget.fs), _FLAT_SAMPLES)
        if flat_stretches and (flat := FlatStretches.of(leads, shortest)):
            blank = FlatStretches(flat.spans, flat.levels * np.nan)
            self._counted = blank.undo(leads, Layout.of_shape(*leads.shape))
            self.bridged, _ = bridge_gaps(self._counted)
            self.sides.append(flat)
        self._rounding = Rounding.of(leads, budget.dtype, budget.is_integer)
        self.sides += [self._rounding] if self._rounding else []

    def errors(self, decoded: Array) -> Array:
        """Each sample's error once `decoded` has been through the sides; 0 in a gap."""
        layout = Layout.of_shape(*self.leads.shape)
        for side in reversed(self.sides):
            decoded = side.undo(decoded, layout)
        errors = decoded - self.leads
        return errors if self.missing is None else np.where(self.missing, 0, errors)

    def error_ratios(self, decoded: Array) -> Array:
        """Each lead's squared error over what it may have; 0 if there is no such limit."""
        if self.budget.squared_error is None:
            return np.zeros(len(decoded))
        errors = self.errors(decoded)
        allowed = self.budget.squared_error * _SAFETY
        return np.einsum("ij,ij->i", errors, errors) / np.maximum(allowed, TINY)

    def worst_ratio(self, decoded: Array) -> float:
        """The largest of all errors over their limits. All limits are met at 1 or less."""
        local = map(largest_ratio, self.traces(decoded)) if self.budget.has_local_limits else ()
        return max([float(self.error_ratios(decoded).max()) ** 0.5, *local])

    def traces(self, decoded: Array) -> list[Trace]:
        """Each lead of `decoded`, which they share, with its limits."""
        rounding = self._rounding
        width = mean_length(self.budget.fs)
        low, high = (rounding.low, rounding.high) if rounding else (-np.inf, np.inf)
        return [
            Trace(original, lead, low, high, is_integer, width, *limits)
            for original, lead, is_integer, *limits in zip(
                np.require(self._counted, requirements=["C", "W"]),
                decoded,
                self.budget.is_integer.tolist(),
                *self._limits_in_time,
                strict=True,
            )
        ]

    def tightest_limits(self, window: int) -> tuple[Array, Array]:
        """In each window, the limits on the error of a sample and on that of a mean."""
        n_times = self.leads.shape[1]
        starts = np.arange(max(n_times // window, 1)) * window
        samples, means = self._limits
        if self.budget.sizes is not None:
            inner = self.budget.sizes.edges[1:-1]
            first, last = (
                np.searchsorted(inner, t, "right") for t in (starts, np.r_[starts[1:], n_times] - 1)
            )
            samples, means = (np.minimum(x[:, first], x[:, last]) for x in (samples, means))
        counts = np.logical_or.reduceat(self._counted == self._counted, starts, axis=1)
        return np.where(counts, samples, np.inf), np.where(counts, means, np.inf)

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        """Those on samples and on means in each window of the levels, before any rounding."""
        budget = self.budget
        sizes = self.budget.sizes
        means = np.full((len(self.leads), 1) if sizes is None else sizes.values.shape, np.inf)
        if sizes is not None and budget.wave_error is not None:
            means = sizes.values * (budget.wave_error / 100 * _SAFETY)
        samples = SAMPLE_FACTOR * means
        if budget.max_error is not None:
            samples = np.minimum(samples, budget.max_error[:, None])
        if budget.mean_error is not None:
            means = np.minimum(means, budget.mean_error[:, None] * _SAFETY)
        is_integer = budget.is_integer[:, None]
        # Rounding to a float adds half its spacing to an error, but no more than doubles that.
        floats = budget.dtype if budget.dtype.kind == "f" else np.dtype(np.float64)
        largest = np.fmax.reduce(np.abs(self.leads), axis=1, keepdims=True)
        spacing = np.maximum(np.spacing(largest.astype(floats)), 64 * np.spacing(largest))
        is_tight = means < 2 * spacing
        rounded = np.maximum(samples * _SAFETY - spacing, samples / 2.001)
        rounded = np.where(is_tight, np.minimum(rounded, means / 2), rounded)
        return (
            np.where(is_integer, np.floor(samples) + _NEARLY_HALF, rounded),
            np.where(is_integer, means, np.where(is_tight, np.inf, means - spacing)),
        )

    @cached_property
    def _limits_in_time(self) -> tuple[Array, Array]:
        """`Trace.sample_limits` and `Trace.sum_limits` of each lead.

        A sum that runs over an end, or over a gap, gets its share of the limit. So the parts of a
        sum on either side of the border of two chunks keep it together.
        """
        n_times = self.leads.shape[1]
        width = mean_length(self.budget.fs)
        samples, means = self._limits
        if sizes := self.budget.sizes:
            samples = np.repeat(samples, sizes.counts(0, n_times), axis=1)
            means = np.repeat(means, sizes.counts(1 - width, n_times + width - 1), axis=1)
            means = np.minimum(means[:, width - 1 :], means[:, : n_times + width - 1])
        else:
            samples = np.repeat(samples, n_times, 1)
            means = np.repeat(means, n_times + width - 1, 1)
        if self.missing is None and n_times >= width:
            means *= width
            means[:, : width - 1] *= np.arange(1, width) / width
            means[:, n_times:] *= np.arange(width - 1, 0, -1) / width
            return samples, means
        seen = np.pad(self.leads == self.leads, ((0, 0), (width, width - 1))).cumsum(axis=1)
        return samples, means * np.maximum(seen[:, width:] - seen[:, :-width], 1)
