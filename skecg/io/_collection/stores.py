"""Where the records of a collection lie: in memory, or in files that are opened here."""

import contextlib
import os
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skecg._utils.errors import CorruptFileError
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.urls import Remote, StorageOptions, as_local, check_no_options, is_url, url_below
from skecg.io._byte_sources import open_bytes
from skecg.io._collection.metadata import Partition, hive_partitions
from skecg.io._collection.parquet import COLUMNS, Location, ParquetStore, is_intact, scan
from skecg.io._container.container import header_in


class MemoryStore:
    """Like `ParquetStore`, for records that are in no file."""

    path = None
    #: Whether a pickle of the store holds the records.
    is_in_memory = True

    origin = NOWHERE  # A store from an older pickle has none of its own.

    def __init__(
        self, blobs: list[bytes], metadata: pd.DataFrame | None = None, origin: Origin = NOWHERE
    ) -> None:
        self._blobs = blobs
        self.origin = origin
        self._metadata = (
            pd.DataFrame(index=pd.RangeIndex(len(blobs))) if metadata is None else metadata
        )

    def __len__(self) -> int:
        return len(self._blobs)

    def __getitem__(self, row: int) -> bytes:
        return self._blobs[row]

    def close(self) -> None:
        pass

    def table(self, *, own: bool) -> pd.DataFrame:
        return describe(self._blobs) if own else self._metadata


Store = MemoryStore | ParquetStore


def describe(blobs: Iterable[bytes]) -> pd.DataFrame:
    """Return the collection's own columns for some records, bar their bytes."""
    rows = []
    for blob in blobs:
        header = header_in(blob)
        rates = {lead.fs for lead in header.leads}
        fs = rates.pop() if header.has_fs and len(rates) == 1 else np.nan
        rows.append((len(header.leads), header.longest.length, fs, len(blob)))
    return pd.DataFrame(rows, columns=COLUMNS[1:])


def open_stores(path: Any, salvage: bool, storage_options: StorageOptions) -> list[Store]:
    """Return a store for a file, or for each file of a folder, as `read_collection` takes them."""
    if not is_url(path):
        check_no_options(storage_options)
    open_store = _salvage if salvage else ParquetStore
    location: Any = as_local(path)
    if not is_url(location):
        is_path = isinstance(location, str | os.PathLike)
        location = Path(location).absolute() if is_path else open_bytes(location)
    if isinstance(location, Path) and location.is_dir():
        name = str(path)
        below: Any = location.joinpath
        found = [x.relative_to(location) for x in location.rglob("*.parquet") if x.is_file()]
    else:
        with contextlib.suppress(IsADirectoryError):  # Asking a URL first would cost a request.
            return [open_store(location, storage_options, None)]
        remote = Remote(location, storage_options)
        name = remote.name
        below = partial(url_below, location)
        found = [file for file in remote.files_below() if file.suffix == ".parquet"]
    files = [file for file in sorted(found) if not any(part[0] in "._" for part in file.parts)]
    if not files:
        raise FileNotFoundError(f"{name} holds no file that ends in .parquet.")
    pairs = zip(files, hive_partitions(files), strict=True)
    return [open_store(below(file), storage_options, partition) for file, partition in pairs]


def _salvage(location: Location, options: StorageOptions, partition: Partition | None) -> Store:
    try:
        store = ParquetStore(location, options, partition)
    except CorruptFileError as error:
        blobs = list(scan(location, options))
        if not blobs:
            raise
        warnings.warn(
            f"Only {len(blobs)} records are left, without metadata. {error}", stacklevel=4
        )
        return MemoryStore(
            blobs, origin=Origin.of([location] if isinstance(location, Path) else [])
        )
    intact: dict[int, bytes] = {}
    for row in range(len(store)):
        with contextlib.suppress(CorruptFileError):
            blob = store[row]
            if is_intact(blob):
                intact[row] = blob
    lost = sorted(set(range(len(store))) - set(intact))
    if lost:
        warnings.warn(
            f"These records of {store.path} are damaged, and left out: {lost}.", stacklevel=4
        )
        metadata = store.table(own=False).iloc[list(intact)]
        return MemoryStore(list(intact.values()), metadata, store.origin)
    return store
