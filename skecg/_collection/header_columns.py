"""The columns that a collection of files gets from their names and headers."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from skecg._collection.names import NAME
from skecg._collection.parquet import COLUMNS
from skecg._format import Header, open_container

_FIELD = re.compile(r"<?([^\W\d][\w ]{0,30}?)>?\s*:\s*(.*)")
# Longer runs of digits, and those that start with a zero, are codes.
_QUANTITY = re.compile(r"-?(0|[1-9]\d{0,5})(\.\d+)?")
_UNKNOWN = {"", "nan", "unknown", "n/a", "na", "none", "?"}


def columns_of_files(paths: Sequence[Path], blobs: Iterable[bytes]) -> pd.DataFrame:
    """Return a row for each file, given its absolute path and its coded record."""
    fields = []
    for name, blob in zip(_record_names(paths), blobs, strict=True):
        with open_container(blob) as container:
            fields.append({NAME: name} | header_fields(container.header))
    return table_of_fields(fields)


def _record_names(paths: Sequence[Path]) -> list[str]:
    """Return each path below the folder that has them all, without its suffix if that is enough."""
    owners: dict[Path, Path] = {}
    stems = []
    for path in paths:
        is_first = owners.setdefault(path.with_suffix(""), path) == path
        stems.append(path.with_suffix("") if is_first else path)
    if len({path.anchor for path in paths}) == 1:
        root = os.path.commonpath([path.parent for path in paths])
        stems = [stem.relative_to(root) for stem in stems]
    return [os.fsencode(stem.as_posix()).decode(errors="backslashreplace") for stem in stems]


def header_fields(header: Header) -> dict[str, str]:
    """Return what comments such as "Age: 85" say."""
    fields: dict[str, str] = {}
    for match in filter(None, map(_FIELD.fullmatch, header.metadata.comments)):
        if match[1] not in (NAME, *COLUMNS):
            fields.setdefault(match[1], match[2])
    return fields


def table_of_fields(fields: Sequence[dict[str, str]]) -> pd.DataFrame:
    """Return a row for each record's fields. A column of quantities becomes one of numbers."""
    table = pd.DataFrame(fields, index=pd.RangeIndex(len(fields)))
    for name in table.columns.drop(NAME, errors="ignore"):
        column = table[name]
        known = column[~column.fillna("").str.lower().isin(_UNKNOWN)]
        if len(known) and all(map(_QUANTITY.fullmatch, known)):
            table[name] = pd.to_numeric(known).reindex(column.index)
    return table
