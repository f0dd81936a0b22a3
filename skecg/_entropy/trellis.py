"""Trellis-coded quantisation: the levels of least distortion plus weighted bits.

The trellises are Ungerboeck's codes for one-dimensional signals. Their states alternate between
two quantisers, of the even levels and of the odd levels with zero, by the parity of each index.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from skecg._entropy.integers import PRIOR, bit_length, split_class
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import inline, kernel, signed, subroutine, unsigned, vector_kernel

# All are tuned.
_BIT_PRICE = 0.24  # In squared units.
_DEAD_ZONE_WIDENING = 0.16  # In steps.
# A tile is not searched if no class in it is higher than this, and no value over this many units.
_IDLE_CLASS = 18
_IDLE_MAGNITUDE = 1.4

_MOST_MAGNITUDE = spec.MAX_LEVEL - 4  # So that the levels on both sides of it can be stored.

#: In squared units: the price of each unary count, and of one bit.
Prices = tuple[Array, float]


class Trellis(NamedTuple):
    transitions: Array
    arrivals: Array
    work: Array  # Two rows of path costs, and one of branch costs.
    choices: Array  # For each value, a bit for each state.


@cache
def transitions(n_states: int) -> Array:
    """Return the next state, by state and by the index's parity. Odd states allow odd levels."""
    even, odd = spec.TRELLISES[n_states]
    state, parity = np.ogrid[:n_states, :2]
    return ((state ^ ((state & 1) * even) ^ (parity * odd)) >> 1).astype(np.uint8)


@cache
def _arrivals(n_states: int) -> Array:
    """Return the two branches into each state, as twice the state they leave plus the parity."""
    return np.argsort(transitions(n_states).ravel(), kind="stable").reshape(-1, 2).astype(np.uint8)


@kernel
def _count(levels: Array, classes: Array, bands: Array, trellis: Array, histogram: Array) -> None:
    for row in range(len(levels)):
        start = 0
        for size in bands[row]:
            state = 0
            for i in range(start, start + size):
                index = (abs(signed(levels[row, i])) + (state & 1)) >> 1
                group, shift = split_class(classes[row, i])
                count = min(index >> shift, spec.UNARY)
                histogram[unsigned(group), state & 1, unsigned(count)] += 1
                state = signed(trellis[unsigned(state), unsigned(index & 1)])
            start += size


def bit_costs(histogram: Array | int = 0) -> Array:
    """Return the bits of each unary count, by class and quantiser, judged by its frequency."""
    further = PRIOR / 2**16
    counts = spec.PRIOR_COUNT * np.cumprod(further, axis=2) * (1 / further - 1) + histogram
    return -np.log2(counts / counts.sum(axis=2, keepdims=True))


def histogram(levels: Array, classes: Array, bands: Array, n_states: int) -> Array:
    """Return how often each unary count occurs, by class and quantiser."""
    counts = np.zeros(PRIOR.shape, np.int64)
    _count(levels, classes, np.array(bands, order="C"), transitions(n_states), counts)
    return counts


@inline
def _branch(
    magnitude: float, size_class: int, odd: int, parity: int, prices: Prices
) -> tuple[int, float]:
    """Return the better index of this parity in this quantiser, and its cost."""
    costs, bit = prices
    group, shift = split_class(size_class)
    lower = signed((magnitude + odd) * 0.5)
    index = lower + ((lower ^ parity) & 1)
    high = index >> shift
    bits = costs[unsigned(group), odd, unsigned(min(high, spec.UNARY))]
    extra = shift + 1 if index else shift  # The low bits, and the sign.
    if high >= spec.UNARY:
        extra += 2 * bit_length(high - spec.UNARY + 1)
    cost = (magnitude - max(2 * index - odd, 0)) ** 2 + bits + bit * extra
    # Zero has the parity of 2, and can be much cheaper.
    zero = magnitude**2 + costs[unsigned(group), odd, 0] + bit * shift
    if index == 2 and zero < cost:
        return 0, zero
    return index, cost


@inline
def _is_idle(values: Array, scale: float, classes: Array, i: int) -> bool:
    """Return whether the next `TILE` values are small, and so unexpected that all must be zero."""
    if i % spec.TILE or i + spec.TILE > len(values):
        return False
    busy = False
    for k in range(i, i + spec.TILE):
        busy |= (classes[k] > _IDLE_CLASS) | (abs(values[k]) * scale > _IDLE_MAGNITUDE)
    return not busy


@inline
def _advance(arrivals: Array, totals: Array, branches: Array, result: Array) -> int:
    """Extend the best path into each state; bit s of what is returned says by which branch."""
    chosen = 0
    for s in range(len(arrivals)):
        first = arrivals[s, 0]
        second = arrivals[s, 1]
        a = totals[first >> np.uint8(1)] + branches[first & np.uint8(3)]
        b = totals[second >> np.uint8(1)] + branches[second & np.uint8(3)]
        result[s] = min(a, b)
        chosen |= signed(b < a) << s
    return chosen


@subroutine
def _viterbi(
    values: Array, scale: float, classes: Array, prices: Prices, trellis: Trellis, levels: Array
) -> None:
    """Search each busy stretch, from the state in which the last one and its zeros have ended."""
    totals = trellis.work[0]
    spare = trellis.work[1]
    branches = trellis.work[2]
    state = 0
    start = 0
    while start < len(values):
        if _is_idle(values, scale, classes, start):
            for _ in range(spec.TILE):
                state = signed(trellis.transitions[unsigned(state), 0])
            start += spec.TILE
            continue
        totals[:] = np.inf
        totals[state] = 0.0
        stop = start
        while stop < len(values) and (stop == start or not _is_idle(values, scale, classes, stop)):
            magnitude = min(abs(values[stop]) * scale, _MOST_MAGNITUDE)
            for subset in range(4):
                _, branches[subset] = _branch(
                    magnitude, classes[stop], subset >> 1, subset & 1, prices
                )
            trellis.choices[stop] = _advance(trellis.arrivals, totals, branches, spare)
            totals, spare = spare, totals
            stop += 1
        for s in range(len(totals)):
            if totals[s] < totals[state]:
                state = s
        back = state
        for i in range(stop - 1, start - 1, -1):
            branch = signed(trellis.arrivals[back, trellis.choices[i] >> back & 1])
            back = branch >> 1
            magnitude = min(abs(values[i]) * scale, _MOST_MAGNITUDE)
            odd = back & 1
            index, _ = _branch(magnitude, classes[i], odd, branch & 1, prices)
            size = max(2 * index - odd, 0)
            levels[i] = -size if values[i] < 0 else size
        start = stop


@kernel
def _each_band(
    values: Array,
    scale: float,
    bands: Array,
    classes: Array,
    prices: Prices,
    trellis: Trellis,
    levels: Array,
) -> None:
    for row in range(len(values)):
        a = 0
        for size in bands[row]:
            b = a + size
            _viterbi(values[row, a:b], scale, classes[row, a:b], prices, trellis, levels[row, a:b])
            a = b


def quantise(
    values: Array,
    unit: float,
    bands: Array,
    classes: Array,
    costs: Array,
    price: float,
    n_states: int,
) -> Array:
    """Return the levels, in `unit`s, that minimise the squared error plus the price of the bits."""
    levels = np.zeros(values.shape, np.int32)
    choices = np.empty(values.shape[1], np.int64)
    prices = (price * _BIT_PRICE * costs, price * _BIT_PRICE)
    work = np.empty((3, n_states))
    trellis = Trellis(transitions(n_states), _arrivals(n_states), work, choices)
    _each_band(values, 1 / unit, np.array(bands, order="C"), classes, prices, trellis, levels)
    return levels


@vector_kernel
def round_evenly(values: Array, unit: float, price: float, levels: Array) -> None:
    """Fill in the even levels of a plain quantiser with a dead zone."""
    for i in range(len(values)):
        rounded_up = abs(values[i]) * (0.5 / unit) + 0.5 - _DEAD_ZONE_WIDENING * price
        index = np.int32(min(rounded_up, spec.MAX_LEVEL // 2))
        levels[i] = -2 * index if values[i] < 0 else 2 * index
