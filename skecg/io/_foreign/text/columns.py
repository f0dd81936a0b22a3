"""From the lines of a table's data to columns of numbers, of which some are signals, some times."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from skecg._utils.arrays import Array
from skecg.io._foreign.base import ReadOptions, Refusal
from skecg.io._foreign.text import timing
from skecg.io._foreign.text.dialect import CLOCK, MISSING, NUMBER, SPOILT, Dialect
from skecg.io._foreign.text.headings import SECONDS, Headings, is_axis_name, is_time_name
from skecg.io._foreign.text.timing import place_packets, repeated_rows

_ROWS_AT_ONCE = 2**12
_QUOTED = 40  # Characters of the file in a message.

# As shares: of its steps, in which a first column rises if it is an axis; and of a span, by
# which stamps that come in bursts may be off.
_AXIS_RISING_SHARE = 0.9
_BURSTY_SPAN = 0.03


class Cells(NamedTuple):
    values: list[Array]  # Of each column.
    numbers: Array  # The line of each row.
    blanks: Array  # The empty lines.
    with_text: list[int]  # The columns that hold any.


def read_cells(
    lines: Iterator[str], dialect: Dialect, spare: Sequence[str], remarks: list[str]
) -> Cells:
    width = len(dialect.kinds)
    needed = len(dialect.kinds.rstrip("-t"))
    parts: list[list[Array]] = [[] for _ in range(width + 1)]
    blanks = []
    footer = None
    cut = ""
    with_text = {i for i, kind in enumerate(dialect.kinds) if kind == "t"}
    numbered = enumerate(lines, dialect.start + 1)
    while piece := list(islice(numbered, _ROWS_AT_ONCE)):
        rows = []
        numbers = []
        for number, line in piece:
            cells = dialect.split(line)
            extra = cells[width:]
            if any(extra):
                if next(filter(None, extra)).startswith("#"):
                    cells = cells[:width]
                    remarks.append("Comments at the ends of rows are left out.")
                elif not any(extra[len(spare) :]):
                    cells = cells[:width]
                    remarks.append(f"Columns that few rows have are left out: {', '.join(spare)}.")
            if not any(cells[:needed]):
                # Among several columns, a row that is missing still has its separators.
                if width == 1 or len(cells) > 1:
                    blanks.append(number)
            elif _is_remark(cells, dialect):
                footer = footer or (None if line.lstrip().startswith("#") else (number, line))
            elif footer:
                raise ValueError(
                    f"line {footer[0]} ({footer[1][:_QUOTED]!r}) is text in the middle of the data"
                )
            elif cut or len(cells) < needed or any(cells[width:]):
                problem = f"line {number} has {len(cells)} columns where the others have {width}"
                if cut or len(cells) >= needed:
                    raise ValueError(cut or problem)
                cut = problem  # No fault, if it is the last.
            else:
                rows.append(cells + [""] * (width - len(cells)))
                numbers.append(number)
        parts[-1].append(np.array(numbers, np.int64))
        for i, kind in enumerate(dialect.kinds):
            values, has_text = _convert([row[i] for row in rows], kind, dialect, numbers)
            parts[i].append(values)
            if has_text:
                with_text.add(i)
    columns = [np.concatenate(parts.pop(0)) for _ in range(width + 1)]
    if not len(columns[-1]):
        raise ValueError("there is no whole row of samples")
    if cut:
        remarks.append(f"The last row is cut short, and left out: {cut}.")
    return Cells(columns[:-1], columns[-1], np.array(blanks, np.int64), sorted(with_text))


def _is_remark(cells: list[str], dialect: Dialect) -> bool:
    """Return whether a line starts with words where the table has a number or a time."""
    first = cells[0]
    if dialect.kinds[0] not in "nc" or not first or first[0].isdigit() or NUMBER.fullmatch(first):
        return False
    with contextlib.suppress(ValueError):
        dialect.number(first)
        return False
    return not CLOCK.fullmatch(first) and not SPOILT.search(first)


def _convert(
    cells: list[str], kind: str, dialect: Dialect, numbers: list[int]
) -> tuple[Array, bool]:
    """Return the values of some cells of a column, and whether any of them is text."""
    if kind == "t":
        return np.full(len(cells), np.nan), True
    if kind == "n" and not re.search(rf"[^-+\deE{dialect.decimal}]", "".join(cells)):
        with contextlib.suppress(ValueError):
            values = np.array([cell.replace(",", ".") for cell in cells], np.float64)
            if np.isfinite(values).all():
                return values, False
    values = np.full(len(cells), np.nan)
    has_text = False
    for i, cell in enumerate(cells):
        if cell.lower() in MISSING:
            continue
        try:
            values[i] = timing.clock_seconds(cell) if kind == "c" else dialect.number(cell)
        except ValueError:
            if kind != "-":
                expected = "a time" if kind == "c" else f"a number with decimal={dialect.decimal!r}"
                raise ValueError(
                    f"line {numbers[i]} has {cell[:_QUOTED]!r} where {expected} belongs"
                ) from None
            has_text = True
    return values, has_text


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
        placed = place_packets(times)
        if placed is None:
            raise
        return placed


def without_repeats(
    values: list[Array], numbers: Array, axes: list[int], signals: list[int], remarks: list[str]
) -> tuple[list[Array], Array]:
    """Return the columns and the line of each row, without packets that were sent twice."""
    for i in axes:
        is_repeated = repeated_rows(values[i], [values[signal] for signal in signals])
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
