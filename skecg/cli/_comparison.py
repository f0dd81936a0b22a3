"""Measuring a decoded recording against its original, in bounded memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from skecg._compressor.budget import sizes_for_limits
from skecg._compressor.target import Target, with_mean_limit
from skecg._core.lazy import iter_pieces
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._signal.waves import (
    EcgSizes,
    WorstWave,
    height_error,
    largest_mean,
    mean_length,
    worst_wave,
)
from skecg._utils.arrays import ROUNDING_MARGIN, Array
from skecg._utils.errors import holding_warnings
from skecg._utils.units import is_unknown, microvolts
from skecg.io._container.header import header_of
from skecg.metrics._measures import distortion_ratio

LeadReport = dict[str, Any]


class Comparison:
    """The measures of one lead, gathered piece by piece so that any length fits in memory."""

    def __init__(self, original: Lead, copy: Lead, sizes: EcgSizes) -> None:
        self.original = original
        self.copy = copy
        #: The sample at which the error is largest.
        self.worst_at = 0
        self._max_error = 0.0
        self._position = 0
        self._gaps_match = True

        # Over the samples that are no gaps. The first of them is taken off all, for precision.
        self._count = 0
        self._first = 0.0
        self._sum = 0.0
        self._sum_of_squares = 0.0
        self._squared_error = 0.0

        self._sizes = sizes
        self._margin = mean_length(original.fs)
        self._pending = np.full(self._margin, np.nan)  # Errors that means still need.
        self._n_followed = 0
        self._wave = WorstWave()
        self._max_mean_error = 0.0
        self._height_error = 0.0

    def add(self, samples: Array, copied: Array) -> None:
        """Take in the next samples of the original and of the copy."""
        x = self.original.physical(samples)
        x_hat = self.copy.physical(copied)
        if (np.isnan(x) != np.isnan(x_hat)).any():
            self._gaps_match = False
        present = x[~np.isnan(x)]
        if len(present):
            self._add_moments(present)
            self._add_errors(np.nan_to_num(np.abs(x - x_hat)))
        self._position += len(x)
        is_last = self._position == len(self.original.samples)
        ending = np.full(self._margin if is_last else 0, np.nan)
        self._follow_waves(np.concatenate([self._pending, x_hat - x, ending]))

    def _add_moments(self, present: Array) -> None:
        if not self._count:
            self._first = float(present[0])
        self._count += len(present)
        self._sum += float((present - self._first).sum())
        self._sum_of_squares += float(((present - self._first) ** 2).sum())

    def _add_errors(self, errors: Array) -> None:
        self._squared_error += float(errors @ errors)
        if errors.max() > self._max_error:
            self._max_error = float(errors.max())
            self.worst_at = self._position + int(errors.argmax())

    def _follow_waves(self, errors: Array) -> None:
        """Measure all but the margins of `errors`, and keep what the next piece needs."""
        count = max(len(errors) - 2 * self._margin, 0)
        if count:
            fs = self.original.fs
            sizes = self._sizes.part(self._n_followed, self._n_followed + count)
            error, place = worst_wave(errors, sizes, 0, fs, self._margin)
            self._wave = max(self._wave, WorstWave(error, self._n_followed + place))
            worst_mean = largest_mean(errors, fs, self._margin)
            self._max_mean_error = max(self._max_mean_error, worst_mean)
            own = errors[self._margin :][:count]
            self._height_error = max(self._height_error, height_error(own, sizes, 0))
        self._pending = errors[count:]
        self._n_followed += count

    def report(self) -> LeadReport:
        mean = self._sum / max(self._count, 1)
        centred_energy = max(self._sum_of_squares - self._sum * mean, 0)
        energy = centred_energy + self._count * (mean + self._first) ** 2
        # An original may not state the unit that its copy was given.
        unit_size = microvolts(self.copy.unit) and microvolts(self.original.unit or self.copy.unit)
        return {
            "name": self.copy.name,
            "unit": self.original.unit,
            "prdn": 100 * distortion_ratio(self._squared_error, centred_energy) ** 0.5,
            "prd": 100 * distortion_ratio(self._squared_error, energy) ** 0.5,
            "max_error": self._max_error,
            "wave_error": self._wave.error,
            "wave_error_at": self._wave.place / self.original.fs,
            "height_error": self._height_error if is_unknown(self.copy.unit) else None,
            "max_microvolts": unit_size and unit_size * self._max_error,
            "mean_microvolts": unit_size and unit_size * self._max_mean_error,
            "gaps_match": self._gaps_match,
        }


def compare(original: Record, copy: Record) -> list[Comparison]:
    """Return the finished comparison of each lead of the copy with its original."""
    original = _with_leads_of(original, copy)
    for a, b in zip(original.leads, copy.leads, strict=True):
        if len(a.samples) != len(b.samples):
            raise ValueError(
                f"lead {b.name} has {len(b.samples)} samples, but in the original {len(a.samples)}."
            )
    sizes = {}
    for group in header_of(original).groups():
        leads = [original.leads[i] for i in group]
        gains = np.array([lead.gain for lead in leads])
        units = [copy.leads[i].unit for i in group]
        own = sizes_for_limits([lead.samples for lead in leads], leads[0].fs, gains, units)
        for i, gain, values, heights in zip(
            group, abs(gains), own.values, own.heights, strict=True
        ):
            sizes[i] = EcgSizes(values[None] / gain, own.edges, heights[None] / gain)
    comparisons = [Comparison(original.leads[i], x, sizes[i]) for i, x in enumerate(copy.leads)]
    for piece in iter_pieces(replace(copy, leads=original.leads + copy.leads)):
        for i, comparison in enumerate(comparisons):
            comparison.add(piece[i], piece[i + len(comparisons)])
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
    """Return the first limit of `target` that one of the `leads` does not keep, in words."""
    target = with_mean_limit(target)
    for lead in leads:
        if not lead["gaps_match"]:
            return f"the gaps of lead {lead['name']} are not those of the original."
        for name, limit in target.items():
            measure = "max_error" if name == "lossless" else name
            if (lead.get(measure) or 0) > limit * (1 + ROUNDING_MARGIN):
                return (
                    f"lead {lead['name']} has {measure} {lead[measure]:.4g} against this original, "
                    f"over the promised {limit:g}."
                )
    return None
