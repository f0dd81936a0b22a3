"""The peaks of the filtered leads that may be beats, with what is known of each.

The constants are tuned on MIT-BIH, unless their comment says otherwise.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skecg._signal.cutting import cut_beats
from skecg._signal.filters import activity
from skecg._utils.floats import TINY
from skecg._utils.jit import inline, kernel, vector_kernel
from skecg._utils.typing import Array

#: Chosen: under this share of the highest peak lies what running sums leave in a flat stretch.
ROUNDING_SHARE = 1e-7
#: In seconds: a shape reaches so far on either side of its peak.
SHAPE_REACH = 0.125
_SHAPE_POINTS = 21
SHAPE_OFFSETS, _SHAPE_STEP = np.linspace(-SHAPE_REACH, SHAPE_REACH, _SHAPE_POINTS, retstep=True)
_LEAST_DISTANCE = 0.12  # Seconds between two candidates.

# The background is taken from points so many seconds apart, so many on either side, and anew after
# so many. It is never under this share of a candidate's height.
_BACKGROUND_STEP = 0.033
_BACKGROUND_REACH = 45
_BACKGROUND_STRIDE = 15
_LEAST_BACKGROUND = 1e-3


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
