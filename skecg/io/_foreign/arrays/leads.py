"""From the rows of an array to leads, with what its file states of them."""

import datetime
import math
import re
from functools import lru_cache, partial
from typing import Any

from skecg._core.lead import Lead
from skecg._utils.arrays import exact_floats
from skecg.io._foreign.arrays import names
from skecg.io._foreign.arrays.axes import LEADS, RECORDS, TIMES
from skecg.io._foreign.arrays.choice import rises
from skecg.io._foreign.arrays.facts import Facts, Topic, by_name
from skecg.io._foreign.arrays.rates import Clock, find_timing, stated_rates
from skecg.io._foreign.arrays.signals import Rows
from skecg.io._foreign.arrays.variables import Kind, Place, Variable
from skecg.io._foreign.base import ReadOptions
from skecg.io._foreign.libraries import Refusal
from skecg.io._foreign.scales import Scale, make_lead
from skecg.io._foreign.text.headings import spelt_unit
from skecg.io._foreign.text.timing import spread_out
from skecg.io._times import find_moment

_PLAINLY_OF_LEADS = ("labels", "leads", "leadnames")
# Each is a field of `Scale`, after its unit.
_OF_SCALE = (
    *(Topic.GAIN, Topic.STEP, Topic.BASELINE, Topic.ADC_ZERO),
    *(Topic.ORIGIN, Topic.OFFSET, Topic.BITS, Topic.FILL),
    *(Topic.CONVERSION, Topic.CHANNEL_CONVERSION),
)

#: The values under each name that a file has for one topic.
Statements = dict[str, list[Any]]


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
        if rows.signal.is_stack or not names.series_of(base) or re.fullmatch(r"arr_\d+", base):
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
    if all(names.is_channel(text) or names.is_ecg(text) for text in one_by_one):
        return one_by_one if rows.n_in_all > 1 else texts
    is_of_records = rows.signal.is_stack and len(texts) == rows.signal.length(RECORDS)
    is_list = len(texts) > 1 or key in _PLAINLY_OF_LEADS
    return texts if is_list and not is_of_records else []


def _among_others(array: Variable) -> str:
    """Return the name of an array that is one of several in a recording."""
    return names.own_name(array) + array.place[-1] if array.is_item else names.telling_name(array)
