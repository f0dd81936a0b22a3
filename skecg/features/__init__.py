"""Features of records, compressed or not."""

from skecg.features._record import RecordFeatures
from skecg.features._waves import MedianBeat, WaveFeatures

__all__ = ["MedianBeat", "RecordFeatures", "WaveFeatures"]
