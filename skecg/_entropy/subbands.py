"""Context modelling of quantised sub-band coefficients.

For each coefficient the model expects a magnitude: a weighted sum of what it has seen beside it,
above it, at the same place in earlier beats and in the lead before. The weights are learnt as
coding goes. Signs are predicted from the values around them.

A *level* is a coefficient in quantiser units. With a trellis, the state before each coefficient
allows either the even levels, or the odd ones and zero; without, only the even ones occur.
Its *size* is its magnitude as contexts use it: capped, and with `FRACTION` bits after the point.
"""

from typing import Any, NamedTuple

import numpy as np

from skecg._entropy.integers import (
    Magnitudes,
    bit_length,
    class_centres,
    classify,
    clip,
    code_index,
    new_magnitudes,
    rounded_shift,
)
from skecg._entropy.stream import (
    HALF,
    ONE,
    Stream,
    check_complete,
    code_bit,
    code_given,
    ended,
    reader,
    reading,
)
from skecg._entropy.trellis import transitions
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import compilable, fill, inline, kernel, signed, subroutine, unsigned

_WEIGHTS = (np.array(spec.FIRST_WEIGHTS) << spec.WEIGHT_SHIFT) // 100
_N_FEATURES = len(_WEIGHTS)
_N_SIGN_INPUTS = 7
_FRESH_WEIGHTS = np.tile(_WEIGHTS, (spec.MAX_BANDS, 1))
_FRESH_TILES = np.full(spec.N_CLASSES, ((ONE // 16) << 16) | 8)
# A state's moves are by the parity of an index, and then that of a whole tile of zeros.
_BY_ZERO_TILE = 2
_MOVES_A_STATE = 4
# The sizes of an absent band: of one coefficient, and of both its neighbours.
_ABSENT_SIZES = 3
# 2**40 over the variance, e * (e + 1), of a geometric distribution in the middle of each class.
_PRECISIONS = np.array(
    [(1 << 64) // (e * (e + (1 << spec.FRACTION))) for e in class_centres(np.arange(128)).tolist()]
)
# A sigmoid, x / (1 + |x|), from -8 to 8.
_SIGN_SUMS = np.arange(-spec.SIGN_RANGE, spec.SIGN_RANGE)
_SQUASH = HALF + (HALF - spec.SIGN_RANGE) * _SIGN_SUMS // (spec.SIGN_SLOPE + np.abs(_SIGN_SUMS))


class ContextModel(NamedTuple):
    magnitudes: Magnitudes
    tiles: Array  # Counters for whether a quiet tile has anything in it.
    weights: Array  # (band, feature)
    gradient: Array  # (feature,): of the log-likelihood, over the current tile.
    sign_weights: Array  # (band, parity of the place, input)
    # These two have an entry for each band, or for each band of each row.
    phases: Array  # (entry, phase, 2): a mean magnitude, and how many it has seen.
    averages: Array  # (entry,): the slow average at the end of the last row, or -1.


class Band(NamedTuple):
    """One band of one row. Levels that do not apply are empty."""

    number: int
    entry: int  # Of the model's phases and averages.
    levels: Array
    parents: Array
    lead: Array  # The same band of the lead before.
    # The sizes of those three, with a zero before and after. The first are filled in.
    sizes: Array
    parent_sizes: Array
    lead_sizes: Array
    classes: Array  # Filled in by writing: the class of each coefficient's expectation.
    phases: Array  # For each sample of the row.


class Rows(NamedTuple):
    levels: Array
    classes: Array
    bands: Array
    beats: Array
    beat_spans: Array  # For each row: where its beats start and stop in `beats`.
    joint: bool
    interval: int  # The usual one between beats; 0 for the mean of each row's.


@compilable
def new_model(n_bands: int, n_rows: int = 1) -> ContextModel:
    """Return a model that has learnt nothing, with phases and averages for `n_rows` rows."""
    n_bands = min(n_bands, spec.MAX_BANDS)
    return ContextModel(
        new_magnitudes(),
        _FRESH_TILES.copy(),
        _FRESH_WEIGHTS[:n_bands].copy(),
        np.zeros(_N_FEATURES, np.int64),
        np.zeros((n_bands, 2, _N_SIGN_INPUTS), np.int64),
        np.zeros((n_rows * n_bands, spec.N_PHASES, 2), np.int32),
        np.full(n_rows * n_bands, -1, np.int64),
    )


def _moves_of_trellises() -> Array:
    """Return the next states of each trellis, `_MOVES_A_STATE` to a state, by its states."""
    table = np.zeros((max(spec.TRELLISES) + 1, max(spec.TRELLISES), _MOVES_A_STATE), np.uint8)
    for n_states in spec.TRELLISES:
        moves = table[n_states, :n_states]
        moves[:, :_BY_ZERO_TILE] = transitions(n_states)
        moves[:, _BY_ZERO_TILE] = np.arange(n_states)
        for _ in range(spec.TILE):
            moves[:, _BY_ZERO_TILE] = moves[moves[:, _BY_ZERO_TILE], 0]
    return table.reshape(len(table), -1)


_MOVES = _moves_of_trellises()


@inline
def _border(beats: Array, k: int) -> int:
    """Return the first sample that counts as the next beat's, after beat `k`."""
    return beats[k] + spec.EARLIER_BEAT_FIFTHS * (beats[k + 1] - beats[k]) // 5


@subroutine
def fill_phases(beats: Array, interval: int, phases: Array) -> None:
    """Give each sample its place in the beat, `PEAK_PHASE` being the R peak."""
    if not interval:
        interval = max((beats[-1] - beats[0]) // max(len(beats) - 1, 1), 1)
    scale = min((spec.PHASES_A_BEAT << 16) // interval, 1 << 16)
    start = 0
    for k in range(len(beats)):
        stop = len(phases) if k + 1 == len(beats) else max(_border(beats, k), 0)
        part = phases[start:stop]
        place = (spec.PEAK_PHASE << 16) + (start - beats[k]) * scale
        for i in range(len(part)):
            if place >> 16 >= spec.N_PHASES:
                fill(part[i:], spec.N_PHASES - 1)
                break
            part[i] = max(place >> 16, 0)
            place += scale
        start = stop


@inline
def _at(values: Array, i: int) -> int:
    """Return `values[i]`, or 0 outside."""
    return signed(values[unsigned(i)]) if unsigned(i) < unsigned(len(values)) else 0


@inline
def _size(sizes: Array, i: int) -> int:
    """Return the size of coefficient `i`, which may lie just outside its band."""
    return signed(sizes[unsigned(i + 1)])


@inline
def _note_size(band: Band, i: int, magnitude: int) -> int:
    """Store the size of coefficient `i`, and return it."""
    size = min(magnitude, spec.LEVEL_CAP) << spec.FRACTION
    band.sizes[unsigned(i + 1)] = size
    return size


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
    stop = min(_scaled(start + spec.TILE - 1, ratio) + 1, len(band.parents))
    for p in range(_scaled(start, ratio), stop):
        total += _size(band.parent_sizes, p)
        if total > spec.QUIET_PARENTS << spec.FRACTION:
            return False
    return True


@inline
def _is_quiet(band: Band, table: Array, ratio: int, stride: int, start: int) -> bool:
    """Return whether all is quiet above the tile at `start`, and at its phases in past beats."""
    if not _parents_are_quiet(band, ratio, start):
        return False
    total = 0
    for i in range(start, start + spec.TILE, 2):
        total += table[unsigned(_at(band.phases, _scaled(i, stride))), 0]
    return total < spec.TILE * spec.QUIET


@inline
def _is_active(stream: Stream, model: ContextModel, band: Band, start: int, usual: int) -> int:
    """Code whether a quiet tile has anything in it. `usual` is the size around it."""
    size_class = classify(spec.LEAST_EXPECTATION + usual)
    active = 0
    if not reading(stream):
        for i in range(start, min(start + spec.TILE, len(band.levels))):
            active |= band.levels[unsigned(i)]
            band.classes[unsigned(i)] = size_class
    return code_bit(stream, model.tiles, size_class, signed(active != 0))


@inline
def _learn(weights: Array, gradient: Array) -> None:
    """Step along the gradient in the logarithm of each weight, which keeps it positive."""
    for j in range(_N_FEATURES):
        change = clip(((gradient[j] >> 24) * weights[j]) >> 39, -spec.MOST_FALL, spec.MOST_RISE)
        moved = weights[j] + rounded_shift(weights[j] * change, 8)
        weights[j] = clip(moved, spec.LEAST_WEIGHT, spec.MOST_WEIGHT)
        gradient[j] = 0


@inline
def _features(band: Band, i: int, p: int, recent: Any, fast: int, slow: int, usual: int) -> Any:
    """Return what `FIRST_WEIGHTS` lists, for coefficient `i`, whose parent is `p`."""
    above = band.parent_sizes
    lead = band.lead_sizes
    beside = 0
    if len(band.lead):
        beside = (2 * _size(lead, i) + _size(lead, i - 1) + _size(lead, i + 1)) >> 2
    around = (_size(above, p - 1) + _size(above, p + 1)) >> 1
    constant = 1 << (spec.FRACTION - 5)
    return constant, recent[0], recent[1], fast, slow, _size(above, p), around, usual, beside


@inline
def _sign_inputs(band: Band, i: int, p: int) -> Any:
    before = _at(band.levels, i - 1), _at(band.levels, i - 2), _at(band.levels, i - 3)
    above = _at(band.parents, p - 1), _at(band.parents, p), _at(band.parents, p + 1)
    return (*before, *above, _at(band.lead, i))


@inline
def _follow(average: int, value: int, count: int, slowest: int) -> int:
    """Return the new running mean, over about the `count` values so far, up to `2**slowest`."""
    return average + ((value - average) >> min(bit_length(count) - 1, slowest))


@subroutine
def code_band(stream: Stream, model: ContextModel, band: Band, moves: Array) -> None:
    """Code `band.levels`, with the `_MOVES` of a trellis."""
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
    recent = (0, 0)  # The last two sizes.
    state = 0
    for start in range(0, n, spec.TILE):
        if ended(stream):
            return
        is_quiet = fast + slow < 2 * spec.QUIET and _is_quiet(band, table, ratio, stride, start)
        if is_quiet and not _is_active(stream, model, band, start, (fast + slow) >> 1):
            state = signed(moves[unsigned(_MOVES_A_STATE * state + _BY_ZERO_TILE)])
            fast >>= spec.FAST_SHIFT
            slow -= slow >> spec.SKIP_SHIFT
            recent = (0, 0)
            continue
        for i in range(start, min(start + spec.TILE, n)):
            p = _scaled(i, ratio)
            phase = unsigned(_at(band.phases, _scaled(i, stride)))
            usual = table[phase, 0] if table[phase, 1] else slow
            features = _features(band, i, p, recent, fast, slow, usual)
            expected = 0
            for j in range(_N_FEATURES):
                expected += weights[j] * features[j]
            expected = max(expected >> spec.WEIGHT_SHIFT, spec.LEAST_EXPECTATION)
            size_class = classify(expected)
            if not reading(stream):
                band.classes[unsigned(i)] = size_class

            level = signed(levels[unsigned(i)])
            odd = state & 1
            index = code_index(stream, model.magnitudes, size_class, odd, (abs(level) + odd) >> 1)
            state = signed(moves[unsigned(_MOVES_A_STATE * state + (index & 1))])
            size = 0
            if index:
                magnitude = min(2 * index - odd, spec.MAX_LEVEL)
                inputs = _sign_inputs(band, i, p)
                signs = model.sign_weights[band.number, i & 1]
                negative = _code_sign(stream, signs, inputs, magnitude, signed(level < 0))
                levels[unsigned(i)] = -magnitude if negative else magnitude
                size = _note_size(band, i, magnitude)
            recent = (size, recent[0])
            seen += 1

            surprise = min(size - expected, spec.MOST_SURPRISE * expected + (4 << spec.FRACTION))
            error = (surprise * _PRECISIONS[unsigned(size_class)]) >> 16
            for j in range(_N_FEATURES):
                gradient[j] += error * features[j]
            fast = _follow(fast, size, seen, spec.FAST_SHIFT)
            slow = _follow(slow, size, seen, spec.SLOW_SHIFT)
            table[phase, 1] += 1
            table[phase, 0] = _follow(usual, size, 2 * table[phase, 1] + 2, spec.PHASE_SHIFT)
        _learn(weights, gradient)
    model.averages[band.entry] = slow


@subroutine
def code_band_quickly(stream: Stream, model: ContextModel, band: Band, weights: Any) -> None:
    """Code even `band.levels` with fixed `weights`, no phases and no model of the signs."""
    levels = band.levels
    n = len(band.levels)
    by_last, by_fast, by_slow, by_parent = weights
    ratio = (len(band.parents) << 24) // n
    fast = 1 << spec.FRACTION
    slow = 1 << spec.FRACTION
    last = 0
    for start in range(0, n, spec.TILE):
        if ended(stream):
            return
        is_quiet = fast + slow < 4 * spec.QUIET and _parents_are_quiet(band, ratio, start)
        if is_quiet and not _is_active(stream, model, band, start, (fast + slow) >> 1):
            fast >>= spec.FAST_SHIFT
            slow -= slow >> spec.QUICK_SKIP_SHIFT
            last = 0
            continue
        for i in range(start, min(start + spec.TILE, n)):
            parent = _size(band.parent_sizes, _scaled(i, ratio))
            total = by_last * last + by_fast * fast + by_slow * slow + by_parent * parent
            size_class = classify(spec.LEAST_EXPECTATION + (total >> 5))
            if not reading(stream):
                band.classes[unsigned(i)] = size_class
            level = signed(levels[unsigned(i)])
            index = code_index(stream, model.magnitudes, size_class, 0, abs(level) >> 1)
            last = 0
            if index:
                magnitude = min(2 * index, spec.MAX_LEVEL)
                negative = code_given(stream, HALF, signed(level < 0))
                levels[unsigned(i)] = -magnitude if negative else magnitude
                last = _note_size(band, i, magnitude)
            fast = _follow(fast, last, i + 1, spec.FAST_SHIFT)
            slow = _follow(slow, last, i + 1, spec.QUICK_SLOW_SHIFT)


@inline
def _find_phases(rows: Rows, row: int, phases: Array, n_filled: int) -> int:
    """Fill in the phases of a row, and return their number. `n_filled` are of the row before."""
    first = rows.beat_spans[row, 0]
    stop = rows.beat_spans[row, 1]
    if first == stop:
        return 0
    n_times = 0
    for size in rows.bands[row]:
        n_times += size
    if n_times != n_filled or first != rows.beat_spans[row - 1, 0]:
        fill_phases(rows.beats[first:stop], rows.interval, phases[:n_times])
    return n_times


@kernel
def _code_rows(
    stream: Stream,
    model: ContextModel,
    rows: Rows,
    moves: Array | None,
    quick_weights: tuple[int, ...] | None,
    work: tuple[Array, Array, Array],
) -> None:
    """Code each band of each row, with either the `moves` of a trellis or `quick_weights`.

    The other is None, so that numba leaves out the code for it.
    `work` is room for a row's phases, for the sizes of two rows, and a flat view of `model.phases`.
    """
    phases, sizes, all_phases = work
    nothing = rows.levels[0, :0]
    n_bands = len(model.weights)
    is_shared = len(model.averages) == n_bands
    n_times = 0
    for row in range(len(rows.levels)):
        if moves is not None:
            n_times = _find_phases(rows, row, phases, n_times)
        if rows.joint and is_shared:  # Another lead has other sizes, but the same dependences.
            fill(all_phases, 0)
            fill(model.averages, -1)
        own_sizes = sizes[row % len(sizes)]
        sizes_before = sizes[(row + 1) % len(sizes)]
        fill(own_sizes, 0)
        start = 0
        parents = nothing
        parent_sizes = own_sizes[-_ABSENT_SIZES:]
        for number, size in enumerate(rows.bands[row]):
            if not size:
                continue
            stop = start + size
            slot = min(number, spec.MAX_BANDS - 1)
            band = Band(
                number=slot,
                entry=slot if is_shared else row * n_bands + slot,
                levels=rows.levels[row, start:stop],
                parents=parents,
                lead=rows.levels[row - 1, start:stop] if rows.joint and row else nothing,
                sizes=own_sizes[start + number :],  # A zero lies between two bands.
                parent_sizes=parent_sizes,
                lead_sizes=sizes_before[start + number :],
                classes=rows.classes[row, start:stop],
                phases=phases[:n_times],
            )
            if moves is not None:
                code_band(stream, model, band, moves)
            if quick_weights is not None:
                code_band_quickly(stream, model, band, quick_weights)
            start = stop
            if number:
                parents = band.levels
                parent_sizes = band.sizes


@compilable
def _code_matrix(stream: Stream, model: ContextModel, rows: Rows, n_states: int) -> None:
    width = rows.levels.shape[1]
    phases = np.zeros(width, np.uint8)
    sizes = np.empty(
        (2 if rows.joint else 1, width + rows.bands.shape[1] + _ABSENT_SIZES), np.int32
    )
    work = phases, sizes, model.phases.reshape(-1)
    if n_states:
        moves = _MOVES[n_states, : _MOVES_A_STATE * n_states].copy()
        _code_rows(stream, model, rows, moves, None, work)
    else:
        _code_rows(stream, model, rows, None, spec.QUICK_WEIGHTS, work)


@compilable
def decode_levels(
    data: bytes, bands: Array, width: int, n_states: int, beats: tuple[Array, Array], joint: bool
) -> Array:
    """Return the levels that `code_rows` has written. `beats` are as `shared_beats` gives them."""
    n_rows, n_bands = bands.shape
    levels = np.zeros((n_rows, width), np.int32)
    no_classes = np.empty((n_rows, 0), np.uint8)
    stream = reader(data)
    rows = Rows(levels, no_classes, bands, beats[0], beats[1], joint, 0)
    _code_matrix(stream, new_model(n_bands), rows, n_states)
    check_complete(stream)
    return levels


@compilable
def shared_beats(beats: Array, n_rows: int) -> tuple[Array, Array]:
    """Return the `beats` and the `beat_spans` of `Rows` that all have the same."""
    spans = np.zeros((n_rows, 2), np.int64)
    for row in range(n_rows):
        spans[row, 1] = len(beats)
    return beats, spans


def beats_of_rows(beats: tuple[Array, ...] | None, n_rows: int) -> tuple[Array, Array]:
    """Return what `shared_beats` does, given the beats of each row, or None."""
    if not beats:
        return shared_beats(np.zeros(0, np.int64), n_rows)
    if all(own is beats[0] for own in beats):
        return shared_beats(np.array(beats[0], np.int64), n_rows)
    edges = np.cumsum([0, *map(len, beats)])
    return np.concatenate(beats, dtype=np.int64), np.column_stack([edges[:-1], edges[1:]])


def code_rows(
    stream: Stream,
    levels: Array,
    bands: Array,
    n_states: int,
    beats: tuple[Array, ...] | None = None,
    joint: bool = False,
    *,
    model: ContextModel | None = None,
    interval: int = 0,
) -> Array:
    """Code a matrix of levels with a trellis of `n_states`, or quickly if that is 0.

    A `model` that is given goes on learning. `interval` is as in `Rows`. Writing returns the class
    of each level.
    """
    classes = np.zeros(levels.shape, np.uint8)
    bands = np.array(bands, order="C")
    rows = Rows(levels, classes, bands, *beats_of_rows(beats, len(levels)), bool(joint), interval)
    _code_matrix(stream, model or new_model(bands.shape[1]), rows, n_states)
    return classes
