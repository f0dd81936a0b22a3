"""Bringing any pipeline to a target, by turning the parameter that sets its rate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from skecg._core.bitstream import Bitstream
from skecg._core.signals import Signals
from skecg._core.stage import RateRange
from skecg._targets.running import encode_with, rate_parameter, search_space, with_params
from skecg._targets.solver import Attempt, solve
from skecg._targets.target import COMBINING_LIMITS
from skecg._utils.errors import holding_warnings

# Parameters of one stage that exclude each other.
_EXCLUSIVE = (("threshold", "n_passes", "n_coefs", "cr", *COMBINING_LIMITS), ("step", "bits"))
# Chosen: from the fewest bits that every stage takes to the most.
_BITS_RANGE = RateRange(2, 24, usual=(3, 10), integer=True, shrinks=False)
# Chosen: a guess at the power of its parameter that a measure follows. The search corrects it.
_FIRST_SLOPE = 0.8
# The share of a limit that may be left unused, as `RateControl` promises.
_TOLERANCE = 0.003


class RateParameter(NamedTuple):
    #: Its full name, such as "coder__threshold".
    name: str
    #: None for each parameter that would compete with it.
    switched_off: dict[str, Any]
    values: RateRange

    def set_on(self, pipeline: Any, value: Any) -> Any:
        """Return an unfitted copy of `pipeline` with the parameter at `value`."""
        return with_params(pipeline, self.switched_off | {self.name: value})


def resolve_param(pipeline: Any, param: str | None, X: Any) -> RateParameter:
    """Return the parameter that `param` names, or else the one that the last stage proposes."""
    params = pipeline.get_params()
    param = param or rate_parameter(search_space(pipeline, X))
    name = _full_name(param, params)
    short_name = name.rpartition("__")[2]
    prefix = name.removesuffix(short_name)
    competing = next((group for group in _EXCLUSIVE if short_name in group), ())
    switched_off = {prefix + other: None for other in competing if prefix + other in params}
    if short_name == "bits":
        return RateParameter(name, switched_off, _BITS_RANGE)
    # A stage proposes a range only for the parameter that is in use.
    in_use = with_params(pipeline, switched_off | {name: params[name] or 1})
    values = search_space(in_use, X).get(name)
    if not isinstance(values, RateRange):
        raise ValueError(
            f"param={param!r} does not trade size for quality; try threshold, step, bits, n_coefs, "
            "n_passes or cr."
        )
    return RateParameter(name, switched_off, values)


def _full_name(param: str | None, params: dict[str, Any]) -> str:
    """Return the name in `params` that `param` stands for: the last that is set, or the last."""
    if param is not None and param in params:
        return param
    matches = [name for name in params if name.rpartition("__")[2] == param]
    if not matches:
        raise ValueError(
            f"param must name a parameter of the pipeline that sets its rate, such as "
            f"'coder__threshold'; got {param!r}."
        )
    in_use = [name for name in matches if params[name] is not None]
    return (in_use or matches)[-1]


def solve_pipeline(
    pipeline: Any,
    param: str | None,
    signal: Signals,
    limit_ratio: Callable[[Bitstream], float],
    *,
    of_size: bool,
) -> Attempt[Bitstream]:
    """Code one signal so that `limit_ratio`, a measure over its limit, is just under 1.

    The measure is a size if `of_size`, and otherwise a distortion.
    """
    parameter = resolve_param(pipeline, param, signal)
    values = parameter.values

    def attempt(value: float) -> tuple[float, Bitstream]:
        candidate = parameter.set_on(pipeline, int(value) if values.integer else value)
        with holding_warnings():
            bits = encode_with(candidate, signal, fit=True)
        return limit_ratio(bits), bits

    grows_with_value = not values.shrinks if of_size else values.shrinks
    return solve(
        attempt,
        math.sqrt(values.usual[0]) * math.sqrt(values.usual[1]),
        values.low,
        values.high,
        slope=_FIRST_SLOPE if grows_with_value else -_FIRST_SLOPE,
        tolerance=_TOLERANCE,
        integer=values.integer,
    )
