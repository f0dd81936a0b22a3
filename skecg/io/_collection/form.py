"""The form that all records of a batch are brought into: its leads, units, rate and length."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._core.record import LeadChoice, lead_indices
from skecg._signal.resampling import resampler
from skecg._utils.typing import Array
from skecg._utils.units import microvolts, unit_factor
from skecg._utils.validation import check_choice, check_positive, check_rate
from skecg.io._container.header import Header
from skecg.io._container.metadata import LeadInfo

#: The name and the unit of each lead of a record.
LeadUnits = list[tuple[str, str | None]]


@dataclass(frozen=True)
class BatchOptions:
    """Those of `Collection.read`, checked."""

    leads: LeadChoice = None
    start: float | None = None
    stop: float | None = None
    fs: float | None = None
    dtype: Any = "float32"
    channels_last: bool = False

    def __post_init__(self) -> None:
        check_positive("start", self.start, optional=True, zero=True)
        check_positive("stop", self.stop, optional=True)
        check_rate(self.fs, optional=True)
        check_choice("channels_last", self.channels_last, (True, False))
        if self.stop is not None and self.stop <= (self.start or 0):
            raise ValueError(f"stop must be after start; got {self.stop!r} and {self.start!r}.")
        if np.dtype(self.dtype).kind != "f":
            raise ValueError(
                f"dtype must be one of floats, for physical units; got {self.dtype!r}."
            )
        if self.leads is not None and not np.size(self.leads):
            raise ValueError("leads must name at least one lead.")


class Conversion(NamedTuple):
    """How the leads of one record become the rows of the array."""

    #: For each row: the index of its lead, and that lead's baseline and counts in one unit.
    leads: Array
    baselines: Array
    gains: Array


def lead_names(header: Header) -> list[str]:
    """Return the names of a file's leads. Those of an array are numbered."""
    if header.dtype is None:
        return [lead.name for lead in header.leads]
    return [f"lead{number}" for number in range(1, len(header.leads) + 1)]


def lead_units(header: Header) -> LeadUnits:
    return [(name, lead.unit) for name, lead in zip(lead_names(header), header.leads, strict=True)]


@dataclass(frozen=True)
class Form:
    """What one record gives under some options, and all others have to give too."""

    options: BatchOptions
    names: list[str]
    units: list[str | None]
    fs: float
    has_fs: bool
    #: The first sample of the array, counted from the start of a record, and their number.
    first: int
    n_times: int

    @classmethod
    def of(cls, options: BatchOptions, header: Header) -> Self:
        all_names = lead_names(header)
        chosen = lead_indices(all_names, options.leads)
        leads = [header.leads[i] for i in chosen]
        fs = options.fs or leads[0].fs
        first = round((options.start or 0) * fs)
        stop = _n_samples(leads, fs) if options.stop is None else round(options.stop * fs)
        names = [all_names[i] for i in chosen]
        units = [lead.unit for lead in leads]
        form = cls(options, names, units, fs, header.has_fs, first, stop - first)
        form.conversion(header)
        if stop <= first:
            raise ValueError(
                f"There is no sample from start={options.start!r} to stop={options.stop!r}; it "
                f"lasts {header.duration:g} s."
            )
        return form

    def in_order_of(self, other: LeadUnits) -> "Form":
        """Return the form with the order of leads and the units of another record, if it can."""
        all_names = [name for name, _ in other]
        all_units = [unit for _, unit in other]
        try:
            chosen = lead_indices(all_names, self.options.leads)
            names = [all_names[i] for i in chosen]
            order = self._order(names) if self.options.leads is None else range(len(names))
            units = [all_units[i] for i in chosen]
            for own_unit, row in zip(self.units, order, strict=True):
                _units_in_one(own_unit, units[row], "")
        except ValueError:
            return self
        return replace(self, names=names, units=units)

    def conversion(self, header: Header) -> Conversion:
        """Return how a record is brought into this form, or raise a ValueError with the reason."""
        names = lead_names(header)
        options = self.options
        chosen = self._order(names) if options.leads is None else lead_indices(names, options.leads)
        leads = [header.leads[i] for i in chosen]
        self._check_times(leads, header.has_fs)
        gains = [
            header.leads[i].gain * _units_in_one(header.leads[i].unit, unit, names[i])
            for i, unit in zip(chosen, self.units, strict=True)
        ]
        baselines = [lead.baseline for lead in leads]
        return Conversion(np.array(chosen), np.array(baselines), np.array(gains))

    def _order(self, names: list[str]) -> list[int]:
        """Return where each of the form's leads is among these, which must be the same leads."""
        own = [name.casefold() for name in names]
        wanted = [name.casefold() for name in self.names]
        if own == wanted:
            return list(range(len(own)))
        if sorted(own) != sorted(set(wanted)) or len(own) != len(wanted):
            raise ValueError(
                f"Its leads are {', '.join(names)}, where the batch has {', '.join(self.names)}. "
                "Choose leads that all records have with leads=, by name or by index."
            )
        return lead_indices(names, self.names)

    def _check_times(self, leads: list[LeadInfo], has_fs: bool) -> None:
        options = self.options
        if not has_fs and (options.start, options.stop, options.fs) != (None, None, None):
            raise ValueError("start, stop and fs need a rate, but it was compressed without fs.")
        if has_fs != self.has_fs:
            raise ValueError("Only some records of the batch were compressed with a rate.")
        for lead in leads:
            if options.fs is None and lead.fs != self.fs:
                raise ValueError(
                    f"It has a lead at {lead.fs:g} Hz, where the batch is at {self.fs:g} Hz. Give "
                    "fs= to resample all to one rate."
                )
        n_samples = _n_samples(leads, self.fs)
        if options.stop is None and n_samples != self.first + self.n_times:
            raise ValueError(
                f"It has {n_samples} samples, where the batch has {self.first + self.n_times}. "
                "Give stop= to cut all to one length, and to fill shorter ones with NaN."
            )


def length_at(lead: LeadInfo, fs: float) -> int:
    """Return the samples that a lead has at a rate."""
    return lead.length if lead.fs == fs else resampler(lead.fs, fs).length(lead.length)


def _n_samples(leads: list[LeadInfo], fs: float) -> int:
    return max(length_at(lead, fs) for lead in leads)


def _units_in_one(unit: str | None, wanted: str | None, lead: str) -> float:
    """Return how many of a lead's `unit` make one of the `wanted`."""
    if unit != wanted and not (microvolts(unit) and microvolts(wanted)):
        raise ValueError(
            f"Its lead {lead} is in {unit or 'no known unit'}, where the batch has "
            f"{wanted or 'no known unit'}. Only units of voltage are converted."
        )
    return unit_factor(wanted, unit)
