"""The framing of a `.skecg` file: a header and chunks, each with a checksum. See docs/format.md."""

import io
import os
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from skecg._core.chain import Chain
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._format.header import Header
from skecg._format.stored_files import StoredFiles
from skecg._format.tags import STAGES
from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.typing import Array

_CRC = spec.CHECKSUM_BYTES
_LONGEST_PREFIX = 24  # Bytes: a signature or a marker, and two numbers.
_SEARCHED_AT_ONCE = 2**16  # Bytes.


def seal(data: bytes, seed: int = 0) -> bytes:
    """Return `data` followed by its checksum."""
    return data + zlib.crc32(data, seed).to_bytes(_CRC, "little")


def frame_header(header: Header) -> bytes:
    """Return the start of a file. Every header is written here, once a reader has accepted it."""
    fields = header.tobytes()
    try:
        Header.frombytes(fields, header.needed_version)
    except CorruptFileError as error:
        raise ValueError(f"A file cannot hold this recording's metadata. ({error})") from None
    out = Writer()
    out.raw(spec.MAGIC + bytes([header.needed_version]))
    out.blob(fields)
    return seal(out.getvalue())


def frame_chunk(framed_header: bytes, index: int, payload: bytes) -> bytes:
    """Return a chunk. Its checksum starts from the header's, so it is valid in no other file."""
    out = Writer()
    out.raw(spec.CHUNK_MARKER)
    out.uint(index)
    out.blob(payload)
    return seal(out.getvalue(), int.from_bytes(framed_header[-_CRC:], "little"))


def framing_bytes(index: int, payload_size: int) -> int:
    """Return the bytes that `frame_chunk` adds to a payload."""
    out = Writer()
    out.uint(index)
    out.uint(payload_size)
    return len(spec.CHUNK_MARKER) + len(out.getvalue()) + _CRC


def read_chains(header: Header, index: int, payload: bytes) -> list[tuple[list[int], Chain]]:
    """Parse a chunk: for each group of leads that has samples in it, the leads and their chain."""
    source = Reader(payload, STAGES)
    chains = []
    for group in header.groups():
        span = header.span(group[0], index)
        n_times = span.stop - span.start
        if n_times:
            room = spec.VALUES_A_SAMPLE * len(group) * n_times + spec.SPARE_VALUES
            source.max_values = min(room, spec.MAX_VALUES)
            chains.append((group, Chain.read(source, Layout.of_shape(len(group), n_times))))
    source.check_end()
    return chains


class Container:
    """A `.skecg` file that is open for reading. Only the header is read at once.

    With `salvage`, chunks are found by their markers and checksums, wherever they lie.
    """

    def __init__(self, file: IO[bytes], *, salvage: bool = False) -> None:
        self._file = file
        self._origin = file.tell()
        self.size = file.seek(0, os.SEEK_END) - self._origin
        self.header, self._seed, self.header_size = self._read_header()
        self._count = self.header.n_chunks
        if self.header.attached:
            self._count += 1
        self._places = self._search() if salvage else self._index()

    def _bytes(self, start: int, size: int) -> bytes:
        self._file.seek(self._origin + start)
        return self._file.read(max(min(size, self.size - start), 0))

    def _read_header(self) -> tuple[Header, int, int]:
        """Return the header, its checksum, and its size in bytes."""
        prefix = self._bytes(0, _LONGEST_PREFIX)
        if not prefix.startswith(spec.MAGIC):
            problem = "it is empty" if not prefix else "it does not start with the .skecg signature"
            raise CorruptFileError(
                f"This is not a .skecg file, or its start is damaged: {problem}."
            )
        source = Reader(prefix)
        version = source.raw(len(spec.MAGIC) + 1)[-1]
        if version > spec.VERSION:
            raise CorruptFileError(
                f"The file has format version {version}, which is newer than this skecg reads "
                f"({spec.VERSION}). Upgrade skecg; if it is up to date, the file is damaged."
            )
        length = source.uint()
        data = self._bytes(0, source.position + length + _CRC)
        require(len(data) == source.position + length + _CRC, "the file ends inside its header")
        require(version and seal(data[:-_CRC]) == data, "the header's checksum is wrong")
        return (
            Header.frombytes(data[source.position : -_CRC], version),
            int.from_bytes(data[-_CRC:], "little"),
            len(data),
        )

    def _chunk_at(self, start: int) -> tuple[int, int, int]:
        """Return the index of the chunk that starts here, and the start and end of its payload."""
        source = Reader(self._bytes(start, _LONGEST_PREFIX))
        require(
            source.raw(len(spec.CHUNK_MARKER)) == spec.CHUNK_MARKER,
            f"no chunk starts at byte {start}",
        )
        index = source.uint(0, self._count - 1)
        length = source.uint()
        payload_start = start + source.position
        stop = payload_start + length + _CRC
        require(stop <= self.size, f"the file is cut short in chunk {index}")
        return index, payload_start, stop

    def _index(self) -> dict[int, int]:
        """Return where each chunk starts, or raise unless they all follow each other."""
        places = {}
        start = self.header_size
        for expected in range(self._count):
            require(start < self.size, f"the file is cut short before chunk {expected}")
            places[expected] = start
            index, _, start = self._chunk_at(start)
            require(index == expected, f"chunk {expected} is missing")
        require(start == self.size, f"{self.size - start} bytes follow the last chunk")
        return places

    def _search(self) -> dict[int, int]:
        """Return where each chunk starts that has a marker and the right checksum."""
        places = {}
        start = self.header_size
        while start + len(spec.CHUNK_MARKER) <= self.size:
            window = self._bytes(start, _SEARCHED_AT_ONCE)
            offset = window.find(spec.CHUNK_MARKER)
            if offset < 0:
                start += max(len(window) - 1, 1)  # The last byte may be half of a marker.
                continue
            start += offset
            try:
                index, _, stop = self._checked(start)
            except CorruptFileError:
                start += 1
            else:
                places[index] = start
                start = stop
        return places

    def _checked(self, start: int) -> tuple[int, bytes, int]:
        """Return the index, payload and end of the chunk that starts here, if it is sound."""
        index, payload, stop = self._chunk_at(start)
        data = self._bytes(start, stop - start)
        require(seal(data[:-_CRC], self._seed) == data, f"the checksum of chunk {index} is wrong")
        return index, data[payload - start : -_CRC], stop

    def intact(self) -> list[int]:
        """Return the chunks of samples that were found."""
        return sorted(self._places.keys() - {self.header.n_chunks})

    def files(self) -> StoredFiles:
        """Return the chunk after those of the samples, if the header says that there is one."""
        return StoredFiles(self.payload(self.header.n_chunks), self.header.has_paths)

    def check_sums(self) -> None:
        """Raise `CorruptFileError` unless every chunk has the right checksum."""
        for index in range(self._count):
            self.payload(index)

    def payload(self, index: int) -> bytes:
        """Return the bytes of a chunk, checked against its checksum."""
        require(index in self._places, f"chunk {index} is lost")
        return self._checked(self._places[index])[1]

    def chains(self, index: int) -> list[tuple[list[int], Chain]]:
        """Return a chunk as parsed; its coefficients are not decoded yet."""
        return read_chains(self.header, index, self.payload(index))

    def bits_by_stage(self) -> dict[str, int]:
        """Return the bits that each stage has spent in all chunks; the rest are the header's."""
        bits: Counter[str] = Counter(header=0)
        for index in range(self.header.n_chunks):
            for _, chain in self.chains(index):
                bits.update(chain.bits_by_stage())
        if self.header.attached:
            bits["files"] = 8 * len(self.payload(self.header.n_chunks))
        bits["header"] += 8 * self.size - bits.total()
        return dict(bits)

    def decode(self, index: int) -> dict[int, Array]:
        """Return the samples of each lead in a chunk."""
        # A checksum can be right for numbers that no encoder wrote; they may overflow.
        with np.errstate(all="ignore"):
            return {
                i: row
                for group, chain in self.chains(index)
                for i, row in zip(group, chain.restore(), strict=True)
            }


@contextmanager
def open_container(source: Any, *, salvage: bool = False) -> Iterator[Container]:
    """Open bytes, a path or a seekable binary file."""
    if isinstance(source, bytes | bytearray | memoryview):
        yield Container(io.BytesIO(source), salvage=salvage)
    elif isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            yield Container(file, salvage=salvage)
    elif hasattr(source, "read") and hasattr(source, "seek"):
        yield Container(source, salvage=salvage)
    else:
        raise TypeError(
            "Expected the bytes that skecg.compress returned, a path or a binary file; got "
            f"{type(source).__name__}. A Bitstream is decoded by its pipeline's inverse_transform."
        )
