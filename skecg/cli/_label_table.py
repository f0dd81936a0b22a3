"""Reading a table of labels. Nothing in it is taken for a number unless it surely is one."""

import io
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from skecg._utils.html import listed
from skecg.cli._batch import say
from skecg.io._foreign.text.dialect import separator_of_words
from skecg.io._foreign.text.lines import find_encoding

_SNIFFED_LINES = 1000
_MOST_TITLE_ROWS = 20  # The rows that may stand above the names of the columns.
# A zero in front makes a code of a number, and so do more digits than a float holds.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]\d{1,3})?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?\d{1,6},\d{1,6}")
_NO_NUMBER = ("nan", "na", "n/a", "#n/a", "null")
_TRUTHS = {"true": True, "false": False}


def read_label_table(
    path: Path, on: str | None, names_a_record: Callable[[str], bool]
) -> tuple[pd.DataFrame, bool]:
    """Return the table, and whether all its cells are still texts."""
    try:
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path)
            table = table.reset_index(drop=table.index.names == [None])
            return table.rename(columns=str), False
        return _table(_cells(path), on, names_a_record), True
    except ValueError as error:
        raise ValueError(
            f"{path} cannot be read as a table of labels in CSV, TSV or Parquet: {error}"
        ) from None


def _cells(path: Path) -> pd.DataFrame:
    """Return the rows that are not empty, without the spaces around their cells."""
    text = path.read_text(find_encoding(path)).removeprefix("\ufeff")
    lines = text.splitlines()
    sep = separator_of_words(lines[:_SNIFFED_LINES])
    columns = range(1 + max((line.count(sep) for line in lines), default=0))
    options = {"dtype": str, "na_filter": False, "skipinitialspace": True}
    cells = pd.read_csv(io.StringIO(text), sep=sep, names=columns, **options).map(str.strip)
    return cells.mask(cells == "").dropna(how="all").reset_index(drop=True)


def _row_of_names(top: pd.DataFrame, on: str | None) -> int:
    """Return the row with the names of the columns. A title above it fills few cells."""
    has_key = top.eq(on).any(axis=1)
    counts = top.count(axis=1)
    return (has_key if has_key.any() else 2 * counts > counts.max()).idxmax()


def _table(
    cells: pd.DataFrame, on: str | None, names_a_record: Callable[[str], bool]
) -> pd.DataFrame:
    if cells.empty:
        raise ValueError("it is empty.")
    start = _row_of_names(cells[:_MOST_TITLE_ROWS], on)
    cells = cells[start:].dropna(axis=1, how="all")
    names = cells.iloc[0].dropna()
    if on not in names.tolist() and any(map(names_a_record, names)):
        raise ValueError("its first row is one of labels; add a row with the names of the columns.")
    beyond = cells.loc[:, names.index[-1] + 1 :].dropna(how="all")
    if len(beyond):
        row = cells.loc[beyond.index[0]].dropna().tolist()
        raise ValueError(f"the row {row[:3]} has more cells than there are columns.")
    if not names.is_unique:
        twice = names[names.duplicated()].unique()
        raise ValueError(f"it has several columns named {listed(map(repr, twice))}.")
    table = cells[1:].reset_index(drop=True)
    return table.rename(columns=lambda i: names.get(i, f"column {i + 1}"))


def typed_column(column: pd.Series) -> pd.Series:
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
