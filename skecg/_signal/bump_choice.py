"""Choosing the bump against one excursion that takes the fewest bits, with all that follows it.

Most excursions are barely over their limit. A low, wide bump of the usual size mends those, and is
cheap, since neither its place nor its size has to be said closely. The constants are tuned.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skecg._signal.bumps import (
    CENTRE,
    HALF_WIDTHS,
    SHAPE,
    SIGN,
    SIZE,
    STRIDES,
    height_of,
    size_of,
    triangle,
)
from skecg._signal.traces import Trace, miss_at, rounded, sum_to
from skecg._utils.jit import inline, subroutine, vector_subroutine
from skecg._utils.typing import Array

# A bump's half-width is at most so many times the width of the sums, or else so many samples.
_WIDEST_IN_SUMS = 5
_WIDEST_AT_LEAST = 4
# No bump is tried against an excursion that is more than so many of its half-widths long.
_LONGEST_EXCURSION = 5
_OFF_CENTRE = 0.8  # The share of a half-width by which a bump may miss the excursion's middle.
_N_SIZES = 3  # That are tried at each place.

# In bits: what a wide bump saves on its place; a size that is not the usual one, and each octave
# more between them, up to a limit; and each sample and each sum that is left over its limit.
_PLACE_BITS = -np.log2(STRIDES)
_OTHER_SIZE_BITS = 2.5
_OCTAVE_BITS = 1.5
_MOST_OCTAVES = 4
_SAMPLE_BITS = 8.0
_SUM_BITS = 2.0


class Excursion(NamedTuple):
    """The errors `first` to `last`, whose sum has to fall by `excess`. That has their sign."""

    first: int
    last: int
    excess: float


class Workshop(NamedTuple):
    """The shapes that may be used, and room for the errors around an excursion."""

    #: A row for each shape: a bump of height 1 from its first sample on, and its running sums.
    triangles: Array
    triangle_sums: Array
    misses: Array
    sums: Array


def new_workshop(width: int) -> Workshop:
    """Return the workshop for a lead whose sums have this width."""
    triangles, triangle_sums = _shapes(width)
    room = 2 * triangle_sums.shape[1] + width
    return Workshop(triangles, triangle_sums, np.zeros(room), np.zeros(room))


@lru_cache(maxsize=16)
def _shapes(width: int) -> tuple[Array, Array]:
    halves = HALF_WIDTHS[max(_WIDEST_IN_SUMS * width, _WIDEST_AT_LEAST) >= HALF_WIDTHS, None]
    places = np.arange(1, 2 * halves.max() + width)
    triangles = np.maximum(1 - np.abs(places - halves) / halves, 0)
    totals = np.pad(triangles, ((0, 0), (width, 0))).cumsum(axis=1)
    return triangles, totals[:, width:] - totals[:, :-width]


@inline
def _look_around(trace: Trace, middle: int, shop: Workshop) -> int:
    """Fill in the errors and their sums around `middle`, and return the place of the first."""
    origin = max(middle - shop.triangle_sums.shape[1], 0)
    total = sum_to(trace, origin)
    for i in range(min(len(shop.sums), len(trace.sum_limits) - origin)):
        t = origin + i
        total += rounded(trace, miss_at(trace, t)) - rounded(trace, miss_at(trace, t - trace.width))
        shop.sums[i] = total
        if t < len(trace.original):
            miss = trace.decoded[t] - trace.original[t]
            shop.misses[i] = 0.0 if math.isnan(miss) else miss
    return origin


@vector_subroutine
def _products(curve: Array, misses: Array) -> tuple[float, float]:
    """Return the product of `curve` with the `misses`, and with itself, as far as those go."""
    product = 0.0
    energy = 0.0
    for i in range(len(misses)):
        product += curve[i] * misses[i]
        energy += curve[i] * curve[i]
    return product, energy


@vector_subroutine
def _more_over(errors: Array, limits: Array, curve: Array, height: float) -> int:
    """Return how many more `errors` are over their `limits` with `height` times `curve` added."""
    count = 0
    for i in range(len(errors)):
        if abs(errors[i] + height * curve[i]) > limits[i]:
            count += 1
        if abs(errors[i]) > limits[i]:
            count -= 1
    return count


@inline
def _effect(trace: Trace, excursion: Excursion, centre: int, half: int) -> float:
    """Return what a bump of height 1 adds to the sum of the excursion's errors."""
    effect = 0.0
    for t in range(max(excursion.first, centre - half), min(excursion.last, centre + half) + 1):
        if not math.isnan(trace.original[t]):
            effect += triangle(centre, half, t)
    return effect


@inline
def _size_bits(size: int, usual_size: float) -> float:
    """Return what a size costs beyond the usual one, which is NaN before the first bump."""
    octaves = abs(size - np.rint(usual_size))
    return _OTHER_SIZE_BITS + _OCTAVE_BITS * min(octaves, _MOST_OCTAVES) if octaves > 0 else 0.0


@subroutine
def _best_size(
    trace: Trace,
    excursion: Excursion,
    shop: Workshop,
    origin: int,
    centre: int,
    shape: int,
    usual_size: float,
    worth: float,
) -> tuple[float, int]:
    """Return the least cost in bits of a bump of this centre and shape, and its size.

    The cost is infinite if none both mends the excursion and lowers the squared error.
    """
    half = HALF_WIDTHS[shape]
    start = max(centre - half + 1, 0)
    stop = min(centre + half, len(trace.original))
    sums_stop = stop + trace.width - 1
    curve = shop.triangles[shape, start - (centre - half + 1) :]
    curve_sums = shop.triangle_sums[shape, start - (centre - half + 1) :]
    misses = shop.misses[start - origin : stop - origin]
    sums = shop.sums[start - origin : sums_stop - origin]

    product, energy = _products(curve, misses)
    effect = _effect(trace, excursion, centre, half) if product * excursion.excess > 0 else 0.0
    if not effect:
        return np.inf, 0
    needed = int(np.ceil(size_of(excursion.excess / effect, shape)))
    largest = max(needed, int(np.rint(size_of(product / energy, shape))))
    if usual_size > largest:
        largest = int(np.rint(usual_size))

    least = np.inf
    best = 0
    for size in range(max(needed, largest - _N_SIZES + 1), largest + 1):
        height = height_of(shape, -1 if excursion.excess > 0 else 1, size)
        gain = -height * (2 * product + height * energy)
        if gain <= 0:
            break
        cost = _PLACE_BITS[shape] + _size_bits(size, usual_size) - gain / worth
        cost += _SAMPLE_BITS * _more_over(misses, trace.sample_limits[start:], curve, height)
        cost += _SUM_BITS * _more_over(sums, trace.sum_limits[start:], curve_sums, height)
        if cost < least:
            least = cost
            best = size
    return least, best


@subroutine
def choose_bump(
    trace: Trace, excursion: Excursion, shop: Workshop, usual_size: float, worth: float, bump: Array
) -> None:
    """Fill in `bump`. `worth` is the squared error that a bit is worth."""
    first, last, excess = excursion
    middle = (first + last) // 2
    origin = _look_around(trace, middle, shop)
    bump[SIGN] = -1 if excess > 0 else 1
    least = np.inf
    for shape in range(len(shop.triangles)):
        half = HALF_WIDTHS[shape]
        stride = STRIDES[shape]
        if _LONGEST_EXCURSION * half < min(last - first, HALF_WIDTHS[-1]):
            continue
        reach = max(int(_OFF_CENTRE * half), (last - first) // 2)
        lowest = max(middle - reach, 0)
        highest = min(middle + reach, len(trace.original) - 1)
        for centre in range(lowest + -lowest % stride, highest + 1, stride):
            cost, size = _best_size(
                trace, excursion, shop, origin, centre, shape, usual_size, worth
            )
            if cost < least:
                least = cost
                bump[CENTRE] = centre
                bump[SHAPE] = shape
                bump[SIZE] = size
    if least == np.inf:
        _move_worst_sample(trace, excursion, bump)


@inline
def _move_worst_sample(trace: Trace, excursion: Excursion, bump: Array) -> None:
    """Fill in the bump that brings the excursion's worst sample near to its original."""
    sign = bump[SIGN]
    centre = excursion.first
    for t in range(excursion.first, excursion.last + 1):
        if sign * miss_at(trace, t) < sign * miss_at(trace, centre):
            centre = t
    miss = trace.decoded[centre] - trace.original[centre]
    bump[CENTRE] = centre
    bump[SHAPE] = 0
    bump[SIZE] = 0 if math.isnan(miss) else np.rint(size_of(miss, 0))
