"""The XML that GE's CardioSoft exports, as the UK Biobank has it."""

import datetime
import re
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.lead import Lead
from skecg._utils.arrays import Array
from skecg.io._foreign.base import Refusal, UnknownFile
from skecg.io._foreign.hospital.parsing import (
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
from skecg.io._foreign.scales import scaled_lead

_MOMENT = ("Year", "Month", "Day", "Hour", "Minute", "Second")
_CLEARLY = 2.5  # How many times larger the steps between leads are than those within one.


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
            waveforms.append(Waveform(_disclosed_leads(section), None, kind, section.tag))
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


def _disclosed_leads(section: Any) -> list[Lead]:
    data = section.find("FullDisclosureData")
    if data is None:
        return []
    text = " ".join([data.text or "", *(child.tail or "" for child in data)])
    counts = _counts(text)
    names = section.findtext("LeadOrder", "").strip(", \t\n").split(",")
    if len(counts) % len(names):
        raise ValueError(f"{len(counts)} samples cannot be those of {len(names)} leads")
    second = round(float(section.findtext("SampleRate") or 0))
    rows = counts.reshape(-1, len(names)).T
    if len(names) > 1 and 0 < second < len(counts) and _is_by_seconds(text, rows, second):
        turns = np.split(counts, range(second * len(names), len(counts), second * len(names)))
        rows = np.hstack([turn.reshape(len(names), -1) for turn in turns])
    return _leads(section, list(zip(names, rows, strict=True)))


def _is_by_seconds(text: str, interleaved: Array, second: int) -> bool:
    """Return whether each lead has a `second` of samples in its turn, and not just one.

    No field says so. Other programs read it either way, and lines may break anywhere.
    """
    steps = np.abs(np.diff(interleaved.T.ravel()))
    step_in_a_lead = np.abs(np.diff(interleaved)).mean()
    if steps.mean() > _CLEARLY * step_in_a_lead:
        return False
    if steps[second - 1 :: second].mean() > _CLEARLY * max(steps.mean(), step_in_a_lead):
        return True
    lengths = [len(line.replace(",", " ").split()) for line in text.split("\n") if line.strip()]
    has_seconds = set(lengths[: -len(interleaved)] or lengths) == {second}
    has_frames = all(length % len(interleaved) == 0 for length in lengths)
    if not (has_seconds or has_frames):
        raise Refusal(
            "its full disclosure does not show if its leads take turns by samples or by seconds."
        )
    return has_seconds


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
