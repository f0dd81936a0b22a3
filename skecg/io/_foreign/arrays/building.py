"""From the variables of a file to its recordings, with what the file states of their leads."""

import datetime
import math
import re
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.arrays import Array, exact_floats
from skecg._utils.display import listed
from skecg._utils.errors import warn_of_result
from skecg._utils.units import plain_unit
from skecg.io._foreign.arrays.axes import LEADS, RECORDS, TIMES, Rows, Signal, find_axes, split_axes
from skecg.io._foreign.arrays.choice import Facts, Topic, by_name, choose, rises
from skecg.io._foreign.arrays.variables import (
    Kind,
    Place,
    Variable,
    by_group,
    is_channel,
    is_ecg,
    is_sample_count,
    own_name,
    series_of,
    telling_name,
    words_of,
)
from skecg.io._foreign.base import Part, ReadOptions, Refusal, parsing, stem_of
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.scales import Scale, make_lead, without_noise
from skecg.io._foreign.text import timing
from skecg.io._foreign.text.headings import (
    LOWEST_UNNAMED,
    SECONDS,
    is_time_name,
    plain_rate,
    spelt_unit,
)
from skecg.io._foreign.text.timing import spread_out
from skecg.io._times import find_moment

_LOWEST_RATE = 1e-6  # In Hz. Some writers state 0 for a rate that they do not know.
_DAY = 86_400.0  # MATLAB counts its dates in days.

_PLAINLY_OF_LEADS = ("labels", "leads", "leadnames")
# Each is a field of `Scale`, after its unit.
_OF_SCALE = (
    *(Topic.GAIN, Topic.STEP, Topic.BASELINE, Topic.ADC_ZERO),
    *(Topic.ORIGIN, Topic.OFFSET, Topic.BITS, Topic.FILL),
    *(Topic.CONVERSION, Topic.CHANNEL_CONVERSION),
)

#: The values under each name that a file has for one topic.
Statements = dict[str, list[Any]]

_SHOWN = 6


class Clock(NamedTuple):
    """A row that only rises, and is as long as the signal."""

    times: Array
    #: "" if it is a row of the signal's own array.
    name: str = ""
    unit: str | None = None

    @property
    def is_named(self) -> bool:
        return is_time_name(self.name) or self.name.lower() in ("tm", "ts")


class Timing(NamedTuple):
    #: For each lead.
    rates: list[float]
    #: The index of each sample, if there are times.
    places: Array | None = None


def stated_rates(facts: Facts, array: Variable) -> list[list[float]]:
    """Return the numbers of each statement of the rate. What is plainly called one counts first."""

    def statements(topic: Topic, read: Callable[[Variable], list[float]], least: float) -> list:
        groups = by_name(facts.about(array, topic)).values()
        lists = ([rate for variable in group for rate in read(variable)] for group in groups)
        return [rates for rates in lists if rates and all(least <= x < np.inf for x in rates)]

    return (
        statements(Topic.RATE, _numbers, _LOWEST_RATE)
        or statements(Topic.FREQUENCY, _numbers, LOWEST_UNNAMED)
        or statements(Topic.INTERVAL, partial(_of_interval, facts), _LOWEST_RATE)
    )


def _numbers(variable: Variable) -> list[float]:
    if variable.kind == Kind.NUMBERS:
        # Through their shortest decimals, so that a float32 of 128.2 is that.
        distinct, places = np.unique(variable.values.ravel(), return_inverse=True)
        return np.array([float(str(value)) for value in distinct])[places].tolist()
    return [rate for rate in map(plain_rate, variable.values) if rate is not None]


def _of_interval(facts: Facts, variable: Variable) -> list[float]:
    """Return the rate of an interval that has a unit, or that is an ECG's in seconds."""
    if variable.size > 1 or variable.kind != Kind.NUMBERS:
        return []
    (interval,) = _numbers(variable)
    unit = _seconds_in(facts.unit_of(variable))
    if not interval > 0 or not (unit or timing.guess_unit(interval) == 1):
        return []
    return [without_noise(1 / (interval * (unit or 1)))]


def _seconds_in(unit: str | None) -> float | None:
    return SECONDS.get((plain_unit(unit) or "").lower())


def find_timing(
    stated: list[list[float]],
    n_leads: int,
    clocks: list[Clock],
    given: ReadOptions,
    remarks: list[str],
) -> Timing:
    """Return the rate of each lead, by the statements of the file and by its clocks."""
    distinct = sorted({rate for rates in stated for rate in rates})
    if len(distinct) > 1 and all(len(rates) == n_leads and rates == stated[0] for rates in stated):
        return Timing(stated[0])
    if len(distinct) > 1 and given.fs is None:
        listing = " and ".join(f"{rate:g}" for rate in distinct[:4])
        raise Refusal(f"it states {listing} Hz; choose with fs (--fs).")
    own = distinct[0] if len(distinct) == 1 else None
    for clock in sorted(clocks, key=lambda clock: not clock.is_named):
        found = _of_clock(clock, own, given)
        if found:
            rate, places = found
            return Timing([rate] * n_leads, places)
    fs = own or given.fs
    if fs is None:
        raise Refusal("it states no sampling rate, and has no times that show one; give fs (--fs).")
    if given.fs is None:
        remarks += (
            f"the times in {clock.name} are not evenly spaced, so there may be gaps that are not "
            f"marked; the samples are taken to follow each other at {fs:g} Hz."
            for clock in clocks
            if clock.is_named
        )
    return Timing([fs] * n_leads)


def _of_clock(clock: Clock, stated: float | None, given: ReadOptions) -> tuple[float, Array] | None:
    """Return the rate and the places of the samples, or None if the clock does not tell."""
    fs = stated or given.fs
    times = clock.times.astype(np.float64)
    counted = timing.unwrap_counter(times) if is_sample_count(clock.name) else None
    if clock.name and not clock.is_named and counted is None:
        return None
    times = timing.mend_stamps(times) if counted is None else counted
    try:
        places, period, doubt = timing.place_rows(times, np.arange(1, len(times) + 1))
    except Refusal:
        raise
    except ValueError:
        return None
    own_unit = _seconds_in(clock.unit) or _seconds_in((words_of(clock.name) or [""])[-1])
    units = [own_unit] if own_unit else [*SECONDS.values(), _DAY]
    if counted is not None:
        return (fs, places) if fs else None
    if fs and any(timing.is_period_of(fs, period * unit, doubt * unit) for unit in units):
        return fs, places
    unit = own_unit or timing.guess_unit(period)
    if unit is None or (fs and not clock.is_named):
        return (fs, places) if fs and clock.is_named else None
    measured = timing.simplest_rate(period * unit, doubt * unit)
    if stated and not (given.fs and given.strict):
        raise Refusal(
            f"it states {stated:g} Hz, but the times in {clock.name} give {measured:g} Hz; choose "
            "with fs (--fs)."
        )
    return measured, places


class Describer:
    """Reads the rows of a file's arrays. `clocks` are its rising vectors, by their groups."""

    def __init__(
        self, facts: Facts, clocks: dict[Place, list[Variable]], given: ReadOptions
    ) -> None:
        self._facts = facts
        self._clocks = clocks
        self._given = given
        # Each record of a stack asks for the same.
        self._statements = lru_cache(maxsize=len(Topic))(partial(_statements, facts))
        self._rates = lru_cache(maxsize=1)(partial(stated_rates, facts))

    def leads(self, rows: Rows, remarks: list[str]) -> list[Lead]:
        """Return the leads, and add to `remarks` what is not clear of them."""
        values = rows.signal.rows(rows.record)
        may_have_times = len(values) > 1 and not rows.signal.is_stack
        of_times = [i for i, row in enumerate(values) if may_have_times and rises(row)]
        kept = [i for i in range(len(values)) if i not in of_times]
        if not kept:
            raise Refusal(f"{rows.signal.array} only rises, as times do, and holds no ECG.")
        clocks = [Clock(values[i]) for i in of_times] + self._clocks_beside(rows)
        timing = find_timing(self._stated_rates(rows), len(values), clocks, self._given, remarks)
        scales = self._scales(rows)
        leads = [
            make_lead(name, exact_floats(values[i]), timing.rates[i], scales[i], remarks)
            for i, name in zip(kept, self._names(rows, kept), strict=True)
        ]
        return spread_out(leads, timing.places)

    def start(self, rows: Rows) -> datetime.datetime | None:
        for texts in self._statements(rows.signal.array, Topic.START, Kind.TEXT).values():
            moment, _ = find_moment((rows.spread(texts, by_record=True) or [""])[0])
            if isinstance(moment, datetime.datetime):
                return moment
        return None

    def _clocks_beside(self, rows: Rows) -> list[Clock]:
        array = rows.signal.array
        near = self._clocks.get(array.place[:-1]) or self._clocks.get(array.place[:-2], [])
        return [
            Clock(clock.read(()).ravel(), clock.place[-1], self._facts.unit_of(clock))
            for clock in near
            if clock.size == rows.signal.length(TIMES) and clock is not array
        ]

    def _stated_rates(self, rows: Rows) -> list[list[float]]:
        """Return each statement of the rate, with a value for each row if it has that."""
        statements = self._rates(rows.signal.array)
        return [rows.spread(rates, by_record=True) or rates for rates in statements]

    def _names(self, rows: Rows, kept: list[int]) -> list[str]:
        array = rows.signal.array
        count = rows.signal.length(LEADS)
        is_alone = count == rows.n_in_all
        has_own_names = self._facts.has_attribute(array, Topic.NAMES)
        for key, texts in self._statements(array, Topic.NAMES, Kind.TEXT).items():
            own = _as_lead_names(key, texts, rows)
            if len(own) == rows.n_in_all:
                return [own[rows.first + i] or f"lead{rows.first + i + 1}" for i in kept]
            if len(own) == len(kept) and (is_alone or len(kept) > 1 or has_own_names):
                return own
        base = array.place[-1] if is_alone else _among_others(array)
        if rows.signal.is_stack or not series_of(base) or re.fullmatch(r"arr_\d+", base):
            return [f"lead{rows.first + i + 1}" for i in kept]
        return [f"{base}{i + 1}" for i in kept] if count > 1 else [base]

    def _scales(self, rows: Rows) -> list[Scale]:
        units = map(spelt_unit, self._of_each(rows, Topic.UNIT, Kind.TEXT, if_unclear=None))
        numbers = [self._of_each(rows, x, Kind.NUMBERS, if_unclear=math.nan) for x in _OF_SCALE]
        return list(map(Scale, units, *numbers))

    def _of_each(self, rows: Rows, topic: Topic, kind: Kind, if_unclear: Any) -> list[Any]:
        """Return what is stated of each row, or None for each if nothing is."""
        statements = list(self._statements(rows.signal.array, topic, kind).values())
        if topic in (Topic.BASELINE, Topic.OFFSET) and not rows.signal.is_stack:
            # One for each time is drift, and no calibration.
            most = max(rows.n_in_all, rows.signal.length(TIMES) - 1)
            statements = [values for values in statements if len(values) <= most]
        count = rows.signal.length(LEADS)
        readings = [rows.spread(values) or [if_unclear] * count for values in statements]
        if any(reading != readings[0] for reading in readings):
            return [if_unclear] * count
        return readings[0] if readings else [None] * count


def _statements(facts: Facts, array: Variable, topic: Topic, kind: Kind) -> Statements:
    if topic == Topic.CONVERSION and not facts.has_attribute(array, topic):
        return {}
    return {
        key: [value for variable in variables for value in variable.values.ravel().tolist()]
        for key, variables in by_name(facts.about(array, topic, kind)).items()
    }


def _as_lead_names(key: str, texts: list[str], rows: Rows) -> list[str]:
    """Return the texts, unless they may as well be a patient's name or the classes of records."""
    one_by_one = re.split(r"\s*[,;]\s*", texts[0]) if len(texts) == 1 else texts
    if all(is_channel(text) or is_ecg(text) for text in one_by_one):
        return one_by_one if rows.n_in_all > 1 else texts
    is_of_records = rows.signal.is_stack and len(texts) == rows.signal.length(RECORDS)
    is_list = len(texts) > 1 or key in _PLAINLY_OF_LEADS
    return texts if is_list and not is_of_records else []


def _among_others(array: Variable) -> str:
    """Return the name of an array that is one of several in a recording."""
    return own_name(array) + array.place[-1] if array.is_item else telling_name(array)


class NamedArrays:
    """The recordings among the variables of one file."""

    def __init__(
        self, path: Path, variables: list[Variable], options: ReadOptions, name: str, title: str
    ) -> None:
        self._path = path
        self._format = name
        self._title = title
        wanted, stated_axes = split_axes(options.variable)
        choice = choose(variables, wanted)
        self._left_out = choice.left_out
        self._facts = Facts(variables, (x for arrays in choice.recordings for x in arrays))
        self._describer = Describer(self._facts, by_group(choice.clocks), options)
        beside = by_group(variables)
        self._recordings = [
            [
                Signal(x, find_axes(x, stated_axes, self._facts, beside[x.place[:-1]]))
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
            is_one_of_several = len(self._recordings) > 1
            choice = str(first.array if len(signals) == 1 else label) if is_one_of_several else ""
            key, identifiers = self._identifiers(first)
            for index in range(first.length(RECORDS)):
                number = str(index) if first.is_stack and is_one_of_several else ""
                name = "/".join(filter(None, [label, identifiers[index] if key else number]))
                comments = [f"{key}: {identifiers[index]}"] if key else []
                parts.append(Part(name, partial(self._read, signals, index, comments), choice))
        return parts

    def _labels(self) -> list[str]:
        """Return what tells each recording from the others: its group, or its array."""
        if len(self._recordings) == 1:
            return [""]
        places = [signals[0].array.place for signals in self._recordings]
        are_in_own_groups = len({place[:-1] for place in places}) == len(places)
        return ["/".join(place[:-1] if are_in_own_groups else place) for place in places]

    def _identifiers(self, signal: Signal) -> tuple[str, list[str]]:
        """Return the name and the values of a variable that has a name for each record."""
        for variable in self._facts.about(signal.array, Topic.IDENTIFIER):
            if signal.is_stack and variable.size == signal.length(RECORDS):
                texts = [str(value).removesuffix(".0") for value in variable.values.ravel()]
                return variable.place[-1], texts
        return "", []

    def _read(self, signals: list[Signal], index: int, comments: list[str]) -> OpenRecord:
        remarks: list[str] = []
        leads = []
        first = 0
        n_rows = sum(signal.length(LEADS) for signal in signals)
        with parsing(self._path, self._title):
            for signal in signals:
                rows = Rows(signal, index, first, n_rows)
                leads += self._describer.leads(rows, remarks)
                first += signal.length(LEADS)
            start = self._describer.start(Rows(signals[0], index, 0, n_rows))
        for remark in dict.fromkeys(remarks):
            warn_of_result(f"{self._path}: {remark}")
        record = Record(leads, stem_of(self._path), start, comments, source_format=self._format)
        return OpenRecord(record, {})
