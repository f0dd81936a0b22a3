"""An array whose axes are known, and the rows that one recording has of it."""

from typing import Any, NamedTuple

import numpy as np

from skecg._core.lazy import check_memory
from skecg._utils.typing import Array
from skecg.io._foreign.arrays.axes import LEADS, RECORDS, TIMES, Axes
from skecg.io._foreign.arrays.variables import Variable

# Chosen, in samples: the most and the fewest that are read of a stack at once.
_MOST_AT_ONCE = 2**24
_FEWEST_AT_ONCE = 2**18


class Signal:
    """An array with its axes. Of a stack of records, a few are in memory at a time."""

    def __init__(self, array: Variable, axes: Axes) -> None:
        self.array = array
        self._axes = axes
        self._latest: tuple[int, Array] | None = None

    def length(self, axis: str) -> int:
        return self.array.shape[self._axes.index(axis)] if axis in self._axes else 1

    @property
    def is_stack(self) -> bool:
        return RECORDS in self._axes

    def rows(self, index: int) -> Array:
        """Return one record's values, of shape (n_leads, n_times)."""
        check_memory(self.length(LEADS) * self.length(TIMES), np.inf)
        values = self._record(index) if self.is_stack else self.array.read(())
        is_by_columns = [axis for axis in self._axes if axis != RECORDS] == [TIMES, LEADS]
        return np.atleast_2d(values.T if is_by_columns else values)

    def _record(self, index: int) -> Array:
        axis = self._axes.index(RECORDS)
        record_size = self.array.size // self.length(RECORDS)
        # Records that are compressed together are read together, or each would unpack them all.
        together = self.array.chunks[axis] if self.array.chunks else _FEWEST_AT_ONCE // record_size
        count = max(min(together, _MOST_AT_ONCE // record_size), 1)
        first = index - index % count
        latest = self._latest  # Once, since another thread may replace it.
        if latest is None or latest[0] != first:
            self._latest = latest = None
            span = (slice(None),) * axis + (slice(first, first + count),)
            self._latest = latest = first, self.array.read(span)
        return latest[1].take(index - first, axis)


class Rows(NamedTuple):
    """Where the rows of one array stand among those of its recording, and in its stack."""

    signal: Signal
    record: int
    first: int
    n_in_all: int

    def spread(self, values: list[Any], *, by_record: bool = False) -> list[Any] | None:
        """Return the value for each row, of one for all or one for each; else None."""
        count = self.signal.length(LEADS)
        n_records = self.signal.length(RECORDS)
        if len(values) == n_records > 1 and (by_record or n_records != count):
            return [values[self.record]] * count
        if len(values) == self.n_in_all:
            return values[self.first : self.first + count]
        if len(values) in (count, n_records * count):
            return values[self.record * count % len(values) :][:count]
        return values[:1] * count if len(set(values)) == 1 else None
