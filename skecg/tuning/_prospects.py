"""Choosing the next designs of a search from what its trials have shown.

A *design* is the parameters of a candidate, but for the one that sets its rate. The constants are
tuned, unless their comment says otherwise.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skecg._utils.floats import clamp
from skecg.metrics._scorers import Limits

Design = dict[str, Any]

#: Under this name a trial stores its measure over its limit. Stored studies have it.
RATIO_KEY = "strain"
# Merit follows the measure about as a power. A cautious estimate takes a high power for what must
# be given up above the limit, and a low one for what may be won below it, within these ratios.
_POWER_ABOVE = 1.4
_POWER_BELOW = 0.7
_TRUSTED_RATIOS = (0.5, 1e6)
_LEAST_DISTORTION = 1e-12  # Keeps a merit finite.
_MERIT_OF_FAILING = 1e-3  # Chosen: of a compressor that cannot reach its target.
# The regression: the penalty on an effect, and a scale that frees the intercept from that.
_RIDGE = 0.06
_UNPENALISED_SCALE = 100.0
# Chosen: a prediction is rounded, so that the order of designs does not hang on the last bit.
_PREDICTION_DIGITS = 9


class Point(NamedTuple):
    """What one trial measured."""

    design: Design
    merit: float


class Rival(NamedTuple):
    """The best trial so far, from whose rate the next ones start."""

    rate: float
    merit: float


def merit_of(scores: dict[str, float], limits: Limits, *, could_move: bool) -> float:
    """Return the CR, or one over the distortion, as it would be if it did not miss the limit.

    If the rate `could_move`, a trial is also credited with what it leaves unused.
    """
    merit = scores[limits.objective]
    if math.isnan(merit):
        return _MERIT_OF_FAILING
    if limits.objective != "cr":
        merit = 1 / max(merit, _LEAST_DISTORTION)
    ratio = clamp(scores[RATIO_KEY], *_TRUSTED_RATIOS)
    if ratio > 1:
        return merit / ratio**_POWER_ABOVE
    return merit / ratio**_POWER_BELOW if could_move else merit


class _Effects:
    """A ridge regression of the logarithm of merit, on one indicator for each choice."""

    def __init__(self, points: list[Point]) -> None:
        self.choices = sorted({(name, repr(v)) for p in points for name, v in p.design.items()})
        table = np.array([self._features(p.design) for p in points])
        ridge = _RIDGE * np.eye(table.shape[1])
        targets = [math.log(p.merit) for p in points]
        self.effects = np.linalg.solve(table.T @ table + ridge, table.T @ targets)

    def _features(self, design: Design) -> list[float]:
        chosen = (float(repr(design.get(name)) == value) for name, value in self.choices)
        return [_UNPENALISED_SCALE, *chosen]

    def predict(self, design: Design) -> float:
        return round(float(self.effects @ self._features(design)), _PREDICTION_DIGITS)


def prospects(points: list[Point], changes: Sequence[tuple[str, Any]], count: int) -> list[Design]:
    """Return untried designs that make one change to the best, the most promising ones first."""
    tried = [p.design for p in points]
    best = max(points, key=lambda p: p.merit).design
    fresh = []
    for name, value in changes:
        changed = best | {name: value}
        if changed not in tried and changed not in fresh:
            fresh.append(changed)
    return sorted(fresh, key=_Effects(points).predict, reverse=True)[:count]
