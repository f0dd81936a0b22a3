"""Checks of parameters and input that all stages share."""

import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from skecg._utils.typing import Array

#: Squares of larger values, summed over a long recording, would overflow float64.
MAX_MAGNITUDE = 1e100

# Ten seconds at 100 Hz, and the most leads of a resting ECG.
_MANY_SIGNALS = 1000
_FEW_SAMPLES = 16


def check_integer(
    name: str, value: Any, low: int, high: float = math.inf, *, optional: bool = False
) -> None:
    """Raise unless `value` is an integer in `[low, high]` (or None, if `optional`)."""
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}{' or None' * optional}; got {value!r}.")


def check_positive(name: str, value: Any, *, optional: bool = False, zero: bool = False) -> None:
    """Raise unless `value` is a finite number above zero (or zero, or None, where allowed)."""
    if value is None and optional:
        return
    is_number = isinstance(value, float | Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and (value > 0 or (zero and value == 0))):
        span = "of 0 or more" if zero else "above 0"
        raise ValueError(
            f"{name} must be a finite number {span}{' or None' * optional}; got {value!r}."
        )


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise unless `value` is one of `choices`."""
    if np.ndim(value) or value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_window(window: Any) -> None:
    """Raise unless `window` is the seconds before and after a beat."""
    if np.shape(window) != (2,):
        raise ValueError(f"window must be (before, after), in seconds; got {window!r}.")
    check_positive("window[0]", window[0], zero=True)
    check_positive("window[1]", window[1])


def at_most_one(**options: Any) -> str | None:
    """Return the name of the one option that is not None, if any."""
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        values = " and ".join(f"{name}={options[name]!r}" for name in given)
        raise ValueError(f"Give only one of {', '.join(options)}; got {values}.")
    return given[0] if given else None


def check_finite(values: Array, name: str = "X", *, gaps: bool = False, offset: int = 0) -> None:
    """Raise, naming the first place, for infinity, a huge number, or NaN unless it marks `gaps`."""
    if values.min(initial=0) >= -MAX_MAGNITUDE and values.max(initial=0) <= MAX_MAGNITUDE:
        return
    bad = np.abs(values) > MAX_MAGNITUDE if gaps else ~(np.abs(values) <= MAX_MAGNITUDE)
    if not bad.any():
        return
    place = np.unravel_index(bad.argmax(), bad.shape)
    where = f"{name}[{', '.join(map(str, (*place[:-1], place[-1] + offset)))}]"
    if np.isnan(values[place]):
        raise ValueError(
            f"Input contains NaN, first at {where}. A single stage cannot code gaps; "
            "skecg.compress stores them and restores them exactly."
        )
    if np.isinf(values[place]):
        raise ValueError(f"Input contains infinity, first at {where}.")
    raise ValueError(f"{where} is {values[place]:g}; the largest magnitude is {MAX_MAGNITUDE:g}.")


def looks_transposed(shape: tuple[int, ...]) -> bool:
    """Return whether the last two axes of an array look like wfdb's `(n_times, n_leads)`."""
    return len(shape) in (2, 3) and shape[-2] >= _MANY_SIGNALS and shape[-1] <= _FEW_SAMPLES


def warn_if_transposed(shape: tuple[int, ...]) -> None:
    if not looks_transposed(shape):
        return
    expected = "(n_signals, n_times)"
    remedy = "X.T"
    if len(shape) == 3:
        expected = "(n_records, n_leads, n_times)"
        remedy = "X.transpose(0, 2, 1)"
    warnings.warn(
        f"The input has shape {shape}, which is read as {shape[-2]} signals of {shape[-1]} samples "
        f"each. skecg takes {expected}; if time runs down the rows, pass {remedy} instead.",
        stacklevel=3,
    )
