"""DICOM waveforms."""

from typing import Any

from skecg._io.base import UnknownFile
from skecg._io.hospital.parsing import HospitalFormat

_WAVEFORM_CLASSES = b"1.2.840.10008.5.1.4.1.1.9."  # How their SOP classes start.


class Dicom(HospitalFormat):
    name = "dicom"
    title = "DICOM"
    shared_suffixes = (".dcm",)

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb".{128}DICM")

    def may_hold_anything(self, file: UnknownFile) -> bool:
        return _WAVEFORM_CLASSES not in file.head

    def parser(self) -> Any:
        from ecgdatakit.parsing.parsers.dicom_waveform import DICOMWaveformParser

        return DICOMWaveformParser()
