"""The QRS detector. `find_beats`, at the end, lists its steps.

The *activity* is the slope of the filtered leads, without sign and integrated. Each of its peaks is
a *candidate*, whose *likeness* is its best correlation with those nearby. A lead counts, second by
second, as far as its peaks rise above the rest and look alike: hum fails the first test, and noise
the second.

Each candidate earns a reward, which is negative if it is unlikely, and each interval has a cost.
Both are judged against the beats around it, so the best sequence is chosen a few times. Noise has a
best sequence too. But a slow heart's beats rise far above what lies between them, and a fast
heart's repeat each other.

The constants are tuned on MIT-BIH, and on tachycardias that are made from it, unless their comment
says otherwise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from skecg._signal.beats import cut_beats, middle
from skecg._signal.qrs_filters import activity, band_pass, differentiate, integrate, moving_average
from skecg._utils.arrays import TINY, Array
from skecg._utils.jit import inline, kernel, vector_kernel

#: Not tuned: under this share of the highest peak lies what running sums leave in a flat stretch.
ROUNDING_SHARE = 1e-7
#: In seconds: a shape reaches so far on either side of its peak.
SHAPE_REACH = 0.125
_SHAPE_POINTS = 21
SHAPE_OFFSETS, _SHAPE_STEP = np.linspace(-SHAPE_REACH, SHAPE_REACH, _SHAPE_POINTS, retstep=True)
_LEAST_DISTANCE = 0.12  # Seconds between two candidates.

_BACKGROUND_STEP = 0.033  # The seconds between the points that the background is taken from.
_BACKGROUND_REACH = 45  # The points on either side.
_BACKGROUND_STRIDE = 15  # The points after which it is taken anew.
_LEAST_BACKGROUND = 1e-3  # As a share of a candidate's height.


class Candidates(NamedTuple):
    """Peaks of the activity. Each array has an entry for each, in the order of time."""

    #: In seconds.
    times: Array
    heights: Array
    #: A row of norm 1 with the filtered leads around the peak.
    shapes: Array
    #: The mean frequency of the shape, in Hz.
    frequencies: Array
    #: The height over the median of the activity around it, and over its lower quartile.
    over_noise: Array
    over_quiet: Array

    def take(self, which: Array) -> "Candidates":
        return Candidates(*(values[which] for values in self))


def find_candidates(filtered: Array, fs: float) -> Candidates:
    """Return the candidates of the `filtered` leads together."""
    curve = activity(filtered, fs)
    padded = np.pad(curve, 1)
    is_peak = (curve >= padded[:-2]) & (curve >= padded[2:])
    peaks = np.flatnonzero(is_peak & (curve > ROUNDING_SHARE * curve.max()))
    peaks = peaks[highest_apart(peaks / fs, curve[peaks], _LEAST_DISTANCE)]
    heights = curve[peaks]

    places = exact_tops(curve[None], peaks[None])[0]
    shapes = cut_shapes(filtered, places, fs)
    changes = np.diff(shapes.reshape(len(peaks), len(filtered), _SHAPE_POINTS))
    frequencies = np.sqrt(np.einsum("ijk,ijk->i", changes, changes)) / (2 * np.pi * _SHAPE_STEP)
    noise, quiet = np.maximum(_background(curve, peaks, fs), _LEAST_BACKGROUND * heights)
    return Candidates(places / fs, heights, shapes, frequencies, heights / noise, heights / quiet)


def _background(curve: Array, places: Array, fs: float) -> list[Array]:
    """Return the median of `curve` around each of the `places`, and its lower quartile."""
    step = max(round(_BACKGROUND_STEP * fs), 1)
    points = np.pad(curve[::step], _BACKGROUND_REACH, mode="symmetric")
    windows = sliding_window_view(points, 2 * _BACKGROUND_REACH + 1)[::_BACKGROUND_STRIDE]
    ordered = np.sort(windows)
    centres = np.arange(len(ordered)) * step * _BACKGROUND_STRIDE
    ranks = _BACKGROUND_REACH, _BACKGROUND_REACH // 2
    return [np.interp(places, centres, ordered[:, rank]) for rank in ranks]


def highest_apart(times: Array, heights: Array, distance: float) -> Array:
    """Return the indices that are left if, of two closer than `distance`, the lower gives way."""
    kept = np.zeros(len(times), np.int64)
    return kept[: _keep_highest(times, heights, distance, kept)]


@kernel
def _keep_highest(times: Array, heights: Array, distance: float, kept: Array) -> int:
    n = 0
    for k in range(len(times)):
        if n == 0 or times[k] - times[kept[n - 1]] >= distance:
            kept[n] = k
            n += 1
        elif heights[k] > heights[kept[n - 1]]:
            kept[n - 1] = k
    return n


def exact_tops(curves: Array, peaks: Array) -> Array:
    """Return the `peaks` of each row, moved between the samples to the top of a parabola."""
    rows = np.arange(len(curves))[:, None]
    before = curves[rows, np.maximum(peaks - 1, 0)]
    after = curves[rows, np.minimum(peaks + 1, curves.shape[1] - 1)]
    bend = 2 * curves[rows, peaks] - before - after
    lean = np.clip(after - before, -np.abs(bend), np.abs(bend))
    return peaks + lean / np.maximum(2 * np.abs(bend), TINY)


def cut_shapes(filtered: Array, places: Array, fs: float) -> Array:
    """Return for each of the `places` a row of norm 1, with all the leads around it."""
    shapes = cut_beats(filtered, places, fs, SHAPE_OFFSETS)
    shapes = shapes.reshape(len(places), len(filtered) * _SHAPE_POINTS)
    norms = np.sqrt(np.einsum("ij,ij->i", shapes, shapes))
    shapes /= np.maximum(norms, TINY)[:, None]
    return shapes


def likeness(shapes: Array, reach: int, beats: Array | None = None) -> Array:
    """Return each shape's best correlation with another, from 0 to 1.

    It is compared with `reach` of the `beats` on either side. By default all shapes are beats.
    """
    everyone = np.arange(len(shapes))
    if beats is None:
        beats = everyone
    first = np.maximum(np.searchsorted(beats, everyone) - reach, 0)
    stop = np.searchsorted(beats, everyone, "right") + reach
    best = np.zeros(len(shapes))
    _best_correlations(shapes, beats, first, stop, best)
    return best


@inline
def correlation(shapes: Array, one: int, other: int) -> float:
    total = 0.0
    for i in range(shapes.shape[1]):
        total += shapes[one, i] * shapes[other, i]
    return total


@vector_kernel
def _best_correlations(shapes: Array, beats: Array, first: Array, stop: Array, best: Array) -> None:
    for k in range(len(shapes)):
        for beat in beats[first[k] : stop[k]]:
            if beat != k:
                best[k] = max(best[k], correlation(shapes, k, beat))


_SLOWEST_WAVE = 2.8  # Hz. A slower one is no QRS complex.
# A beat's height over the quiet around it: at which it stands out, at which it does so strongly,
# and under which it does not help that it repeats.
_CONTRAST = 3.2
_STRONG_CONTRAST = 2 * _CONTRAST
_WEAK_CONTRAST = 1.8
_END = 0.06  # Seconds at either end of the signal.

_NEARBY_BEATS = 2  # A beat's mismatch is one less its likeness to these, on either side.
_MOST_MISMATCH = 0.1  # Under this, it repeats.
_SMALL_MISMATCH = 0.05  # Under this, it does so beyond doubt.
_LONGEST_HALF_PERIOD = 0.3  # In seconds. A sine repeats too, and upside down within this time.
_UPSIDE_DOWN_FACTOR = 2.5  # A beat's least mismatch upside down, over its own.
_UPSIDE_DOWN_MARGIN = 0.04  # Which is added to that.

# The beats on either side among which the clear ones are counted, and the shares that matter.
_WIDE_COMPANY = 20
_NEAR_COMPANY = 4
_MOST = 0.6
_NEARLY_ALL = 0.8


def are_real(beats: Candidates, filtered: Array, fs: float) -> Array:
    """Return which `beats` belong to a run in which most are clear."""
    contrast = np.where(beats.frequencies > _SLOWEST_WAVE, beats.over_quiet, 0)
    is_clear = contrast > _CONTRAST
    mismatch = 1 - likeness(beats.shapes, _NEARBY_BEATS)
    repeats = ~is_clear & (contrast > _WEAK_CONTRAST) & (mismatch < _MOST_MISMATCH)
    if repeats.any():
        least = _UPSIDE_DOWN_FACTOR * mismatch[repeats] + _UPSIDE_DOWN_MARGIN
        is_clear[repeats] = _mismatch_upside_down(filtered, beats.times[repeats], fs) > least

    # Noise may have a few clear peaks by chance, and the filters ring where a hum is cut off.
    is_inside = (beats.times > _END) & (beats.times < filtered.shape[1] / fs - _END)
    is_certain = (contrast > _STRONG_CONTRAST) | (is_clear & (mismatch < _SMALL_MISMATCH))
    if not (is_certain & is_inside).any():
        return np.zeros(len(contrast), np.bool_)

    wide_share = _share(is_clear, _WIDE_COMPANY)
    has_clear_neighbours = _share(is_clear, _NEAR_COMPANY) > 0.5
    # Among many clear beats an unclear one is real, unless it is one of a run of its like.
    in_good_company = (wide_share > _MOST) & (is_clear | has_clear_neighbours)
    in_strong_run = has_clear_neighbours & (contrast > _STRONG_CONTRAST)
    return (wide_share > _NEARLY_ALL) | in_good_company | in_strong_run


def _share(is_clear: Array, reach: int) -> Array:
    """Return the share of clear beats among each one and `reach` on either side."""
    return uniform_filter1d(is_clear.astype(np.float64), 2 * reach + 1)


def _mismatch_upside_down(filtered: Array, times: Array, fs: float) -> Array:
    """Return for each time the least mismatch of its shape with the negative of one soon after."""
    reach = round(SHAPE_REACH * fs)
    offsets = np.arange(-reach, reach + round(_LONGEST_HALF_PERIOD * fs) + 1) / fs
    stretches = cut_beats(filtered, times * fs, fs, offsets)
    windows = sliding_window_view(stretches, 2 * reach + 1, axis=2)  # Beat, lead, lag and point.
    norms = np.sqrt(np.einsum("blgp,blgp->bg", windows, windows))
    products = np.einsum("blgp,blp->bg", windows, windows[:, :, 0])
    return 1 + (products / np.maximum(norms * norms[:, :1], TINY)).min(axis=1)


_TILE_SECONDS = 1.0
_NOISE_STRIDE = 4  # Not tuned: for speed, the median skips samples.
# In tiles: the longest interval between beats; those of which a level and a mismatch are the
# median; and those on either side with whose peak a tile's is compared.
_LONGEST_INTERVAL = 3
_LEVEL_TILES = 7
_MISMATCH_TILES = 5
_NEARBY_TILES = 3
# A lead's quality is its contrast over a power of its mismatch. These keep both within bounds.
_MISMATCH_POWER = 1.5
_LEAST_MISMATCH = 0.03
_MOST_CONTRAST = 20
_LEAST_CONTRAST = 1e-3
_QUALITY_POWER = 2  # Noise then has hardly any say even beside a poor lead.


def weigh_leads(filtered: Array, fs: float) -> None:
    """Scale the leads, in place, so that the height of each one's beats is its share of the say."""
    n_leads, n_times = filtered.shape
    size = min(max(round(_TILE_SECONDS * fs), 1), n_times)
    starts = np.arange(n_times // size) * size
    curves = integrate(np.abs(differentiate(filtered, fs)), fs)
    tiles = curves[:, : len(starts) * size].reshape(n_leads, len(starts), size)

    heights = tiles.max(axis=2)
    levels = median_filter(maximum_filter1d(heights, _LONGEST_INTERVAL), (1, _LEVEL_TILES))
    is_live = np.minimum(heights, levels) > ROUNDING_SHARE * heights.max(axis=1, keepdims=True)
    levels[~is_live] = np.inf
    noise = middle(tiles[..., ::_NOISE_STRIDE], 2)
    contrast = 1 / (noise / levels + 1 / _MOST_CONTRAST) - 1

    places = exact_tops(curves, starts + tiles.argmax(axis=2))
    mismatch = _mismatch(filtered, places, fs) + _LEAST_MISMATCH
    quality = is_live * np.maximum(contrast, _LEAST_CONTRAST) / mismatch**_MISMATCH_POWER
    say = quality**_QUALITY_POWER
    gains = say / np.maximum(say.sum(axis=0), TINY) / levels

    samples = np.arange(n_times, dtype=np.float64)
    for lead, own_gains in zip(filtered, gains, strict=True):
        lead *= np.interp(samples, starts + size / 2, own_gains)


def _mismatch(filtered: Array, places: Array, fs: float) -> Array:
    """Return how unlike each other the shapes around the `places` of each lead usually are."""
    own = [
        1 - likeness(cut_shapes(lead[None], own_places, fs), _NEARBY_TILES)
        for lead, own_places in zip(filtered, places, strict=True)
    ]
    return median_filter(own, (1, _MISMATCH_TILES))


_MOST_ROUNDS = 4
# In seconds. At first the beats are taken to be the highest candidates this far apart, and the
# usual interval to be this: a guess that is too long would keep every second beat of a fast heart.
_FIRST_DISTANCE = 2.0
_FIRST_INTERVAL = 0.4
_USUAL_BEATS = 11  # What is usual is the median of this many.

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


_NO_BEAT = -1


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
    n_distant = 0  # The candidates that lie a pause or more before the present one.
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


_LEAST_RATE = 120  # In Hz. Not tuned: the detector's band needs no more.
# Tuned, in seconds: how far an R peak is from the activity's, and from where the usual beat has it.
_R_REACH = 0.1
_USUAL_R_REACH = 0.03
_USUAL_SHAPE = 0.6  # Tuned: the least correlation with the usual beat.


def find_beats(leads: Array, fs: float) -> Array:
    """Return the sample of each beat of `leads`, which have no gaps."""
    # 1. Filter, at a lower rate.
    stride = max(int(fs // _LEAST_RATE), 1)
    low_fs = fs / stride
    filtered = band_pass(_thin_out(leads, stride), low_fs)

    # 2. Give each lead its say.
    if len(filtered) > 1:
        weigh_leads(filtered, low_fs)

    # 3. Choose the best sequence of peaks.
    candidates = find_candidates(filtered, low_fs)
    beats = candidates.take(choose_beats(candidates))

    # 4. Keep what a heart has made, and mark its R peaks.
    beats = beats.take(are_real(beats, filtered, low_fs))
    places = stride * _r_peaks(beats, filtered, low_fs)
    return np.unique(np.clip(np.rint(places).astype(np.int64), 0, leads.shape[1] - 1))


def _thin_out(leads: Array, stride: int) -> Array:
    """Return the means around every `stride`th sample, from 0 at the start to 1 in size."""
    means = leads - leads[:, :1]
    if stride > 1:
        means = moving_average(means, stride, fs=1)[:, ::stride]
    return means / np.maximum(np.abs(means).max(axis=1, keepdims=True), TINY)


def _r_peaks(beats: Candidates, filtered: Array, fs: float) -> Array:
    """Return the place of each beat's R peak, between the samples.

    That is its largest swing. R and S may be of about one size, so a beat of the usual shape is
    marked at the swing that is the largest of the usual beat.
    """
    usual = beats.shapes.sum(axis=0)
    is_usual = beats.shapes @ usual > _USUAL_SHAPE * np.linalg.norm(usual)
    usual_leads = usual.reshape(len(filtered), -1)
    usual_point = np.linalg.norm(usual_leads, axis=0).argmax()

    offsets = np.where(is_usual, SHAPE_OFFSETS[usual_point], 0)
    reach = round(_R_REACH * fs)
    steps = np.arange(-reach, reach + 1)
    around = np.rint((beats.times + offsets) * fs).astype(np.int64)[:, None] + steps
    windows = filtered[:, np.clip(around, 0, filtered.shape[1] - 1)]

    as_usual = np.einsum("l,lbp->bp", usual_leads[:, usual_point], windows)
    curves = np.where(is_usual[:, None], as_usual, np.linalg.norm(windows, axis=0))
    is_too_far = is_usual[:, None] & (np.abs(steps) > _USUAL_R_REACH * fs)
    tops = np.where(is_too_far, -np.inf, curves).argmax(axis=1)
    return around[:, 0] + exact_tops(curves, tops[:, None])[:, 0]
