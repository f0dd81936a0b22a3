"""Finding the chunks of a file: by its index, by walking them, or by searching. See format.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg._entropy.fields import Reader
from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.typing import Array
from skecg.io._byte_sources import ByteSource
from skecg.io._container.frames import (
    LONGEST_PREFIX,
    Envelope,
    Prefix,
    checksum_of,
    find_envelopes,
    is_sealed,
    seal,
)
from skecg.io._container.header import Header

_CRC = spec.CHECKSUM_BYTES
_FIELD = np.dtype("<u4")
_N_FIELDS = 4


class Place(NamedTuple):
    """Where a chunk lies, in time and in the file."""

    number: int
    #: Its first tick, and the one after its last.
    start: int
    stop: int
    #: Its first byte, the first of its blocks, and the one after its last.
    offset: int
    blocks_offset: int
    end: int
    #: That of its envelope.
    checksum: int


class Places(NamedTuple):
    """The chunks that were found."""

    #: A row for each chunk of samples, in order, with the fields of `Place`.
    table: Array
    #: The first byte of the chunk of files, and the one after its last, if that was found.
    files: tuple[int, int] | None
    #: The byte after the last chunk.
    end: int


def _table(places: Sequence[Place]) -> Array:
    return np.array(places, np.int64).reshape(-1, len(Place._fields))


def index_size(n_chunks: int) -> int:
    return n_chunks * _N_FIELDS * _FIELD.itemsize + _CRC


def write_index(places: Sequence[Place], seed: int) -> bytes:
    entries = [
        (x.stop - x.start, x.blocks_offset - x.offset, x.end - x.offset, x.checksum) for x in places
    ]
    return seal(np.array(entries, _FIELD).tobytes(), seed)


def read_index(source: ByteSource, header: Header, head: bytes) -> Places:
    """Return the places that the index of a file gives. `head` is its sealed header."""
    size = index_size(header.n_chunks)
    require(len(head) + size <= source.size, "the file is cut short before its index")
    first = len(head) + size if header.is_live else len(head)
    start = len(head) if header.is_live else source.size - size
    data = source.read(start, size)
    require(is_sealed(data, checksum_of(head)), "the file is cut short, or its index has changed")

    entries = np.frombuffer(data[:-_CRC], _FIELD).reshape(-1, _N_FIELDS).astype(np.int64)
    lengths, before_blocks, sizes, checksums = entries.T
    stops = lengths.cumsum()
    ends = first + sizes.cumsum()
    offsets = ends - sizes
    columns = np.arange(len(ends)), stops - lengths, stops, offsets, offsets + before_blocks, ends
    end = first + int(sizes.sum())
    require(lengths.all() and lengths.sum() == header.n_ticks, "its index is of other samples")
    if header.is_live:
        require(end <= source.size, "the file is cut short before its journal")
    else:
        is_filled = end < start if header.attached else end == start
        require(is_filled, "its chunks have lost or gained bytes")
    files = (end, start) if header.attached else None
    return Places(np.column_stack([*columns, checksums]), files, end)


def walk_chunks(source: ByteSource, header: Header, head: bytes) -> Places:
    """Return the places in a file without an index, or raise unless each chunk follows on."""
    count = header.n_chunks + 1 if header.attached else header.n_chunks
    places = []
    start = len(head)
    following = source.read(start, LONGEST_PREFIX)
    for number in range(count):
        require(following, f"the file is cut short before chunk {number}")
        prefix = Prefix.of(following)
        require(prefix.marker == spec.CHUNK_MARKER, f"no chunk starts at byte {start}")
        end = start + prefix.envelope_size
        require(end <= source.size, f"the file is cut short in chunk {number}")
        require(prefix.number == number, f"chunk {number} is missing")
        # The checksum is noted, since a file that took this one's place could have the same header.
        around_end = source.read(end - _CRC, _CRC + LONGEST_PREFIX)
        checksum = checksum_of(around_end[:_CRC])
        places.append(Place(number, number, number + 1, start, end, end, checksum))
        following = around_end[_CRC:]
        start = end
    require(start == source.size, f"{source.size - start} bytes follow the last chunk")
    files = (places[-1].offset, places[-1].end) if header.attached else None
    return Places(_table(places[: header.n_chunks]), files, start)


def search_chunks(source: ByteSource, header: Header, head: bytes) -> Places:
    """Return the places of the chunks that have a marker and the right checksum."""
    envelopes = list(find_envelopes(source, len(head), spec.CHUNK_MARKER, checksum_of(head)))
    last_end = source.size
    if header.is_indexed and not header.is_live:
        last_end -= index_size(header.n_chunks)
    ends = [*(envelope.start for envelope in envelopes), last_end][1:]
    by_number = {
        envelope.number: (envelope, end) for envelope, end in zip(envelopes, ends, strict=True)
    }
    files, _ = by_number.get(header.n_chunks, (None, 0))

    places: list[Place] = []
    for number in sorted(filter(range(header.n_chunks).__contains__, by_number)):
        envelope, end = by_number[number]
        start, stop = _ticks_of(envelope, header)
        if (places[-1].stop if places else 0) <= start < stop <= header.n_ticks:
            places.append(
                Place(number, start, stop, envelope.start, envelope.stop, end, envelope.checksum)
            )
    end = max((envelope.stop for envelope in envelopes), default=len(head))
    return Places(_table(places), files and (files.start, files.stop), end)


def _ticks_of(envelope: Envelope, header: Header) -> tuple[int, int]:
    """Return the first tick of a chunk, and the one after its last. Both are 0 for nonsense."""
    if not header.is_indexed:
        return envelope.number, envelope.number + 1
    try:
        fields = Reader(envelope.payload)
        start = fields.uint()
        return start, start + fields.uint()
    except CorruptFileError:
        return 0, 0
