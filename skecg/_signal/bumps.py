"""Bumps: small triangles that pull a decoded lead back within its limits.

A bump is a row of four integers: its centre, its shape, its sign, and its size, which is the
logarithm of its norm. A `Trace` is the lead with its limit at each moment.
"""

import math
from typing import NamedTuple

import numpy as np

from skecg._utils import spec
from skecg._utils.arrays import SAFE_EXPONENT, TINY, Array
from skecg._utils.jit import compilable, inline, kernel, unsigned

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


class Trace(NamedTuple):
    """A decoded lead, and how far from the original it may be."""

    original: Array  # NaN where the error does not count.
    decoded: Array  # Before it is clipped and rounded. The search adds its bumps to this.
    low: float
    high: float
    is_integer: bool  # Whether it will be rounded to whole numbers.
    width: int  # Of the sums.
    sample_limits: Array
    sum_limits: Array  # For the `width` errors that end at each place, also beyond the last sample.


@inline
def miss_at(trace: Trace, t: int) -> float:
    """Return the error at `t` before rounding; 0 outside the lead, and where it does not count."""
    if not 0 <= t < len(trace.original):
        return 0.0
    miss = min(max(trace.decoded[t], trace.low), trace.high) - trace.original[t]
    return 0.0 if math.isnan(miss) else miss


@inline
def rounded(trace: Trace, miss: float) -> float:
    return np.rint(miss) if trace.is_integer else miss


@inline
def sum_to(trace: Trace, stop: int) -> float:
    total = 0.0
    for t in range(stop - trace.width, stop):
        total += rounded(trace, miss_at(trace, t))
    return total


@kernel
def count_excursions(trace: Trace) -> int:
    """Return how often the lead leaves its limits."""
    n = len(trace.original)
    total = 0.0
    count = 0
    was_out = False
    for t in range(len(trace.sum_limits)):
        miss = miss_at(trace, t)
        total += rounded(trace, miss) - rounded(trace, miss_at(trace, t - trace.width))
        is_out = abs(total) > trace.sum_limits[t] or (t < n and abs(miss) > trace.sample_limits[t])
        if is_out and not was_out:
            count += 1
        was_out = is_out
    return count


@kernel
def largest_ratio(trace: Trace) -> float:
    """Return the largest of the errors and of their sums, each over its limit."""
    total = 0.0
    worst = 0.0
    for t in range(len(trace.sum_limits)):
        miss = miss_at(trace, t)
        total += rounded(trace, miss) - rounded(trace, miss_at(trace, t - trace.width))
        if abs(total) > worst * trace.sum_limits[t]:
            worst = max(worst, abs(sum_to(trace, t + 1)) / max(trace.sum_limits[t], TINY))
        if miss:
            worst = max(worst, abs(miss) / max(trace.sample_limits[t], TINY))
    return worst
