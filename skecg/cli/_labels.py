"""Reading a table of labels, and joining it to the records of `skecg pack`.

Nothing in it is taken for a number unless it surely is one.
"""

import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from skecg._utils.display import listed
from skecg.cli._batch import Report, say
from skecg.cli._inventory import Entry
from skecg.io._collection.labels import (
    NAME,
    NO_ROW,
    Key,
    Named,
    NameIndex,
    find_keys,
    paths_of,
    rows_by_keys,
    without_names,
)
from skecg.io._collection.parquet import check_round_trip
from skecg.io._foreign.text.dialect import separator_of_words
from skecg.io._foreign.text.lines import find_encoding

_SNIFFED_LINES = 1000
_MOST_TITLE_ROWS = 20  # The rows that may stand above the names of the columns.
# A zero in front makes a code of a number, and so do more digits than a float holds.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]\d{1,3})?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?\d{1,6},\d{1,6}")
_NO_NUMBER = ("nan", "na", "n/a", "#n/a", "null")
_TRUTHS = {"true": True, "false": False}

_SHOWN = 5  # The examples in a message.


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


class Labels:
    """The rows of a table that are for some entries."""

    def __init__(self, path: Path, on: str | None, entries: Sequence[Entry]) -> None:
        self._path = path
        self._entries = entries
        self._names = NameIndex(
            [Named(x.record_name, paths_of(x.origin, x.located)) for x in entries]
        )
        table, is_text = read_label_table(path, on, self._names_a_record)
        keys = self._keys_of(table, on)
        try:
            rows = rows_by_keys(keys, self._names, "choose one with --on")
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self._rows = {entry: row for entry, row in enumerate(rows.tolist()) if row != NO_ROW}
        self._keys = keys
        if keys[0].heading != NAME and NAME in table:
            raise ValueError(
                f"{path} has a column {NAME!r}, which a collection has for the names of its "
                f"records. Join with --on {NAME}, or rename it."
            )
        table = table.iloc[sorted(set(self._rows.values()))].copy()
        if is_text:
            for name in table.columns.drop(keys[0].heading):
                table[name] = typed_column(table[name])
        self._table = table.drop(columns=NAME, errors="ignore")
        check_round_trip(self._table.reset_index(drop=True))

    def _names_a_record(self, text: str) -> bool:
        return bool(self._names.matches(text, may_have_moved=True))

    def _keys_of(self, table: pd.DataFrame, on: str | None) -> list[Key]:
        """Return the columns that name records. If one is chosen, it is the first."""
        columns = f"its columns are {listed(map(repr, table))}"
        if on is not None and on not in table:
            raise ValueError(f"{self._path} has no column {on!r}; {columns}.")
        chosen = on or NAME
        keys = find_keys(table, self._names, chosen)
        if not keys or (chosen in table and keys[0].heading != chosen):
            where = f"its column {chosen!r}" if chosen in table else "any column"
            raise ValueError(
                f"{self._path} has the name or the path of no record in {where}. The records are "
                f"{listed(self._names.names, _SHOWN)}; {columns}."
            )
        if keys[0].may_be_labels and keys[0].heading != table.columns[0]:
            raise ValueError(
                f"In {self._path} only the numbers in {keys[0].heading!r} are names of records, "
                "and they may be labels; choose a column with --on."
            )
        return keys

    def columns_for(self, stored: Sequence[int], *, anonymize: bool) -> pd.DataFrame:
        """Return a row for each of these entries, which is empty where the table has none."""
        table = without_names(self._table, self._keys) if anonymize else self._table
        rows = [self._rows.get(number, -1) for number in stored]
        if -1 in rows:  # These types can be missing, and yet keep every digit.
            whole = table.select_dtypes(["integer", "bool"]).convert_dtypes().dtypes
            table = table.astype(whole.to_dict())
        return table.reindex(rows).reset_index(drop=True)

    def report(self, stored: Sequence[int]) -> Report:
        """Return the rows and the stored entries that found no partner, having warned of them."""
        used = {self._rows.get(number) for number in stored}
        texts = self._keys[0].texts
        rows = [text for row, text in enumerate(texts) if row not in used]
        records = [self._entries[i].record_name for i in stored if i not in self._rows]
        if rows:
            say(
                f"warning: {len(rows):,} of the {len(texts):,} rows of {self._path} have no "
                f"record, and are left out: {listed(map(repr, rows), _SHOWN)}."
            )
        if records:
            say(
                f"warning: {len(records):,} of the {len(stored):,} records have no row in "
                f"{self._path}, so their labels are empty: {listed(records, _SHOWN)}."
            )
        return {"rows_without_record": rows, "records_without_row": records}


def with_labels(fields: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Return the fields of the headers with the labels, which replace any of the same name."""
    shared = fields.columns.intersection(labels.columns)
    if len(shared):
        say(f"warning: The table's columns replace those of the headers: {listed(shared)}.")
    return pd.concat([fields.drop(columns=shared), labels], axis=1)
