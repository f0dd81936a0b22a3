"""A look at the heaps of an HDF5 file, before the library reads text from them.

Texts of any length lie in "global heap collections". In one of those, the library goes from each
object to the next by its size, and never returns if that is 0.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_HEAP_SIGNATURE = b"GCOL\x01"  # With the version.
_BEFORE_SIZE = 8  # Bytes, in the header of a collection and in that of an object.
_ALIGNMENT = 8
_PIECE_BYTES = 2**22  # Chosen.


def check_heaps(path: Path, size_bytes: int) -> None:
    """Raise if an object leads to no next one. The file states each size in `size_bytes`."""
    header_bytes = _aligned(_BEFORE_SIZE + size_bytes)

    def size_in(header: bytes) -> int:
        return int.from_bytes(header[_BEFORE_SIZE:][:size_bytes], "little")

    file_size = path.stat().st_size
    with path.open("rb") as file:
        for start in list(_collections(file)):
            file.seek(start)
            end = start + size_in(file.read(header_bytes))
            if end > file_size:  # These are samples, or the library refuses it itself.
                continue
            place = start + header_bytes
            while place + header_bytes <= end:
                file.seek(place)
                header = file.read(header_bytes)
                size = size_in(header)
                is_free_space = header[:2] == bytes(2)  # Its size includes its header.
                step = size if is_free_space else header_bytes + _aligned(size)
                if not 0 < step <= file_size:
                    raise ValueError("the heap that holds its texts is damaged")
                place += step


def _aligned(n_bytes: int) -> int:
    return n_bytes + -n_bytes % _ALIGNMENT


def _collections(file: IO[bytes]) -> Iterator[int]:
    """Yield each place where the signature stands. Nothing lists them."""
    start = 0
    while piece := file.read(_PIECE_BYTES + len(_HEAP_SIGNATURE) - 1):
        yield from (start + found.start() for found in re.finditer(_HEAP_SIGNATURE, piece))
        start += _PIECE_BYTES
        file.seek(start)
