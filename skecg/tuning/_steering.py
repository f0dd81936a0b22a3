"""Choosing the value of the rate parameter for a trial of a search.

The best candidates lie on the limit, a thin surface that a sampler would spend most of its trials
finding. So the sampler picks the other parameters (the *design*), and the rate parameter is aimed
at the limit from what earlier trials measured.

`solve` cannot do this, since it would own the loop: here the search makes each trial, and the
trials of other designs lie in between. Its step, `next_log_value`, is used instead. The constants
are tuned, unless their comment says otherwise.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skecg._core.stage import RateRange
from skecg._targets import LONGEST_STRIDE, LogPoint, next_log_value
from skecg._utils.floats import clamp

Design = dict[str, Any]

# Just under the limit, so that a small error of aim still meets it.
_AIM = math.log(0.996)
# Chosen, to keep logarithms finite.
_LEAST_RATIO = 1e-6
_MOST_RATIO = 1e6
# Merit follows the measure about as a power. A cautious estimate takes a high power for what must
# be given up above the limit, and a low one for what may be won below it, down to this ratio.
_POWER_ABOVE = 1.4
_POWER_BELOW = 0.7
_LEAST_TRUSTED_RATIO = 0.5
# Steps of this fraction spread any number of first trials evenly over a range.
_GOLDEN_RATIO = 0.618
# A move from under the limit is at most so many times as long as the expected slope asks.
_MOST_OVERREACH = 2
# The regression: the squared miss that halves a trial's weight, the penalty on an effect, and a
# scale that frees the intercept and the miss from that penalty.
_HALF_WEIGHT_MISS = 0.003
_RIDGE = 20
_UNPENALISED_SCALE = 100.0
# Chosen: a prediction is rounded, so that the order of designs does not hang on the last bit.
_PREDICTION_DIGITS = 9
# New designs are derived from so many of the best.
_N_PARENTS = 3


class Point(NamedTuple):
    """What one trial measured."""

    design: Design
    #: That of the rate parameter.
    value: float
    #: The measure over its limit.
    limit_ratio: float
    #: CR, or one over the distortion.
    merit: float

    @property
    def miss(self) -> float:
        """The logarithm of the measure over the one that is aimed at."""
        return math.log(clamp(self.limit_ratio, _LEAST_RATIO, _MOST_RATIO)) - _AIM

    @property
    def promise(self) -> float:
        """A cautious estimate of the merit that this design has right on the limit."""
        limit_ratio = clamp(self.limit_ratio, _LEAST_TRUSTED_RATIO, _MOST_RATIO)
        return self.merit / limit_ratio ** (_POWER_ABOVE if limit_ratio > 1 else _POWER_BELOW)


def aim(
    points: list[Point], design: Design, rate_range: RateRange, slope: float, turn: int
) -> float:
    """Return the value to try for `design`, in the trial that has the number `turn`.

    `slope` is a guess of how the logarithm of the measure follows that of the value.
    """
    own = [LogPoint(math.log(p.value), p.miss) for p in points if p.design == design]
    if not points:
        low, high = np.log(rate_range.usual)
        log_value = low + (high - low) * ((0.5 + _GOLDEN_RATIO * turn) % 1)
    elif own:
        log_value = _close_in(own, slope)
    else:
        moves = (clamp(p.miss / slope, -LONGEST_STRIDE, LONGEST_STRIDE) for p in points)
        suggested = [math.log(p.value) - move for p, move in zip(points, moves, strict=True)]
        log_value = _Effects(points, suggested).predict(design)
    value = clamp(math.exp(log_value), rate_range.low, rate_range.high)
    if not rate_range.integer:
        return value
    value = round(value)
    # A whole number that has been tried leaves only its neighbour on the other side.
    for point in own:
        if point.value == math.log(value):
            neighbour = value - math.copysign(1, point.miss * slope)
            return int(clamp(neighbour, rate_range.low, rate_range.high))
    return value


def _close_in(own: list[LogPoint], slope: float) -> float:
    """Return the logarithm of the next value for a design that has been tried at these points."""
    nearest_last = sorted(own, key=lambda point: -abs(point.miss))
    guess = next_log_value(nearest_last, slope)
    if any(point.miss > 0 for point in own):
        return guess
    # Under the limit a quantiser's own noise flattens the curve, so a secant would overshoot.
    nearest = nearest_last[-1]
    reach = abs(_MOST_OVERREACH * nearest.miss / slope)
    return clamp(guess, nearest.value - reach, nearest.value + reach)


class _Effects:
    """A ridge regression on one indicator for each choice of each parameter.

    Trials count the more, the nearer to the limit they came. With `on_miss`, how far they missed
    it is a regressor too.
    """

    def __init__(self, points: list[Point], targets: list[float], *, on_miss: bool = False) -> None:
        self.choices = sorted({(name, repr(v)) for p in points for name, v in p.design.items()})
        table = np.array([self._features(p.design, p.miss if on_miss else 0.0) for p in points])
        weighted = table.T / np.array([_HALF_WEIGHT_MISS + p.miss**2 for p in points])
        ridge = _RIDGE * np.eye(table.shape[1])
        self.effects = np.linalg.solve(weighted @ table + ridge, weighted @ targets)

    def _features(self, design: Design, miss: float = 0.0) -> list[float]:
        chosen = (float(repr(design.get(name)) == value) for name, value in self.choices)
        return [_UNPENALISED_SCALE, _UNPENALISED_SCALE * miss, *chosen]

    def predict(self, design: Design) -> float:
        return round(float(self.effects @ self._features(design)), _PREDICTION_DIGITS)


def prospects(
    points: list[Point], count: int, changes: Sequence[tuple[str, Any]] | None = None
) -> list[Design]:
    """Return untried designs, one change away from a good one, that promise most by their parts.

    If there is a list of `changes`, they are made to the best design alone.
    """
    model = _Effects(points, [math.log(p.merit) for p in points], on_miss=True)
    tried = [p.design for p in points]
    choices = changes or [choice for design in tried for choice in design.items()]
    fresh = []
    for parent in finalists(points, 1 if changes else _N_PARENTS):
        for name, value in choices:
            changed = parent | {name: value}
            if changed not in tried and changed not in fresh:
                fresh.append(changed)
    return sorted(fresh, key=model.predict, reverse=True)[:count]


def finalists(points: list[Point], count: int) -> list[Design]:
    """Return the most promising designs, each judged by its trial nearest to the limit."""
    nearest: list[Point] = []
    for point in sorted(points, key=lambda p: abs(p.miss)):
        if all(point.design != other.design for other in nearest):
            nearest.append(point)
    return [p.design for p in sorted(nearest, key=lambda p: -p.promise)[:count]]
