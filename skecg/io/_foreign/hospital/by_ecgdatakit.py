"""The formats that ecgdatakit parses: ISHNE, GE's MUSE, Philips' Sierra and SCP-ECG."""

import binascii
import math
import struct
import tempfile
import warnings
from pathlib import Path
from typing import Any

from skecg._core.lead import Lead
from skecg.io._foreign.base import Refusal, UnknownFile
from skecg.io._foreign.hospital.parsing import (
    FAULT_MARKER,
    HospitalFormat,
    Waveform,
    mark_gaps,
    parsed_waveforms,
    shifted,
    xml_tree,
)
from skecg.io._foreign.scales import without_noise

_BEAT_PADDING = 2**15 - 1  # Before and after the part of a representative beat that is valid.

# The layout is that of EN 1064. The record, and each section in it, starts with its checksum.
_RECORD_HEADER = 6
_SECTION_HEADER = struct.Struct("<HHI8x")  # The checksum, the section's number, its length.
_POINTER = struct.Struct("<HII")  # A section's number, its length, and its place from 1.
_LEAD = struct.Struct("<IIB")  # The first sample and the last, from 1, and the lead's code.
_HUFFMAN_TABLES = 2
_LEADS = 3
_RHYTHM = 6
_BEFORE_LEADS = 2  # Bytes of section 3.
_BEFORE_SIZES = 6  # Bytes of section 6.
_MICROSECONDS = 1e6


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


class Muse(HospitalFormat):
    name = "muse"
    title = "GE MUSE"

    def recognises(self, file: UnknownFile) -> bool:
        return file.xml_root == "restingecg"

    def waveforms(self, path: Path) -> list[Waveform]:
        from ecgdatakit.parsing.parsers.ge_muse_xml import GEMuseXMLParser

        strip, beat = parsed_waveforms(GEMuseXMLParser().parse(path))
        unread = {"rhythm": strip, "median": beat}
        for element in xml_tree(path).findall("Waveform"):
            waveform = unread.pop(_text(element, "WaveformType").lower() or "rhythm", None)
            if waveform:
                waveform.leads = _as_stated(waveform.leads, element, path)
        return [strip, beat]


def _text(element: Any, tag: str) -> str:
    texts = (child.text or "" for child in element if child.tag.lower() == tag.lower())
    return next(texts, "").strip()


def _number(element: Any, tag: str, default: float = 0.0) -> float:
    return float(_text(element, tag).replace(",", ".") or default)


def _as_stated(leads: list[Lead], waveform: Any, path: Path) -> list[Lead]:
    """Return the leads with their exact rate and width, and each in its span of time."""
    fs = without_noise(_number(waveform, "SampleBase") * 10 ** _number(waveform, "SampleExponent"))
    starts = []
    follow_one_another = True
    for lead, element in zip(leads, waveform.findall("LeadData"), strict=True):
        for tag in ("FirstSampleBaseline", "LeadOffsetFirstSample"):
            if _number(element, tag):
                raise Refusal(f"lead {lead.name} has a {tag}, on whose meaning readers disagree.")
        lead.fs = fs
        lead.adc_bits = 8 * int(_number(element, "LeadSampleSize") or 2)
        starts.append(_number(element, "LeadTimeOffset") / 1000)
        n_lengths = starts[-1] * fs / len(lead.samples)
        follow_one_another &= math.isclose(n_lengths, round(n_lengths))
    # The file does not state the offsets' unit. It is milliseconds if the leads then join up.
    if follow_one_another or len(set(starts)) < 2:
        return shifted(leads, starts)
    warnings.warn(
        f"{path}: its leads have different values of LeadTimeOffset, whose unit is not clear, so "
        "they may not be simultaneous as they are read.",
        stacklevel=2,
    )
    return leads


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


class Scp(HospitalFormat):
    name = "scp"
    title = "SCP-ECG"
    shared_suffixes = (".scp",)

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb".{8}\0\0.{6}SCPECG")

    def waveforms(self, path: Path) -> list[Waveform]:
        parsed = _parse(path)
        strip, beat = parsed_waveforms(parsed)
        for waveform, kind in ((strip, "rhythm"), (beat, "median")):
            for lead in waveform.leads:
                lead.fs = _MICROSECONDS / parsed.raw_metadata[f"{kind}_sample_interval_us"]
        firsts = [int(lead.annotations.get("start_sample", 1)) for lead in parsed.leads]
        strip.leads = shifted(strip.leads, [first / strip.leads[0].fs for first in firsts])
        return [strip, beat]


def _parse(path: Path) -> Any:
    from ecgdatakit.parsing.parsers.scp_ecg import SCPECGParser

    mended = _counted_from_one(path.read_bytes())
    if mended is None:
        return SCPECGParser().parse(path)
    with tempfile.TemporaryDirectory() as folder:  # The parser takes nothing but a path.
        Path(folder, path.name).write_bytes(mended)
        return SCPECGParser().parse(Path(folder, path.name))


def _sections(data: bytes) -> dict[int, slice]:
    """Return where each section lies, with its header."""
    _, _, length = _SECTION_HEADER.unpack_from(data, _RECORD_HEADER)
    table = data[_RECORD_HEADER + _SECTION_HEADER.size : _RECORD_HEADER + length]
    pointers = _POINTER.iter_unpack(table[: len(table) - len(table) % _POINTER.size])
    return {number: slice(at - 1, at - 1 + size) for number, size, at in pointers if size and at}


def _counted_from_one(original: bytes) -> bytes | None:
    """Return the record with its samples numbered from 1, if its writer has started at 0."""
    sections = _sections(original)
    if _LEADS not in sections or _RHYTHM not in sections:
        return None
    body = sections[_LEADS].start + _SECTION_HEADER.size
    places = [body + _BEFORE_LEADS + i * _LEAD.size for i in range(original[body])]
    leads = [_LEAD.unpack_from(original, place) for place in places]
    if all(first for first, _, _ in leads):
        return None
    sizes_at = sections[_RHYTHM].start + _SECTION_HEADER.size + _BEFORE_SIZES
    sizes = struct.unpack_from(f"<{len(leads)}H", original, sizes_at)
    data = bytearray(original)
    for place, (first, last, code), size in zip(places, leads, sizes, strict=True):
        # `last` is the last sample or the one after it. Plain samples have two bytes each. Coded
        # ones end in spare bits that may pass for one more, but carts record an even number.
        count = last - first + 1
        count = count - count % 2 if _HUFFMAN_TABLES in sections else min(count, size // 2)
        _LEAD.pack_into(data, place, first + 1, first + count, code)
    (record_size,) = struct.unpack_from("<I", original, 2)
    for span in (sections[_LEADS], slice(0, record_size)):
        if _checksum(original[span]) == original[span][:2]:  # One that was wrong stays so.
            data[span.start : span.start + 2] = _checksum(bytes(data[span]))
    return bytes(data)


def _checksum(section: bytes) -> bytes:
    return struct.pack("<H", binascii.crc_hqx(section[2:], 0xFFFF))
