"""The XML that GE's MUSE exports."""

from typing import Any

from skecg._io.base import UnknownFile
from skecg._io.hospital.parsing import HospitalFormat


class Muse(HospitalFormat):
    name = "muse"
    title = "GE MUSE"

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "restingecg"

    def parser(self) -> Any:
        from ecgdatakit.parsing.parsers.ge_muse_xml import GEMuseXMLParser

        return GEMuseXMLParser()
