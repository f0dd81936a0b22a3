"""From the lines of a table's data to columns of numbers."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from skecg._utils.typing import Array
from skecg.io._foreign.text import timing
from skecg.io._foreign.text.dialect import CLOCK, MISSING, NUMBER, SPOILT, Dialect

# Chosen.
_ROWS_AT_ONCE = 2**12
_QUOTED = 40  # Characters of the file in a message.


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
