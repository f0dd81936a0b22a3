"""The CRC-32 that ends the parts of a `.skecg` file, and a model file."""

import zlib

from skecg._utils.spec import CHECKSUM_BYTES


def with_checksum(data: bytes, seed: int = 0) -> bytes:
    """Return `data` followed by its checksum."""
    return data + zlib.crc32(data, seed).to_bytes(CHECKSUM_BYTES, "little")


def checksum_of(data: bytes) -> int:
    return int.from_bytes(data[-CHECKSUM_BYTES:], "little")


def has_right_checksum(data: bytes, seed: int = 0) -> bool:
    return len(data) >= CHECKSUM_BYTES and zlib.crc32(data[:-CHECKSUM_BYTES], seed) == checksum_of(
        data
    )
