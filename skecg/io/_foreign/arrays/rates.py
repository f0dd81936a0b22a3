"""The sampling rate of an array: what its file states, and what its times show."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skecg._utils.typing import Array
from skecg._utils.units import plain_unit
from skecg.io._foreign.arrays import names
from skecg.io._foreign.arrays.facts import Facts, Topic, by_name
from skecg.io._foreign.arrays.variables import Kind, Variable
from skecg.io._foreign.base import ReadOptions
from skecg.io._foreign.libraries import Refusal
from skecg.io._foreign.scales import without_noise
from skecg.io._foreign.text import timing
from skecg.io._foreign.text.headings import is_time_name
from skecg.io._foreign.text.rates import LOWEST_UNNAMED, SECONDS, plain_rate

_LOWEST_RATE = 1e-6  # Chosen, in Hz. Some writers state 0 for a rate that they do not know.
_DAY = 86_400.0  # MATLAB counts its dates in days.


class Clock(NamedTuple):
    """A row that only rises, and is as long as the signal."""

    times: Array
    #: "" if it is a row of the signal's own array.
    name: str = ""
    unit: str | None = None

    @property
    def is_named(self) -> bool:
        return is_time_name(self.name) or self.name.lower() in ("tm", "ts")


class Timing(NamedTuple):
    #: For each lead.
    rates: list[float]
    #: The index of each sample, if there are times.
    places: Array | None = None


def stated_rates(facts: Facts, array: Variable) -> list[list[float]]:
    """Return the numbers of each statement of the rate. What is plainly called one counts first."""

    def statements(topic: Topic, read: Callable[[Variable], list[float]], least: float) -> list:
        groups = by_name(facts.about(array, topic)).values()
        lists = ([rate for variable in group for rate in read(variable)] for group in groups)
        return [rates for rates in lists if rates and all(least <= x < np.inf for x in rates)]

    return (
        statements(Topic.RATE, _numbers, _LOWEST_RATE)
        or statements(Topic.FREQUENCY, _numbers, LOWEST_UNNAMED)
        or statements(Topic.INTERVAL, partial(_of_interval, facts), _LOWEST_RATE)
    )


def _numbers(variable: Variable) -> list[float]:
    if variable.kind == Kind.NUMBERS:
        # Through their shortest decimals, so that a float32 of 128.2 is that.
        distinct, places = np.unique(variable.values.ravel(), return_inverse=True)
        return np.array([float(str(value)) for value in distinct])[places].tolist()
    return [rate for rate in map(plain_rate, variable.values) if rate is not None]


def _of_interval(facts: Facts, variable: Variable) -> list[float]:
    """Return the rate of an interval that has a unit, or that is an ECG's in seconds."""
    if variable.size > 1 or variable.kind != Kind.NUMBERS:
        return []
    (interval,) = _numbers(variable)
    unit = _seconds_in(facts.unit_of(variable))
    if not interval > 0 or not (unit or timing.guess_unit(interval) == 1):
        return []
    return [without_noise(1 / (interval * (unit or 1)))]


def _seconds_in(unit: str | None) -> float | None:
    return SECONDS.get((plain_unit(unit) or "").lower())


def find_timing(
    stated: list[list[float]],
    n_leads: int,
    clocks: list[Clock],
    given: ReadOptions,
    remarks: list[str],
) -> Timing:
    """Return the rate of each lead, by the statements of the file and by its clocks."""
    distinct = sorted({rate for rates in stated for rate in rates})
    if len(distinct) > 1 and all(len(rates) == n_leads and rates == stated[0] for rates in stated):
        return Timing(stated[0])
    if len(distinct) > 1 and given.fs is None:
        listing = " and ".join(f"{rate:g}" for rate in distinct[:4])
        raise Refusal(f"it states {listing} Hz; choose with fs (--fs).")
    own = distinct[0] if len(distinct) == 1 else None
    for clock in sorted(clocks, key=lambda clock: not clock.is_named):
        found = _of_clock(clock, own, given)
        if found:
            rate, places = found
            return Timing([rate] * n_leads, places)
    fs = own or given.fs
    if fs is None:
        raise Refusal("it states no sampling rate, and has no times that show one; give fs (--fs).")
    if given.fs is None:
        remarks += (
            f"the times in {clock.name} are not evenly spaced, so there may be gaps that are not "
            f"marked; the samples are taken to follow each other at {fs:g} Hz."
            for clock in clocks
            if clock.is_named
        )
    return Timing([fs] * n_leads)


def _of_clock(clock: Clock, stated: float | None, given: ReadOptions) -> tuple[float, Array] | None:
    """Return the rate and the places of the samples, or None if the clock does not tell."""
    fs = stated or given.fs
    times = clock.times.astype(np.float64)
    counted = timing.unwrap_counter(times) if names.is_counter(clock.name) else None
    if clock.name and not clock.is_named and counted is None:
        return None
    times = timing.mend_stamps(times) if counted is None else counted
    try:
        places, period, doubt = timing.place_rows(times, np.arange(1, len(times) + 1))
    except Refusal:
        raise
    except ValueError:
        return None
    own_unit = _seconds_in(clock.unit) or _seconds_in((names.words_of(clock.name) or [""])[-1])
    units = [own_unit] if own_unit else [*SECONDS.values(), _DAY]
    if counted is not None:
        return (fs, places) if fs else None
    if fs and any(timing.is_period_of(fs, period * unit, doubt * unit) for unit in units):
        return fs, places
    unit = own_unit or timing.guess_unit(period)
    if unit is None or (fs and not clock.is_named):
        return (fs, places) if fs and clock.is_named else None
    measured = timing.simplest_rate(period * unit, doubt * unit)
    if stated and not (given.fs and given.strict):
        raise Refusal(
            f"it states {stated:g} Hz, but the times in {clock.name} give {measured:g} Hz; choose "
            "with fs (--fs)."
        )
    return measured, places
