"""The chunk of a `.skecg` file that holds other files. See docs/format.md.

It is one LZMA stream: a table, and then each file's bytes. Where a file holds samples that the
other chunks have, the stream has only how its bytes differ from those that the samples give.
"""

import hashlib
import io
import json
import lzma
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np

from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require


class Patch(NamedTuple):
    """A stretch of a file, and what it is expected to hold."""

    offset: int
    expected: bytes


class Member(NamedTuple):
    name: str
    size: int
    layout: Any  # What `Expect` needs, as JSON.


#: The patches of a member, in order.
Expect = Callable[[Member], Iterator[Patch]]
_PIECE_BYTES = 2**20  # To bound the memory.


def is_plain_name(name: str) -> bool:
    """Return whether `name` can mean nothing but a visible file in a folder, on any system."""
    return bool(re.fullmatch(r"[^./\\:\0][^/\\:\0]*", name))


def is_path_below(name: str) -> bool:
    """Return whether `name`, with "/" after each folder, is a path that stays below its start."""
    return "\0" not in name and not {"", ".", ".."} & set(name.split("/"))


def _filters(bits: int) -> list[dict[str, int]]:
    return [{"id": lzma.FILTER_LZMA2, "preset": lzma.PRESET_DEFAULT, "dict_size": 1 << bits}]


def _stretches(member: Member, expect: Expect) -> Iterator[tuple[int, bytes]]:
    """Yield the size of each stretch of a member, and what is expected there, if anything."""
    place = 0

    def plain(stop: int) -> Iterator[tuple[int, bytes]]:
        return (
            (min(_PIECE_BYTES, stop - start), b"") for start in range(place, stop, _PIECE_BYTES)
        )

    for offset, expected in expect(member):
        require(place <= offset < member.size, "the samples of a stored file lie outside it")
        yield from plain(offset)
        place = min(offset + len(expected), member.size)
        yield place - offset, expected[: place - offset]
    yield from plain(member.size)


def _xor(a: bytes, b: bytes) -> bytes:
    return (np.frombuffer(a, np.uint8) ^ np.frombuffer(b, np.uint8)).tobytes()


def write_files(
    members: Sequence[Member], open_member: Callable[[Member], IO[bytes]], expect: Expect
) -> bytes:
    table = json.dumps(members, separators=(",", ":")).encode() + b"\n"
    # Little is left of a file that holds samples, and a large window takes much memory.
    total = len(table) + sum(min(m.size, _PIECE_BYTES) if m.layout else m.size for m in members)
    bits = int(np.clip(total.bit_length(), *spec.WINDOW_BITS))
    packer = lzma.LZMACompressor(lzma.FORMAT_RAW, filters=_filters(bits))
    parts = [bytes([bits]), packer.compress(table)]
    digest = hashlib.sha256()
    for member in members:
        with open_member(member) as file:
            for size, expected in _stretches(member, expect):
                data = file.read(size)
                if len(data) != size:
                    raise ValueError(f"{member.name} has changed while it was being stored.")
                digest.update(data)
                if expected:
                    data = b"\0" if data == expected else b"\1" + _xor(data, expected)
                parts.append(packer.compress(data))
    return b"".join([*parts, packer.flush(), digest.digest()[: spec.DIGEST_BYTES]])


class StoredFiles:
    """The inverse of `write_files`. `members` is known at once."""

    def __init__(self, payload: bytes, has_paths: bool) -> None:
        low, high = spec.WINDOW_BITS
        require(payload and low <= payload[0] <= high, "its stored files have no valid window")
        self.payload = payload
        #: The start of the SHA-256 of all the files in turn.
        self.digest = payload[-spec.DIGEST_BYTES :]
        try:
            table = json.loads(self._inflate().readline(spec.MAX_METADATA_BYTES))
            self.members = [Member(*entry) for entry in table]
        except (lzma.LZMAError, EOFError, ValueError, TypeError, RecursionError) as error:
            raise CorruptFileError(f"The data is damaged: its list of files ({error}).") from error
        is_valid_name = is_path_below if has_paths else is_plain_name
        for name, size, _ in self.members:
            require(isinstance(name, str) and is_valid_name(name), f"{name!r} is no file's name")
            require(isinstance(size, int) and size >= 0, f"{name!r} has no valid size")
        require(self.members, "its list of files is empty")
        self.names = [member.name for member in self.members]
        folders = {str(folder) for name in self.names for folder in PurePosixPath(name).parents}
        require(len(set(self.names) - folders) == len(self.names), "two of its files have one name")

    def _inflate(self) -> lzma.LZMAFile:
        stream = io.BytesIO(self.payload[1 : -spec.DIGEST_BYTES])
        return lzma.LZMAFile(stream, format=lzma.FORMAT_RAW, filters=_filters(self.payload[0]))

    @staticmethod
    def _read(stream: lzma.LZMAFile, size: int) -> bytes:
        try:
            data = stream.read(size)
        except (lzma.LZMAError, EOFError) as error:
            raise CorruptFileError(f"The data is damaged: its stored files ({error}).") from error
        require(len(data) == size, "its stored files end early")
        return data

    def pieces(self, expect: Expect) -> Iterator[tuple[str, bytes]]:
        """Yield each file's name with its bytes, in pieces. They are sound only once this ends."""
        digest = hashlib.sha256()
        stream = self._inflate()
        stream.readline(spec.MAX_METADATA_BYTES)
        for member in self.members:
            yield member.name, b""
            for size, data in _stretches(member, expect):
                if not data:
                    data = self._read(stream, size)
                elif self._read(stream, 1) != b"\0":
                    data = _xor(data, self._read(stream, size))
                digest.update(data)
                yield member.name, data
        require(digest.digest().startswith(self.digest), "its files do not come back as they were")
