"""Measuring a decoded recording against its original, in bounded memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from skecg._files.records import header_of
from skecg._records import Lead, Record, iter_blocks
from skecg._signal.waves import (
    SAMPLE_FACTOR,
    EcgSizes,
    WorstWave,
    ecg_sizes,
    mean_length,
    worst_wave,
)
from skecg._targets import Target
from skecg._utils.errors import holding_warnings
from skecg._utils.typing import Array
from skecg._utils.units import microvolts
from skecg.metrics._internal import distortion_ratio

LeadReport = dict[str, Any]


class Comparison:
    """The measures of one lead, gathered block by block so that any length fits in memory."""

    def __init__(self, original: Lead, copy: Lead, sizes: EcgSizes) -> None:
        self._sizes = sizes
        self._margin = mean_length(original.fs)
        self._pending = np.full(self._margin, np.nan)  # Errors that means still need.
        self._done = 0
        self.wave = WorstWave()
        self.mean_or_third = 0.0
        self.original = original
        self.copy = copy
        self.position = 0
        self.count = 0
        self.worst_at = 0
        self.gap_errors = 0
        self.shift = 0.0
        self.total = 0.0
        self.squares = 0.0
        self.error = 0.0
        self.worst = 0.0

    def add(self, samples: Array, copied: Array) -> None:
        x = self.original.physical(samples)
        x_hat = self.copy.physical(copied)
        self.gap_errors += int((np.isnan(x) != np.isnan(x_hat)).sum())
        errors = np.nan_to_num(np.abs(x - x_hat))
        present = x[~np.isnan(x)]
        if len(present):
            self.shift = self.shift if self.count else float(present[0])
            self.count += len(present)
            self.total += float((present - self.shift).sum())
            self.squares += float(((present - self.shift) ** 2).sum())
            self.error += float(errors @ errors)
            if errors.max() > self.worst:
                self.worst = float(errors.max())
                self.worst_at = self.position + int(errors.argmax())
        self.position += len(x)
        ending = np.full(self._margin * (self.position == len(self.original.samples)), np.nan)
        self._follow_waves(np.concatenate([self._pending, x_hat - x, ending]))

    def _follow_waves(self, errors: Array) -> None:
        count = max(len(errors) - 2 * self._margin, 0)
        if count:
            sizes = self._sizes.part(self._done, self._done + count)
            fs = self.original.fs
            error, place = worst_wave(errors, sizes, 0, fs, self._margin)
            self.wave = max(self.wave, WorstWave(error, self._done + place))
            in_units = EcgSizes(np.full((1, 1), 100.0), np.array([0, count]))
            own = worst_wave(errors, in_units, 0, fs, self._margin).error
            self.mean_or_third = max(self.mean_or_third, own)
        self._pending = errors[count:]
        self._done += count

    def report(self) -> LeadReport:
        mean = self.total / max(self.count, 1)
        centred = max(self.squares - self.total * mean, 0)
        size = microvolts(self.copy.unit) and microvolts(self.original.unit)
        return {
            "name": self.copy.name,
            "unit": self.original.unit,
            "prdn": 100 * distortion_ratio(self.error, centred) ** 0.5,
            "prd": 100
            * distortion_ratio(self.error, centred + self.count * (mean + self.shift) ** 2) ** 0.5,
            "max_error": self.worst,
            "wave_error": self.wave.error,
            "wave_error_at": self.wave.place / self.original.fs,
            "max_microvolts": size and size * SAMPLE_FACTOR * self.mean_or_third,
            "gaps_match": not self.gap_errors,
        }


def compare(original: Record, copy: Record) -> list[Comparison]:
    original = _with_leads_of(original, copy)
    for a, b in zip(original.leads, copy.leads, strict=True):
        if len(a.samples) != len(b.samples):
            raise ValueError(
                f"lead {b.name} has {len(b.samples)} samples, but in the original {len(a.samples)}."
            )
    sizes = {}
    for group in header_of(original).groups():
        leads = [original.leads[i] for i in group]
        values, edges = ecg_sizes([lead.samples for lead in leads], leads[0].fs)
        for i, lead, row in zip(group, leads, values, strict=True):
            sizes[i] = EcgSizes(row[None] / abs(lead.gain), edges)
    comparisons = [Comparison(original.leads[i], x, sizes[i]) for i, x in enumerate(copy.leads)]
    for block in iter_blocks(replace(copy, leads=original.leads + copy.leads)):
        for i, comparison in enumerate(comparisons):
            comparison.add(block[i], block[i + len(comparisons)])
    return comparisons


def _with_leads_of(original: Record, copy: Record) -> Record:
    """Return the original with only those leads that the copy has, in the copy's order."""
    names = copy.lead_names
    may_be_anonymous = not copy.name and not set(names) <= set(original.lead_names)
    if may_be_anonymous and len(original.leads) != len(names):
        with holding_warnings():
            original = original.anonymize()
    are_other_names = len(original.leads) == len(names) and set(original.lead_names) != set(names)
    if original.lead_names == names or are_other_names:
        return original
    return original.select(names)


def broken_promise(target: Target, leads: list[LeadReport]) -> str | None:
    """The first limit of `target` that one of the `leads` does not keep, in words."""
    for lead in leads:
        if not lead["gaps_match"]:
            return f"the gaps of lead {lead['name']} are not those of the original."
        for name, limit in target.items():
            measure = "max_error" if name == "lossless" else name
            if (lead.get(measure) or 0) > limit * (1 + 1e-9):
                return (
                    f"lead {lead['name']} has {measure} {lead[measure]:.4g} against this original, "
                    f"over the promised {limit:g}."
                )
    return None
