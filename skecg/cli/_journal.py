"""The records that `pack` has coded so far, in a file that outlasts a kill.

Each entry has its size, a key for all that went into it, its notes, its bytes, and a checksum.
"""

import io
import json
import struct
import zlib
from typing import IO, Any, NamedTuple

_HEAD = struct.Struct("<32sIQ")  # The key, and the sizes of the notes and of the record.
_CHECKSUM = struct.Struct("<I")


class _Place(NamedTuple):
    notes: dict[str, Any]
    start: int
    size: int


class Journal:
    """Goes on after the last whole entry of a file, which is open for reading and appending."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[bytes, _Place] = {}
        size = file.seek(0, io.SEEK_END)
        end = file.seek(0)
        while self._read_entry(size):
            end = file.tell()
        file.truncate(end)

    def _read_entry(self, file_size: int) -> bool:
        head = self._file.read(_HEAD.size)
        if len(head) < _HEAD.size:
            return False
        key, n_notes, n_blob = _HEAD.unpack(head)
        start = self._file.tell()
        if start + n_notes + n_blob + _CHECKSUM.size > file_size:
            return False
        body = self._file.read(n_notes + n_blob)
        if self._file.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(head + body)):
            return False
        self._places[key] = _Place(json.loads(body[:n_notes]), start + n_notes, n_blob)
        return True

    def __contains__(self, key: bytes) -> bool:
        return key in self._places

    def add(self, key: bytes, notes: dict[str, Any], blob: bytes) -> None:
        text = json.dumps(notes).encode()
        entry = _HEAD.pack(key, len(text), len(blob)) + text + blob
        start = self._file.seek(0, io.SEEK_END)
        self._file.write(entry + _CHECKSUM.pack(zlib.crc32(entry)))
        self._file.flush()
        self._places[key] = _Place(notes, start + _HEAD.size + len(text), len(blob))

    def notes(self, key: bytes) -> dict[str, Any]:
        return self._places[key].notes

    def blob(self, key: bytes) -> bytes:
        self._file.seek(self._places[key].start)
        return self._file.read(self._places[key].size)
