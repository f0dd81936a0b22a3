"""The samples of a record as a writer needs them: as integers, or as rows of physical values."""

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from skecg._core.layout import runs
from skecg._core.lazy import iter_pieces
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.arrays import Array
from skecg._utils.validation import check_finite

# Counts are made up to this many times finer to give a baseline that is this nearly whole.
_MOST_PARTS = 1000
_MOST_MISFIT = 1e-6


@dataclass(frozen=True)
class IntegerScale:
    """The integers `rint(samples * scale + shift)`, from `low` to `high`, and their calibration."""

    scale: float
    shift: float
    gain: float
    baseline: float
    low: int
    high: int

    def convert(self, samples: Array) -> Array:
        return np.rint(samples * self.scale + self.shift)


class SampleRange(NamedTuple):
    """What a writer must know of a lead's samples before it writes the first."""

    least: float
    most: float
    is_whole: bool
    gaps: Array  # (n, 2): the start and the stop of each.


def measure_leads(record: Record) -> list[SampleRange]:
    least, most = np.full((2, len(record.leads)), np.nan)
    whole = np.ones(len(record.leads), np.bool_)
    gaps: list[list[Array]] = [[] for _ in record.leads]
    seen = [0] * len(record.leads)
    for piece in iter_pieces(record):
        for i, samples in enumerate(piece):
            check_finite(samples, f"leads[{i}].samples", gaps=True, offset=seen[i])
            least[i] = np.fmin.reduce(samples, initial=least[i])
            most[i] = np.fmax.reduce(samples, initial=most[i])
            whole[i] &= not (np.abs(samples - np.rint(samples)) > 0).any()
            gaps[i].append(runs(np.isnan(samples)) + seen[i])
            seen[i] += len(samples)
    columns = np.nan_to_num(least).tolist(), np.nan_to_num(most).tolist(), whole.tolist()
    return list(map(SampleRange, *columns, map(np.concatenate, gaps)))


def fit_counts(
    record: Record,
    extents: list[SampleRange],
    low: int,
    high: int,
    *,
    whole_baseline: bool,
    advice: str,
) -> list[IntegerScale]:
    """Return each lead's counts from `low` to `high`: its own, or else the finest that fit."""
    return [
        _fit(lead, extent, low, high, whole_baseline, advice)
        for lead, extent in zip(record.leads, extents, strict=True)
    ]


def _fit(
    lead: Lead,
    extent: SampleRange,
    low: int,
    high: int,
    whole_baseline: bool,
    advice: str,
) -> IntegerScale:
    least, most, whole, _ = extent
    scale = 1.0
    if whole_baseline:
        scale = float(Fraction(lead.baseline).limit_denominator(_MOST_PARTS).denominator)
    misfit = abs(lead.baseline * scale - round(lead.baseline * scale))
    on_grid = whole and not (whole_baseline and misfit > _MOST_MISFIT)
    if not on_grid or (most - least) * scale > high - low:
        room = (high - low - 2) / (most - least or abs(most) or 1)
        if whole_baseline:  # The baseline must fit the format too.
            room = min(
                room, high / (max(abs(most - lead.baseline), abs(least - lead.baseline)) or 1)
            )
        scale = 2.0 ** math.floor(math.log2(room))
        warnings.warn(
            f"Lead {lead.name!r} is rounded to steps of {abs(1 / scale / lead.gain):.3g} "
            f"{lead.unit or 'units'} to fit the format. {advice}",
            stacklevel=4,
        )
    baseline = lead.baseline * scale
    shift = round(baseline) - baseline if whole_baseline else 0.0
    if not low <= least * scale + shift <= most * scale + shift <= high:
        shift += math.ceil((low + high) / 2 - (least + most) / 2 * scale - 0.5)
    ends = (round(value * scale + shift) for value in (least, most))
    return IntegerScale(scale, shift, lead.gain * scale, baseline + shift, *ends)


def common_length(record: Record) -> int:
    return round(record.duration * record.fs)


def physical_rows(record: Record, start: int, stop: int) -> Array:
    piece = np.full((len(record.leads), stop - start), np.nan)
    for row, lead in zip(piece, record.leads, strict=True):
        samples = lead.samples[start:stop]
        row[: len(samples)] = lead.physical(samples)
    return piece
