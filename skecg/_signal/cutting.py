"""Beats on one grid of times around R, whatever the sampling rate."""

import numpy as np

from skecg._utils.jit import vector_kernel
from skecg._utils.typing import Array

#: Each point's time from R, in seconds. Chosen: from before the P wave to the end of the T wave.
OFFSETS = np.arange(-62, 115) / 250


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
                first = leads[lead, before]
                second = leads[lead, min(before + 1, leads.shape[1] - 1)]
                beats[beat, lead, k] = first + (times[beat, k] - before) * (second - first)


def middle(values: Array, axis: int) -> Array:
    """Return `numpy.median`, in a third of its time on small arrays."""
    ordered = np.sort(values, axis=axis)
    n = values.shape[axis]
    return (ordered.take((n - 1) // 2, axis) + ordered.take(n // 2, axis)) / 2
