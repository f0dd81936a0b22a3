"""WFDB: a header, the signal files and segments that it names, and annotation files."""

from pathlib import Path

from skecg._core.record import Record
from skecg.io._foreign.base import Format, ReadOptions, UnknownFile
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.wfdb.header import is_header, named_files
from skecg.io._foreign.wfdb.reader import open_wfdb
from skecg.io._foreign.wfdb.writer import write_wfdb


class Wfdb(Format):
    name = "wfdb"
    suffixes = (".hea",)
    is_writable = True

    def recognises(self, file: UnknownFile) -> bool:
        return is_header(file.path)

    def files(self, path: Path) -> list[Path]:
        named = _named_by(path)
        of_segments = [file for segment in filter(is_header, named) for file in _named_by(segment)]
        return named + of_segments

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        return open_wfdb(path)

    def write(self, record: Record, path: Path) -> None:
        write_wfdb(record, path)


def _named_by(header: Path) -> list[Path]:
    """Return the files that a header names, or none if it cannot be opened."""
    try:
        return named_files(header)
    except OSError:
        return []
