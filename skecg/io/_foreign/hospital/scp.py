"""SCP-ECG, the European standard for ECG carts."""

import binascii
import struct
import tempfile
from pathlib import Path
from typing import Any

from skecg.io._foreign.base import UnknownFile
from skecg.io._foreign.hospital.parsing import HospitalFormat, Waveform, parsed_waveforms
from skecg.io._foreign.hospital.spans import shifted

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
