"""The inputs of `compress_collection`: their names, their origins, and their headers' fields."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from skecg._core.record import Record, is_wfdb_record
from skecg._core.signals import as_rows
from skecg._utils.arrays import Array
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.staging import check_replaceable
from skecg._utils.urls import StorageOptions, is_url, shown_url
from skecg.io._byte_sources import open_bytes
from skecg.io._collection.collection import Collection
from skecg.io._collection.labels import (
    NAME,
    Named,
    NameIndex,
    find_keys,
    paths_of,
    rows_for,
    take_rows,
    without_names,
)
from skecg.io._collection.parquet import COLUMNS
from skecg.io._container.container import header_in
from skecg.io._container.header import Header
from skecg.io._foreign.base import stem_of
from skecg.io._foreign.formats import Listings, RecordFiles, record_files
from skecg.io._foreign.reading import Located, Opener, is_zip, main_file, passed_over

_FIELD = re.compile(r"<?([^\W\d][\w ]{0,30}?)>?\s*:\s*(.*)")
# A field becomes a column if it is clinical, or if it has only short codes under a heading
# that is about no person. Any other may be a name, a number or a date of the patient's.
_CLINICAL = re.compile(
    r"(?i)(patient )?(age|sex|gender|height|weight|bmi|smoker)|[drhs]x|labels?|class|rhythm"
    r"|(additional )?diagnos[ie]s?|medications?|symptoms?|reason for admission|heart rate"
)
_PERSONAL = re.compile(
    r"(?i)(\b|_)(id|no|nr|mrn|dob|by)(\b|_)|id$|name|initial|patient|subject|number|code|birth"
    r"|date|room|bed|physician|doctor|technician|operator|investigator"
)
_SHORT_CODE = re.compile(r"(?i)-?\d{1,3}(\.\d+)?|[a-z]|true|false|yes|no")
# Longer runs of digits, and those that start with a zero, are codes.
_QUANTITY = re.compile(r"-?(0|[1-9]\d{0,5})(\.\d+)?")
_UNKNOWN = {"", "nan", "unknown", "n/a", "na", "none", "?"}


class NamedBytes(NamedTuple):
    """A `.skecg` file, and what its record is called in a collection."""

    name: str
    blob: bytes


def columns_of_files(records: Iterable[NamedBytes]) -> pd.DataFrame:
    """Return a row for each record, with its name and the fields of its header."""
    return _table_of_fields(
        [{NAME: name} | _header_fields(header_in(blob)) for name, blob in records]
    )


def record_names(paths: Sequence[Path]) -> list[str]:
    """Return each path below the folder that has them all, without its suffix if that is enough."""
    owners: dict[Path, Path] = {}
    stems = []
    for path in paths:
        stem = path.with_name(stem_of(path))
        stems.append(stem if owners.setdefault(stem, path) == path else path)
    if len({path.anchor for path in paths}) == 1:
        root = os.path.commonpath([path.parent for path in paths])
        stems = [stem.relative_to(root) for stem in stems]
    return [os.fsencode(stem.as_posix()).decode(errors="backslashreplace") for stem in stems]


def _header_fields(header: Header) -> dict[str, str]:
    """Return what comments such as "Age: 85" say."""
    fields: dict[str, str] = {}
    for match in filter(None, map(_FIELD.fullmatch, header.metadata.comments)):
        if match[1] not in (NAME, *COLUMNS):
            fields.setdefault(match[1], match[2])
    return fields


def _table_of_fields(fields: Sequence[dict[str, str]]) -> pd.DataFrame:
    """Return a row for each record's fields, but for those that may identify someone.

    A column of quantities becomes one of numbers.
    """
    table = pd.DataFrame(fields, index=pd.RangeIndex(len(fields)))
    for name in table.columns.drop(NAME, errors="ignore"):
        column = table[name]
        known = column[~column.fillna("").str.lower().isin(_UNKNOWN)]
        if not _is_harmless(name, known):
            del table[name]
        elif len(known) and all(map(_QUANTITY.fullmatch, known)):
            table[name] = pd.to_numeric(known).reindex(column.index)
    return table


def _is_harmless(name: str, values: Iterable[str]) -> bool:
    if _CLINICAL.fullmatch(name):
        return True
    return not _PERSONAL.search(name) and all(map(_SHORT_CODE.fullmatch, values))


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
