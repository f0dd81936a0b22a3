"""Choosing, among the candidates, the sequence of beats that is most plausible as a whole.

Each candidate earns a reward, which is negative if it is unlikely, and each interval has a cost.
Both are judged against the beats around it, so the choice is made a few times. The constants are
tuned on MIT-BIH, and on tachycardias that are made from it.
"""

import math

import numpy as np
from scipy.ndimage import median_filter

from skecg._signal.candidates import Candidates, correlation, highest_apart, likeness
from skecg._utils.floats import TINY
from skecg._utils.jit import inline, kernel
from skecg._utils.typing import Array

_MOST_ROUNDS = 4
# In seconds. At first the beats are taken to be the highest candidates this far apart, and the
# usual interval to be this: a guess that is too long would keep every second beat of a fast heart.
_FIRST_DISTANCE = 2.0
_FIRST_INTERVAL = 0.4
_USUAL_BEATS = 11  # What is usual is the median of so many.

# A reward is a weighted sum of logarithms. It is 0 at this share of the usual height.
_LEAST_HEIGHT = 0.25
# A candidate is familiar to the degree of this power of its likeness to the beats nearby.
_FAMILIAR_NEIGHBOURS = 3
_FAMILIARITY_POWER = 4
_USUAL_FAMILIARITY = 0.6
_FAMILIARITY_WEIGHT = 0.3
# One that is not familiar has to rise so far above the noise. More than twice that earns no more.
_OVER_NOISE = 4.0
_MOST_OVER_NOISE = 2 * _OVER_NOISE
_NOISE_WEIGHT = 0.86
_SLOWNESS_WEIGHT = 0.6  # P and T waves are slower than the complexes.
_HOPELESS_REWARD = -1.5

_SHORTEST_INTERVAL = 0.16  # Seconds.
# An interval costs nothing between these shares of the usual one. Beyond, its logarithm does.
_EARLY = 0.9
_LATE = 1.15
_EARLY_WEIGHT = 0.42
_LATE_WEIGHT = 1.35
# An interval of this share is a pause, and no longer one costs more.
_PAUSE = 2.1
_PAUSE_COST = _LATE_WEIGHT * math.log(_PAUSE / _LATE)
# Of two waves that are close, and closer than this share of the usual interval, one is a P or a T
# wave, unless they are alike. The cost fades between two times, and is whole under a correlation.
_TOO_EARLY = 0.8
_VERY_CLOSE = 0.2
_CLOSE = 0.4
_UNLIKE = 0.875
_CLOSE_COST = 1.07

_NO_BEAT = -1


def choose_beats(candidates: Candidates) -> Array:
    """Return the indices of the candidates that are beats."""
    times = candidates.times
    if not len(times):
        return np.zeros(0, np.int64)
    beats = highest_apart(times, candidates.heights, _FIRST_DISTANCE)
    intervals = np.full(len(times), _FIRST_INTERVAL)
    for number in range(_MOST_ROUNDS):
        rewards = _rewards(candidates, beats)
        hopeful = np.flatnonzero(rewards > _HOPELESS_REWARD)
        sequence = _best_sequence(candidates.take(hopeful), rewards[hopeful], intervals[hopeful])
        has_settled = number > 0 and np.array_equal(hopeful[sequence], beats)
        beats = hopeful[sequence]
        if has_settled or len(beats) < 2:
            break
        middles = (times[beats[:-1]] + times[beats[1:]]) / 2
        intervals = _usual(times, middles, np.diff(times[beats]))
    return beats


def _usual(times: Array, own_times: Array, values: Array) -> Array:
    """Return the running median of `values`, which belong to `own_times`, at `times`."""
    if len(values) <= _USUAL_BEATS:
        return np.full(len(times), np.median(values))
    return np.interp(times, own_times, median_filter(values, _USUAL_BEATS))


def _rewards(candidates: Candidates, beats: Array) -> Array:
    """Return how much each candidate looks like a beat, given the `beats` of the last round."""
    times = candidates.times
    heights = candidates.heights
    frequencies = np.maximum(candidates.frequencies, TINY)
    usual_heights = _usual(times, times[beats], heights[beats])
    usual_frequencies = _usual(times, times[beats], frequencies[beats])
    familiarity = likeness(candidates.shapes, _FAMILIAR_NEIGHBOURS, beats) ** _FAMILIARITY_POWER
    over_noise = np.minimum(candidates.over_noise, _MOST_OVER_NOISE)

    rewards = np.log(heights / (_LEAST_HEIGHT * usual_heights))
    rewards += _FAMILIARITY_WEIGHT * (familiarity - _USUAL_FAMILIARITY)
    rewards += _NOISE_WEIGHT * (1 - familiarity) * np.log(over_noise / _OVER_NOISE)
    rewards += _SLOWNESS_WEIGHT * np.minimum(np.log(frequencies) - np.log(usual_frequencies), 0)
    return rewards


def _best_sequence(candidates: Candidates, rewards: Array, intervals: Array) -> Array:
    """Return the indices whose rewards, less the costs of their intervals, have the largest sum."""
    totals = np.zeros(len(rewards))
    links = np.zeros(len(rewards), np.int64)
    is_beat = np.zeros(len(rewards), np.bool_)
    _search(candidates.times, candidates.shapes, rewards, intervals, totals, links, is_beat)
    return np.flatnonzero(is_beat)


@inline
def _cost(times: Array, shapes: Array, earlier: int, later: int, usual: float) -> float:
    """Return the cost of the interval between two candidates."""
    interval = times[later] - times[earlier]
    share = interval / usual
    if share > _LATE:
        return min(_LATE_WEIGHT * math.log(share / _LATE), _PAUSE_COST)
    if share > _EARLY:
        return 0.0
    cost = _EARLY_WEIGHT * math.log(_EARLY / share)
    if share < _TOO_EARLY and interval < _CLOSE:
        closeness = min((_CLOSE - interval) / (_CLOSE - _VERY_CLOSE), 1.0)
        unlikeness = min((1 - correlation(shapes, earlier, later)) / (1 - _UNLIKE), 1.0)
        cost += _CLOSE_COST * closeness * unlikeness**2
    return cost


@kernel
def _search(
    times: Array,
    shapes: Array,
    rewards: Array,
    intervals: Array,
    totals: Array,
    links: Array,
    is_beat: Array,
) -> None:
    """Fill in `is_beat`, by dynamic programming.

    Of the best sequence that ends at a candidate, `totals` has the sum and `links` the beat before.
    """
    n_distant = 0  # So many candidates lie a pause or more before the present one.
    best_distant = _NO_BEAT
    last = _NO_BEAT
    for k in range(len(times)):
        pause = _PAUSE * intervals[k]
        while times[k] - times[n_distant] > pause:
            if best_distant == _NO_BEAT or totals[n_distant] > totals[best_distant]:
                best_distant = n_distant
            n_distant += 1

        # A sequence may start here, or go on after a pause, or after a nearer candidate.
        total = 0.0
        links[k] = _NO_BEAT
        if best_distant != _NO_BEAT:
            total = max(totals[best_distant], 0.0) - _PAUSE_COST
            links[k] = best_distant if totals[best_distant] > 0 else _NO_BEAT
        for earlier in range(n_distant, k):
            if totals[earlier] > total and times[k] - times[earlier] > _SHORTEST_INTERVAL:
                through = totals[earlier] - _cost(times, shapes, earlier, k, intervals[k])
                if through > total:
                    total = through
                    links[k] = earlier
        totals[k] = total + rewards[k]
        if last == _NO_BEAT or totals[k] > totals[last]:
            last = k

    while last != _NO_BEAT:
        is_beat[last] = True
        last = links[last]
