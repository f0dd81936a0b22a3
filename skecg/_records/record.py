"""A recording in memory."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skecg._core.signals import Recording
from skecg._records.anonymize import anonymized
from skecg._signal.grid import find_grid
from skecg._utils.arrays import split_source
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive, warn_if_transposed

LeadChoice = str | int | Sequence[str | int] | None
#: An axis of a table that is longer than this is hardly its leads.
MOST_LEADS = 64


class Annotation(NamedTuple):
    """An event in a recording. The last four fields are those of WFDB."""

    #: Seconds from the start of the recording.
    onset: float
    #: A WFDB symbol such as "N", or the text of an EDF annotation.
    label: str
    duration: float | None = None
    note: str = ""
    subtype: int = 0
    channel: int = 0
    number: int = 0


def stretched(events: Sequence[Annotation], factor: float) -> list[Annotation]:
    """The events with all their times multiplied by `factor`."""
    return [
        e._replace(onset=e.onset * factor, duration=e.duration and e.duration * factor)
        for e in events
    ]


def _with_gaps(values: Any) -> Array:
    """Return `values` as float64, with NaN where a masked array has none."""
    if np.ma.is_masked(values):
        return values.astype(np.float64).filled(np.nan)
    return np.asarray(values, dtype=np.float64)


@dataclass(eq=False)
class Lead:
    """One channel of a recording.

    Attributes
    ----------
    name : str
    samples : ndarray of shape (n_times,)
        ADC counts as float64, NaN where missing. Values that lie on no grid are kept as they
        are, with a gain of 1.
    fs : float
        Sampling rate in Hz.
    unit : str or None
        The physical unit, with "u" for micro; None if the source names none.
    gain, baseline : float
        A physical value is `(samples - baseline) / gain`.
    adc_bits : int or None
        The converter's resolution, by which a compression ratio is reckoned.
    adc_zero : int
        The count in the middle of the converter's range, as WFDB states it.
    transducer, prefilter : str
        The kind of sensor and the recorder's filters, as EDF states them.
    """

    name: str
    samples: Any
    fs: float
    unit: str | None = None
    gain: float = 1.0
    baseline: float = 0.0
    adc_bits: int | None = None
    adc_zero: int = 0
    transducer: str = ""
    prefilter: str = ""

    def __post_init__(self) -> None:
        check_positive("fs", self.fs)
        if not (math.isfinite(self.gain) and math.isfinite(self.baseline) and self.gain):
            raise ValueError(
                f"Lead {self.name!r} needs a finite gain other than 0 and a finite baseline; got "
                f"gain={self.gain!r}, baseline={self.baseline!r}."
            )
        if not getattr(self.samples, "lazy", False):
            self.samples = _with_gaps(self.samples)
            if self.samples.ndim != 1:
                raise ValueError(f"samples must be 1-D; got shape {self.samples.shape}.")
        if self.unit is not None:
            self.unit = self.unit.replace("\u00b5", "u").replace("\u03bc", "u") or None

    @property
    def signal(self) -> Array:
        """The samples in physical units."""
        return self.physical(self.samples[:])

    def physical(self, samples: Array) -> Array:
        """Convert ADC counts of this lead to its physical unit."""
        return (samples - self.baseline) / self.gain


_LEAD_FIELDS = [each.name for each in fields(Lead) if each.name != "samples"]


def lead_fields(lead: Any) -> dict[str, Any]:
    """Return all that describes a lead, but for its samples."""
    return {name: getattr(lead, name) for name in _LEAD_FIELDS}


@dataclass(eq=False)
class Record(Recording):
    """A recording: its leads, and what is known about it.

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles lack some fields, and have the three of the source in one text.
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
        units: str | Sequence[str | None] | None = None,
    ) -> Record:
        """Make a record of physical values, `(n_leads, n_times)`, finding their ADC grid."""
        rows = np.atleast_2d(_with_gaps(signal))
        warn_if_transposed(rows.shape)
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
    def lead_names(self) -> list[str]:
        return [lead.name for lead in self.leads]

    @property
    def units(self) -> list[str | None]:
        return [lead.unit for lead in self.leads]

    @property
    def duration(self) -> float:
        """In seconds."""
        return max(len(lead.samples) / lead.fs for lead in self.leads)

    def physical_leads(self) -> list[tuple[Array, float]]:
        """Return each lead's samples in its physical unit, with its rate."""
        return [(lead.signal, lead.fs) for lead in self.leads]

    def select(self, leads: LeadChoice) -> Record:
        """Return a record of some leads, chosen by name or by index; None keeps all."""
        if leads is None:
            return self
        keys = [leads] if isinstance(leads, str | int | np.integer) else leads
        return replace(self, leads=[self._lead(key) for key in keys])

    def _lead(self, key: str | int) -> Lead:
        names = self.lead_names
        if names.count(key) > 1:  # type: ignore[arg-type]
            raise ValueError(f"Several leads are named {key!r}; choose leads by index.")
        if key in names:
            return self.leads[names.index(str(key))]
        if re.fullmatch(r"-?\d+", str(key)) and -len(names) <= int(key) < len(names):
            return self.leads[int(key)]
        raise ValueError(f"There is no lead {key!r}; the leads are {', '.join(names)}.")

    def anonymize(self) -> Record:
        """Return the record with only what is known not to identify a patient.

        Standard lead names, units and annotation codes stay, as do rhythm notes such as "(AFIB".
        Other lead names are replaced. The name, the start time, comments and free text go, and so
        do constant leads without the name of an ECG lead, which may be a patient's number. A
        warning says what happened to which leads. The waveform stays, and can itself be matched to
        another recording of the same person.
        """
        return anonymized(self)

    def __repr__(self) -> str:
        return f"Record({self.name!r}, leads={self.lead_names}, duration={self.duration:g} s)"


def lead_from_values(name: str, values: Array, unit: str | None, fs: float) -> Lead:
    """A lead of physical `values`, as counts if a gain gives every one of them back exactly."""
    if np.isinf(values).any():
        raise ValueError(f"Lead {name!r} has infinity at sample {np.isinf(values).argmax()}.")
    grid, exact = find_grid(values) or (None, False)
    if grid and exact and grid.divides and not grid.origin:
        return Lead(name, grid.counts(values) + 0.0, fs, unit, grid.gain)
    for gain in 10.0 ** np.arange(10) if exact else ():
        if np.array_equal(np.rint(values * gain) / gain, values, equal_nan=True):
            return Lead(name, np.rint(values * gain) + 0.0, fs, unit, float(gain))
    return Lead(name, values, fs, unit)
