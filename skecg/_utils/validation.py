"""Checks of parameters and input that all stages share."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from skecg._utils.arrays import Array

#: Squares of larger values, summed over a long recording, would overflow float64.
MAX_MAGNITUDE = 1e100
#: And those of the errors in a signal that stays under this would vanish.
MIN_MAGNITUDE = 1e-100
#: In Hz. The filters and windows of a signal, however short it is, grow with its rate.
_RATES = (1e-6, 1e6)
_LONGEST_WINDOW = 3600  # Seconds. Each beat has a copy of its window.

# Many signals that are as short as a resting ECG has leads are that ECG on its side.
_MANY_SIGNALS = 250
_FEW_SAMPLES = 16
# And for one recording: more leads than are usual, and no more samples than it could have leads.
_USUAL_LEADS = 64
_POSSIBLE_LEADS = 128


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


def check_rate(fs: Any, *, optional: bool = False) -> None:
    """Raise unless `fs` is a sampling rate within the limits (or None, if `optional`)."""
    check_positive("fs", fs, optional=optional)
    if fs is not None and not _RATES[0] <= fs <= _RATES[1]:
        raise ValueError(f"fs must be from {_RATES[0]:g} to {_RATES[1]:,.0f} Hz; got {fs}.")


def check_measurable(signal: Array, copy: Array | None = None) -> None:
    """Raise if the distortion of a signal cannot be known, unless its `copy` is exact."""
    peak = np.fmax.reduce(np.abs(signal), initial=0)
    is_beyond = peak and not MIN_MAGNITUDE <= peak <= MAX_MAGNITUDE
    if is_beyond and (copy is None or not np.array_equal(signal, copy, equal_nan=True)):
        raise ValueError(
            f"A signal reaches {peak:g}, and distortion is computed only from {MIN_MAGNITUDE:g} to "
            f"{MAX_MAGNITUDE:g}; give it another unit."
        )


def check_count(what: str, count: int, limit: int) -> None:
    """Raise if a `.skecg` file cannot hold so many."""
    if count > limit:
        raise ValueError(f"A file cannot hold {count} {what}, where the limit is {limit}.")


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
    if sum(window) > _LONGEST_WINDOW:
        raise ValueError(f"window is in seconds, and may last {_LONGEST_WINDOW}; got {window!r}.")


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
    """Return whether the last two axes, of leads and of time, are plainly the wrong way round."""
    if len(shape) < 2:
        return False
    n_leads, n_times = shape[-2:]
    return n_times <= _POSSIBLE_LEADS and n_leads > max(_USUAL_LEADS, 2 * n_times)


def check_axes(shape: tuple[int, ...], name: str = "x") -> None:
    """Raise if time runs down the rows of a recording, or of each of several."""
    if not looks_transposed(shape):
        return
    if len(shape) == 2:
        expected, remedy = "(n_leads, n_times)", f"{name}.T"
    else:
        expected, remedy = "(n_records, n_leads, n_times)", f"{name}.transpose(0, 2, 1)"
    raise ValueError(
        f"{name} has shape {shape}, which would be {shape[-2]} leads of {shape[-1]} samples each. "
        f"The axes are {expected}; pass {remedy}."
    )


def check_rows(shape: tuple[int, ...], name: str = "X") -> None:
    """Raise if time runs down the rows of a matrix, in which each row is to be a signal."""
    if len(shape) == 2 and shape[0] >= _MANY_SIGNALS and shape[1] <= _FEW_SAMPLES:
        raise ValueError(
            f"{name} has shape {shape}, which would be {shape[0]} signals of {shape[1]} samples "
            f"each. The axes are (n_signals, n_times); pass {name}.T. For rows that really are "
            f"that short, pass skecg.Frames({name})."
        )
