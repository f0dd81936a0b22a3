"""The gain that the lines above a table, or the cells beside a list, state for its counts."""

import math
import re
from typing import Any

import numpy as np

from skecg._io.scales import Scale, are_whole, make_lead
from skecg._io.text.headings import spelt_unit
from skecg._io.text.rates import LONGEST_PHRASE, UNSIGNED_NUMBER
from skecg._records import Lead, names_no_waveform
from skecg._utils.units import is_unknown, microvolts, unit_factor

_COUNT = r"(?:counts?|units?|ad[cu]|lsb|bits?|digits?)"
_VOLTS = r"(?<![^\W\d_])(?P<unit>([mun\u00b5\u03bc]|milli ?|micro ?)?v(olts?)?)"
_PER = r"[ _]?(?:/|per)[ _]?"
_ONLY_NUMBERS = rf"( \({_COUNT}\))?: [^a-df-z]*{_COUNT}?$"
_THOUSANDS = re.compile(r"\b[1-9]\d{0,2},\d{3}\b")
#: The field of `Scale` that "key: value" states, by the first of these patterns that it has.
_FIELDS = [
    (None, r"[mc]m ?/|/ ?([mc]m|div)|v/v"),  # The gain of the paper, or of an amplifier.
    ("step", rf"{_VOLTS}{_PER}{_COUNT}"),
    ("gain", rf"{_PER}{_VOLTS}\b"),
    ("gain", rf"^1 ?{_VOLTS}: .*{_COUNT}"),
    ("step", rf"(resolution|sensitivity|lsb|factor).*?{_VOLTS}\b"),
    ("step", rf"^((scale|scaling|conversion)[ _]?(factor)?|multiplier){_ONLY_NUMBERS}"),
    ("gain", rf"^(adc[ _]?)?gains?{_ONLY_NUMBERS}"),
    ("baseline", rf"^(baseline|adc[ _]?zero)s?{_ONLY_NUMBERS}"),
    ("offset", r"^(adc[ _]?)?offsets?\b"),
]


def with_stated_gain(
    leads: list[Lead], items: list[tuple[str, Any]], remarks: list[str]
) -> list[Lead]:
    """Return the leads, with those of counts scaled as the keys and their values say."""
    unit = None
    stated = {}
    for key, value in items:
        line = f"{key}: {value}"[:LONGEST_PHRASE]
        searches = ((field, re.search(pattern, line, re.I)) for field, pattern in _FIELDS)
        field, match = next((pair for pair in searches if pair[1]), (None, None))
        if field and match and (numbers := _numbers(str(value or key), len(leads))):
            unit = unit or spelt_unit(match.groupdict().get("unit"))
            stated[field] = numbers
    if not {"gain", "step"} & set(stated):
        return leads
    if any(microvolts(lead.unit) and not are_whole(lead.signal) for lead in leads):
        return leads  # They are in their unit already.
    return [
        _scaled(lead, Scale(unit or lead.unit, **{x: stated[x][i] for x in stated}), remarks)
        for i, lead in enumerate(leads)
    ]


def _numbers(text: str, n_leads: int) -> list[float]:
    """Return the number that a text has for each lead: NaN if that is not clear, or else none."""
    text = re.sub(r"(?i)\d+[ -]?bits?|\b1 ?(lsb|count)", "", text)
    readings = set()
    # A comma is a decimal mark, or lies between two numbers of which the second has no 0 in front.
    for spelt in (text, re.sub(r",(?!0\d)", " ", text)):
        found = re.findall(rf"(?<![\w.])(-?){UNSIGNED_NUMBER}", spelt)
        numbers = [float(sign + digits.replace(",", ".")) for sign, digits in found]
        if not numbers:
            return []
        if len(numbers) in (1, n_leads) and not _THOUSANDS.search(spelt):
            readings.add(tuple(np.resize(numbers, n_leads).tolist()))
    return list(readings.pop()) if len(readings) == 1 else [math.nan] * n_leads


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
