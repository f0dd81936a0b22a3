"""HL7's annotated ECG.

A series has one or more sets of sequences. Each set has its times, and some leads.
"""

import datetime
import warnings
from pathlib import Path
from typing import Any

from skecg._core.lead import Lead
from skecg._utils.units import microvolts, plain_unit
from skecg.io._foreign.base import UnknownFile
from skecg.io._foreign.hospital.parsing import (
    LONGEST_BEAT,
    MEDIAN,
    RHYTHM,
    HospitalFormat,
    Waveform,
    joined,
    later,
    listed_counts,
    parse_stamp,
    with_standard_names,
    xml_tree,
)
from skecg.io._foreign.scales import scaled_lead, without_noise
from skecg.io._foreign.text.headings import SECONDS

_BEAT = "REPRESENTATIVE_BEAT"
_LEAD_PREFIX = "_ECG_LEAD_"


class AnnotatedEcg(HospitalFormat):
    name = "aecg"
    title = "HL7 aECG"

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "annotatedecg"

    def waveforms(self, path: Path) -> list[Waveform]:
        root = xml_tree(path)
        waveforms = []
        for series in root.findall("component/series"):
            start = _effective_time(series) or _effective_time(root)
            waveforms += _series(series, start, _attribute(series, "code", "code").upper() == _BEAT)
            for derived in series.findall("derivation/derivedSeries"):
                if _attribute(derived, "code", "code").upper() in (_BEAT, ""):
                    waveforms += _series(derived, start, are_beats=True)
        return waveforms


def _attribute(element: Any, child: str, name: str) -> str:
    found = element.find(child)
    return "" if found is None else found.get(name, "").strip()


def _effective_time(element: Any) -> datetime.datetime | None:
    places = ("effectiveTime/low", "effectiveTime/center", "effectiveTime")
    return next(filter(None, (parse_stamp(_attribute(element, x, "value")) for x in places)), None)


def _series(series: Any, start: datetime.datetime | None, are_beats: bool) -> list[Waveform]:
    """Return the strip that the sets of a series make up, and those of them that are beats."""
    sets = []
    for element in series.findall("component/sequenceSet"):
        offset, waveform = _sequence_set(element, start)
        start = start or later(waveform.start, -offset)
        if waveform.leads:
            sets.append((offset, waveform))
    for _, waveform in sets:
        if are_beats or any(_is_beat_of(waveform, other) for _, other in sets):
            waveform.kind = MEDIAN
    strips = joined([(offset, waveform) for offset, waveform in sets if waveform.kind == RHYTHM])
    return strips + [waveform for _, waveform in sets if waveform.kind == MEDIAN]


def _is_beat_of(short: Waveform, long: Waveform) -> bool:
    """Return whether a set is as short as a beat, and another has a strip of all its leads."""
    has_all_leads = {lead.name for lead in short.leads} <= {lead.name for lead in long.leads}
    return has_all_leads and short.duration <= LONGEST_BEAT < long.duration


def _sequence_set(element: Any, start: datetime.datetime | None) -> tuple[float, Waveform]:
    """Return the seconds from `start`, which is that of the series, and the leads of a set."""
    sequences = element.findall("component/sequence")
    codes = [_attribute(sequence, "code", "code") for sequence in sequences]
    coded = list(zip(codes, sequences, strict=True))
    times = [sequence for code, sequence in coded if code.upper().startswith("TIME_")]
    unknown = [x for x in codes if _LEAD_PREFIX not in x.upper() and x[:5].upper() != "TIME_"]
    if unknown:
        warnings.warn(f"Sequences that are no ECG leads are left out: {unknown}.", stacklevel=2)
    of_leads = [(code, sequence) for code, sequence in coded if _LEAD_PREFIX in code.upper()]
    if not of_leads:
        return 0.0, Waveform([])
    interval = _seconds(times[0], "value/increment") if times else None
    if not interval:
        raise ValueError("a set of sequences has no time increment with a unit")
    fs = without_noise(1 / interval)
    leads = with_standard_names([_lead(code, sequence, fs) for code, sequence in of_leads])
    is_absolute = _attribute(times[0], "code", "code").upper() == "TIME_ABSOLUTE"
    if not is_absolute:
        offset = _seconds(times[0], "value/head") or 0.0
        return offset, Waveform(leads, later(start, offset))
    own_start = parse_stamp(_attribute(times[0], "value/head", "value"))
    if not (own_start and start):
        return 0.0, Waveform(leads, own_start or start)
    own_start = own_start.replace(tzinfo=own_start.tzinfo or start.tzinfo)
    start = start.replace(tzinfo=start.tzinfo or own_start.tzinfo)
    return (own_start - start).total_seconds(), Waveform(leads, own_start)


def _seconds(sequence: Any, child: str) -> float | None:
    unit = SECONDS.get(plain_unit(_attribute(sequence, child, "unit")) or "")
    return unit and unit * float(_attribute(sequence, child, "value") or 0)


def _lead(code: str, sequence: Any, fs: float) -> Lead:
    name = code[code.upper().index(_LEAD_PREFIX) + len(_LEAD_PREFIX) :]
    counts = listed_counts(sequence.findtext("value/digits", ""))
    if not len(counts):
        raise ValueError(f"lead {name} has no digits")
    unit = plain_unit(_attribute(sequence, "value/scale", "unit"))
    step = float(_attribute(sequence, "value/scale", "value") or 1)
    origin = float(_attribute(sequence, "value/origin", "value") or 0)
    unit_size = microvolts(unit)
    origin_size = microvolts(plain_unit(_attribute(sequence, "value/origin", "unit")))
    if unit_size and origin_size:
        origin *= origin_size / unit_size
    return scaled_lead("-aVR" if name.upper() == "AVRNEG" else name, counts, fs, unit, step, origin)
