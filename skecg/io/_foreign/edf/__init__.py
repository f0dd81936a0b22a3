"""EDF, and BDF, which is EDF with samples of 24 bits."""

from pathlib import Path

from skecg._core.record import Record
from skecg.io._foreign.base import Format, ReadOptions, UnknownFile
from skecg.io._foreign.edf.reader import open_edf
from skecg.io._foreign.edf.writer import write_edf
from skecg.io._foreign.interleaving import OpenRecord

# After the version come the fields of the patient and the recording, and then the start.
_UP_TO_THE_START = rb".{160}[ \d]\d.[ \d]\d.\d\d"


class Edf(Format):
    name = "edf"
    suffixes = (".edf",)
    is_writable = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb"0 {7}" + _UP_TO_THE_START)

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        return open_edf(path)

    def write(self, record: Record, path: Path) -> None:
        write_edf(record, path)


class Bdf(Edf):
    name = "bdf"
    suffixes = (".bdf",)

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb"\xffBIOSEMI" + _UP_TO_THE_START)
