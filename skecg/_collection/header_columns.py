"""The columns that a collection of files gets from their names and headers."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from skecg._collection.names import NAME
from skecg._collection.parquet import COLUMNS
from skecg._format import Header, open_container
from skecg._io import stem_of

_FIELD = re.compile(r"<?([^\W\d][\w ]{0,30}?)>?\s*:\s*(.*)")
# Longer runs of digits, and those that start with a zero, are codes.
_QUANTITY = re.compile(r"-?(0|[1-9]\d{0,5})(\.\d+)?")
_UNKNOWN = {"", "nan", "unknown", "n/a", "na", "none", "?"}


def columns_of_files(paths: Sequence[tuple[Path, str]], blobs: Iterable[bytes]) -> pd.DataFrame:
    """Return a row for each record, given its file's absolute path and any name inside that."""
    fields = []
    names = _record_names([path for path, _ in paths])
    for name, (_, inner_name), blob in zip(names, paths, blobs, strict=True):
        with open_container(blob) as container:
            whole_name = f"{name}/{inner_name}" if inner_name else name
            fields.append({NAME: whole_name} | header_fields(container.header))
    return table_of_fields(fields)


def _record_names(paths: Sequence[Path]) -> list[str]:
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
