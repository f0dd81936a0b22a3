"""The gain that the lines above a table, or the cells beside a list, state for its counts."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from skecg._core.lead import Lead
from skecg._core.vocabulary import names_no_waveform
from skecg._utils.units import is_unknown, microvolts, unit_factor
from skecg.io._foreign.scales import Scale, are_whole, make_lead
from skecg.io._foreign.text.headings import spelt_unit
from skecg.io._foreign.text.rates import LONGEST_PHRASE, UNSIGNED_NUMBER

_COUNT = r"(?:counts?|units?|ad[cu]|lsb|bits?|digits?)"
_VOLTAGE = r"(?<![^\W\d_])(?P<unit>([mun\u00b5\u03bc]|milli ?|micro ?)?v(olts?)?)"
_PER = r"[ _]?(?:/|per)[ _]?"
_ONLY_NUMBERS = rf"( \({_COUNT}\))?: [^a-df-z]*{_COUNT}?$"
_OF_A_GAIN = re.compile(rf"(?i){_VOLTAGE}|{_COUNT}|per|(?<=\d)e")
_THOUSANDS = re.compile(r"\b[1-9]\d{0,2},\d{3}\b")
#: The field of `Scale` that "key: value" states, by the first of these patterns that it has.
_FIELDS = [
    (None, r"[mc]m ?/|/ ?([mc]m|div)|v/v"),  # The gain of the paper, or of an amplifier.
    ("step", rf"{_VOLTAGE}{_PER}{_COUNT}"),
    ("gain", rf"{_PER}{_VOLTAGE}\b"),
    ("gain", rf"^1 ?{_VOLTAGE}: .*{_COUNT}"),
    ("step", rf"(resolution|sensitivity|lsb|factor).*?{_VOLTAGE}\b"),
    ("step", rf"^((scale|scaling|conversion)[ _]?(factor)?|multiplier){_ONLY_NUMBERS}"),
    ("gain", rf"^(adc[ _]?)?gains?{_ONLY_NUMBERS}"),
    ("baseline", rf"^(baseline|(adc[ _]?)?zero)s?{_ONLY_NUMBERS}"),
    ("offset", r"^(adc[ _]?)?offsets?\b"),
]


def with_stated_gain(
    leads: list[Lead], items: list[tuple[str, Any]], remarks: list[str]
) -> list[Lead]:
    """Return the leads, with those of counts scaled as the keys and their values say."""
    found = set(filter(None, (_statement(key, value, len(leads)) for key, value in items)))
    gains = {x for x in found if x.field in ("gain", "step")}
    shifts = found - gains
    gains = {x for x in gains if x.unit} or gains  # Beside those, a bare one is an amplifier's.
    if not gains or any(microvolts(x.unit) and not are_whole(x.signal) for x in leads):
        return leads  # Such values are in their unit already.
    gain = min(gains)
    stated = {x.field: x.numbers for x in (gain, *shifts)}
    if len(stated) < len(gains | shifts):
        stated["gain"] = (math.nan,) * len(leads)
    return [
        _scaled(lead, Scale(gain.unit or lead.unit, **{x: stated[x][i] for x in stated}), remarks)
        for i, lead in enumerate(leads)
    ]


class _Statement(NamedTuple):
    field: str
    unit: str
    #: One for each lead: NaN if the line does not make it clear.
    numbers: tuple[float, ...]


def _statement(key: str, value: Any, n_leads: int) -> _Statement | None:
    line = f"{key}: {value}"[:LONGEST_PHRASE]
    searches = ((field, re.search(pattern, line, re.I)) for field, pattern in _FIELDS)
    field, match = next((pair for pair in searches if pair[1]), (None, None))
    text = re.sub(r"(?i)\d+[ -]?bits?|\b1 ?(lsb|count)", "", str(value or key))
    if not (field and match and re.search(r"\d", text)):
        return None
    is_about_more = value and re.search(r"[^\W\d]", _OF_A_GAIN.sub("", text))
    readings = set() if is_about_more else _readings(text, n_leads)
    numbers = readings.pop() if len(readings) == 1 else (math.nan,) * n_leads
    return _Statement(field, spelt_unit(match.groupdict().get("unit")) or "", numbers)


def _readings(text: str, n_leads: int) -> set[tuple[float, ...]]:
    """Return each way in which a text has one number for all leads, or one for each."""
    readings = set()
    # A comma is a decimal mark, or lies between two numbers of which the second has no 0 in front.
    for spelt in (text, re.sub(r",(?!0\d)", " ", text)):
        found = re.findall(rf"(?<![\w.])(-?){UNSIGNED_NUMBER}", spelt)
        numbers = [float(sign + digits.replace(",", ".")) for sign, digits in found]
        if len(numbers) in (1, n_leads) and not _THOUSANDS.search(spelt):
            readings.add(tuple(np.resize(numbers, n_leads).tolist()))
    return readings


def _scaled(lead: Lead, scale: Scale, remarks: list[str]) -> Lead:
    own_size = microvolts(lead.unit)
    is_of_counts = (own_size or is_unknown(lead.unit)) and not names_no_waveform(lead.name)
    if not (is_of_counts and microvolts(scale.unit)):  # Without a unit, a gain says nothing.
        return lead
    scaled = make_lead(lead.name, lead.signal, lead.fs, scale, remarks)
    if own_size is None or own_size > 1:  # Whole millivolts can only be counts.
        return scaled
    gain = scaled.gain * unit_factor(lead.unit, scale.unit)
    if abs(gain) <= 1 and are_whole(np.round(lead.signal * gain, 6)):  # They lie on its grid.
        return lead
    raise ValueError(
        f"{lead.name} may be in {lead.unit} as it says, or in counts of the gain that is stated; "
        "take the unit or the gain out of the file"
    )
