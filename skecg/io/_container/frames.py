"""A file's header and its envelopes: chunks, and the entries of a journal. Each has a checksum."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require
from skecg.io._byte_sources import ByteSource
from skecg.io._container.header import Header

_CRC = spec.CHECKSUM_BYTES
LONGEST_PREFIX = 24  # Bytes: a signature or a marker, and two numbers.
# Chosen, in bytes: what is fetched in the hope that it holds the header, and searched at once.
_USUAL_HEADER = 2**12
_SEARCHED_AT_ONCE = 2**16


def seal(data: bytes, seed: int = 0) -> bytes:
    """Return `data` followed by its checksum."""
    return data + zlib.crc32(data, seed).to_bytes(_CRC, "little")


def checksum_of(sealed: bytes) -> int:
    return int.from_bytes(sealed[-_CRC:], "little")


def is_sealed(data: bytes, seed: int = 0) -> bool:
    return len(data) >= _CRC and zlib.crc32(data[:-_CRC], seed) == checksum_of(data)


def sealed_header(header: Header) -> bytes:
    """Return the start of a file. Every header is written here, once a reader has accepted it."""
    fields = header.tobytes()
    try:
        Header.frombytes(fields, spec.VERSION)
    except CorruptFileError as error:
        raise ValueError(f"A file cannot hold this recording's metadata. ({error})") from None
    out = Writer()
    out.raw(spec.MAGIC + bytes([spec.VERSION]))
    out.blob(fields)
    return seal(out.getvalue())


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
    require(version and is_sealed(data), "the header's checksum is wrong")
    return Header.frombytes(data[fields.position : -_CRC], version), data


def envelope(marker: bytes, number: int, payload: bytes, seed: int) -> bytes:
    """Return an envelope. Its checksum starts from a file's `seed`, so it is valid in no other."""
    out = Writer()
    out.raw(marker)
    out.uint(number)
    out.blob(payload)
    return seal(out.getvalue(), seed)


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
    if not is_sealed(data, seed):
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
