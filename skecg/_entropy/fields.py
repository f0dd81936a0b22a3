"""The byte-aligned fields of headers and side information. See docs/format.md."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from skecg._entropy.integers import decode_integers, encode_integers
from skecg._utils.errors import damage, require
from skecg._utils.floats import SAFE_EXPONENT
from skecg._utils.jit import brief_kernel
from skecg._utils.typing import Array

Option = TypeVar("Option")

_MAX_UINT = 2**62
_SMALL_REAL = 2**32  # A whole number under this is stored as an integer.
_SHORT = 3  # So few integers are stored one by one.
_N_FORMS = 4
_CONSTANT, _DIRECT, _CENTRED, _DIFFERENCES = range(_N_FORMS)
_CUT_FIELD = "it ends in the middle of a field"
_LEAST_VALUE = 2.0**-900  # Chosen, to keep a logarithm finite.


def log_index(value: ArrayLike, per_octave: int, rounding: Any = np.rint) -> Array:
    """Return the index of the nearest (or, by `rounding`, another) `2 ** (index / per_octave)`."""
    return rounding(np.log2(np.maximum(value, _LEAST_VALUE)) * per_octave).astype(np.int64)


def log_value(index: ArrayLike, per_octave: int) -> Any:
    """Return the value that a `log_index` stands for."""
    indices = np.array(index, np.int64, order="C")
    values = np.empty(indices.shape)
    _fill_log_values(indices.reshape(-1), per_octave, values.reshape(-1))
    return values[()]


@brief_kernel
def _fill_log_values(indices: Array, per_octave: int, values: Array) -> None:
    for i in range(len(indices)):
        values[i] = np.exp2(min(max(indices[i] / per_octave, -SAFE_EXPONENT), SAFE_EXPONENT))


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
        if size > self.max_values:
            raise damage(f"it asks for {size} values where {self.max_values} fit")

    def check_end(self) -> None:
        require(self.position == len(self.data), "there are bytes after its last field")

    def raw(self, size: int) -> bytes:
        start = self.position
        if size > len(self.data) - start:
            raise damage(_CUT_FIELD)
        self.position = start + size
        return self.data[start : start + size]

    def uint(self, low: int = 0, high: int = _MAX_UINT) -> int:
        position = self.position
        try:
            value = byte = self.data[position]
            if byte > 127:  # Most are of one byte.
                value = 0
                for shift in range(0, 70, 7):
                    position = self.position + shift // 7
                    byte = self.data[position]
                    value |= (byte & 127) << shift
                    if byte < 128:
                        break
        except IndexError:
            raise damage(_CUT_FIELD) from None
        if byte > 127 or not low <= value <= high:
            raise damage(f"{value} is outside {low} to {high}")
        self.position = position + 1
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
        if not math.isfinite(value) or (positive and value <= 0):
            raise damage(f"{value} is out of range")
        return value

    def blob(self) -> bytes:
        return self.raw(self.uint())

    def text(self) -> str:
        return self.blob().decode(errors="replace")

    def choice(self, options: Sequence[Option]) -> Option:
        return options[self.uint(0, len(options) - 1)]

    def ints(self, count: int, low: int = -_MAX_UINT, high: int = _MAX_UINT) -> Array:
        self.check_size(count)
        form = _DIRECT
        offset = 0
        if count <= _SHORT:
            values = np.array([self.sint() for _ in range(count)], dtype=np.int64)
        else:
            size, form = divmod(self.uint(), _N_FORMS)
            if form != _DIRECT:
                offset = self.sint()
            if form == _CONSTANT:
                values = np.zeros(count, np.int64)
            else:
                values = decode_integers(self.raw(size), count)
        if not _add_up(values, offset, form == _DIFFERENCES, int(low), int(high)):
            raise damage(f"a list has values outside {low} to {high}")
        return values


@brief_kernel
def _add_up(values: Array, offset: int, are_differences: bool, low: int, high: int) -> bool:
    """Turn the stored values of a list into its own, and return whether all lie in the range."""
    for i in range(len(values)):
        values[i] += offset
        if not low <= values[i] <= high:
            return False
        if are_differences:
            offset = values[i]
    return True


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
    peaks = np.concatenate([[source.uint(0, n_times)], source.ints(count - 1, 1, n_times)]).cumsum()
    require(peaks[-1] < n_times, "a beat lies beyond the end of its signal")
    return peaks
