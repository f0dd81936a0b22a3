"""From a text file to its recordings: one table, blocks of them, or lists of samples in cells."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg._core.lead import Lead, lead_from_values
from skecg._core.record import Record
from skecg._utils.arrays import Array
from skecg._utils.display import listed
from skecg._utils.errors import warn_of_result
from skecg._utils.process import ProcessLock
from skecg.io._foreign.base import Part, ReadOptions, plain_size, stem_of
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.sidecar import apply_sidecar, read_sidecar
from skecg.io._foreign.text.columns import (
    find_signals,
    places_without_time,
    read_cells,
    remarks_on_text,
)
from skecg.io._foreign.text.dialect import CLOCK, find_dialect, separator_of_words, split
from skecg.io._foreign.text.headings import (
    Headings,
    find_rates,
    is_time_name,
    name_and_unit,
    plain_rate,
    spelt_unit,
    with_stated_gain,
)
from skecg.io._foreign.text.lines import find_encoding, read_lines
from skecg.io._foreign.text.reader import checked_options, leads_of, read_table, sniffed
from skecg.io._foreign.text.timing import is_regular, spread_out
from skecg.io._times import find_moment, remark_on_date

_VALUE = r"(?:[-+]?[\d.]++(?:e[-+]?\d+)?|nan|null)"
_VALUES = rf"{_VALUE}(?:(?: ?, ?| ){_VALUE}){{7,}}+"
# In brackets or in quotes; or with commas in it, between cells that something else separates.
_LIST = re.compile(
    rf"""(?i)["']?\[ ?({_VALUES}) ?\]["']?|"({_VALUES})\""""
    rf"|(?<=[;\t])({_VALUE}(?:,{_VALUE}){{49,}}+)(?![^;\t])"
)
_PLACEHOLDER = "<list>"
_RATE_KEY = re.compile(r"(?i)\W*(sampl\w*[ _]?)?(freq\w*|rate|fs|hz)\W*(hz\W*)?")
_LEAD_KEY = re.compile(r"(?i)lead|channel")
_UNIT_KEY = re.compile(r"(?i)units?")

_SNIFFED_LINES = 30
_SHORTEST_LIST = 200  # In characters. Some row must have one so long.
_LONGEST_PACKET = 256  # In samples. Shorter lists with a time each are parts of one recording.

Lines = Callable[[], Iterator[str]]

#: The first line of the heading that LabChart gives each block.
_BLOCK_START = re.compile(r"(?im)^(?=\W?Interval=)")
_TITLE_LINES = 20  # That may stand above it.


def has_lists(lines: Iterator[str]) -> bool:
    """Return whether the rows of a table, below any title and heading, hold lists."""
    head = [line for line in islice(lines, _SNIFFED_LINES) if re.search(r"\w", line)]
    if not any(len(line) > _SHORTEST_LIST and _LIST.search(line) for line in head):
        return False
    are_lists = [_LIST.search(line) is not None for line in head]
    below = are_lists[are_lists.index(True) :]
    return 2 * sum(below) > len(below)


class _Row(NamedTuple):
    #: Each with its heading.
    cells: list[tuple[str, str]]
    lists: list[tuple[str, Array]]

    def cell(self, key: re.Pattern[str]) -> str | None:
        return next((cell for own, cell in self.cells if cell and key.fullmatch(own)), None)


class ListedRows:
    """The rows of such a table. Reading them in order goes through the file once."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._lock = ProcessLock()
        self._cursor = enumerate(lines(), 1)
        self._latest = 0
        self._above: list[str] = []
        #: The line of each recording.
        self.numbers: list[int] = []
        #: Lines among those that have no samples.
        self.left_out: list[int] = []
        for number, line in enumerate(lines(), 1):
            if _LIST.search(line) or (self.numbers and len(line) > _SHORTEST_LIST):
                self.numbers.append(number)
            elif re.search(r"\w", line) and self.numbers:
                self.left_out.append(number)
            elif re.search(r"\w", line):
                self._above.append(line)

    def _line(self, number: int) -> str:
        with self._lock:
            if number <= self._latest:
                self._cursor = enumerate(self._lines(), 1)
            self._latest = number
            return next((line for own, line in self._cursor if own == number), "")

    def _row(self, number: int) -> _Row:
        line = self._line(number)
        lists = [_values(next(filter(None, groups))) for groups in _LIST.findall(line)]
        if not lists:
            raise ValueError(f"line {number} has no list of numbers, as the others do")
        line = _LIST.sub(_PLACEHOLDER, line)
        heading = self._above[-1] if self._above else ""
        sep = separator_of_words([heading, line])
        cells = split(line, sep)
        keys = split(heading, sep) + [""] * len(cells)
        pairs = list(zip(keys, cells, strict=False))
        of_lists = [key for key, cell in pairs if cell == _PLACEHOLDER] + [""] * len(lists)
        others = [(key, cell) for key, cell in pairs if cell != _PLACEHOLDER]
        return _Row(others, list(zip(of_lists, lists, strict=False)))

    def are_packets(self) -> bool:
        """Return whether each row is only the next few samples that a sensor has sent."""
        row = self._row(self.numbers[0])
        has_time = any(is_time_name(key) for key, _ in row.cells)
        return len(self.numbers) > 1 and has_time and len(row.lists[0][1]) <= _LONGEST_PACKET

    def as_table(self) -> Iterator[str]:
        """Yield the lines of an ordinary table, in which the samples of a packet share its time."""
        for number in self.numbers:
            row = self._row(number)
            times = [(key, cell) for key, cell in row.cells if is_time_name(key)]
            if number == self.numbers[0]:
                yield from self._above[:-1]
                yield "\t".join(key for key, _ in [*times, *row.lists])
            for values in zip(*(values.tolist() for _, values in row.lists), strict=True):
                yield "\t".join([*(cell for _, cell in times), *map(repr, values)])

    def _stated_rate(self, row: _Row) -> float | None:
        own = plain_rate(row.cell(_RATE_KEY) or "")
        if own is not None:
            return own
        above = find_rates([(line, "") for line in self._above[:-1]])
        return above.pop() if len(above) == 1 else None

    def record(self, number: int, fs: float | None, remarks: list[str]) -> Record:
        """Return the recording in a line. `fs` is for one that states no rate."""
        row = self._row(number)
        rate = self._stated_rate(row) or fs
        if not rate:
            raise ValueError(f"line {number} gives no sampling rate; give fs (--fs)")
        leads: list[Lead] = []
        for key, values in row.lists:
            name, unit = name_and_unit(key)
            if len(row.lists) == 1:
                name = row.cell(_LEAD_KEY) or ""
            unit = spelt_unit(unit or row.cell(_UNIT_KEY))
            leads.append(lead_from_values(name or f"lead{len(leads) + 1}", values, unit, rate))
        return Record(with_stated_gain(leads, row.cells, remarks), start_time=_start(row, remarks))


def _values(text: str) -> Array:
    return np.array(text.lower().replace("null", "nan").replace(",", " ").split(), np.float64)


def _start(row: _Row, remarks: list[str]) -> datetime.datetime | None:
    """Return the first moment in a row. Later ones are those of a report on it, for one."""
    for key, cell in row.cells:
        clock = CLOCK.fullmatch(cell)
        if clock and clock["day"] and not re.search("(?i)birth|born|dob", key):
            remarks.extend(filter(None, [remark_on_date(cell)]))
            moment, _ = find_moment(cell)
            return moment if isinstance(moment, datetime.datetime) else None
    return None


def text_parts(path: Path, options: ReadOptions) -> list[Part]:
    """Return the one recording in a table, or that of each block, or of each row with lists."""
    given = checked_options(options)
    with naming(path):
        text = _Text(path, given.encoding)
        if any(map(_BLOCK_START.match, islice(text.lines(), _TITLE_LINES))):
            title, first, *others = _BLOCK_START.split("\n".join(text.lines()))
            return [
                Part(f"block{number}", partial(_read_file, text, partial(_lines_of, block), given))
                for number, block in enumerate([title + first, *others], 1)
            ]
        rows = ListedRows(text.lines) if has_lists(text.lines()) else None
        are_packets = rows is not None and rows.are_packets()
    if rows is None or are_packets:
        lines = rows.as_table if rows else text.lines
        return [Part("", partial(_read_file, text, lines, given))]
    if rows.left_out:
        warn_of_result(f"{path}: Lines without samples are left out: {listed(rows.left_out)}.")
    return [Part("", partial(_read_row, path, rows, number, given.fs)) for number in rows.numbers]


def _lines_of(text: str) -> Iterator[str]:
    return (line.removesuffix("\n") for line in io.StringIO(text))


class _Text:
    """A text file with its encoding."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        plain_size(path)  # Which checks gzip.
        self.path = path
        self.encoding = encoding or find_encoding(path)
        self.is_certain = bool(encoding) or self.encoding.startswith("utf")

    def lines(self) -> Iterator[str]:
        return read_lines(self.path, self.encoding, self.is_certain)


@contextmanager
def naming(path: Path) -> Iterator[list[str]]:
    """Let errors name the file, and so too the warnings that are added to the list of remarks."""
    remarks: list[str] = []
    try:
        yield remarks
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {str(error).removesuffix('.')}.") from error
    for remark in dict.fromkeys(remarks):
        warnings.warn(f"{path}: {remark}", stacklevel=6)


def _read_row(path: Path, rows: ListedRows, number: int, fs: float | None) -> OpenRecord:
    with naming(path) as remarks:
        record = rows.record(number, fs, remarks)
    return OpenRecord(replace(record, name=stem_of(path), source_format="csv"), {})


def _read_file(text: _Text, lines: Lines, given: ReadOptions) -> OpenRecord:
    """Return the record in a table, which is read into memory whole."""
    path = text.path
    sidecar = read_sidecar(path)
    if sidecar and given.fs is None:
        given = given._replace(fs=sidecar["leads"][0]["fs"])
    with naming(path) as remarks:
        record = read_table(lines(), given, remarks)
    names_and_units = "".join(record.lead_names + [unit or "" for unit in record.units])
    if not text.is_certain and not names_and_units.isascii():
        warnings.warn(
            f"{path} does not say how it is encoded, and its lead names were read as "
            f"{text.encoding}: {record.lead_names}. If they are wrong, give encoding (--encoding).",
            stacklevel=4,
        )
    record = replace(record, name=stem_of(path), source_format="csv")
    return OpenRecord(apply_sidecar(record, path, sidecar) if sidecar else record, {})


def read_described(
    path: Path, options: ReadOptions, fs: float, names: list[str] | None, units: list[str | None]
) -> Record:
    """Return the record in a table whose rate and columns another file states.

    Each row is a sample, so an empty line means nothing unless the user says that it does.
    """
    given = checked_options(options)
    with naming(path) as remarks:
        sample, lines = sniffed(_Text(path, given.encoding).lines())
        dialect = find_dialect(sample, given.sep, given.decimal)
        data = islice(lines, dialect.start, None)
        values, numbers, blanks, with_text = read_cells(data, dialect, (), remarks)
        if names is None:
            names = [f"lead{i + 1}" for i in range(len(values))]
            units = [None] * len(values)
        if not len(dialect.kinds.rstrip("-")) <= len(names) <= len(values):
            raise ValueError(f"it has {len(values)} columns, but its JSON file names {len(names)}")
        headings = Headings(names, list(map(spelt_unit, units)))
        axes = [i for i, x in enumerate(names) if is_time_name(x) and is_regular(values[i])]
        kinds = dialect.kinds[: len(names)].replace("-", "n")
        signals = find_signals(values, axes, kinds, headings, remarks)
        remarks += remarks_on_text([i for i in with_text if i < len(names)], signals, headings)
        places = places_without_time(numbers, blanks, given.blank or "skip")
        return Record(spread_out(leads_of(values, signals, headings, fs), places), stem_of(path))
