"""Coding each beat's scores by predicting them from the recent beats that it resembles.

At first a beat resembles those that are recent and have like intervals around them. Each score
that has been coded sharpens the likeness. So the beats of one class predict each other, though
no class is ever named. The quantiser is inside the loop.

Scores and distances fit 32 bits. The loops over earlier beats say so with `narrow`, which lets
the CPU take twice as many at once.
"""

from typing import Any, NamedTuple

import numpy as np

from skecg._entropy import stream as streams
from skecg._entropy.integers import (
    Magnitudes,
    bit_length,
    classify,
    clip,
    code_index,
    new_magnitudes,
)
from skecg._entropy.stream import HALF, Stream, code_given, ended, reading
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import brief_kernel, compilable, inline, kernel, narrow, signed

_SCORE_ROUNDING = 0.36  # Tuned: what is added to a miss before it is rounded down.
_NARROW_LIMIT = 2**31
_FAR = 2**30  # Beyond any distance.
# A product of this many bits is beyond `MOST_SCORE_DISTANCE` once it is shifted.
_SATURATING_BITS = 30
# Of the beats of a full history, the oldest first.
_AGE_DISTANCES = np.array(
    [spec.AGE_DISTANCE * age.bit_length() for age in range(spec.SCORE_HISTORY, 0, -1)]
)


class ScoreHistory(NamedTuple):
    """All that the coder knows after some beats."""

    #: Of shape (n_components, n_beats), in `SCORE_UNIT`ths of a step.
    scores: Array
    #: Of shape (2, n_beats): the interval before each beat, and that after it.
    intervals: Array
    sizes: Array
    model: Magnitudes


def empty_history(n_components: int) -> ScoreHistory:
    return _unfilled_history(n_components, np.zeros((2, 0), np.int64))


@compilable
def _unfilled_history(n_components: int, intervals: Array) -> ScoreHistory:
    """Return a history that has learnt nothing, with room for the beats of these `intervals`."""
    scores = np.zeros((n_components, intervals.shape[1]), np.int32)
    sizes = np.full(n_components, spec.FIRST_SCORE_SIZE, np.int64)
    return ScoreHistory(scores, intervals, sizes, new_magnitudes())


@compilable
def intervals_around(peaks: Array) -> Array:
    """Return the interval before each beat and that after it. The outer ones are repeated."""
    around = np.zeros((2, len(peaks)), np.int64)
    _fill_intervals(peaks, around)
    return around


@brief_kernel
def _fill_intervals(peaks: Array, around: Array) -> None:
    last = len(peaks) - 1
    for beat in range(len(peaks)):
        for side in range(2):
            later = clip(beat + side, 1, last)
            around[side, beat] = peaks[later] - peaks[later - 1] if last else 1


def encode_scores(targets: Array, peaks: Array) -> tuple[bytes, Array]:
    """Code `targets`, of shape (n_components, n_beats) and in steps; also return what decodes."""
    start = empty_history(len(targets))
    intervals = intervals_around(peaks)
    ends = []

    def write(stream: Stream) -> None:
        ends.append(code_scores(stream, start, intervals, targets))

    return streams.encode(write, targets.size), ends[-1].scores


@compilable
def decode_scores(data: bytes, n_components: int, peaks: Array) -> Array:
    """Return the scores, in `SCORE_UNIT`ths of a step."""
    history = _unfilled_history(n_components, intervals_around(peaks))
    stream = streams.reader(data)
    work = np.zeros((2, spec.SCORE_HISTORY), np.int32)
    _code_scores(stream, history, 0, np.empty((0, 0)), work)
    streams.check_complete(stream)
    return history.scores


def code_scores(
    stream: Stream, history: ScoreHistory, intervals: Array, targets: Array | None = None
) -> ScoreHistory:
    """Return `history` with more beats, which have these `intervals`. Writing takes `targets`."""
    n_components, n_known = history.scores.shape
    room = np.zeros((n_components, intervals.shape[1]), np.int32)
    longer = ScoreHistory(
        np.concatenate([history.scores, room], axis=1),
        np.concatenate([history.intervals, intervals], axis=1),
        history.sizes.copy(),
        history.model.copy(),
    )
    wanted = np.zeros((0, 0))
    if targets is not None:
        wanted = np.clip(targets * spec.SCORE_UNIT, -spec.MAX_SCORE, spec.MAX_SCORE)
    work = np.zeros((2, spec.SCORE_HISTORY), np.int32)
    _code_scores(stream, longer, n_known, np.ascontiguousarray(wanted, np.float64), work)
    return longer


@inline
def _start_distances(intervals: Array, beat: int, distances: Array) -> int:
    """Fill in how unlike earlier beats this one is by age and timing, and return the least.

    Distances are in 256ths of a bit.
    """
    earlier_befores = intervals[0, beat - len(distances) :]
    earlier_afters = intervals[1, beat - len(distances) :]
    before = intervals[0, beat]
    after = intervals[1, beat]
    scale = (1 << 20) // (before + after)
    ages = _AGE_DISTANCES[spec.SCORE_HISTORY - len(distances) :]
    nearest = _FAR
    for j in range(len(distances)):
        timing = 2 * abs(earlier_befores[j] - before) + abs(earlier_afters[j] - after)
        distance = ages[j] + min((timing * scale) >> 9, spec.MOST_TIMING_DISTANCE)
        distances[j] = distance
        nearest = min(nearest, distance)
    return nearest


@inline
def _add_distances(past: Array, score: int, size: int, distances: Array) -> int:
    """Add how unlike this `score` the `past` ones are, and return the least distance."""
    scale = narrow((spec.SCORE_DISTANCE << 20) // (size + spec.LEAST_SCORE_SIZE))
    most_gap = narrow(1 << (_SATURATING_BITS - bit_length(scale)))
    nearest = narrow(_FAR)
    for j in range(len(past)):
        gap = min(abs(narrow(past[j] - score)), most_gap)
        further = min(narrow(narrow(gap * scale) >> 16), narrow(spec.MOST_SCORE_DISTANCE))
        distances[j] += further
        nearest = min(nearest, distances[j])
    return nearest


@inline
def _fill_weights(distances: Array, nearest: int, weights: Array) -> int:
    """Fill in the weight of each earlier beat, and return their sum with that of a zero score."""
    sharpness = narrow((spec.SHARPNESS << 12) // (256 + nearest * spec.BLUNTING // 32))
    most_halvings = narrow(bit_length(spec.NEAREST_WEIGHT))
    total = narrow(spec.ZERO_SCORE_WEIGHT)
    for j in range(len(distances)):
        halvings = narrow(narrow(narrow(distances[j] - nearest) * sharpness) >> 20)
        weight = narrow(spec.NEAREST_WEIGHT >> (min(halvings, most_halvings) & 15))
        weights[j] = weight
        total = narrow(total + weight)
    return total


@inline
def _moments(past: Array, weights: Array, total: int, of_sums: Any) -> tuple[int, int]:
    """Return the weighted mean, and the weighted sum of deviations, in the type `of_sums`."""
    moment = of_sums(0)
    for j in range(len(past)):
        moment = of_sums(moment + weights[j] * past[j])
    mean = (2 * moment + total) // (2 * total)
    deviation = of_sums(0)
    for j in range(len(past)):
        deviation = of_sums(deviation + weights[j] * abs(narrow(past[j] - mean)))
    return mean, signed(deviation)


@inline
def _predict(past: Array, weights: Array, total: int, largest: int, usual: int) -> tuple[int, int]:
    """Return the weighted mean of `past`, and sixteen times the error to expect of it."""
    if 2 * largest * total < _NARROW_LIMIT:
        mean, deviation = _moments(past, weights, total, narrow)
    else:
        mean, deviation = _moments(past, weights, total, signed)
    # Few neighbours say little about the spread, so the usual error counts as two more.
    return mean, (16 * deviation + 2 * spec.NEAREST_WEIGHT * usual) // (total + spec.NEAREST_WEIGHT)


@kernel
def _code_scores(
    stream: Stream, history: ScoreHistory, first: int, targets: Array, work: Array
) -> None:
    """Code the scores of `history` from the beat `first` on, which is where `targets` start."""
    scores, intervals, sizes, model = history
    largest = 0  # Of all scores so far, in size.
    for k in range(len(scores)):
        for beat in range(first):
            largest = max(largest, abs(scores[k, beat]))
    for beat in range(first, scores.shape[1]):
        count = min(beat, spec.SCORE_HISTORY)
        distances = work[0, :count]
        nearest = _start_distances(intervals, beat, distances)
        for k in range(len(scores)):
            past = scores[k, beat - count : beat]
            total = _fill_weights(distances, nearest, work[1])
            mean, spread = _predict(past, work[1], total, largest, sizes[k])
            miss = 0.0 if reading(stream) else (targets[k, beat - first] - mean) / spec.SCORE_UNIT
            size_class = classify(max(spread << (spec.FRACTION - 7), spec.LEAST_EXPECTATION))
            wanted = signed(abs(miss) + _SCORE_ROUNDING)
            index = min(code_index(stream, model, size_class, 0, wanted), spec.MAX_SCORE)
            change = spec.SCORE_UNIT * index
            if index and code_given(stream, HALF, signed(miss < 0)):
                change = -change
            score = clip(mean + change, -spec.MAX_SCORE, spec.MAX_SCORE)
            scores[k, beat] = score
            largest = max(largest, abs(score))
            shift = min(bit_length(beat + 1), spec.SCORE_SIZE_SHIFT)
            sizes[k] += (16 * abs(score - mean) - sizes[k]) >> shift
            nearest = _add_distances(past, score, sizes[k], distances)
        if ended(stream):
            return
