"""What a stored search is about, in a form that is the same in every process."""

import inspect
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import joblib
import numpy as np

from skecg._core.stage import Stage
from skecg._utils.defaults import BITS_PER_SAMPLE, FS

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
# Parameters that are newer than some stored studies, and so count only if they are changed.
_NEWER = {"ECGCompressor": ("pipeline", "output"), "BeatModel": ("coarseness", "window")}


class Subject(NamedTuple):
    """Hashes of what a search may not change when it is resumed."""

    current: str
    #: As studies of earlier releases have it: by reprs, and without the search space.
    earlier: str


def subject_of(pipeline: Any, data: Any, cv: Any, limits: Any, space: Any) -> Subject:
    return Subject(
        current=joblib.hash((spelled_out([pipeline, cv, space]), data, limits)),
        earlier=joblib.hash((repr(pipeline), data, repr(cv), limits)),
    )


def label_of(choice: Any) -> str:
    """Return the text that stands for an object among a study's choices."""
    return spelled_out(choice) if _ADDRESS.search(repr(choice)) else repr(choice)


def spelled_out(value: Any) -> str:
    """Return a repr that leaves nothing out and holds no address in memory."""
    if isinstance(value, np.ndarray):
        return spelled_out(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled_out, value))}]"
    if isinstance(value, Mapping):
        return spelled_out(sorted(value.items(), key=lambda item: str(item[0])))
    if hasattr(value, "get_params") and not isinstance(value, type):
        return type(value).__name__ + spelled_out(_params_in_effect(value))
    text = _ADDRESS.sub("", repr(value))
    if inspect.isfunction(value):
        with suppress(OSError):  # One that was typed at a prompt has only its name.
            text += inspect.getsource(value)
    return text


def _params_in_effect(estimator: Any) -> dict[str, Any]:
    """Return the parameters, with what a stage takes for an array where it is not given one.

    Stored studies know their pipeline by those numbers.
    """
    params = estimator.get_params(deep=False)
    if not (isinstance(estimator, Stage) and type(estimator).__module__.startswith("skecg")):
        return params
    defaults = inspect.signature(type(estimator)).parameters
    for name in _NEWER.get(type(estimator).__name__, ()):
        if params[name] == defaults[name].default:
            del params[name]
    assumed = {"bits_per_sample": BITS_PER_SAMPLE} | ({} if "pipeline" in params else {"fs": FS})
    return {name: assumed.get(name) if value is None else value for name, value in params.items()}
