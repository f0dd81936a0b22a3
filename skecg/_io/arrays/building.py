"""From the variables of a file to its recordings."""

import datetime
import math
import re
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skecg._io.arrays import names
from skecg._io.arrays.axes import LEADS, RECORDS, TIMES, Axes, find_axes, split_axes
from skecg._io.arrays.choice import choose, rises
from skecg._io.arrays.facts import Facts, Topic
from skecg._io.arrays.rates import Clock, find_timing, stated_rates
from skecg._io.arrays.scales import Scale, make_lead
from skecg._io.arrays.variables import Kind, Place, Variable
from skecg._io.base import Part, ReadOptions, stem_of
from skecg._io.interleaving import Source
from skecg._io.libraries import Refusal, parsing
from skecg._io.text.headings import spelt_unit
from skecg._records import Lead, Record, check_memory
from skecg._utils.arrays import exact_floats
from skecg._utils.errors import warn_of_result
from skecg._utils.html import listed
from skecg._utils.times import find_moment
from skecg._utils.typing import Array

# Chosen.
_SAMPLES_AT_ONCE = 2**24
_FEWEST_AT_ONCE = 2**18
_SHOWN = 6

_OF_SCALE = (
    *(Topic.GAIN, Topic.STEP, Topic.BASELINE, Topic.ADC_ZERO),
    *(Topic.ORIGIN, Topic.OFFSET, Topic.BITS, Topic.FILL),
)


class _Signal:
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
        count = max(min(together, _SAMPLES_AT_ONCE // record_size), 1)
        first = index - index % count
        latest = self._latest  # Once, since another thread may replace it.
        if latest is None or latest[0] != first:
            self._latest = latest = None
            span = (slice(None),) * axis + (slice(first, first + count),)
            self._latest = latest = first, self.array.read(span)
        return latest[1].take(index - first, axis)


class _Rows(NamedTuple):
    """Where the rows of one array stand among those of its recording, and in its stack."""

    signal: _Signal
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


class NamedArrays:
    """The recordings among the variables of one file."""

    def __init__(
        self, path: Path, variables: list[Variable], options: ReadOptions, name: str, title: str
    ) -> None:
        self._path = path
        self._options = options
        self._format = name
        self._title = title
        wanted, stated_axes = split_axes(options.variable)
        choice = choose(variables, wanted)
        self._left_out = choice.left_out
        self._facts = Facts(variables, (x for arrays in choice.recordings for x in arrays))
        self._stated: dict[tuple[Variable, Topic], list[Any]] = {}
        self._clocks = _by_group(choice.clocks)
        beside = _by_group(variables)
        self._recordings = [
            [
                _Signal(x, find_axes(x, stated_axes, self._facts, beside[x.place[:-1]]))
                for x in arrays
            ]
            for arrays in choice.recordings
        ]
        if any(len(x) > 1 and any(signal.is_stack for signal in x) for x in self._recordings):
            raise Refusal("an array of several records cannot be one lead among others.")

    def parts(self) -> list[Part]:
        if self._left_out:
            warn_of_result(
                f"{self._path}: {listed(self._left_out, _SHOWN)} is left out, as no part of the "
                "ECG; variable= (--variable) names the arrays to read, with commas between."
            )
        parts = []
        for signals, label in zip(self._recordings, self._labels(), strict=True):
            first = signals[0]
            whole = label if len(signals) > 1 else first.array
            choice = str(whole) if len(self._recordings) > 1 else ""
            key, identifiers = self._identifiers(first)
            for index in range(first.length(RECORDS)):
                own = identifiers[index] if key else str(index) if first.is_stack and label else ""
                comments = [f"{key}: {own}"] if key else []
                read = partial(self._read, signals, index, comments)
                parts.append(Part("/".join(filter(None, [label, own])), read, choice))
        return parts

    def _labels(self) -> list[str]:
        """Return what tells each recording from the others: its group, or its array."""
        if len(self._recordings) == 1:
            return [""]
        places = [signals[0].array.place for signals in self._recordings]
        are_in_own_groups = len({place[:-1] for place in places}) == len(places)
        return ["/".join(place[:-1] if are_in_own_groups else place) for place in places]

    def _identifiers(self, signal: _Signal) -> tuple[str, list[str]]:
        """Return the name and the values of a variable that has a name for each record."""
        for variable in self._facts.about(signal.array, Topic.IDENTIFIER):
            if signal.is_stack and variable.size == signal.length(RECORDS):
                texts = [str(value).removesuffix(".0") for value in variable.values.ravel()]
                return variable.place[-1], texts
        return "", []

    def _read(self, signals: list[_Signal], index: int, comments: list[str]) -> Source:
        remarks: list[str] = []
        leads = []
        first = 0
        n_rows = sum(signal.length(LEADS) for signal in signals)
        with parsing(self._path, self._title):
            for signal in signals:
                rows = _Rows(signal, index, first, n_rows)
                leads += self._leads(rows, remarks)
                first += signal.length(LEADS)
            start = self._start(_Rows(signals[0], index, 0, n_rows))
        for remark in dict.fromkeys(remarks):
            warn_of_result(f"{self._path}: {remark}")
        record = Record(leads, stem_of(self._path), start, comments, source_format=self._format)
        return Source(record, {})

    def _values(self, array: Variable, topic: Topic, kind: Kind) -> list[Any]:
        """Return all values that the nearest variables state. A stack's are listed only once."""
        if (array, topic) not in self._stated:
            variables = self._facts.about(array, topic, kind)
            values = [value for x in variables for value in x.values.ravel().tolist()]
            if topic == Topic.RATE:
                values = stated_rates(array, self._facts)
            self._stated[array, topic] = values
        return self._stated[array, topic]

    def _leads(self, rows: _Rows, remarks: list[str]) -> list[Lead]:
        array = rows.signal.array
        values = rows.signal.rows(rows.record)
        is_clock = [len(values) > 1 and not rows.signal.is_stack and rises(row) for row in values]
        kept = [i for i in range(len(values)) if not is_clock[i]] or list(range(len(values)))
        clocks = [Clock(values[i]) for i in range(len(values)) if i not in kept]
        for clock in self._clocks[array.place[:-1]] or self._clocks[array.place[:-2]]:
            if clock.size == values.shape[1] and clock is not array:
                times = clock.read(()).ravel()
                clocks.append(Clock(times, clock.place[-1], self._facts.unit_of(clock)))
        stated = self._values(array, Topic.RATE, Kind.NUMBERS)
        stated = rows.spread(stated, by_record=True) or stated if stated else []
        timing = find_timing(stated, len(values), clocks, self._options)
        lead_names = self._names(rows, kept)
        scales = self._scales(rows)
        return [
            make_lead(name, _placed(values[i], timing.places), timing.rates[i], scales[i], remarks)
            for i, name in zip(kept, lead_names, strict=True)
        ]

    def _names(self, rows: _Rows, kept: list[int]) -> list[str]:
        array = rows.signal.array
        count = rows.signal.length(LEADS)
        texts = self._values(array, Topic.NAMES, Kind.TEXT)
        if len(texts) == 1 and rows.n_in_all > 1:
            texts = re.split(r"\s*[,;]\s*", texts[0])
        # The labels of a stack may be those of its records.
        is_of_records = rows.signal.is_stack and len(texts) == rows.signal.length(RECORDS) > 1
        if is_of_records and not all(map(names.is_channel, texts)):
            texts = []
        if len(texts) == rows.n_in_all:
            return [texts[rows.first + i] or f"lead{rows.first + i + 1}" for i in kept]
        if len(texts) == len(kept) and (len(kept) > 1 or count == rows.n_in_all):
            return texts
        base = array.place[-1] if rows.n_in_all == count else _among_others(array)
        if rows.signal.is_stack or not names.stem_of(base) or re.fullmatch(r"arr_\d+", base):
            return [f"lead{rows.first + i + 1}" for i in kept]
        return [f"{base}{i + 1}" for i in kept] if count > 1 else [base]

    def _scales(self, rows: _Rows) -> list[Scale]:
        array = rows.signal.array
        count = rows.signal.length(LEADS)
        units = self._values(array, Topic.UNIT, Kind.TEXT)
        columns: list[list[Any]] = [list(map(spelt_unit, rows.spread(units) or [None] * count))]
        for topic in _OF_SCALE:
            numbers = self._values(array, topic, Kind.NUMBERS)
            if not numbers or len(numbers) >= rows.signal.length(TIMES) > rows.n_in_all:
                columns.append([None] * count)  # A baseline for each time is no calibration.
            else:
                columns.append(rows.spread(numbers) or [math.nan] * count)
        return list(map(Scale, *columns))

    def _start(self, rows: _Rows) -> datetime.datetime | None:
        texts = self._values(rows.signal.array, Topic.START, Kind.TEXT)
        own = rows.spread(texts, by_record=True)
        moment = find_moment(own[0])[0] if own else None
        return moment if isinstance(moment, datetime.datetime) else None


def _by_group(variables: list[Variable]) -> dict[Place, list[Variable]]:
    groups = defaultdict(list)
    for variable in variables:
        groups[variable.place[:-1]].append(variable)
    return groups


def _among_others(array: Variable) -> str:
    """Return the name of an array that is one of several in a recording."""
    return names.own_name(array) + array.place[-1] if array.is_item else names.telling_name(array)


def _placed(row: Array, places: Array | None) -> Array:
    """Return a row as floats, with gaps where its times jump."""
    if places is None:
        return exact_floats(row)
    check_memory(int(places[-1]), np.inf)
    samples = np.full(places[-1] + 1, np.nan)
    samples[places] = exact_floats(row)
    return samples
