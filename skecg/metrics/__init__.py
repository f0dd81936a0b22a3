"""Measures of distortion and of size, and scorers for scikit-learn's searches."""

from skecg.metrics._measurements import measurement_errors
from skecg.metrics._measures import (
    compression_ratio,
    correlation,
    max_error,
    nmae,
    nrmse,
    prd,
    prdn,
    quality_score,
    rmse,
    snr,
    wave_error,
    wedd,
    wwprd,
)
from skecg.metrics._scorers import make_rd_scorer, rd_scores

__all__ = [
    "compression_ratio",
    "correlation",
    "make_rd_scorer",
    "max_error",
    "measurement_errors",
    "nmae",
    "nrmse",
    "prd",
    "prdn",
    "quality_score",
    "rd_scores",
    "rmse",
    "snr",
    "wave_error",
    "wedd",
    "wwprd",
]
