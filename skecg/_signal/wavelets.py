"""Wavelet transforms that give exactly as many coefficients as there are samples.

The filters are PyWavelets', and so are the results wherever it gives that many. They are applied
here because its transform alone would take a third of a pipeline's time, and cannot mirror the
edges without adding coefficients.
"""

from functools import cache
from typing import Any

import numpy as np
import pywt

from skecg._utils.arrays import Array
from skecg._utils.jit import brief_kernel, compilable, fill, inline, is_zero, vector_kernel

MODES = ("periodization", "reflect")
_TILE = 512  # This many values stay in the CPU's cache.
_TAPS_AT_ONCE = 3  # As many as `_convolve` spells out.

# The discrete Meyer wavelet is only an approximation, and does not reconstruct.
WAVELETS = tuple(name for name in pywt.wavelist(kind="discrete") if name != "dmey")
#: Wavelets whose filters are symmetric about a sample, as mirrored edges need.
SYMMETRIC = ("bior2.2", "bior2.4", "bior2.6", "bior2.8", "bior4.4", "bior6.8")
#: The wavelets that searches try.
CANDIDATES = ["bior4.4", "bior6.8", "bior2.2", "sym4", "sym5", "sym8", "db4", "coif2"]


def check_wavelet(wavelet: Any, mode: str = "periodization") -> None:
    """Raise unless `wavelet` names an invertible wavelet that suits `mode`."""
    if not isinstance(wavelet, str) or wavelet not in WAVELETS:
        raise ValueError(
            "wavelet must name an invertible discrete wavelet: one of "
            "pywt.wavelist(kind='discrete') other than 'dmey', such as 'bior4.4' (CDF 9/7), "
            f"'db4' or 'sym8'; got {wavelet!r}."
        )
    if mode == "reflect" and wavelet not in SYMMETRIC:
        raise ValueError(
            f"mode='reflect' needs a symmetric wavelet, one of {', '.join(SYMMETRIC)}; "
            f"got wavelet={wavelet!r}."
        )


def band_sizes(lengths: Array, level: int, mode: str) -> Array:
    """Return the sub-band sizes of `decompose` for rows of these `lengths`, lowest band first."""
    return split_sizes(np.array(lengths, np.int64), level, mode == "reflect")


@compilable
def split_sizes(lengths: Array, level: int, mirror: bool) -> Array:
    """Return the `band_sizes`, for the mode that mirrors or for the other."""
    bands = np.zeros((len(lengths), level + 1), np.int64)
    _fill_sizes(lengths, mirror, bands)
    return bands


@brief_kernel
def _fill_sizes(lengths: Array, mirror: bool, bands: Array) -> None:
    for row in range(len(lengths)):
        left = lengths[row]
        for band in range(bands.shape[1] - 1, 0, -1):
            if left > 1:
                bands[row, band] = left // 2 if mirror else (left + 1) // 2
                left -= bands[row, band]
        bands[row, 0] = left


def decompose(
    rows: Array,
    wavelet: str,
    level: int,
    mode: str = "periodization",
    *,
    lengths: Array | None = None,
    overwrite: bool = False,
) -> Array:
    """Return the wavelet transform of each row, to `level` or as deep as its length allows.

    `lengths` are those of rows that are padded. With `overwrite`, the result is `rows` itself.
    """
    return _run(rows, polyphase(wavelet, False), level, mode, lengths, overwrite, inverse=False)


def reconstruct(
    rows: Array,
    wavelet: str,
    level: int,
    mode: str = "periodization",
    *,
    lengths: Array | None = None,
    overwrite: bool = False,
) -> Array:
    """Return the rows that `decompose` has made these coefficients of."""
    return _run(rows, polyphase(wavelet, True), level, mode, lengths, overwrite, inverse=True)


@cache
def polyphase(wavelet: str, inverse: bool) -> Array:
    """Return PyWavelets' filters as `taps[output phase, input phase, offset]`, by probing it.

    The two phases are the even and the odd samples on one side, and the two bands on the other.
    """
    reach = pywt.Wavelet(wavelet).dec_len // 2 + 1
    impulses = np.zeros((2, 2, 2 * reach + 1))
    impulses[[0, 1], [0, 1], reach] = 1
    if inverse:
        signals = pywt.idwt(impulses[:, 0], impulses[:, 1], wavelet, "periodization")
        responses = np.array([signals[:, ::2], signals[:, 1::2]])
    else:
        responses = np.array(
            pywt.dwt(impulses.transpose(0, 2, 1).reshape(2, -1), wavelet, "periodization")
        )
    used = np.abs(np.flatnonzero(responses.any(axis=(0, 1))) - reach).max()
    taps = responses[..., reach - used : reach + used + 1][..., ::-1]
    spare = _TAPS_AT_ONCE - 1  # Zeros on either side, so that any tap can start a group.
    return np.pad(taps, ((0, 0), (0, 0), (spare, spare)))


def _run(
    rows: Array,
    taps: Array,
    level: int,
    mode: str,
    lengths: Array | None,
    overwrite: bool,
    *,
    inverse: bool,
) -> Array:
    work = np.array(rows, np.float64, order="C", copy=None if overwrite else True)
    n_rows, width = work.shape
    lengths = np.array([width] * n_rows if lengths is None else lengths, np.int64)
    filter_rows(work, lengths, level, taps, mode == "reflect", inverse)
    if overwrite and work is not rows:
        rows[:] = work
    return rows if overwrite else work


@compilable
def filter_rows(
    rows: Array, lengths: Array, level: int, taps: Array, mirror: bool, inverse: bool
) -> None:
    """Transform a C-ordered matrix of float64 in place, with the `polyphase` taps."""
    phases = np.empty((2, rows.shape[1] // 2 + taps.shape[2] + 1))
    _filter(rows, lengths, level, taps, mirror, inverse, phases, np.empty((2, _TILE)))


@inline
def _separate(row: Array, inverse: bool, even: Array, odd: Array) -> None:
    n_even = (len(row) + 1) // 2
    n_odd = len(row) // 2
    if inverse:
        detail = row[n_even:]
        for i in range(n_odd):
            even[i] = row[i]
            odd[i] = detail[i]
    else:
        for i in range(n_odd):
            even[i] = row[2 * i]
            odd[i] = row[2 * i + 1]
    if n_even > n_odd:
        even[n_odd] = row[n_odd if inverse else 2 * n_odd]


@inline
def _extend(phases: Array, n: int, reach: int, mirror: bool) -> None:
    """Continue the `n` interleaved values beyond both ends."""
    period = 2 * n - 2 if mirror else n
    for k in range(4 * reach + 1):
        place = k - 2 * reach + (n if k >= 2 * reach else 0)
        source = place
        while source < 0:  # Quicker than a division, since most rows are longer than the filter.
            source += period
        while source >= period:
            source -= period
        source = source if source < n else period - source
        phases[place & 1, reach + (place >> 1)] = phases[source & 1, reach + (source >> 1)]


@inline
def _convolve(phases: Array, start: int, taps: Array, low: Array, high: Array) -> None:
    fill(low, 0.0)
    fill(high, 0.0)
    n_taps = taps.shape[2]
    for phase in range(2):
        values = phases[phase, start : start + len(low) + n_taps - 1]
        if is_zero(values):  # As most of the finest bands are, once they are quantised.
            continue
        k = 0
        while k < n_taps:
            if taps[0, phase, k] == 0 and taps[1, phase, k] == 0:
                k += 1
                continue
            to_low = taps[0, phase, k], taps[0, phase, k + 1], taps[0, phase, k + 2]
            to_high = taps[1, phase, k], taps[1, phase, k + 1], taps[1, phase, k + 2]
            later = values[k:]
            for i in range(len(low)):
                x = later[i]
                y = later[i + 1]
                z = later[i + 2]
                low[i] += to_low[0] * x + to_low[1] * y + to_low[2] * z
                high[i] += to_high[0] * x + to_high[1] * y + to_high[2] * z
            k += _TAPS_AT_ONCE


@inline
def _one_level(
    row: Array, taps: Array, mirror: bool, inverse: bool, phases: Array, tile: Array
) -> None:
    """Split `row` into its approximation and its detail, or merge those."""
    n = len(row)
    n_low = (len(row) + 1) // 2
    reach = taps.shape[2] // 2
    _separate(row, inverse, phases[0, reach:], phases[1, reach:])
    _extend(phases, n, reach, mirror)
    for start in range(0, n_low, _TILE):
        count = min(_TILE, n_low - start)
        low = tile[0, :count]
        high = tile[1, :count]
        _convolve(phases, start, taps, low, high)
        first = row[2 * start if inverse else start :]
        second = row[n_low + start :]
        pairs = min(count, n // 2 - start)
        if inverse:
            for i in range(pairs):
                first[2 * i] = low[i]
                first[2 * i + 1] = high[i]
        else:
            for i in range(pairs):
                first[i] = low[i]
                second[i] = high[i]
        if pairs < count:
            first[2 * pairs if inverse else pairs] = low[pairs]


@vector_kernel
def _filter(
    rows: Array,
    lengths: Array,
    level: int,
    taps: Array,
    mirror: bool,
    inverse: bool,
    phases: Array,
    tile: Array,
) -> None:
    for r in range(len(rows)):
        fill(rows[r, lengths[r] :], 0.0)
        for k in range(level):
            depth = level - 1 - k if inverse else k
            # In periodization an odd last value stays as it is, so orthogonal stays orthogonal.
            n = -(-lengths[r] >> depth) if mirror else (lengths[r] >> depth) // 2 * 2
            if n > 1:
                _one_level(rows[r, :n], taps, mirror, inverse, phases, tile)
