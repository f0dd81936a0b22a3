"""Finding how a table is written: its separator, its decimal mark, and where its data starts."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from skecg.io._foreign.text.headings import is_axis_name
from skecg.io._times import NAMED_DATE

MISSING = frozenset(
    {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "#nv", "!", "*", "---"}
)
NUMBER = re.compile(r"[-+]?(?:\d[\d.,']*(?: \d{3}[\d.,]*)*|[.,]\d+)(?<!,)(?:[eE][-+]?\d+)?")
#: A time of day, or minutes and seconds, with or without a date.
CLOCK = re.compile(
    rf"\[?(?P<day>\d{{1,4}}[-./]\d{{1,2}}[-./]\d{{1,4}}|{NAMED_DATE})?[T, ]*"
    r"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]M)?(?P<zone>Z|[-+]\d\d:?\d\d)?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)
#: What a spreadsheet or a program writes when a calculation fails.
SPOILT = re.compile(r"(?i)#[\w/]+[!?]|(?<![a-z] )\binf(inity)?\b(?! [a-z])")
# Between spaces, a cell is a date with its time, a quotation or a word, and any unit in brackets.
_SPACED_CELL = re.compile(
    rf"""(?i)(?:(?:{NAMED_DATE}) \d+:\S+|"[^"]*"|'[^']*'|\S+)(?: ?[(\[][^)\]]*[)\]](?<=\S))?"""
)
_SEPARATORS = "\t;|, "
_NO_SEPARATOR = "\0"

# One column has to fit this many times as well as several to be preferred. Commas and
# spaces also occur inside cells, so their fit counts less.
_SINGLE_ADVANTAGE = 1.5
_AMBIGUOUS_WEIGHT = 0.7
_COUNTED_ROWS = 20  # If more rows than this count up before a comma, it parts two columns.
# Plain numbers that are so much larger suggest that a mark parts thousands.
_THOUSANDS_FACTOR = 100


@dataclass(frozen=True)
class Dialect:
    sep: str
    decimal: str
    kinds: str  # A letter for each column: n for numbers, c for clock times, t for text.
    start: int  # The index of the first line of data.

    def split(self, line: str) -> list[str]:
        return split(line, self.sep)

    def number(self, cell: str) -> float:
        """Return the value of a cell, NaN if it is missing; ValueError if it is no number."""
        if cell.lower() in MISSING:
            return float("nan")
        mark = re.escape(self.decimal)
        other = "[.' ]" if self.decimal == "," else "[,' ]"
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({other}\d{{3}})+({mark}\d*)?", cell):
            cell = re.sub(other, "", cell)
        if not NUMBER.fullmatch(cell) or re.search(other, cell):
            raise ValueError(cell)
        return float(cell.replace(",", "."))


def split(line: str, sep: str) -> list[str]:
    """Return the cells of a line, without their quotes and padding."""
    if sep == " ":
        cells = line.split() if line.strip()[:1] in "([" else _SPACED_CELL.findall(line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=sep, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"a line with quotes cannot be split ({error})") from None
    else:
        cells = line.split(sep)
    return [cell.strip(" \t'\"") for cell in cells]


def separator_of_words(lines: Sequence[str]) -> str:
    """Return the separator of a table that has words: the one that most lines agree on."""

    def merit(sep: str) -> tuple[int, int]:
        widths = Counter(len(split(line, sep)) for line in lines if sep in line)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    return max(_SEPARATORS.replace(" ", ""), key=merit)


def _kind(cell: str) -> str:
    if cell.lower() in MISSING:
        return "-"
    return "n" if NUMBER.fullmatch(cell) else "c" if CLOCK.fullmatch(cell) else "t"


def _table(lines: list[str], sep: str) -> tuple[Dialect, float] | None:
    """Return the table that `sep` finds in the later lines, and the share of data in its cells."""
    rows = ["".join(map(_kind, split(line, sep))) for line in lines]
    filled = [row for row in rows if "n" in row]
    if not filled:
        return None
    late = filled[len(filled) // 2 :]
    width = Counter(map(len, late)).most_common(1)[0][0]
    columns = [
        "".join(column).replace("-", "")
        for column in zip(*(row for row in late if len(row) == width), strict=True)
    ]
    kinds = "".join(max("nct", key=column.count) if column else "-" for column in columns)

    def fits(row: str) -> bool:
        pairs = zip(row.ljust(width, "-"), kinds, strict=False)
        aligned = len(row.rstrip("-")) <= width and len(row) >= len(kinds.rstrip("-t"))
        return aligned and "n" in row and all(a in (b, "-") or b in "t-" for a, b in pairs)

    start = next((i for i, row in enumerate(rows) if fits(row)), None)
    if start is None:
        return None
    while start and _opens_the_data(rows[:start], lines[start - 1], kinds):
        start -= 1
    share = sum(map(fits, late)) / len(late) * (1 - kinds.count("t") / width / 2)
    return Dialect(sep, ".", kinds, start), share * len(filled) / len(rows)


def _opens_the_data(rows: list[str], line: str, kinds: str) -> bool:
    """Return whether the last of `rows` is data too, with its values missing or one spoilt."""
    if set(rows[-1]) == {"-"}:
        return bool(re.search(r"\w", line))
    has_only_times = len(rows[-1]) == len(kinds) and all(
        own == "-" or own == kind == "c" for own, kind in zip(rows[-1], kinds, strict=True)
    )
    if has_only_times or SPOILT.search(line):
        return True
    if "n" in kinds and rows[-1].startswith(kinds) and len(rows[-1]) > len(kinds):
        # It has a comment, or a value in a column that is named but mostly empty.
        above = next((row for row in reversed(rows) if not row.startswith(kinds)), "")
        return "#" in line or (len(kinds) > 1 and above.count("t") >= len(rows[-1]))
    numbers = sum(a == b == "n" for a, b in zip(rows[-1], kinds, strict=False))
    if len(rows[-1]) != len(kinds) or not numbers or is_axis_name(re.split(r"\W", line)[0]):
        return False
    has_heading = rows[-2:-1] == ["t" * len(kinds)] and bool(re.search(r"-\d|\d\.\d", line))
    return has_heading or 2 * numbers > kinds.count("n")


def find_dialect(lines: list[str], sep: str | None, decimal: str | None) -> Dialect:
    """Return the dialect of a file that starts with `lines`."""
    given = sep
    stated = re.fullmatch(r'"?sep=(.)"?\W*', lines[0] if lines else "")
    if stated:
        # The line outlives a change of separator.
        sep = sep or (stated[1] if _table(lines, stated[1]) else None)
    options = (
        [sep]
        if sep
        else [s for s in _SEPARATORS if s != decimal or any('"' in line for line in lines)]
    )
    tables = list(filter(None, (_table(lines, option) for option in options)))
    wide = [table for table in tables if len(table[0].kinds) > 1]
    single = _table(lines, _NO_SEPARATOR) if not sep else next(iter(tables), None)
    if wide and not (single and single[1] > _SINGLE_ADVANTAGE * max(share for _, share in wide)):
        dialect, _ = max(wide, key=_merit)
        if dialect.sep == "," and not sep and decimal is None:
            dialect = _settle_commas(lines, dialect, single and single[0], _table(lines, " "))
    elif single:
        dialect = single[0]
    else:
        raise ValueError("no column of numbers was found" + (f" with sep={sep!r}" if sep else ""))
    cells = [
        cell
        for line in lines[dialect.start :]
        for cell, kind in zip(dialect.split(line), dialect.kinds, strict=False)
        if kind == "n" and NUMBER.fullmatch(cell)
    ]
    # Whole numbers have no leading zeros, but decimals that have been cut off do.
    two_columns = dialect.kinds.strip("-t") == "nn"
    is_pair = two_columns and all(re.fullmatch(r"-?\d+", cell) for cell in cells)
    if is_pair and not given and any(re.match(r"0\d", cell) for cell in cells):
        raise ValueError(
            "its two columns look like one value that was split at its decimal comma; export it "
            "again, or name the separator with sep= (--sep) to read them as two leads"
        )
    return replace(dialect, decimal=decimal or _find_decimal(cells))


def _merit(table: tuple[Dialect, float]) -> float:
    dialect, share = table
    return share * _AMBIGUOUS_WEIGHT if dialect.sep in ", " else share


def _settle_commas(
    lines: list[str], columns: Dialect, single: Dialect | None, spaced: tuple[Dialect, float] | None
) -> Dialect:
    """Return the dialect in which a comma has its likelier role: separator or decimal mark."""
    data = [line.strip() for line in lines[columns.start :] if re.search(r"\d", line)]
    if spaced and all(re.fullmatch(r"[-+]?\d+(,\d+)?(\s+[-+]?\d+(,\d+)?)+", line) for line in data):
        return spaced[0]
    pairs = [line for line in data if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", line)]
    whole = [line for line in data if re.fullmatch(r"[-+]?\d+", line)]
    others = set(data) - {*pairs, *whole}
    if single is None or not pairs or any(re.match(r"[-+.\d]*,", line) for line in others):
        return columns
    above = [
        split(line, ",") for line in lines[: min(single.start, columns.start)][-1:] if line.strip()
    ]
    names = above[0] if above else []
    if len(names) == 2 and is_axis_name(names[0]):
        return columns
    if any(re.search(r",0\d|^-0,", line) for line in pairs) or len(whole) > 1:
        return single
    if (
        len(names) == 2
        and all(_kind(name) == "t" for name in names)
        and not re.match("(?i)unit|einheit", names[0])
    ):
        return columns
    firsts = [int(line.split(",")[0]) for line in pairs]
    if len(firsts) > _COUNTED_ROWS and firsts == list(range(firsts[0], firsts[0] + len(firsts))):
        return columns
    raise ValueError(
        f"line {columns.start + 1} ({pairs[0]}) may be one value with a decimal comma or two "
        "columns; say which with decimal=',' (--decimal) or sep=',' (--sep)"
    )


def _find_decimal(cells: list[str]) -> str:
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    grouped = {
        mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?") for mark in ".,"
    }
    # A mark is the decimal one if it stands where no thousands separator could.
    certain = [
        mark for mark in ".," if any(not grouped[mark].fullmatch(cell) for cell in marked[mark])
    ]
    if certain:
        return max(certain, key=lambda mark: len(marked[mark]))
    for mark, other in (".,", ",."):
        if any(cell.count(mark) > 1 for cell in marked[mark]):
            return other
    mark = max(".,", key=lambda mark: len(marked[mark]))
    plain = [abs(int(cell)) for cell in cells if re.fullmatch(r"[-+]?\d{1,3}", cell)]
    if marked[mark] and plain:
        small = median(float(re.split(r"[.,]", cell)[0].lstrip("-+")) for cell in marked[mark])
        if max(plain) > _THOUSANDS_FACTOR * small:
            raise ValueError(
                f"in {marked[mark][0]} the {mark!r} may be a decimal mark or separate thousands; "
                "name the decimal mark with decimal= (--decimal)"
            )
    return mark
