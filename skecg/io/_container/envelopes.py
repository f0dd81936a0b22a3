"""The envelopes of chunks and journal entries, each with a checksum, and how they are found."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.checksums import checksum_of, has_right_checksum, with_checksum
from skecg._utils.errors import CorruptFileError, require
from skecg.io._byte_sources import ByteSource
from skecg.io._container.header import Header

_CRC = spec.CHECKSUM_BYTES
LONGEST_PREFIX = 24  # Bytes: a signature or a marker, and two numbers.
# In bytes: what is fetched in the hope that it holds the header, and searched at once.
_USUAL_HEADER = 2**12
_SEARCHED_AT_ONCE = 2**16

_INDEX_FIELD = np.dtype("<u4")
_FIELDS_A_CHUNK = 4


def checked_header(header: Header) -> bytes:
    """Return the start of a file. Every header is written here, once a reader has accepted it."""
    fields = header.tobytes()
    try:
        Header.frombytes(fields, spec.VERSION)
    except CorruptFileError as error:
        raise ValueError(f"A file cannot hold this recording's metadata. ({error})") from None
    out = Writer()
    out.raw(spec.MAGIC + bytes([spec.VERSION]))
    out.blob(fields)
    return with_checksum(out.getvalue())


def read_header(source: ByteSource) -> tuple[Header, bytes]:
    """Return the header of a file, and its bytes."""
    source.expect(0, _USUAL_HEADER)
    prefix = source.read(0, LONGEST_PREFIX)
    if not prefix.startswith(spec.MAGIC):
        problem = "it is empty" if not prefix else "it does not start with the .skecg signature"
        raise CorruptFileError(f"This is not a .skecg file, or its start is damaged: {problem}.")
    fields = Reader(prefix)
    version = fields.raw(len(spec.MAGIC) + 1)[-1]
    if version > spec.VERSION:
        raise CorruptFileError(
            f"The file has format version {version}, which is newer than this skecg reads "
            f"({spec.VERSION}). Upgrade skecg; if it is up to date, the file is damaged."
        )
    length = fields.uint()
    require(fields.position + length + _CRC <= source.size, "the file ends inside its header")
    data = source.read(0, fields.position + length + _CRC)
    require(version and has_right_checksum(data), "the header's checksum is wrong")
    return Header.frombytes(data[fields.position : -_CRC], version), data


def envelope(marker: bytes, number: int, payload: bytes, seed: int) -> bytes:
    """Return an envelope. Its checksum starts from a file's `seed`, so it is valid in no other."""
    out = Writer()
    out.raw(marker)
    out.uint(number)
    out.blob(payload)
    return with_checksum(out.getvalue(), seed)


def envelope_bytes(number: int, payload_size: int) -> int:
    """Return the bytes that `envelope` adds to a payload."""
    out = Writer()
    out.uint(number)
    out.uint(payload_size)
    return len(spec.CHUNK_MARKER) + len(out.getvalue()) + _CRC


class Prefix(NamedTuple):
    """What an envelope says before its payload."""

    marker: bytes
    number: int
    #: Its own bytes, and those of the whole envelope.
    size: int
    envelope_size: int

    @classmethod
    def of(cls, data: bytes) -> "Prefix":
        fields = Reader(data)
        marker = fields.raw(len(spec.CHUNK_MARKER))
        number = fields.uint()
        length = fields.uint()
        return cls(marker, number, fields.position, fields.position + length + _CRC)


class Envelope(NamedTuple):
    marker: bytes
    number: int
    payload: bytes
    checksum: int
    #: Where it lies in the file.
    start: int
    stop: int


def read_envelope(source: ByteSource, start: int, seed: int) -> Envelope | None:
    """Return the envelope that starts here, or None unless it is whole, with the right checksum."""
    try:
        prefix = Prefix.of(source.read(start, LONGEST_PREFIX))
    except CorruptFileError:
        return None
    stop = start + prefix.envelope_size
    if stop > source.size:
        return None
    data = source.read(start, prefix.envelope_size)
    if not has_right_checksum(data, seed):
        return None
    payload = data[prefix.size : -_CRC]
    return Envelope(prefix.marker, prefix.number, payload, checksum_of(data), start, stop)


def find_envelopes(source: ByteSource, start: int, marker: bytes, seed: int) -> Iterator[Envelope]:
    """Yield each envelope from `start` on that has this marker and is sound, wherever it lies."""
    while start + len(marker) <= source.size:
        window = source.read(start, _SEARCHED_AT_ONCE)
        offset = window.find(marker)
        if offset < 0:
            start += max(len(window) - 1, 1)  # The last byte may be half of a marker.
            continue
        found = read_envelope(source, start + offset, seed)
        if found:
            yield found
        start = found.stop if found else start + offset + 1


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
    return n_chunks * _FIELDS_A_CHUNK * _INDEX_FIELD.itemsize + _CRC


def write_index(places: Sequence[Place], seed: int) -> bytes:
    entries = [
        (x.stop - x.start, x.blocks_offset - x.offset, x.end - x.offset, x.checksum) for x in places
    ]
    return with_checksum(np.array(entries, _INDEX_FIELD).tobytes(), seed)


def read_index(source: ByteSource, header: Header, head: bytes) -> Places:
    """Return the places that the index of a file gives. `head` is the bytes of its header."""
    size = index_size(header.n_chunks)
    require(len(head) + size <= source.size, "the file is cut short before its index")
    first = len(head) + size if header.is_live else len(head)
    start = len(head) if header.is_live else source.size - size
    data = source.read(start, size)
    require(
        has_right_checksum(data, checksum_of(head)),
        "the file is cut short, or its index has changed",
    )

    entries = (
        np.frombuffer(data[:-_CRC], _INDEX_FIELD).reshape(-1, _FIELDS_A_CHUNK).astype(np.int64)
    )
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
