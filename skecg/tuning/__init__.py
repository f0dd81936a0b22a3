"""Tuning a pipeline toward a target."""

from skecg.tuning._control import RateControl
from skecg.tuning._curves import bd_rate, rd_curve
from skecg.tuning._score_curve import score_curve
from skecg.tuning._search import RateDistortionSearch

__all__ = ["RateControl", "RateDistortionSearch", "bd_rate", "rd_curve", "score_curve"]
