"""The base of all coders."""

from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from skecg._core.bitstream import Bitstream
from skecg._core.chain import Code
from skecg._core.frames import Frames, find_frames
from skecg._core.stage import Stage, as_output
from skecg._utils.jit import kernel
from skecg._utils.typing import Array


class Coder(Stage):
    """A stage whose `transform` returns a `Bitstream`."""

    def _encode(self, frames: Frames) -> Code:
        raise NotImplementedError

    def _transform(self, frames: Frames) -> Bitstream:
        return Bitstream(frames, self._encode(frames))

    def inverse_transform(self, X: Any) -> Any:
        """Decode the bits.

        Parameters
        ----------
        X : Bitstream
            The output of `transform`. An array is taken to be decoded already.

        Returns
        -------
        Frames or list of ndarray
            The coder's input as decoded, with the side information of the earlier stages; a
            list if that input was a list of signals of unequal length.
        """
        check_is_fitted(self)
        frames = X._decode() if isinstance(X, Bitstream) else find_frames(X)
        return as_output(Frames(check_array(X, dtype=np.float64)) if frames is None else frames)


def check_not_quantised(coder: Coder, frames: Frames) -> None:
    """Raise if `frames` are indices that a lossy coder would spoil."""
    if frames._layout.quantised:
        raise ValueError(
            f"{type(coder).__name__} would change the quantiser indices that "
            f"{frames.stages[-1]} has made, and its errors would build up from beat to beat. "
            "Use UniformCoder, which stores them exactly, or set bits=None on that stage."
        )


def row_peaks(values: Array) -> Array:
    """The largest magnitude of each row."""
    return np.maximum(values.max(axis=1), -values.min(axis=1))


def keep_largest(frames: Frames, n_coefs: int) -> tuple[Array, Array]:
    """All but the `n_coefs` largest of each row set to zero, and the least magnitude kept.

    That is infinite for a row of zeros.
    """
    kept, least = np.zeros(frames.shape), np.zeros(len(frames))
    _keep(frames._values, frames.lengths, _nth_largest(frames, n_coefs), n_coefs, kept, least)
    return kept, least


def _nth_largest(frames: Frames, rank: int) -> Array:
    result = np.zeros(len(frames))
    for n, rows in frames._layout.by_length():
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
        wanted, least[row] = n_coefs, np.inf
        for i in range(lengths[row]):
            wanted -= abs(values[row, i]) > floors[row]
        for i in range(lengths[row]):
            size = abs(values[row, i])
            if size > floors[row] or (size == floors[row] and size > 0 and wanted > 0):
                wanted -= size == floors[row]
                kept[row, i], least[row] = values[row, i], min(least[row], size)
