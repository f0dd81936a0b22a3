"""The search for bumps. Each one that it adds lowers the squared error, so it ends.

An *excursion* is a run of samples on which a limit is passed. Most are barely over it. A low, wide
bump of the usual size mends those, and is cheap, since neither its place nor its size has to be
said closely. So `choose_bump` takes the one with the fewest bits, counting all that follows it. The
constants are tuned.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skecg._signal.bumps import (
    CENTRE,
    HALF_WIDTHS,
    NORMS,
    SHAPE,
    SIGN,
    SIZE,
    STRIDES,
    Trace,
    add_bumps,
    empty_bumps,
    height_of,
    miss_at,
    rounded,
    size_of,
    sum_to,
    triangle,
)
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import inline, kernel, subroutine, vector_kernel, vector_subroutine

_WIDEST_IN_SUMS = 5  # A bump's largest half-width, in widths of the sums.
_WIDEST_AT_LEAST = 4  # In samples, where the sums are narrow.
# No bump is tried against an excursion that is more than this many of its half-widths long.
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

_BITS = 14 - np.log2(STRIDES)  # About what a bump of each shape takes to store.
# A bump takes at least this share off an error, so that each makes progress.
_LEAST_SHARE = 0.01
# To lower the squared error, one bump is proposed for each tile of this size.
_PROPOSAL_SAMPLES = 48
_PROPOSALS_A_BUMP = 4  # Of which the best is taken.
_WIDEST_PROPOSAL_IN_SUMS = 3  # Its largest half-width, in widths of the sums.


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


@subroutine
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


def hold_within_limits(trace: Trace, worth: float, bumps: Array) -> int:
    """Add bumps until no limit is passed. Returns their number, or -1 if `bumps` is too short.

    `worth` is the squared error that a bit is worth.
    """
    return _mend_excursions(trace, new_workshop(trace.width), worth, bumps)


@kernel
def _mend_excursions(trace: Trace, shop: Workshop, worth: float, bumps: Array) -> int:
    n = len(trace.original)
    width = trace.width
    count = 0
    t = 0
    total = 0.0
    usual_size = np.nan
    while t < len(trace.sum_limits):
        miss = miss_at(trace, t)
        found_at = t
        total += rounded(trace, miss) - rounded(trace, miss_at(trace, t - width))
        if t < n and abs(miss) > trace.sample_limits[t]:
            while t + 1 < n and miss_at(trace, t + 1) / miss > 1:  # On to the top of the excursion.
                t += 1
                miss = miss_at(trace, t)
            first = t
            last = t
            excess = max(abs(miss) - trace.sample_limits[t], _LEAST_SHARE * abs(miss))
        elif abs(total) > trace.sum_limits[t] and abs(sum_to(trace, t + 1)) > trace.sum_limits[t]:
            miss = sum_to(trace, t + 1)
            while t + 1 < len(trace.sum_limits) and sum_to(trace, t + 2) / miss > 1:
                t += 1
                miss = sum_to(trace, t + 1)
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
        excursion = Excursion(first, last, math.copysign(excess, miss))
        choose_bump(trace, excursion, shop, usual_size, worth, bump)
        if count == 1:
            usual_size = bump[SIZE]
        usual_size += (bump[SIZE] - usual_size) / 2**spec.BUMP_SIZE_SHIFT  # As its coder expects.
        add_bumps(trace.decoded, bumps[count - 1 : count])
        t = max(min(found_at, bump[CENTRE] - HALF_WIDTHS[bump[SHAPE]]), 0)
        total = sum_to(trace, t)
    return count


@vector_kernel
def _propose(misses: Array, widest: int, weights: Array, bumps: Array, merits: Array) -> None:
    """Fill in, for each tile, the bump that takes most off the squared error for its bits."""
    for shape in range(len(HALF_WIDTHS)):
        half = HALF_WIDTHS[shape]
        stride = STRIDES[shape]
        if half > widest:
            return
        for i in range(2 * half - 1):
            weights[i] = triangle(half - 1, half, i) / NORMS[shape]
        for centre in range((half + stride - 2) // stride * stride, len(misses) - half + 1, stride):
            part = misses[centre - half + 1 : centre + half]
            product = 0.0
            for i in range(len(part)):
                product += weights[i] * part[i]
            merit = product * product / _BITS[shape]
            tile = centre // _PROPOSAL_SAMPLES
            if merit > merits[tile]:
                merits[tile] = merit
                bumps[tile, CENTRE] = centre
                bumps[tile, SHAPE] = shape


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
        size = np.rint(size_of(best, shape))
        if best * abs(product) > excess:  # The last one does no more than it must.
            size = min(size, np.ceil(size_of(best - math.sqrt(best**2 - excess / energy), shape)))
        bump = bumps[count]
        count += 1
        bump[CENTRE] = centre
        bump[SHAPE] = shape
        bump[SIGN] = -np.sign(product)
        bump[SIZE] = size
        add_bumps(trace.decoded, bumps[count - 1 : count])
        height = height_of(shape, 1, bump[SIZE])
        excess -= height * (2 * abs(product) - height * energy)
        if excess <= 0:
            break
    return count


def lower_error(trace: Trace, excess: float) -> Array:
    """Add and return the bumps that best take `excess` off the squared error, or some of that."""
    misses = trace.decoded - trace.original
    misses[np.isnan(misses)] = 0
    n_tiles = len(misses) // _PROPOSAL_SAMPLES + 1
    widest = max(_WIDEST_PROPOSAL_IN_SUMS * trace.width, _WIDEST_AT_LEAST)
    bumps = empty_bumps(n_tiles)
    merits = np.zeros(n_tiles)
    _propose(misses, widest, np.empty(2 * widest), bumps, merits)
    best = bumps[np.argsort(-merits, kind="stable")[: n_tiles // _PROPOSALS_A_BUMP + 1]]
    return best[: _accept(trace, excess, best)]
