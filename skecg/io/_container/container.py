"""A whole `.skecg` file: one that is open for reading, and putting one together."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from skecg._compressor.target import is_exact
from skecg._utils import spec
from skecg._utils.checksums import checksum_of
from skecg._utils.errors import CorruptFileError, require, warn_of_result
from skecg._utils.urls import StorageOptions
from skecg.io._byte_sources import ByteSource, open_bytes
from skecg.io._container.chunks import Chunk, CodedChunk
from skecg.io._container.envelopes import (
    Place,
    checked_header,
    envelope,
    index_size,
    read_envelope,
    read_header,
    read_index,
    search_chunks,
    walk_chunks,
    write_index,
)
from skecg.io._container.header import Header
from skecg.io._container.journal import Journal
from skecg.io._container.stored_files import StoredFiles

# The chunks that stay open. A window may lie in two. A lossy model holds arrays as long as
# its chunk, and that of exact blocks only a few beats.
_CHUNKS_A_WINDOW = 2
_OPEN_EXACT_CHUNKS = 16
_START = Place._fields.index("start")
_STOP = Place._fields.index("stop")


class Stretch(NamedTuple):
    """The ticks of one chunk, of the journal, or of chunks that are lost."""

    start: int
    stop: int
    #: What `Container.chunk` takes. The journal comes after the last chunk, and None is lost.
    row: int | None


class Container:
    """Only the header and the places of the chunks are read at once; and all of a journal.

    With `salvage`, chunks are found by their markers and checksums, wherever they lie.
    """

    def __init__(self, source: ByteSource, *, salvage: bool = False) -> None:
        self.source = source
        self.size = source.size
        self._is_open = False
        with self.noticing_change():
            self._stored_header, head = read_header(source)
            self._seed = checksum_of(head)
            find = read_index if self._stored_header.is_indexed else walk_chunks
            self._places = (search_chunks if salvage else find)(source, self._stored_header, head)
            self.journal = self._read_journal(salvage)
        #: With the samples of the journal counted in.
        self.header = self._stored_header
        if self.journal is not None:
            leads = (lead._replace(length=self.journal.stop) for lead in self.header.leads)
            self.header = replace(self.header, leads=tuple(leads))
        #: The ticks before those of the journal.
        self.n_coded_ticks = self._stored_header.n_ticks
        #: The chunks that were found.
        self.n_chunks = len(self._places.table)
        self._open_chunks: dict[int, Chunk] = {}
        is_light = self.header.is_indexed and is_exact(self.header.target)
        self._most_open = _OPEN_EXACT_CHUNKS if is_light else _CHUNKS_A_WINDOW
        self._is_open = True

    def _read_journal(self, salvage: bool) -> Journal | None:
        if not self._stored_header.is_live:
            return None
        journal = Journal(self.source, self._stored_header, self._places.end, salvage)
        if journal.is_broken:
            warn_of_result(
                f"{self.source.name} was never closed, and its samples end at a stretch that is "
                "damaged or was not flushed. salvage=True gives those that follow too."
            )
        return journal

    @contextmanager
    def noticing_change(self) -> Iterator[None]:
        """Let damage that is found in the context be blamed on a change, if there was one."""
        try:
            yield
        except CorruptFileError as error:
            if self.source.has_changed():
                raise self.source.change() from error
            if self.source.is_remote and self._is_open:  # Not every server tells of a change.
                raise CorruptFileError(f"{error} Or it has changed since it was opened.") from error
            raise

    def n_lost_ticks(self) -> int:
        """Return the ticks of the chunks that salvage did not find."""
        return self.n_coded_ticks - int(np.diff(self._places.table[:, [_START, _STOP]]).sum())

    def place(self, row: int) -> Place:
        return Place(*self._places.table[row].tolist())

    def chunk(self, row: int) -> Chunk:
        """Return one of the `n_chunks` that were found. The latest stay open."""
        chunk = self._open_chunks.pop(row, None)
        if chunk is None:
            chunk = Chunk(self.source, self._stored_header, self._seed, self.place(row))
        self._open_chunks[row] = chunk
        if len(self._open_chunks) > self._most_open:
            del self._open_chunks[next(iter(self._open_chunks))]
        return chunk

    def part(self, row: int) -> Chunk | Journal:
        """Return what holds the samples of a `Stretch`."""
        if row == self.n_chunks and self.journal is not None:
            return self.journal
        return self.chunk(row)

    def stretches(self, start: int, stop: int) -> Iterator[Stretch]:
        """Yield the stretches that have any of these ticks, in order."""
        table = self._places.table
        n_coded = self.n_coded_ticks
        row = int(np.searchsorted(table[:, _STOP], start, "right"))
        while start < stop:
            next_start = int(table[row, _START]) if row < len(table) else n_coded
            if start >= n_coded:
                stretch = Stretch(n_coded, self.header.n_ticks, self.n_chunks)
            elif start < next_start:
                stretch = Stretch(int(table[row - 1, _STOP]) if row else 0, next_start, None)
            else:
                stretch = Stretch(next_start, int(table[row, _STOP]), row)
                row += 1
            yield stretch
            start = stretch.stop

    def expect(self, start: int, stop: int) -> None:
        """Fetch the bytes that these ticks need, in three requests at most."""
        if not self.source.is_remote:
            return
        stretches = self.stretches(start, min(stop, self.n_coded_ticks))
        rows = [stretch.row for stretch in stretches if stretch.row is not None]
        if not rows:
            return
        first_byte = self.place(rows[0]).offset
        last_byte = self.place(rows[-1]).end
        if self.header.is_indexed and len(rows) <= _CHUNKS_A_WINDOW:
            first_byte, _ = self.chunk(rows[0]).bytes_of_tick(start)
            _, last_byte = self.chunk(rows[-1]).bytes_of_tick(stop - 1)
        elif all(row in self._open_chunks for row in rows):
            return
        self.source.expect(first_byte, last_byte)

    def files(self) -> StoredFiles:
        """Return the chunk after those of the samples, if the header says that there is one."""
        number = self.header.n_chunks
        require(self._places.files, f"chunk {number} is lost")
        assert self._places.files is not None
        start, stop = self._places.files
        self.source.expect(start, stop)
        envelope = read_envelope(self.source, start, self._seed)
        is_sound = envelope and (envelope.number, envelope.stop) == (number, stop)
        require(is_sound, f"the checksum of chunk {number} is wrong")
        assert envelope is not None
        return StoredFiles(envelope.payload, self.header.has_paths)

    def coded_chunks(self) -> Iterator[CodedChunk]:
        """Yield each chunk that was found, checked against its checksums."""
        return (self.chunk(row).coded() for row in range(self.n_chunks))

    def check_sums(self) -> None:
        """Raise `CorruptFileError` unless every chunk has the right checksums."""
        for _ in self.coded_chunks():
            pass
        if self.header.attached:
            self.files()

    def bits_by_stage(self) -> dict[str, int]:
        """Return the bits that each stage has spent in all chunks; the rest are the header's."""
        bits: Counter[str] = Counter(header=0)
        for row in range(self.n_chunks):
            chunk = self.chunk(row)
            for group in chunk.groups:
                bits.update(group.chain.bits_by_stage())
            coded = chunk.coded()
            if coded.blocks:
                bits["blocks"] += 8 * sum(map(len, coded.blocks))
            if coded.events:
                bits["annotations"] += 8 * len(coded.events)
        if self.header.attached:
            bits["files"] = 8 * len(self.files().payload)
        if self.journal is not None:
            bits["journal"] = 8 * (self.size - self._places.end)
        bits["header"] += 8 * self.size - bits.total()
        return dict(bits)


@contextmanager
def open_container(
    source: Any, *, salvage: bool = False, storage_options: StorageOptions = None
) -> Iterator[Container]:
    """Open bytes, a path, a URL or a binary file."""
    with open_bytes(source, storage_options) as opened:
        container = Container(opened, salvage=salvage)
        with container.noticing_change():
            yield container


def header_in(source: Any) -> Header:
    with open_container(source) as container:
        return container.header


class FileAssembler:
    """Gives the bytes of a file in turn: `head`, each `chunk`, any `files`, and the `index`."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self.head = checked_header(header)
        self._seed = checksum_of(self.head)
        self._places: list[Place] = []

    def chunk(self, coded: CodedChunk) -> bytes:
        number = len(self._places)
        payload = coded.fields() if self._header.is_indexed else coded.model
        wrapped = envelope(spec.CHUNK_MARKER, number, payload, self._seed)
        data = b"".join([wrapped, *coded.pieces()])
        if self._header.is_indexed and len(data) > spec.MAX_CHUNK_BYTES:
            raise ValueError("A file cannot hold a chunk of 4 GB; give a lower chunk_seconds.")
        start, stop, _ = coded.extent
        before_blocks = len(wrapped) + len(coded.events)
        place = Place(number, start, stop, 0, before_blocks, len(data), checksum_of(wrapped))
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
