"""The Parquet file of a collection: a row for each record. docs/format.md has the layout.

Parquet has no checksums for its footer or the headers of its pages, and Arrow may end the process
over a damaged footer. So ours lie just before the footer, in the *seal*. Other programs pass over
that, and drop it when they write the file anew. In the footer it would be copied, and no longer be
true.
"""

import base64
import hashlib
import io
import itertools
import mmap
import struct
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.origins import NOWHERE
from skecg._utils.urls import StorageOptions, shown_url
from skecg.io._byte_sources import ByteSource, NamedFile, SourceFile, open_bytes
from skecg.io._collection.metadata import (
    Partition,
    check_same_values,
    dictionary_columns,
    to_arrow,
    to_frame,
    unstorable,
)
from skecg.io._container.container import open_container

_MAGIC = b"SKECSEAL"
_DIGEST_BYTES = 4
_COLUMNS = struct.Struct("<QQ4s")  # Of a row group: their first byte, their size, their digest.
_END = struct.Struct("<4sQI8s")  # The digest of all, the sizes of entries and footer, the magic.
_END_OF_PARQUET = 8  # Bytes: the size of the footer before them, and a signature.
_USUAL_TAIL = 2**15  # Bytes, which have the seal and the footer of a thousand records.

COLLECTION_VERSION = 1
BYTES = "skecg"
N_LEADS = "skecg_leads"
N_TIMES = "skecg_samples"
RATE = "skecg_fs"
SIZE = "skecg_bytes"
COLUMNS = (BYTES, N_LEADS, N_TIMES, RATE, SIZE)

_VERSION_KEY = b"skecg.collection"
_SCHEMA_KEY = b"ARROW:schema"
_RENAMED = "its columns have two sets of names"
# Reading a record reads its row group, so groups are small. But the footer has an entry for
# each column of each group, which takes a kilobyte in memory, so those of a large table are larger.
_LEAST_GROUP_BYTES = 2**17
_MOST_GROUP_BYTES = 2**20
_FOOTER_ENTRIES = 2**14
_READ_AHEAD = 2**13  # Bytes: about all columns of a row group but its records.
_PREFIX = 4  # Parquet stores a length of this many bytes before each value.
_NO_DAMAGE = (ConnectionError, MemoryError, Warning)

#: An absolute path, a URL, or what the user has opened.
Location = Path | str | ByteSource


def digest(data: bytes) -> bytes:
    """Not a CRC: a record ends in its own CRC, so that of every whole record is the same."""
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]


def footer_size(tail: bytes) -> int:
    """Return the size of the footer, up to the last byte of a file that ends in `tail`."""
    return int.from_bytes(tail[-_END_OF_PARQUET:][:4], "little") + _END_OF_PARQUET


def entry_of_columns(start: int, data: bytes) -> bytes:
    """Return the entry for what a row group has before its records."""
    return _COLUMNS.pack(start, len(data), digest(data))


def sealed(entries: bytes, footer: bytes) -> bytes:
    """Return the end of a file. The `entries` are each record's digest, and then each group's."""
    return entries + _END.pack(digest(entries + footer), len(entries), len(footer), _MAGIC) + footer


class Seal(NamedTuple):
    entries: bytes
    #: It stands for all that the file holds.
    digest: bytes

    def check_record(self, row: int, blob: bytes) -> None:
        stated = self.entries[row * _DIGEST_BYTES : (row + 1) * _DIGEST_BYTES]
        require(digest(blob) == stated, "it does not have the checksum of this row")

    def check_columns(self, source: ByteSource, n_rows: int, group: int) -> None:
        place = n_rows * _DIGEST_BYTES + group * _COLUMNS.size
        start, size, stated = _COLUMNS.unpack_from(self.entries, place)
        require(digest(source.read(start, size)) == stated, f"row group {group} fails its checksum")


def read_footer(source: ByteSource) -> tuple[bytes, Seal | None]:
    """Return the footer of a Parquet file, and its seal if it has one, having checked both."""
    source.expect(max(source.size - _USUAL_TAIL, 0), source.size)
    size = footer_size(source.read(max(source.size - _END_OF_PARQUET, 0), _END_OF_PARQUET))
    start = source.size - size - _END.size
    require(start >= 0, "it does not end in a footer")
    tail = source.read(start, _END.size + size)
    footer = tail[_END.size :]
    stated, n_entry_bytes, *marks = _END.unpack_from(tail)
    if marks != [size, _MAGIC]:
        return footer, None
    entries = source.read(max(start - n_entry_bytes, 0), min(n_entry_bytes, start))
    require(digest(entries + footer) == stated, "its footer fails its checksum")
    return footer, Seal(entries, stated)


class OtherParquet(ValueError):
    """A Parquet file is sound, but holds something else than a collection."""


def write_parquet(
    file: IO[bytes], blobs: Iterable[bytes], facts: pd.DataFrame, metadata: pd.DataFrame
) -> None:
    """Write `blobs`, of which only a row group is in memory at a time."""
    table = metadata_table(metadata)
    columns = dict(zip(table.column_names, table.columns, strict=True))
    notes = {**(table.schema.metadata or {}), _VERSION_KEY: str(COLLECTION_VERSION).encode()}
    table = pa.table(columns | {name: pa.array(facts[name]) for name in facts}, metadata=notes)
    schema = table.schema.append(pa.field(BYTES, pa.binary(), nullable=False))
    group_bytes = _group_bytes(int(facts[SIZE].sum()), len(schema))
    groups = (facts[SIZE].cumsum() - facts[SIZE]) // group_bytes
    remaining = iter(blobs)
    of_records = bytearray()
    of_groups = bytearray()
    n_rows = 0
    n_bytes = 0
    buffer = io.BytesIO()  # Arrow counts its bytes itself, so each row group can be taken out.
    with pq.ParquetWriter(buffer, schema, **_options(table)) as writer:
        for count in np.unique(groups, return_counts=True)[1].tolist():
            records = list(itertools.islice(remaining, count))
            rows = table.slice(n_rows, count)
            writer.write_table(rows.append_column(schema.field(BYTES), [pa.array(records)]))
            data = _taken_from(buffer)
            file.write(data)
            records_size = sum(_PREFIX + len(blob) for blob in records)
            of_groups += entry_of_columns(n_bytes, data[:-records_size])
            of_records += b"".join(map(digest, records))
            n_rows += count
            n_bytes += len(data)
    tail = _taken_from(buffer)
    size = footer_size(tail)
    file.write(tail[:-size] + sealed(bytes(of_records + of_groups), tail[-size:]))


def _taken_from(buffer: io.BytesIO) -> bytes:
    data = buffer.getvalue()
    buffer.seek(0)
    buffer.truncate()
    return data


def _group_bytes(n_bytes: int, n_columns: int) -> int:
    wanted = n_bytes * n_columns // _FOOTER_ENTRIES
    return min(max(wanted, _LEAST_GROUP_BYTES), _MOST_GROUP_BYTES)


def _options(table: pa.Table) -> dict[str, Any]:
    return {
        "compression": "none",
        "use_dictionary": dictionary_columns(table),
        "write_statistics": False,
        "write_page_checksum": True,
    }


def metadata_table(metadata: pd.DataFrame) -> pa.Table:
    """Return `metadata` as Arrow has it, if it can stand beside the collection's own columns."""
    taken = set(COLUMNS) & {*metadata.columns, *metadata.index.names}
    if taken:
        raise ValueError(
            f"metadata may not have a column {taken.pop()!r}; a collection has its own."
        )
    return to_arrow(metadata)


def check_round_trip(metadata: pd.DataFrame) -> None:
    """Raise if a file could not hold `metadata`, and warn of types that it would change."""
    table = metadata_table(metadata)
    if not table.num_columns:
        return
    try:
        file = io.BytesIO()
        pq.write_table(table, file, **_options(table))
        copy = to_frame(pq.ParquetFile(file).read(use_threads=False))
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise unstorable(error) from error
    lost = check_same_values(metadata, copy)
    if lost:
        warnings.warn(f"Parquet cannot hold all of metadata: {'; '.join(lost)}.", stacklevel=3)


class _Opened:
    """A file whose footer has been read, and found to be a collection's."""

    def __init__(self, location: Location, options: StorageOptions) -> None:
        self.source = _source_of(location, options)
        self._of_thread = threading.local()
        name = self.source.name
        try:
            with self.reading("{}"):
                footer, self.seal = read_footer(self.source)
                self.footer = pq.read_metadata(pa.BufferReader(b"PAR1" + footer))
                notes = self.footer.metadata or {}
                self.names = self._parquet(SourceFile(self.source)).schema_arrow.names
                require(_are_noted_alike(self.names, notes), _RENAMED)
                groups = map(self.footer.row_group, range(self.footer.num_row_groups))
                self.starts = np.cumsum([0, *(group.num_rows for group in groups)])
                require(self.starts[-1] == self.footer.num_rows, "its rows are miscounted")
        except CorruptFileError as error:
            raise _unreadable(name, error, sum(1 for _ in scan(location, options))) from error
        version = notes.get(_VERSION_KEY, b"1")  # Another program may have dropped the note.
        if not version.isdigit() or int(version) > COLLECTION_VERSION:
            raise CorruptFileError(
                f"{name} is a collection of version {version.decode(errors='replace')}, which is "
                f"newer than this skecg reads ({COLLECTION_VERSION}). Upgrade skecg."
            )
        if _VERSION_KEY not in notes and not set(COLUMNS) <= set(self.names):
            raise OtherParquet(f"{name} is a Parquet file, but not a collection of skecg.")

    @property
    def stamp(self) -> Any:
        """What tells the file from another of its name."""
        return self.seal.digest if self.seal else self.source.stamp

    def records(self, group: int) -> Any:
        if not hasattr(self._of_thread, "parquet"):
            self._of_thread.parquet = self._parquet(SourceFile(self.source))
        return self._of_thread.parquet.read_row_group(group, [BYTES], use_threads=False)[BYTES]

    def _parquet(self, file: Any, **options: Any) -> Any:
        return pq.ParquetFile(file, metadata=self.footer, pre_buffer=False, **options)

    @contextmanager
    def reading(self, problem: str) -> Iterator[None]:
        """Name the `problem`, with a place for its cause, if the context finds damage."""
        try:
            yield
        except Exception as error:  # Arrow and pandas raise many kinds.
            if isinstance(error, _NO_DAMAGE) or getattr(error, "errno", None):
                raise
            if self.source.has_changed():
                raise self.source.change() from None
            raise CorruptFileError(problem.replace("{}", str(error).rstrip("."))) from error
        if self.seal is None and self.source.has_changed():  # Its records would pass their checks.
            raise self.source.change()

    def columns(self, names: list[str]) -> pa.Table:
        file: Any = SourceFile(self.source)
        if not (self.seal and self.source.is_remote):  # There, the check fetches all at once.
            file = io.BufferedReader(file, _READ_AHEAD)
        parquet = self._parquet(file, page_checksum_verification=True)
        groups = []
        for group in range(self.footer.num_row_groups):
            if self.seal:
                self.seal.check_columns(self.source, self.footer.num_rows, group)
            groups.append(parquet.read_row_group(group, names, use_threads=False))
        return pa.concat_tables(groups) if groups else parquet.read(names)


def _are_noted_alike(names: list[str], notes: dict[bytes, bytes]) -> bool:
    """Return whether Arrow's copy of the schema agrees, which a footer without a seal relies on."""
    if _SCHEMA_KEY not in notes:
        return True
    noted = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(notes[_SCHEMA_KEY]))).names
    return noted == names or len(noted) != len(names)


def _source_of(location: Location, options: StorageOptions) -> ByteSource:
    if isinstance(location, str):
        return open_bytes(location, options)
    return NamedFile(location) if isinstance(location, Path) else location


class ParquetStore:
    """One file. It can be pickled, and used from threads and from forked processes."""

    # A store from an older pickle lacks some of these.
    origin = NOWHERE
    _storage_options: StorageOptions = None
    _partition: Partition | None = None
    #: These two are never pickled. The second is the row group that was read last.
    _opened: _Opened | None = None
    _last: tuple[int, Any] = -1, None

    def __init__(
        self, location: Location, options: StorageOptions, partition: Partition | None = None
    ) -> None:
        self._location = location
        self._storage_options = options
        self._partition = partition
        self._opened = _Opened(location, options)
        self._starts = self._opened.starts
        self._stamp = self._opened.stamp
        self.origin = self._opened.source.origin()
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_opened": None, "_last": (-1, None)}
        if isinstance(self._location, ByteSource):
            state["_location"] = self._location.read(0, self._location.size)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        location = state.get("_location") or state["path"]  # As older pickles call it.
        self._location = open_bytes(location) if isinstance(location, bytes) else location

    @property
    def path(self) -> str:
        location = self._location
        if isinstance(location, ByteSource):
            return location.name
        return shown_url(location) if isinstance(location, str) else str(location)

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self._location, ByteSource)

    def move(self, url: str, options: StorageOptions) -> None:
        """Read from a copy of the file from now on. Its URL may be good only for writing."""
        self.close()
        self._location = url
        self._storage_options = options
        self.origin = NOWHERE

    def _open(self) -> _Opened:
        opened = self._opened or _Opened(self._location, self._storage_options)
        if self._stamp not in (opened.stamp, opened.source.stamp) and not self.is_in_memory:
            raise opened.source.change()
        self._opened = opened
        return opened

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, row: int) -> bytes:
        opened = self._open()
        group = int(self._starts.searchsorted(row, "right")) - 1
        latest, records = self._last
        if latest != group:
            with opened.reading("Its row group is damaged ({}); salvage=True leaves it out."):
                records = opened.records(group)
                n_rows = self._starts[group + 1] - self._starts[group]
                require(len(records) == n_rows, "its rows are miscounted")
            self._last = group, records
        blob = records[row - int(self._starts[group])].as_py() or b""
        require(isinstance(blob, bytes), f"its column {BYTES} does not hold bytes")
        if opened.seal:
            with opened.reading("{}."):
                opened.seal.check_record(row, blob)
        return blob

    def close(self) -> None:
        """Free the memory of what is quickly read again."""
        self._last = -1, None
        if isinstance(self._location, Path):
            self._opened = None

    def table(self, *, own: bool) -> pd.DataFrame:
        """Return the collection's `own` columns, bar the bytes, or else the user's."""
        opened = self._open()
        names = list(COLUMNS[1:]) if own else [x for x in opened.names if x not in COLUMNS]
        table = pd.DataFrame(index=pd.RangeIndex(len(self)))
        if names:
            with opened.reading(f"The columns of {self.path} are damaged ({{}})."):
                columns = opened.columns(names)
                table = columns.to_pandas(ignore_metadata=True)[names] if own else to_frame(columns)
                require(len(table) == len(self), "its rows are miscounted")
                require(all(x in names for x in table if isinstance(x, str)), _RENAMED)
        for name, value in (self._partition or {}).items():
            if not own and name not in table:
                table[name] = value.repeat(len(self))
        self.close()
        return table


def _unreadable(name: str, error: Exception, count: int) -> CorruptFileError:
    """Return the error for a file without a footer, in which so many records are intact."""
    if not count:
        return CorruptFileError(
            f"{name} is not a collection, or is cut short in record 0 ({error})"
        )
    return CorruptFileError(
        f"{name} is cut short or damaged, in record {count} or after it: the index at its end "
        f"cannot be read. read_collection(path, salvage=True) gives the {count} intact records, "
        "without their metadata."
    )


def is_intact(blob: bytes) -> bool:
    """Return whether a `.skecg` file holds samples, and all its checksums are right."""
    try:
        with open_container(blob) as container:
            container.check_sums()
            return bool(container.header.leads)
    except CorruptFileError:
        return False


def scan(location: Location, options: StorageOptions) -> Iterator[bytes]:
    """Yield a file's intact records, found by their signatures and checksums, without Parquet."""
    source = _source_of(location, options)
    if not (isinstance(location, Path) and source.size):
        yield from _records_in(source.read(0, source.size))
        return
    with location.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield from _records_in(data)


def _records_in(data: bytes | mmap.mmap) -> Iterator[bytes]:
    start = data.find(spec.MAGIC, _PREFIX)
    while start >= 0:
        size = int.from_bytes(data[start - _PREFIX : start], "little")
        blob = data[start : start + size] if start + size <= len(data) else None
        if blob is not None and is_intact(blob):
            yield blob
            start = data.find(spec.MAGIC, start + size)
        else:
            start = data.find(spec.MAGIC, start + 1)
