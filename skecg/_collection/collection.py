"""`Collection`, a data set that stays compressed."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import IO, Any

import numpy as np
import pandas as pd

from skecg._collection.metadata import join_frames, rows_of_mask
from skecg._collection.parquet import (
    N_LEADS,
    N_TIMES,
    RATE,
    SIZE,
)
from skecg._collection.stores import MemoryStore as MemoryStore
from skecg._collection.stores import Store, open_stores
from skecg._core.signals import Recordings
from skecg._files import decompress
from skecg._records import Record
from skecg._utils.errors import CorruptFileError
from skecg._utils.typing import Array, FilePath
from skecg._utils.urls import (
    StorageOptions,
)

_OPEN_FILES = 64  # Chosen: well under what a process may have open.


class Collection(Recordings):
    """Compressed records with a table of metadata, from `compress_collection` or `read_collection`.

    `c[i]` is what `decompress` gives for that record. A slice, a mask or a list of indices gives a
    `Collection`, still compressed, with its rows of `metadata`; a boolean Series goes by its index,
    as in pandas. `numpy.asarray(c)` decodes all, in physical units. It goes wherever an array of
    shape `(n_records, n_leads, n_times)` does, and a pickle of one that has a path or a URL
    holds no records.

    Attributes
    ----------
    skipped : list of (int, str)
        After `compress_collection(errors="skip")`: each bad record's place in the input, and why.

    Examples
    --------
    >>> import numpy as np
    >>> import skecg
    >>> X = np.array([skecg.datasets.make_ecg(4, n_leads=2, random_state=i) for i in range(3)])
    >>> collection = skecg.compress_collection(X, fs=360, units="mV")
    >>> collection.shape, collection[0].shape, collection[1:].shape
    ((3, 2, 1440), (2, 1440), (2, 2, 1440))
    """

    __module__ = "skecg"

    ndim = 3

    def __init__(self, stores: Sequence[Store]) -> None:
        self._stores = list(stores)
        self._starts = np.cumsum([0, *map(len, stores)])
        self._rows: Array = np.arange(self._starts[-1])
        self._tables: dict[bool, pd.DataFrame] = {}  # Of all stores; shared with each part.
        self.skipped: list[tuple[int, str]] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}}

    def _table(self, *, own: bool) -> pd.DataFrame:
        if own not in self._tables:
            self._tables[own] = join_frames([store.table(own=own) for store in self._stores])
        return self._tables[own].iloc[self._rows]

    @property
    def metadata(self) -> pd.DataFrame:
        """The user's columns, with a row for each record."""
        return self._table(own=False)

    @property
    def shape(self) -> tuple[int, int | None, int | None]:
        """`(n_records, n_leads, n_times)`, with None where the records differ."""
        facts = self._table(own=True)
        n_leads, n_times = (
            int(facts[name].iloc[0]) if facts[name].nunique() == 1 else None
            for name in (N_LEADS, N_TIMES)
        )
        return len(self), n_leads, n_times

    @property
    def nbytes(self) -> int:
        """The size of the records' `.skecg` bytes."""
        return int(self._table(own=True)[SIZE].sum())

    @property
    def nbits(self) -> int:
        """The same in bits, as a `Bitstream` has it."""
        return 8 * self.nbytes

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"Collection(shape={self.shape}, nbytes={self.nbytes})"

    def _place(self, index: int) -> tuple[Store, int]:
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no record {index} among {len(self)}.")
        number = int(np.searchsorted(self._starts, self._rows[index], "right")) - 1
        return self._stores[number], int(self._rows[index] - self._starts[number])

    def apply(self, function: Any, index: int) -> Any:
        """Return `function` of a record's `.skecg` bytes. An error for damage names the record."""
        store, row = self._place(index)
        try:
            return function(store[row])
        except CorruptFileError as error:
            where = f" of {store.path}" if store.path else ""
            raise CorruptFileError(f"Record {row}{where} cannot be read. {error}") from error
        finally:
            if len(self._stores) > _OPEN_FILES:
                store.close()

    def tobytes(self, index: int) -> bytes:
        """Return one record as the bytes of a `.skecg` file."""
        return self.apply(bytes, index)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            key, *others = key
            if not all(
                other is Ellipsis or (isinstance(other, slice) and other == slice(None))
                for other in others
            ):
                raise IndexError("A Collection is indexed by record only; index what that returns.")
        if isinstance(key, Integral) or getattr(key, "ndim", None) == 0:
            return self.apply(decompress, int(key))
        if isinstance(key, pd.Series) and pd.api.types.is_bool_dtype(key):
            key = rows_of_mask(key, self.metadata.index)
        if not isinstance(key, slice):
            key = np.asarray(key, dtype=None if len(key) else np.intp)
            if key.ndim != 1 or key.dtype.kind not in "biu":
                raise IndexError(
                    "A Collection takes an index, a slice, a mask or a list of indices; columns "
                    "are in its metadata."
                )
        part = copy.copy(self)
        vars(part).update(_rows=self._rows[key], _tables=self._tables, skipped=[])
        return part

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def rated(self) -> Iterator[tuple[Any, float | None]]:
        """Yield each record as it decodes, with its rate if it has just one."""
        rates = self._table(own=True)[RATE].tolist()
        return ((self[i], None if np.isnan(fs) else fs) for i, fs in enumerate(rates))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        _, n_leads, n_times = self.shape if len(self) else (0, 0, 0)
        if n_leads is None or n_times is None:
            raise ValueError(
                "The records differ in their leads or lengths, so they make no array; "
                "list(collection) decodes them."
            )
        result = np.empty((len(self), n_leads, n_times), dtype or np.float64)
        for row, record in zip(result, self, strict=True):
            row[:] = record.signal if isinstance(record, Record) else record
        return result


def read_collection(
    path: FilePath | IO[bytes], *, salvage: bool = False, storage_options: StorageOptions = None
) -> Collection:
    """Open what `compress_collection` wrote, without reading its records.

    Parameters
    ----------
    path : str, path, URL or binary file
        A Parquet file, or a folder of them, which are joined in the order of their names. A
        sub-folder such as `site=A` (Hive's partitions) adds that column to the metadata. From a
        URL only what is needed is fetched. A file that is given has to stay open.
    salvage : bool, default=False
        Whether to check every record now and leave out, with a warning, those that are damaged.
        Those of a file that is cut short are found too, and held in memory without metadata.
    storage_options : dict, optional
        For a URL: the options of its file system. A pickle of the collection holds them.

    Returns
    -------
    Collection
    """
    return Collection(open_stores(path, salvage, storage_options))
