"""Features that are read from compressed records."""

from skecg.features._record import RecordFeatures

__all__ = ["RecordFeatures"]
