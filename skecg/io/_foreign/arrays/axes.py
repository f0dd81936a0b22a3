"""Which axis of an array is its records, its leads and its times; and the rows of a recording."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skecg._core.lazy import check_memory
from skecg._core.record import MOST_LEADS
from skecg._utils.arrays import Array
from skecg.io._foreign.arrays.choice import Facts, Topic, by_name
from skecg.io._foreign.arrays.variables import Kind, Variable
from skecg.io._foreign.base import Refusal

RECORDS, LEADS, TIMES = "records", "leads", "times"
_MOST_USUAL_LEADS = 16  # More rows than this, with a label for each, are records.
_STATED = re.compile(r"(.*?)\s*\(\s*([a-z]{4,}(?:\s*,\s*[a-z]{4,})+)\s*\)\s*")

#: One of the three words for each axis.
Axes = tuple[str, ...]

# In samples: the most and the fewest that are read of a stack at once.
_MOST_AT_ONCE = 2**24
_FEWEST_AT_ONCE = 2**18


def split_axes(variable: str | None) -> tuple[str | None, Axes | None]:
    """Return the name and the axes in a text such as "ecg(records, times, leads)"."""
    match = _STATED.fullmatch(variable or "")
    if not match:
        return variable, None
    axes = tuple(word.strip() for word in match[2].split(","))
    if TIMES not in axes or len(set(axes) & {RECORDS, LEADS, TIMES}) < len(axes):
        raise Refusal(
            f"the axes in variable={variable!r} must be {TIMES}, and {LEADS} or {RECORDS} or both."
        )
    return match[1] or None, axes


def find_axes(
    array: Variable, stated: Axes | None, facts: Facts, beside: Sequence[Variable]
) -> Axes:
    """Return the axes of an array. `beside` are the variables of its group."""
    if stated is not None and len(stated) != len(array.shape):
        raise Refusal(f"{array} has {len(array.shape)} axes, and variable= names {len(stated)}.")
    if stated is not None:
        return stated
    if len(array.shape) == 1:
        return (TIMES,)
    readings = _of_table(array, facts, beside) if len(array.shape) == 2 else _of_stack(array, facts)
    if len(readings) > 1:
        spelt = " or ".join(f'variable="{array.name}({", ".join(axes)})"' for axes in readings)
        raise Refusal(f"the axes of {array} are not clear; name them, as in {spelt} (--variable).")
    return readings[0]


def _in_order(shape: Sequence[int], other: str = LEADS) -> Axes:
    """Return the two axes of one recording, of which the longer is time."""
    return (TIMES, other) if shape[0] > shape[1] else (other, TIMES)


def _counts_of_names(array: Variable, facts: Facts) -> set[int]:
    """Return the length of each list of texts that differ, as the names of leads do."""
    statements = by_name(facts.about(array, Topic.NAMES, Kind.TEXT)).values()
    lists = ([text for x in variables for text in x.values] for variables in statements)
    return {len(texts) for texts in lists if len(set(texts)) == len(texts)}


def _of_table(array: Variable, facts: Facts, beside: Sequence[Variable]) -> list[Axes]:
    rows, columns = array.shape
    fewer = min(rows, columns)
    as_leads = _in_order(array.shape)
    if fewer <= _MOST_USUAL_LEADS:
        return [as_leads]
    has_identifiers = any(x.size == fewer for x in facts.about(array, Topic.IDENTIFIER))
    if fewer in _counts_of_names(array, facts) and not has_identifiers:
        return [as_leads]
    # A label or a number for each row makes the rows records. For each time, it would be a class.
    labelled = {x.size for x in beside if x.is_vector and _may_label_records(x)}
    if has_identifiers or fewer in labelled:
        return [_in_order(array.shape, RECORDS)]
    if fewer <= MOST_LEADS:
        return [as_leads]
    return [(RECORDS, TIMES), (TIMES, RECORDS), as_leads]


def _may_label_records(variable: Variable) -> bool:
    return bool(re.fullmatch(r"(?i)y|labels?|class(es)?|targets?|diagnos[ie]s", variable.place[-1]))


def _of_stack(array: Variable, facts: Facts) -> list[Axes]:
    records_first = (RECORDS, *_in_order(array.shape[1:]))
    records_last = (*_in_order(array.shape[:-1]), RECORDS)

    def length(axes: Axes, axis: str) -> int:
        return array.shape[axes.index(axis)]

    def is_plausible(axes: Axes) -> bool:
        return length(axes, LEADS) <= MOST_LEADS < length(axes, TIMES)

    readings = list(filter(is_plausible, [records_first, records_last]))
    n_names = _counts_of_names(array, facts)
    readings = [axes for axes in readings if length(axes, LEADS) in n_names] or readings
    n_identifiers = {x.size for x in facts.about(array, Topic.IDENTIFIER)}
    readings = [axes for axes in readings if length(axes, RECORDS) in n_identifiers] or readings
    if array.is_column_major:  # MATLAB's users put the records at either end.
        return readings or [records_first, records_last]
    if not readings and length(records_first, LEADS) > MOST_LEADS:
        return [(RECORDS, LEADS, TIMES), (RECORDS, TIMES, LEADS)]
    return readings[:1] or [records_first]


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
