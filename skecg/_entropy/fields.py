"""The byte-aligned fields of headers and side information. See docs/format.md."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from skecg._entropy.integers import decode_integers, encode_integers
from skecg._utils.errors import require
from skecg._utils.floats import SAFE_EXPONENT
from skecg._utils.typing import Array

Option = TypeVar("Option")

_MAX_UINT = 2**62
_SMALL_REAL = 2**32  # A whole number under this is stored as an integer.
_SHORT = 3  # So few integers are stored one by one.
_N_FORMS = 4
_CONSTANT, _DIRECT, _CENTRED, _DIFFERENCES = range(_N_FORMS)
_LEAST_VALUE = 2.0**-900  # Chosen, to keep a logarithm finite.


def log_index(value: ArrayLike, per_octave: int, rounding: Any = np.rint) -> Array:
    """Return the index of the nearest (or, by `rounding`, another) `2 ** (index / per_octave)`."""
    return rounding(np.log2(np.maximum(value, _LEAST_VALUE)) * per_octave).astype(np.int64)


def log_value(index: ArrayLike, per_octave: int) -> Any:
    """Return the value that a `log_index` stands for."""
    octaves = np.divide(index, per_octave)
    return np.exp2(np.minimum(np.maximum(octaves, -SAFE_EXPONENT), SAFE_EXPONENT))


class Writer:
    """Collects fields."""

    def __init__(self) -> None:
        self._data = bytearray()

    def getvalue(self) -> bytes:
        return bytes(self._data)

    def raw(self, data: bytes) -> None:
        self._data += data

    def uint(self, value: int) -> None:
        value = int(value)
        while value > 127:
            self._data.append(value & 127 | 128)
            value >>= 7
        self._data.append(value)

    def sint(self, value: int) -> None:
        self.uint(2 * int(value) if value >= 0 else -2 * int(value) - 1)

    def real(self, value: float) -> None:
        """Store a float64 exactly; a small whole number takes a byte or two."""
        if float(value).is_integer() and abs(value) < _SMALL_REAL:
            self.sint(int(value) + 1 if value >= 0 else int(value))  # Zero announces the bytes.
        else:
            self.uint(0)
            self.raw(struct.pack("<d", value))

    def blob(self, data: bytes) -> None:
        self.uint(len(data))
        self.raw(data)

    def text(self, value: str) -> None:
        self.blob(value.encode(errors="replace"))

    def choice(self, value: Option, options: Sequence[Option]) -> None:
        self.uint(options.index(value))

    def ints(self, values: ArrayLike) -> None:
        """Store integers whose number the reader knows, in the shortest of four forms."""
        flat = np.asarray(values, dtype=np.int64).ravel()
        if len(flat) <= _SHORT:
            for value in flat.tolist():
                self.sint(value)
        elif (flat == flat[0]).all():
            self.uint(_CONSTANT)
            self.sint(flat[0])
        else:
            middle = np.partition(flat, len(flat) // 2)[len(flat) // 2]
            forms = [
                (_DIRECT, 0, encode_integers(flat)),
                (_CENTRED, middle, encode_integers(flat - middle)),
                (_DIFFERENCES, flat[0], encode_integers(np.diff(flat, prepend=flat[0]))),
            ]
            form, offset, data = min(forms, key=_size_of_form)
            self.uint(_N_FORMS * len(data) + form)
            if form != _DIRECT:
                self.sint(offset)
            self.raw(data)


def _size_of_form(candidate: tuple[int, Any, bytes]) -> int:
    """Return about the bytes that a list takes. All forms but one have an offset."""
    form, _, data = candidate
    return len(data) if form == _DIRECT else len(data) + 1


class Reader:
    """Reads fields, and raises `CorruptFileError` for any that is out of range.

    Parameters
    ----------
    data : bytes
    table : mapping
        For each stage's tag, what reads that stage.
    max_values : int
        The most values that any one array may hold.
    """

    def __init__(
        self, data: bytes, table: Mapping[int, Any] | None = None, max_values: int = _MAX_UINT
    ) -> None:
        self.data = data
        self.table = table or {}
        self.max_values = max_values
        self.position = 0
        self.depth = 0
        #: Steps from other libraries, in order. Bytes cannot hold them, so a file has none.
        self.foreign: list[Any] = []
        #: In a chunk that has blocks: the first sample of each, and the number of samples.
        self.block_edges: Array | None = None
        #: Whether the blocks' sections follow their code, as an encoder hands them over.
        self.has_sections = False

    def check_size(self, *shape: int) -> None:
        """Call before allocating an array of `shape`."""
        size = math.prod(map(int, shape))
        require(size <= self.max_values, f"it asks for {size} values where {self.max_values} fit")

    def check_end(self) -> None:
        require(self.position == len(self.data), "there are bytes after its last field")

    def raw(self, size: int) -> bytes:
        require(size <= len(self.data) - self.position, "it ends in the middle of a field")
        self.position += size
        return self.data[self.position - size : self.position]

    def uint(self, low: int = 0, high: int = _MAX_UINT) -> int:
        if self.position < len(self.data):
            value = self.data[self.position]
            if low <= value <= min(high, 127):  # Most are of one byte.
                self.position += 1
                return value
        value = 0
        for shift in range(0, 70, 7):
            byte = self.raw(1)[0]
            value |= (byte & 127) << shift
            if byte < 128:
                break
        require(byte < 128 and low <= value <= high, f"{value} is outside {low} to {high}")
        return value

    def sint(self, limit: int = _MAX_UINT // 2) -> int:
        value = self.uint(0, 2 * limit)
        return -(value + 1) // 2 if value & 1 else value // 2

    def real(self, *, positive: bool = False) -> float:
        whole = self.sint()
        if whole:
            value = float(whole - 1 if whole > 0 else whole)
        else:
            (value,) = struct.unpack("<d", self.raw(8))
        require(math.isfinite(value) and (value > 0 or not positive), f"{value} is out of range")
        return value

    def blob(self) -> bytes:
        return self.raw(self.uint())

    def text(self) -> str:
        return self.blob().decode(errors="replace")

    def choice(self, options: Sequence[Option]) -> Option:
        return options[self.uint(0, len(options) - 1)]

    def ints(self, count: int, low: int = -_MAX_UINT, high: int = _MAX_UINT) -> Array:
        self.check_size(count)
        if count <= _SHORT:
            values = np.array([self.sint() for _ in range(count)], dtype=np.int64)
        else:
            size, form = divmod(self.uint(), _N_FORMS)
            offset = 0 if form == _DIRECT else self.sint()
            if form == _CONSTANT:
                values = np.full(count, offset, dtype=np.int64)
            else:
                values = decode_integers(self.raw(size), count)
                values = offset + (np.cumsum(values) if form == _DIFFERENCES else values)
        inside = not count or low <= values.min() <= values.max() <= high
        require(inside, f"a list has values outside {low} to {high}")
        return values


def write_positions(out: Writer, peaks: Array) -> None:
    """Store ascending sample indices."""
    out.uint(len(peaks))
    if len(peaks):
        out.uint(peaks[0])
        out.ints(np.diff(peaks))


def read_positions(source: Reader, n_times: int, at_least: int = 0) -> Array:
    """Return the indices that `write_positions` stored."""
    count = source.uint(at_least, n_times)
    if not count:
        return np.zeros(0, np.int64)
    peaks = np.cumsum(np.r_[source.uint(0, n_times), source.ints(count - 1, 1, n_times)])
    require(peaks[-1] < n_times, "a beat lies beyond the end of its signal")
    return peaks
