"""Choosing the value of the rate parameter for a trial of a search.

The best candidates lie on the limit, a thin surface that a sampler would spend most of its trials
finding. So the sampler picks the other parameters (the *design*), and the rate parameter is aimed
at the limit from what earlier trials measured.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skecg._base import Knob
from skecg._solve import next_point

_AIM = math.log(0.996)


class Point(NamedTuple):
    design: dict[str, Any]
    value: float
    strain: float  # The measure over its limit.
    merit: float  # CR, or one over the distortion.

    @property
    def miss(self) -> float:
        return math.log(min(max(self.strain, 1e-6), 1e6)) - _AIM

    @property
    def promise(self) -> float:
        """A cautious estimate of the merit that this design has right on the limit."""
        strain = min(max(self.strain, 0.5), 1e6)
        return self.merit / strain ** (1.4 if strain > 1 else 0.7)


def aim(points: list[Point], design: dict[str, Any], knob: Knob, slope: float, turn: int) -> float:
    """The value to try for `design`. `slope` is a guess at d log(strain) / d log(value)."""
    own = [(math.log(p.value), p.miss) for p in points if p.design == design]
    if not points:
        low, high = np.log(knob.usual)
        value = math.exp(low + (high - low) * ((0.5 + 0.618 * turn) % 1))
    elif own:
        value = math.exp(next_point(sorted(own, key=lambda point: -abs(point[1])), slope))
    else:
        value = math.exp(_regress(points, design, slope))
    value = min(max(value, knob.low), knob.high)
    if knob.integer:
        value = round(value)
        # A whole number that has been tried leaves only its neighbour on the other side.
        for x, miss in own:
            if x == math.log(value):
                return int(min(max(value - math.copysign(1, miss * slope), knob.low), knob.high))
    return value


def _regress(points: list[Point], design: dict[str, Any], slope: float) -> float:
    """Each trial suggests a value; add up what each choice of a parameter does to that."""
    choices = sorted({(name, repr(value)) for p in points for name, value in p.design.items()})

    def features(of: dict[str, Any]) -> list[float]:
        return [30.0, *(float(repr(of.get(name)) == value) for name, value in choices)]

    table = np.array([features(p.design) for p in points])
    suggested = np.array([math.log(p.value) - min(max(p.miss / slope, -3), 3) for p in points])
    weighted = table.T / np.array([0.01 + p.miss**2 for p in points])
    effects = np.linalg.solve(weighted @ table + 5 * np.eye(table.shape[1]), weighted @ suggested)
    return float(effects @ features(design))


def finalists(points: list[Point], count: int) -> list[dict[str, Any]]:
    """The most promising designs, each judged by its trial nearest to the limit."""
    nearest: list[Point] = []
    for point in sorted(points, key=lambda p: abs(p.miss)):
        if all(point.design != other.design for other in nearest):
            nearest.append(point)
    return [p.design for p in sorted(nearest, key=lambda p: -p.promise)[:count]]
