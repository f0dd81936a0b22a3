"""The geometry of a matrix of frames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from skecg._core.signals import LeadFacts
from skecg._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """What the rows of a zero-padded matrix are. A decoder derives it; it is never stored.

    Attributes
    ----------
    lengths : ndarray of shape (n_rows,)
        Values in each row, before its padding.
    sources : ndarray of shape (n_rows,)
        The signal that each row comes from, in ascending order.
    width : int
        Columns of the matrix.
    bands : ndarray of shape (n_rows, n_bands) or None
        Sizes of each row's sub-bands, lowest first; some may be 0. None in the time domain.
    beats : tuple of ndarray or None
        For each row, the sample indices of its beats, if a stage has found them.
    joint : bool
        Whether the rows are leads of one recording, to be coded together.
    quantised : bool
        Whether the values are quantiser indices, which must be stored as they are.
    records : ndarray of shape (n_records,) or None
        The number of signals, its leads, in each record. None unless the input had three axes.
    index : pandas.Index or None
        Before the first stage: that of the table which it was given. Decoding does not use it.
    facts : tuple or None
        Likewise: the `name`, `fs`, `unit` and `bits` of each signal, as far as its record says.
    moves : tuple of ndarray or None
        Likewise, if leads were matched to those of `fit`: where each came from, and times what.
    """

    lengths: Array
    sources: Array
    width: int
    bands: Array | None = None
    beats: tuple[Array, ...] | None = None
    joint: bool = False
    quantised: bool = False
    records: Array | None = None
    index: Any = None
    facts: tuple[LeadFacts, ...] | None = None
    moves: tuple[Array, Array] | None = None

    @classmethod
    def of_signals(cls, lengths: Sequence[int] | Array) -> Self:
        """Return the layout in which each row is a signal of its own."""
        sizes = np.asarray(lengths, dtype=np.int64)
        return cls(sizes, np.arange(len(sizes)), int(sizes.max()))

    @classmethod
    def of_shape(cls, n_signals: int, n_times: int) -> Self:
        """Return the layout of a plain matrix."""
        return cls(np.full(n_signals, n_times, np.int64), np.arange(n_signals), int(n_times))

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the columns of the matrix."""
        return len(self.lengths), self.width

    @property
    def ragged(self) -> bool:
        """Whether any row is padded."""
        return bool(self.lengths.min() < self.width)

    @property
    def has_like_rows(self) -> bool:
        """Whether all rows have the same bands or, in the time domain, the same length."""
        return are_rows_equal(self.band_sizes())

    def signals(self) -> list[slice]:
        """Return the rows of each source signal."""
        edges = [0, *(np.flatnonzero(np.diff(self.sources)) + 1).tolist(), len(self.sources)]
        return [slice(start, stop) for start, stop in pairwise(edges)]

    def record_rows(self) -> list[slice]:
        """Return the rows of each record. Without records, all rows are taken for one."""
        if self.records is None:
            return [slice(0, len(self.lengths))]
        edges = np.searchsorted(self.sources, np.cumsum([0, *self.records]))
        return [slice(start, stop) for start, stop in pairwise(edges.tolist())]

    def recordings(self, joint: bool) -> list[slice]:
        """Return the rows that are coded together: a record's, all if `joint`, or else each."""
        are_leads = len(self.signals()) == len(self.lengths)
        if not are_leads or (self.records is None and not joint):
            return [slice(row, row + 1) for row in range(len(self.lengths))]
        # Those of a record that differ in length, as they do at other rates, go apart.
        other_lengths = np.flatnonzero(np.diff(self.lengths)) + 1
        if self.records is None and len(other_lengths):
            raise ValueError("With joint=True the rows are leads, and must have one length.")
        starts = {rows.start for rows in self.record_rows()} | set(other_lengths.tolist())
        return [slice(*ends) for ends in pairwise([*sorted(starts), len(self.lengths)])]

    def joint_rows(self) -> list[slice]:
        """Return the rows of each recording if they are `joint`, and else each row."""
        if self.joint and len(self.lengths) > 1:
            return self.recordings(joint=True)
        return [slice(row, row + 1) for row in range(len(self.lengths))]

    def part(self, rows: slice) -> "Layout":
        """Return the layout of some rows, by themselves."""
        sources = self.sources[rows]
        bands = None if self.bands is None else self.bands[rows]
        return replace(
            self,
            lengths=self.lengths[rows],
            sources=sources - sources[0],
            bands=bands,
            beats=self.beats and self.beats[rows],
            records=None,
            facts=None,
            moves=None,
        )

    def by_length(self) -> Iterator[tuple[int, Array | slice]]:
        """Yield each row length, with the rows that have it."""
        order = np.argsort(self.lengths, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.lengths[order])) + 1):
            adjacent = rows[-1] - rows[0] == len(rows) - 1
            yield int(self.lengths[rows[0]]), slice(rows[0], rows[-1] + 1) if adjacent else rows

    def band_sizes(self) -> Array:
        """Return `bands`, or one band a row in the time domain."""
        return self.lengths[:, None] if self.bands is None else self.bands


def are_rows_equal(matrix: Array) -> bool:
    """Return whether a matrix of integers repeats its first row. Bytes compare the quickest."""
    return matrix.tobytes() == matrix[0].tobytes() * len(matrix)


def zero_padding(values: Array, lengths: Array) -> Array:
    """Return `values` with zeros beyond the length of each row."""
    return np.where(np.arange(values.shape[1]) < lengths[:, None], values, 0)


def pack(values: Array, lengths: Array) -> Array:
    """Return the rows of `values` end to end, without their padding. May share their memory."""
    if (lengths[:-1] == values.shape[1]).all():
        return values.reshape(-1)[: lengths.sum()]
    return np.concatenate([row[:n] for row, n in zip(values, lengths.tolist(), strict=True)])


def unpack(flat: Array, lengths: Array, width: int) -> Array:
    """Return the padded matrix of rows that `pack` has put end to end."""
    if len(flat) == len(lengths) * width:
        return flat.reshape(-1, width)
    values = np.zeros((len(lengths), width), flat.dtype)
    if (lengths[:-1] == width).all():
        values.reshape(-1)[: len(flat)] = flat
    else:
        for row, n, stop in zip(values, lengths.tolist(), lengths.cumsum().tolist(), strict=True):
            row[:n] = flat[stop - n : stop]
    return values


def runs(mask: Array) -> Array:
    """Return the start and stop of each run of True in a 1-D `mask`, of shape (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def nth_part(length: int, n_parts: int, part: int) -> slice:
    """Return one of `n_parts` nearly equal stretches of `length` samples."""
    return slice(length * part // n_parts, length * (part + 1) // n_parts)
