"""Running the compressing part of any pipeline, and finding the parameter that sets its rate."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skecg._compressor.target import COMBINING_LIMITS
from skecg._core.bitstream import Bitstream
from skecg._core.frames import Frames
from skecg._core.stage import RateRange, SearchSpace, Stage
from skecg.base import Coder

# A coder's parameter with one of these names is a step: a distance in the unit of its input.
_STEPS = ("step", "threshold", "max_error")
# Parameters of one stage that exclude each other.
_EXCLUSIVE = (("threshold", "n_passes", "n_coefs", "cr", *COMBINING_LIMITS), ("step", "bits"))
# From the fewest bits that every stage takes to the most.
_BITS_RANGE = RateRange(2, 24, usual=(3, 10), integer=True, shrinks=False)


def named_steps(estimator: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each step, nested pipelines flattened, with the prefix of its parameters' names."""
    if hasattr(estimator, "best_estimator_") and not isinstance(estimator, Stage):
        yield from named_steps(estimator.best_estimator_, prefix)  # As in nested cross-validation.
    elif hasattr(estimator, "named_steps"):
        for name, step in estimator.steps:
            yield from named_steps(step, f"{prefix}{name}__")
    elif estimator is not None and not isinstance(estimator, str):
        yield prefix, estimator


def coding_steps(estimator: Any) -> list[tuple[str, Stage]]:
    """Return the steps up to the last coder, all of which must be skecg stages."""
    steps = list(named_steps(estimator))
    while steps and not isinstance(steps[-1][1], Coder):
        steps.pop()
    if not steps:
        raise ValueError(
            f"{estimator!r} has no coder, so it makes no bits. End the pipeline with a stage from "
            "skecg.codecs, such as UniformCoder."
        )
    for _, step in steps:
        if not isinstance(step, Stage):
            raise ValueError(
                f"{type(step).__name__} is not a skecg stage, so the side information is lost "
                "there and what it has learnt is not counted. To score or search the pipeline, "
                f"wrap it: OnFrames({type(step).__name__}(...)). A file cannot hold it either way."
            )
    return steps


def encode_with(estimator: Any, X: Any, *, fit: bool = False) -> Bitstream:
    """Return the bits that `estimator` makes of `X`, whatever `set_output` says."""
    for _, step in coding_steps(estimator):
        X = (step.fit(X) if fit else step).run(X)
    return X


def fit_coding(estimator: Any, X: Any) -> Any:
    """Fit the steps up to the last coder, without coding `X`."""
    *steps, (_, coder) = coding_steps(estimator)
    for _, step in steps:
        X = step.fit(X).run(X)
    coder.fit(X)
    return estimator


def shared_steps(estimator: Any) -> list[Any]:
    """Return the steps whose models both ends hold."""
    return [step for _, step in named_steps(estimator) if getattr(step, "is_shared", False)]


def frozen(pipeline: Any) -> Any:
    """Return `pipeline`, or a copy whose shared steps, which must be fitted, stay as they are."""
    if not shared_steps(pipeline):
        return pipeline
    pipeline = copy.deepcopy(pipeline)
    for step in shared_steps(pipeline):
        check_is_fitted(step, "model_")
        step.is_frozen = True
    return pipeline


def with_params(estimator: Any, params: dict[str, Any]) -> Any:
    """Return an unfitted copy of `estimator` with `params` set."""
    return clone(estimator).set_params(**clone(params, safe=False))


def with_fs(estimator: Any, fs: float | None) -> Any:
    """Return an unfitted copy of `estimator` with this as each parameter `fs`, if it is known."""
    names = (name for name in estimator.get_params() if name.split("__")[-1] == "fs")
    return with_params(estimator, dict.fromkeys(names, fs) if fs else {})


def search_space(estimator: Any, X: Any) -> SearchSpace:
    """Return what each stage proposes for the input that it gets from `X`."""
    space: SearchSpace = {}
    steps = coding_steps(clone(estimator))
    for prefix, step in steps:
        frames = step.fit(X).as_frames(X, reset=False)
        space |= {prefix + name: values for name, values in step.search_space(frames).items()}
        if step is not steps[-1][1]:
            X = step.run(frames)
    return space


def rate_parameter(space: SearchSpace) -> str | None:
    """Return the name of the parameter that sets the rate."""
    return next((name for name in reversed(space) if isinstance(space[name], RateRange)), None)


def stated_fs(estimator: Any) -> float | None:
    """Return the sampling rate that `estimator`, or one inside it, has been given."""
    params = (pair for _, step in named_steps(estimator) for pair in step.get_params().items())
    return next((value for name, value in params if name.split("__")[-1] == "fs" and value), None)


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
