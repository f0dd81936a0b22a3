"""From a column of times, which packets of rows may share, to a sampling rate and gaps."""

import datetime
import re
from functools import lru_cache

import numpy as np

from skecg._core.lazy import check_memory
from skecg._core.lead import Lead
from skecg._utils.arrays import Array
from skecg.io._foreign.base import Refusal
from skecg.io._foreign.text.dialect import CLOCK
from skecg.io._times import find_date, hour_of_day

# Rates that an ECG may have. They span a factor of 1000, so at most one unit of time fits.
_LOWEST_RATE = 20
_HIGHEST_RATE = 20_000
# The samples that gaps may add to a lead. They take memory, and no room in the file.
_MOST_MISSING = 2**25
_MOST_MISSING_A_ROW = 100  # Or these for each row, if that is more.
_DAY = 86_400
_UNITS = (1, 1e-3, 1e-6, 1e-9)  # In seconds.
# How far a clock may be from a straight line, as shares of the whole span.
_DRIFT = 1e-4
_WANDER = 0.02
# The resolution is judged on this many times. It is far above their rounding errors.
_SAMPLED_TIMES = 2000
_ROUNDING_ERRORS = 4
_LEAST_RESOLUTION = 100
_FEWEST_STEPS = 8  # That a column needs to be known as an axis.
_RISING_SHARE = 0.2  # Of those steps, in which it has to rise.
ENOUGH_RISES = 20  # That will do, whatever their share.
# A counter goes up by one in these shares of its steps: as it stands, and with its wraps undone.
_COUNTING_SHARE = 0.7
_WRAPPED_SHARE = 0.95
_MOST_MISSING_SHARE = 0.05  # Of the times, to be filled in.
# In periods: the steps from which the period is first estimated, a step that is no gap, and the
# spread of the steps of a loop that waits.
_ROUGHLY_REGULAR = 2.5
_REGULAR = 1.5
_STEADY_SPREAD = 0.1
# In units of the resolution: by how much a period may seem too long, and a step may be.
_PERIOD_SLACK = 0.05
_STEP_SLACK = 0.01
_MOST_GAPS_SHARE = 0.02  # Of the steps.
_SAME_RATE = 0.01  # The share by which two rates that agree may differ.


_date = lru_cache(maxsize=4)(find_date)

_FEWEST_ROWS = 8  # Of a packet. Times that are merely rounded are shared by fewer.
_FEWEST_PACKETS = 4
_SIZE_SLACK = 0.05  # The share of its rows, and one more, by which a packet may differ from others.
_LATE = 1.5  # A packet that comes after this many times the usual wait follows one that was lost.
_MOST_LOST_SHARE = 10  # Times the rows that have arrived.


def clock_seconds(cell: str) -> float:
    """Return the seconds since 1970 if a time's date can never be misread, else since midnight."""
    match = CLOCK.fullmatch(cell)
    if not match:
        raise ValueError(cell)
    hours = int(match["h"] or 0)
    if match["half"]:
        hours = hour_of_day(hours, match["half"])
    seconds = 3600 * hours + 60 * int(match["m"]) + float(match["s"].replace(",", "."))
    day = _date(match["day"]) if re.match(r"\d{4}|.*[A-Za-z]", match["day"] or "") else None
    if day:
        midnight = f"{day}T00:00{(match['zone'] or 'Z').upper()}"
        seconds += datetime.datetime.fromisoformat(midnight).timestamp()
    return seconds


def unwrap_midnight(times: Array) -> Array:
    return times + _DAY * np.cumsum(np.diff(times, prepend=times[0]) < -_DAY / 2)


def resolution(times: Array) -> float:
    """Return the power of ten that `times` are rounded to, or their floating-point precision."""
    sample = times[:_SAMPLED_TIMES]
    precision = _ROUNDING_ERRORS * float(np.spacing(np.abs(times).max()))
    for unit in 10.0 ** np.arange(9, -10, -1):
        if not unit > _LEAST_RESOLUTION * precision:
            break
        if np.abs(sample - np.rint(sample / unit) * unit).max() <= precision:
            return float(unit)
    return precision


def is_regular(values: Array) -> bool:
    """Return whether `values` rise steadily, as no signal does for long."""
    steps = np.diff(values[~np.isnan(values)])
    rises = np.count_nonzero(steps)
    if len(steps) < _FEWEST_STEPS or not steps.min() >= 0:
        return False
    return bool(rises > _RISING_SHARE * len(steps) or rises >= ENOUGH_RISES)


def unwrap_counter(values: Array) -> Array | None:
    """Return `values` counted on, if they go up by one and keep starting again; else None."""
    steps = np.diff(values)
    if len(steps) < _FEWEST_STEPS or not np.isfinite(values).all():
        return None
    if np.mean(steps == 1) < _COUNTING_SHARE:
        return None
    modulus = np.ptp(values) + 1
    if np.mean(steps % modulus == 1) < _WRAPPED_SHARE:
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
    are_equal_packets = len(sizes) > 3 and np.ptp(sizes[1:]) == 0
    if are_equal_packets and sizes[1] > 2 and sizes[0] <= sizes[1]:  # The first may be cut short.
        step = np.median(np.diff(times[firsts])) / sizes[1]
        packet = np.maximum(np.searchsorted(firsts, rows, "right") - 1, 0)
        firsts_of = np.r_[firsts[1] - sizes[1], firsts[1:]]
        return times[firsts][packet] + step * (rows - firsts_of[packet])
    if 0 < np.count_nonzero(~is_known) <= 1 + _MOST_MISSING_SHARE * len(times):
        return _filled_in(times, rows[is_known])
    return times


def _filled_in(times: Array, known: Array) -> Array:
    """Return the times with a straight line between the `known` rows, and on beyond them."""
    rows = np.arange(len(times))
    step = (times[known[-1]] - times[known[0]]) / max(known[-1] - known[0], 1)
    return np.interp(rows, known, times[known]) + step * (rows - rows.clip(known[0], known[-1]))


def place_rows(times: Array, lines: Array) -> tuple[Array, float, float]:
    """Return each row's sample index, the time between samples, and how far off that may be."""
    steps = np.diff(times)
    grain = resolution(times)
    if not (steps >= 0).all():
        raise ValueError(
            f"time is missing or runs backwards at line {lines[np.argmin(steps >= 0) + 1]}"
        )
    if not steps.any():
        raise ValueError("the time column never changes")
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    period = steps[steps <= _ROUGHLY_REGULAR * usual].mean()
    # Rounding alone stretches a step to the next multiple of the grain.
    rounded_up = (np.ceil(period / grain - _PERIOD_SLACK) + _STEP_SLACK) * grain
    longest = max(_REGULAR * period, rounded_up)
    regular = steps <= longest
    period = steps[regular].mean()
    if not period:
        raise ValueError("the rows are not evenly spaced in time; many share one")
    counts = np.where(regular, 1, np.rint(steps / period))
    most_missing = max(_MOST_MISSING, _MOST_MISSING_A_ROW * len(times))
    if counts.sum() - len(counts) > most_missing:
        raise Refusal(
            f"time jumps by {counts.max():,.0f} samples at line {lines[counts.argmax() + 1]}, and "
            f"its gaps may have {most_missing:,} in all; split the file there, or mend that time"
        )
    places = np.r_[0, np.cumsum(counts)].astype(np.int64)
    period = (times[-1] - times[0]) / places[-1]
    drift = np.abs(times - times[0] - places * period)
    # A loop that waits for a fixed time wanders further, but never takes an odd step.
    is_steady = np.ptp(steps) < _STEADY_SPREAD * period
    if is_steady and 2 * period < drift.max() < _WANDER * places[-1] * period:
        return places, period, grain / places[-1]
    has_many_gaps = np.mean(~regular) > _MOST_GAPS_SHARE + 2 / len(steps)
    if has_many_gaps or drift.max() > 2 * max(period, grain) + _DRIFT * places[-1] * period:
        raise ValueError(
            f"the rows are not evenly spaced in time (see line {lines[drift.argmax()]})"
        )
    # Where times are coarser than the period, the length of each gap is in doubt too.
    n_doubtful = 1 + np.count_nonzero(~regular) if grain > period else 1
    return places, period, (grain * n_doubtful + np.median(drift)) / places[-1]


def spread_out(leads: list[Lead], places: Array | None) -> list[Lead]:
    """Put the samples of some leads at their places, with gaps between, and return the leads."""
    if places is not None and places[-1] >= len(places):
        check_memory(int(places[-1]) * len(leads), np.inf)
        for lead in leads:
            samples = np.full(places[-1] + 1, np.nan)
            samples[places] = lead.samples
            lead.samples = samples
    return leads


def is_period_of(fs: float, period: float, doubt: float) -> bool:
    return abs(1 / fs - period) <= max(doubt, _SAME_RATE / fs)


def simplest_rate(period: float, doubt: float) -> float:
    """Return the rate with the fewest digits whose period is within `doubt` of `period`."""
    rates = (float(round(1 / period, digits)) for digits in range(-2, 10))
    return next((rate for rate in rates if rate and abs(1 / rate - period) <= doubt), 1 / period)


def guess_unit(period: float) -> float | None:
    """Return the one unit of time in which `period` gives a rate that an ECG may have."""
    if period == 1:  # Milliseconds, or just the numbers of the rows.
        return None
    fitting = (unit for unit in _UNITS if _LOWEST_RATE <= 1 / (period * unit) < _HIGHEST_RATE)
    return next(fitting, None)


def _first_rows(stamps: Array) -> Array:
    return np.flatnonzero(np.diff(stamps, prepend=np.nan) != 0)


def repeated_rows(stamps: Array, signals: list[Array]) -> Array:
    """Return whether each row belongs to a packet that has come before, stamp and samples alike."""
    is_repeated = np.zeros(len(stamps), np.bool_)
    firsts = _first_rows(stamps)
    sizes = np.diff(firsts, append=len(stamps))
    usual = np.median(sizes)
    if usual < _FEWEST_ROWS:
        return is_repeated
    seen = set()
    for first, size in zip(firsts.tolist(), sizes.tolist(), strict=True):
        # Copies that follow one another look like one packet of several times the size.
        n_copies = max(round(size / usual), 1)
        length = size if size % n_copies else size // n_copies
        for start in range(first, first + size, length):
            rows = slice(start, start + length)
            packet = stamps[start], b"".join(signal[rows].tobytes() for signal in signals)
            is_repeated[rows] = packet in seen
            seen.add(packet)
    return is_repeated


def place_packets(stamps: Array) -> tuple[Array, float, float] | None:
    """Return what `timing.place_rows` does, or None unless the packets are about equally large."""
    firsts = _first_rows(stamps)
    sizes = np.diff(firsts, append=len(stamps))
    usual = np.median(sizes)
    waits = np.diff(stamps[firsts])
    if len(sizes) < _FEWEST_PACKETS or usual < _FEWEST_ROWS or not (waits > 0).all():
        return None
    is_whole = np.abs(sizes - usual) <= 1 + _SIZE_SLACK * usual
    if not is_whole[1:-1].all():  # The first and the last may be cut short.
        return None
    is_late = waits > _LATE * np.median(waits)
    is_telling = ~is_late & is_whole[:-1] & is_whole[1:]
    if not is_telling.any():
        return None

    def unevenness(counts: Array) -> float:
        return float(np.std(waits[is_telling] / counts[is_telling]))

    # A stamp is that of its packet's first sample or of its last, whichever fits better.
    counts = min(sizes[:-1], sizes[1:], key=unevenness)
    n_counted = counts[is_telling].sum()
    period = waits[is_telling].sum() / n_counted
    n_lost = np.where(is_late, np.rint(waits / period) - counts, 0).clip(0)
    if n_lost.sum() > _MOST_LOST_SHARE * len(stamps):
        return None
    places = np.arange(len(stamps)) + np.repeat(np.r_[0, np.cumsum(n_lost)], sizes).astype(np.int64)
    return places, period, unevenness(counts) * usual / n_counted
