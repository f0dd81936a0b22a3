"""The `.atc` files of AliveCor's Kardia, after version 1.7 of its specification."""

import datetime
import re
import struct
import warnings
import zlib
from pathlib import Path

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lead import Lead
from skecg.io._foreign.base import UnknownFile
from skecg.io._foreign.hospital.parsing import MEDIAN, HospitalFormat, Waveform
from skecg.io._foreign.scales import scaled_lead

_SIGNATURE = b"ALIVE\0\0\0"
_FIRST_BLOCK = len(_SIGNATURE) + 4  # After the version.
_BLOCK_HEADER = struct.Struct("<4sI")  # Its name, and the length of its body.
_CHECKSUM = struct.Struct("<I")
_FORMAT = struct.Struct("<BHH")  # The kind of samples, the rate, and nanovolts a count.
_SIGNED_16_BITS = 1
_DATE_BYTES = 32
_TICK_RATE = struct.Struct("<I")
_BEAT = struct.Struct("<IH")  # Its tick, and its kind.
_BEAT_LABELS = dict(enumerate("QNVAFJ/"))
#: By the last character of a block's name.
_LEAD_NAMES = {" ": "I", "2": "II", "3": "III", "4": "aVR", "5": "aVL", "6": "aVF"}
_LEAD_NAMES |= {end: f"V{number}" for number, end in enumerate("789abc", 1)}


class Kardia(HospitalFormat):
    name = "kardia"
    title = "Kardia"
    package = None
    shared_suffixes = (".atc",)
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(_SIGNATURE)

    def waveforms(self, path: Path) -> list[Waveform]:
        blocks = _blocks(path)
        start = _start(path, blocks.get("info", b""))
        strip = Waveform(_leads(blocks, "ecg"), start, annotations=_beats(blocks.get("ann ", b"")))
        beats = [Waveform(_leads(blocks, x), start, MEDIAN, label=x) for x in ("med", "avg")]
        return [strip, *beats]


def _blocks(path: Path) -> dict[str, bytes]:
    """Return the body of each block by its name."""
    data = path.read_bytes()
    if not data.startswith(_SIGNATURE):
        raise ValueError("it does not start with ALIVE")
    blocks: dict[str, bytes] = {}
    place = _FIRST_BLOCK
    while place < len(data):
        code, length = _BLOCK_HEADER.unpack_from(data.ljust(place + _BLOCK_HEADER.size), place)
        name = code.decode("latin-1")
        end = place + _BLOCK_HEADER.size + length
        if end + _CHECKSUM.size > len(data):
            raise ValueError(f"it is cut short in the block {name!r}")
        if name in blocks:
            raise ValueError(f"it has the block {name!r} twice")
        block = data[place:end]
        # Recorders add up the bytes, though the specification speaks of a CRC.
        byte_sum = int(np.frombuffer(block, np.uint8).sum(dtype=np.uint32))
        if _CHECKSUM.unpack_from(data, end)[0] not in (byte_sum, zlib.crc32(block)):
            warnings.warn(
                f"{path}: the block {name!r} does not match its checksum, so it may be damaged.",
                stacklevel=2,
            )
        blocks[name] = block[_BLOCK_HEADER.size :]
        place = end + _CHECKSUM.size
    return blocks


def _leads(blocks: dict[str, bytes], prefix: str) -> list[Lead]:
    if "fmt " not in blocks:
        raise ValueError("it has no block 'fmt '")
    kind, fs, nanovolts = _FORMAT.unpack_from(blocks["fmt "])
    if kind != _SIGNED_16_BITS:
        raise ValueError(f"its samples are of kind {kind}, which the specification does not have")
    return [
        scaled_lead(name, np.frombuffer(blocks[prefix + end], "<i2"), float(fs), "nV", nanovolts)
        for end, name in _LEAD_NAMES.items()
        if blocks.get(prefix + end)
    ]


def _beats(block: bytes) -> list[Annotation]:
    if len(block) <= _TICK_RATE.size:
        return []
    (rate,) = _TICK_RATE.unpack_from(block)
    beats = _BEAT.iter_unpack(block[_TICK_RATE.size :])
    return [Annotation(tick / rate, _BEAT_LABELS.get(kind, "Q")) for tick, kind in beats]


def _start(path: Path, info: bytes) -> datetime.datetime | None:
    text = info[:_DATE_BYTES].partition(b"\0")[0].decode("latin-1").strip()
    if not text:
        return None
    try:  # Some phones write a zone such as -7:00.
        return datetime.datetime.fromisoformat(re.sub(r"([-+])(\d:\d\d)$", r"\g<1>0\2", text))
    except ValueError:
        warnings.warn(f"{path}: {text!r} is no valid start, and is left out.", stacklevel=2)
        return None
