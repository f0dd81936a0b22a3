"""From a column of times to a sampling rate and gaps."""

import datetime
import re
from functools import lru_cache

import numpy as np

from skecg._io.text.dialect import CLOCK
from skecg._utils.times import find_date
from skecg._utils.typing import Array

# Rates that an ECG may have. They span a factor of 1000, so at most one unit of time fits.
_LOWEST_RATE = 20
_HIGHEST_RATE = 20_000
_MOST_PLACES = 2**28
_DAY = 86_400
# How far a clock may be from a straight line, as shares of the whole span.
_DRIFT = 1e-4
_WANDER = 0.02


_date = lru_cache(maxsize=4)(find_date)


def clock_seconds(cell: str) -> float:
    """A clock time in seconds: since 1970 if its date starts with the year, else since midnight."""
    match = CLOCK.fullmatch(cell)
    if not match:
        raise ValueError(cell)
    hours = int(match["h"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    seconds = 3600 * hours + 60 * int(match["m"]) + float(match["s"].replace(",", "."))
    if re.match(r"\d{4}", match["day"] or "") and (day := _date(match["day"])):
        midnight = f"{day}T00:00{(match['zone'] or 'Z').upper()}"
        seconds += datetime.datetime.fromisoformat(midnight).timestamp()
    return seconds


def unwrap_midnight(times: Array) -> Array:
    return times + _DAY * np.cumsum(np.diff(times, prepend=times[0]) < -_DAY / 2)


def resolution(times: Array) -> float:
    """The power of ten that `times` are rounded to, or their floating-point precision."""
    sample = times[:2000]
    precision = 4 * float(np.spacing(np.abs(times).max()))
    for unit in 10.0 ** np.arange(9, -10, -1):
        if (
            unit > 100 * precision
            and np.abs(sample - np.rint(sample / unit) * unit).max() <= precision
        ):
            return float(unit)
    return precision


def is_regular(values: Array) -> bool:
    """Whether `values` rise steadily, as no signal does for long."""
    steps = np.diff(values[~np.isnan(values)])
    rises = np.count_nonzero(steps)
    return len(steps) >= 8 and bool(steps.min() >= 0 and (rises > 0.2 * len(steps) or rises >= 20))


def unwrap_counter(values: Array) -> Array | None:
    """`values` counted on, if they go up by one and start again from their least, over and over."""
    steps = np.diff(values)
    if len(steps) < 8 or np.mean(steps == 1) < 0.7 or not np.isfinite(values).all():
        return None
    modulus = np.ptp(values) + 1
    if np.mean(steps % modulus == 1) < 0.95:
        return None
    return values + modulus * np.r_[0, np.cumsum(steps < 0)]


def mend_stamps(times: Array) -> Array:
    """Fill in missing times, and spread those that packets of equally many rows share."""
    rows = np.arange(len(times))
    is_known = ~np.isnan(times)
    if not is_known.any():
        return times
    is_new = np.diff(times[is_known], prepend=-np.inf) != 0
    firsts = rows[is_known][is_new]
    sizes = np.diff(firsts)
    if len(sizes) > 3 and np.ptp(sizes[1:]) == 0 and sizes[0] <= sizes[1] > 2:
        step = np.median(np.diff(times[firsts])) / sizes[1]
        packet = np.maximum(np.searchsorted(firsts, rows, "right") - 1, 0)
        firsts_of = np.r_[firsts[1] - sizes[1], firsts[1:]]
        return times[firsts][packet] + step * (rows - firsts_of[packet])
    if 0 < np.count_nonzero(~is_known) <= 1 + 0.05 * len(times):
        return np.interp(rows, rows[is_known], times[is_known])
    return times


def place_rows(times: Array, lines: Array) -> tuple[Array, float, float]:
    """The sample index of each row, the time between samples, and how far off that may be."""
    steps = np.diff(times)
    grain = resolution(times)
    if not (steps >= 0).all():
        raise ValueError(
            f"time is missing or runs backwards at line {lines[np.argmin(steps >= 0) + 1]}"
        )
    if not steps.any():
        raise ValueError("the time column never changes")
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    period = steps[steps <= 2.5 * usual].mean()
    # Rounding alone stretches a step to the next multiple of the grain.
    longest = max(1.5 * period, (np.ceil(period / grain - 0.05) + 0.01) * grain)
    regular = steps <= longest
    period = steps[regular].mean()
    if not period:
        raise ValueError("the rows are not evenly spaced in time; many share one")
    counts = np.where(regular, 1, np.rint(steps / period))
    if counts.sum() > _MOST_PLACES:
        raise ValueError(
            f"time jumps by {counts.max():.0f} samples at line {lines[counts.argmax() + 1]}"
        )
    places = np.r_[0, np.cumsum(counts)].astype(np.int64)
    period = (times[-1] - times[0]) / places[-1]
    drift = np.abs(times - times[0] - places * period)
    # A loop that waits for a fixed time wanders further, but never takes an odd step.
    if np.ptp(steps) < 0.1 * period and 2 * period < drift.max() < _WANDER * places[-1] * period:
        return places, period, grain / places[-1]
    if (
        np.mean(~regular) > 0.02 + 2 / len(steps)
        or drift.max() > 2 * max(period, grain) + _DRIFT * places[-1] * period
    ):
        raise ValueError(
            f"the rows are not evenly spaced in time (see line {lines[drift.argmax()]})"
        )
    return (
        places,
        period,
        (grain * (1 + (grain > period) * np.sum(~regular)) + np.median(drift)) / places[-1],
    )


def simplest_rate(period: float, doubt: float) -> float:
    """The rate with the fewest digits whose period is within `doubt` of `period`."""
    rates = (float(round(1 / period, digits)) for digits in range(-2, 10))
    return next((rate for rate in rates if rate and abs(1 / rate - period) <= doubt), 1 / period)


def guess_unit(period: float) -> float | None:
    """The one unit of time in which `period` gives a rate that an ECG may have."""
    if period == 1:  # Milliseconds, or just the numbers of the rows.
        return None
    return next(
        (u for u in (1, 1e-3, 1e-6, 1e-9) if _LOWEST_RATE <= 1 / (period * u) < _HIGHEST_RATE), None
    )
