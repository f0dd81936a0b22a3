"""Joining a table of labels to the records of `skecg pack`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from skecg._utils.html import listed
from skecg.cli._batch import Report, say
from skecg.cli._inventory import Entry
from skecg.cli._label_table import read_label_table, typed_column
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

_SHOWN = 5  # Chosen: the examples in a message.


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
