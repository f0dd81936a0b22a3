"""The checksums of a collection's file, which lie just before its footer. See docs/format.md.

Parquet has none for its footer or the headers of its pages, and Arrow may end the process over a
damaged footer. Other programs pass over the seal, and drop it when they write the file anew. In the
footer it would be copied, and no longer be true.
"""

import hashlib
import struct
from typing import NamedTuple

from skecg._utils.errors import require
from skecg.io._byte_sources import ByteSource

_MAGIC = b"SKECSEAL"
_DIGEST_BYTES = 4
_COLUMNS = struct.Struct("<QQ4s")  # Of a row group: their first byte, their size, their digest.
_END = struct.Struct("<4sQI8s")  # The digest of all, the sizes of entries and footer, the magic.
_END_OF_PARQUET = 8  # Bytes: the size of the footer before them, and a signature.
_USUAL_TAIL = 2**15  # Bytes, which have the seal and the footer of a thousand records.


def digest(data: bytes) -> bytes:
    """Not a CRC: a record ends in its own CRC, so that of every whole record is the same."""
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]


def footer_size(tail: bytes) -> int:
    """Return the size of the footer, up to the last byte of a file that ends in `tail`."""
    return int.from_bytes(tail[-_END_OF_PARQUET:][:4], "little") + _END_OF_PARQUET


def entry_of_columns(start: int, data: bytes) -> bytes:
    """Return the entry for what a row group has before its records."""
    return _COLUMNS.pack(start, len(data), digest(data))


def sealed(entries: bytes, footer: bytes) -> bytes:
    """Return the end of a file. The `entries` are each record's digest, and then each group's."""
    return entries + _END.pack(digest(entries + footer), len(entries), len(footer), _MAGIC) + footer


class Seal(NamedTuple):
    entries: bytes
    #: It stands for all that the file holds.
    digest: bytes

    def check_record(self, row: int, blob: bytes) -> None:
        stated = self.entries[row * _DIGEST_BYTES : (row + 1) * _DIGEST_BYTES]
        require(digest(blob) == stated, "it does not have the checksum of this row")

    def check_columns(self, source: ByteSource, n_rows: int, group: int) -> None:
        place = n_rows * _DIGEST_BYTES + group * _COLUMNS.size
        start, size, stated = _COLUMNS.unpack_from(self.entries, place)
        require(digest(source.read(start, size)) == stated, f"row group {group} fails its checksum")


def read_footer(source: ByteSource) -> tuple[bytes, Seal | None]:
    """Return the footer of a Parquet file, and its seal if it has one, having checked both."""
    source.expect(max(source.size - _USUAL_TAIL, 0), source.size)
    size = footer_size(source.read(max(source.size - _END_OF_PARQUET, 0), _END_OF_PARQUET))
    start = source.size - size - _END.size
    require(start >= 0, "it does not end in a footer")
    tail = source.read(start, _END.size + size)
    footer = tail[_END.size :]
    stated, n_entry_bytes, *marks = _END.unpack_from(tail)
    if marks != [size, _MAGIC]:
        return footer, None
    entries = source.read(max(start - n_entry_bytes, 0), min(n_entry_bytes, start))
    require(digest(entries + footer) == stated, "its footer fails its checksum")
    return footer, Seal(entries, stated)
