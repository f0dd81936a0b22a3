"""A collection's Parquet file that is behind a URL, or was given as an open file."""

import io
import os
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from skecg._collection.metadata import Partition
from skecg._collection.parquet import ParquetStore, scan_bytes
from skecg._utils.byte_sources import ByteSource, open_bytes
from skecg._utils.cached import cached_property
from skecg._utils.origins import Origin
from skecg._utils.urls import StorageOptions, is_url


class SourceStore(ParquetStore):
    """It fetches the footer once, and then a row group for each record."""

    def __init__(
        self, location: Any, storage_options: StorageOptions, partition: Partition | None = None
    ) -> None:
        self._url = location if is_url(location) else None
        self._storage_options = storage_options
        self._source = open_bytes(location, storage_options)
        self._footer = None
        self.path = self._source.name
        self._stamp = self._source.stamp
        self._start(partition)

    @property
    def is_in_memory(self) -> bool:  # type: ignore[override]
        return self._url is None

    @cached_property
    def origin(self) -> Origin:
        return self._source.origin()

    def __getstate__(self) -> dict[str, Any]:
        location = self._url or self._source.read(0, self._source.size)
        own = {"_url": self._url, "_storage_options": self._storage_options, "_footer": None}
        return super().__getstate__() | own | {"_location": location}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._source = open_bytes(state.pop("_location"), state["_storage_options"])
        super().__setstate__(state)

    def _open(self, **options: Any) -> Any:
        if self._url and self._source.stamp != self._stamp:
            raise self._source.change()
        file = _SourceFile(self._source)
        parquet = pq.ParquetFile(file, metadata=self._footer, pre_buffer=False, **options)
        self._footer = parquet.metadata
        return parquet

    def _check_unchanged(self) -> None:
        # The records of another file would pass their own checksums.
        if self._source.has_changed():
            raise self._source.change()

    def _read_table(self, file: Any, names: Sequence[str]) -> pa.Table:
        """Return some columns, with one request for each row group and not for each column."""
        groups = []
        for number in range(file.num_row_groups):
            self._source.expect(*_bytes_of_columns(file.metadata.row_group(number), names))
            groups.append(file.read_row_group(number, list(names), use_threads=False))
        return pa.concat_tables(groups) if groups else super()._read_table(file, names)

    def _scan(self) -> Iterator[bytes]:
        return scan_bytes(self._source.read(0, self._source.size))


def _bytes_of_columns(group: Any, names: Sequence[str]) -> tuple[int, int]:
    """Return the first byte of some columns of a row group, and the one after their last."""
    edges = []
    for column in map(group.column, range(group.num_columns)):
        if column.path_in_schema.partition(".")[0] in names:
            start = column.dictionary_page_offset or column.data_page_offset
            edges += [start, start + column.total_compressed_size]
    return min(edges, default=0), max(edges, default=0)


class _SourceFile(io.RawIOBase):
    """What Arrow takes for a file."""

    def __init__(self, source: ByteSource) -> None:
        self._source = source
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._source.size}
        self._position = origins[whence] + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        data = self._source.read(self._position, self._source.size if size < 0 else size)
        self._position += len(data)
        return data
