"""What the hospital formats share: the choice of a waveform, leads in turn, and time stamps.

Only a waveform and its start are taken, so no name or identifier reaches the Record.
"""

import datetime
import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.arrays import Array
from skecg.io._foreign.base import MultiRecordFormat, Part, ReadOptions, parsing
from skecg.io._foreign.interleaving import OpenRecord, find_interleaving
from skecg.io._foreign.scales import in_millivolts, scaled_lead

RHYTHM = "rhythm"
MEDIAN = "median"
#: In seconds. Median beats last about 1.2, and the columns of a printed page 2.5.
LONGEST_BEAT = 2.4
#: The lowest count of 16 bits, with which recorders mark a lead that is off.
FAULT_MARKER = -(2**15)

_MOST_GAPS = 20  # How many times longer than all its pieces a recording may be.

# As HL7 and DICOM write a moment: 20210403102030.25+0200.
_STAMP = re.compile(r"(\d{8})(\d{4}(?:\d\d(?:\.\d+)?)?)([-+]\d{4})?")


@dataclass
class Waveform:
    """A rhythm strip, or what the device has derived from one."""

    leads: list[Lead]
    start: datetime.datetime | None = None
    #: `RHYTHM`, `MEDIAN`, or another word for `variable`. Only the first is read unasked.
    kind: str = RHYTHM
    #: What the file calls it, if anything.
    label: str = ""
    annotations: list[Annotation] = field(default_factory=list)

    @property
    def duration(self) -> float:
        return max(len(lead.samples) / lead.fs for lead in self.leads)


class HospitalFormat(MultiRecordFormat):
    has_variables = True
    #: Its name in messages.
    title: str
    #: What has to be installed to read it.
    package: str | None = "ecgdatakit[dicom]"

    @abstractmethod
    def waveforms(self, path: Path) -> list[Waveform]:
        """Return all that the file has, in its order."""

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        """Return the waveform that is asked for, or else the rhythm strips, longest first."""
        with parsing(path, self.title, self.package):
            waveforms = _by_name([each for each in self.waveforms(path) if each.leads])
            if not waveforms:
                raise ValueError("it has no samples")
        names = _chosen(path, waveforms, options.variable)
        return [
            Part(name, partial(self._source, path, waveforms[name]), _shown(name, waveforms[name]))
            for name in names
        ]

    def _source(self, path: Path, waveform: Waveform) -> OpenRecord:
        leads = list(map(in_millivolts, waveform.leads))
        record = Record(leads, path.stem, waveform.start, source_format=self.name)
        record.annotations = waveform.annotations
        return OpenRecord(record, find_interleaving(path, leads))


def _by_name(waveforms: list[Waveform]) -> dict[str, Waveform]:
    """Name the waveforms of each kind "rhythm", "rhythm2" and so on, longest first."""
    counts: Counter[str] = Counter()
    named = {}
    for waveform in sorted(waveforms, key=lambda each: -round(each.duration)):
        kind = waveform.kind
        counts[kind] += 1
        named[kind if counts[kind] == 1 else f"{kind}{counts[kind]}"] = waveform
    return named


def _shown(name: str, waveform: Waveform) -> str:
    return f"{name!r} ({len(waveform.leads)} leads, {waveform.duration:g} s)"


def _chosen(path: Path, waveforms: dict[str, Waveform], variable: str | None) -> list[str]:
    if variable is None:
        names = [name for name, each in waveforms.items() if each.kind == RHYTHM]
        problem = "it has no rhythm strip"
    else:
        wanted = variable.casefold()
        labelled = [name for name, each in waveforms.items() if each.label.casefold() == wanted]
        names = [wanted] if wanted in waveforms else labelled
        problem = f"it has no waveform {variable!r}"
    if not names:
        listing = ", ".join(_shown(name, each) for name, each in waveforms.items())
        raise ValueError(f"{path}: {problem}; variable= (--variable) chooses among {listing}.")
    return names


def mark_gaps(leads: Iterable[Lead], marker: int) -> None:
    """Make a gap of each sample that has this count."""
    for lead in leads:
        lead.samples[lead.samples == marker] = np.nan


def with_standard_names(leads: list[Lead]) -> list[Lead]:
    """Give the leads the usual spelling of their names, and numbers if they share one."""
    from ecgdatakit.parsing.helpers import normalize_lead_label, unique_labels

    names = unique_labels([normalize_lead_label(lead.name) for lead in leads])
    for lead, name in zip(leads, names, strict=True):
        lead.name = name
    return leads


def listed_counts(text: str) -> Array:
    """Return the numbers in a text that has white space between them."""
    line = text.replace("\n", " ").replace("\r", " ").strip()
    counts = np.loadtxt([line], comments=None, ndmin=1) if line else np.zeros(0)
    if not np.isfinite(counts).all():
        raise ValueError("a sample is no finite number")
    return counts


def xml_tree(path: Path) -> Any:
    """Return the root element, without namespaces. Entities are refused."""
    from ecgdatakit.parsing.helpers.xml import parse_xml_root

    return parse_xml_root(path.read_bytes())


def parsed_waveforms(parsed: Any) -> tuple[Waveform, Waveform]:
    """Return the strip and the median beat in a result of ecgdatakit, which rounds their rates."""
    start = parsed.recording.date if isinstance(parsed.recording.date, datetime.datetime) else None
    strip = Waveform(_leads(parsed.leads), start)
    beat = Waveform(_leads(parsed.median_beats), start, MEDIAN)
    return strip, beat


def _leads(parsed: list[Any]) -> list[Lead]:
    return [
        scaled_lead(
            lead.label,
            lead.samples,
            float(lead.sampling_rate),
            lead.resolution_unit,
            lead.resolution,
            lead.offset,
        )
        for lead in parsed
        if len(lead.samples)
    ]


def in_spans(pieces: list[tuple[float, Lead]]) -> list[Lead] | None:
    """Return leads of pieces that start at these seconds, with gaps where none has samples.

    Returns None if the pieces are not of one recording: if they lie far apart, or if two of one
    lead contradict each other.
    """
    earliest = min(start for start, _ in pieces)
    latest = max(start + len(lead.samples) / lead.fs for start, lead in pieces)
    recorded = sum(len(lead.samples) / lead.fs for _, lead in pieces)
    if not latest - earliest <= _MOST_GAPS * recorded:
        return None
    leads: dict[str, Lead] = {}
    for start, piece in pieces:
        first = round((start - earliest) * piece.fs)
        length = max(round((latest - earliest) * piece.fs), first + len(piece.samples))
        if piece.name not in leads:
            leads[piece.name] = replace(piece, samples=np.full(length, np.nan))
        lead = leads[piece.name]
        span = lead.samples[first : first + len(piece.samples)]
        if _scale(lead) != _scale(piece) or len(span) < len(piece.samples):
            return None
        if (np.abs(span - piece.samples) > 0).any():
            return None
        np.copyto(span, piece.samples, where=np.isnan(span))
    return list(leads.values())


def _scale(lead: Lead) -> tuple[float, str | None, float, float]:
    return lead.fs, lead.unit, lead.gain, lead.baseline


def shifted(leads: list[Lead], starts: list[float]) -> list[Lead]:
    """Return the leads, each from its own start in seconds on."""
    if len(set(starts)) < 2:
        return leads
    placed = in_spans(list(zip(starts, leads, strict=True)))
    if placed is None:
        raise ValueError("its leads start too far apart to be of one recording")
    return placed


def joined(strips: list[tuple[float, Waveform]]) -> list[Waveform]:
    """Return strips that start at these seconds as one, or as they are if they do not fit."""
    pieces = [(start, lead) for start, strip in strips for lead in strip.leads]
    leads = in_spans(pieces) if len(strips) > 1 else None
    if leads is None:
        return [strip for _, strip in strips]
    _, first = min(strips, key=lambda pair: pair[0])
    return [replace(first, leads=leads)]


def later(start: datetime.datetime | None, seconds: float) -> datetime.datetime | None:
    return start and start + datetime.timedelta(seconds=seconds)


def parse_stamp(text: str, zone: str = "") -> datetime.datetime | None:
    """Return the moment, if it is valid and has its minute. `zone` is for one that states none."""
    match = _STAMP.fullmatch(text.strip())
    if not match:
        return None
    own_zone = match[3] or (zone if re.fullmatch(r"[-+]\d{4}", zone) else "")
    try:
        return datetime.datetime.fromisoformat(f"{match[1]}T{match[2]}{own_zone}")
    except ValueError:
        return None
