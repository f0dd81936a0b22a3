"""Context modelling of quantised sub-band coefficients.

For each coefficient the model expects a magnitude: a weighted sum of what it has seen beside it,
above it, at the same place in earlier beats and in the lead before. The weights are learnt as
coding goes. Signs are predicted from the values around them.

A *level* is a coefficient in quantiser units. With a trellis, the state before each coefficient
allows either the even levels, or the odd ones and zero; without, only the even ones occur.
"""

from typing import Any, NamedTuple

import numpy as np

from skecg._entropy.integers import bit_length, clip, rounded_shift
from skecg._entropy.magnitudes import (
    Magnitudes,
    class_centres,
    classify,
    code_index,
    new_magnitudes,
)
from skecg._entropy.stream import HALF, ONE, Stream, code_bit, code_given, ended, reading
from skecg._utils import spec
from skecg._utils.jit import inline, kernel, signed, unsigned
from skecg._utils.typing import Array

_WEIGHTS = (np.array(spec.FIRST_WEIGHTS) << spec.WEIGHT_SHIFT) // 100
_N_SIGN_INPUTS = 7
# 2**40 over the variance, e * (e + 1), of a geometric distribution in the middle of each class.
_PRECISIONS = np.array(
    [(1 << 64) // (e * (e + (1 << spec.FRACTION))) for e in class_centres(np.arange(128)).tolist()]
)
# A sigmoid, x / (1 + |x|), from -8 to 8.
_SIGN_SUMS = np.arange(-spec.SIGN_RANGE, spec.SIGN_RANGE)
_SQUASH = HALF + (HALF - spec.SIGN_RANGE) * _SIGN_SUMS // (spec.SIGN_SLOPE + np.abs(_SIGN_SUMS))


class ContextModel(NamedTuple):
    magnitudes: Magnitudes
    blocks: Array  # Counters for whether a quiet block has anything in it.
    weights: Array  # (band, feature)
    gradient: Array  # (feature,): of the log-likelihood, over the current block.
    sign_weights: Array  # (band, parity of the place, input)
    # These two have an entry for each band, or for each band of each row.
    phases: Array  # (entry, phase, 2): a mean magnitude, and how many it has seen.
    averages: Array  # (entry,): the slow average at the end of the last row, or -1.


class Band(NamedTuple):
    """One band of one row. Arrays that do not apply are empty."""

    number: int
    entry: int  # Of the model's phases and averages.
    levels: Array
    classes: Array  # Filled in: the class of each coefficient's expectation.
    parents: Array
    lead: Array  # The same band of the lead before.
    phases: Array  # For each sample of the row.


class Rows(NamedTuple):
    levels: Array
    classes: Array
    bands: Array
    beats: Array  # Those of row r are from `beat_edges[r]` to `beat_edges[r + 1]`.
    beat_edges: Array
    joint: bool
    interval: int  # The usual one between beats; 0 for the mean of each row's.


def new_model(n_bands: int, n_rows: int = 1) -> ContextModel:
    """Return a model that has learnt nothing, with phases and averages for `n_rows` rows."""
    n_bands = min(n_bands, spec.MAX_BANDS)
    return ContextModel(
        new_magnitudes(),
        np.full(spec.N_CLASSES, ((ONE // 16) << 16) | 8),
        _WEIGHTS[None].repeat(n_bands, axis=0),
        np.zeros(len(_WEIGHTS), np.int64),
        np.zeros((n_bands, 2, _N_SIGN_INPUTS), np.int64),
        np.zeros((n_rows * n_bands, spec.N_PHASES, 2), np.int64),
        np.full(n_rows * n_bands, -1),
    )


@inline
def _border(beats: Array, k: int) -> int:
    """Return the first sample that counts as the next beat's, after beat `k`."""
    return beats[k] + spec.EARLIER_BEAT_FIFTHS * (beats[k + 1] - beats[k]) // 5


@kernel
def fill_phases(beats: Array, interval: int, phases: Array) -> None:
    """Give each sample its place in the beat, `PEAK_PHASE` being the R peak."""
    if not interval:
        interval = max((beats[-1] - beats[0]) // max(len(beats) - 1, 1), 1)
    scale = min((spec.PHASES_A_BEAT << 16) // interval, 1 << 16)
    start = 0
    for k in range(len(beats)):
        stop = len(phases) if k + 1 == len(beats) else max(_border(beats, k), 0)
        part = phases[start:stop]
        offset = (spec.PEAK_PHASE << 16) + (start - beats[k]) * scale
        for i in range(len(part)):
            part[i] = clip((offset + i * scale) >> 16, 0, spec.N_PHASES - 1)
        start = stop


@inline
def _at(values: Array, i: int) -> int:
    """Return `values[i]`, or 0 outside."""
    return signed(values[unsigned(i)]) if unsigned(i) < unsigned(len(values)) else 0


@inline
def _size(values: Array, i: int) -> int:
    return min(abs(_at(values, i)), spec.LEVEL_CAP)


@inline
def _scaled(i: int, ratio: int) -> int:
    """Return where the middle of coefficient `i` is in a band `ratio / 2**24` times as long."""
    return ((2 * i + 1) * ratio) >> 25


@inline
def _code_sign(stream: Stream, weights: Array, inputs: Any, size: int, negative: int) -> int:
    """Code a sign by logistic regression on the levels around it."""
    total = 0
    spread = 2 + size
    for j in range(_N_SIGN_INPUTS):
        total += weights[j] * inputs[j]
        spread += abs(inputs[j]) if j < 2 else abs(inputs[j]) >> 1
    if spread > spec.LEVEL_CAP:
        return code_given(stream, HALF, negative)
    shift = bit_length(spread * spread)
    place = clip((total * size) >> (shift + 6), -spec.SIGN_RANGE, spec.SIGN_RANGE - 1)
    probability = _SQUASH[unsigned(place + spec.SIGN_RANGE)]
    negative = code_given(stream, probability, negative)
    error = (negative * ONE - probability) * size
    for j in range(_N_SIGN_INPUTS):
        weights[j] += rounded_shift(error * inputs[j], shift + 2)
    return negative


@inline
def _parents_are_quiet(band: Band, ratio: int, start: int) -> bool:
    total = 0
    for p in range(_scaled(start, ratio), _scaled(start + spec.BLOCK - 1, ratio) + 1):
        total += _size(band.parents, p)
    return total <= spec.QUIET_PARENTS


@inline
def _is_quiet(band: Band, table: Array, ratio: int, stride: int, start: int) -> bool:
    """Return whether all is quiet above the block at `start`, and at its phases in past beats."""
    if not _parents_are_quiet(band, ratio, start):
        return False
    total = 0
    for i in range(start, start + spec.BLOCK, 2):
        total += table[unsigned(_at(band.phases, _scaled(i, stride))), 0]
    return total < spec.BLOCK * spec.QUIET


@inline
def _is_active(stream: Stream, model: ContextModel, levels: Array, size_class: int) -> int:
    active = 0
    if not reading(stream):
        for level in levels:
            active |= level
    return code_bit(stream, model.blocks, size_class, signed(active != 0))


@inline
def _learn(weights: Array, gradient: Array) -> None:
    """Step along the gradient in the logarithm of each weight, which keeps it positive."""
    for j in range(len(weights)):
        change = clip(((gradient[j] >> 24) * weights[j]) >> 39, -spec.MOST_FALL, spec.MOST_RISE)
        moved = weights[j] + rounded_shift(weights[j] * change, 8)
        weights[j] = clip(moved, spec.LEAST_WEIGHT, spec.MOST_WEIGHT)
        gradient[j] = 0


@inline
def _features(band: Band, i: int, p: int, recent: Any, fast: int, slow: int, usual: int) -> Any:
    """Return what `FIRST_WEIGHTS` lists, for coefficient `i`, whose parent is `p`."""
    above = band.parents
    lead = band.lead
    beside = 0
    if len(lead):
        beside = 2 * _size(lead, i) + _size(lead, i - 1) + _size(lead, i + 1)
    return (
        1 << (spec.FRACTION - 5),
        min(abs(recent[0]), spec.LEVEL_CAP) << spec.FRACTION,
        min(abs(recent[1]), spec.LEVEL_CAP) << spec.FRACTION,
        fast,
        slow,
        _size(above, p) << spec.FRACTION,
        (_size(above, p - 1) + _size(above, p + 1)) << (spec.FRACTION - 1),
        usual,
        beside << (spec.FRACTION - 2),
    )


@inline
def _sign_inputs(band: Band, i: int, p: int, recent: Any) -> Any:
    above = _at(band.parents, p - 1), _at(band.parents, p), _at(band.parents, p + 1)
    return (*recent, *above, _at(band.lead, i))


@inline
def _follow(average: int, value: int, count: int, slowest: int) -> int:
    """Return the new running mean, over about the `count` values so far, up to `2**slowest`."""
    return average + ((value - average) >> min(bit_length(count) - 1, slowest))


@kernel
def code_band(stream: Stream, model: ContextModel, band: Band, trellis: Array) -> None:
    """Code `band.levels`. `trellis[state, parity of the index]` is the next state."""
    levels = band.levels
    n = len(band.levels)
    gradient = model.gradient
    weights = model.weights[band.number]
    table = model.phases[band.entry]
    ratio = (len(band.parents) << 24) // n
    stride = (len(band.phases) << 24) // n
    slow = model.averages[band.entry]
    seen = spec.CARRIED_COUNT
    if slow < 0:
        slow = 1 << spec.FRACTION
        seen = 0
    fast = slow
    recent = (0, 0, 0)
    state = 0
    for start in range(0, n, spec.BLOCK):
        stop = min(start + spec.BLOCK, n)
        if ended(stream):
            return
        if fast + slow < 2 * spec.QUIET and _is_quiet(band, table, ratio, stride, start):
            size_class = classify(spec.LEAST_EXPECTATION + ((fast + slow) >> 1))
            if not _is_active(stream, model, levels[start:stop], size_class):
                for i in range(start, stop):
                    band.classes[unsigned(i)] = size_class
                    state = signed(trellis[unsigned(state), 0])
                fast >>= spec.FAST_SHIFT
                slow -= slow >> spec.SKIP_SHIFT
                recent = (0, 0, 0)
                continue
        for i in range(start, stop):
            p = _scaled(i, ratio)
            phase = unsigned(_at(band.phases, _scaled(i, stride)))
            usual = table[phase, 0] if table[phase, 1] else slow
            features = _features(band, i, p, recent, fast, slow, usual)
            expected = 0
            for j in range(len(features)):
                expected += weights[j] * features[j]
            expected = max(expected >> spec.WEIGHT_SHIFT, spec.LEAST_EXPECTATION)
            size_class = classify(expected)
            band.classes[unsigned(i)] = size_class

            level = signed(levels[unsigned(i)])
            odd = state & 1
            index = code_index(stream, model.magnitudes, size_class, odd, (abs(level) + odd) >> 1)
            state = signed(trellis[unsigned(state), unsigned(index & 1)])
            size = 0
            if index:
                size = min(2 * index - odd, spec.MAX_LEVEL)
                inputs = _sign_inputs(band, i, p, recent)
                signs = model.sign_weights[band.number, i & 1]
                negative = _code_sign(stream, signs, inputs, size, signed(level < 0))
                level = -size if negative else size
                levels[unsigned(i)] = level
            recent = (level, recent[0], recent[1])
            size = min(size, spec.LEVEL_CAP) << spec.FRACTION
            seen += 1

            surprise = min(size - expected, spec.MOST_SURPRISE * expected + (4 << spec.FRACTION))
            for j in range(len(features)):
                gradient[j] += ((surprise * _PRECISIONS[unsigned(size_class)]) >> 16) * features[j]
            fast = _follow(fast, size, seen, spec.FAST_SHIFT)
            slow = _follow(slow, size, seen, spec.SLOW_SHIFT)
            table[phase, 1] += 1
            table[phase, 0] = _follow(usual, size, 2 * table[phase, 1] + 2, spec.PHASE_SHIFT)
        _learn(weights, gradient)
    model.averages[band.entry] = slow


@kernel
def code_band_quickly(stream: Stream, model: ContextModel, band: Band) -> None:
    """Code even `band.levels` with fixed weights, no phases and no model of the signs."""
    levels = band.levels
    n = len(band.levels)
    by_last, by_fast, by_slow, by_parent = spec.QUICK_WEIGHTS
    above = band.parents
    ratio = (len(above) << 24) // n
    fast = 1 << spec.FRACTION
    slow = 1 << spec.FRACTION
    last = 0
    for start in range(0, n, spec.BLOCK):
        stop = min(start + spec.BLOCK, n)
        if ended(stream):
            return
        if fast + slow < 4 * spec.QUIET and _parents_are_quiet(band, ratio, start):
            size_class = classify(spec.LEAST_EXPECTATION + ((fast + slow) >> 1))
            if not _is_active(stream, model, levels[start:stop], size_class):
                band.classes[start:stop] = size_class
                fast >>= spec.FAST_SHIFT
                slow -= slow >> spec.QUICK_SKIP_SHIFT
                last = 0
                continue
        for i in range(start, stop):
            parent = _size(above, _scaled(i, ratio)) << spec.FRACTION
            total = by_last * last + by_fast * fast + by_slow * slow + by_parent * parent
            size_class = classify(spec.LEAST_EXPECTATION + (total >> 5))
            band.classes[unsigned(i)] = size_class
            level = signed(levels[unsigned(i)])
            index = code_index(stream, model.magnitudes, size_class, 0, abs(level) >> 1)
            size = min(2 * index, spec.MAX_LEVEL)
            if size:
                negative = code_given(stream, HALF, signed(level < 0))
                levels[unsigned(i)] = -size if negative else size
            last = min(size, spec.LEVEL_CAP) << spec.FRACTION
            fast = _follow(fast, last, i + 1, spec.FAST_SHIFT)
            slow = _follow(slow, last, i + 1, spec.QUICK_SLOW_SHIFT)


@kernel
def _code_rows(
    stream: Stream, model: ContextModel, rows: Rows, trellis: Array, phases: Array
) -> None:
    """Code each band of each row; quickly, if `trellis` is empty. `phases` is room to work in."""
    nothing = rows.levels[0, :0]
    n_bands = len(model.weights)
    is_shared = len(model.averages) == n_bands
    for row in range(len(rows.levels)):
        beats = rows.beats[rows.beat_edges[row] : rows.beat_edges[row + 1]]
        n_times = 0
        if len(beats) and len(trellis):
            for size in rows.bands[row]:
                n_times += size
        if n_times:
            fill_phases(beats, rows.interval, phases[:n_times])
        if rows.joint and is_shared:  # Another lead has other sizes, but the same dependences.
            model.phases[:] = 0
            model.averages[:] = -1
        start = 0
        parents = nothing
        for number, size in enumerate(rows.bands[row]):
            if not size:
                continue
            stop = start + size
            slot = min(number, spec.MAX_BANDS - 1)
            levels = rows.levels[row, start:stop]
            classes = rows.classes[row, start:stop]
            lead = rows.levels[row - 1, start:stop] if rows.joint and row else nothing
            entry = slot if is_shared else row * n_bands + slot
            band = Band(slot, entry, levels, classes, parents, lead, phases[:n_times])
            if len(trellis):
                code_band(stream, model, band, trellis)
            else:
                code_band_quickly(stream, model, band)
            start = stop
            parents = levels if number else nothing


def code_rows(
    stream: Stream,
    levels: Array,
    bands: Array,
    trellis: Array | None,
    beats: tuple[Array, ...] | None = None,
    joint: bool = False,
    *,
    model: ContextModel | None = None,
    interval: int = 0,
) -> Array:
    """Code a matrix of levels, quickly if there is no `trellis`, and return the class of each.

    A `model` that is given goes on learning. `interval` is as in `Rows`.
    """
    if model is None:
        model = new_model(bands.shape[1])
    edges = np.zeros(len(levels) + 1, np.int64)
    edges[1:] = np.cumsum([len(own) for own in beats]) if beats else 0
    all_beats = np.concatenate(beats, dtype=np.int64) if beats else edges[:0]
    classes = np.zeros(levels.shape, np.uint8)
    rows = Rows(
        levels, classes, np.array(bands, order="C"), all_beats, edges, bool(joint), interval
    )
    states = np.zeros((0, 2), np.uint8) if trellis is None else trellis
    _code_rows(stream, model, rows, states, np.empty(levels.shape[1], np.uint8))
    return classes
