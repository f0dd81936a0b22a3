"""Small triangles that pull a decoded lead back to where it may be.

A bump is a row of four integers: its centre, its shape, its sign, and its size, which is the
logarithm of its norm.
"""

import math

import numpy as np

from skecg._utils import spec
from skecg._utils.floats import SAFE_EXPONENT, TINY
from skecg._utils.jit import compilable, inline, kernel, unsigned
from skecg._utils.typing import Array

_N_FIELDS = 4
CENTRE, SHAPE, SIGN, SIZE = range(_N_FIELDS)

HALF_WIDTHS = 2 ** np.arange(2**spec.BUMP_SHAPE_BITS)
#: The centre of a wide bump need not be known to the sample.
STRIDES = np.maximum(HALF_WIDTHS // spec.BUMP_PLACES, 1)

NORMS = np.sqrt((2 * HALF_WIDTHS**2 + 1) / (3 * HALF_WIDTHS))


@compilable
def empty_bumps(count: int) -> Array:
    """Return room for so many bumps."""
    return np.zeros((count, _N_FIELDS), np.int64)


@inline
def height_of(shape: int, sign: int, size: int) -> float:
    return math.ldexp(sign / NORMS[shape], min(max(size, -SAFE_EXPONENT), SAFE_EXPONENT))


@inline
def size_of(height: float, shape: int) -> float:
    return math.log2(max(abs(height) * NORMS[shape], TINY))


@inline
def _add(lead: Array, centre: int, shape: int, height: float) -> None:
    half = HALF_WIDTHS[shape]
    slope = height / half
    for t in range(max(centre - half + 1, 0), min(centre + half, len(lead))):
        lead[unsigned(t)] += slope * (half - abs(t - centre))


@kernel
def add_bumps(lead: Array, bumps: Array) -> None:
    for bump in bumps:
        _add(lead, bump[CENTRE], bump[SHAPE], height_of(bump[SHAPE], bump[SIGN], bump[SIZE]))


@kernel
def add_bumps_to_rows(rows: Array, lengths: Array, bumps: Array, counts: Array) -> None:
    """Add to each row, within its length, the next so many of the bumps."""
    start = 0
    for row in range(len(rows)):
        stop = start + counts[row]
        add_bumps(rows[row, : lengths[row]], bumps[start:stop])
        start = stop


@inline
def triangle(centre: int, half: int, t: int) -> float:
    return max(half - abs(t - centre), 0) / half
