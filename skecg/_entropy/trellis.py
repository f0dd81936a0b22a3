"""Trellis-coded quantisation: the levels of least distortion plus weighted bits.

The trellises are Ungerboeck's codes for one-dimensional signals. Their states alternate between
two quantisers, of the even levels and of the odd levels with zero, by the parity of each index.
"""

from collections.abc import Iterator
from functools import cache
from itertools import accumulate

import numpy as np

from skecg._entropy.integers import bit_length
from skecg._entropy.magnitudes import PRIOR, UNARY, split_class
from skecg._entropy.subbands import BLOCK, MAX_LEVEL
from skecg._jit import inline, kernel
from skecg._typing import Array

# The parity-check polynomials for each number of states.
_POLYNOMIALS = {
    1: (0, 0),
    4: (0o5, 0o2),
    8: (0o13, 0o4),
    16: (0o23, 0o4),
    32: (0o45, 0o10),
    64: (0o103, 0o24),
}
STATES = tuple(_POLYNOMIALS)


@cache
def transitions(n_states: int) -> Array:
    """The next state, by state and by the parity of the index. Odd states allow odd levels."""
    even, odd = _POLYNOMIALS[n_states]
    state, parity = np.ogrid[:n_states, :2]
    return ((state ^ (state & 1) * even ^ parity * odd) >> 1).astype(np.uint8)


@cache
def _arrivals(n_states: int) -> Array:
    """The two branches into each state, each as twice the state it leaves plus the parity."""
    return np.argsort(transitions(n_states).ravel(), kind="stable").reshape(-1, 2).astype(np.uint8)


@kernel
def _count(levels: Array, classes: Array, trellis: Array, histogram: Array) -> None:
    state = 0
    for i in range(len(levels)):
        index = abs(np.int64(levels[i])) + (state & 1) >> 1
        group, shift = split_class(classes[i])
        histogram[np.uint64(group), state & 1, np.uint64(min(index >> shift, UNARY))] += 1
        state = np.int64(trellis[np.uint64(state), np.uint64(index & 1)])


def _each_band(bands: Array) -> Iterator[tuple[int, slice]]:
    for row, sizes in enumerate(bands.tolist()):
        for stop, size in zip(accumulate(sizes), sizes, strict=True):
            yield row, slice(stop - size, stop)


def bit_costs(levels: Array, classes: Array, bands: Array, n_states: int) -> Array:
    """The bits of each unary count, by class and quantiser, judged by how often it occurs."""
    further = PRIOR / 2**16
    counts = 30 * np.cumprod(further, axis=2) * (1 / further - 1)
    histogram = np.zeros(counts.shape, np.int64)
    for place in _each_band(bands):
        _count(levels[place], classes[place], transitions(n_states), histogram)
    counts += histogram
    return -np.log2(counts / counts.sum(axis=2, keepdims=True))


@inline
def _branch(magnitude: float, full: int, odd: int, parity: int, costs: Array) -> tuple[int, float]:
    """The better index of this parity in this quantiser, and its cost."""
    group, shift = split_class(full)
    lower = np.int64((magnitude + odd) * 0.5)
    index = lower + ((lower ^ parity) & 1)
    high = index >> shift
    bits = costs[np.uint64(group), odd, np.uint64(min(high, UNARY))]
    if high >= UNARY:
        bits += costs[0, 0, UNARY + 1] * 2 * bit_length(high - UNARY + 1)
    bits += costs[0, 0, UNARY + 1] * (shift + (index > 0))
    error = magnitude - max(2 * index - odd, 0)
    cost = error * error + bits
    if index == 2:  # Zero has the same parity, and can be much cheaper.
        zero = (
            magnitude * magnitude + costs[np.uint64(group), odd, 0] + costs[0, 0, UNARY + 1] * shift
        )
        if zero < cost:
            return 0, zero
    return index, cost


@inline
def _level(value: float, index: int, odd: int) -> int:
    size = max(2 * index - odd, 0)
    return -size if value < 0 else size


@kernel
def _round(values: Array, scale: float, classes: Array, costs: Array, levels: Array) -> None:
    for i in range(len(values)):
        magnitude, levels[i] = min(abs(values[i]) * scale, MAX_LEVEL - 4), 0
        if magnitude > 0.9:
            even, even_cost = _branch(magnitude, classes[i], 0, 0, costs)
            odd, odd_cost = _branch(magnitude, classes[i], 0, 1, costs)
            levels[i] = _level(values[i], even if even_cost <= odd_cost else odd, 0)


@inline
def _is_idle(values: Array, scale: float, classes: Array, i: int) -> bool:
    """Whether the next `BLOCK` values are small, and so unexpected that all must be zero."""
    if i % BLOCK or i + BLOCK > len(values):
        return False
    for k in range(i, i + BLOCK):
        if classes[k] > 18 or abs(values[k]) * scale > 1.4:
            return False
    return True


@kernel
def _viterbi(
    values: Array,
    scale: float,
    classes: Array,
    costs: Array,
    trellis: Array,
    arrivals: Array,
    work: Array,
    choices: Array,
    levels: Array,
) -> None:
    n_states, n = len(trellis), len(values)
    totals, spare, branches = work[0], work[1], work[2]
    state = start = 0
    while start < n:
        if _is_idle(values, scale, classes, start):
            for i in range(start, start + BLOCK):
                levels[i], state = 0, trellis[state, 0]
            start += BLOCK
            continue
        totals[:] = np.inf
        totals[state], stop = 0.0, start
        while stop < n and (stop == start or not _is_idle(values, scale, classes, stop)):
            magnitude = min(abs(values[stop]) * scale, MAX_LEVEL - 4)
            for subset in range(4):
                branches[subset] = _branch(
                    magnitude, classes[stop], subset >> 1, subset & 1, costs
                )[1]
            chosen = 0
            for s in range(n_states):
                first, second = arrivals[s, 0], arrivals[s, 1]
                a = totals[first >> np.uint8(1)] + branches[first & np.uint8(3)]
                b = totals[second >> np.uint8(1)] + branches[second & np.uint8(3)]
                spare[s] = min(a, b)
                chosen |= np.int64(b < a) << s
            choices[stop], totals, spare, stop = chosen, spare, totals, stop + 1
        state = 0
        for s in range(n_states):
            state = s if totals[s] < totals[state] else state
        back = state
        for i in range(stop - 1, start - 1, -1):
            branch = np.int64(arrivals[back, choices[i] >> back & 1])
            back, magnitude = branch >> 1, min(abs(values[i]) * scale, MAX_LEVEL - 4)
            index = _branch(magnitude, classes[i], back & 1, branch & 1, costs)[0]
            levels[i] = _level(values[i], index, back & 1)
        start = stop


def quantise(
    values: Array,
    unit: float,
    bands: Array,
    classes: Array,
    costs: Array,
    weight: float,
    n_states: int,
) -> Array:
    """The levels, in `unit`s, that minimise squared error plus `weight` times the bits."""
    levels, choices = np.zeros(values.shape, np.int32), np.empty(values.shape[1], np.int64)
    # The last column is the price of one bit.
    costs = weight * np.pad(costs, ((0, 0), (0, 0), (0, 1)), constant_values=1)
    work = np.empty((3, max(n_states, 4)))
    trellis, arrivals = transitions(n_states), _arrivals(n_states)
    for place in _each_band(bands):
        if n_states == 1:
            _round(values[place], 1 / unit, classes[place], costs, levels[place])
        else:
            _viterbi(
                values[place],
                1 / unit,
                classes[place],
                costs,
                trellis,
                arrivals,
                work,
                choices,
                levels[place],
            )
    return levels
