"""Finding the ADC grid that floats lie on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skecg._utils.arrays import EXACT_INTEGERS, Array

#: No converter's range has more counts than this.
MAX_COUNTS = 2.0**33

_FLOAT_DIGITS = 17
# The decimals that a text may have; the rounding errors that a value may have, and that a
# step must exceed; and the steps that the narrowest gap between two values may span.
_MOST_DECIMALS = 9
_ROUNDING_ERRORS = 4
_MOST_PARTS = 8
# The gaps that each round of the estimate counts, as multiples of the narrowest.
_WIDEST_GAPS = (4.5, 300.5, np.inf)


class Grid(NamedTuple):
    """The values `counts / gain + origin`, or `counts * gain + origin` if not `divides`."""

    gain: float
    origin: float = 0.0
    divides: bool = True

    @property
    def step(self) -> float:
        return 1 / self.gain if self.divides else self.gain

    def counts(self, values: Array) -> Array:
        return np.rint((values - self.origin) / self.step)

    def values(self, counts: Array) -> Array:
        return (counts / self.gain if self.divides else counts * self.gain) + self.origin


def find_grid(values: Array, dtype: np.dtype | type = np.float64) -> tuple[Grid, bool] | None:
    """Return the coarsest grid through all `values`, which were given as `dtype`, if there is one.

    The flag says whether its formula gives each value to the last bit; otherwise some are a
    rounding error off.
    """
    levels = np.unique(values)
    levels = levels[~np.isnan(levels)]
    if len(levels) < 2:
        return Grid(1.0, float(levels[0]) if len(levels) and levels[0] % 1 else 0.0), True
    step = _common_step(levels, float(np.finfo(dtype).eps))
    for grid in _candidates(levels, step):
        counts = grid.counts(levels)
        are_exact = np.abs(counts).max() < EXACT_INTEGERS
        if are_exact and (grid.values(counts).astype(dtype) == levels).all():
            return grid, True
    return (Grid(step, float(levels[0]), divides=False), False) if step else None


def _common_step(levels: Array, eps: float) -> float | None:
    """Return the step of which all gaps between the levels are multiples, if there is one."""
    gaps = np.diff(levels)
    span = levels[-1] - levels[0]
    noise = _ROUNDING_ERRORS * eps * np.abs(levels).max()
    for parts in range(1, _MOST_PARTS + 1):
        step = gaps.min() / parts
        if span > step * MAX_COUNTS or step < _ROUNDING_ERRORS * noise:
            return None
        # Narrow gaps sharpen the estimate until it is good enough to count across wide ones.
        for widest in _WIDEST_GAPS:
            known = gaps[gaps < widest * parts * step]
            step = known.sum() / np.rint(known / step).sum()
        offsets = levels - levels[0]
        if np.abs(offsets - np.rint(offsets / step) * step).max() <= noise:
            return float(step)
    return None


def _candidates(levels: Array, step: float | None) -> Iterator[Grid]:
    """Yield the grids that may have been used, those with the simplest gains first."""
    if (levels == np.rint(levels)).all() and (step or 1) < 1.5:
        yield Grid(1.0)
    if step:
        for digits in range(_FLOAT_DIGITS):
            yield Grid(float(f"{1 / step:.{digits}e}"))
            yield Grid(float(f"{step:.{digits}e}"), divides=False)
    for decimals in range(_MOST_DECIMALS + 1):
        if float(np.abs(levels).max()) * 10**decimals < MAX_COUNTS or not decimals:
            yield Grid(10.0**decimals)
