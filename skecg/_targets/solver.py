"""Finding the parameter value at which a measure just meets its limit."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

Result = TypeVar("Result")


class Attempt(NamedTuple, Generic[Result]):
    value: float
    #: The measure over its limit: the limit is met at 1 or less.
    ratio: float
    result: Result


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
    """Search `[low, high]` for a ratio from `1 - tolerance` to 1, by secants on log-log scales.

    `attempt(value)` returns the ratio and a result, and `slope` is a first guess of how the
    logarithm of the ratio follows that of the value. Returns the attempt that comes nearest to
    the limit from below or, if all miss it, from above.
    """
    aim = math.log(1 - tolerance / 3)
    value = start
    tried: list[tuple[float, float]] = []  # Logarithms of the value, and of the ratio over the aim.
    best: Attempt[Result] | None = None
    for _ in range(max_steps):
        value = min(max(round(value) if integer else value, low), high)
        if any(math.log(value) == x for x, _ in tried):
            break
        current = Attempt(value, *attempt(value))
        if best is None or _rank(current.ratio) >= _rank(best.ratio):
            best = current
        if 1 - tolerance <= current.ratio <= 1:
            break
        tried.append((math.log(value), math.log(min(max(current.ratio, 1e-30), 1e30)) - aim))
        proposal = math.exp(next_point(tried, slope))
        if abs(proposal / value - 1) < 1e-9:
            break
        if integer:
            way = math.copysign(1, proposal - value)
            proposal = value + way * max(abs(round(proposal) - value), 1)
            if abs(proposal - value) > 1 and any(math.log(max(proposal, 1)) == x for x, _ in tried):
                proposal -= way
        value = proposal
    assert best is not None
    return best


def _rank(ratio: float) -> tuple[bool, float]:
    return ratio <= 1, -abs(ratio - 1)


def next_point(tried: list[tuple[float, float]], slope: float) -> float:
    """Where to look for the root next, given points `(x, y)` in the order of their trying."""
    x, y = tried[-1]
    across = [point for point in tried if (point[1] > 0) != (y > 0)]
    if across:
        other_x, other_y = min(across, key=lambda point: abs(point[0] - x))
        share = y / (y - other_y)
        # False position crawls while one end stays put; then move more boldly.
        if len(tried) > 2 and (tried[-2][1] > 0) == (y > 0) and abs(y) > abs(tried[-2][1]) / 4:
            share = max(share, min(4 * share + 0.1, 0.5))
        return x + share * (other_x - x)
    if len(tried) > 1 and x != tried[-2][0]:
        stride = x - tried[-2][0]
        measured = (y - tried[-2][1]) / stride
        if measured / slope < 0.15:  # A plateau: lengthen the stride until it ends.
            return x + math.copysign(min(max(3 * abs(stride), abs(y / slope)), 5), -y / slope)
        slope = measured
    return x + min(max(-y / slope, -3), 3)
