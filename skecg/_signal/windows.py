"""The windows that the beats occupy, each fading out as the next fades in."""

from typing import NamedTuple

import numpy as np

from skecg._signal.sums import sum_rows
from skecg._utils import spec
from skecg._utils.jit import brief_kernel, compilable, inline, vector_kernel
from skecg._utils.typing import Array

_SAMPLED_BEATS = 200  # Chosen.


class Windows(NamedTuple):
    """Beat b has its column j at `origins[b] + j`; it counts from `starts[b]` to `stops[b]`."""

    origins: Array
    starts: Array
    stops: Array
    fade: int


@compilable
def lay_out(peaks: Array, before: int, width: int, fade: int) -> Windows:
    """Return windows that end early, or start late, where the beats are too close for them."""
    room = np.zeros((3, len(peaks)), np.int64)
    windows = Windows(room[0], room[1], room[2], fade)
    _fill_windows(peaks, before, width, windows)
    return windows


@brief_kernel
def _fill_windows(peaks: Array, before: int, width: int, windows: Windows) -> None:
    origins, starts, stops, fade = windows
    for beat in range(len(peaks)):
        origins[beat] = peaks[beat] - before
        starts[beat] = origins[beat]
        stops[beat] = origins[beat] + width
        if beat:
            # A P wave may have a share of the interval; the rest is for the T wave before it.
            for_p_wave = spec.P_WAVE_EIGHTHS * (peaks[beat] - peaks[beat - 1]) // 8
            starts[beat] = max(origins[beat], peaks[beat] - for_p_wave - fade // 2)
            stops[beat - 1] = min(stops[beat - 1], starts[beat] + fade)


def coverage(windows: Windows, width: int) -> Array:
    """Return the mean gain of each column, over a sample of the beats."""
    some = slice(None, None, len(windows.origins) // _SAMPLED_BEATS + 1)
    columns = np.arange(width) + 0.5
    rise = (windows.starts - windows.origins)[some, None]
    fall = (windows.stops - windows.origins)[some, None]
    return np.clip(np.minimum(columns - rise, fall - columns) / windows.fade, 0, 1).mean(axis=0)


@inline
def _span(windows: Windows, beat: int, n_times: int) -> tuple[int, int]:
    start = max(windows.starts[beat], 0)
    return start, max(min(windows.stops[beat], n_times), start)


@inline
def _gain(rise: int, fall: int, slope: float) -> float:
    return min((min(rise, fall) + 0.5) * slope, 1.0)


@vector_kernel
def overlap_add(shapes: Array, windows: Windows, sign: float, leads: Array) -> None:
    """Add `sign` times each beat's shape, of (n_beats, n_leads * width), to the leads."""
    slope = 1 / windows.fade
    width = shapes.shape[1] // len(leads)
    for beat in range(len(shapes)):
        start, stop = _span(windows, beat, leads.shape[1])
        rise = start - windows.starts[beat]
        fall = windows.stops[beat] - 1 - start
        for lead in range(len(leads)):
            shape = shapes[beat, lead * width + start - windows.origins[beat] :]
            part = leads[lead, start:stop]
            for i in range(len(part)):
                part[i] += sign * _gain(rise + i, fall - i, slope) * shape[i]


@compilable
def add_beats(
    weights: Array, shapes: Array, steps: Array, windows: Windows, leads: Array, n_times: int
) -> None:
    """Add beats that are `weights @ shapes`, in each lead's `steps`, to its first `n_times`."""
    work = np.empty((2, shapes.shape[1] // len(leads)))
    _add_beats(weights, shapes, steps, windows, leads, n_times, work)


@vector_kernel
def _add_beats(
    weights: Array,
    shapes: Array,
    steps: Array,
    windows: Windows,
    leads: Array,
    n_times: int,
    work: Array,
) -> None:
    slope = 1 / windows.fade
    width = work.shape[1]
    for beat in range(len(weights)):
        start, stop = _span(windows, beat, n_times)
        rise = start - windows.starts[beat]
        fall = windows.stops[beat] - 1 - start
        gains = work[0, : stop - start]
        shape = work[1, : stop - start]
        for i in range(len(gains)):
            gains[i] = _gain(rise + i, fall - i, slope)
        for lead in range(len(leads)):
            sum_rows(weights[beat], shapes, lead * width + start - windows.origins[beat], shape)
            part = leads[lead, start:stop]
            step = steps[lead]
            for i in range(len(part)):
                part[i] += step * gains[i] * shape[i]


@vector_kernel
def gather(leads: Array, windows: Windows, shapes: Array) -> None:
    """Add to each shape the leads under its window. This is the adjoint of `overlap_add`."""
    slope = 1 / windows.fade
    width = shapes.shape[1] // len(leads)
    for beat in range(len(shapes)):
        start, stop = _span(windows, beat, leads.shape[1])
        rise = start - windows.starts[beat]
        fall = windows.stops[beat] - 1 - start
        for lead in range(len(leads)):
            shape = shapes[beat, lead * width + start - windows.origins[beat] :]
            part = leads[lead, start:stop]
            for i in range(len(part)):
                shape[i] += _gain(rise + i, fall - i, slope) * part[i]
