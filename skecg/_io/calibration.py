"""Leads of counts that a file scales by the size of one count."""

import numpy as np

from skecg._records import Lead
from skecg._utils.typing import Array
from skecg._utils.units import microvolts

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
