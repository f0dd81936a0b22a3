"""SCP-ECG, the European standard for ECG carts."""

from typing import Any

from skecg._io.base import UnknownFile
from skecg._io.hospital.parsing import HospitalFormat


class Scp(HospitalFormat):
    name = "scp"
    title = "SCP-ECG"
    shared_suffixes = (".scp",)

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb".{8}\0\0.{6}SCPECG")

    def parser(self) -> Any:
        from ecgdatakit.parsing.parsers.scp_ecg import SCPECGParser

        return SCPECGParser()
