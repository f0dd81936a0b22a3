"""Choosing the value of the rate parameter for a trial of a search.

The best candidates lie on the limit, a thin surface that a sampler would spend most of its trials
finding. So the sampler picks the other parameters (the *design*), and the rate parameter is aimed
at the limit from what earlier trials measured.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skecg._core.stage import RateRange
from skecg._targets.solver import next_point

_AIM = math.log(0.996)


class Point(NamedTuple):
    design: dict[str, Any]
    value: float
    limit_ratio: float  # The measure over its limit.
    merit: float  # CR, or one over the distortion.

    @property
    def miss(self) -> float:
        return math.log(min(max(self.limit_ratio, 1e-6), 1e6)) - _AIM

    @property
    def promise(self) -> float:
        """A cautious estimate of the merit that this design has right on the limit."""
        limit_ratio = min(max(self.limit_ratio, 0.5), 1e6)
        return self.merit / limit_ratio ** (1.4 if limit_ratio > 1 else 0.7)


def aim(
    points: list[Point], design: dict[str, Any], rate_range: RateRange, slope: float, turn: int
) -> float:
    """The value to try for `design`. `slope` is a guess at d log(limit_ratio) / d log(value)."""
    own = [(math.log(p.value), p.miss) for p in points if p.design == design]
    if not points:
        low, high = np.log(rate_range.usual)
        value = math.exp(low + (high - low) * ((0.5 + 0.618 * turn) % 1))
    elif own:
        value = math.exp(_close_in(own, slope))
    else:
        suggested = [math.log(p.value) - min(max(p.miss / slope, -3), 3) for p in points]
        value = math.exp(_Effects(points, suggested).predict(design))
    value = min(max(value, rate_range.low), rate_range.high)
    if rate_range.integer:
        value = round(value)
        # A whole number that has been tried leaves only its neighbour on the other side.
        for x, miss in own:
            if x == math.log(value):
                return int(
                    min(
                        max(value - math.copysign(1, miss * slope), rate_range.low), rate_range.high
                    )
                )
    return value


def _close_in(own: list[tuple[float, float]], slope: float) -> float:
    """The next logarithm of a value for a design that has these, each with its miss."""
    own = sorted(own, key=lambda point: -abs(point[1]))
    guess = next_point(own, slope)
    (nearest, miss) = own[-1]
    if any(other > 0 for _, other in own):
        return guess
    # Under the limit a quantiser's own noise flattens the curve, so a secant would overshoot.
    reach = abs(2 * miss / slope)
    return min(max(guess, nearest - reach), nearest + reach)


class _Effects:
    """A ridge regression on one indicator for each choice of each parameter.

    Trials count the more, the nearer to the limit they came.
    """

    def __init__(self, points: list[Point], targets: list[float], *, on_miss: bool = False) -> None:
        self.choices = sorted({(name, repr(v)) for p in points for name, v in p.design.items()})
        table = np.array([self._features(p.design, p.miss * on_miss) for p in points])
        weighted = table.T / np.array([0.003 + p.miss**2 for p in points])
        ridge = 20 * np.eye(table.shape[1])
        self.effects = np.linalg.solve(weighted @ table + ridge, weighted @ targets)

    def _features(self, design: dict[str, Any], miss: float = 0.0) -> list[float]:
        chosen = (float(repr(design.get(name)) == value) for name, value in self.choices)
        return [100.0, 100 * miss, *chosen]  # Scaled up, those two go unpenalised.

    def predict(self, design: dict[str, Any]) -> float:
        return round(float(self.effects @ self._features(design)), 9)


def prospects(points: list[Point], count: int) -> list[dict[str, Any]]:
    """Untried designs, one change away from a good one, that promise most by their parts."""
    model = _Effects(points, [math.log(p.merit) for p in points], on_miss=True)
    tried = [p.design for p in points]
    fresh = []
    for design in finalists(points, 3):
        for change in (design | {name: value} for other in tried for name, value in other.items()):
            if change not in tried and change not in fresh:
                fresh.append(change)
    return sorted(fresh, key=model.predict, reverse=True)[:count]


def finalists(points: list[Point], count: int) -> list[dict[str, Any]]:
    """The most promising designs, each judged by its trial nearest to the limit."""
    nearest: list[Point] = []
    for point in sorted(points, key=lambda p: abs(p.miss)):
        if all(point.design != other.design for other in nearest):
            nearest.append(point)
    return [p.design for p in sorted(nearest, key=lambda p: -p.promise)[:count]]
