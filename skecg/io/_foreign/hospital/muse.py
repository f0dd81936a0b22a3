"""The XML that GE's MUSE exports."""

import math
import warnings
from pathlib import Path
from typing import Any

from skecg._core.lead import Lead
from skecg.io._foreign.base import UnknownFile
from skecg.io._foreign.hospital.parsing import HospitalFormat, Waveform, parsed_waveforms, xml_tree
from skecg.io._foreign.hospital.spans import shifted
from skecg.io._foreign.libraries import Refusal
from skecg.io._foreign.scales import without_noise


class Muse(HospitalFormat):
    name = "muse"
    title = "GE MUSE"

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "restingecg"

    def waveforms(self, path: Path) -> list[Waveform]:
        from ecgdatakit.parsing.parsers.ge_muse_xml import GEMuseXMLParser

        strip, beat = parsed_waveforms(GEMuseXMLParser().parse(path))
        unread = {"rhythm": strip, "median": beat}
        for element in xml_tree(path).findall("Waveform"):
            waveform = unread.pop(_text(element, "WaveformType").lower() or "rhythm", None)
            if waveform:
                waveform.leads = _as_stated(waveform.leads, element, path)
        return [strip, beat]


def _text(element: Any, tag: str) -> str:
    texts = (child.text or "" for child in element if child.tag.lower() == tag.lower())
    return next(texts, "").strip()


def _number(element: Any, tag: str, default: float = 0.0) -> float:
    return float(_text(element, tag).replace(",", ".") or default)


def _as_stated(leads: list[Lead], waveform: Any, path: Path) -> list[Lead]:
    """Return the leads with their exact rate and width, and each in its span of time."""
    fs = without_noise(_number(waveform, "SampleBase") * 10 ** _number(waveform, "SampleExponent"))
    starts = []
    follow_one_another = True
    for lead, element in zip(leads, waveform.findall("LeadData"), strict=True):
        for tag in ("FirstSampleBaseline", "LeadOffsetFirstSample"):
            if _number(element, tag):
                raise Refusal(f"lead {lead.name} has a {tag}, on whose meaning readers disagree.")
        lead.fs = fs
        lead.adc_bits = 8 * int(_number(element, "LeadSampleSize") or 2)
        starts.append(_number(element, "LeadTimeOffset") / 1000)
        n_lengths = starts[-1] * fs / len(lead.samples)
        follow_one_another &= math.isclose(n_lengths, round(n_lengths))
    # The file does not state the offsets' unit. It is milliseconds if the leads then join up.
    if follow_one_another or len(set(starts)) < 2:
        return shifted(leads, starts)
    warnings.warn(
        f"{path}: its leads have different values of LeadTimeOffset, whose unit is not clear, so "
        "they may not be simultaneous as they are read.",
        stacklevel=2,
    )
    return leads
