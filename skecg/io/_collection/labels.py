"""Finding records by their names, and the one join of a table's rows to those."""

import os
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from enum import Enum, IntEnum, auto
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skecg._utils.arrays import Array
from skecg._utils.display import listed
from skecg.io._foreign.base import stem_of
from skecg.io._foreign.formats import recording_suffixes
from skecg.io._foreign.reading import Located

#: The column that has a record's name, where there is one.
NAME = "record"
#: Stands for the row of a record that has none.
NO_ROW = -1

_SHOWN = 5  # The examples in a message.
_LEAST_DISTINCT = 0.75  # Numbers of which a smaller share differ are labels.
# Headings that say that a column names records, and those that say that it identifies something.
_OF_NAMES = re.compile(r"(?i)path|(file|record|recording)([ _-]?(name|path|id))?")
_OF_IDENTIFIERS = re.compile(r"(?i).*(id|name|number|\bno|_no|record|file|exam|study)")


class NoSuchRecord(KeyError, IndexError):
    """No record has a name, or several have."""

    def __str__(self) -> str:
        return str(self.args[0])


class Named(NamedTuple):
    """What a record may be called."""

    name: str
    #: The absolute paths of its files, with slashes. Any end of one stands for it.
    paths: Sequence[str] = ()
    #: The same for entries that are one and the same record, if that is known.
    identity: Hashable = None


def paths_of(file: Path, located: Located) -> list[str]:
    """Return `Named.paths` of a recording in a user's file. In a zip it lies as if in a folder."""
    file = Path(os.path.abspath(file))
    paths = [file.with_name(stem_of(file)) / located.inner_name]
    if not located.inner_name:
        paths = [Path(os.path.abspath(part)) for part in located.files.parts] + paths
    return [path.as_posix() for path in paths]


class _Fit(Enum):
    """How a text names a record. The closest way that fits any record counts."""

    EXACT = auto()
    END_OF_PATH = auto()
    #: But for letter case and suffix.
    LOOSE = auto()
    #: And for the folders in front, as in a table that was made before the files were moved.
    MOVED = auto()


class NameIndex:
    """Finds records by texts, with or without their folders and suffixes."""

    def __init__(self, records: Sequence[Named]) -> None:
        self.records = records
        self.names = [record.name for record in records]
        self._places: dict[tuple[_Fit, str], set[int]] = defaultdict(set)
        self._by_number: dict[int, str] = {}
        for place, (name, paths, _) in enumerate(records):
            if not name:
                continue
            self._places[_Fit.EXACT, name].add(place)
            self._places[_Fit.MOVED, _loose(name)].add(place)
            for end in (end for path in (name, *paths) for end in _ends(path)):
                self._places[_Fit.END_OF_PATH, end].add(place)
                self._places[_Fit.LOOSE, _loose(end)].add(place)
            last_part = _loose(name).rpartition("/")[2]
            if last_part.isdecimal() and last_part.startswith("0"):
                self._by_number[int(last_part)] = last_part

    def matches(self, text: str, *, may_have_moved: bool = False) -> list[int]:
        """Return the records that a text fits best, which may be none."""
        plain = text.strip().replace("\\", "/").removeprefix("./")
        tries = [(_Fit.EXACT, text), (_Fit.EXACT, plain), (_Fit.END_OF_PATH, plain)]
        tries.append((_Fit.LOOSE, _loose(plain)))
        for attempt in tries:
            if attempt in self._places:
                return sorted(self._places[attempt])
        for end in _ends(_loose(plain)) if may_have_moved else ():
            places = sorted(self._places.get((_Fit.MOVED, end), ()))
            if places:
                return [x for x in places if not _is_in_other_folder(plain, self.records[x])]
        return []

    def find(self, name: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            listing = listed((f"{index} ({self.names[index]})" for index in found), _SHOWN)
            raise NoSuchRecord(f"{len(found)} records are named {name!r}: {listing}.")
        if not found:
            known = listed(filter(None, self.names), _SHOWN) or "none"
            raise NoSuchRecord(
                f"No record is named {name!r}; the names are {known}. Columns are in metadata."
            )
        return found[0]

    def texts_of(self, values: pd.Series | pd.Index) -> list[str]:
        """Return each value as text. A number gets the zeros in front that it has in a name."""
        return list(map(self._text_of, values.tolist()))

    def is_named_in(self, values: pd.Index) -> bool:
        """Return whether any of the values names a record."""
        return any(map(self.matches, self.texts_of(values)))

    def _text_of(self, value: Any) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if isinstance(value, bool) or not isinstance(value, int | float) or value % 1:
            return str(value)
        text = str(int(value))
        return text if self.matches(text) else self._by_number.get(int(value), text)

    def matches_of_column(self, texts: Sequence[str]) -> list[list[int]]:
        """Return `matches` of each text. If some of their folders fit, the rest are others'."""
        found = list(map(self.matches, texts))
        pairs = zip(texts, found, strict=True)
        if any(records and re.search(r"[/\\]", text) for text, records in pairs):
            return found
        return [self.matches(text, may_have_moved=True) for text in texts]


def _is_in_other_folder(text: str, record: Named) -> bool:
    """Return whether a text's folder exists near the record's file, and so is not its old place."""
    folder = text.rpartition("/")[0]
    around = Path(record.paths[0]).parents if record.paths and folder else ()
    return any(os.path.isdir(parent / folder) for parent in around)


def _ends(path: str) -> Iterator[str]:
    """Yield a path, and then without more and more of its folders."""
    parts = path.split("/")
    return ("/".join(parts[start:]) for start in range(len(parts)))


def _loose(path: str) -> str:
    return _suffix().sub("", path.casefold())


@cache
def _suffix() -> re.Pattern[str]:
    suffixes = "|".join(map(re.escape, (*recording_suffixes(), ".dat", ".mat", ".atr", ".skecg")))
    return re.compile(rf"(?<=[^/])(({suffixes})(\.gz)?)+$")


class _Claim(IntEnum):
    """Why a column may be the one that names the records, the best reason first."""

    CHOSEN = 0
    TEXTS = 1
    NAMED_INDEX = 2
    IDENTIFIERS = 3
    UNNAMED_INDEX = 4
    #: Numbers such as classes and ages may equal the records' names by chance.
    NUMBERS = 5


class Key(NamedTuple):
    """A column or an index, some of whose values name records."""

    heading: Any
    texts: list[str]
    #: The records that each of those names.
    found: list[list[int]]
    claim: _Claim

    @property
    def may_be_labels(self) -> bool:
        return self.claim == _Claim.NUMBERS

    def rows(self, names: NameIndex) -> Array:
        """Return the row of each record, or `NO_ROW`. Raise if there could be another."""
        if self.texts == names.names:  # Even if some share a name, as windows of a record do.
            return np.arange(len(self.texts))
        rows = np.full(len(names.names), NO_ROW)
        for row, places in enumerate(self.found):
            records = [names.records[place] for place in places]
            if len(records) > 1 and not _are_one(records):
                listing = listed((x.paths[0] if x.paths else x.name for x in records), _SHOWN)
                raise ValueError(
                    f"The table's {self.texts[row]!r} may be any of {listing}. Give its path."
                )
            if (rows[places] != NO_ROW).any():
                raise ValueError(f"The table has several rows for the record {records[0].name!r}.")
            rows[places] = row
        return rows


def _are_one(records: Iterable[Named]) -> bool:
    identities = {record.identity for record in records}
    return len(identities) == 1 and None not in identities


def find_keys(table: pd.DataFrame, names: NameIndex, chosen: Any = NAME) -> list[Key]:
    """Return each column, and each level of the index, that names records; the likeliest first."""
    keys = []
    for heading, values, is_index in _columns(table):
        try:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:  # Its cells are lists.
            continue
        distinct_texts = names.texts_of(distinct)
        distinct_found = names.matches_of_column(distinct_texts)
        if not any(distinct_found):
            continue
        texts = [distinct_texts[code] for code in codes.tolist()]
        found = [distinct_found[code] for code in codes.tolist()]
        named = [text for text, records in zip(texts, found, strict=True) if records]
        claim = _claim(heading, named, is_index, chosen)
        if claim != _Claim.NUMBERS or _name_most(named, len(texts), names):
            keys.append(Key(heading, texts, found, claim))
    return sorted(keys, key=lambda key: key.claim)


def _name_most(named: list[str], n_rows: int, names: NameIndex) -> bool:
    """Return whether some texts are nearly all different, and name most rows or most records."""
    count = len(set(named))
    are_distinct = count >= _LEAST_DISTINCT * len(named)
    return are_distinct and count > min(n_rows, len(names.names)) / 2


def _columns(table: pd.DataFrame) -> Iterator[tuple[Any, Any, bool]]:
    """Yield the heading and the values of all that may be names, and whether they are an index."""
    for heading, column in table.items():
        is_measure = column.dtype.kind == "f" and (column.dropna() % 1).any()
        if column.dtype.kind in "iufOSUT" and not is_measure:
            yield heading, column, False
    if not is_counter(table.index):
        for level, heading in enumerate(table.index.names):
            yield heading, table.index.get_level_values(level), True


def _claim(heading: Any, named: list[str], is_index: bool, chosen: Any) -> _Claim:
    if heading == chosen:
        return _Claim.CHOSEN
    if not all(text.strip().isdecimal() for text in named):
        return _Claim.TEXTS
    if is_index:
        return _Claim.UNNAMED_INDEX if heading is None else _Claim.NAMED_INDEX
    return _Claim.IDENTIFIERS if _OF_IDENTIFIERS.fullmatch(str(heading)) else _Claim.NUMBERS


def rows_by_keys(keys: list[Key], names: NameIndex, remedy: str) -> Array:
    """Return `Key.rows` of the likeliest key. Those that are as likely must not contradict it."""
    rivals = [key for key in keys if key.claim == keys[0].claim]
    readings = np.array([key.rows(names) for key in rivals])
    rows = readings[(readings != NO_ROW).sum(axis=1).argmax()]
    if ((readings != rows) & (readings != NO_ROW)).any():
        headings = listed(repr(key.heading or "index") for key in rivals)
        raise ValueError(f"The table's columns {headings} each name other records; {remedy}.")
    return rows


def without_names(table: pd.DataFrame, keys: list[Key]) -> pd.DataFrame:
    """Return the table without the key that it is joined by, and any other that has texts."""
    headings = [key.heading for key in keys if key is keys[0] or key.claim <= _Claim.TEXTS]
    if set(headings) & set(table.index.names):
        table = table.reset_index(drop=True)
    return table.drop(columns=headings, errors="ignore")


def is_counter(index: pd.Index) -> bool:
    """Return whether an index only counts the rows."""
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def rows_for(labels: pd.DataFrame | pd.Series, names: NameIndex, index: Any = None) -> Array:
    """Return the number of each record's row. `index` is that of the records' present metadata.

    Rows go by the records' names where anything in the table has those, else by the labels of
    `index`, and only else by position.
    """
    table = labels if isinstance(labels, pd.DataFrame) else pd.DataFrame(index=labels.index)
    rows = _rows_by_name(table, names, index)
    return _rows_by_index(table, len(names.names), index) if rows is None else rows


def take_rows(labels: Any, rows: Array, index: Any = None) -> Any:
    """Return some rows of a table. If they have moved, their old numbers would only mislead."""
    taken = labels.iloc[rows]
    has_numbers = taken.index.name is None and taken.index.dtype.kind == "i"
    have_moved = not np.array_equal(rows, np.arange(len(rows)))
    is_as_now = index is not None and taken.index.equals(index)
    return taken.reset_index(drop=True) if has_numbers and have_moved and not is_as_now else taken


def _has_labels(table: pd.DataFrame, index: Any) -> bool:
    """Return whether the table's index has a row for each label of the present metadata."""
    if index is None or (table.index.name and table.index.name != index.name):
        return False
    return table.index.equals(index) or (table.index.is_unique and index.isin(table.index).all())


def _rows_by_name(table: pd.DataFrame, names: NameIndex, index: Any) -> Array | None:
    """Return the row with each record's name, or None if the table does not name them."""
    if not any(names.names):
        return None
    keys = find_keys(table[[NAME]] if NAME in table else table, names)
    has_labels = _has_labels(table, index)
    keys = [key for key in keys if not (has_labels and key.claim == _Claim.UNNAMED_INDEX)]
    if not keys or keys[0].claim != _Claim.CHOSEN:
        _check_no_other_names(table, names, keys, has_labels)
    if not keys:
        return None
    rows = rows_by_keys(keys, names, f"call the right one {NAME!r}")
    is_elsewhere = (rows != NO_ROW) & (rows != np.arange(len(rows)))
    if keys[0].may_be_labels and len(table) == len(rows) and is_elsewhere.any():
        raise ValueError(
            f"The column {keys[0].heading!r} has the records' names in another order, but may be "
            f"labels. Give the table a column {NAME!r} with each row's record."
        )
    missing = [names.names[place] or place for place in np.flatnonzero(rows == NO_ROW).tolist()]
    if missing:
        raise ValueError(
            f"The table goes by the records' names, but has no row for {listed(missing, _SHOWN)}. "
            "Add empty rows for those records, or leave them out."
        )
    return rows


def _check_no_other_names(
    table: pd.DataFrame, names: NameIndex, keys: list[Key], has_labels: bool
) -> None:
    """Raise if the table seems to name records in a way that fits none of these."""
    if keys and keys[0].claim < _Claim.UNNAMED_INDEX:
        return
    for heading, values, is_index in _columns(table):
        is_of_texts = is_index and values.inferred_type == "string" and not has_labels
        if len(values) and (is_of_texts or _OF_NAMES.fullmatch(str(heading))):
            raise ValueError(
                f"The table has names such as {values.tolist()[0]!r} in its {heading or 'index'}, "
                f"but the records are {listed(names.names, _SHOWN)}. To take its rows in their "
                "order, move those to a column with another heading."
            )


def _rows_by_index(table: pd.DataFrame, count: int, index: Any) -> Array:
    in_order = np.arange(count)
    if index is not None and table.index.equals(index):
        return in_order
    if _has_labels(table, index) and not is_counter(table.index):
        return table.index.get_indexer(index)
    if len(table) != count:
        raise ValueError(f"metadata has {len(table)} rows for {count} records.")
    if _has_labels(table, index):
        raise ValueError(
            "The table has the index of the collection's metadata, in another order. To go by "
            "index, give table.loc[collection.metadata.index]; to go by position, "
            "table.set_axis(collection.metadata.index)."
        )
    if index is not None and not is_counter(table.index) and table.index.name == index.name:
        lacking = index[~index.isin(table.index)]
        if len(lacking) < len(index):
            raise ValueError(
                f"The table has some labels of the collection's metadata, but not "
                f"{listed(lacking, _SHOWN) or 'each once'}. To go by position, reset its index."
            )
    return in_order
