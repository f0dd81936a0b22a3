"""`Bitstream`, the output of every coder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from skecg._core.chain import Chain, Code, write_chain
from skecg._core.frames import Frames
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive


class Bitstream:
    """Coded bytes that look, to other estimators, like the matrix of decoded coefficients.

    Coders return it; it is not built by hand. It holds no decoded copy, so each use as an array
    decodes it again: call `numpy.asarray` once if you need many.

    Attributes
    ----------
    shape : tuple of int
        That of the decoded matrix.
    n_samples : int
        Samples in the signals that the first stage was given.

    Examples
    --------
    >>> import numpy as np
    >>> from skecg.codecs import UniformCoder
    >>> bits = UniformCoder(step=0.5).fit_transform([[0.1, 1.4, -2.2]])
    >>> np.asarray(bits)
    array([[ 0. ,  1.5, -2. ]])
    >>> bits.nbits == 8 * len(bits.tobytes())
    True
    """

    __module__ = "skecg"

    dtype = np.dtype(np.float64)
    ndim = 2

    def __init__(self, frames: Frames, code: Code, inner: Mapping[int, Any] | None = None) -> None:
        parts = (*frames._sides, code)
        self._head = _write_lengths(frames._layouts[0])
        self._body = write_chain(parts)
        self._table = {**(inner or {}), **{part.tag: type(part) for part in parts}}
        self._foreign = [side for side in frames._sides if hasattr(side, "estimator")]
        self.shape: tuple[int, int] = frames._layout.shape
        self.n_samples = int(frames._layouts[0].lengths.sum())

    @property
    def nbits(self) -> int:
        """The size of all that decoding reads: shapes, parameters, side information, payload."""
        return 8 * (len(self._head) + len(self._body))

    def tobytes(self) -> bytes:
        """Return the bytes that `nbits` counts. `skecg.compress` makes a file around them."""
        return self._head + self._body

    def bits_by_stage(self) -> dict[str, int]:
        """Return the bits that each stage has spent. They sum to `nbits`."""
        return dict(Counter(header=8 * len(self._head)) + self._read().bits_by_stage())

    def truncate(self, cr: float, *, bits_per_sample: float = BITS_PER_SAMPLE) -> Bitstream:
        """Cut the stream of an embedded coder to a higher `cr`, without coding again."""
        check_positive("cr", cr)
        check_positive("bits_per_sample", bits_per_sample)
        chain = self._read()
        if not hasattr(chain.code, "truncated"):
            raise ValueError(
                "This bitstream is not embedded, so it cannot be cut; "
                "that of EZWCoder, EmbeddedCoder, SPIHTCoder and ThreeLevelCoder can."
            )
        frames = chain.decode()
        return Bitstream(frames, chain.code.truncated(frames, bits_per_sample / cr), self._table)

    def tosparse(self) -> sparse.csr_array:
        """Return the decoded coefficients as a sparse matrix, for linear models."""
        return sparse.csr_array(np.asarray(self))

    def _read(self) -> Chain:
        source = Reader(self.tobytes(), self._table)
        source.foreign = list(self._foreign)
        return Chain.read(source, Layout.of_signals(source.ints(source.uint(1))))

    def _decode(self) -> Frames:
        return self._read().decode()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self._decode(), dtype=dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __iter__(self) -> Iterator[Array]:
        return iter(np.asarray(self))

    def __repr__(self) -> str:
        return f"Bitstream(shape={self.shape}, nbits={self.nbits})"


def _write_lengths(signals: Layout) -> bytes:
    out = Writer()
    out.uint(len(signals.lengths))
    out.ints(signals.lengths)
    return out.getvalue()
