"""The search for bumps. Each one that it adds lowers the squared error, so it ends."""

import math

import numpy as np

from skecg._signal.bump_choice import Excursion, Workshop, choose_bump, new_workshop
from skecg._signal.bumps import (
    CENTRE,
    HALF_WIDTHS,
    NORMS,
    SHAPE,
    SIGN,
    SIZE,
    STRIDES,
    add_bumps,
    empty_bumps,
    height_of,
    size_of,
    triangle,
)
from skecg._signal.traces import Trace, miss_at, rounded, sum_to
from skecg._utils import spec
from skecg._utils.jit import kernel, subroutine, vector_kernel
from skecg._utils.typing import Array

# The constants are tuned.
_BITS = 14 - np.log2(STRIDES)  # About what a bump of each shape takes to store.
# A bump takes at least this share off an error, so that each makes progress.
_LEAST_SHARE = 0.01
# To lower the squared error, one bump is proposed for each tile of so many samples, and the best
# one in so many is taken. Its half-width is at most so many times the width of the sums, or else
# so many samples.
_PROPOSAL_SAMPLES = 48
_PROPOSALS_A_BUMP = 4
_WIDEST_IN_TILES = 3
_WIDEST_AT_LEAST = 4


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
    widest = max(_WIDEST_IN_TILES * trace.width, _WIDEST_AT_LEAST)
    bumps = empty_bumps(n_tiles)
    merits = np.zeros(n_tiles)
    _propose(misses, widest, np.empty(2 * widest), bumps, merits)
    best = bumps[np.argsort(-merits, kind="stable")[: n_tiles // _PROPOSALS_A_BUMP + 1]]
    return best[: _accept(trace, excess, best)]
