"""The positions of beats: getting them from a detector, and storing them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skecg._beats.qrs import detect_qrs
from skecg._entropy.fields import Reader, Writer
from skecg._utils.errors import require
from skecg._utils.typing import Array

Detector = Callable[[Array, float], Any]


def write_peaks(out: Writer, peaks: Array) -> None:
    """Store ascending sample indices."""
    out.uint(len(peaks))
    if len(peaks):
        out.uint(peaks[0])
        out.ints(np.diff(peaks))


def read_peaks(source: Reader, n_times: int, at_least: int = 0) -> Array:
    """The inverse of `write_peaks`."""
    count = source.uint(at_least, n_times)
    if not count:
        return np.zeros(0, np.int64)
    peaks = np.cumsum(np.r_[source.uint(0, n_times), source.ints(count - 1, 1, n_times)])
    require(peaks[-1] < n_times, "a beat lies beyond the end of its signal")
    return peaks


def check_detector(detector: Any) -> None:
    if detector is not None and not callable(detector):
        raise ValueError(f"detector must be None or a function of (x, fs); got {detector!r}.")


def run_detector(detector: Detector | None, x: Array, fs: float) -> Array:
    """The ascending, distinct sample indices of the beats in `x`."""
    found = np.asarray((detector or detect_qrs)(x, fs))
    if found.size and not (
        found.ndim == 1
        and found.dtype.kind in "iuf"
        and (found == np.rint(found)).all()
        and 0 <= found.min() <= found.max() < len(x)
    ):
        raise ValueError(
            f"detector must return a 1-D array of sample indices from 0 to {len(x) - 1}; "
            f"got {np.array2string(found, threshold=6)}."
        )
    return np.unique(found.astype(np.int64))
