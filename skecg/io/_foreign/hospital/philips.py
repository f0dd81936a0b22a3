"""The Sierra XML of Philips' ECG carts."""

from pathlib import Path

from skecg.io._foreign.base import UnknownFile
from skecg.io._foreign.hospital.parsing import HospitalFormat, Waveform, mark_gaps, parsed_waveforms

_BEAT_PADDING = 2**15 - 1  # Before and after the part of a representative beat that is valid.


class Philips(HospitalFormat):
    name = "philips"
    title = "Philips"

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "restingecgdata"

    def waveforms(self, path: Path) -> list[Waveform]:
        from ecgdatakit.parsing.parsers.sierra_xml import SierraXMLParser

        parsed = SierraXMLParser().parse(path)
        strip, beat = parsed_waveforms(parsed)
        for lead in strip.leads:
            lead.adc_bits = parsed.recording.acquisition.signal.bits_per_sample or lead.adc_bits
        mark_gaps(beat.leads, _BEAT_PADDING)
        return [strip, beat]
