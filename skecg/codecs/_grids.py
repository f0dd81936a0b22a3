"""Choosing the grid on which the samples of a lead become integers. The constants are chosen."""

from typing import NamedTuple

import numpy as np

from skecg._signal.grid import Grid, find_grid
from skecg._utils import spec
from skecg._utils.typing import Array

# Floats on no grid get one of their own, with so many steps in the interval that a sample may move
# in. That needs a bound of more than so many rounding errors.
_STEPS_AN_INTERVAL = 15
_LEAST_ROUNDINGS_A_BOUND = 16
# A lead's own grid is kept if its tolerance spans an interval of so many bounds, where 2 is all.
_LEAST_INTERVAL_USED = 1.9
# So that a bound of exactly three counts, say, is not rounded down to two.
_JUST_OVER_ONE = 1 + 1e-12
_MOST_TOLERANCE = 2**52  # float64 counts exactly up to twice this.
_MOST_DECIMALS = 12

_NO_EXCEPTIONS = np.zeros(0, np.int64), np.zeros(0, np.int64)


class NoGrid(ValueError):
    """Floats cannot be stored exactly as whole numbers."""


class GridChoice(NamedTuple):
    grid: Grid
    #: The counts whose value the grid's formula misses by a rounding error, and those values.
    exceptions: tuple[Array, Array]
    #: The counts by which a sample may be off.
    tolerance: int


def choose_grid(lead: Array, bound: float, floats: np.dtype, is_integer: bool) -> GridChoice:
    """Return how a lead becomes integers, if it comes back as `floats` within the `bound`."""
    values = np.unique(lead[~np.isnan(lead)])
    rounding = 0.0
    if not is_integer:
        rounding = 2 * float(np.spacing(floats.type(np.abs(values).max(initial=0))))

    grid, is_exact = find_grid(lead, floats) or (None, False)
    if grid is not None:
        tolerance = _tolerance(grid, max(bound - rounding, 0), is_integer)
        # A bound just short of a whole number of counts is better used by a finer grid.
        uses_the_bound = 2 * tolerance + 1 >= _LEAST_INTERVAL_USED * bound / grid.step
        if is_integer or not bound or (is_exact and uses_the_bound):
            choice = _on_own_grid(grid, values, floats, tolerance)
            if choice is not None:
                return choice
    if is_integer:
        return GridChoice(Grid(1.0), _NO_EXCEPTIONS, int(min(bound, _MOST_TOLERANCE)))
    if not bound:
        return GridChoice(_decimal_grid(values), _NO_EXCEPTIONS, 0)
    if bound > _LEAST_ROUNDINGS_A_BOUND * rounding:
        fine_grid = Grid(2 * (bound - rounding) / _STEPS_AN_INTERVAL, divides=False)
        return GridChoice(fine_grid, _NO_EXCEPTIONS, _STEPS_AN_INTERVAL // 2)
    if grid is not None:  # The bound is too fine to use, and losing nothing keeps it.
        return choose_grid(lead, 0.0, floats, is_integer)
    nearest = (_LEAST_ROUNDINGS_A_BOUND + 1) * rounding
    raise NoGrid(
        f"max_error={bound:g} is finer than the precision of these floats; the nearest that "
        f"can be met is max_error={nearest:.3g}."
    )


def _tolerance(grid: Grid, bound: float, is_integer: bool) -> int:
    """Return the whole counts of `grid` that fit into `bound`."""
    counts = bound / grid.step
    if is_integer:
        counts *= _JUST_OVER_ONE
    return int(min(counts, _MOST_TOLERANCE))


def _on_own_grid(grid: Grid, values: Array, floats: np.dtype, tolerance: int) -> GridChoice | None:
    """Return the choice of this grid, or None if it cannot give the distinct `values` back."""
    counts = grid.counts(values)
    is_missed = grid.values(counts).astype(floats) != values
    if len(np.unique(counts)) < len(counts) or (tolerance and is_missed.any()):
        return None
    return GridChoice(grid, (counts[is_missed].astype(np.int64), values[is_missed]), tolerance)


def _decimal_grid(values: Array) -> Grid:
    """Return the grid of values that were printed to some decimals. A lattice may lie beneath."""
    for gain in 10.0 ** np.arange(_MOST_DECIMALS + 1):
        grid = Grid(gain)
        counts = grid.counts(values)
        if np.abs(counts).max() < spec.MAX_STRUCTURED and (grid.values(counts) == values).all():
            return grid
    raise NoGrid(
        "These floats lie on no ADC grid (they may have been filtered or resampled), so they "
        "cannot be coded without loss. Compress the original counts, or give max_error."
    )
