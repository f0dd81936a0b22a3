"""Offered to other packages, and not to users: the parts of the measures and scorers."""

from skecg.metrics._measures import distortion_ratio
from skecg.metrics._scorers import (
    DISTORTIONS,
    USUAL_DISTORTIONS,
    Limits,
    as_scored,
    measurable,
    measure,
)
