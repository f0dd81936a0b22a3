"""The XML that GE's CardioSoft exports, as the UK Biobank has it."""

import datetime
import re
from pathlib import Path
from typing import Any

from skecg._io.base import UnknownFile
from skecg._io.calibration import scaled_lead
from skecg._io.hospital.parsing import (
    FAULT_MARKER,
    MEDIAN,
    RHYTHM,
    HospitalFormat,
    Waveform,
    listed_counts,
    mark_gaps,
    with_standard_names,
    xml_tree,
)
from skecg._records import Lead
from skecg._utils.typing import Array

_MOMENT = ("Year", "Month", "Day", "Hour", "Minute", "Second")


class CardioSoft(HospitalFormat):
    name = "cardiosoft"
    title = "GE CardioSoft"
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "cardiologyxml"

    def waveforms(self, path: Path) -> list[Waveform]:
        root = xml_tree(path)
        start = _start(root)
        waveforms = []
        for section in root.findall("StripData"):
            waveforms.append(Waveform(_listed_leads(section, section), start, label=section.tag))
        # A resting ECG's strip is its rhythm. An exercise test has short ones from along the way.
        kind = "disclosure" if any(waveform.leads for waveform in waveforms) else RHYTHM
        for section in root.findall("FullDisclosure"):
            waveforms.append(Waveform(_interleaved_leads(section), None, kind, section.tag))
        kind = "strip" if any(waveform.leads for waveform in waveforms) else RHYTHM
        for section in root.findall("StripData"):
            waveforms += [
                Waveform(_listed_leads(section, x), None, kind) for x in section.iter("Strip")
            ]
        for section in root.iter("MedianSamples"):
            waveforms.append(Waveform(_listed_leads(section, section), start, MEDIAN, section.tag))
        return waveforms


def _start(root: Any) -> datetime.datetime | None:
    try:
        year, month, day, hour, minute, second = (
            int(root.findtext(f"ObservationDateTime/{field}", "")) for field in _MOMENT
        )
        return datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def _counts(text: str) -> Array:
    if re.search(r",\s*,", text):
        raise ValueError("a sample is missing between two commas")
    return listed_counts(text.replace(",", " "))


def _listed_leads(section: Any, parent: Any) -> list[Lead]:
    """Return the leads that have an element each in `parent`: the section, or a strip in it."""
    elements = parent.findall("WaveformData")
    rows = [(each.get("lead", ""), _counts(each.text or "")) for each in elements]
    stated = section.findtext("ChannelSampleCountTotal", "").strip()
    for name, counts in rows:
        if stated and len(counts) not in (0, int(stated)):
            raise ValueError(f"lead {name} has {len(counts)} samples, and not {stated}")
    return _leads(section, rows)


def _interleaved_leads(section: Any) -> list[Lead]:
    data = section.find("FullDisclosureData")
    if data is None:
        return []
    counts = _counts(" ".join([data.text or "", *(child.tail or "" for child in data)]))
    names = section.findtext("LeadOrder", "").strip(", \t\n").split(",")
    if len(counts) % len(names):
        raise ValueError(f"{len(counts)} samples cannot be those of {len(names)} leads")
    return _leads(section, list(zip(names, counts.reshape(-1, len(names)).T, strict=True)))


def _leads(section: Any, rows: list[tuple[str, Array]]) -> list[Lead]:
    rows = [(name, counts) for name, counts in rows if len(counts)]
    if not rows:
        return []
    resolution = section.find("Resolution")
    rate = section.findtext("SampleRate")
    if resolution is None or not rate:
        raise ValueError(f"{section.tag} lacks its SampleRate or its Resolution")
    unit = re.sub("(?i)perlsb$", "", resolution.get("units", "uVperLsb"))
    step = float(resolution.text.replace(",", "."))
    leads = [
        scaled_lead(name.strip() or f"lead{i + 1}", counts, float(rate), unit, step)
        for i, (name, counts) in enumerate(rows)
    ]
    mark_gaps(leads, FAULT_MARKER)
    return with_standard_names(leads)
