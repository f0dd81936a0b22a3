"""Tables whose cells hold lists of samples: a recording in each row, as watches export them."""

import datetime
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from skecg._core.lead import Lead, lead_from_values
from skecg._core.record import Record
from skecg._utils.blas import ProcessLock
from skecg._utils.typing import Array
from skecg.io._foreign.text.dialect import CLOCK, separator_of_words, split
from skecg.io._foreign.text.gains import with_stated_gain
from skecg.io._foreign.text.headings import is_time_name, name_and_unit, spelt_unit
from skecg.io._foreign.text.rates import find_rates, plain_rate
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

# All are chosen.
_SNIFFED_LINES = 30
_SHORTEST_LIST = 200  # In characters. Some row must have one so long.
_LONGEST_PACKET = 256  # In samples. Shorter lists with a time each are parts of one recording.

Lines = Callable[[], Iterator[str]]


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
