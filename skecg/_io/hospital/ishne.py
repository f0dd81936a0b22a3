"""The ISHNE format of Holter recorders."""

from typing import Any

from skecg._io.base import UnknownFile
from skecg._io.hospital.parsing import HospitalFormat


class Ishne(HospitalFormat):
    name = "ishne"
    title = "ISHNE"

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb"ISHNE1\.0")

    def parser(self) -> Any:
        from ecgdatakit.parsing.parsers.ishne_holter import ISHNEHolterParser

        return ISHNEHolterParser()
