"""Context modelling of quantised sub-band coefficients.

For each coefficient the model expects a magnitude: a weighted sum of what it has seen beside it,
above it, at the same place in earlier beats and in the lead before. The weights are learnt as
coding goes. Signs are predicted from the values around them.

A *level* is a coefficient in quantiser units. With a trellis, the state before each coefficient
allows either the even levels, or the odd ones and zero; without, only the even ones occur.
"""

from typing import Any, NamedTuple

import numpy as np

from skecg._entropy.integers import bit_length
from skecg._entropy.magnitudes import (
    FLOOR,
    FRACTION,
    N_CLASSES,
    Magnitudes,
    class_centres,
    classify,
    code_index,
    new_magnitudes,
)
from skecg._entropy.stream import HALF, ONE, Stream, code_bit, code_given, ended, reading
from skecg._utils.jit import inline, kernel, signed, unsigned
from skecg._utils.typing import Array

MAX_LEVEL = 2**30
#: Coefficients are modelled, and skipped where they are all zero, in blocks of this many.
BLOCK = 16

_CAP = 2**17  # Larger levels count as this in contexts.
_MAX_BANDS = 32
_N_PHASES = 256
_QUIET = 150

# The constant, the last two magnitudes, a fast and a slow average, the parent, its neighbours,
# the same phase of earlier beats, and the lead before; in 2**-20ths.
_WEIGHTS = np.array([5, 10, 6, 24, 16, 3, 8, 24, 10]) * 2**20 // 100
_N_SIGN_INPUTS = 7
# 2**40 over the variance, e * (e + 1), of a geometric distribution in the middle of each class.
_PRECISIONS = np.array(
    [(1 << 64) // (e * (e + (1 << FRACTION))) for e in class_centres(np.arange(128)).tolist()]
)
# A sigmoid, x / (1 + |x|), from -8 to 8.
_SQUASH = HALF + (HALF - 512) * np.arange(-512, 512) // (64 + np.abs(np.arange(-512, 512)))


class ContextModel(NamedTuple):
    magnitudes: Magnitudes
    blocks: Array  # Counters for whether a quiet block has anything in it.
    weights: Array  # (band, feature)
    gradient: Array  # (feature,): of the log-likelihood, over the current block.
    sign_weights: Array  # (band, parity of the place, input)
    phases: Array  # (band, phase, 2): a mean magnitude, and how many it has seen.
    averages: Array  # (band,): the slow average at the end of the last row, or -1.


class Band(NamedTuple):
    """One band of one row. Arrays that do not apply are empty."""

    number: int
    levels: Array
    classes: Array  # Filled in: the class of each coefficient's expectation.
    parents: Array
    lead: Array  # The same band of the lead before.
    phases: Array  # For each sample of the row.


def _new_model(n_bands: int) -> ContextModel:
    n_bands = min(n_bands, _MAX_BANDS)
    return ContextModel(
        new_magnitudes(),
        np.full(N_CLASSES, ONE // 16 << 16 | 8),
        np.tile(_WEIGHTS, (n_bands, 1)),
        np.zeros(len(_WEIGHTS), np.int64),
        np.zeros((n_bands, 2, _N_SIGN_INPUTS), np.int64),
        np.zeros((n_bands, _N_PHASES, 2), np.int64),
        np.full(n_bands, -1),
    )


@kernel
def fill_phases(beats: Array, phases: Array) -> None:
    """Give each sample its place in the beat, 96 being the R peak."""
    interval = max((beats[-1] - beats[0]) // max(len(beats) - 1, 1), 1)
    scale = min((160 << 16) // interval, 1 << 16)
    start = 0
    for k in range(len(beats)):
        stop = len(phases) if k + 1 == len(beats) else (2 * beats[k] + 3 * beats[k + 1]) // 5
        part, offset = phases[start:stop], (96 << 16) + (start - beats[k]) * scale
        for i in range(len(part)):
            part[i] = min(max((offset + i * scale) >> 16, 0), _N_PHASES - 1)
        start = stop


@inline
def _at(values: Array, i: int) -> int:
    """`values[i]`, or 0 outside."""
    return signed(values[unsigned(i)]) if unsigned(i) < unsigned(len(values)) else 0


@inline
def _size(values: Array, i: int) -> int:
    return min(abs(_at(values, i)), _CAP)


@inline
def _scaled(i: int, ratio: int) -> int:
    """The place, in a band `ratio / 2**24` times as long, of the middle of coefficient `i`."""
    return (2 * i + 1) * ratio >> 25


@inline
def _code_sign(stream: Stream, weights: Array, inputs: Any, size: int, negative: int) -> int:
    """Code a sign by logistic regression on the levels around it."""
    total, spread = 0, 2 + size
    for j in range(_N_SIGN_INPUTS):
        total += weights[j] * inputs[j]
        spread += abs(inputs[j]) >> (j > 1)
    if spread > _CAP:
        return code_given(stream, HALF, negative)
    shift = bit_length(spread * spread)
    probability = _SQUASH[unsigned(min(max(total * size >> (shift + 6), -512), 511) + 512)]
    negative = code_given(stream, probability, negative)
    error = (negative * ONE - probability) * size
    for j in range(_N_SIGN_INPUTS):
        weights[j] += (error * inputs[j] >> (shift + 1)) + 1 >> 1
    return negative


@inline
def _parents_are_quiet(band: Band, ratio: int, start: int) -> bool:
    total = 0
    for p in range(_scaled(start, ratio), _scaled(start + BLOCK - 1, ratio) + 1):
        total += _size(band.parents, p)
    return total <= 3


@inline
def _is_quiet(band: Band, table: Array, ratio: int, stride: int, start: int) -> bool:
    """Whether nothing is active above the block at `start`, or at its phases in earlier beats."""
    if not _parents_are_quiet(band, ratio, start):
        return False
    total = 0
    for i in range(start, start + BLOCK, 2):
        total += table[unsigned(_at(band.phases, _scaled(i, stride))), 0]
    return total < BLOCK * _QUIET


@inline
def _is_active(stream: Stream, model: ContextModel, levels: Array, full: int) -> int:
    active = 0
    if not reading(stream):
        for level in levels:
            active |= level
    return code_bit(stream, model.blocks, full, signed(active != 0))


@inline
def _learn(weights: Array, gradient: Array) -> None:
    """Step along the gradient in the logarithm of each weight, which keeps it positive."""
    for j in range(len(weights)):
        change = min(max((gradient[j] >> 24) * weights[j] >> 39, -1 << 6), 1 << 7)
        weights[j] = min(max(weights[j] + (weights[j] * change + 128 >> 8), 1 << 12), 1 << 21)
        gradient[j] = 0


@inline
def _features(band: Band, i: int, p: int, recent: Any, fast: int, slow: int, usual: int) -> Any:
    """What `_WEIGHTS` lists, for coefficient `i`, whose parent is `p`."""
    above, lead, beside = band.parents, band.lead, 0
    if len(lead):
        beside = 2 * _size(lead, i) + _size(lead, i - 1) + _size(lead, i + 1)
    return (
        1 << (FRACTION - 5),
        min(abs(recent[0]), _CAP) << FRACTION,
        min(abs(recent[1]), _CAP) << FRACTION,
        fast,
        slow,
        _size(above, p) << FRACTION,
        (_size(above, p - 1) + _size(above, p + 1)) << (FRACTION - 1),
        usual,
        beside << (FRACTION - 2),
    )


@inline
def _sign_inputs(band: Band, i: int, p: int, recent: Any) -> Any:
    above = _at(band.parents, p - 1), _at(band.parents, p), _at(band.parents, p + 1)
    return (*recent, *above, _at(band.lead, i))


@inline
def _follow(average: int, value: int, count: int, slowest: int) -> int:
    """A running mean, over about all of the `count` values so far, up to `2**slowest`."""
    return average + ((value - average) >> min(bit_length(count) - 1, slowest))


@kernel
def code_band(stream: Stream, model: ContextModel, band: Band, trellis: Array) -> None:
    """Code `band.levels`. `trellis[state, parity of the index]` is the next state."""
    levels, n, gradient = band.levels, len(band.levels), model.gradient
    weights, table = model.weights[band.number], model.phases[band.number]
    ratio, stride = (len(band.parents) << 24) // n, (len(band.phases) << 24) // n
    slow, seen = model.averages[band.number], 8
    if slow < 0:
        slow, seen = 1 << FRACTION, 0
    fast, recent, state = slow, (0, 0, 0), 0
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        if ended(stream):
            return
        if fast + slow < 2 * _QUIET and _is_quiet(band, table, ratio, stride, start):
            full = classify(FLOOR + ((fast + slow) >> 1))
            if not _is_active(stream, model, levels[start:stop], full):
                for i in range(start, stop):
                    band.classes[unsigned(i)], state = full, signed(trellis[unsigned(state), 0])
                fast, slow, recent = fast >> 3, slow - (slow >> 4), (0, 0, 0)
                continue
        for i in range(start, stop):
            p, phase = _scaled(i, ratio), unsigned(_at(band.phases, _scaled(i, stride)))
            usual = table[phase, 0] if table[phase, 1] else slow
            features, expected = _features(band, i, p, recent, fast, slow, usual), 0
            for j in range(len(features)):
                expected += weights[j] * features[j]
            expected = max(expected >> 20, FLOOR)
            full = band.classes[unsigned(i)] = classify(expected)

            level, odd = signed(levels[unsigned(i)]), state & 1
            index = code_index(stream, model.magnitudes, full, odd, (abs(level) + odd) >> 1)
            state, size = signed(trellis[unsigned(state), unsigned(index & 1)]), 0
            if index:
                size, inputs = min(2 * index - odd, MAX_LEVEL), _sign_inputs(band, i, p, recent)
                signs = model.sign_weights[band.number, i & 1]
                negative = _code_sign(stream, signs, inputs, size, signed(level < 0))
                level = levels[unsigned(i)] = size - 2 * size * negative
            recent = (level, recent[0], recent[1])
            size = min(size, _CAP) << FRACTION
            seen += 1

            surprise = min(size - expected, 8 * expected + (4 << FRACTION))
            for j in range(len(features)):
                gradient[j] += (surprise * _PRECISIONS[unsigned(full)] >> 16) * features[j]
            fast, slow = _follow(fast, size, seen, 3), _follow(slow, size, seen, 7)
            table[phase, 1] += 1
            table[phase, 0] = _follow(usual, size, 2 * table[phase, 1] + 2, 5)
        _learn(weights, gradient)
    model.averages[band.number] = slow


@kernel
def code_band_quickly(stream: Stream, model: ContextModel, band: Band) -> None:
    """Code even `band.levels` with fixed weights, no phases and no model of the signs."""
    levels, n, above = band.levels, len(band.levels), band.parents
    ratio, fast, slow, last = (len(above) << 24) // n, 1 << FRACTION, 1 << FRACTION, 0
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        if ended(stream):
            return
        if fast + slow < 4 * _QUIET and _parents_are_quiet(band, ratio, start):
            full = classify(FLOOR + ((fast + slow) >> 1))
            if not _is_active(stream, model, levels[start:stop], full):
                band.classes[start:stop] = full
                fast, slow, last = fast >> 3, slow - (slow >> 3), 0
                continue
        for i in range(start, stop):
            parent = _size(above, _scaled(i, ratio)) << FRACTION
            expected = FLOOR + ((6 * last + 14 * fast + 10 * slow + 2 * parent) >> 5)
            full = band.classes[unsigned(i)] = classify(expected)
            level = signed(levels[unsigned(i)])
            size = min(
                2 * code_index(stream, model.magnitudes, full, 0, abs(level) >> 1), MAX_LEVEL
            )
            if size:
                levels[unsigned(i)] = size - 2 * size * code_given(stream, HALF, signed(level < 0))
            last = min(size, _CAP) << FRACTION
            fast, slow = _follow(fast, last, i + 1, 3), _follow(slow, last, i + 1, 6)


def code_rows(
    stream: Stream,
    levels: Array,
    bands: Array,
    trellis: Array | None,
    beats: tuple[Array, ...] | None = None,
    joint: bool = False,
) -> Array:
    """Code a matrix of levels, quickly if there is no `trellis`, and return the class of each."""
    model, classes = _new_model(bands.shape[1]), np.zeros(levels.shape, np.uint8)
    phases, nothing = np.zeros(0, np.uint8), np.zeros(0, np.int32)
    for row, sizes in enumerate(bands.tolist()):
        if beats is not None and trellis is not None:
            phases = np.empty(sum(sizes) if len(beats[row]) else 0, np.uint8)
            if len(phases):
                fill_phases(beats[row], phases)
        if joint:  # Another lead has other sizes, but the same dependences.
            model.phases[:], model.averages[:] = 0, -1
        start, parents = 0, nothing
        for number, size in enumerate(sizes):
            if not size:
                continue
            place, slot = slice(start, start + size), min(number, _MAX_BANDS - 1)
            lead = levels[row - 1, place] if joint and row else nothing
            band = Band(slot, levels[row, place], classes[row, place], parents, lead, phases)
            if trellis is None:
                code_band_quickly(stream, model, band)
            else:
                code_band(stream, model, band, trellis)
            start, parents = place.stop, band.levels if number else nothing
    return classes
