"""`Bitstream`, the output of every coder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skecg._core.chain import Chain, Code, WrittenChain, same_stage
from skecg._core.fitted_leads import FittedLeads, as_columns
from skecg._core.frames import Frames, Stored, leads_in_a_row, sample_bits
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._utils.arrays import Array
from skecg._utils.validation import check_positive


class Bitstream:
    """Coded bytes that look, to other estimators, like the matrix of decoded coefficients.

    Coders return it; it is not built by hand. It holds no decoded copy, so each use as an array
    decodes it again: call `numpy.asarray` once if you need many.

    Attributes
    ----------
    shape : tuple of int
        That of the decoded matrix, whose rows are as in `Frames`.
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
    # Of the first stage's input, and no part of the bits. Older pickles lack them.
    _index = None
    _facts = None
    _moves = None
    #: The leads that the coder was fitted on, which the columns of the matrix belong to.
    fitted_leads: FittedLeads | None = None

    def __init__(self, frames: Frames, code: Code) -> None:
        chain = WrittenChain.of(*frames.sides, code)
        self._head = _write_lengths(frames.layouts[0])
        self._index = frames.layouts[0].index
        self._facts = frames.layouts[0].facts
        self._moves = frames.layouts[0].moves
        self._body = chain.data
        self._table = _by_tag(chain.kinds)
        self._foreign = chain.foreign
        (n_rows, width) = frames.layout.shape
        n_leads = leads_in_a_row(frames.layouts, frames.sides)
        self.shape: tuple[int, int] = n_rows // n_leads, n_leads * width
        self.n_samples = int(frames.layouts[0].lengths.sum())

    @property
    def nbits(self) -> int:
        """The size of all that decoding reads: shapes, parameters, side information, payload."""
        return 8 * (len(self._head) + len(self._body))

    @property
    def model_nbits(self) -> int:
        """The size of the model that both ends hold beforehand, which `nbits` leaves out."""
        return 8 * sum(map(len, {item.data for item in self._foreign}))

    def tobytes(self) -> bytes:
        """Return the bytes that `nbits` counts. `skecg.compress` makes a file around them."""
        return self._head + self._body

    def bits_by_stage(self) -> dict[str, int]:
        """Return the bits that each stage has spent. They sum to `nbits`."""
        return dict(Counter(header=8 * len(self._head)) + self._read().bits_by_stage())

    def truncate(self, cr: float, *, bits_per_sample: float | None = None) -> Bitstream:
        """Cut the stream of an embedded coder to a higher `cr`, without coding again."""
        check_positive("cr", cr)
        check_positive("bits_per_sample", bits_per_sample, optional=True)
        chain = self._read()
        frames = chain.decode()
        code = chain.code.truncated(frames, sample_bits(frames, bits_per_sample) / cr)
        shorter = Bitstream(frames, code)
        shorter.fitted_leads = self.fitted_leads
        return shorter

    def tosparse(self) -> sparse.csr_array:
        """Return the decoded coefficients as a sparse matrix, for linear models."""
        return sparse.csr_array(np.asarray(self))

    def _read(self) -> Chain:
        known: dict[str, Any] = {"index": self._index, "facts": self._facts, "moves": self._moves}
        return chain_of(self).read(replace(_read_lengths(Reader(self._head)), **known))

    def decode(self) -> Frames:
        """Return the decoded coefficients, with the side information of the earlier stages."""
        return self._read().decode()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(as_columns(self.decode(), self.fitted_leads), dtype=dtype)

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        """Return the matrix by Arrow's protocol, since polars takes no other array-like."""
        import pyarrow as pa  # It is slow to import.

        columns = {f"column_{i}": column for i, column in enumerate(np.asarray(self).T)}
        return pa.table(columns).__arrow_c_stream__(requested_schema)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __iter__(self) -> Iterator[Array]:
        return iter(np.asarray(self))

    def __repr__(self) -> str:
        model = f", model_nbits={self.model_nbits}" if self.model_nbits else ""
        return f"Bitstream(shape={self.shape}, nbits={self.nbits}{model})"


def chain_of(bits: Bitstream) -> WrittenChain:
    """Return `bits` without the lengths of the signals, which a file has in its header."""
    return WrittenChain(bits._body, tuple(bits._table.values()), tuple(bits._foreign))


def _by_tag(kinds: Iterable[type[Stored]]) -> dict[int, type[Stored]]:
    table: dict[int, type[Stored]] = {}
    for kind in kinds:
        other = table.setdefault(int(kind.tag), kind)
        if not same_stage(other, kind):
            raise ValueError(
                f"{other.stage} and {kind.stage} both have the tag {kind.tag}. A stage of your own "
                "takes one from skecg.base.USER_TAGS."
            )
    return table


def _write_lengths(signals: Layout) -> bytes:
    out = Writer()
    if signals.records is not None:
        out.uint(0)
        out.uint(len(signals.records))
        out.ints(signals.records)
    out.uint(len(signals.lengths))
    out.ints(signals.lengths)
    return out.getvalue()


def _read_lengths(source: Reader) -> Layout:
    n_signals = source.uint()  # Zero announces records.
    if n_signals:
        return Layout.of_signals(source.ints(n_signals))
    records = source.ints(source.uint(1))
    return replace(Layout.of_signals(source.ints(source.uint(1))), records=records)
