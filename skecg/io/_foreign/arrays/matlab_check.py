"""A walk through a file of MATLAB 5 to 7, before SciPy reads it.

SciPy trusts the type and the size of each element: a wrong type ends the process, and a wrong size
takes all memory. The layout is that of MathWorks' "MAT-File Format".
"""

import math
import struct
import zlib
from pathlib import Path

from skecg.io._foreign.arrays.variables import DEEPEST
from skecg.io._foreign.expansion import Allowance
from skecg.io._foreign.libraries import Refusal

_HEADER_BYTES = 128
_TAG_BYTES = 8
_POINTER_BYTES = 8

# The types of elements.
_MATRIX = 14
_COMPRESSED = 15
_OF_VALUES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)

# The classes of matrices.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE = range(1, 6)
_FUNCTION, _OPAQUE = 16, 17
_COMPLEX_FLAG = 0x800


def check_elements(path: Path) -> None:
    """Raise unless each variable has the elements that its class asks for, within the allowance."""
    allowance = Allowance(path)
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if 0 in header[:4]:  # Version 4, which has no elements.
            return
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(_TAG_BYTES):
            kind, n_bytes = struct.unpack(f"{order}II", tag)
            body = file.read(min(n_bytes, size))
            if kind == _COMPRESSED:
                data = zlib.decompressobj().decompress(body, allowance.limit + 1)
                allowance.spend(len(data))
            else:
                data = tag + body
            _Walk(data, order, allowance).matrix()


class _Walk:
    def __init__(self, data: bytes, order: str, allowance: Allowance) -> None:
        self._data = memoryview(data)
        self._order = order
        self._allowance = allowance
        self._place = 0

    def _take(self, n_bytes: int) -> memoryview:
        part = self._data[self._place : self._place + n_bytes]
        if len(part) < n_bytes:
            raise ValueError("a variable is cut short")
        self._place += n_bytes
        return part

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{len(data) // 4}I", data)

    def _values(self) -> memoryview:
        """Return the bytes of the next element, which must hold numbers or text."""
        tag = self._take(_TAG_BYTES)
        kind, n_bytes = self._integers(tag)
        n_small, kind = divmod(kind, 2**16)  # Up to four bytes may lie in the tag itself.
        if kind not in _OF_VALUES:
            raise ValueError(f"an element has the type {kind}, where values belong")
        if n_small:
            return tag[4 : 4 + n_small]
        values = self._take(n_bytes)
        self._place += -n_bytes % _TAG_BYTES
        return values

    def matrix(self, depth: int = 0) -> None:
        if depth > DEEPEST:
            raise Refusal(f"its structs and cells lie more than {DEEPEST} deep.")
        kind, n_bytes = self._integers(self._take(_TAG_BYTES))
        if kind != _MATRIX:
            raise ValueError(f"an element has the type {kind}, where a matrix belongs")
        if n_bytes:
            for _ in range(self._own_elements()):
                self.matrix(depth + 1)

    def _own_elements(self) -> int:
        """Pass the elements of a matrix, and return the number of the matrices that lie in it."""
        _, _, flags, _ = self._integers(self._take(2 * _TAG_BYTES))
        matrix_class = flags & 0xFF
        if matrix_class == _OPAQUE:
            self._skip(3)
            return 1
        count = math.prod(self._integers(self._values()))
        self._skip(2 if matrix_class == _OBJECT else 1)  # Its name, and that of its class.
        if matrix_class == _FUNCTION:
            return 1
        if matrix_class == _CELL:
            return count
        if matrix_class in (_STRUCT, _OBJECT):
            (name_bytes,) = self._integers(self._values())
            n_fields = len(self._values()) // max(name_bytes, 1)
            self._allowance.spend(0 if n_fields else count * _POINTER_BYTES)
            return count * n_fields
        if matrix_class == _CHAR:
            self._allowance.spend(0 if len(self._values()) else count)  # SciPy fills in spaces.
            return 0
        self._skip(3 if matrix_class == _SPARSE else 1)
        if flags & _COMPLEX_FLAG:
            self._skip(1)
        return 0

    def _skip(self, n_elements: int) -> None:
        for _ in range(n_elements):
            self._values()
