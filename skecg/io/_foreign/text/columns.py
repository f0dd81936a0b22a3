"""Which columns of a table are signals, and when the others say that each row was taken."""

import numpy as np

from skecg._utils.typing import Array
from skecg.io._foreign.base import ReadOptions
from skecg.io._foreign.libraries import Refusal
from skecg.io._foreign.text import packets, timing
from skecg.io._foreign.text.headings import Headings, is_axis_name, is_time_name
from skecg.io._foreign.text.rates import SECONDS

# Chosen, as shares: of its steps, in which a first column rises if it is an axis; and of a span, by
# which stamps that come in bursts may be off.
_AXIS_RISING_SHARE = 0.9
_BURSTY_SPAN = 0.03


def find_axes(values: list[Array], kinds: str, headings: Headings) -> list[int]:
    """Return the columns that time or number the rows."""
    axes = []
    for i, (name, unit) in enumerate(zip(headings.names, headings.units, strict=True)):
        regular = timing.is_regular(values[i])
        steps = np.diff(values[i])
        n_rises = np.count_nonzero(steps > 0)
        rising = regular and (
            n_rises >= timing.ENOUGH_RISES or np.mean(steps > 0) > _AXIS_RISING_SHARE
        )
        # A column called "sample" or "N" may well hold the signal itself.
        counts = is_axis_name(name) and len(steps) > 0 and np.mean(steps == 1) > 0.5
        counts = counts or (i == 0 and not unit and timing.unwrap_counter(values[i]) is not None)
        timed = is_time_name(name) or (regular and (unit or "").lower() in SECONDS)
        if kinds.count("n") > 1:
            is_axis = timed or counts or (rising and i == 0 and not unit)
        else:
            is_axis = timed and regular
        if kinds[i] == "c" or (kinds[i] == "n" and is_axis):
            axes.append(i)
    return axes


def find_signals(
    values: list[Array], axes: list[int], kinds: str, headings: Headings, remarks: list[str]
) -> list[int]:
    names = headings.names
    if headings.chosen and set(headings.chosen) <= set(names):
        others = [
            n for i, n in enumerate(names) if n and i not in axes and n not in headings.chosen
        ]
        if others:
            listing = ", ".join(others)
            remarks.append(f"Columns that it does not call signals are left out: {listing}.")
        return [names.index(name) for name in headings.chosen]
    signals = [
        i
        for i, kind in enumerate(kinds)
        if i not in axes
        and (kind == "n" or (kind == "-" and (headings.units[i] or not np.isnan(values[i]).all())))
    ]
    if not signals:
        found = "times and text" if "t" in kinds else "times"
        raise ValueError(f"there is no column of samples, only {found}")
    return signals


def remarks_on_text(with_text: list[int], signals: list[int], headings: Headings) -> list[str]:
    names = {i: headings.names[i] or f"column {i + 1}" for i in with_text}
    remarks = [f"Text in {name} is read as a gap." for i, name in names.items() if i in signals]
    ignored = [name for i, name in names.items() if i not in signals]
    if ignored:
        remarks.append(f"Columns of text are left out: {', '.join(ignored)}.")
    return remarks


def time_axis(
    values: list[Array],
    numbers: Array,
    axes: list[int],
    kinds: str,
    headings: Headings,
    given: ReadOptions,
) -> tuple[Array | None, float]:
    """Return the sample index of each row, if a column gives it, and the sampling rate."""
    fs = given.fs
    stated = headings.fs or given.fs
    problem = None

    def unit_of(i: int) -> float | None:
        return 1.0 if kinds[i] == "c" else SECONDS.get((headings.units[i] or "").lower())

    # A device's own clock, in a stated unit, is steadier than the time of day.
    for i in sorted(
        axes,
        key=lambda i: (unit_of(i) is None, kinds[i] == "c", not is_time_name(headings.names[i])),
    ):
        if len(numbers) < 2:
            break
        times = timing.unwrap_midnight(values[i]) if kinds[i] == "c" else values[i]
        counted = timing.unwrap_counter(times)
        try:
            places, period, doubt = _place(times if counted is None else counted, numbers)
        except Refusal:
            raise
        except ValueError as error:
            # A computer stamps rows as they arrive, in bursts; only the whole span means much.
            span = (times[-1] - times[0]) * (unit_of(i) or np.nan) * (headings.fs or np.nan)
            has_right_span = abs(span - len(times)) < _BURSTY_SPAN * len(times)
            is_bursty = has_right_span and (np.diff(times) >= 0).all()
            if (is_time_name(headings.names[i]) or kinds[i] == "c") and not is_bursty:
                problem = problem or error
            continue
        unit = unit_of(i) or (None if stated else timing.guess_unit(period))
        if unit:
            measured = timing.simplest_rate(period * unit, doubt * unit)
            agrees = stated and timing.is_period_of(stated, period * unit, doubt * unit)
            if headings.fs and not agrees and not (fs and given.strict):
                raise ValueError(
                    f"the file names a rate of {headings.fs:g} Hz, but its times give {measured:g} "
                    "Hz; choose with fs (--fs)"
                )
            return places, stated if stated and agrees else measured
        if stated:
            return places, stated
    if problem and fs is None:
        raise ValueError(f"{problem}; with fs (--fs) the rows are taken as evenly spaced")
    if not stated:
        raise ValueError("the file gives no sampling rate and no times with a unit; give fs (--fs)")
    return None, stated


def _place(times: Array, numbers: Array) -> tuple[Array, float, float]:
    """Return `timing.place_rows` of times that may be missing here and there, or shared."""
    try:
        return timing.place_rows(timing.mend_stamps(times), numbers)
    except ValueError:
        placed = packets.place_packets(times)
        if placed is None:
            raise
        return placed


def without_repeats(
    values: list[Array], numbers: Array, axes: list[int], signals: list[int], remarks: list[str]
) -> tuple[list[Array], Array]:
    """Return the columns and the line of each row, without packets that were sent twice."""
    for i in axes:
        is_repeated = packets.repeated_rows(values[i], [values[signal] for signal in signals])
        if is_repeated.any():
            remarks.append(
                f"Packets that came twice are read once: {is_repeated.sum()} rows are left out, "
                f"the first at line {numbers[is_repeated.argmax()]}."
            )
            return [column[~is_repeated] for column in values], numbers[~is_repeated]
    return values, numbers


def places_without_time(numbers: Array, blanks: Array, blank: str | None) -> Array:
    inside = blanks[(blanks > numbers[0]) & (blanks < numbers[-1])]
    places = np.arange(len(numbers))
    if blank == "gap":
        return places + np.searchsorted(inside, numbers)
    double_spaced = len(np.unique(np.diff(numbers))) == 1
    if len(inside) and blank is None and not double_spaced:
        raise ValueError(
            f"line {inside[0]} is empty, which may be a missing sample or mean nothing; say which "
            "with blank='gap' or blank='skip' (--blank)"
        )
    return places
