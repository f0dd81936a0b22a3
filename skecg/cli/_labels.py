"""Joining a table of labels to the records of `skecg pack`."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from skecg._collection import NAME, check_round_trip
from skecg._io import stem_of
from skecg._utils.html import listed
from skecg.cli._batch import Report, say
from skecg.cli._inventory import Entry
from skecg.cli._label_table import read_label_table, typed

_SHOWN = 5  # Chosen: the examples in a message.


class Labels:
    """The rows of a table that are for some entries."""

    def __init__(self, path: Path, on: str | None, entries: Sequence[Entry]) -> None:
        self._path = path
        self._entries = entries
        self._by_spelling: dict[str, set[int]] = defaultdict(set)
        for number, entry in enumerate(entries):
            for spelling in _spellings(entry):
                self._by_spelling[spelling].add(number)
        table, is_text = read_label_table(path, on, self._names_a_record)
        self._on = self._key_column(table, on)
        self._keys = _texts(table[self._on])
        self._rows = self._match()
        if self._on != NAME and NAME in table:
            raise ValueError(
                f"{path} has a column {NAME!r}, which a collection has for the names of its "
                f"records. Join with --on {NAME}, or rename it."
            )
        table = table.iloc[sorted(self._rows.values())].copy()
        if is_text:
            for name in table.columns.drop(self._on):
                table[name] = typed(table[name])
        self._table = table.drop(columns=NAME, errors="ignore")
        check_round_trip(self._table.reset_index(drop=True))

    def _names_a_record(self, text: str) -> bool:
        return _plain(text) in self._by_spelling

    def _key_column(self, table: pd.DataFrame, on: str | None) -> str:
        columns = f"its columns are {listed(map(repr, table))}"
        if on is not None and on not in table:
            raise ValueError(f"{self._path} has no column {on!r}; {columns}.")
        candidates = [on] if on is not None else [NAME] if NAME in table else list(table)
        fitting = [x for x in candidates if any(map(self._names_a_record, _texts(table[x])))]
        if len(fitting) > 1:
            raise ValueError(
                f"In {self._path} the columns {listed(map(repr, fitting))} have names of records; "
                "choose one with --on."
            )
        if not fitting:
            where = f"its column {candidates[0]!r}" if len(candidates) == 1 else "any column"
            names = listed((entry.record_name for entry in self._entries), _SHOWN)
            raise ValueError(
                f"{self._path} has the name or the path of no record in {where}. The records are "
                f"{names}; {columns}."
            )
        return fitting[0]

    def _match(self) -> dict[int, int]:
        """Return the row of each entry that has one."""
        rows: dict[int, int] = {}
        by_name = {entry.record_name: {number} for number, entry in enumerate(self._entries)}
        is_named_once = len(by_name) == len(self._entries)
        for row, key in enumerate(map(_plain, self._keys)):
            found = self._by_spelling.get(key, set())
            if len(found) > 1 and is_named_once and key in by_name:
                found = by_name[key]
            if len(found) > 1:
                paths = listed((self._entries[number].shown for number in sorted(found)), _SHOWN)
                raise ValueError(f"In {self._path}, {key!r} may be any of {paths}. Give its path.")
            for number in found:
                if rows.setdefault(number, row) != row:
                    raise ValueError(
                        f"{self._path} has several rows for {self._entries[number].record_name}, "
                        "and a collection has one for each record."
                    )
        return rows

    def columns_for(self, stored: Sequence[int], *, anonymize: bool) -> pd.DataFrame:
        """Return a row for each of these entries, which is empty where the table has none."""
        table = self._table.drop(columns=self._on, errors="ignore") if anonymize else self._table
        rows = [self._rows.get(number, -1) for number in stored]
        if -1 in rows:  # These types can be missing, and yet keep every digit.
            whole = table.select_dtypes(["integer", "bool"]).convert_dtypes().dtypes
            table = table.astype(whole.to_dict())
        return table.reindex(rows).reset_index(drop=True)

    def report(self, stored: Sequence[int]) -> Report:
        """Return the rows and the stored entries that found no partner, having warned of them."""
        used = {self._rows.get(number) for number in stored}
        rows = [key for row, key in enumerate(self._keys) if row not in used]
        records = [self._entries[i].record_name for i in stored if i not in self._rows]
        if rows:
            say(
                f"warning: {len(rows):,} of the {len(self._keys):,} rows of {self._path} have no "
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


def _spellings(entry: Entry) -> Iterator[str]:
    """Yield each end of the path of a record's files, with their suffixes and without.

    A recording inside a zip or a file has a path below that, as if it were a folder.
    """
    yield entry.record_name
    origin = Path(os.path.abspath(entry.origin))
    paths = {origin.with_name(stem_of(origin)) / entry.located.inner_name}
    if not entry.is_part:
        paths.update(Path(os.path.abspath(entry.shown_file(x))) for x in entry.files.parts)
    for path in paths:
        yield path.as_posix()
        for start in range(1, len(path.parts)):
            yield "/".join(path.parts[start:])


def _plain(key: str) -> str:
    return key.strip().replace("\\", "/").removeprefix("./")


def _texts(column: pd.Series) -> list[str]:
    return column.astype(object).where(column.notna(), "").map(str).tolist()
