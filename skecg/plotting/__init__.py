"""Plots, after scikit-learn's Display classes. They need matplotlib: the `plot` extra.

Each has constructors named `from_...` that compute and draw, and a `plot` method that draws
again. Afterwards `figure_` and `ax_` hold what was drawn on.
"""

from skecg.plotting._bits import BitsDisplay
from skecg.plotting._curves import RateDistortionDisplay, ScoreCurveDisplay
from skecg.plotting._signals import DetectorDisplay, ReconstructionDisplay
from skecg.plotting._waves import MedianBeatDisplay

__all__ = [
    "BitsDisplay",
    "DetectorDisplay",
    "MedianBeatDisplay",
    "RateDistortionDisplay",
    "ReconstructionDisplay",
    "ScoreCurveDisplay",
]
