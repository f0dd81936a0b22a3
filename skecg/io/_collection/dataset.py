"""A collection as PyTorch's `DataLoader` takes it. Nothing here needs PyTorch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skecg._utils.typing import Array
from skecg.io._collection.batches import Fetch, read_batch
from skecg.io._collection.form import Form

_NUMBERS = "biuf"  # As kinds of dtype.


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Sequence[Any]):
    """A sequence of `x` or `(x, y)`, each decoded when it is asked for."""

    _fetch: Fetch
    _form: Form
    _n_jobs: int | None
    #: The records of the collection that it has, and a label for each of all of them.
    _indices: range
    _labels: Array | None

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return replace(self, _indices=self._indices[key])
        return self.__getitems__([key])[0]

    def __getitems__(self, keys: Sequence[int]) -> list[Any]:
        """Return several items at once, which is quicker. A `DataLoader` calls this."""
        for key in keys:
            if not -len(self) <= key < len(self):
                raise IndexError(f"There is no record {key} among {len(self)}.")
        indices = np.array([self._indices[key] for key in keys], np.intp)
        signals = read_batch(self._fetch, indices, self._form, self._n_jobs)
        if self._labels is None:
            return list(signals)
        return list(zip(signals, self._labels[indices], strict=True))

    def __repr__(self) -> str:
        form = self._form
        labels = (
            "no labels" if self._labels is None else f"labels of shape {self._labels.shape[1:]}"
        )
        return f"Dataset({len(self)} records, leads={form.names}, {form.n_times} samples, {labels})"


def labels_of(y: Any, metadata: pd.DataFrame, aligned: Callable[[Any], Any]) -> Array:
    """Return a row for each record, of numbers or texts. `aligned` orders the rows of a table."""
    is_list_of_texts = isinstance(y, list | tuple) and all(isinstance(each, str) for each in y)
    if np.isscalar(y):
        table = _columns(metadata, [y]).iloc[:, 0]
    elif is_list_of_texts and (len(y) != len(metadata) or any(name in metadata for name in y)):
        table = _columns(metadata, list(y))
    elif isinstance(y, pd.Series | pd.DataFrame):
        table = aligned(y)
    else:
        table = None
    labels = np.array(y) if table is None else _values(table)
    if labels.shape[:1] != (len(metadata),):
        raise ValueError(f"y has the shape {labels.shape}, for {len(metadata)} records.")
    return _collatable(labels)


def _columns(metadata: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    for name in names:
        if name not in metadata:
            raise KeyError(f"There is no column {name!r}; the columns are {list(metadata)}.")
    if not names:
        raise ValueError("y must name at least one column.")
    return metadata[names]


def _values(table: pd.Series | pd.DataFrame) -> Array:
    """Return the values of a table. Among numbers, NaN is for those that are missing."""
    if isinstance(table, pd.DataFrame):
        columns = [_values(column) for _, column in table.items()]
        if len(columns) > 1 and any(column.dtype.kind not in _NUMBERS for column in columns):
            raise ValueError(f"Several columns of y must all hold numbers; got {list(table)}.")
        return np.column_stack(columns)
    is_nullable = not isinstance(table.dtype, np.dtype) and pd.api.types.is_numeric_dtype(table)
    if is_nullable and table.hasnans:
        return table.to_numpy(np.float64, na_value=np.nan)
    return np.array(table.to_numpy())


def _collatable(labels: Array) -> Array:
    """Return labels that a `DataLoader` can stack: numbers, rows of numbers, or texts."""
    if labels.dtype.kind in _NUMBERS:
        return labels
    items = labels.tolist()
    if all(isinstance(item, str) for item in items):
        return labels.astype(object)
    shape = np.shape(items[0])
    for index, item in enumerate(items):
        if isinstance(item, str):
            continue
        if np.asarray(item).dtype.kind not in _NUMBERS or np.shape(item) != shape:
            raise ValueError(
                f"The label of record {index} is {item!r}. Labels must be texts, numbers, or rows "
                "of numbers of one length; convert them, or leave such records out."
            )
    numbers = np.array(items)
    if numbers.dtype.kind not in _NUMBERS:
        raise ValueError("y holds texts among numbers or missing values; convert it to one kind.")
    return numbers
