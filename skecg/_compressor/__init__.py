"""`ECGCompressor`, and the searches by which it meets a target."""

from skecg._compressor.estimator import ECGCompressor

__all__ = ["ECGCompressor"]
