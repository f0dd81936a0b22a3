"""Finding the parameter value at which a measure just meets its limit.

A measure follows its parameter about as a power, so the search works on the logarithms of both.
The constants are tuned, unless their comment says otherwise.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from skecg._utils.arrays import clamp

Result = TypeVar("Result")

# The search aims under the limit, by the tolerance over this.
_AIM_DIVISOR = 3
# Not tuned: these keep logarithms finite, and show that the value has stopped changing.
_RATIO_RANGE = (1e-30, 1e30)
_LEAST_CHANGE = 1e-9

# False position crawls while one end stays put. That shows in a miss which has not fallen by this
# factor. The move then becomes this many times as long, plus a share, up to half the way.
_LEAST_PROGRESS = 4
_BOLD_FACTOR = 4
_BOLD_SHARE = 0.1
# A slope under this share of the expected one is a plateau, on which each stride grows by a factor.
_PLATEAU_SHARE = 0.15
_PLATEAU_GROWTH = 3
_LONGEST_PLATEAU_STRIDE = 5
# The most that the logarithm of a value changes in any other move.
_LONGEST_STRIDE = 3


class Attempt(NamedTuple, Generic[Result]):
    value: float
    #: The measure over its limit: the limit is met at 1 or less.
    ratio: float
    result: Result


class _LogPoint(NamedTuple):
    """An attempt on logarithmic scales."""

    value: float
    #: Of the ratio over the one that is aimed at, so 0 is a hit.
    miss: float


def solve(
    attempt: Callable[[float], tuple[float, Result]],
    start: float,
    low: float,
    high: float,
    *,
    slope: float,
    tolerance: float,
    integer: bool = False,
    max_steps: int = 40,
) -> Attempt[Result]:
    """Search `[low, high]` for a ratio from `1 - tolerance` to 1, by secants.

    `attempt(value)` returns the ratio and a result, and `slope` is a first guess of how the
    logarithm of the ratio follows that of the value. Returns the attempt that comes nearest to
    the limit from below or, if all miss it, from above.
    """
    aim = math.log(1 - tolerance / _AIM_DIVISOR)
    tried: list[_LogPoint] = []
    best: Attempt[Result] | None = None
    value = start
    for _ in range(max_steps):
        value = clamp(round(value) if integer else value, low, high)
        if _was_tried(value, tried):
            break
        current = Attempt(value, *attempt(value))
        if best is None or _merit(current.ratio) >= _merit(best.ratio):
            best = current
        if 1 - tolerance <= current.ratio <= 1:
            break
        miss = math.log(clamp(current.ratio, *_RATIO_RANGE)) - aim
        tried.append(_LogPoint(math.log(value), miss))
        proposal = math.exp(_next_log_value(tried, slope))
        if abs(proposal / value - 1) < _LEAST_CHANGE:
            break
        value = _next_integer(value, proposal, tried) if integer else proposal
    assert best is not None
    return best


def _was_tried(value: float, tried: list[_LogPoint]) -> bool:
    return any(point.value == math.log(value) for point in tried)


def _merit(ratio: float) -> tuple[bool, float]:
    """Return a key by which a ratio that meets the limit beats any other, and then the nearer."""
    return ratio <= 1, -abs(ratio - 1)


def _next_integer(value: float, proposal: float, tried: list[_LogPoint]) -> float:
    """Return an integer near `proposal`, other than `value`, stopping short of a tried one."""
    direction = math.copysign(1, proposal - value)
    distance = max(abs(round(proposal) - value), 1)
    if distance > 1 and _was_tried(max(value + direction * distance, 1), tried):
        distance -= 1
    return value + direction * distance


def _next_log_value(tried: list[_LogPoint], slope: float) -> float:
    """Return the logarithm of the value to try next, given the points in the order of trying."""
    last = tried[-1]
    across = [point for point in tried if not _are_on_one_side(point, last)]
    if across:
        nearest = min(across, key=lambda point: abs(point.value - last.value))
        return _interpolate(tried, nearest)
    return _extrapolate(tried, slope)


def _are_on_one_side(first: _LogPoint, second: _LogPoint) -> bool:
    return (first.miss > 0) == (second.miss > 0)


def _interpolate(tried: list[_LogPoint], across: _LogPoint) -> float:
    """Return a value between the last point and one `across` the limit from it."""
    before, last = tried[-2:]
    fraction = last.miss / (last.miss - across.miss)
    is_crawling = abs(last.miss) > abs(before.miss) / _LEAST_PROGRESS
    if _are_on_one_side(before, last) and is_crawling:
        fraction = max(fraction, min(_BOLD_FACTOR * fraction + _BOLD_SHARE, 0.5))
    return last.value + fraction * (across.value - last.value)


def _extrapolate(tried: list[_LogPoint], slope: float) -> float:
    """Return a value beyond the last point, where all points lie on one side of the limit."""
    last = tried[-1]
    if len(tried) > 1 and last.value != tried[-2].value:
        stride = last.value - tried[-2].value
        measured_slope = (last.miss - tried[-2].miss) / stride
        if measured_slope / slope < _PLATEAU_SHARE:
            expected = -last.miss / slope
            longer = max(_PLATEAU_GROWTH * abs(stride), abs(expected))
            return last.value + math.copysign(min(longer, _LONGEST_PLATEAU_STRIDE), expected)
        slope = measured_slope
    return last.value + clamp(-last.miss / slope, -_LONGEST_STRIDE, _LONGEST_STRIDE)
