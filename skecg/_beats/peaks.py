"""Getting the positions of beats from a detector, which may be the user's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skecg._beats.qrs import detect_qrs
from skecg._utils.typing import Array

Detector = Callable[[Array, float], Any]


def check_detector(detector: Any) -> None:
    if detector is not None and not callable(detector):
        raise ValueError(f"detector must be None or a function of (x, fs); got {detector!r}.")


def run_detector(detector: Detector | None, x: Array, fs: float) -> Array:
    """Return the ascending, distinct sample indices of the beats in `x`."""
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
