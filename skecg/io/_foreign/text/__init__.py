"""Delimited text. One reader takes it in four steps: lines, dialect, headings, time."""

from collections.abc import Sequence
from pathlib import Path

from skecg._core.record import Record
from skecg.io._foreign.base import MultiRecordFormat, Part, ReadOptions, UnknownFile
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.sidecar import sidecars_of
from skecg.io._foreign.text.lines import find_encoding
from skecg.io._foreign.text.words import has_words_for_rows
from skecg.io._foreign.text.writer import open_written_table, write_csv

__all__ = ["Text", "find_encoding"]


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
