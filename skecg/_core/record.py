"""`Record`, a recording in memory, and the check that it passes before it is written.

Its attributes can be set to anything after it is made, and a file must not hold what its reader
would refuse.
"""

from __future__ import annotations

import datetime
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skecg._core.annotation import Annotation, Events, LazyEvents
from skecg._core.anonymize import KNOWN_FORMATS, anonymous_content
from skecg._core.lead import Lead, facts_of_lead, lead_from_values
from skecg._core.signals import Recording, Signals, with_gaps
from skecg._utils import spec
from skecg._utils.arrays import DTYPES, LAYOUTS, Array, split_source
from skecg._utils.display import html_table, listed
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.units import Units, microvolts, unit_of_each
from skecg._utils.validation import check_axes, check_count, check_rate

LeadChoice = str | int | Sequence[str | int] | None
#: An axis of a table that is longer than this is hardly its leads.
MOST_LEADS = 64

_COMMENT = "Lossy codings by skecg: "
_PATTERN = re.compile(rf"{_COMMENT}([0-9]{{1,18}})")


@dataclass(eq=False)
class Record(Recording):
    """A recording: its leads, and what is known about it.

    `numpy.asarray(record)` is its `signal`.

    Attributes
    ----------
    leads : list of Lead
    name : str
    start_time : datetime.datetime, datetime.time or None
    comments : list of str
    annotations : list of Annotation
    source_format : str or None
        The format that it was read from, in which `skecg decompress` writes it by default.
    label_descriptions : dict of str to str
        What each label means that a WFDB annotation file defines for itself.
    source_dtype, source_layout : str or None
        For a record from a NumPy file: the name of its dtype, and whether it was "flat" or had its
        leads in "rows" or in "columns". It is written to such a file in the same way.
    generations : int
        How many lossy codings the samples are known to have been through; 0 for an original.
        `decompress` counts them, and `write_record` keeps the count in a comment.
    origin : object
        The rights of the files that it was read from. No file that is made of it gets wider ones.

    Examples
    --------
    >>> from skecg import Record
    >>> record = Record.from_signal([[0.005, 0.01, -0.02]], fs=360, units="mV")
    >>> record.leads[0].samples, record.leads[0].gain
    (array([ 1.,  2., -4.]), 200.0)
    """

    leads: list[Lead]
    name: str = ""
    start_time: datetime.datetime | datetime.time | None = None
    comments: list[str] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list, repr=False)
    source_format: str | None = None
    label_descriptions: dict[str, str] = field(default_factory=dict, repr=False)
    source_dtype: str | None = None
    source_layout: str | None = None
    generations: int = 0
    origin: Origin = field(default=NOWHERE, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Stored pickles may lack the descriptions, and have "npy int16 rows" for three fields.
        vars(self).update({"label_descriptions": {}} | state)
        if "source_dtype" not in state:
            source = split_source(self.source_format)
            self.source_format, self.source_dtype, self.source_layout = source

    def __post_init__(self) -> None:
        self.leads = list(self.leads)
        if not self.leads:
            raise ValueError("A Record needs at least one lead.")

    @classmethod
    def from_signal(
        cls,
        signal: ArrayLike,
        fs: float,
        *,
        lead_names: Sequence[str] | None = None,
        units: Units = None,
    ) -> Record:
        """Make a record of physical values, and find the ADC grid on which they lie.

        Parameters
        ----------
        signal : array-like of shape (n_times,) or (n_leads, n_times)
            NaN marks a gap.
        fs : float
            The sampling rate in Hz.
        lead_names : sequence of str, optional
            By default "lead1", "lead2" and so on.
        units : str or sequence of str, optional
            The unit of the values, such as "mV": one for all leads, or one for each.

        Returns
        -------
        Record
        """
        rows = np.atleast_2d(with_gaps(signal))
        if lead_names is None or len(lead_names) != len(rows):
            check_axes(rows.shape, "signal")
        names = [f"lead{i + 1}" for i in range(len(rows))] if lead_names is None else lead_names
        each = [units] * len(rows) if units is None or isinstance(units, str) else units
        if not len(rows) == len(names) == len(each):
            raise ValueError(
                f"signal has {len(rows)} leads, but there are {len(names)} lead_names and "
                f"{len(each)} units."
            )
        return cls([lead_from_values(*lead, fs) for lead in zip(names, rows, each, strict=True)])

    @property
    def fs(self) -> float:
        """The sampling rate in Hz, if the leads share one."""
        rates = {lead.fs for lead in self.leads}
        if len(rates) > 1:
            listing = ", ".join(f"{lead.name} at {lead.fs:g} Hz" for lead in self.leads)
            raise ValueError(
                f"The leads have different rates ({listing}). Use record.leads, or choose leads "
                "of one rate with leads= (--leads)."
            )
        return rates.pop()

    @property
    def signal(self) -> Array:
        """Physical values of shape (n_leads, n_times), NaN where missing, if the rate is shared."""
        signal = np.full((len(self.leads), round(self.duration * self.fs)), np.nan)
        for row, lead in zip(signal, self.leads, strict=True):
            row[: len(lead.samples)] = lead.signal
        return signal

    @property
    def shape(self) -> tuple[int, int | None]:
        """That of `signal`, with None for the times if the leads have different rates."""
        has_one_rate = len({lead.fs for lead in self.leads}) == 1
        return len(self.leads), round(self.duration * self.fs) if has_one_rate else None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if dtype is not None and np.dtype(dtype) == object:  # An array of Records keeps them whole.
            holder = np.empty((), object)
            holder[()] = self
            return holder
        if copy is False:
            raise ValueError("A Record holds counts, so its physical values are always a copy.")
        return self.signal.astype(dtype or np.float64, copy=False)

    @property
    def lead_names(self) -> list[str]:
        """The name of each lead."""
        return [lead.name for lead in self.leads]

    @property
    def units(self) -> list[str | None]:
        """The physical unit of each lead, or None where that is not known."""
        return [lead.unit for lead in self.leads]

    @property
    def duration(self) -> float:
        """The length of the recording in seconds."""
        return max(len(lead.samples) / lead.fs for lead in self.leads)

    def physical_leads(self) -> Signals:
        """Return the leads as stages take them: in physical units, with what is known of each."""
        facts = [facts_of_lead(lead, self.generations) for lead in self.leads]
        return Signals([lead.signal for lead in self.leads], facts)

    def n_bits(self, bits_per_sample: float | None = None) -> float:
        """Return the size of the samples: by default at the bits of each converter, or else 11."""
        return sum(
            len(lead.samples) * facts_of_lead(lead, 0).bits_per_sample(bits_per_sample)
            for lead in self.leads
        )

    def select(self, leads: LeadChoice) -> Record:
        """Return a record of some leads, by index or by name in any letter case; None keeps all."""
        if leads is None:
            return self
        return replace(self, leads=[self.leads[i] for i in lead_indices(self.lead_names, leads)])

    def anonymize(self) -> Record:
        """Return the record with only what is known not to identify a patient.

        Standard lead names, units and annotation codes stay, as do rhythm notes such as "(AFIB".
        Other lead names are replaced. The name, the start time, comments and free text go, and so
        do constant leads without the name of an ECG lead, which may be a patient's number. A
        warning says what happened to which leads. The waveform stays, and can itself be matched to
        another recording of the same person.
        """
        leads, events = anonymous_content(self.leads, self.annotations, self.source_format)
        anonymous = type(self)(
            leads, annotations=events, generations=self.generations, origin=self.origin
        )
        if self.source_format in KNOWN_FORMATS:
            anonymous.source_format = self.source_format
        if self.source_dtype in DTYPES and self.source_layout in LAYOUTS:
            anonymous.source_dtype = self.source_dtype
            anonymous.source_layout = self.source_layout
        return anonymous

    def __repr__(self) -> str:
        rates = listed(dict.fromkeys(f"{lead.fs:g}" for lead in self.leads))
        return (
            f"Record({self.name!r}, leads={self.lead_names}, duration={self.duration:g} s, "
            f"fs={rates} Hz)"
        )

    def _repr_html_(self) -> str:
        facts = {
            "Duration": f"{self.duration:g} s",
            "Rate": _of_each_lead(self, [f"{lead.fs:g} Hz" for lead in self.leads]),
            "Leads": listed(self.lead_names),
            "Units": _of_each_lead(self, [unit or "unknown" for unit in self.units]),
            "Lossy codings": self.generations,
            "Start": self.start_time,
            "Annotations": f"{len(self.annotations):,}" if len(self.annotations) else None,
            "Comments": listed(self.comments) or None,
        }
        known = {name: value for name, value in facts.items() if value is not None}
        return html_table(f"Record {self.name}".strip(), known)


def _of_each_lead(record: Record, values: list[str]) -> str:
    """Return the value that all leads share, or else that of each with its name."""
    if len(set(values)) == 1:
        return values[0]
    return listed(f"{name}: {value}" for name, value in zip(record.lead_names, values, strict=True))


def lead_indices(names: list[str], leads: LeadChoice) -> list[int]:
    """Return the index of each lead that is chosen by name or by index; None chooses all."""
    if leads is None:
        return list(range(len(names)))
    keys = [leads] if isinstance(leads, str | int | np.integer) else leads
    return [_lead_index(names, key) for key in keys]


def _lead_index(names: list[str], key: str | int) -> int:
    same = [i for i, name in enumerate(names) if name == key]
    if not same and isinstance(key, str):
        same = [i for i, name in enumerate(names) if name.casefold() == key.casefold()]
    if len(same) > 1:
        raise ValueError(f"Several leads are named {key!r}; choose leads by index.")
    if same:
        return same[0]
    if re.fullmatch(r"-?\d+", str(key)) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise ValueError(f"There is no lead {key!r}; the leads are {', '.join(names)}.")


def with_units(record: Record, units: Units, *, strict: bool) -> Record:
    """Return the record with `units` for those leads that have none.

    If `strict`, a lead that has another is an error.
    """
    leads = []
    for lead, unit in zip(record.leads, unit_of_each(units, len(record.leads)), strict=True):
        if strict and lead.unit and unit and not _are_same(lead.unit, unit):
            raise ValueError(
                f"Lead {lead.name!r} has its own unit, {lead.unit}; got {unit} in units (--units), "
                "which is for leads that have none."
            )
        leads.append(replace(lead, unit=unit) if unit and not lead.unit else lead)
    return replace(record, leads=leads)


def _are_same(unit: str, other: str) -> bool:
    return (microvolts(unit) or unit) == (microvolts(other) or other)


def checked(record: Record) -> Record:
    """Return the record with plain Python values, or raise a ValueError that names the field."""
    if not isinstance(record.start_time, datetime.datetime | datetime.time | None):
        raise _wrong("start_time", "a datetime, a time or None", record.start_time)
    if isinstance(record.comments, str | None):
        raise _wrong("comments", "a list of strings", record.comments)
    if not isinstance(record.label_descriptions, Mapping):
        raise _wrong("label_descriptions", "a dict", record.label_descriptions)
    if record.source_dtype not in (None, *DTYPES):
        raise _wrong("source_dtype", f"None or one of {DTYPES}", record.source_dtype)
    if record.source_layout not in (None, *LAYOUTS):
        raise _wrong("source_layout", f"None or one of {LAYOUTS}", record.source_layout)
    if isinstance(record.annotations, list):
        check_count("annotations", len(record.annotations), spec.MAX_ANNOTATIONS)
    comments = [_text(f"comments[{i}]", text) for i, text in enumerate(record.comments)]
    check_count("characters of comments", sum(map(len, comments)), spec.MAX_METADATA_BYTES)
    generations = _whole("generations", record.generations)
    if generations < 0:
        raise _wrong("generations", "0 or more", generations)
    source_format = record.source_format
    if source_format is not None:
        source_format = _text("source_format", source_format)
    if split_source(source_format)[0] != source_format:  # A file has all three in one such text.
        raise _wrong("source_format", "without source_dtype and source_layout", source_format)
    return replace(
        record,
        leads=[_lead(f"leads[{i}]", lead) for i, lead in enumerate(record.leads)],
        name=_text("name", record.name),
        comments=comments,
        annotations=_annotations(record.annotations),
        source_format=source_format,
        generations=generations,
        label_descriptions={
            _text("label_descriptions", label): _text("label_descriptions", text)
            for label, text in record.label_descriptions.items()
        },
    )


def _lead(where: str, lead: Any) -> Lead:
    if not isinstance(lead, Lead):
        raise _wrong(where, "a Lead", lead)
    lead = replace(  # Which checks the numbers and the samples again.
        lead,
        name=_text(f"{where}.name", lead.name),
        fs=_real(f"{where}.fs", lead.fs),
        unit=None if lead.unit is None else _text(f"{where}.unit", lead.unit),
        gain=_real(f"{where}.gain", lead.gain),
        baseline=_real(f"{where}.baseline", lead.baseline),
        adc_bits=None if lead.adc_bits is None else _whole(f"{where}.adc_bits", lead.adc_bits),
        adc_zero=_whole(f"{where}.adc_zero", lead.adc_zero),
        transducer=_text(f"{where}.transducer", lead.transducer),
        prefilter=_text(f"{where}.prefilter", lead.prefilter),
    )
    check_rate(lead.fs)
    if not len(lead.samples):
        raise ValueError(f"Lead {lead.name!r} is empty.")
    return lead


# What readers make. A Holter has millions, which need no closer look.
_USUAL_TYPES = (float, str, type(None), str, int, int, int)


def _annotations(events: Any) -> Any:
    if isinstance(events, Events):  # Only readers make those.
        return events
    plain = (checked_annotation(x, f"annotations[{i}]") for i, x in enumerate(events))
    return Events.of(plain) if isinstance(events, LazyEvents) else list(plain)


def checked_annotation(event: Any, where: str = "annotation") -> Annotation:
    if isinstance(event, Annotation) and tuple(map(type, event)) == _USUAL_TYPES:
        return event
    try:
        onset, label, duration, note, subtype, channel, number = Annotation(*event)
    except TypeError:
        raise _wrong(where, "an Annotation", event) from None
    return Annotation(
        _real(f"{where}.onset", onset),
        _text(f"{where}.label", label),
        None if duration is None else _real(f"{where}.duration", duration),
        _text(f"{where}.note", note),
        _whole(f"{where}.subtype", subtype),
        _whole(f"{where}.channel", channel),
        _whole(f"{where}.number", number),
    )


def _text(where: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _wrong(where, "a string", value)
    return str.__str__(value)  # Of a string in an Enum, str() would give the name.


def _real(where: str, value: Any) -> float:
    if not isinstance(value, Real):
        raise _wrong(where, "a number", value)
    return int(value) if isinstance(value, Integral) else float(value)


def _whole(where: str, value: Any) -> int:
    if not (isinstance(value, Real) and float(value).is_integer()):
        raise _wrong(where, "a whole number", value)
    return int(value)  # type: ignore[call-overload]


def _wrong(where: str, expected: str, value: Any) -> ValueError:
    return ValueError(f"A Record's {where} must be {expected}; got {value!r}.")


def generations_to_comment(record: Record) -> Record:
    """Return the record with a last comment in place of its generations, if it has any."""
    if not record.generations:
        return record
    comments = [*record.comments, f"{_COMMENT}{record.generations}"]
    return replace(record, comments=comments, generations=0)


def generations_from_comment(record: Record) -> Record:
    """Return the record with its generations in place of such a comment, if it has one."""
    counts = [int(match[1]) for match in map(_PATTERN.fullmatch, record.comments) if match]
    if not counts:
        return record
    comments = [text for text in record.comments if not _PATTERN.fullmatch(text)]
    return replace(record, comments=comments, generations=max(counts))


def is_wfdb_record(x: Any) -> bool:
    wfdb = sys.modules.get("wfdb")  # If it has not been imported, x cannot be from it.
    return wfdb is not None and isinstance(x, wfdb.Record | wfdb.MultiRecord)


def from_wfdb(source: Any) -> Record:
    """Return the `Record` of a `wfdb.Record`, whether that holds physical or digital values."""
    if isinstance(source, sys.modules["wfdb"].MultiRecord):
        raise ValueError("This wfdb record is in segments; read it with m2s=True, or read_record.")
    is_expanded = source.e_p_signal is not None or source.e_d_signal is not None
    physical = source.e_p_signal if is_expanded else source.p_signal
    if physical is None and not is_expanded and source.d_signal is None:
        raise ValueError("This wfdb record has a header but no samples; read it with rdrecord.")
    physical = source.dac(expanded=is_expanded) if physical is None else physical
    leads = []
    for i, values in enumerate(physical if is_expanded else np.transpose(physical)):
        gain = _entry(source.adc_gain, i) or 1.0
        baseline = _entry(source.baseline, i) or 0.0
        counts = np.asarray(values, np.float64) * gain + baseline
        # Averaged frames, or values that the caller has filtered, are no whole counts.
        error = np.abs(counts - np.rint(counts))
        is_whole = not (
            error > 8 * np.finfo(values.dtype).eps * (np.abs(counts) + abs(baseline))
        ).any()
        fs = source.fs * (source.samps_per_frame[i] if is_expanded else 1)
        name = _entry(source.sig_name, i) or f"lead{i + 1}"
        unit = _entry(source.units, i)
        samples = np.rint(counts) + 0.0 if is_whole else counts
        bits = _entry(source.adc_res, i)
        zero = int(_entry(source.adc_zero, i) or 0)
        leads.append(
            Lead(name, samples, float(fs), unit, float(gain), float(baseline), bits or None, zero)
        )
    start = source.base_time
    if start is not None and source.base_date is not None:
        start = datetime.datetime.combine(source.base_date, start)
    comments = [text.strip() for text in source.comments or ()]
    record = Record(leads, source.record_name or "", start, comments, [], "wfdb")
    return generations_from_comment(record)


def _entry(values: Any, i: int) -> Any:
    return None if values is None else values[i]
