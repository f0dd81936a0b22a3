"""A record's usual beat: which beats have its shape, and their trimmed mean."""

from typing import NamedTuple

import numpy as np

from skecg._signal.beats import cut_beats, middle
from skecg._utils.arrays import TINY, Array
from skecg._utils.jit import fill, inline, vector_kernel

#: Every beat is taken at this rate, and these seconds from the middle of its complex.
RATE = 500
TIMES = np.arange(-250, 376) / RATE
ZERO = 250
#: A coarse beat has means over so many points, which is a period of 50 Hz; these are their places.
HUM_PERIOD = 10
COARSE_PLACES = np.arange(HUM_PERIOD / 2, len(TIMES) - 1 - HUM_PERIOD / 2, HUM_PERIOD)

_COMPLEX = slice(ZERO - 48, ZERO + 49, 4)  # The points by which beats are compared.
_AROUND = 100  # On either side of the middle: the points whose mean is a beat's level.
_SAME_SHAPE = 0.8  # Tuned: the least similarity, which counts size as well as shape.
_SMALLEST_LEAD = 0.1  # Tuned: of the tallest, what is added to each lead's height.
_MOST_CANDIDATES = 64  # For the usual shape.
_MOST_BEATS = 256  # Of a record, unless it has so many chunks that each would give too few.
_FEWEST_BEATS = 8
_WHOLE = 0.35, 0.55  # The seconds before and after its peak that a whole beat has.
_STRAIGHT = 1e-9  # Of a lead's size: how far a flat line or a bridged gap may bend by rounding.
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
    #: For each of the chunk's beats, whether it has the usual shape.
    is_usual: Array


class UsualBeat(NamedTuple):
    #: Of shape (n_leads, len(TIMES)). A lead that is all gap is NaN.
    waves: Array
    #: The beats that it is made of, at `COARSE_PLACES`, and their intervals as in a `Sample`.
    coarse: Array
    intervals: Array
    #: The seconds from the beat before, and to the next, as they usually are.
    before: float
    after: float


def scales(heights: Array) -> Array:
    """Return, in a column, what makes leads of these heights alike, but for the small ones."""
    return 1 / (heights[:, None] + _SMALLEST_LEAD * heights.max() + TINY)


def sample_usual_beats(leads: Array, peaks: Array, fs: float, n_chunks: int = 1) -> Sample:
    """Return some beats of the usual shape, centred on their complexes."""
    if not len(peaks):
        return Sample(np.zeros((0, len(leads), len(TIMES))), np.zeros((0, 2)), np.zeros(0, bool))
    between = np.diff(peaks) / fs
    intervals = np.full((len(peaks), 2), middle(between, 0) if len(between) else 1.0)
    intervals[1:, 0] = intervals[:-1, 1] = between
    offsets = TIMES[_COMPLEX]
    is_usual, is_best, shape = _usual_ones(cut_beats(leads, peaks, fs, offsets), intervals[:, 0])

    # A detector may mark R or S. The middle of the steepest part is the same for any.
    steepness = np.square(shape[:, 2:] - shape[:, :-2]).sum(axis=0) + TINY
    centre = fs * (steepness @ offsets[1:-1]) / steepness.sum()
    is_whole = (peaks >= _WHOLE[0] * fs) & (peaks + _WHOLE[1] * fs < leads.shape[1])
    chosen = np.flatnonzero(is_best & is_whole if (is_best & is_whole).any() else is_best)
    chosen = chosen[_some(len(chosen), max(_MOST_BEATS // n_chunks, _FEWEST_BEATS))]
    return Sample(cut_beats(leads, peaks[chosen] + centre, fs, TIMES), intervals[chosen], is_usual)


def usual_beat(samples: list[Sample], factors: Array) -> UsualBeat | None:
    """Return the usual beat of all chunks, with each lead times its factor; None if it is flat."""
    if not any(len(sample.beats) for sample in samples):
        return None
    beats, intervals, _ = samples[0]
    if len(samples) > 1:
        beats, intervals, _ = map(np.concatenate, zip(*samples, strict=True))
        _, is_best, _ = _usual_ones(beats[..., _COMPLEX], intervals[:, 0])
        beats, intervals = beats[is_best], intervals[is_best]
    waves = np.empty(beats.shape[1:])
    _trimmed_means(beats, round(_TRIMMED * len(beats)), np.empty((len(beats), len(TIMES))), waves)
    waves *= factors[:, None]
    if not (np.ptp(waves[:, _COMPLEX], axis=1) > 0).any():
        return None
    after = np.sort(intervals[:, 1])[int(_SOON * len(beats))]
    coarse = _coarse(beats) * factors[:, None]
    return UsualBeat(waves, coarse, intervals, float(middle(intervals[:, 0], 0)), float(after))


def _coarse(beats: Array) -> Array:
    periods = beats[..., : len(COARSE_PLACES) * HUM_PERIOD].reshape(
        *beats.shape[:2], -1, HUM_PERIOD
    )
    return periods @ np.full(HUM_PERIOD, 1 / HUM_PERIOD)


@vector_kernel
def _trimmed_means(beats: Array, n_trimmed: int, rows: Array, waves: Array) -> None:
    """Fill in the mean of the beats, each less its level, without the extremes at each point."""
    n = len(beats)
    for lead in range(len(waves)):
        for beat in range(n):
            level = beats[beat, lead, ZERO - _AROUND : ZERO + _AROUND].mean()
            for k in range(rows.shape[1]):
                rows[beat, k] = beats[beat, lead, k] - level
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
                waves[lead, k] += rows[beat, k] / (n - 2 * n_trimmed)


@inline
def _put_in_order(low: Array, high: Array) -> None:
    for k in range(len(low)):
        low[k], high[k] = min(low[k], high[k]), max(low[k], high[k])


def _usual_ones(complexes: Array, before: Array) -> tuple[Array, Array, Array]:
    """Return which complexes have the usual shape, which of those lack no lead, and that shape.

    It is the shape that the most time has led up to, so that early beats lose a tie.
    """
    bends = np.abs(np.diff(complexes, 2)).max(axis=2)
    n_leads = (bends > _STRAIGHT * np.abs(complexes).max(axis=2)).sum(axis=1)
    centred = complexes - complexes.mean(axis=2, keepdims=True)
    centred[np.isnan(centred)] = 0
    centred *= scales(np.ptp(np.abs(centred).sum(axis=0), axis=1))
    rows = centred.reshape(len(centred), -1)
    energies = np.square(rows).sum(axis=1)
    candidates = _some(len(rows), _MOST_CANDIDATES)
    similarities = 2 * (rows[candidates] @ rows.T) / (energies[candidates, None] + energies + TINY)
    similarities[np.arange(len(candidates)), candidates] = 1  # Even if it is flat.
    similarities[similarities < _SAME_SHAPE] = 0
    is_usual = similarities[(similarities @ before).argmax()] > 0
    is_best = is_usual & (n_leads == n_leads[is_usual].max())
    return is_usual, is_best, centred[is_usual].mean(axis=0)


def _some(count: int, most: int) -> Array:
    """Return at most so many indices. Any stride might meet only one kind of beat in a pattern."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
