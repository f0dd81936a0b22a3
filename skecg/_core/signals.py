"""The one way in for signals: whatever form they come in, `as_signals` gives them one."""

from __future__ import annotations

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from skecg._core.leads import LeadFacts, Match
from skecg._utils.typing import Array
from skecg._utils.validation import check_axes, check_rows

#: What may hold a `.skecg` file.
File = bytes | bytearray | str | os.PathLike | io.IOBase


class Recording(ABC):
    """What stages and measures need of a `Record`."""

    @abstractmethod
    def physical_leads(self) -> Signals:
        """Return each lead's samples in its physical unit, with what is known of it."""

    @abstractmethod
    def n_bits(self, bits_per_sample: float | None) -> float:
        """Return what `Signals.n_bits` does, without reading any sample."""


class Recordings(ABC):
    """What they need of a `Collection`."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def apply(self, function: Callable[[bytes], Any], index: int) -> Any:
        """Return `function` of a record's `.skecg` bytes."""

    @abstractmethod
    def physical_leads(self, index: int) -> Signals:
        """Return what `Recording.physical_leads` does, for one record."""

    @abstractmethod
    def rows_for(self, labels: Any) -> Array:
        """Return the number of each record's row in a table."""


@dataclass(frozen=True, eq=False)
class Signals:
    leads: list[Array]  # 1-D floats, record after record.
    facts: list[LeadFacts]
    #: The number of leads of each record; None if the input had no axis of records.
    records: Array | None = None

    @classmethod
    def of_rows(cls, rows: Iterable[Array], facts: LeadFacts | None = None) -> Signals:
        """Return signals of which the same is known."""
        leads = list(rows)
        return cls(leads, [facts or LeadFacts()] * len(leads))

    @classmethod
    def of_records(cls, records: Sequence[Signals]) -> Signals:
        return cls(
            [lead for record in records for lead in record.leads],
            [facts for record in records for facts in record.facts],
            np.array([len(record.leads) for record in records]),
        )

    def items(self) -> list[Signals]:
        """Return each record or, if there are none, each signal."""
        counts = [1] * len(self.leads) if self.records is None else self.records
        parts = (slice(*edges) for edges in pairwise(np.cumsum([0, *counts]).tolist()))
        return [Signals(self.leads[part], self.facts[part]) for part in parts]

    def with_items(self, items: Sequence[Signals]) -> Signals:
        """Return other `items` in the form of these."""
        joined = Signals.of_records(items)
        return replace(joined, records=None) if self.records is None else joined

    def like(self, wanted: Sequence[LeadFacts]) -> Signals:
        """Return one record in the order and the units of the `wanted` leads, if it has those."""
        match = Match.if_any(self.facts, wanted)
        if match == Match.unchanged(len(self.leads)):
            return self
        leads = [self.leads[place] * factor for place, factor in zip(*match, strict=True)]
        return Signals(leads, match.facts(self.facts, wanted))

    def by_record(self, values: Sequence[Any] | Array) -> Array:
        """Return a value for each lead, shaped (n_records, n_leads) if the input had those axes."""
        if self.records is None or np.ptp(self.records):
            return np.array(values)
        return np.reshape(values, (len(self.records), -1))

    def n_bits(self, bits_per_sample: float | None) -> float:
        """Return the size of the samples, before compression."""
        pairs = zip(self.leads, self.facts, strict=True)
        return sum(len(lead) * facts.bits_per_sample(bits_per_sample) for lead, facts in pairs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Return the leads as rows. Those of a record that end early get a gap."""
        if not is_ragged(self.leads):
            return np.array(self.leads, dtype)
        if not self.facts[0].fs or len({facts.fs for facts in self.facts}) > 1:
            raise ValueError("The leads differ in length or rate; choose some with Record.select.")
        rows = np.full((len(self.leads), max(map(len, self.leads))), np.nan, dtype)
        for row, lead in zip(rows, self.leads, strict=True):
            row[: len(lead)] = lead
        return rows


def as_rows(X: Any) -> Any:
    """Return a Series or a table whose cells are signals, records or files as a list; or else `X`.

    Several columns of signals are the leads of a record, and give those their names.
    """
    if len(getattr(X, "shape", ())) not in (1, 2):
        return X
    cells = X.to_numpy() if hasattr(X, "to_numpy") else X
    if getattr(cells, "dtype", None) != "O" or not cells.size:
        return X
    first = cells.flat[0]
    if not (isinstance(first, Recording | File) or np.ndim(first)):
        return X
    if cells.size == len(cells):
        return list(cells.flat)
    if isinstance(first, Recording | File):
        raise ValueError(f"X must have one column of records; got {cells.shape[1]}.")
    facts = [LeadFacts(str(name)) for name in getattr(X, "columns", [""] * cells.shape[1])]
    return [Signals(_of_one(list(row), "X").leads, facts) for row in cells]


def _is_list(X: Any) -> bool:
    return isinstance(X, list | tuple) and len(X) > 0


def is_ragged(X: Any) -> bool:
    """Return whether `X` is a list of 1-D signals that differ in length."""
    return _is_list(X) and all(np.ndim(x) == 1 for x in X) and len({len(x) for x in X}) > 1


def has_records(X: Any) -> bool:
    """Return whether the first axis of `X`, from `as_rows`, is one of records that have leads."""
    if _is_list(X):
        if any(isinstance(x, Recording | Signals) for x in X):
            return True
        return is_ragged(X[0]) or np.ndim(X[0]) == 2
    return isinstance(X, Recordings) or getattr(X, "ndim", None) == 3


def as_signals(X: Any, name: str = "X") -> Signals:
    """Return the leads of a signal, a matrix, a Record, or many records in any form."""
    X = as_rows(X)
    if not has_records(X):
        signals = _of_one(X, name)
        if not (isinstance(X, Recording | Signals) or is_ragged(X)):
            check_rows((len(signals.leads), len(signals.leads[0])), name)
        return signals
    if isinstance(X, Recordings):
        records = list(map(X.physical_leads, range(len(X))))
    else:
        check_axes(getattr(X, "shape", ()), name)
        records = [as_recording(x, f"{name}[{i}]") for i, x in enumerate(X)]
    if not records:
        raise ValueError(f"{name} holds no record.")
    return Signals.of_records(records)


def as_recording(x: Any, name: str = "x") -> Signals:
    """Return the leads of one recording."""
    x = as_rows(x)
    signals = _of_one(x, name)
    if not (isinstance(x, Recording | Signals) or is_ragged(x)):
        check_axes((len(signals.leads), len(signals.leads[0])), name)
    return signals


def _of_one(x: Any, name: str) -> Signals:
    if isinstance(x, Signals):
        return x
    if isinstance(x, Recording):
        return x.physical_leads()
    if np.iscomplexobj(x[0] if is_ragged(x) else x):
        raise ValueError(f"Complex data not supported in {name}.")
    if is_ragged(x):
        return Signals.of_rows(map(with_gaps, x))
    array = with_gaps(x)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"{name} must have shape (n_times,) or (n_leads, n_times), and not be empty; got "
            f"{array.shape}."
        )
    return Signals.of_rows(np.atleast_2d(array))


def with_gaps(values: Any) -> Array:
    """Return `values` as float64, with NaN where a masked array has none."""
    if np.ma.is_masked(values):
        return values.astype(np.float64).filled(np.nan)
    return np.asarray(values, dtype=np.float64)
