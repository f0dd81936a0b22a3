"""The limit on what a compressed file may expand to, and reading gzip and zip within it."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO, cast

from skecg.io._byte_sources import NamedFile, SourceFile
from skecg.io._foreign.libraries import Refusal

GZIP_SIGNATURE = b"\x1f\x8b\x08"

# Chosen. Recordings expand 2 to 15 times, and a run of one byte about a thousand times.
_MOST_TIMES = 100
_ALWAYS_ALLOWED = 2**25
_PIECE_BYTES = 2**20
_BUFFER_BYTES = 2**16
_ENCRYPTED = 1  # The first of a zip entry's flags.


class Allowance:
    """What is left of the bytes that one file may expand to."""

    def __init__(self, path: Path) -> None:
        self.limit = max(_ALWAYS_ALLOWED, _MOST_TIMES * path.stat().st_size)
        self._spent = 0

    def spend(self, n_bytes: int) -> None:
        self._spent += n_bytes
        if self._spent > self.limit:
            raise self.refusal()

    def refusal(self) -> Refusal:
        return Refusal(
            f"it expands to more than {self.limit:,} bytes, and the limit is {_MOST_TIMES} times a "
            f"file's size, or {_ALWAYS_ALLOWED >> 20} MiB if that is more. If you trust it, unpack "
            "it or save it without compression."
        )


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE


def open_for_long(path: Path) -> IO[bytes]:
    """Return a file that needs no closing, and whose position no forked process shares."""
    return io.BufferedReader(SourceFile(NamedFile(path)), _BUFFER_BYTES)


def open_plain(path: Path) -> IO[bytes]:
    """Open a file, or what is in it if it is gzip. Call `plain_size` before reading much."""
    file = open_for_long(path)
    return cast(IO[bytes], gzip.open(file)) if is_gzip(path) else file


def plain_size(path: Path) -> int:
    """Return the bytes that `open_plain` gives. Raises if gzip is damaged, or expands too far."""
    if not is_gzip(path):
        return path.stat().st_size
    allowance = Allowance(path)
    try:
        with gzip.open(path) as file:
            while piece := file.read(_PIECE_BYTES):
                allowance.spend(len(piece))
            return file.tell()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"not a valid gzip file ({error})") from error


def check_zip(archive: zipfile.ZipFile, path: Path) -> None:
    """Raise unless `zipfile` can unpack the whole archive within the limit.

    It gives no more of an entry than the size that is stated. But it unpacks bzip2 and LZMA in
    steps of unbounded size, so those are refused.
    """
    allowance = Allowance(path)
    for entry in archive.infolist():
        if entry.flag_bits & _ENCRYPTED:
            raise Refusal(f"{entry.filename!r} in it is encrypted; unpack it first.")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Refusal(
                f"{entry.filename!r} in it is not compressed by deflate; unpack it first."
            )
        allowance.spend(entry.file_size)
