"""A record's usual beat: which beats have its shape, and their trimmed mean."""

from typing import NamedTuple

import numpy as np

from skecg._signal.beats import cut_beats, middle
from skecg._signal.qrs_filters import moving_average
from skecg._utils.arrays import TINY, Array
from skecg._utils.jit import fill, inline, vector_kernel

#: Every beat is taken at this rate, and these seconds from the middle of its complex.
RATE = 500
TIMES = np.arange(-250, 380) / RATE
ZERO = 250
#: A coarse beat has means over so many points, which is a period of 50 Hz; these are their places.
HUM_PERIOD = 10
COARSE_PLACES = np.arange(HUM_PERIOD / 2, len(TIMES), HUM_PERIOD)

_COMPLEX = slice(ZERO - 48, ZERO + 49)  # The points by which beats are compared.
_STRIDE = 4  # Of those, once they are smoothed.
_AROUND = 100  # On either side of the middle: the points whose mean is a beat's level.
_SAME_SHAPE = 0.8  # Tuned: the least similarity, which counts size as well as shape.
_NOISE_WEIGHT = 4  # Tuned: a lead whose noise has a quarter of its power counts half.
_MOST_CANDIDATES = 64  # For the usual shape.
_LONGEST_INTERVAL = 2.0  # Seconds. A longer one is a pause or a gap, and counts no more.
_STRAIGHT = 1e-9  # Of a lead's size: how far a flat line or a bridged gap may bend by rounding.
_WHOLE = 0.35, 0.55  # The seconds before and after its peak that a whole beat has.
_MOST_BEATS = 256  # Of a record, unless it has so many chunks that each would give too few.
_FEWEST_BEATS = 8
# At each point, this share of the beats is left out at either end. The median of ten beats has
# more noise, and so compression moves it more.
_TRIMMED = 0.2
_SOON = 0.3  # The quantile of the intervals that follow, up to which the usual beat is its own.


class Sample(NamedTuple):
    """Some of the usual beats of a chunk."""

    #: Of shape (n_beats, n_leads, len(TIMES)).
    beats: Array
    #: Of shape (n_beats, 2): the seconds from the beat before, and to the next.
    intervals: Array
    #: Of shape (n_beats, n_leads): the slope of the baseline, for each second.
    drifts: Array
    #: For each of the chunk's beats, whether it has the usual shape.
    is_usual: Array


class UsualBeat(NamedTuple):
    #: Of shape (n_leads, len(TIMES)). A lead that is all gap is NaN.
    waves: Array
    #: The same `without_hum`.
    smooth: Array
    #: The beats that it is made of, at `COARSE_PLACES`; the changes from each place to the next;
    #: and their intervals as in a `Sample`.
    coarse: Array
    slopes: Array
    intervals: Array
    #: The seconds from the beat before, and to the next, as they usually are.
    before: float
    after: float


def without_hum(waves: Array) -> Array:
    """Return the waves smoothed by means over a period of 50 Hz, and over one of 60 Hz."""
    return moving_average(moving_average(waves, 1 / 50, RATE), 1 / 60, RATE)


def sample_usual_beats(leads: Array, peaks: Array, fs: float, n_chunks: int) -> Sample:
    """Return some beats of the usual shape, centred on their complexes. There must be a peak."""
    between = np.minimum(np.diff(peaks) / fs, _LONGEST_INTERVAL)
    intervals = np.full((len(peaks), 2), middle(between, 0) if len(between) else 1.0)
    intervals[1:, 0] = intervals[:-1, 1] = between
    complexes = cut_beats(leads, peaks, fs, TIMES[_COMPLEX])
    is_usual, best, shape = _usual_ones(complexes, intervals[:, 0])

    # A detector may mark R or S. The middle of the steepest part is the same for any.
    steepness = np.square(np.diff(shape)).sum(axis=0) + TINY
    centre = steepness @ TIMES[_COMPLEX][_STRIDE // 2 :: _STRIDE] / steepness.sum()
    places = peaks[best] + centre * fs

    # Complexes of one shape differ in level only by the baseline.
    levels = complexes[best].mean(axis=2)
    earlier = np.maximum(np.arange(len(best)) - 1, 0)
    later = np.minimum(np.arange(len(best)) + 1, len(best) - 1)
    spans = np.maximum(places[later] - places[earlier], 1) / fs
    drifts = (levels[later] - levels[earlier]) / spans[:, None]
    is_whole = (places >= _WHOLE[0] * fs) & (places + _WHOLE[1] * fs < leads.shape[1])
    chosen = np.flatnonzero(is_whole == is_whole.any())
    chosen = chosen[_some(len(chosen), max(_MOST_BEATS // n_chunks, _FEWEST_BEATS))]
    beats = cut_beats(leads, places[chosen], fs, TIMES)
    return Sample(beats, intervals[best[chosen]], drifts[chosen], is_usual)


def usual_beat(samples: list[Sample], factors: Array) -> UsualBeat | None:
    """Return the usual beat of all chunks, with each lead times its factor; None if it has none."""
    if not samples:
        return None
    beats, intervals, drifts, _ = samples[0]
    if len(samples) > 1:
        beats, intervals, drifts, _ = map(np.concatenate, zip(*samples, strict=True))
        _, best, _ = _usual_ones(beats[..., _COMPLEX], intervals[:, 0])
        beats, intervals, drifts = beats[best], intervals[best], drifts[best]
    waves = np.empty(beats.shape[1:])
    _trimmed_means(beats, drifts, np.empty((len(beats), len(TIMES))), waves)
    waves *= factors[:, None]
    if not (np.ptp(waves[:, _COMPLEX], axis=1) > 0).any():
        return None
    sums = beats.reshape(-1, HUM_PERIOD) @ np.ones(HUM_PERIOD)
    coarse = sums.reshape(*beats.shape[:2], -1) * (factors[:, None] / HUM_PERIOD)
    after = np.sort(intervals[:, 1])[int(_SOON * len(beats))]
    before = float(middle(intervals[:, 0], 0))
    return UsualBeat(waves, without_hum(waves), coarse, np.diff(coarse), intervals, before, after)


@vector_kernel
def _trimmed_means(beats: Array, drifts: Array, rows: Array, waves: Array) -> None:
    """Fill in the mean of the beats, each less its baseline, without the extremes at each point."""
    n = len(beats)
    n_trimmed = round(_TRIMMED * n)
    share = 1 / (n - 2 * n_trimmed)
    for lead in range(len(waves)):
        for beat in range(n):
            x = beats[beat, lead]
            level = x[ZERO - _AROUND : ZERO + _AROUND].mean()
            drift = drifts[beat, lead]
            for k in range(len(x)):
                rows[beat, k] = x[k] - level - drift * TIMES[k]
        # Unlike a sort, these exchanges run along the points, many at once.
        for low in range(n_trimmed):
            high = n - 1 - low
            for beat in range(low + 1, high + 1):
                _put_in_order(rows[low], rows[beat])
            for beat in range(low + 1, high):
                _put_in_order(rows[beat], rows[high])
        fill(waves[lead], 0.0)
        for beat in range(n_trimmed, n - n_trimmed):
            for k in range(rows.shape[1]):
                waves[lead, k] += share * rows[beat, k]


@inline
def _put_in_order(low: Array, high: Array) -> None:
    for k in range(len(low)):
        low[k], high[k] = min(low[k], high[k]), max(low[k], high[k])


def _usual_ones(complexes: Array, before: Array) -> tuple[Array, Array, Array]:
    """Return which complexes have the usual shape, those of them that lack no lead, and the shape.

    It is the shape that the most time has led up to, so that early beats lose a tie.
    """
    shapes = without_hum(complexes.reshape(-1, complexes.shape[2]))[:, ::_STRIDE]
    shapes = shapes.reshape(*complexes.shape[:2], -1)
    bends = np.abs(np.diff(shapes[..., 3:-3], 2)).max(axis=2)
    n_leads = (bends > _STRAIGHT * np.abs(shapes).max(axis=2)).sum(axis=1)

    # Leads count alike, but for those that are more noise than complex.
    shapes -= shapes.mean(axis=2, keepdims=True)
    shapes[np.isnan(shapes)] = 0
    median = middle(shapes, 0)
    signal = np.square(median).sum(axis=1)
    noise = middle(np.square(shapes - median).sum(axis=2), 0)
    shapes *= (np.sqrt(signal) / (signal + _NOISE_WEIGHT * noise + TINY))[:, None]

    rows = shapes.reshape(len(shapes), -1)
    energies = np.square(rows).sum(axis=1)
    candidates = _some(len(rows), _MOST_CANDIDATES)
    similarities = 2 * (rows[candidates] @ rows.T) / (energies[candidates, None] + energies + TINY)
    similarities[np.arange(len(candidates)), candidates] = 1  # Even if it is flat.
    similarities[similarities < _SAME_SHAPE] = 0
    is_usual = similarities[(similarities @ before).argmax()] > 0
    best = np.flatnonzero(is_usual & (n_leads == n_leads[is_usual].max()))
    return is_usual, best, shapes[best].mean(axis=0)


def _some(count: int, most: int) -> Array:
    """Return at most so many indices. Any stride might meet only one kind of beat in a pattern."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
