"""The wave error: how far a trace is off, in percent of the size of the ECG around it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skecg._signal.resampling import bridge_gaps
from skecg._utils.arrays import Array
from skecg._utils.jit import kernel

# These define the measure, as `metrics.wave_error` describes it.
#: A single sample may be this many times as far off as a mean.
SAMPLE_FACTOR = 3
_BAND = 1.0, 30.0  # Hz.
_WINDOW = 2.5  # Seconds.
_MEAN = 0.04  # Seconds.
_NEIGHBOURS = 12  # Windows on either side.
_FILTER_ORDER = 4
_HIGHEST_EDGE = 0.4  # Of the band, as a share of the sampling rate.
_QUIETEST = 4  # A size is never under the usual one over this.
_FAR_TALLER = 10  # The leads of one ECG seldom differ so much, and its units do by 1000.

_LOWEST_RATE = 10.0  # Hz. A lower rate leaves no band to pass, and is taken for this one.
_PADDING = 27  # That of scipy's sosfiltfilt, for this filter.
_LEAST_SIZE = 2.0**-20  # Of a window's range. Less is the filter's own rounding.
_FILTERED_AT_ONCE = 2**17  # Samples of a lead that are filtered at once.
_SETTLING = 8  # Windows, in which the filter forgets all but 1e-20 of the past.
_LEAST_WINDOWS_AT_ONCE = 16 * _SETTLING
_MEDIANS_AT_ONCE = 2**15


def window_length(fs: float) -> int:
    return round(_WINDOW * max(fs, _LOWEST_RATE))


def size_reach(fs: float) -> int:
    """Return the samples on either side of a window that the size of the ECG in it depends on."""
    return (_NEIGHBOURS + _SETTLING + 2) * window_length(fs)


def mean_length(fs: float) -> int:
    """Return the samples in 40 ms."""
    return max(round(_MEAN * fs), 1)


class EcgSizes(NamedTuple):
    """The size of the ECG over time. Window k has the samples `edges[k]` to `edges[k + 1]`."""

    values: Array  # (n_leads, n_windows); infinite in a window that is all gap.
    edges: Array
    #: Of the same shape: how tall the usual complex is around each window, from peak to peak.
    heights: Array

    def part(self, start: int, stop: int) -> "EcgSizes":
        """Return the windows of these samples and one more on either side, counted from `start`."""
        first = max(int(np.searchsorted(self.edges, start, "right")) - 2, 0)
        last = int(np.searchsorted(self.edges, stop)) + 1
        edges = self.edges[first : last + 1] - start
        return EcgSizes(self.values[:, first:last], edges, self.heights[:, first:last])

    def of_leads(self, which: Any) -> "EcgSizes":
        return EcgSizes(self.values[which], self.edges, self.heights[which])

    def counts(self, start: int, stop: int) -> Array:
        """Return how many of these samples each window has. The outer ones have no end."""
        inner = np.clip(self.edges[1:-1], start, stop)
        return np.diff(np.concatenate([[start], inner, [stop]]))


class WorstWave(NamedTuple):
    """The largest wave error of a lead, in percent, and the sample at which it is."""

    error: float = 0.0
    place: int = 0


def ecg_sizes(leads: Any, fs: float) -> EcgSizes:
    """Return the sizes of leads of one length, which are sliced a piece at a time."""
    n = len(leads[0])
    size = window_length(fs)
    edges = np.append(np.arange(max(n // size, 1)) * size, n)
    own, swings, ranges = np.concatenate(list(_piece_sizes(leads, fs, edges)), axis=2)
    is_gap = np.isnan(own)
    usual = _running_medians(own)
    sizes = np.maximum(np.clip(own, usual / _QUIETEST, usual), _LEAST_SIZE * ranges)
    heights = np.maximum(_running_medians(np.where(is_gap, np.nan, swings)), 2 * sizes)
    return EcgSizes(np.where(is_gap, np.inf, sizes), edges, np.where(is_gap, np.inf, heights))


def tallest_heights(heights: Array, is_chosen: list[bool]) -> Array:
    """Return, for each chosen lead, the heights of the tallest of those; for others, infinity.

    A lead that is far taller than another is taken to be in another unit, and does not count.
    """
    chosen = heights[is_chosen]
    tallest = np.full_like(heights, np.inf)
    for lead in np.flatnonzero(is_chosen).tolist():
        is_near = chosen <= _FAR_TALLER * heights[lead]
        tallest[lead] = chosen.max(axis=0, where=is_near, initial=0)
    return tallest


def _running_medians(values: Array) -> Array:
    """Return the median over each window and its neighbours."""
    padded = np.full((len(values), values.shape[1] + 2 * _NEIGHBOURS), np.nan)
    padded[:, _NEIGHBOURS:-_NEIGHBOURS] = values
    around = sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1)
    n_pieces = values.size // _MEDIANS_AT_ONCE + 1
    return np.hstack([_medians(piece) for piece in np.array_split(around, n_pieces, axis=1)])


def _medians(values: Array) -> Array:
    """Return the medians along the last of three axes, without the values that are NaN."""
    ordered = np.sort(values)  # NaN goes last.
    count = (~np.isnan(ordered)).sum(axis=2, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=2)
    return np.take_along_axis(ordered, middle, axis=2).mean(axis=2)


def _piece_sizes(leads: Any, fs: float, edges: Array) -> Iterator[Array]:
    """Yield, for each piece, each window's RMS and range in the band, and its whole range."""
    n_windows = len(edges) - 1
    stride = max(_FILTERED_AT_ONCE // edges[1], _LEAST_WINDOWS_AT_ONCE)
    for first in range(0, n_windows, stride):
        last = min(first + stride, n_windows)
        start = edges[max(first - _SETTLING, 0)]
        stop = edges[min(last + _SETTLING, n_windows)]
        x, missing = bridge_gaps(np.array([lead[start:stop] for lead in leads], np.float64))
        inside = slice(edges[first] - start, edges[last] - start)
        band = _band_pass(x, fs)[:, inside]
        x = x[:, inside]
        starts = edges[first:last] - edges[first]
        counts = np.diff(edges[first : last + 1])
        if missing is not None:
            band[missing[:, inside]] = 0
            counts = counts - np.add.reduceat(missing[:, inside], starts, axis=1, dtype=np.int64)
        swings = _ranges(band, starts)
        with np.errstate(invalid="ignore"):
            own = np.sqrt(np.add.reduceat(np.square(band, out=band), starts, axis=1) / counts)
        yield np.array([own, swings, _ranges(x, starts)])


def _ranges(rows: Array, starts: Array) -> Array:
    return np.maximum.reduceat(rows, starts, axis=1) - np.minimum.reduceat(rows, starts, axis=1)


@lru_cache(maxsize=16)
def _sections(fs: float) -> tuple[Array, Array]:
    """Return the band-pass, and its state after a constant input of 1."""
    from scipy import signal  # Slow to import, and decoding has no use for it.

    band = _BAND[0], min(_BAND[1], _HIGHEST_EDGE * fs)
    sections = signal.butter(_FILTER_ORDER, band, "bandpass", fs=fs, output="sos")
    return sections, signal.sosfilt_zi(sections)


def _band_pass(x: Array, fs: float) -> Array:
    """Return `scipy.signal.sosfiltfilt` of each row, in a third of its time."""
    pad = min(_PADDING, x.shape[1] - 1)
    before = 2 * x[:, :1] - x[:, pad:0:-1]
    after = 2 * x[:, -1:] - x[:, -2 : -pad - 2 : -1]
    padded = np.concatenate([before, x, after], axis=1)
    padded -= x[:, :1]  # So that a constant gives exactly zero.
    _filter_twice(padded, *_sections(max(float(fs), _LOWEST_RATE)))
    return padded[:, pad : pad + x.shape[1]]


@kernel
def _filter_twice(rows: Array, s: Array, rest: Array) -> None:
    """Run four sections, forwards and then backwards, with their states in registers."""
    n = rows.shape[1]
    for row in rows:
        for backwards in range(2):
            first = row[n - 1 if backwards else 0]
            a0 = rest[0, 0] * first
            a1 = rest[0, 1] * first
            b0 = rest[1, 0] * first
            b1 = rest[1, 1] * first
            c0 = rest[2, 0] * first
            c1 = rest[2, 1] * first
            d0 = rest[3, 0] * first
            d1 = rest[3, 1] * first
            for i in range(n):
                t = n - 1 - i if backwards else i
                x = row[t]
                a = s[0, 0] * x + a0
                a0 = s[0, 1] * x + a1 - s[0, 4] * a
                a1 = s[0, 2] * x - s[0, 5] * a
                b = s[1, 0] * a + b0
                b0 = s[1, 1] * a + b1 - s[1, 4] * b
                b1 = s[1, 2] * a - s[1, 5] * b
                c = s[2, 0] * b + c0
                c0 = s[2, 1] * b + c1 - s[2, 4] * c
                c1 = s[2, 2] * b - s[2, 5] * c
                d = s[3, 0] * c + d0
                row[t] = d
                d0 = s[3, 1] * c + d1 - s[3, 4] * d
                d1 = s[3, 2] * c - s[3, 5] * d


def worst_wave(errors: Array, sizes: EcgSizes, lead: int, fs: float, margin: int = 0) -> WorstWave:
    """Return the wave error of one lead, from its errors, which are NaN in gaps.

    The first and last `margin` errors only serve the means of the others.
    """
    peaks = np.zeros(len(sizes.edges) - 1)
    places = np.zeros(len(sizes.edges) - 1, np.int64)
    stops = margin + np.cumsum(sizes.counts(0, len(errors) - 2 * margin))
    _window_peaks(errors, mean_length(fs), float(SAMPLE_FACTOR), margin, stops, peaks, places)
    with np.errstate(divide="ignore", over="ignore"):
        ratios = np.divide(peaks, sizes.values[lead], out=peaks, where=peaks > 0)
    return WorstWave(100 * float(ratios.max()), int(places[ratios.argmax()]) - margin)


def height_error(errors: Array, sizes: EcgSizes, lead: int) -> float:
    """Return the largest of a lead's errors, which are NaN in gaps, in percent of its heights."""
    heights = np.repeat(sizes.heights[lead], sizes.counts(0, len(errors)))
    is_off = np.abs(errors) > 0
    with np.errstate(divide="ignore", over="ignore"):
        return 100 * float(np.max(np.abs(errors[is_off]) / heights[is_off], initial=0))


def largest_mean(errors: Array, fs: float, margin: int) -> float:
    """Return the largest mean error over 40 ms. The arguments are as for `worst_wave`."""
    peak = np.zeros(1)
    stops = np.array([len(errors) - margin])
    _window_peaks(errors, mean_length(fs), np.inf, margin, stops, peak, np.zeros(1, np.int64))
    return float(peak[0])


@kernel
def _window_peaks(
    errors: Array, width: int, factor: float, start: int, stops: Array, peaks: Array, places: Array
) -> None:
    """Fill in, for each window, the largest mean, or error over `factor`, and where it is."""
    n = len(errors)
    back = width // 2
    ahead = (width - 1) // 2
    for k in range(len(stops)):
        total = 0.0  # Afresh in each window, so that rounding does not build up.
        count = 0
        for t in range(max(start - back - 1, 0), min(start + ahead, n)):
            if not np.isnan(errors[t]):
                total += errors[t]
                count += 1
        for t in range(start, stops[k]):
            if t + ahead < n and not np.isnan(errors[t + ahead]):
                total += errors[t + ahead]
                count += 1
            if t > back and not np.isnan(errors[t - back - 1]):
                total -= errors[t - back - 1]
                count -= 1
            own = abs(errors[t]) / factor
            if own > peaks[k] or (own >= 0 and abs(total) > count * peaks[k]):
                peaks[k] = max(own, abs(total) / count)
                places[k] = t
        start = stops[k]
