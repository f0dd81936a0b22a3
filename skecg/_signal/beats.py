"""What follows from the places of beats: their waveforms, intervals, exact marks and pauses.

The constants that tell a pause from beats that were missed are tuned on MIT-BIH.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from skecg._signal.qrs_filters import band_pass, filter_stages
from skecg._signal.resampling import bridge_gaps
from skecg._utils.arrays import Array
from skecg._utils.jit import inline, unsigned, vector_kernel, vector_subroutine

#: Each point's time from R, in seconds: from before the P wave to the end of the T wave.
OFFSETS = np.arange(-62, 115) / 250

LOCAL_BEATS = 21  # A beat, and ten on either side.

# In seconds: the filter of the swings, how far from a peak they are sought, and how much that
# distance may differ among beats.
_SWING_HIGH_PASS = 0.15
_SWING_REACH = 0.072
_SAME_SWING = 0.02
_SAMPLES_APART = 7  # Those from which the size of a lead is judged.

#: Returns the leads, with any gaps, from one sample to just before another, or to their end.
ReadLeads = Callable[[int, int], Array]


def cut_beats(leads: Array, places: Array, fs: float, offsets: Array = OFFSETS) -> Array:
    """Return the leads around each of the `places`, of shape (n_beats, n_leads, n_points).

    Values between samples lie on a straight line, and those beyond an end are the last one.
    """
    times = np.clip(places[:, None] + offsets * fs, 0, leads.shape[1] - 1)
    beats = np.empty((len(places), len(leads), len(offsets)))
    _interpolate(np.ascontiguousarray(leads), times, beats)
    return beats


@vector_kernel
def _interpolate(leads: Array, times: Array, beats: Array) -> None:
    for beat in range(len(times)):
        for lead in range(len(leads)):
            for k in range(times.shape[1]):
                before = int(times[beat, k])
                first = leads[lead, unsigned(before)]
                second = leads[lead, unsigned(min(before + 1, leads.shape[1] - 1))]
                beats[beat, lead, k] = first + (times[beat, k] - before) * (second - first)


def middle(values: Array, axis: int) -> Array:
    """Return `numpy.median`, in a third of its time on small arrays."""
    ordered = np.sort(values, axis=axis)
    n = values.shape[axis]
    return (ordered.take((n - 1) // 2, axis) + ordered.take(n // 2, axis)) / 2


def known_intervals(times: Array, covered: Array | None = None) -> Array:
    """Return the intervals between beats; NaN from one of the `covered` stretches to the next."""
    intervals = np.diff(times).astype(np.float64)
    if covered is not None and len(covered) > 1:
        intervals[np.diff(np.searchsorted(covered.ravel(), times, "right")) > 0] = np.nan
    return intervals


def rr_intervals(times: Array, covered: Array | None = None) -> Array:
    """Return, for each beat, the intervals before and after it, and the mean of those around it.

    The first and the last beat take their one interval for both. A lone beat has zeros or, where
    the `covered` stretches are given and so intervals may be unknown, NaN.
    """
    if len(times) < 2:
        return np.full((len(times), 3), 0.0 if covered is None else np.nan)
    intervals = np.pad(known_intervals(times, covered), 1, mode="edge")
    local = uniform_filter1d(np.nan_to_num(intervals[:-1]), LOCAL_BEATS)
    is_unknown = np.isnan(intervals[:-1])
    if is_unknown.any():
        share = uniform_filter1d(np.where(is_unknown, 0.0, 1.0), LOCAL_BEATS)
        local /= np.where(share > 0.5 / LOCAL_BEATS, share, np.nan)
    return np.column_stack([intervals[:-1], intervals[1:], local])


def to_largest_swings(leads: Array, peaks: Array, fs: float) -> Array:
    """Return the `peaks`, moved to where the leads together swing most.

    `RecordFeatures` cuts its beats there. Stored models were trained on those features, so this
    point and its constants may not change.
    """
    if not len(peaks):
        return peaks
    swings = np.abs(band_pass(leads, fs, _SWING_HIGH_PASS)).sum(axis=0)
    reach = round(_SWING_REACH * fs)
    around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 0, len(swings) - 1)
    shifts = around[np.arange(len(peaks)), swings[around].argmax(axis=1)] - peaks
    # A swing that lies elsewhere than in most beats is noise, or an S that has outgrown its R.
    usual = int(np.median(shifts))
    shifts[np.abs(shifts - usual) > _SAME_SWING * fs] = usual
    return np.unique(np.clip(peaks + shifts, 0, len(swings) - 1))


# All are tuned, unless their comment says otherwise.
# In seconds: half of a QRS complex, and the most that a peak is moved.
_HALF_WIDTH = 0.07
_MAX_SHIFT = 0.04
_MAX_SHAPES = 12
# The correlations above which a beat has a known shape; is aligned with the usual one; and is at
# least aligned with some other.
_SAME_SHAPE = 0.9
_LIKE_THE_USUAL = 0.7
_ALIGNABLE = 0.6
_BELOW_ANY_CORRELATION = -2.0
_LEAST_ENERGY = 1e-30  # Keeps a flat window from dividing by zero.
_SAMPLED_BEATS = 200  # Whose median is the first shape.
_FIRST_SHAPE_WEIGHT = 8  # The beats that this median counts as.
_SHAPE_MEMORY = 64  # The latest beats, of which a shape is about the mean.


def shift_to_largest_swing(leads: Array, peaks: Array, fs: float) -> int:
    """Return about how far `to_largest_swings` would move peaks that are aligned already.

    The leads need not be scaled. It is far quicker, since it filters only their mean beat.
    """
    sizes = leads[:, ::_SAMPLES_APART].std(axis=1)
    is_live = sizes > 0
    half = round((_SWING_REACH + _SWING_HIGH_PASS) * fs)
    sampled = peaks[:: len(peaks) // _SAMPLED_BEATS + 1]
    times = np.clip(sampled[:, None] + np.arange(-half, half + 1), 0, leads.shape[1] - 1)
    mean = leads.take(times, axis=1).mean(axis=1)[is_live] / sizes[is_live, None]
    swings = np.abs(band_pass(mean, fs, _SWING_HIGH_PASS)).sum(axis=0)
    reach = round(_SWING_REACH * fs)
    return int(swings[half - reach : half + reach + 1].argmax()) - reach


def align(leads: Array, peaks: Array, fs: float) -> tuple[Array, Array]:
    """Move each peak to where its QRS complex best matches earlier ones; also number its shape."""
    if not len(peaks):
        return peaks, peaks
    half = max(round(_HALF_WIDTH * fs), 1)
    reach = max(round(_MAX_SHIFT * fs), 1)
    n = leads.shape[1]
    times = np.clip(peaks[:, None] + np.arange(-half - reach, half + reach + 1), 0, n - 1)
    # Time runs slowest and leads fastest, so that a shifted window is one run of memory.
    around = leads.T[times]
    around -= around.mean(axis=1, keepdims=True)
    around = (around / (np.abs(around).max() or 1)).astype(np.float32).reshape(len(peaks), -1)
    size = (2 * half + 1) * len(leads)
    shapes = np.zeros((_MAX_SHAPES, size), np.float32)
    sampled = around[:: len(peaks) // _SAMPLED_BEATS + 1]
    shapes[0] = np.median(sampled[:, reach * len(leads) :][:, :size], axis=0)
    shifts = np.zeros(len(peaks), np.int64)
    kinds = np.zeros(len(peaks), np.int64)
    _match(around, len(leads), shapes, np.zeros(_MAX_SHAPES), shifts, kinds)
    moved, kept = np.unique(np.clip(peaks + shifts - reach, 0, n - 1), return_index=True)
    return moved, kinds[kept]


@vector_subroutine
def _best_shift(around: Array, stride: int, shape: Array) -> tuple[int, float]:
    """Return the shift of highest correlation of `around` with `shape`, and that correlation."""
    mean = np.float32(0)
    energy = np.float32(0)
    for value in shape:
        mean += value / np.float32(len(shape))
    for value in shape:
        energy += (value - mean) ** 2
    best = 0
    score = _BELOW_ANY_CORRELATION
    for shift in range((len(around) - len(shape)) // stride + 1):
        window = around[shift * stride :]
        product = np.float32(0)
        total = np.float32(0)
        squares = np.float32(0)
        for i in range(len(shape)):
            product += window[i] * (shape[i] - mean)
            total += window[i]
            squares += window[i] * window[i]
        own_energy = abs(squares - total * total / len(shape))
        correlation = product / np.sqrt(own_energy * energy + _LEAST_ENERGY)
        if correlation > score:
            best = shift
            score = correlation
    return best, score


@inline
def _rarest(counts: Array) -> int:
    """Return the shape that has had the fewest beats, other than the usual one."""
    rarest = len(counts) - 1
    for k in range(1, len(counts)):
        if counts[k] < counts[rarest]:
            rarest = k
    return rarest


@vector_kernel
def _match(
    around: Array, stride: int, shapes: Array, counts: Array, shifts: Array, kinds: Array
) -> None:
    """Fill in each beat's shift and the number of its shape, and learn the shapes meanwhile."""
    n_shapes = 1
    centre = (around.shape[1] - shapes.shape[1]) // stride // 2
    counts[0] = _FIRST_SHAPE_WEIGHT
    for beat in range(len(around)):
        usual_shift, usual_score = _best_shift(around[beat], stride, shapes[0])
        best = 0
        shift = usual_shift
        score = usual_score
        for k in range(1, n_shapes):
            if score > _SAME_SHAPE:
                break
            own_shift, correlation = _best_shift(around[beat], stride, shapes[k])
            if correlation > score:
                best = k
                shift = own_shift
                score = correlation

        # Other shapes may have been learnt from noise, and off centre. So the usual one places
        # every beat that it can, which keeps the marks at one point of the complex.
        if usual_score > _LIKE_THE_USUAL:
            shift = usual_shift
        elif score <= _ALIGNABLE:
            shift = centre
        shifts[beat] = shift

        if score <= _SAME_SHAPE:
            best = n_shapes if n_shapes < len(shapes) else _rarest(counts)
            n_shapes = max(n_shapes, best + 1)
            counts[best] = 0
        counts[best] += 1
        kinds[beat] = best
        window = around[beat, shift * stride :]
        rate = 1 / min(counts[best], _SHAPE_MEMORY)
        for i in range(shapes.shape[1]):
            shapes[best, i] += rate * (window[i] - shapes[best, i])


_MOST_LEFT_OUT = 0.2  # The share of a record that its heart rate may say nothing about.


def leaves_out_much(spans: Array, covered: Array) -> bool:
    """Return whether much between the ends of the `spans` is not `covered`. Beyond is padding."""
    if not len(spans):
        return True
    extent = spans[-1, 1] - spans[0, 0]
    return bool(extent - np.diff(covered).sum() > _MOST_LEFT_OUT * extent)


_LONG_FACTOR = 1.75  # A long interval, over the usual one.
_USUAL_INTERVALS = 11  # Whose median is the usual one.
_LONG_SECONDS = (1.0, 2.0)  # The least and the most that "long" may be.


def without_busy_stretches(spans: Array, peaks: Array, fs: float, read: ReadLeads) -> Array:
    """Return the `spans` of samples, less each long stretch that has no beat but is not at rest.

    That is so in fibrillation, under noise, and where an amplifier saturates. `spans` has the shape
    (n, 2), and holds all `peaks`. Only around long stretches are the leads read.
    """
    # A stretch runs from the start of a span, or from just after a beat, to the next of either.
    starts = np.sort(np.concatenate([spans[:, 0], peaks + 1]))
    stops = np.sort(np.concatenate([peaks, spans[:, 1]]))
    seconds = (stops - starts) / fs
    if seconds.max(initial=0) <= _LONG_SECONDS[0]:
        return spans
    usual = median_filter(seconds, min(_USUAL_INTERVALS, len(seconds)))
    is_long = seconds > np.clip(_LONG_FACTOR * usual, *_LONG_SECONDS)
    stretches = np.column_stack([starts, stops])[is_long]
    is_busy = [not _is_at_rest(start, stop, peaks, fs, read) for start, stop in stretches.tolist()]

    edges = np.sort(np.concatenate([spans, stretches[is_busy]]), axis=None).reshape(-1, 2)
    return edges[edges[:, 0] < edges[:, 1]]


# In seconds. Those after a beat belong to its T wave, and those before the next to its complex.
_AFTER_BEAT = 0.5
_BEFORE_BEAT = 0.2
_CONTEXT = 15.0  # On either side, with the beats to compare with.
_COMPLEX = np.linspace(-0.1, 0.1, 41)
_READ_AT_ONCE = 60.0  # To bound the memory.

_CLEAR_CONTRAST = 3.0  # A lead's beats over its median activity.
# In a pause a lead's activity, and its swing, stay under these shares of the smallest beat's.
_MOST_ACTIVITY = 0.25
_MOST_SWING = 0.6


def _is_at_rest(start: int, stop: int, peaks: Array, fs: float, read: ReadLeads) -> bool:
    """Return whether every lead that shows the beats around these samples is at rest in them."""
    context = round(_CONTEXT * fs)
    before = peaks[np.searchsorted(peaks, start - context) : np.searchsorted(peaks, start)]
    after = peaks[np.searchsorted(peaks, stop) : np.searchsorted(peaks, stop + context)]
    measures = [_measure_beats(side, fs, read) for side in (before, after) if len(side)]
    if not measures:
        return False
    heights, swings, contrasts = np.concatenate(measures, axis=1)
    is_clear = middle(contrasts, 0) > _CLEAR_CONTRAST
    counts = is_clear if is_clear.any() else np.ones_like(is_clear)
    most_activity = _MOST_ACTIVITY * heights.min(axis=0)
    most_swing = _MOST_SWING * swings.min(axis=0)

    last = stop - round(_BEFORE_BEAT * fs)
    size = math.ceil(_READ_AT_ONCE * fs)
    for first in range(start + round(_AFTER_BEAT * fs), last, size):
        leads, curves = _with_activity(read(first, min(first + size, last)), fs)
        is_busy = (curves.max(axis=1) > most_activity) | (np.ptp(leads, axis=1) > most_swing)
        if (is_busy & counts).any():
            return False
    return True


def _measure_beats(peaks: Array, fs: float, read: ReadLeads) -> Array:
    """Return the activity, the swing and the contrast of each of some beats, on each lead."""
    margin = math.ceil(_AFTER_BEAT * fs)
    start = max(int(peaks[0]) - margin, 0)
    leads, curves = _with_activity(read(start, int(peaks[-1]) + margin), fs)
    own = peaks - start
    heights = cut_beats(curves, own, fs, _COMPLEX).max(axis=2)
    swings = np.ptp(cut_beats(leads, own, fs, _COMPLEX), axis=2)
    with np.errstate(all="ignore"):
        contrasts = np.nan_to_num(heights / middle(curves, 1))
    return np.array([heights, swings, contrasts])


def _with_activity(leads: Array, fs: float) -> tuple[Array, Array]:
    """Return the leads with their gaps bridged, and the integrated slope of each."""
    bridged, _ = bridge_gaps(leads)
    return bridged, filter_stages(bridged, fs)["integrated"]


RHYTHM = (
    *("beats_a_minute", "rr_mean", "rr_median", "rr_min", "rr_max", "rr_std", "rr_variation"),
    *("rr_change_rms", "rr_change_median", "rr_changed_share", "rr_odd_share"),
)
_CHANGED = 0.05  # Seconds, as in pNN50.
_ODD_INTERVAL = 0.15  # Of the median interval.


def rhythm(intervals: Array, is_partial: bool) -> Array:
    """Return `RHYTHM`, from intervals in seconds that are NaN where they are not known.

    Intervals that leave out much of a record do not give its heart rate.
    """
    values = {}
    known = intervals[~np.isnan(intervals)]
    if len(known):
        mean = known.mean()
        median = middle(known, 0)
        deviation = np.sqrt(np.square(known - mean).mean())
        if not is_partial:
            values["beats_a_minute"] = 60 / mean
            values["rr_mean"] = mean
            values["rr_median"] = median
        values["rr_min"] = known.min()
        values["rr_max"] = known.max()
        values["rr_std"] = deviation
        values["rr_variation"] = deviation / mean
        values["rr_odd_share"] = (np.abs(known / median - 1) > _ODD_INTERVAL).mean()
    changes = np.abs(np.diff(intervals))
    changes = changes[~np.isnan(changes)]
    if len(changes):
        values["rr_change_rms"] = np.sqrt(np.square(changes).mean())
        values["rr_change_median"] = middle(changes, 0)
        values["rr_changed_share"] = (changes > _CHANGED).mean()
    return np.array([values.get(name, np.nan) for name in RHYTHM])
