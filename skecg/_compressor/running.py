"""Running the compressing part of any pipeline."""

from collections.abc import Iterator
from typing import Any

from sklearn.base import clone

from skecg._core.bitstream import Bitstream
from skecg._core.stage import RateRange, SearchSpace, Stage
from skecg.base import Coder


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
