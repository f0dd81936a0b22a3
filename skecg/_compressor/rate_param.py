"""The parameter that sets the rate of a pipeline."""

from typing import Any, NamedTuple

from skecg._compressor.running import coding_steps, rate_parameter, search_space, with_params
from skecg._compressor.target import COMBINING_LIMITS
from skecg._core.frames import Frames
from skecg._core.stage import RateRange, Stage

# A coder's parameter with one of these names is a step: a distance in the unit of its input.
_STEPS = ("step", "threshold", "max_error")
# Parameters of one stage that exclude each other.
_EXCLUSIVE = (("threshold", "n_passes", "n_coefs", "cr", *COMBINING_LIMITS), ("step", "bits"))
# Chosen: from the fewest bits that every stage takes to the most.
_BITS_RANGE = RateRange(2, 24, usual=(3, 10), integer=True, shrinks=False)


class RateParameter(NamedTuple):
    #: Its full name, such as "coder__threshold".
    name: str
    #: None for each parameter that would compete with it.
    switched_off: dict[str, Any]
    values: RateRange

    @property
    def short_name(self) -> str:
        return self.name.rpartition("__")[2]

    @property
    def prefix(self) -> str:
        """That of all parameters of its stage."""
        return self.name.removesuffix(self.short_name)

    @property
    def is_step(self) -> bool:
        return self.short_name in _STEPS and self.values.shrinks and not self.values.integer

    def set_on(self, pipeline: Any, value: Any) -> Any:
        """Return an unfitted copy of `pipeline` with the parameter at `value`."""
        return with_params(pipeline, self.switched_off | {self.name: value})

    def of_stage(self, stage: Stage, frames: Frames) -> "RateParameter":
        """Return the parameter as its own `stage` names it, with the range for these `frames`."""
        switched_off = {name.removeprefix(self.prefix): None for name in self.switched_off}
        own = RateParameter(self.short_name, switched_off, self.values)
        in_use = own.set_on(stage, stage.get_params()[own.name] or 1)
        values = in_use.fit(frames).search_space(frames).get(own.name)
        return own._replace(values=values) if isinstance(values, RateRange) else own


def resolve_param(pipeline: Any, param: str | None, X: Any) -> RateParameter:
    """Return the parameter that `param` names, or else the one that the last stage proposes."""
    params = pipeline.get_params()
    param = param or rate_parameter(search_space(pipeline, X)) or _step_of_coder(pipeline)
    if param is None:
        raise ValueError(
            f"No parameter sets the rate of {pipeline!r}, so it cannot be brought to a target. A "
            "stage proposes one with a RateRange in its search_space."
        )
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


def _step_of_coder(pipeline: Any) -> str | None:
    """Return the name of the coder's step, if it has one, whether that is in use or not."""
    prefix, coder = coding_steps(pipeline)[-1]
    return next((prefix + name for name in _STEPS if name in coder.get_params()), None)


def _full_name(param: str, params: dict[str, Any]) -> str:
    """Return the name in `params` that `param` stands for: the last that is set, or the last."""
    if param in params:
        return param
    matches = [name for name in params if name.rpartition("__")[2] == param]
    if not matches:
        raise ValueError(
            f"param must name a parameter of the pipeline that sets its rate, such as "
            f"'coder__threshold'; got {param!r}."
        )
    in_use = [name for name in matches if params[name] is not None]
    return (in_use or matches)[-1]
