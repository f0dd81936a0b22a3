"""Reading the data of a table, and putting the record together."""

import contextlib
import datetime
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg._io.npy import apply_sidecar, read_sidecar
from skecg._io.text import timing
from skecg._io.text.dialect import CLOCK, NUMBER, SPOILT, Dialect, find_dialect
from skecg._io.text.headings import Headings, is_axis_name, is_time_name, read_headings
from skecg._io.text.lines import find_encoding, read_lines
from skecg._io.text.rates import SECONDS
from skecg._io.text.shapes import as_table, runs_along_rows, transposed
from skecg._records.lazy import check_room
from skecg._records.record import MOST_LEADS, Record, lead_from_values
from skecg._utils.times import find_moment
from skecg._utils.typing import Array
from skecg._utils.validation import check_choice

_SNIFFED_LINES = 3000
_BLOCK = 2**16


class _Given(NamedTuple):
    fs: float | None
    strict: bool
    sep: str | None
    decimal: str | None
    blank: str | None


def read_text(
    path: Path,
    fs: float | None,
    strict: bool = True,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    blank: str | None = None,
) -> Record:
    """The record in a delimited text file, which is read into memory whole.

    With `strict`, `fs` settles any conflict between the rates that the file gives.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("blank", blank, (None, "skip", "gap"))
    sep = "\t" if sep in ("\\t", "tab") else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise ValueError(f"sep must be one character or None; got {sep!r}.")
    sidecar = read_sidecar(path)
    if sidecar and fs is None:
        fs = sidecar["leads"][0]["fs"]
    try:
        encoding, certain = (encoding, True) if encoding else find_encoding(path)
        lines = read_lines(path, encoding, certain)
        lines = as_table(list(islice(lines, _SNIFFED_LINES)), lines)
        record = _read(lines, _Given(fs, strict, sep, decimal, blank), remarks := [])
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {str(error).removesuffix('.')}.") from error
    n_leads, n_times = len(record.leads), len(record.leads[0].samples)
    if n_leads > min(MOST_LEADS, max(n_times, 3)):
        remarks.append(f"It is read as {n_leads} leads of {n_times} samples, which is unusual.")
    for remark in dict.fromkeys(remarks):
        warnings.warn(f"{path}: {remark}", stacklevel=4)
    if not certain and not "".join(record.lead_names + [u or "" for u in record.units]).isascii():
        warnings.warn(
            f"{path} does not say how it is encoded, and its lead names were read as {encoding}: "
            f"{record.lead_names}. If they are wrong, give encoding (--encoding).",
            stacklevel=4,
        )
    record = replace(record, name=path.stem, source_format="csv")
    return apply_sidecar(record, path, sidecar) if sidecar else record


def _read(lines: Iterator[str], given: _Given, remarks: list[str]) -> Record:
    """What the user should know of how it was read is added to `remarks`."""
    head = list(islice(lines, _SNIFFED_LINES))
    dialect = find_dialect(head, given.sep, given.decimal)
    rows = [line for line in head[dialect.start :] if line.strip()]
    if runs_along_rows(dialect, len(rows)):
        above = [line for line in head[: dialect.start] if len(dialect.split(line)) <= MOST_LEADS]
        head = above + transposed(list(map(dialect.split, rows)))
        given = given._replace(sep="\t", decimal=dialect.decimal)
        head, lines = head[:_SNIFFED_LINES], iter(head[_SNIFFED_LINES:])
        dialect = find_dialect(head, given.sep, given.decimal)
    if _is_numbered_heading(head, dialect):
        dialect = replace(dialect, start=dialect.start + 1)
    first = dialect.split(head[dialect.start])
    headings = read_headings(head[: dialect.start], dialect.split, dialect.kinds, given.fs)
    data = chain(head[dialect.start :], lines)
    values, numbers, blanks, with_text = _read_data(data, dialect, headings.spare, remarks)
    if dialect.start and _is_row_of_counts(values, headings):
        values, numbers = [column[1:] for column in values], numbers[1:]

    axes = _find_axes(values, dialect.kinds, headings)
    signals = _find_signals(values, axes, dialect.kinds, headings, remarks)
    remarks += _remarks_on_text(with_text, signals, headings)
    places, rate = _time_axis(values, numbers, axes, dialect.kinds, headings, given)
    if places is None:
        places = _places_without_time(numbers, blanks, given.blank)
    check_room(int(places[-1]) * len(signals), np.inf)
    leads = []
    for count, i in enumerate(signals, 1):
        samples = np.full(places[-1] + 1, np.nan)
        samples[places] = values[i]
        leads.append(
            lead_from_values(headings.names[i] or f"lead{count}", samples, headings.units[i], rate)
        )
    start: datetime.datetime | datetime.time | None = headings.start
    for cell in first:
        if (clock := CLOCK.fullmatch(cell)) and clock["day"]:
            start = find_moment(cell)[0] or start
    return Record(leads, start_time=start)


def _is_row_of_counts(values: list[Array], headings: Headings) -> bool:
    """Whether the first row holds, for each signal, only the number of rows that follow."""
    count = len(values[0]) - 1
    filled = [column for column in values if count > 8 and not np.isnan(column[0])]
    is_apart = (not np.fmin.reduce(x[1:]) <= count <= np.fmax.reduce(x[1:]) for x in filled)
    return (
        bool(filled)
        and all(column[0] == count for column in filled)
        and (headings.lists_channels or all(is_apart))
    )


def _is_numbered_heading(lines: list[str], dialect: Dialect) -> bool:
    """Whether the first row is "0,1,2", as pandas heads columns that have no names."""
    cells = dialect.split(lines[0])
    numbers = [str(i) for i in range(len(cells))]
    if dialect.start or len(cells) < 2 or len(lines) < 2:
        return False
    has_index = cells == ["", *numbers[:-1]]
    return has_index or (cells == numbers and all("." in cell for cell in dialect.split(lines[1])))


class _Data(NamedTuple):
    values: list[Array]  # Of each column.
    numbers: Array  # The line of each row.
    blanks: Array  # The empty lines.
    with_text: list[int]  # The columns that hold any.


def _read_data(
    lines: Iterator[str], dialect: Dialect, spare: Sequence[str], remarks: list[str]
) -> _Data:
    width, needed = len(dialect.kinds), len(dialect.kinds.rstrip("-t"))
    parts: list[list[Array]] = [[] for _ in range(width + 1)]
    blanks, footer, cut = [], None, ""
    with_text = {i for i, kind in enumerate(dialect.kinds) if kind == "t"}
    numbered = enumerate(lines, dialect.start + 1)
    while block := list(islice(numbered, _BLOCK)):
        rows, numbers = [], []
        for number, line in block:
            cells = dialect.split(line)
            if any(extra := cells[width:]):
                if next(filter(None, extra)).startswith("#"):
                    cells = cells[:width]
                    remarks.append("Comments at the ends of rows are left out.")
                elif not any(extra[len(spare) :]):
                    cells = cells[:width]
                    remarks.append(f"Columns that few rows have are left out: {', '.join(spare)}.")
            if not any(cells[:needed]):
                # Among several columns, a row that is missing still has its separators.
                blanks += [number] * (width == 1 or len(cells) > 1)
            elif _is_remark(cells, dialect):
                footer = footer or (None if line.lstrip().startswith("#") else (number, line))
            elif footer:
                raise ValueError(
                    f"line {footer[0]} ({footer[1][:40]!r}) is text in the middle of the data"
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
    remarks += [f"The last row is cut short, and left out: {cut}."] * bool(cut)
    return _Data(columns[:-1], columns[-1], np.array(blanks, np.int64), sorted(with_text))


def _is_remark(cells: list[str], dialect: Dialect) -> bool:
    """Whether a line starts with words where the table has a number or a time."""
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
        try:
            values[i] = timing.clock_seconds(cell) if kind == "c" else dialect.number(cell)
        except ValueError:
            if kind != "-":
                expected = "a time" if kind == "c" else f"a number with decimal={dialect.decimal!r}"
                raise ValueError(
                    f"line {numbers[i]} has {cell[:40]!r} where {expected} belongs"
                ) from None
            has_text = True
    return values, has_text


def _find_axes(values: list[Array], kinds: str, headings: Headings) -> list[int]:
    """The columns that time or number the rows."""
    axes = []
    for i, (name, unit) in enumerate(zip(headings.names, headings.units, strict=True)):
        regular, steps = timing.is_regular(values[i]), np.diff(values[i])
        rising = regular and (np.mean(steps > 0) > 0.9 or np.count_nonzero(steps > 0) >= 20)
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


def _find_signals(
    values: list[Array], axes: list[int], kinds: str, headings: Headings, remarks: list[str]
) -> list[int]:
    names = headings.names
    if headings.chosen and set(headings.chosen) <= set(names):
        others = [
            n for i, n in enumerate(names) if n and i not in axes and n not in headings.chosen
        ]
        remarks += [
            f"Columns that it does not call signals are left out: {', '.join(others)}."
        ] * bool(others)
        return [names.index(name) for name in headings.chosen]
    signals = [
        i
        for i, kind in enumerate(kinds)
        if i not in axes
        and (kind == "n" or (kind == "-" and (headings.units[i] or not np.isnan(values[i]).all())))
    ]
    if not signals:
        raise ValueError("there is no column of samples, only times" + " and text" * ("t" in kinds))
    return signals


def _remarks_on_text(with_text: list[int], signals: list[int], headings: Headings) -> list[str]:
    names = {i: headings.names[i] or f"column {i + 1}" for i in with_text}
    remarks = [f"Text in {name} is read as a gap." for i, name in names.items() if i in signals]
    ignored = [name for i, name in names.items() if i not in signals]
    if ignored:
        remarks.append(f"Columns of text are left out: {', '.join(ignored)}.")
    return remarks


def _time_axis(
    values: list[Array],
    numbers: Array,
    axes: list[int],
    kinds: str,
    headings: Headings,
    given: _Given,
) -> tuple[Array | None, float]:
    """The sample index of each row, if a column gives it, and the sampling rate."""
    fs, stated, problem = given.fs, headings.fs or given.fs, None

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
            places, period, doubt = timing.place_rows(
                timing.mend_stamps(times) if counted is None else counted, numbers
            )
        except ValueError as error:
            # A computer stamps rows as they arrive, in bursts; only the whole span means much.
            span = (times[-1] - times[0]) * (unit_of(i) or np.nan) * (headings.fs or np.nan)
            is_bursty = abs(span - len(times)) < 0.03 * len(times) and (np.diff(times) >= 0).all()
            if (is_time_name(headings.names[i]) or kinds[i] == "c") and not is_bursty:
                problem = problem or error
            continue
        unit = unit_of(i) or (None if stated else timing.guess_unit(period))
        if unit:
            measured = timing.simplest_rate(period * unit, doubt * unit)
            agrees = stated and abs(1 / stated - period * unit) <= max(doubt * unit, 0.01 / stated)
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


def _places_without_time(numbers: Array, blanks: Array, blank: str | None) -> Array:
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
