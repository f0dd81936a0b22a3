"""The user's columns of a collection, between pandas and Parquet."""

import hashlib
import json
import pickle
import warnings
from collections.abc import Sequence
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from skecg.io._collection.labels import is_counter

# Parquet keeps categories in the dictionary of each row group, and a collection has many groups.
_LARGEST_DICTIONARY = 2**13  # Bytes: a sixteenth of a row group.
# The type of column labels that are no strings. Were it in pandas' own note, pandas would try to
# convert the names of the collection's own columns too, and fail to open the file.
_LABELS_KEY = b"skecg.column_indexes"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"

#: For each column that the folders above a file name: the file's value, as a category.
Partition = dict[str, pd.Categorical]


def to_arrow(metadata: pd.DataFrame) -> pa.Table:
    """Return `metadata` as Arrow has it. An index is kept unless it only counts the rows."""
    try:
        table = pa.Table.from_pandas(metadata, preserve_index=not is_counter(metadata.index))
    except (pa.ArrowException, OverflowError, TypeError, ValueError) as error:
        raise unstorable(error) from error
    if metadata.columns.empty or metadata.columns.inferred_type == "string":
        return table
    described = pa.Schema.from_pandas(metadata.iloc[:0], preserve_index=True).pandas_metadata
    labels = {_LABELS_KEY: json.dumps(described["column_indexes"])}
    return table.replace_schema_metadata(_pandas_note(table, []) | labels)


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Return the frame that `to_arrow` was given."""
    labels = (table.schema.metadata or {}).get(_LABELS_KEY)
    if labels:
        table = table.replace_schema_metadata(_pandas_note(table, json.loads(labels)))
    return table.to_pandas()


def _pandas_note(table: pa.Table, label_types: list[Any]) -> dict[bytes, str]:
    return {b"pandas": json.dumps(table.schema.pandas_metadata | {"column_indexes": label_types})}


def unstorable(error: Exception | str) -> ValueError:
    return ValueError(
        f"metadata has a column that Parquet cannot hold: {error}. Convert it first, for example "
        "with astype(str)."
    )


def dictionary_columns(table: pa.Table) -> list[str]:
    """Return the categorical columns whose categories have an order, or cost little to store."""
    names = []
    for field, column in zip(table.schema, table.columns, strict=True):
        if pa.types.is_dictionary(field.type) and column.num_chunks:
            is_small = column.chunk(0).dictionary.nbytes <= _LARGEST_DICTIONARY
            if field.type.ordered or is_small:
                names.append(field.name)
    return names


def check_same_values(frame: pd.DataFrame, copy: pd.DataFrame) -> list[str]:
    """Raise if the copy has other values, and return a phrase for each other difference."""
    found = []
    if list(frame.columns) != list(copy.columns):
        found.append(f"the column labels become {list(copy.columns)}")
    parts = [
        (f"column {name!r}", frame.iloc[:, i], copy.iloc[:, i]) for i, name in enumerate(frame)
    ]
    for i in range(frame.index.nlevels):
        old, new = (each.index.get_level_values(i).to_series() for each in (frame, copy))
        parts.append(("the index", old, new))
    for what, old, new in parts:
        if change := _change_of_values(old, new):
            raise unstorable(f"{what} {change}")
        if change := _change_of_type(old, new):
            found.append(f"{what} {change}")
    return found


def _change_of_type(old: pd.Series, new: pd.Series) -> str | None:
    if not isinstance(old.dtype, pd.CategoricalDtype):
        return None
    if new.dtype != "category":
        return "is no longer categorical"
    if not old.cat.categories.equals(new.cat.categories):
        return "gets other categories, or another order of them"
    return None


def _change_of_values(old: pd.Series, new: pd.Series) -> str | None:
    is_missing = old.isna().to_numpy()
    if (is_missing != new.isna().to_numpy()).any():
        return "would get other missing values"
    if old.dtype == new.dtype != object and np.array_equal(old[~is_missing], new[~is_missing]):
        return None
    for before, after in zip(old[~is_missing], new[~is_missing], strict=True):
        if _plain(before) != _plain(after):
            return f"would have {after!r} for {before!r}"
    return None


def _plain(value: Any) -> Any:
    """Return a value with lists for all its sequences, which Parquet gives back as arrays."""
    if isinstance(value, np.ndarray | list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if pd.isna(value) else value


def join_frames(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the rows of several files' frames in one."""
    if len(parts) == 1:
        return parts[0]
    counts_on = all(isinstance(part.index, pd.RangeIndex) for part in parts)
    joined = pd.concat(parts, ignore_index=counts_on)
    for name in joined.columns[joined.dtypes != "category"]:
        types = [part[name].dtype for part in parts if name in part]
        if not all(isinstance(each, pd.CategoricalDtype) for each in types):
            continue
        categories = types[0].categories.append([each.categories for each in types]).unique()
        is_ordered = types[0].ordered and all(each == types[0] for each in types)
        if not is_ordered and any(each.ordered for each in types):
            warnings.warn(
                f"The files order the categories of {name!r} differently, so it has no order.",
                stacklevel=5,
            )
        joined[name] = pd.Categorical(joined[name], categories, is_ordered)
    return joined


class HeldFrame:
    """Metadata that its user may change in place, as long as each row stays with its record."""

    def __init__(self, frame: pd.DataFrame, *, is_from_files: bool = False) -> None:
        self._frame = frame
        self._digest = _digest(frame) if is_from_files else None
        self.index = frame.index

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldFrame, (self.frame,)

    @property
    def columns(self) -> pd.Index:
        return self._frame.columns

    @property
    def frame(self) -> pd.DataFrame:
        index = self._frame.index
        # After a sort with ignore_index, an index that counts the rows looks as it did before.
        is_same = index.is_(self.index) or (not is_counter(index) and index.equals(self.index))
        if not is_same:
            raise ValueError(
                "The rows or the index of a collection's metadata were changed in place, so they "
                "may no longer match its records. Assign a table with a row for each record to "
                "collection.metadata. To sort or drop records, index the collection."
            )
        return self._frame

    def is_as_in_files(self) -> bool:
        """Return whether the frame was read from files, and is certain not to have changed."""
        return self._digest is not None and self._digest == _digest(self.frame)


def _digest(frame: pd.DataFrame) -> bytes:
    digest = hashlib.sha256()
    pickle.dump(frame, SimpleNamespace(write=digest.update), protocol=5)  # Copies no column.
    return digest.digest()


def hive_partitions(files: Sequence[PurePath]) -> list[Partition]:
    """Return what folders such as `site=A` say of each file. The paths start below the root."""
    table = pd.DataFrame(list(map(_named_values, files)), index=range(len(files)), dtype=object)
    columns = {}
    for name, column in table.items():
        known = column[column.notna() & (column != _HIVE_NULL)].infer_objects()
        if len(known) and known.str.fullmatch(r"-?\d{1,18}").all():
            known = known.astype(int)
        columns[name] = known.astype("category").reindex(column.index).array
    return [{name: values[[i]] for name, values in columns.items()} for i in range(len(files))]


def _named_values(file: PurePath) -> dict[str, str]:
    parts = (folder.partition("=") for folder in file.parts[:-1])
    return {unquote(name): unquote(value) for name, sign, value in parts if sign}
