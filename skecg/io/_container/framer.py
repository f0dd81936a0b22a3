"""Putting a file together from its header and its chunks."""

from collections.abc import Iterable, Iterator
from typing import IO

from skecg._utils import spec
from skecg.io._container.chunks import CodedChunk
from skecg.io._container.frames import checksum_of, envelope, sealed_header
from skecg.io._container.header import Header
from skecg.io._container.index import Place, index_size, write_index


class FileAssembler:
    """Gives the bytes of a file in turn: `head`, each `chunk`, any `files`, and the `index`."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self.head = sealed_header(header)
        self._seed = checksum_of(self.head)
        self._places: list[Place] = []

    def chunk(self, coded: CodedChunk) -> bytes:
        number = len(self._places)
        payload = coded.fields() if self._header.is_indexed else coded.model
        sealed = envelope(spec.CHUNK_MARKER, number, payload, self._seed)
        data = b"".join([sealed, *coded.pieces()])
        if self._header.is_indexed and len(data) > spec.MAX_CHUNK_BYTES:
            raise ValueError("A file cannot hold a chunk of 4 GB; give a lower chunk_seconds.")
        start, stop, _ = coded.extent
        before_blocks = len(sealed) + len(coded.events)
        place = Place(number, start, stop, 0, before_blocks, len(data), checksum_of(sealed))
        self._places.append(place)
        return data

    def files(self, payload: bytes) -> bytes:
        """Return the chunk of stored files, or nothing if the header announces none."""
        if not self._header.attached:
            return b""
        return envelope(spec.CHUNK_MARKER, self._header.n_chunks, payload, self._seed)

    def index(self) -> bytes:
        """Return the index of all chunks, or nothing if the file has none."""
        return write_index(self._places, self._seed) if self._header.is_indexed else b""


def assemble_file(
    header: Header, chunks: Iterable[CodedChunk], files: bytes = b""
) -> Iterator[bytes]:
    """Yield the header of a file that is not live, each chunk, and its end."""
    assembler = FileAssembler(header)
    yield assembler.head
    yield from map(assembler.chunk, chunks)
    yield assembler.files(files) + assembler.index()


def write_live(file: IO[bytes], header: Header, chunks: Iterable[CodedChunk]) -> None:
    """Write a live file, up to its journal, into the empty `file`. Its index comes first."""
    assembler = FileAssembler(header)
    file.write(assembler.head + bytes(index_size(header.n_chunks)))
    file.writelines(map(assembler.chunk, chunks))
    end = file.tell()
    file.seek(len(assembler.head))
    file.write(assembler.index())
    file.seek(end)
