"""From a text file to its recordings."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from skecg._core.record import Record
from skecg._utils.errors import warn_of_result
from skecg._utils.html import listed
from skecg.io._foreign.base import Part, ReadOptions, stem_of
from skecg.io._foreign.expansion import plain_size
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.sidecar import apply_sidecar, read_sidecar
from skecg.io._foreign.text.cells import read_cells
from skecg.io._foreign.text.columns import find_signals, places_without_time, remarks_on_text
from skecg.io._foreign.text.dialect import find_dialect
from skecg.io._foreign.text.headings import Headings, is_time_name, spelt_unit
from skecg.io._foreign.text.lines import find_encoding, read_lines
from skecg.io._foreign.text.lists import Lines, ListedRows, has_lists
from skecg.io._foreign.text.reader import checked_options, leads_of, read_table, sniffed
from skecg.io._foreign.text.timing import is_regular, spread_out

#: The first line of the heading that LabChart gives each block.
_BLOCK_START = re.compile(r"(?im)^(?=\W?Interval=)")
_TITLE_LINES = 20  # That may stand above it.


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
