"""Bringing any pipeline to a target, by turning the parameter that sets its rate."""

import math
from collections.abc import Callable
from typing import Any

from skecg._core.bitstream import Bitstream
from skecg._core.stage import RateRange
from skecg._targets.running import encode, rate_parameter, search_space, with_params
from skecg._targets.solver import Attempt, solve
from skecg._targets.target import COMBINING_LIMITS
from skecg._utils.errors import holding_warnings
from skecg._utils.typing import Array

# Parameters of one stage that exclude each other.
_RIVALS = (("threshold", "n_passes", "n_coefs", "cr", *COMBINING_LIMITS), ("step", "bits"))
_BITS = RateRange(2, 24, (3, 10), integer=True, shrinks=False)


def resolve_param(
    pipeline: Any, param: str | None, X: Any
) -> tuple[str, dict[str, Any], RateRange]:
    """The full name of the parameter to turn, the settings that would compete, and its range."""
    params = pipeline.get_params()
    param = param or rate_parameter(search_space(pipeline, X))
    matches = [name for name in params if param in (name, name.rpartition("__")[2])]
    if param is None or not matches:
        raise ValueError(
            f"param must name a parameter of the pipeline that sets its rate, such as "
            f"'coder__threshold'; got {param!r}."
        )
    name = (
        param
        if param in params
        else max(reversed(matches), key=lambda key: params[key] is not None)
    )
    short = name.rpartition("__")[2]
    stem = name.removesuffix(short)
    competing = next((group for group in _RIVALS if short in group), ())
    rivals = {stem + other: None for other in competing if stem + other in params}
    if short == "bits":
        return name, rivals, _BITS
    found = search_space(with_params(pipeline, rivals | {name: params[name] or 1}), X).get(name)
    if not isinstance(found, RateRange):
        raise ValueError(
            f"param={param!r} does not trade size for quality; try threshold, step, bits, n_coefs, "
            "n_passes or cr."
        )
    return name, rivals, found


def solve_pipeline(
    pipeline: Any,
    param: str | None,
    x: Array,
    limit_ratio: Callable[[Bitstream], float],
    *,
    of_size: bool,
) -> Attempt[Bitstream]:
    """Code one signal so that `limit_ratio`, a measure over its limit, is just under 1."""
    name, rivals, rate_range = resolve_param(pipeline, param, x[None])

    def attempt(value: float) -> tuple[float, Bitstream]:
        candidate = with_params(
            pipeline, rivals | {name: int(value) if rate_range.integer else value}
        )
        with holding_warnings():
            bits = encode(candidate, x[None], fit=True)
        return limit_ratio(bits), bits

    slope = 0.8 if rate_range.shrinks != of_size else -0.8
    start = math.sqrt(rate_range.usual[0]) * math.sqrt(rate_range.usual[1])
    return solve(
        attempt,
        start,
        rate_range.low,
        rate_range.high,
        slope=slope,
        tolerance=0.003,
        integer=rate_range.integer,
    )
