"""From the counts of a file to a lead, by the scale and the unit that the file states."""

import math
from typing import NamedTuple

import numpy as np

from skecg._core.lead import Lead, lead_from_values
from skecg._utils.arrays import Array
from skecg._utils.units import microvolts
from skecg.io._foreign.base import Refusal

_ECG_MICROVOLTS = (100, 100_000)  # From the lowest point to the highest, drift included.
_MICROVOLTS_A_MILLIVOLT = 1000
_DIGITS = 14  # Of a gain or a rate. Further ones come from the rounding of a division.


def without_noise(quotient: float) -> float:
    return float(f"{quotient:.{_DIGITS}g}")


def scaled_lead(
    name: str,
    counts: Array,
    fs: float,
    unit: str | None,
    step: float,
    origin: float = 0.0,
    adc_bits: int | None = 16,
) -> Lead:
    """Return the lead whose values are `origin + step * counts`."""
    if not step:
        raise ValueError(f"a count of lead {name} has the size 0")
    baseline = 0.0 - without_noise(origin / step)  # Never a negative zero.
    samples = np.add(counts, 0.0, dtype=np.float64)
    return Lead(name, samples, fs, unit or None, without_noise(1 / step), baseline, adc_bits)


def in_millivolts(lead: Lead) -> Lead:
    """Give a lead of any voltage the unit mV, and return it."""
    unit_size = microvolts(lead.unit)
    if unit_size:
        lead.gain = without_noise(lead.gain * _MICROVOLTS_A_MILLIVOLT / unit_size)
        lead.unit = "mV"
    return lead


class Scale(NamedTuple):
    """What is stated of one row. None is what is not; NaN, what is stated in several ways."""

    unit: str | None
    gain: float | None = None
    step: float | None = None
    baseline: float | None = None
    adc_zero: float | None = None
    origin: float | None = None
    offset: float | None = None
    bits: float | None = None
    fill: float | None = None
    conversion: float | None = None
    channel_conversion: float | None = None


def make_lead(name: str, values: Array, fs: float, scale: Scale, remarks: list[str]) -> Lead:
    """Return the lead of a row, or raise if its scale is not clear."""
    if scale.fill is not None:
        values = np.where(values == scale.fill, np.nan, values)
    factors = [x for x in (scale.conversion, scale.channel_conversion) if x is not None]
    if factors:
        return scaled_lead(
            name, values, fs, scale.unit, math.prod(factors), scale.offset or 0, None
        )
    gain = _gain(scale)
    if gain is None:
        return lead_from_values(name, values, scale.unit, fs)
    # Values that are no counts have mostly been scaled before they were saved.
    if not are_whole(values) and _is_plausible(values, 1, scale.unit) is not False:
        remarks.append(
            "It states a gain, but the values are no whole counts, and are read as stored."
        )
        return lead_from_values(name, values, scale.unit, fs)
    if doubt := _doubt(values, gain, scale):
        raise Refusal(f"{doubt}. Load its values yourself, and give them to Record.from_signal.")
    baseline = scale.baseline or scale.adc_zero or 0.0 - (scale.origin or 0.0) * gain
    lead = Lead(name, values, fs, scale.unit, gain, baseline)
    if scale.bits is not None and 0 < scale.bits <= 64:
        lead.adc_bits = int(scale.bits)
    return lead


def _gain(scale: Scale) -> float | None:
    """Return the counts in one unit, or None if the values are in units as they stand."""
    gain = scale.gain
    if gain is None and scale.step is not None:
        gain = without_noise(1 / scale.step) if scale.step else 0.0
    if gain is None and scale.origin:
        return 1.0
    is_shifted = scale.baseline or scale.adc_zero or scale.origin or scale.offset
    return None if gain == 1 and not is_shifted else gain


def _doubt(values: Array, gain: float, scale: Scale) -> str | None:
    """Return why a gain that is stated cannot be relied on, if it cannot."""
    numbers = [gain, scale.baseline or 0, scale.adc_zero or 0, scale.origin or 0]
    if not (gain and np.isfinite(numbers).all()):
        return "it states no one valid gain and baseline for each lead"
    if not (are_whole(values) or _is_plausible(values, gain, scale.unit)):
        return "its values are no whole counts, and have no ECG's size with its gain or without"
    if scale.offset:
        return "it states an offset beside its gain, but not whether in counts or in units"
    is_off = _is_plausible(values, gain, scale.unit) is False
    if is_off and _is_plausible(values, 1 / gain, scale.unit):
        return "its gain would give an ECG's size only if it were meant the other way round"
    return None


def are_whole(values: Array) -> bool:
    """Return whether all values but NaN are whole numbers."""
    return not (np.abs(values - np.rint(values)) > 0).any()


def _is_plausible(values: Array, gain: float, unit: str | None) -> bool | None:
    """Return whether the values over the gain have the size of an ECG; None if that is unknown."""
    unit_size = microvolts(unit)
    if unit_size is None:
        return None
    extent = float(np.fmax.reduce(values) - np.fmin.reduce(values)) * unit_size / abs(gain)
    return _ECG_MICROVOLTS[0] <= extent <= _ECG_MICROVOLTS[1]
