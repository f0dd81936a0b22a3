"""Features of records, compressed or not."""

from skecg.features._record import RecordFeatures

__all__ = ["RecordFeatures"]
