"""The ISHNE format of Holter recorders."""

from pathlib import Path

from skecg.io._foreign.base import UnknownFile
from skecg.io._foreign.hospital.parsing import (
    FAULT_MARKER,
    HospitalFormat,
    Waveform,
    mark_gaps,
    parsed_waveforms,
)


class Ishne(HospitalFormat):
    name = "ishne"
    title = "ISHNE"

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb"ISHNE1\.0")

    def waveforms(self, path: Path) -> list[Waveform]:
        from ecgdatakit.parsing.parsers.ishne_holter import ISHNEHolterParser

        strip, _ = parsed_waveforms(ISHNEHolterParser().parse(path))
        mark_gaps(strip.leads, FAULT_MARKER)
        return [strip]
