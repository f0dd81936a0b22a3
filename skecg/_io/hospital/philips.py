"""The Sierra XML of Philips' ECG carts."""

from typing import Any

from skecg._io.base import UnknownFile
from skecg._io.hospital.parsing import HospitalFormat


class Philips(HospitalFormat):
    name = "philips"
    title = "Philips"

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "restingecgdata"

    def parser(self) -> Any:
        from ecgdatakit.parsing.parsers.sierra_xml import SierraXMLParser

        return SierraXMLParser()
