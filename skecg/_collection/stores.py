"""Where the records of a collection lie: in memory, or in files that are opened here."""

import contextlib
import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from skecg._collection.metadata import Partition, hive_partitions
from skecg._collection.parquet import (
    COLUMNS,
    ParquetStore,
    facts_of,
    is_intact,
    scan,
    scan_bytes,
)
from skecg._collection.source_store import SourceStore
from skecg._format import open_container
from skecg._utils.byte_sources import open_bytes
from skecg._utils.errors import CorruptFileError
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.urls import (
    StorageOptions,
    as_local,
    check_no_options,
    files_below,
    is_url,
    shown_url,
    url_below,
)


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
        return (
            pd.DataFrame(map(describe, self._blobs), columns=COLUMNS[1:]) if own else self._metadata
        )


Store = MemoryStore | ParquetStore


def describe(blob: bytes) -> tuple[int, int, float, int]:
    with open_container(blob) as container:
        return facts_of(container.header, len(blob))


def open_stores(path: Any, salvage: bool, storage_options: StorageOptions) -> list[Store]:
    """Return a store for a file, or for each file of a folder, as `read_collection` takes them."""
    if not is_url(path):
        check_no_options(storage_options)
    open_store = partial(_salvage if salvage else _open_store, options=storage_options)
    location: Any = as_local(path)
    if isinstance(location, str | os.PathLike) and not is_url(location):
        location = Path(location)
    if not (isinstance(location, Path) and location.is_dir()):
        with contextlib.suppress(IsADirectoryError):  # Asking a URL first would cost a request.
            return [open_store(location, None)]
    files = _parquet_files(location, storage_options)
    below = location.joinpath if isinstance(location, Path) else partial(url_below, location)
    return list(map(open_store, map(below, files), hive_partitions(files)))


def _parquet_files(folder: Path | str, options: StorageOptions) -> list[Path]:
    """Return the path of each Parquet file below a folder or its URL, but for hidden ones."""
    if isinstance(folder, Path):
        found = [file.relative_to(folder) for file in folder.rglob("*.parquet") if file.is_file()]
    else:
        found = [file for file in files_below(folder, options) if file.suffix == ".parquet"]
    files = [file for file in sorted(found) if not any(part[0] in "._" for part in file.parts)]
    if not files:
        raise FileNotFoundError(f"{_shown(folder)} holds no file that ends in .parquet.")
    return files


def _shown(location: Any) -> str:
    return shown_url(location) if is_url(location) else str(location)


def _open_store(location: Any, partition: Partition | None, options: StorageOptions) -> Store:
    if isinstance(location, Path):
        return ParquetStore(location, partition)
    return SourceStore(location, options, partition)


def _scan(location: Any, options: StorageOptions) -> list[bytes]:
    """Return the intact records of a file that Arrow cannot read."""
    if isinstance(location, Path):
        return list(scan(location))
    if hasattr(location, "seek"):
        location.seek(0)
    with open_bytes(location, options) as source:
        return list(scan_bytes(source.read(0, source.size)))


def _salvage(location: Any, partition: Partition | None, options: StorageOptions) -> Store:
    try:
        store = _open_store(location, partition, options)
    except CorruptFileError as error:
        blobs = _scan(location, options)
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
            f"These records of {_shown(location)} are damaged, and left out: {lost}.", stacklevel=4
        )
        metadata = store.table(own=False).iloc[list(intact)]
        return MemoryStore(list(intact.values()), metadata, store.origin)
    return store
