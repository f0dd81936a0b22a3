"""Choosing the grid on which the samples of a lead become integers."""

import numpy as np

from skecg._signal.grid import Grid, find_grid
from skecg._utils import spec
from skecg._utils.typing import Array

_NONE = np.zeros(0, np.int64)
_FINE = 15  # Steps of a grid made for floats, in the interval that a sample may move in.


class NoGrid(ValueError):
    """Floats cannot be stored exactly as whole numbers."""


def choose_grid(
    lead: Array, bound: float, floats: np.dtype, is_integer: bool
) -> tuple[Grid, tuple[Array, Array], int]:
    """A lead's grid, the exceptions to it, and its tolerance in counts."""
    grid, exact = find_grid(lead, floats) or (None, False)
    levels = np.unique(lead[~np.isnan(lead)])
    rounding = (
        0.0 if is_integer else 2 * float(np.spacing(floats.type(np.abs(levels).max(initial=0))))
    )
    if grid is not None:
        tolerance = int(min(max(bound - rounding, 0) / grid.step * (1 + 1e-12 * is_integer), 2**52))
        # A bound just short of a whole number of counts is better used by a finer grid.
        if is_integer or not bound or (exact and 2 * tolerance + 1 >= 1.9 * bound / grid.step):
            counts = grid.counts(levels)
            missed = grid.values(counts).astype(floats) != levels
            if len(np.unique(counts)) == len(counts) and not (missed.any() and tolerance):
                return grid, (counts[missed].astype(np.int64), levels[missed]), tolerance
    if is_integer:
        return Grid(1.0), (_NONE, _NONE), int(min(bound, 2**52))
    if bound > 16 * rounding and bound:
        return Grid(2 * (bound - rounding) / _FINE, divides=False), (_NONE, _NONE), _FINE // 2
    if bound and grid is not None:
        return choose_grid(lead, 0.0, floats, is_integer)
    if bound:
        raise NoGrid(
            f"max_error={bound:g} is finer than the precision of these floats; the nearest that "
            f"can be met is max_error={17 * rounding:.3g}."
        )
    for gain in 10.0 ** np.arange(13):  # Printed to so many decimals; a lattice may lie beneath.
        grid = Grid(gain)
        counts = grid.counts(levels)
        if np.abs(counts).max() < spec.MAX_STRUCTURED and (grid.values(counts) == levels).all():
            return grid, (_NONE, _NONE), 0
    raise NoGrid(
        "These floats lie on no ADC grid (they may have been filtered or resampled), so they "
        "cannot be coded without loss. Compress the original counts, or give max_error."
    )
