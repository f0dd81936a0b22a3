"""Delimited text as a format: writing it, and reading what has not been changed since."""

import csv
import hashlib
import re
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import accumulate, islice
from pathlib import Path

import numpy as np

from skecg._core.lazy import LazySamples
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.arrays import Array
from skecg.io._foreign.base import MultiRecordFormat, Part, ReadOptions, UnknownFile
from skecg.io._foreign.counts import common_length, physical_rows
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.sidecar import apply_sidecar, read_sidecar, sidecars_of, write_sidecar
from skecg.io._foreign.text.lines import find_encoding, has_words_for_rows

_ROWS_AT_ONCE = 2**18
_TEXT_PIECE = 2**14  # Rows that are parsed at once.
_CACHED_SAMPLES = 2**22  # More than a chunk has, whose leads are asked for one after another.

__all__ = ["Text", "find_encoding"]


def _heading(lead: Lead) -> str:
    text = " ".join((lead.name + (f" ({lead.unit})" if lead.unit else "")).split())
    # A spreadsheet would run a cell that starts like a formula; so might one of another locale,
    # which splits the line at semicolons. An apostrophe marks text.
    return re.sub(r"(^|;)(?=\s*[-+=@])", r"\1'", text)


def write_csv(record: Record, path: Path) -> None:
    """Write a column of seconds, then one of physical values for each lead; gaps are NaN."""
    n_times = common_length(record)
    fs = record.fs
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter=_separator(path), lineterminator="\n")
        writer.writerow(["time (s)", *map(_heading, record.leads)])
        for start in range(0, n_times, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, n_times)
            times = (f"{time:.7f}" for time in (np.arange(start, stop) / fs).tolist())
            writer.writerows(zip(times, *physical_rows(record, start, stop).tolist(), strict=True))
    write_sidecar(record, path, n_times, sha256=_digest(path), separator=_separator(path))


def _separator(path: Path) -> str:
    return "," if path.suffix.lower() == ".csv" else "\t"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def open_written_table(path: Path) -> Record | None:
    """Return the record in a text file that is as `write_csv` left it; None for any other file.

    Nothing about such a file has to be found out, whatever its leads are called.
    """
    sidecar = read_sidecar(path)
    if not (sidecar and "sha256" in sidecar and sidecar["sha256"] == _digest(path)):
        return None
    with path.open("rb") as file:
        ends_of_lines = accumulate(map(len, file))
        piece_starts = list(islice(ends_of_lines, 0, None, _TEXT_PIECE))

    @lru_cache(maxsize=2 + _CACHED_SAMPLES // _TEXT_PIECE // len(sidecar["leads"]))
    def read_piece(index: int) -> Array:
        with path.open("rb") as file:
            file.seek(piece_starts[index])
            lines = [line.decode() for line in islice(file, _TEXT_PIECE)]
        return np.loadtxt(lines, delimiter=sidecar["separator"], ndmin=2).T

    def read(column: int, start: int, stop: int) -> Array:
        indices = range(start // _TEXT_PIECE, (stop - 1) // _TEXT_PIECE + 1)
        values = np.concatenate([read_piece(index)[column] for index in indices])
        return values[start % _TEXT_PIECE :][: stop - start]

    leads = [
        Lead("", LazySamples(sidecar["n_times"], partial(read, column)), fields["fs"])
        for column, fields in enumerate(sidecar["leads"], 1)
    ]
    return apply_sidecar(Record(leads, path.stem, source_format="csv"), path, sidecar)


class Text(MultiRecordFormat):
    name = "csv"
    suffixes = (".csv", ".tsv", ".txt")
    is_writable = True
    is_table = True

    def recognises(self, file: UnknownFile) -> bool:
        # Text has no signature. XML that no other format knows comes here to be refused.
        return file.xml_root is not None

    def may_hold_anything(self, file: UnknownFile) -> bool:
        return file.path.suffix.lower() in self.suffixes and has_words_for_rows(file.path)

    def files(self, path: Path) -> list[Path]:
        return sidecars_of(path) if path.suffix.lower() in self.suffixes else []

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        written = open_written_table(path)
        if written:
            return [Part("", lambda: OpenRecord(written, {}))]
        from skecg.io._foreign.text.files import text_parts

        return text_parts(path, options)

    def write(self, record: Record, path: Path) -> None:
        write_csv(record, path)
