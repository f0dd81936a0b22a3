"""From the values of an array to a lead, by the gain and the unit that its file states."""

from typing import NamedTuple

import numpy as np

from skecg._io.calibration import without_noise
from skecg._records import Lead, lead_from_values
from skecg._utils.typing import Array
from skecg._utils.units import microvolts

_ECG_MICROVOLTS = (100, 100_000)  # Chosen: from the lowest point to the highest, drift included.


class Scale(NamedTuple):
    """What is stated of one row. None is what is not; NaN, what is stated in several ways."""

    unit: str | None
    gain: float | None
    step: float | None
    baseline: float | None
    adc_zero: float | None
    origin: float | None
    offset: float | None
    bits: float | None
    fill: float | None


def make_lead(name: str, values: Array, fs: float, scale: Scale, remarks: list[str]) -> Lead:
    """Return the lead of a row, and add to `remarks` what is not clear of its scale."""
    if scale.fill is not None:
        values = np.where(values == scale.fill, np.nan, values)
    doubt = _doubt(values, scale)
    gain = _gain(scale)
    if gain is None or doubt:
        # Values that are no counts have mostly been scaled before they were saved.
        is_scaled = not are_whole(values) and _is_plausible(values, 1, scale.unit) is not False
        if doubt:
            consequence = "" if is_scaled else ", and have no unit"
            remarks.append(f"{doubt}, so the values are read as they are stored{consequence}.")
        return lead_from_values(name, values, None if doubt and not is_scaled else scale.unit, fs)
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
    is_shifted = scale.baseline or scale.adc_zero or scale.origin
    return None if gain == 1 and not is_shifted else gain


def _doubt(values: Array, scale: Scale) -> str | None:
    """Return why a gain that is stated cannot be relied on, if it cannot."""
    gain = _gain(scale)
    if gain is None:
        return None
    numbers = [gain, scale.baseline or 0, scale.adc_zero or 0, scale.origin or 0]
    if not (gain and np.isfinite(numbers).all()):
        return "It states no one valid gain and baseline for each lead"
    if not are_whole(values):
        return "It states a gain, but the values are no whole counts"
    if scale.offset:
        return "It states an offset, but not whether in counts or in units"
    is_off = _is_plausible(values, gain, scale.unit) is False
    if is_off and _is_plausible(values, 1 / gain, scale.unit):
        return "Its gain would give an ECG's size only if it were meant the other way round"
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
