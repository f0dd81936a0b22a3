"""Small triangles that pull a decoded lead back to where it may be, and the search for them.

A bump is a row of four integers: its centre, its shape, its sign, and the logarithm of its
norm. Each one that the search adds lowers the squared error, so the search ends.
"""

import math
from typing import NamedTuple

import numpy as np

from skecg._utils import spec
from skecg._utils.floats import SAFE_EXPONENT, TINY
from skecg._utils.jit import inline, kernel, vector_kernel
from skecg._utils.typing import Array

_N_FIELDS = 4
CENTRE, SHAPE, SIGN, SIZE = range(_N_FIELDS)

HALF_WIDTHS = 2 ** np.arange(2**spec.BUMP_SHAPE_BITS)
#: The centre of a wide bump need not be known to the sample.
STRIDES = np.maximum(HALF_WIDTHS // spec.BUMP_PLACES, 1)
#: Tuned: about what one takes to store.
BITS_A_BUMP = 13.0

_NORMS = np.sqrt((2 * HALF_WIDTHS**2 + 1) / (3 * HALF_WIDTHS))
_BITS = BITS_A_BUMP + 1 - np.log2(STRIDES)

# The search's constants are tuned.
# A bump's half-width is at most so many times the width of the sums, or else so many samples.
_WIDEST_IN_SUMS = 3
_WIDEST_AT_LEAST = 4
# No bump is tried against an excursion that is more than so many of its half-widths long.
_LONGEST_EXCURSION = 5
# A bump takes at least this share off an error, so that each makes progress.
_LEAST_SHARE = 0.01
# To lower the squared error, one bump is proposed for each block of so many samples, and the best
# one in so many is taken.
_PROPOSAL_SAMPLES = 48
_PROPOSALS_A_BUMP = 4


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


def empty_bumps(count: int) -> Array:
    """Return room for so many bumps."""
    return np.zeros((count, _N_FIELDS), np.int64)


@inline
def _height(shape: int, sign: int, size: int) -> float:
    return math.ldexp(sign / _NORMS[shape], min(max(size, -SAFE_EXPONENT), SAFE_EXPONENT))


@inline
def _add(lead: Array, centre: int, shape: int, height: float) -> None:
    half = HALF_WIDTHS[shape]
    for t in range(max(centre - half + 1, 0), min(centre + half, len(lead))):
        lead[t] += height / half * (half - abs(t - centre))


@kernel
def add_bumps(lead: Array, bumps: Array) -> None:
    for bump in bumps:
        _add(lead, bump[CENTRE], bump[SHAPE], _height(bump[SHAPE], bump[SIGN], bump[SIZE]))


@inline
def _miss(trace: Trace, t: int, change: float = 0.0) -> float:
    """Return the error at `t` before rounding; 0 outside the lead, and where it does not count."""
    if not 0 <= t < len(trace.original):
        return 0.0
    miss = min(max(trace.decoded[t] + change, trace.low), trace.high) - trace.original[t]
    return 0.0 if math.isnan(miss) else miss


@inline
def _rounded(trace: Trace, miss: float) -> float:
    return np.rint(miss) if trace.is_integer else miss


@inline
def _sum_to(trace: Trace, stop: int) -> float:
    total = 0.0
    for t in range(stop - trace.width, stop):
        total += _rounded(trace, _miss(trace, t))
    return total


@inline
def _slope(centre: int, half: int, t: int) -> float:
    return max(half - abs(t - centre), 0) / half


@kernel
def _count_excursions(
    trace: Trace, start: int, stop: int, centre: int, shape: int, height: float
) -> int:
    """Return how often the lead would leave its limits from `start` to `stop`, given this bump."""
    half = HALF_WIDTHS[shape]
    width = trace.width
    n = len(trace.original)
    total = _sum_to(trace, start)
    count = 0
    was_out = False
    for t in range(start, stop):
        entering = height * _slope(centre, half, t) if height else 0.0
        leaving = height * _slope(centre, half, t - width) if height else 0.0
        miss = _miss(trace, t, entering)
        total += _rounded(trace, miss) - _rounded(trace, _miss(trace, t - width, leaving))
        is_out = abs(total) > trace.sum_limits[t] or (t < n and abs(miss) > trace.sample_limits[t])
        if is_out and not was_out:
            count += 1
        was_out = is_out
    return count


def count_excursions(trace: Trace) -> int:
    """Return how often the lead leaves its limits."""
    return _count_excursions(trace, 0, len(trace.sum_limits), 0, 0, 0.0)


@kernel
def largest_ratio(trace: Trace) -> float:
    """Return the largest of the errors and of their sums, each over its limit."""
    total = 0.0
    worst = 0.0
    for t in range(len(trace.sum_limits)):
        miss = _miss(trace, t)
        total += _rounded(trace, miss) - _rounded(trace, _miss(trace, t - trace.width))
        if abs(total) > worst * trace.sum_limits[t]:
            worst = max(worst, abs(_sum_to(trace, t + 1)) / max(trace.sum_limits[t], TINY))
        if miss:
            worst = max(worst, abs(miss) / max(trace.sample_limits[t], TINY))
    return worst


@kernel
def _fit(trace: Trace, centre: int, shape: int) -> tuple[float, float]:
    """Return the product of a bump of height 1 with the error, and with itself."""
    half = HALF_WIDTHS[shape]
    product = 0.0
    energy = 0.0
    for t in range(max(centre - half + 1, 0), min(centre + half, len(trace.original))):
        miss = trace.decoded[t] - trace.original[t]
        weight = (half - abs(t - centre)) / half
        if not math.isnan(miss):
            product += weight * miss
            energy += weight * weight
    return product, energy


@inline
def _size_of(height: float, shape: int) -> float:
    return math.log2(max(abs(height) * _NORMS[shape], TINY))


@kernel
def _best_of_shape(
    trace: Trace, first: int, last: int, excess: float, shape: int
) -> tuple[float, int, int]:
    """Find the best bump of this shape that takes `excess` off the errors `first` to `last`.

    Returns the fall in the squared error, which is 0 if none will do, its centre and its size.
    """
    half = HALF_WIDTHS[shape]
    stride = STRIDES[shape]
    middle = (first + last) // 2
    reach = max((half + 1) // 2, (last - first) // 2) if shape or last > first else 0
    best = 0.0
    best_centre = 0
    best_size = 0
    lowest = max(middle - reach, 0)
    highest = min(middle + reach, len(trace.original) - 1)
    for centre in range(lowest + -lowest % stride, highest + 1, stride):
        product, energy = _fit(trace, centre, shape)
        if product * excess <= 0 or product * product <= best * energy:
            continue
        effect = 0.0
        for t in range(max(first, centre - half), min(last, centre + half) + 1):
            if not math.isnan(trace.original[t]):
                effect += _slope(centre, half, t)
        if not effect:
            continue
        nearest = np.rint(_size_of(product / energy, shape))
        size = int(max(nearest, np.ceil(_size_of(excess / effect, shape))))
        height = _height(shape, 1, size)
        gain = height * (2 * abs(product) - height * energy)
        if gain > best:
            best = gain
            best_centre = centre
            best_size = size
    return best, best_centre, best_size


@kernel
def _choose(trace: Trace, first: int, last: int, excess: float, worth: float, bump: Array) -> None:
    """Fill in the bump against an excursion that costs least, with those it leaves or makes."""
    sign = -1 if excess > 0 else 1
    least = np.inf
    widest = max(_WIDEST_IN_SUMS * trace.width, _WIDEST_AT_LEAST)
    length = min(last - first, HALF_WIDTHS[-1])
    for shape in range(len(HALF_WIDTHS)):
        if HALF_WIDTHS[shape] > widest or _LONGEST_EXCURSION * HALF_WIDTHS[shape] < length:
            continue
        gain, centre, size = _best_of_shape(trace, first, last, excess, shape)
        if gain:
            start = max(centre - HALF_WIDTHS[shape], 0)
            stop = centre + HALF_WIDTHS[shape]
            stop = min(stop + trace.width, len(trace.sum_limits))
            before = _count_excursions(trace, start, stop, centre, shape, 0.0)
            after = _count_excursions(trace, start, stop, centre, shape, _height(shape, sign, size))
            cost = _BITS[shape] + BITS_A_BUMP * (after - before) - gain / worth
            if cost < least:
                least = cost
                bump[CENTRE] = centre
                bump[SHAPE] = shape
                bump[SIGN] = sign
                bump[SIZE] = size
    if least == np.inf:  # Then move the worst sample to its original.
        centre = first
        for t in range(first, last + 1):
            centre = t if sign * _miss(trace, t) < sign * _miss(trace, centre) else centre
        miss = trace.decoded[centre] - trace.original[centre]
        bump[CENTRE] = centre
        bump[SHAPE] = 0
        bump[SIGN] = sign
        bump[SIZE] = 0 if math.isnan(miss) else np.rint(_size_of(miss, 0))


@kernel
def hold_within_limits(trace: Trace, worth: float, bumps: Array) -> int:
    """Add bumps until no limit is passed. Returns their number, or -1 if `bumps` is too short.

    `worth` is the squared error that a bit is worth.
    """
    n = len(trace.original)
    width = trace.width
    count = 0
    t = 0
    total = 0.0
    while t < len(trace.sum_limits):
        miss = _miss(trace, t)
        found_at = t
        total += _rounded(trace, miss) - _rounded(trace, _miss(trace, t - width))
        if t < n and abs(miss) > trace.sample_limits[t]:
            while t + 1 < n and _miss(trace, t + 1) / miss > 1:  # On to the top of the excursion.
                t += 1
                miss = _miss(trace, t)
            first = t
            last = t
            excess = max(abs(miss) - trace.sample_limits[t], _LEAST_SHARE * abs(miss))
        elif abs(total) > trace.sum_limits[t] and abs(_sum_to(trace, t + 1)) > trace.sum_limits[t]:
            miss = _sum_to(trace, t + 1)
            while t + 1 < len(trace.sum_limits) and _sum_to(trace, t + 2) / miss > 1:
                t += 1
                miss = _sum_to(trace, t + 1)
            first = max(t - width + 1, 0)
            last = min(t, n - 1)
            excess = max(abs(miss) - trace.sum_limits[t], _LEAST_SHARE * abs(miss))
        else:
            t += 1
            continue
        if count == len(bumps):
            return -1
        bump = bumps[count]
        count += 1
        _choose(trace, first, last, math.copysign(excess, miss), worth, bump)
        add_bumps(trace.decoded, bumps[count - 1 : count])
        t = max(min(found_at, bump[CENTRE] - HALF_WIDTHS[bump[SHAPE]]), 0)
        total = _sum_to(trace, t)
    return count


@vector_kernel
def _propose(misses: Array, widest: int, weights: Array, bumps: Array, merits: Array) -> None:
    """Fill in, for each block, the bump that takes most off the squared error for its bits."""
    for shape in range(len(HALF_WIDTHS)):
        half = HALF_WIDTHS[shape]
        stride = STRIDES[shape]
        if half > widest:
            return
        for i in range(2 * half - 1):
            weights[i] = _slope(half - 1, half, i) / _NORMS[shape]
        for centre in range((half + stride - 2) // stride * stride, len(misses) - half + 1, stride):
            part = misses[centre - half + 1 : centre + half]
            product = 0.0
            for i in range(len(part)):
                product += weights[i] * part[i]
            merit = product * product / _BITS[shape]
            block = centre // _PROPOSAL_SAMPLES
            if merit > merits[block]:
                merits[block] = merit
                bumps[block, CENTRE] = centre
                bumps[block, SHAPE] = shape


@kernel
def _accept(trace: Trace, excess: float, bumps: Array) -> int:
    """Add the first of the `bumps`, sized anew, until they have taken `excess` off the error."""
    count = 0
    for k in range(len(bumps)):
        centre = bumps[k, CENTRE]
        shape = bumps[k, SHAPE]
        product, energy = _fit(trace, centre, shape)
        if not product:
            continue
        best = abs(product) / energy
        size = np.rint(_size_of(best, shape))
        if best * abs(product) > excess:  # The last one does no more than it must.
            size = min(size, np.ceil(_size_of(best - math.sqrt(best**2 - excess / energy), shape)))
        bump = bumps[count]
        count += 1
        bump[CENTRE] = centre
        bump[SHAPE] = shape
        bump[SIGN] = -np.sign(product)
        bump[SIZE] = size
        add_bumps(trace.decoded, bumps[count - 1 : count])
        height = _height(shape, 1, bump[SIZE])
        excess -= height * (2 * abs(product) - height * energy)
        if excess <= 0:
            break
    return count


def lower_error(trace: Trace, excess: float) -> Array:
    """Add and return the bumps that best take `excess` off the squared error, or some of that."""
    misses = trace.decoded - trace.original
    misses[np.isnan(misses)] = 0
    n_blocks = len(misses) // _PROPOSAL_SAMPLES + 1
    widest = max(_WIDEST_IN_SUMS * trace.width, _WIDEST_AT_LEAST)
    bumps = empty_bumps(n_blocks)
    merits = np.zeros(n_blocks)
    _propose(misses, widest, np.empty(2 * widest), bumps, merits)
    best = bumps[np.argsort(-merits, kind="stable")[: n_blocks // _PROPOSALS_A_BUMP + 1]]
    return best[: _accept(trace, excess, best)]
