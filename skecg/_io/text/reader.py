"""Reading the data of a table, and putting the record together."""

import datetime
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from skecg._io.base import ReadOptions
from skecg._io.sidecar import apply_sidecar, read_sidecar
from skecg._io.text.cells import read_cells
from skecg._io.text.columns import (
    find_axes,
    find_signals,
    places_without_time,
    remarks_on_text,
    time_axis,
    without_repeats,
)
from skecg._io.text.dialect import CLOCK, Dialect, find_dialect
from skecg._io.text.headings import Headings, read_headings
from skecg._io.text.lines import find_encoding, read_lines
from skecg._io.text.shapes import as_table, runs_along_rows, transposed
from skecg._records import MOST_LEADS, Record, check_memory, lead_from_values
from skecg._utils.times import find_moment, remark_on_date
from skecg._utils.typing import Array
from skecg._utils.validation import check_choice

# Chosen: the lines in which the dialect is sought; the leads that even the shortest table may have
# without a remark; and the rows from which a first row may be their count.
_SNIFFED_LINES = 3000
_USUAL_LEADS = 3
_LEAST_COUNTED_ROWS = 9


def read_text(path: Path, options: ReadOptions) -> Record:
    """Return the record in a delimited text file, which is read into memory whole."""
    sidecar = read_sidecar(path)
    given = _checked(options)
    if sidecar and given.fs is None:
        given = given._replace(fs=sidecar["leads"][0]["fs"])
    remarks: list[str] = []
    try:
        encoding, is_certain = (given.encoding, True) if given.encoding else find_encoding(path)
        lines = read_lines(path, encoding, is_certain)
        lines = as_table(list(islice(lines, _SNIFFED_LINES)), lines)
        record = _read(lines, given, remarks)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {str(error).removesuffix('.')}.") from error
    n_leads = len(record.leads)
    n_times = len(record.leads[0].samples)
    if n_leads > min(MOST_LEADS, max(n_times, _USUAL_LEADS)):
        remarks.append(f"It is read as {n_leads} leads of {n_times} samples, which is unusual.")
    for remark in dict.fromkeys(remarks):
        warnings.warn(f"{path}: {remark}", stacklevel=4)
    names_and_units = "".join(record.lead_names + [unit or "" for unit in record.units])
    if not is_certain and not names_and_units.isascii():
        warnings.warn(
            f"{path} does not say how it is encoded, and its lead names were read as {encoding}: "
            f"{record.lead_names}. If they are wrong, give encoding (--encoding).",
            stacklevel=4,
        )
    record = replace(record, name=path.stem, source_format="csv")
    return apply_sidecar(record, path, sidecar) if sidecar else record


def _checked(options: ReadOptions) -> ReadOptions:
    """Return the options with one character as the separator, or raise if one is not valid."""
    check_choice("decimal", options.decimal, (None, ".", ","))
    check_choice("blank", options.blank, (None, "skip", "gap"))
    sep = "\t" if options.sep in ("\\t", "tab") else options.sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise ValueError(f"sep must be one character or None; got {sep!r}.")
    return options._replace(sep=sep)


def _read(lines: Iterator[str], given: ReadOptions, remarks: list[str]) -> Record:
    """Return the record in the lines, and add to `remarks` what the user should know of it."""
    head = list(islice(lines, _SNIFFED_LINES))
    dialect = find_dialect(head, given.sep, given.decimal)
    rows = [line for line in head[dialect.start :] if line.strip()]
    if runs_along_rows(dialect, len(rows)):
        above = [line for line in head[: dialect.start] if len(dialect.split(line)) <= MOST_LEADS]
        head = above + transposed(list(map(dialect.split, rows)))
        given = given._replace(sep="\t", decimal=dialect.decimal)
        lines = iter(head[_SNIFFED_LINES:])
        head = head[:_SNIFFED_LINES]
        dialect = find_dialect(head, given.sep, given.decimal)
    if _is_numbered_heading(head, dialect):
        dialect = replace(dialect, start=dialect.start + 1)
    headings = read_headings(head[: dialect.start], dialect.split, dialect.kinds, given.fs)
    remarks += headings.remarks
    data = chain(head[dialect.start :], lines)
    values, numbers, blanks, with_text = read_cells(data, dialect, headings.spare, remarks)
    if dialect.start and _is_row_of_counts(values, headings):
        values = [column[1:] for column in values]
        numbers = numbers[1:]

    axes = find_axes(values, dialect.kinds, headings)
    signals = find_signals(values, axes, dialect.kinds, headings, remarks)
    remarks += remarks_on_text(with_text, signals, headings)
    values, numbers = without_repeats(values, numbers, axes, signals, remarks)
    places, rate = time_axis(values, numbers, axes, dialect.kinds, headings, given)
    if places is None:
        places = places_without_time(numbers, blanks, given.blank)
    check_memory(int(places[-1]) * len(signals), np.inf)
    leads = []
    for count, i in enumerate(signals, 1):
        samples = np.full(places[-1] + 1, np.nan)
        samples[places] = values[i]
        leads.append(
            lead_from_values(headings.names[i] or f"lead{count}", samples, headings.units[i], rate)
        )
    start = _start(head, dialect, places, numbers, rate, remarks) or headings.start
    return Record(leads, start_time=start)


def _start(
    head: list[str], dialect: Dialect, places: Array, numbers: Array, fs: float, remarks: list[str]
) -> datetime.datetime | datetime.time | None:
    """Return when the first row was taken, as the first that has a date and a time says."""
    if "c" not in dialect.kinds:
        return None
    for place, number in zip(places, numbers[numbers <= len(head)], strict=False):
        for cell in dialect.split(head[number - 1]):
            clock = CLOCK.fullmatch(cell)
            if clock and clock["day"]:
                remarks.extend(filter(None, [remark_on_date(cell)]))
                moment, _ = find_moment(cell)
                if isinstance(moment, datetime.datetime):
                    return moment - datetime.timedelta(seconds=place / fs)
                return None if place else moment
    return None


def _is_row_of_counts(values: list[Array], headings: Headings) -> bool:
    """Return whether the first row holds, for each signal, only the number of rows that follow."""
    count = len(values[0]) - 1
    if count < _LEAST_COUNTED_ROWS:
        return False
    filled = [column for column in values if not np.isnan(column[0])]
    is_apart = (not np.fmin.reduce(x[1:]) <= count <= np.fmax.reduce(x[1:]) for x in filled)
    return (
        bool(filled)
        and all(column[0] == count for column in filled)
        and (headings.lists_channels or all(is_apart))
    )


def _is_numbered_heading(lines: list[str], dialect: Dialect) -> bool:
    """Return whether the first row is "0,1,2", as pandas heads columns that have no names."""
    cells = dialect.split(lines[0])
    numbers = [str(i) for i in range(len(cells))]
    if dialect.start or len(cells) < 2 or len(lines) < 2:
        return False
    has_index = cells == ["", *numbers[:-1]]
    return has_index or (cells == numbers and all("." in cell for cell in dialect.split(lines[1])))
