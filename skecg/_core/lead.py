"""One channel of a recording."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from skecg._core.signals import LeadFacts, with_gaps
from skecg._core.vocabulary import names_no_waveform
from skecg._signal.grid import find_grid
from skecg._utils.arrays import Array
from skecg._utils.units import plain_unit
from skecg._utils.validation import check_positive

_DECIMAL_GAINS = 10.0 ** np.arange(10)  # Text hardly has more than nine decimals.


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
            self.samples = with_gaps(self.samples)
            if self.samples.ndim != 1:
                raise ValueError(f"samples must be 1-D; got shape {self.samples.shape}.")
        self.unit = plain_unit(self.unit)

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


def facts_of_lead(lead: Any, generations: int) -> LeadFacts:
    """Return what the stages are told of a lead."""
    has_codes = names_no_waveform(lead.name)
    return LeadFacts(lead.name, lead.fs, lead.unit, lead.adc_bits, generations, has_codes)


def lead_from_values(name: str, values: Array, unit: str | None, fs: float) -> Lead:
    """Return a lead of physical `values`, as counts if a gain gives them all back exactly."""
    if np.isinf(values).any():
        raise ValueError(f"Lead {name!r} has infinity at sample {np.isinf(values).argmax()}.")
    grid, exact = find_grid(values) or (None, False)
    if grid and exact and grid.divides and not grid.origin:
        return Lead(name, grid.counts(values) + 0.0, fs, unit, grid.gain)
    if exact:
        for gain in _DECIMAL_GAINS:
            counts = np.rint(values * gain)
            if np.array_equal(counts / gain, values, equal_nan=True):
                return Lead(name, counts + 0.0, fs, unit, float(gain))
    return Lead(name, values, fs, unit)
