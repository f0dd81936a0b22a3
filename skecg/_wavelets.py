"""Wavelet transforms that give exactly as many coefficients as there are samples."""

from functools import cache
from typing import Any

import numpy as np
import pywt

from skecg._jit import vector_kernel
from skecg._typing import Array

MODES = ("periodization", "reflect")
MAX_LEVEL = 30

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


def low_size(n: Any, mode: str) -> Any:
    """The size of the approximation when `n` values are split."""
    return (n + 1) // 2 if mode == "reflect" else n // 2


def band_sizes(lengths: Array, level: int, mode: str) -> Array:
    """The sub-band sizes of `decompose` for rows of these `lengths`, lowest band first."""
    bands = np.zeros((len(lengths), level + 1), np.int64)
    left = lengths
    for band in range(level, 0, -1):
        low = np.where(left > 1, low_size(left, mode), left)
        bands[:, band], left = left - low, low
    bands[:, 0] = left
    return bands


def split(rows: Array, wavelet: str, mode: str = "periodization") -> None:
    """Replace each row by its approximation, followed by its detail."""
    n = rows.shape[1]
    low = low_size(n, mode)
    if mode == "reflect":
        _filter_mirrored(rows, wavelet, inverse=False)
    elif low:
        # An odd last sample stays where it is, which keeps an orthogonal transform orthogonal.
        parts = pywt.dwt(rows[:, : 2 * low], wavelet, mode)
        rows[:, :low], rows[:, low : 2 * low] = parts


def merge(rows: Array, wavelet: str, mode: str = "periodization") -> None:
    """The inverse of `split`."""
    low = low_size(rows.shape[1], mode)
    if mode == "reflect":
        _filter_mirrored(rows, wavelet, inverse=True)
    elif low:
        rows[:, : 2 * low] = pywt.idwt(rows[:, :low], rows[:, low : 2 * low], wavelet, mode)


def decompose(rows: Array, wavelet: str, level: int, mode: str) -> Array:
    """The discrete wavelet transform of each row, to `level` or as deep as its length allows."""
    result = np.array(rows, dtype=np.float64, order="C")
    for n in _split_sizes(rows.shape[1], level, mode):
        split(result[:, :n], wavelet, mode)
    return result


def reconstruct(rows: Array, wavelet: str, level: int, mode: str) -> Array:
    """The inverse of `decompose`."""
    result = np.array(rows, dtype=np.float64, order="C")
    for n in reversed(_split_sizes(rows.shape[1], level, mode)):
        merge(result[:, :n], wavelet, mode)
    return result


def _split_sizes(n: int, level: int, mode: str) -> list[int]:
    sizes: list[int] = []
    while n > 1 and len(sizes) < level:
        sizes.append(n)
        n = low_size(n, mode)
    return sizes


@cache
def _taps(wavelet: str, inverse: bool) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The filters, from the centre outwards, for even and odd places of interleaved bands."""
    bank = pywt.Wavelet(wavelet).filter_bank
    low, high = (np.trim_zeros(np.array(taps)) for taps in (bank[2:] if inverse else bank[:2]))
    taps = np.zeros((2, max(len(low), len(high)) // 2 + 1))
    for row, half in zip(taps, (low[len(low) // 2 :], high[len(high) // 2 :]), strict=True):
        row[: len(half)] = half
    if inverse:  # An output takes its odd taps from the other band's filter.
        taps[:, 1::2] = taps[::-1, 1::2].copy()
    return tuple(taps[0]), tuple(taps[1])


def _filter_mirrored(rows: Array, wavelet: str, *, inverse: bool) -> None:
    even, odd = _taps(wavelet, inverse)
    scratch = np.empty(rows.shape[1] + 2 * len(even))
    for row in rows:
        _filter_row(row, scratch, even, odd, inverse)


@vector_kernel
def _filter_row(row: Array, scratch: Array, even: Any, odd: Any, inverse: bool) -> None:
    """Filter the interleaved form of `row`, mirrored about its first and last values."""
    n, reach = len(row), len(even)
    low, period = (n + 1) // 2, 2 * n - 2
    middle = scratch[reach:]
    if inverse:
        detail = row[low:]
        for i in range(n // 2):
            middle[2 * i], middle[2 * i + 1] = row[i], detail[i]
        middle[2 * low - 2] = row[low - 1]
    else:
        for i in range(n):
            middle[i] = row[i]
    for k in range(1, reach + 1):
        scratch[reach - k] = middle[min(k % period, period - k % period)]
        beyond = (n - 1 + k) % period
        middle[n - 1 + k] = middle[min(beyond, period - beyond)]
    for i in range(low):
        centre = np.uint64(reach + 2 * i)
        first, second = even[0] * scratch[centre], odd[0] * scratch[centre + np.uint64(1)]
        for k in range(1, reach):
            after, before = centre + np.uint64(k), centre - np.uint64(k)
            first += even[k] * (scratch[before] + scratch[after])
            second += odd[k] * (scratch[before + np.uint64(1)] + scratch[after + np.uint64(1)])
        row[np.uint64(2 * i if inverse else i)] = first
        if 2 * i + 1 < n:
            row[np.uint64(2 * i + 1 if inverse else low + i)] = second
