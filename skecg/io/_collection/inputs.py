"""The inputs of `compress_collection`: what each is called, and where it came from."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from skecg._core.record import Record
from skecg._core.signals import as_rows
from skecg._core.wfdb_objects import is_wfdb_record
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.typing import Array
from skecg._utils.urls import StorageOptions, is_url, shown_url
from skecg.io._byte_sources import open_bytes
from skecg.io._collection.collection import Collection
from skecg.io._collection.header_columns import NamedBytes, columns_of_files, record_names
from skecg.io._collection.labels import (
    Named,
    NameIndex,
    find_keys,
    paths_of,
    rows_for,
    take_rows,
    without_names,
)
from skecg.io._container.container import header_in
from skecg.io._foreign.finding import Located, Opener, is_zip, passed_over
from skecg.io._foreign.reading import main_file
from skecg.io._foreign.record_files import Listings, RecordFiles, record_files
from skecg.io._staging import check_replaceable


class InFile(NamedTuple):
    #: The file that the user has named, as an absolute path.
    path: Path
    located: Located
    #: Why it cannot be opened, if it cannot.
    error: Exception | None = None

    def __str__(self) -> str:
        return str(self.path / self.located.inner_name)


class Inputs:
    """Goes through the records once, and notes what they are called and where they are from."""

    def __init__(self, records: Any, output: Path | None, options: StorageOptions) -> None:
        self._records = records
        self.output = output
        self._options = options
        self._labels: list[InFile | str] = []
        self.rights = NOWHERE
        #: Whether all names are known before any record has been fetched.
        self.are_named = isinstance(records, Collection) or getattr(records, "ndim", None) == 3
        if isinstance(records, Collection):
            for origin in records.origins():
                self._admit(origin)
        elif isinstance(records, list | tuple):
            self.are_named = not any(map(_is_to_be_fetched, records))
            for item in records:
                self._admit(_origin_of(item))

    def _admit(self, origin: Origin) -> None:
        if self.output and origin.holds(self.output):
            check_replaceable(self.output, overwrite=True, origin=origin)
        self.rights = self.rights.with_rights_of(origin)

    def items(self) -> Iterator[Any]:
        """Yield what a worker needs of each record, or the error that kept it from being had."""
        records = self._records
        is_coded = isinstance(records, Collection)
        for x in range(len(records)) if is_coded else records:
            if not isinstance(records, list | tuple):
                self._admit(_origin_of(x))
            item = x
            try:
                if is_coded:
                    item = records.tobytes(x)
                elif _is_to_be_fetched(x):
                    with open_bytes(x, self._options if is_url(x) else None) as source:
                        item = source.read(0, source.size)
            except (ValueError, OSError) as error:
                item = error
            self._labels.append(shown_url(x) if is_url(x) else _label_of(item))
            yield item

    def joined(self, metadata: pd.DataFrame, anonymize: bool) -> pd.DataFrame:
        """Return each record's row. Unless they `are_named`, all items must have been taken."""
        names = self._names()
        if isinstance(self._records, Collection):
            rows = self._records.rows_for(metadata)
        else:
            rows = rows_for(metadata, names)
        table = take_rows(metadata, rows)
        return without_names(table, find_keys(metadata, names)) if anonymize else table

    def _names(self) -> NameIndex:
        records = self._records
        if isinstance(records, Collection):
            return NameIndex(list(map(Named, records.names)))
        if isinstance(records, list | tuple) and self.are_named:
            return NameIndex(_names_of(list(map(_label_of, records))))
        return NameIndex(_names_of(self._labels or [""] * len(records)))

    def own_columns(self, kept: Array, blobs: Iterable[bytes] | None) -> pd.DataFrame:
        """Return the columns of files, given their `blobs`; other records have none."""
        labels = [self._labels[index] for index in kept]
        if blobs is None or not all(isinstance(label, InFile) for label in labels):
            return pd.DataFrame(index=pd.RangeIndex(len(kept)))
        names = (record.name for record in _names_of(labels))
        return columns_of_files(map(NamedBytes, names, blobs))


def _is_to_be_fetched(item: Any) -> bool:
    return is_url(item) or hasattr(item, "read")


def _origin_of(item: Any) -> Origin:
    """Return the origin of an item of `with_files_opened`."""
    if isinstance(item, InFile):
        is_unpacked = item.path != Path(os.path.normpath(item.located.files.main))
        return Origin.of([item.path, *([] if is_unpacked else item.located.files.archived())])
    if isinstance(item, Record):
        return item.origin
    return Origin.of_open_file(item) if hasattr(item, "read") else NOWHERE


def _label_of(item: Any) -> InFile | str:
    """Return all that `_names_of` needs of an item, which is little to keep."""
    if isinstance(item, InFile):
        return item
    if isinstance(item, Record | NamedBytes):
        return item.name
    if is_wfdb_record(item):
        return item.record_name or ""
    if isinstance(item, bytes | bytearray):
        with suppress(ValueError):
            return header_in(item).metadata.name
    return ""


def _names_of(labels: Sequence[InFile | str]) -> list[Named]:
    """Return what each record is called. Files have their paths below the folder of them all."""
    files = [label for label in labels if isinstance(label, InFile)]
    stems = iter(record_names([file.path for file in files]) if files else ())
    names = []
    for label in labels:
        if isinstance(label, str):
            names.append(Named(label))
            continue
        inner_name = label.located.inner_name
        name = f"{next(stems)}/{inner_name}" if inner_name else next(stems)
        names.append(Named(name, paths_of(label.path, label.located), str(label)))
    return names


def with_files_opened(records: Any, opener: Opener) -> Any:
    """Return the records with an `InFile` for each that lies in a file.

    A list stays a list, so that its length is known. Any other iterable is read only on demand.
    """
    records = as_rows(records)
    if _is_path(records) and os.path.isfile(main_file(records)):
        records = [records]
    if isinstance(records, list | tuple | set) or getattr(records, "ndim", None) == 1:
        return list(_opened(records, opener)) if any(map(_is_path, records)) else records
    is_of_arrays = hasattr(records, "ndim") or isinstance(records, str | bytes | os.PathLike)
    if isinstance(records, Iterable) and not is_of_arrays:
        return _opened(records, opener)
    return records


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) and not is_url(item)


def _opened(items: Iterable[Any], opener: Opener) -> Iterator[Any]:
    listings = Listings()
    for item in items:
        if not _is_path(item):
            yield item
            continue
        # A worker that is used again may still be in an earlier working folder.
        path = Path(os.path.abspath(main_file(item)))
        try:
            found = _recordings(main_file(item).absolute(), opener, listings)
        except (ValueError, OSError) as error:
            yield InFile(path, Located(RecordFiles.lone(path)), error)
        else:
            yield from (InFile(path, located) for located in found)


def _recordings(path: Path, opener: Opener, listings: Listings) -> list[Located]:
    whole = Located(record_files(path, listings))
    if not is_zip(path):
        return opener.split(whole)
    recordings = []
    for located in (each for file in opener.unzip(whole).recordings for each in opener.split(file)):
        problem = located.is_doubtful and opener.problem_with(located)
        if problem:
            warnings.warn(passed_over(problem), stacklevel=2)
        else:
            recordings.append(located)
    return recordings
