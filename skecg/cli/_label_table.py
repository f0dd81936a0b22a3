"""Reading a table of labels. Nothing in it is taken for a number unless it surely is one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from skecg._io import find_encoding
from skecg._utils.html import listed
from skecg.cli._batch import say

_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 20  # Chosen: the rows that may stand above the names of the columns.
# A zero in front makes a code of a number, and so do more digits than a float holds.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]\d{1,3})?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?\d{1,6},\d{1,6}")
_NO_NUMBER = ("nan", "na", "n/a", "#n/a", "null")
_TRUTHS = {"true": True, "false": False}


def read_label_table(
    path: Path, on: str | None, names_a_record: Callable[[str], bool]
) -> tuple[pd.DataFrame, bool]:
    """Return the table, and whether all its cells are still texts.

    Of a text file's possible separators, that is taken under which the most cells name a record.
    """
    try:
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path)
            table = table.reset_index(drop=table.index.names == [None])
            return table.rename(columns=str), False
        encoding, _ = find_encoding(path)
        text = path.read_text(encoding).removeprefix("\ufeff")
        readings = [_rows(text, separator) for separator in _SEPARATORS]
        rows = max(readings, key=lambda rows: _merit(rows, names_a_record))
        return _table(rows, on, names_a_record), True
    except (ValueError, csv.Error) as error:
        raise ValueError(
            f"{path} cannot be read as a table of labels in CSV, TSV or Parquet: {error}"
        ) from None


def _rows(text: str, separator: str) -> list[list[str]]:
    """Return the rows that are not empty, without the spaces around their cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = ([cell.strip() for cell in row] for row in reader)
    return list(filter(any, rows))


def _merit(rows: list[list[str]], names_a_record: Callable[[str], bool]) -> tuple[int, int]:
    return sum(any(map(names_a_record, row)) for row in rows), len(rows[0]) if rows else 0


def _row_of_names(top: list[list[str]], on: str | None) -> int:
    """Return the row with the names of the columns. A title above it fills few cells."""
    with_key = [number for number, row in enumerate(top) if on in row]
    counts = [sum(map(bool, row)) for row in top]
    filled = [number for number, count in enumerate(counts) if 2 * count > max(counts)]
    return [*with_key, *filled][0]


def _table(
    rows: list[list[str]], on: str | None, names_a_record: Callable[[str], bool]
) -> pd.DataFrame:
    if not rows:
        raise ValueError("it is empty.")
    start = _row_of_names(rows[:_MOST_TITLE_ROWS], on)
    names, *cells = rows[start:]
    if on not in names and any(map(names_a_record, names)):
        raise ValueError("its first row is one of labels; add a row with the names of the columns.")
    for row in cells:
        if any(row[len(names) :]):
            raise ValueError(f"the row {row[:3]} has more cells than there are columns.")
    padded = [(row + [""] * len(names))[: len(names)] for row in cells]
    table = pd.DataFrame(
        [[cell or None for cell in row] for row in padded], columns=range(len(names))
    )
    kept = {
        i: name or f"column {i + 1}"
        for i, name in enumerate(names)
        if name or table[i].notna().any()
    }
    twice = [name for name, count in Counter(kept.values()).items() if count > 1]
    if twice:
        raise ValueError(f"it has several columns named {listed(map(repr, twice))}.")
    return table[list(kept)].rename(columns=kept)


def typed(column: pd.Series) -> pd.Series:
    """Return a column of texts as numbers, or as True and False, if all its values are."""
    known = column.dropna()
    if not len(known):
        return column
    lowered = known.str.lower()
    if lowered.isin(_TRUTHS).all():
        truths = lowered.map(_TRUTHS).astype(bool)
        return (
            truths if len(truths) == len(column) else truths.astype("boolean").reindex(column.index)
        )
    numbers = known[~lowered.isin(_NO_NUMBER)]
    others = [text for text in numbers if not _NUMBER.fullmatch(text)]
    if len(numbers) and not others:
        return pd.to_numeric(numbers).reindex(column.index)
    odd = [text for text in others if not text.isdigit()]  # Digits alone are a code.
    if odd and (2 * len(others) <= len(numbers) or all(map(_DECIMAL_COMMA.fullmatch, odd))):
        say(f"warning: The column {column.name!r} is kept as text, since it has {odd[0]!r}.")
    return column
