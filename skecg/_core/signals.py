"""Turning signals, records and data sets, in any accepted form, into one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from skecg._utils.errors import warn_of_result
from skecg._utils.typing import Array
from skecg._utils.validation import warn_if_transposed

_SAME_RATE = 0.01  # Chosen: the share by which a record's rate may differ without a warning.


class Recording(ABC):
    """What stages and measures need of a `Record`."""

    @abstractmethod
    def physical_leads(self) -> list[tuple[Array, float]]:
        """Return each lead's samples in its physical unit, with its rate."""


class Recordings(ABC):
    """What they need of a `Collection`."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def apply(self, function: Callable[[bytes], Any], index: int) -> Any:
        """Return `function` of a record's `.skecg` bytes."""

    @abstractmethod
    def rated(self) -> Iterator[tuple[Any, float | None]]:
        """Yield each record as it decodes, with its rate if it has just one."""


class Signals(NamedTuple):
    leads: list[Array]  # 1-D floats, record after record.
    rates: list[float | None]  # Of each, where the input says.
    #: The number of leads of each record; None if the input had no axis of records.
    records: Array | None = None

    def by_record(self, values: Sequence[Any]) -> Array:
        """Return a value for each lead, shaped (n_records, n_leads) if the input had those axes."""
        is_regular = self.records is not None and not np.ptp(self.records)
        return np.reshape(values, (len(self.records), -1) if is_regular else -1)  # type: ignore[arg-type]


def _is_list(X: Any) -> bool:
    is_column = getattr(X, "dtype", None) == "O" and getattr(X, "ndim", None) == 1
    return (isinstance(X, list | tuple) or is_column) and len(X) > 0


def is_ragged(X: Any) -> bool:
    """Return whether `X` is a list of 1-D signals that differ in length."""
    return _is_list(X) and all(np.ndim(x) == 1 for x in X) and len({len(x) for x in X}) > 1


def has_records(X: Any) -> bool:
    """Return whether the first axis of `X` is one of records, each of which has leads."""
    if _is_list(X):
        first = next(iter(X))
        return isinstance(first, Recording) or is_ragged(first) or np.ndim(first) == 2
    return isinstance(X, Recordings) or getattr(X, "ndim", None) == 3


def as_signals(X: Any, name: str = "X") -> Signals:
    """Return the leads of a signal, matrix, Record, 3-D array or Collection, or a list of such."""
    if not has_records(X):
        return _of_one(X, None, name)
    rated = X.rated() if isinstance(X, Recordings) else ((x, None) for x in X)
    parts = [_of_one(x, fs, f"{name}[{i}]") for i, (x, fs) in enumerate(rated)]
    if not parts:
        raise ValueError(f"{name} holds no record.")
    warn_if_transposed((len(parts), len(parts[0].leads), len(parts[0].leads[0])))
    return Signals(
        [lead for part in parts for lead in part.leads],
        [rate for part in parts for rate in part.rates],
        np.array([len(part.leads) for part in parts]),
    )


def own_fs(X: Any) -> float | None:
    """Return the rate of the first lead, if `X` is or holds records that know theirs."""
    if isinstance(X, Recordings):
        return _of_one(*next(X.rated()), "X").rates[0]
    first = next(iter(X)) if _is_list(X) else X
    return first.physical_leads()[0][1] if isinstance(first, Recording) else None


def other_rate(fs: float | None, rates: Iterable[float | None]) -> float | None:
    """Return the first of some records' rates that is not the `fs` that was given, if any."""
    return next((rate for rate in rates if fs and rate and abs(rate / fs - 1) > _SAME_RATE), None)


def warn_of_unused_rate(fs: float | None, rates: Iterable[float | None]) -> None:
    """Warn if `fs`, which is for arrays, was given with records of other rates."""
    other = other_rate(fs, rates)
    if other:
        warn_of_result(f"A record's own rate, {other:g} Hz, is used, and not fs={fs:g}.")


def _of_one(x: Any, fs: float | None, name: str) -> Signals:
    if isinstance(x, Recording):
        return Signals(*map(list, zip(*x.physical_leads(), strict=True)))  # type: ignore[arg-type]
    if np.iscomplexobj(x[0] if is_ragged(x) else x):
        raise ValueError(f"Complex data not supported in {name}.")
    if is_ragged(x):
        return Signals([np.asarray(lead, np.float64) for lead in x], [fs] * len(x))
    array = (
        np.ma.filled(x.astype(np.float64), np.nan)
        if np.ma.is_masked(x)
        else np.asarray(x, np.float64)
    )
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must be 1-D or 2-D and not empty; got shape {array.shape}.")
    return Signals(list(np.atleast_2d(array)), [fs] * len(np.atleast_2d(array)))
