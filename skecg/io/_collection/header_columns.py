"""The columns that a collection of files gets from their names and headers."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skecg.io._collection.labels import NAME
from skecg.io._collection.parquet import COLUMNS
from skecg.io._container.container import header_in
from skecg.io._container.header import Header
from skecg.io._foreign.base import stem_of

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
