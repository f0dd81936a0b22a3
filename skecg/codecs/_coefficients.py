"""Checking and picking coefficients, as several coders do."""

import numpy as np

from skecg._core.frames import Frames
from skecg._utils.arrays import Array
from skecg._utils.jit import kernel
from skecg.base import Coder


def check_not_quantised(coder: Coder, frames: Frames) -> None:
    """Raise if `frames` are indices that a lossy coder would spoil."""
    if frames.layout.quantised:
        raise ValueError(
            f"{type(coder).__name__} would change the quantiser indices that "
            f"{frames.stages[-1]} has made, and its errors would build up from beat to beat. "
            "Use UniformCoder, which stores them exactly, or set bits=None on that stage."
        )


def row_peaks(values: Array) -> Array:
    """Return the largest magnitude of each row."""
    return np.maximum(values.max(axis=1), -values.min(axis=1))


def keep_largest(frames: Frames, n_coefs: int) -> tuple[Array, Array]:
    """Return each row with zeros for all but its `n_coefs` largest, and the least that is kept.

    That is infinite for a row of zeros.
    """
    kept = np.zeros(frames.shape)
    least = np.zeros(len(frames))
    _keep(frames.matrix, frames.lengths, _nth_largest(frames, n_coefs), n_coefs, kept, least)
    return kept, least


def _nth_largest(frames: Frames, rank: int) -> Array:
    result = np.zeros(len(frames))
    for n, rows in frames.layout.by_length():
        if rank < n:
            magnitudes = np.abs(frames[rows, :n])
            magnitudes.partition(n - rank, axis=1)
            result[rows] = magnitudes[:, n - rank]
    return result


@kernel
def _keep(
    values: Array, lengths: Array, floors: Array, n_coefs: int, kept: Array, least: Array
) -> None:
    """Copy what lies above each row's floor and, of what equals it, as many as are still wanted."""
    for row in range(len(values)):
        wanted = n_coefs
        least[row] = np.inf
        for i in range(lengths[row]):
            wanted -= 1 if abs(values[row, i]) > floors[row] else 0
        for i in range(lengths[row]):
            size = abs(values[row, i])
            if size > floors[row] or (size == floors[row] and size > 0 and wanted > 0):
                if size == floors[row]:
                    wanted -= 1
                kept[row, i] = values[row, i]
                least[row] = min(least[row], size)
