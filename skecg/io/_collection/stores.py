"""Where the records of a collection lie, in memory or in files; and opening and saving those."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from skecg._utils.errors import CorruptFileError
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.staging import check_writable, staged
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


def check_destination(path: Any, overwrite: bool, options: StorageOptions) -> None:
    """Raise, before any work is done, if a collection cannot be written here."""
    if not (isinstance(path, str | os.PathLike) or hasattr(path, "write")):
        raise TypeError(f"path must be a path, a URL or an open file; got {type(path).__name__}.")
    if file := local_file(path):
        check_writable(file, overwrite=overwrite)
    elif is_url(path) and not overwrite:
        Remote(path, options).check_free()


def local_file(path: Any) -> Path | None:
    """Return the file on a disk that a destination names, if it does."""
    path = as_local(path)
    return Path(path) if isinstance(path, str | os.PathLike) and not is_url(path) else None


def save(
    write: Callable[[IO[bytes]], None],
    path: Any,
    overwrite: bool,
    options: StorageOptions,
    origin: Origin,
) -> ParquetStore | None:
    """Put the file that `write` makes at a path or a URL, and return its store; or in a file."""
    if target := local_file(path):
        with staged(target, overwrite=overwrite, origin=origin) as draft, draft.open("wb") as file:
            write(file)
        return ParquetStore(target.absolute(), None)
    if not is_url(path):
        write(path)
        return None
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "collection.parquet")
        with draft.open("wb") as file:
            write(file)
        store = ParquetStore(draft, None)
        Remote(path, options).upload(draft, overwrite=overwrite)
    store.move(path, options)
    return store
