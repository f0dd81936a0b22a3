"""A decoded lead with its limits at each moment, and how often and how far it leaves them."""

import math
from typing import NamedTuple

import numpy as np

from skecg._utils.floats import TINY
from skecg._utils.jit import inline, kernel
from skecg._utils.typing import Array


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
