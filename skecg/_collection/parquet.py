"""The Parquet file of a collection: a row for each record. docs/format.md has the layout."""

import io
import itertools
import mmap
import os
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from skecg._collection.metadata import (
    Partition,
    check_same_values,
    dictionary_columns,
    to_arrow,
    to_frame,
    unstorable,
)
from skecg._format import Header, open_container
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.errors import CorruptFileError
from skecg._utils.origins import Origin

COLLECTION_VERSION = 1
BYTES = "skecg"
N_LEADS = "skecg_leads"
N_TIMES = "skecg_samples"
RATE = "skecg_fs"
SIZE = "skecg_bytes"
COLUMNS = (BYTES, N_LEADS, N_TIMES, RATE, SIZE)

_VERSION_KEY = b"skecg.collection"
# Chosen. Reading a record reads its row group, so groups are small. But the footer has an entry for
# each column of each group, which takes a kilobyte in memory, so those of a large table are larger.
_LEAST_GROUP_BYTES = 2**17
_MOST_GROUP_BYTES = 2**20
_FOOTER_ENTRIES = 2**14
_PREFIX = 4  # Parquet stores a length of so many bytes before each value.
_NO_DAMAGE = (PermissionError, ConnectionError)


class OtherParquet(ValueError):
    """A Parquet file is sound, but holds something else than a collection."""


def facts_of(header: Header, size: int) -> tuple[int, int, float, int]:
    """Return a record's entries in the columns after its bytes. Mixed rates give a NaN `RATE`."""
    rates = {lead.fs for lead in header.leads}
    fs = rates.pop() if header.has_fs and len(rates) == 1 else np.nan
    return len(header.leads), max(lead.length for lead in header.leads), fs, size


def write_parquet(
    file: IO[bytes], blobs: Iterable[bytes], facts: pd.DataFrame, metadata: pd.DataFrame
) -> None:
    """Write `blobs`, of which only a row group is in memory at a time.

    It takes an open file, since Arrow would drop the cause of an error in one that it has opened.
    """
    table = metadata_table(metadata)
    columns = dict(zip(table.column_names, table.columns, strict=True))
    notes = {**(table.schema.metadata or {}), _VERSION_KEY: str(COLLECTION_VERSION).encode()}
    table = pa.table(columns | {name: pa.array(facts[name]) for name in facts}, metadata=notes)
    schema = table.schema.append(pa.field(BYTES, pa.binary(), nullable=False))
    group_bytes = _group_bytes(int(facts[SIZE].sum()), len(schema))
    groups = (facts[SIZE].cumsum() - facts[SIZE]) // group_bytes
    with pq.ParquetWriter(file, schema, **_options(table)) as writer:
        remaining = iter(blobs)
        start = 0
        for count in np.unique(groups, return_counts=True)[1].tolist():
            column = pa.array(list(itertools.islice(remaining, count)), pa.binary())
            writer.write_table(
                table.slice(start, count).append_column(schema.field(BYTES), [column])
            )
            start += count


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


class ParquetStore:
    """One file. It can be pickled, and used from threads and from forked processes."""

    is_in_memory = False

    def __init__(self, path: Path, partition: Partition | None = None) -> None:
        self.path: Any = path.absolute()
        self._stamp: Any = _stamp(path)
        self._start(partition)

    def _start(self, partition: Partition | None) -> None:
        """Read the footer, and check that the file is a collection."""
        path = self.path
        self._partition = partition or {}
        self._reset()
        try:
            parquet = self._open().metadata
        except (pa.ArrowException, OSError) as error:
            if isinstance(error, _NO_DAMAGE):
                raise
            raise _unreadable(path, error, sum(1 for _ in self._scan())) from error
        version = (parquet.metadata or {}).get(_VERSION_KEY)
        if version is None:
            # Another program may have filtered the rows, and dropped the note.
            if not set(COLUMNS) <= set(parquet.schema.names):
                raise OtherParquet(f"{path} is a Parquet file, but not a collection of skecg.")
        elif not version.isdigit() or int(version) > COLLECTION_VERSION:
            raise CorruptFileError(
                f"{path} is a collection of version {version.decode(errors='replace')}, which is "
                f"newer than this skecg reads ({COLLECTION_VERSION}). Upgrade skecg."
            )
        counts = [parquet.row_group(k).num_rows for k in range(parquet.num_row_groups)]
        self._starts = np.cumsum([0, *counts])

    @cached_property
    def origin(self) -> Origin:
        return Origin.of([self.path])

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._process = os.getpid()
        self._file: Any = None
        self._last: tuple[int, Any] = -1, None  # The row group that was read last.

    def _open(self, **options: Any) -> Any:
        if _stamp(self.path) != self._stamp:
            raise ValueError(f"{self.path} has changed since it was opened; read it again.")
        return pq.ParquetFile(self.path, pre_buffer=False, **options)

    def _check_unchanged(self) -> None:
        """Raise if what has been read may be of another file. One that is open stays the same."""

    def _scan(self) -> Iterator[bytes]:
        return scan(self.path)

    @contextmanager
    def _reading(self, problem: str) -> Iterator[None]:
        """Name the `problem`, with a place for its cause, if Arrow finds damage in the context."""
        try:
            yield
        except _NO_DAMAGE:
            raise
        except (pa.ArrowException, OSError) as error:
            self._check_unchanged()
            raise CorruptFileError(problem.replace("{}", str(error))) from error
        self._check_unchanged()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("path", "_stamp", "_starts", "_partition")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_partition": {}} | state)
        self._reset()

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, row: int) -> bytes:
        if self._process != os.getpid():
            self._reset()
        group = int(self._starts.searchsorted(row, "right")) - 1
        with self._lock:
            if self._last[0] != group:
                self._file = self._file or self._open()
                with self._reading("Its row group is damaged ({}); salvage=True leaves it out."):
                    table = self._file.read_row_group(group, [BYTES], use_threads=False)
                self._last = group, table.column(0)
            return self._last[1][row - int(self._starts[group])].as_py() or b""

    def close(self) -> None:
        """Let go of the file until the next read."""
        with self._lock:
            self._file = None
            self._last = (-1, None)

    def table(self, *, own: bool) -> pd.DataFrame:
        """Return the collection's `own` columns, bar the bytes, or else the user's."""
        table = self._read_columns(own)
        for name, value in self._partition.items():
            if not own and name not in table:
                table[name] = value.repeat(len(self))
        return table

    def _read_columns(self, own: bool) -> pd.DataFrame:
        file = self._open(page_checksum_verification=True)
        names = COLUMNS[1:] if own else [x for x in file.schema_arrow.names if x not in COLUMNS]
        if not names:
            return pd.DataFrame(index=pd.RangeIndex(len(self)))
        with self._reading(f"The columns of {self.path} are damaged ({{}})."):
            table = self._read_table(file, names)
            return table.to_pandas(ignore_metadata=True) if own else to_frame(table)

    def _read_table(self, file: Any, names: Sequence[str]) -> pa.Table:
        return file.read(list(names), use_threads=False)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _unreadable(path: Path, error: Exception, count: int) -> CorruptFileError:
    """Return the error for a file without a footer, in which so many records are intact."""
    if not count:
        return CorruptFileError(
            f"{path} is not a collection, or is cut short in record 0 ({error})"
        )
    return CorruptFileError(
        f"{path} is cut short or damaged, in record {count} or after it: the index at its end "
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


def scan(path: Path) -> Iterator[bytes]:
    """Yield a file's intact records, found by their signatures and checksums, without Parquet."""
    if not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield from scan_bytes(data)


def scan_bytes(data: bytes | mmap.mmap) -> Iterator[bytes]:
    start = data.find(spec.MAGIC, _PREFIX)
    while start >= 0:
        size = int.from_bytes(data[start - _PREFIX : start], "little")
        blob = data[start : start + size] if start + size <= len(data) else None
        if blob is not None and is_intact(blob):
            yield blob
            start = data.find(spec.MAGIC, start + size)
        else:
            start = data.find(spec.MAGIC, start + 1)
