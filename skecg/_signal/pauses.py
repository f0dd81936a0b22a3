"""Telling a pause of the heart from a stretch in which its beats were not found.

The constants are tuned on MIT-BIH, unless their comment says otherwise.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter

from skecg._signal.cutting import cut_beats, middle
from skecg._signal.filters import filter_stages
from skecg._signal.gaps import bridge_gaps
from skecg._utils.typing import Array

#: Returns the leads, with any gaps, from one sample to just before another, or to their end.
ReadLeads = Callable[[int, int], Array]

# Chosen. An interval is long at so many times the median of so many, within these seconds.
_LONG_FACTOR = 1.75
_USUAL_INTERVALS = 11
_LONG_SECONDS = (1.0, 2.0)

# In seconds. Those after a beat belong to its T wave, and those before the next to its complex.
_AFTER_BEAT = 0.5
_BEFORE_BEAT = 0.2
_CONTEXT = 15.0  # On either side, with the beats to compare with.
_COMPLEX = np.linspace(-0.1, 0.1, 41)
_READ_AT_ONCE = 60.0  # Chosen, to bound the memory.

_CLEAR_CONTRAST = 3.0  # A lead's beats over its median activity.
# In a pause a lead's activity, and its swing, stay under these shares of the smallest beat's.
_MOST_ACTIVITY = 0.25
_MOST_SWING = 0.6

_MOST_LEFT_OUT = 0.2  # Chosen: the share of a record that its heart rate may say nothing about.


def leaves_out_much(spans: Array, covered: Array) -> bool:
    """Return whether much between the ends of the `spans` is not `covered`. Beyond is padding."""
    if not len(spans):
        return True
    extent = spans[-1, 1] - spans[0, 0]
    return bool(extent - np.diff(covered).sum() > _MOST_LEFT_OUT * extent)


def without_busy_stretches(spans: Array, peaks: Array, fs: float, read: ReadLeads) -> Array:
    """Return the `spans` of samples, less each long stretch that has no beat but is not at rest.

    That is so in fibrillation, under noise, and where an amplifier saturates. `spans` has the shape
    (n, 2), and holds all `peaks`. Only around long stretches are the leads read.
    """
    # A stretch runs from the start of a span, or from just after a beat, to the next of either.
    starts = np.sort(np.concatenate([spans[:, 0], peaks + 1]))
    stops = np.sort(np.concatenate([peaks, spans[:, 1]]))
    if not len(starts):
        return spans
    seconds = (stops - starts) / fs
    usual = median_filter(seconds, min(_USUAL_INTERVALS, len(seconds)))
    is_long = seconds > np.clip(_LONG_FACTOR * usual, *_LONG_SECONDS)
    stretches = np.column_stack([starts, stops])[is_long]
    is_busy = [not _is_at_rest(start, stop, peaks, fs, read) for start, stop in stretches.tolist()]

    edges = np.sort(np.concatenate([spans, stretches[is_busy]]), axis=None).reshape(-1, 2)
    return edges[edges[:, 0] < edges[:, 1]]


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
