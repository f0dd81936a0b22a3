"""Reading the data of a table, and putting the record together."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby, islice, tee, zip_longest

import numpy as np

from skecg._core.lead import Lead, lead_from_values
from skecg._core.record import MOST_LEADS, Record
from skecg._utils.arrays import Array
from skecg._utils.validation import check_choice
from skecg.io._foreign.base import ReadOptions
from skecg.io._foreign.text.columns import (
    find_axes,
    find_signals,
    places_without_time,
    read_cells,
    remarks_on_text,
    time_axis,
    without_repeats,
)
from skecg.io._foreign.text.dialect import CLOCK, Dialect, find_dialect
from skecg.io._foreign.text.headings import Headings, read_headings, with_stated_gain
from skecg.io._foreign.text.lines import are_worded
from skecg.io._foreign.text.timing import spread_out
from skecg.io._times import find_moment, remark_on_date

_LABELLED = re.compile(r"([^\W\d][\w-]*) ?[:=] ?([^\s,;]+)[\s,;]*")

# The lines in which XML shows; and how many lines, and what share of them, have the same
# labels if a serial plotter wrote them.
_XML_LINES = 20
_FEWEST_LABELLED = 4
_LABELLED_SHARE = 0.9

# The lines in which the dialect is sought; the leads that even the shortest table may have
# without a remark; and the rows from which a first row may be their count.
SNIFFED_LINES = 3000
_USUAL_LEADS = 3
_LEAST_COUNTED_ROWS = 9
_ROWS_OF_A_GAP = 20  # Those that are sniffed, of equal rows such as "n/a".


def as_table(head: list[str], rest: Iterator[str]) -> Iterator[str]:
    """Return the lines without the labels of serial plotters."""
    if re.match(r"\s*<[?!A-Za-z][^>]*>", "".join(head[:_XML_LINES])):
        raise ValueError(
            "this is XML, but not HL7 aECG, GE MUSE, GE CardioSoft or Philips; export its samples "
            "as a table"
        )
    late = [line.strip() for line in head[len(head) // 2 :] if line.strip()]
    labels = [[pair[0] for pair in _LABELLED.findall(line)] for line in late]
    if len(late) < _FEWEST_LABELLED or not labels[0]:
        return chain(head, rest)
    if labels.count(labels[0]) < _LABELLED_SHARE * len(late) or _LABELLED.sub("", late[0]):
        return chain(head, rest)
    return _without_labels(chain(head, rest), labels[0])


def _without_labels(lines: Iterator[str], labels: list[str]) -> Iterator[str]:
    heading: list[str] = ["\t".join(labels)]
    for line in lines:
        pairs = _LABELLED.findall(line)
        if [label for label, _ in pairs] == labels:
            yield from heading
            heading = []
            line = "\t".join(value for _, value in pairs)
        yield line


def runs_along_rows(dialect: Dialect, n_rows: int) -> bool:
    """Return whether each row is a lead. A table that is so wide and has many rows is an error."""
    width = dialect.kinds.count("n")
    if width > max(MOST_LEADS, n_rows) and n_rows > MOST_LEADS // 2:
        raise ValueError(
            f"it has {n_rows} rows of {width} values, which may be so many recordings; load it "
            "as an array, for compress_collection"
        )
    return width > max(MOST_LEADS, n_rows)


def transposed(rows: list[list[str]]) -> list[str]:
    return ["\t".join(cells) for cells in zip_longest(*rows, fillvalue="")]


def read_table(lines: Iterator[str], given: ReadOptions, remarks: list[str]) -> Record:
    """Return the record in the lines, and add to `remarks` what the user should know of it."""
    head = list(islice(lines, SNIFFED_LINES))
    if given.is_doubtful and are_worded(head):
        try:  # With a rate from the user, the ages in a table of labels would become a lead.
            return _read(as_table(head, lines), given._replace(fs=None), remarks)
        except ValueError as error:
            raise ValueError(
                "It has other words in each row, as labels do, and no sampling rate of its own. "
                "pack joins labels with --metadata"
            ) from error
    record = _read(as_table(head, lines), given, remarks)
    n_leads = len(record.leads)
    n_times = len(record.leads[0].samples)
    if n_leads > min(MOST_LEADS, max(n_times, _USUAL_LEADS)):
        remarks.append(f"It is read as {n_leads} leads of {n_times} samples, which is unusual.")
    return record


def checked_options(options: ReadOptions) -> ReadOptions:
    """Return the options with one character as the separator, or raise if one is not valid."""
    check_choice("decimal", options.decimal, (None, ".", ","))
    check_choice("blank", options.blank, (None, "skip", "gap"))
    sep = "\t" if options.sep in ("\\t", "tab") else options.sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise ValueError(f"sep must be one character or None; got {sep!r}.")
    return options._replace(sep=sep)


def _read(lines: Iterator[str], given: ReadOptions, remarks: list[str]) -> Record:
    sample, lines = sniffed(lines)
    dialect = find_dialect(sample, given.sep, given.decimal)
    head = list(islice(lines, SNIFFED_LINES))
    rows = [line for line in head[dialect.start :] if line.strip()]
    if runs_along_rows(dialect, len(rows)):
        above = [line for line in head[: dialect.start] if len(dialect.split(line)) <= MOST_LEADS]
        head = above + transposed(list(map(dialect.split, rows)))
        given = given._replace(sep="\t", decimal=dialect.decimal)
        lines = iter(head[SNIFFED_LINES:])
        head = head[:SNIFFED_LINES]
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
    start = _start(head, dialect, places, numbers, rate, remarks) or headings.start
    leads = with_stated_gain(leads_of(values, signals, headings, rate), headings.items, remarks)
    return Record(spread_out(leads, places), start_time=start)


def leads_of(values: list[Array], signals: list[int], headings: Headings, fs: float) -> list[Lead]:
    return [
        lead_from_values(headings.names[i] or f"lead{count}", values[i], headings.units[i], fs)
        for count, i in enumerate(signals, 1)
    ]


def sniffed(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """Return the lines that show a table's dialect, without most of any long gap; and all lines."""
    ahead, lines = tee(lines)
    runs = (
        islice(run, _ROWS_OF_A_GAP if re.fullmatch(r"\W*[^\W\d]\D*", line) else None)
        for line, run in groupby(ahead)
    )
    return list(islice(chain.from_iterable(runs), SNIFFED_LINES)), lines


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
