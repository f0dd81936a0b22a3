"""What the hospital formats share: the choice of a waveform, and the results of ecgdatakit.

Only a waveform and its start are taken, so no name or identifier reaches the Record.
"""

import datetime
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.typing import Array
from skecg.io._foreign.base import MultiRecordFormat, Part, ReadOptions
from skecg.io._foreign.interleaving import OpenRecord, find_interleaving
from skecg.io._foreign.libraries import parsing
from skecg.io._foreign.scales import in_millivolts, scaled_lead

RHYTHM = "rhythm"
MEDIAN = "median"
#: Chosen, in seconds. Median beats last about 1.2, and the columns of a printed page 2.5.
LONGEST_BEAT = 2.4
#: The lowest count of 16 bits, with which recorders mark a lead that is off.
FAULT_MARKER = -(2**15)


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
