"""What a writer is asked to record, as the header of a new file or held against an old one's."""

import datetime
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skecg._compressor.target import check_error_limit, describe_target, with_mean_limit
from skecg._core.checks import checked
from skecg._core.record import Record, with_units
from skecg._core.vocabulary import names_no_waveform
from skecg._utils import spec
from skecg._utils.units import Units, listed_units
from skecg._utils.validation import check_rate
from skecg.io._container.container import Container
from skecg.io._container.framer import FileAssembler
from skecg.io._container.header import Header
from skecg.io._container.metadata import LeadInfo
from skecg.io._decompressing import lazy_record
from skecg.io._options import CodingOptions
from skecg.io._records import header_of

StartTime = datetime.datetime | datetime.time | None


def new_seed() -> int:
    """Return a seed for a journal. Other files' bytes, left by a power cut, fail its checks."""
    return secrets.randbelow(spec.MAX_SEED) + 1


@dataclass(frozen=True)
class Arguments:
    fs: float
    lead_names: Sequence[str] | None
    units: Units
    start_time: StartTime
    anonymize: bool
    options: CodingOptions

    def __post_init__(self) -> None:
        check_rate(self.fs)
        if isinstance(self.lead_names, str) or self.n_leads == 0:
            raise ValueError(f"lead_names must be a list of names; got {self.lead_names!r}.")

    @property
    def n_leads(self) -> int | None:
        """The number of leads, if the arguments say it."""
        if self.lead_names is not None:
            return len(self.lead_names)
        if self.units is None or isinstance(self.units, str):
            return None
        return len(listed_units(self.units))

    def record(self, n_leads: int) -> Record:
        """Return a record with one sample, which is a gap, and all else as it is to be stored."""
        gaps = np.full((n_leads, 1), np.nan)
        numbered = [f"lead{i + 1}" for i in range(n_leads)]
        names = numbered if self.lead_names is None else self.lead_names
        record = Record.from_signal(gaps, self.fs, lead_names=names, units=self.units)
        record = checked(replace(record, start_time=self.start_time))
        return record.anonymize() if self.anonymize else record

    def new_header(self, n_leads: int, seed: int) -> Header:
        """Return the header of a live file without samples."""
        header = header_of(self.record(n_leads))
        header = replace(header, target=self.options.target_for(header))
        units = [lead.unit for lead in header.leads if not names_no_waveform(lead.name)]
        check_error_limit(header.target, units, ())
        self.options.encoder_for(header)  # Which refuses a pipeline that no file can hold.
        leads = tuple(lead._replace(length=0) for lead in header.leads)
        header = replace(header, leads=leads, n_chunks=0, is_indexed=True, journal_seed=seed)
        FileAssembler(header)  # Which refuses what a reader would.
        return header

    def leads_in_place_of(self, header: Header, n_leads: int) -> tuple[LeadInfo, ...]:
        """Return so many leads like the one that a file has until its first packet says more."""
        if [lead.name for lead in header.leads] != self.record(1).lead_names:
            raise ValueError(f"The file has {len(header.leads)} leads; got samples of {n_leads}.")
        return tuple(header.leads[0]._replace(name=x) for x in self.record(n_leads).lead_names)

    def options_to_carry_on(self, old: Container, name: str) -> CodingOptions:
        """Return the options for more samples of a file, or raise unless the arguments fit it."""
        stored = old.header
        problem = _why_closed_for_good(stored) or self._difference(lazy_record(old))
        target = with_mean_limit(stored.target)
        options = replace(self.options, fallback_target=target)
        # A target may be out of reach. Another can take its place if that breaks no limit.
        may_change = bool(options.target) and (not old.n_chunks or set(target) <= {"cr"})
        if not (problem or may_change) and options.target_for(stored) != target:
            asked_for = describe_target(options.target_for(stored))
            problem = f"it is coded to {describe_target(target) or 'no target'}, not {asked_for}"
        if problem:
            raise ValueError(f"{name} cannot be carried on: {problem}.")
        return options

    def _difference(self, stored: Record) -> str | None:
        """Return in words an argument that is not as the file has it, if there is one."""
        if self.fs != stored.fs:
            return f"it is sampled at {stored.fs:g} Hz, not {self.fs:g}"
        if self.n_leads not in (None, len(stored.leads)):
            return f"it has {len(stored.leads)} leads, not {self.n_leads}"
        asked_for = self.record(len(stored.leads))
        if self.lead_names is not None and asked_for.lead_names != stored.lead_names:
            return f"its leads are {stored.lead_names}, not {asked_for.lead_names}"
        if with_units(stored, asked_for.units, strict=True).units != stored.units:
            return f"its units are {stored.units}, not {asked_for.units}"
        if asked_for.start_time not in (None, stored.start_time):
            return (
                f"its start_time is {stored.start_time}, not {asked_for.start_time}. Leave that "
                "out, and write NaN for the time that has passed"
            )
        return None


def _why_closed_for_good(header: Header) -> str | None:
    if header.attached:
        return "it holds other files too, which would no longer fit its samples"
    if header.dtype is not None:
        return "it holds an array, and RecordWriter writes Records"
    if len(header.groups()) > 1:
        return "its leads differ in their rates or lengths"
    if header.metadata.source_dtype not in (None, "float64"):
        return f"its samples are {header.metadata.source_dtype}, and RecordWriter writes float64"
    return None
