"""Finding the records of a collection by their names, and the rows of a table for them."""

import warnings
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from skecg._collection.metadata import is_counter
from skecg._utils.html import listed

#: The column of the metadata that has a record's name, where there is one.
NAME = "record"

_SHOWN = 5  # Chosen: the examples in a message.


class NoSuchRecord(KeyError, IndexError):
    """No record has a name, or several have."""

    def __str__(self) -> str:
        return str(self.args[0])


class NameIndex:
    """Finds a record by its whole name or, if that is a path, by its last part."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._by_name: dict[str, list[int]] = defaultdict(list)
        self._by_last_part: dict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            if name:
                self._by_name[name].append(index)
            if "/" in name:
                self._by_last_part[name.rpartition("/")[2]].append(index)

    def matches(self, name: str) -> list[int]:
        return self._by_name.get(name) or self._by_last_part.get(name, [])

    def find(self, name: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            listing = listed((f"{index} ({self.names[index]})" for index in found), _SHOWN)
            raise NoSuchRecord(f"{len(found)} records are named {name!r}: {listing}.")
        if not found:
            known = listed(self._by_name, _SHOWN) or "none"
            raise NoSuchRecord(
                f"No record is named {name!r}; the names are {known}. Columns are in metadata."
            )
        return found[0]


def rows_for(frame: pd.DataFrame, index: pd.Index, names: Callable[[], NameIndex]) -> pd.DataFrame:
    """Return the row of `frame` for each record of a collection whose metadata has this `index`.

    Rows go by the records' names where the frame has those, else by its index where that has the
    labels of the metadata, and else by position.
    """
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"metadata must be a DataFrame; got {type(frame).__name__}.")
    for keys in _possible_names(frame):
        rows = _rows_by_name(keys, names())
        if rows is not None:
            return frame.iloc[rows]
    has_same_index = frame.index.equals(index)
    has_labels = frame.index.is_unique and index.isin(frame.index).all()
    if not is_counter(frame.index) and (has_same_index or has_labels):
        return frame if has_same_index else frame.loc[index]
    if len(frame) != len(index):
        raise ValueError(f"metadata has {len(frame)} rows for {len(index)} records.")
    doubt: str | None
    if has_labels and not has_same_index:
        doubt = (
            "the collection's metadata has the same index in another order. If they go by index, "
            "give frame.loc[collection.metadata.index]"
        )
    else:
        doubt = _doubt_of_names(frame, names)
    if doubt:
        warnings.warn(f"The rows are taken by position, though {doubt}.", stacklevel=5)
    return frame


def _doubt_of_names(frame: pd.DataFrame, names: Callable[[], NameIndex]) -> str | None:
    """Return in words what suggests that the rows are meant to go by names, if anything does."""
    possible = _possible_names(frame)
    if possible and any(names().names):
        return (
            f"they have names such as {possible[0][0]!r}. No record has any of those; the records "
            f"are {listed(names().names, _SHOWN)}"
        )
    for label, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string" and column.is_unique:
            found = map(names().matches, column)
            if any(records and row not in records for row, records in enumerate(found)):
                return (
                    f"the column {label!r} names the records in another order. If they go by it, "
                    f"give frame.set_index({label!r})"
                )
    return None


def _possible_names(frame: pd.DataFrame) -> list[list[str]]:
    """Return the column of names, and the index if it has texts or is called so."""
    columns = [frame[NAME]] if list(frame.columns).count(NAME) == 1 else []
    if frame.index.name == NAME or frame.index.inferred_type == "string":
        columns.append(frame.index)
    return [list(map(str, column)) for column in columns]


def _rows_by_name(keys: list[str], names: NameIndex) -> list[int] | None:
    """Return the row with each record's name, or None if no row has the name of any."""
    if keys == names.names:
        return list(range(len(keys)))
    rows = np.full(len(names.names), -1)
    for row, key in enumerate(keys):
        records = names.matches(key)
        if records and rows[records[0]] >= 0:
            raise ValueError(f"metadata has several rows for the record {key!r}.")
        if len({names.names[record] for record in records}) > 1:
            raise ValueError(f"A row of metadata is for {key!r}, which several paths end in.")
        rows[records] = row
    missing = [names.names[record] or record for record in np.flatnonzero(rows < 0).tolist()]
    if len(missing) == len(rows):
        return None
    if missing:
        raise ValueError(
            f"metadata goes by the records' names, but has no row for {listed(missing, _SHOWN)}. "
            "Add empty rows with reindex(collection.names), or leave those records out."
        )
    return rows.tolist()
