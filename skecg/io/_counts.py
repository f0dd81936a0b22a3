"""Fitting the samples of a lead into the integers of a file format."""

import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from skecg._utils.typing import Array
from skecg.io._lazy import iter_blocks
from skecg.io._record import Lead, Record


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


def fit_counts(
    record: Record, low: int, high: int, *, whole_baseline: bool, advice: str
) -> list[IntegerScale]:
    """For each lead, counts from `low` to `high`: its own if they fit, else the finest that do."""
    least, most = np.full((2, len(record.leads)), np.nan)
    whole = np.ones(len(record.leads), np.bool_)
    for block in iter_blocks(record):
        for i, samples in enumerate(block):
            least[i] = np.fmin.reduce(samples, initial=least[i])
            most[i] = np.fmax.reduce(samples, initial=most[i])
            whole[i] &= not (np.abs(samples - np.rint(samples)) > 0).any()
    return [
        _fit(lead, np.nan_to_num(a), np.nan_to_num(b), exact, low, high, whole_baseline, advice)
        for lead, a, b, exact in zip(record.leads, least, most, whole, strict=True)
    ]


def _fit(
    lead: Lead,
    least: float,
    most: float,
    whole: bool | np.bool_,
    low: int,
    high: int,
    whole_baseline: bool,
    advice: str,
) -> IntegerScale:
    scale = float(
        Fraction(lead.baseline).limit_denominator(1000).denominator if whole_baseline else 1
    )
    misfit = abs(lead.baseline * scale - round(lead.baseline * scale))
    on_grid = whole and not (whole_baseline and misfit > 1e-6)
    if not on_grid or (most - least) * scale > high - low:
        room = (high - low - 2) / (most - least or abs(most) or 1)
        if whole_baseline:  # The baseline must fit the format too.
            room = min(
                room, high / (max(abs(most - lead.baseline), abs(least - lead.baseline)) or 1)
            )
        scale = 2.0 ** np.floor(np.log2(room))
        if (most - least) * scale < 2**24 and most > least:
            warnings.warn(
                f"Lead {lead.name!r} is rounded to steps of {abs(1 / scale / lead.gain):.3g} "
                f"{lead.unit or 'units'} to fit the format. {advice}",
                stacklevel=4,
            )
    baseline = lead.baseline * scale
    shift = round(baseline) - baseline if whole_baseline else 0.0
    if not low <= least * scale + shift <= most * scale + shift <= high:
        shift += np.ceil((low + high) / 2 - (least + most) / 2 * scale - 0.5)
    ends = (round(value * scale + shift) for value in (least, most))
    return IntegerScale(scale, shift, lead.gain * scale, baseline + shift, *ends)
