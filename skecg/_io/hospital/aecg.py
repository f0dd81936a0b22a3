"""HL7's annotated ECG."""

from typing import Any

from skecg._io.base import UnknownFile
from skecg._io.hospital.parsing import HospitalFormat


class AnnotatedEcg(HospitalFormat):
    name = "aecg"
    title = "HL7 aECG"

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "annotatedecg"

    def parser(self) -> Any:
        from ecgdatakit.parsing.parsers.hl7_aecg import HL7aECGParser

        return HL7aECGParser()
