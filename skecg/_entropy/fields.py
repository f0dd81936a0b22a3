"""The byte-aligned fields of headers and side information. See docs/format.md."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from skecg._entropy.integers import decode_integers, encode_integers
from skecg._utils.arrays import SAFE_EXPONENT, Array
from skecg._utils.errors import refuse, require
from skecg._utils.jit import brief_kernel, compilable

Option = TypeVar("Option")

_MAX_UINT = 2**62
_MOST_UINT_BITS = 63  # Those of nine bytes. A tenth can only be zero.
_SMALL_REAL = 2**32  # A whole number under this is stored as an integer.
_SHORT = 3  # So few integers are stored one by one.
_N_FORMS = 4
_CONSTANT, _DIRECT, _CENTRED, _DIFFERENCES = range(_N_FORMS)
_CUT_FIELD = "it ends in the middle of a field"
_LEAST_VALUE = 2.0**-900  # To keep a logarithm finite.


def log_index(value: ArrayLike, per_octave: int, rounding: Any = np.rint) -> Array:
    """Return the index of the nearest (or, by `rounding`, another) `2 ** (index / per_octave)`."""
    return rounding(np.log2(np.maximum(value, _LEAST_VALUE)) * per_octave).astype(np.int64)


def log_value(index: ArrayLike, per_octave: int) -> Any:
    """Return the value that a `log_index` stands for."""
    indices = np.array(index, np.int64)
    return log_values(indices.ravel(), per_octave).reshape(indices.shape)[()]


@compilable
def log_values(indices: Array, per_octave: int) -> Array:
    """Return the `log_value` of each of a list of indices."""
    values = np.empty(len(indices))
    _fill_log_values(indices, per_octave, values)
    return values


@brief_kernel
def one_log_value(index: int, per_octave: int) -> float:
    return np.exp2(min(max(index / per_octave, -SAFE_EXPONENT), SAFE_EXPONENT))


@brief_kernel
def _fill_log_values(indices: Array, per_octave: int, values: Array) -> None:
    for i in range(len(indices)):
        values[i] = one_log_value(indices[i], per_octave)


def as_float(data: bytes) -> float:
    return struct.unpack("<d", data)[0]


class Writer:
    """Collects the fields that a stage stores. :doc:`/format` defines their bytes."""

    def __init__(self) -> None:
        self._data = bytearray()

    def getvalue(self) -> bytes:
        """Return all bytes so far."""
        return bytes(self._data)

    def raw(self, data: bytes) -> None:
        """Store bytes whose number the reader knows."""
        self._data += data

    def uint(self, value: int) -> None:
        """Store an integer that is not negative."""
        value = int(value)
        while value > 127:
            self._data.append(value & 127 | 128)
            value >>= 7
        self._data.append(value)

    def sint(self, value: int) -> None:
        """Store an integer of either sign."""
        self.uint(2 * int(value) if value >= 0 else -2 * int(value) - 1)

    def real(self, value: float) -> None:
        """Store a float64 exactly; a small whole number takes a byte or two."""
        if float(value).is_integer() and abs(value) < _SMALL_REAL:
            self.sint(int(value) + 1 if value >= 0 else int(value))  # Zero announces the bytes.
        else:
            self.uint(0)
            self.raw(struct.pack("<d", value))

    def blob(self, data: bytes) -> None:
        """Store bytes, and their number."""
        self.uint(len(data))
        self.raw(data)

    def text(self, value: str) -> None:
        """Store a string."""
        self.blob(value.encode(errors="replace"))

    def choice(self, value: Option, options: Sequence[Option]) -> None:
        """Store which of the `options` the value is."""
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

    # usual_chain.py compiles the methods that read numbers, so they keep to what numba takes.

    def __init__(
        self, data: bytes, table: Mapping[int, Any] | None = None, max_values: int = _MAX_UINT
    ) -> None:
        self.data = data
        self.table = table or {}
        self.max_values = max_values
        self.position = 0
        self.depth = 0
        #: What the bytes need and do not hold, in order: models, and steps from other libraries.
        self.foreign: list[Any] = []
        #: In a chunk that has blocks: the first sample of each, and the number of samples.
        self.block_edges: Array | None = None
        #: Whether the blocks' sections follow their code, as an encoder hands them over.
        self.has_sections = False

    def held(self, tag: int) -> Any:
        """Return the next of `foreign` that has this tag. After the last comes the first again."""
        found = next((item for item in self.foreign if item.tag == tag), None)
        require(found is not None, "it lacks the model of a stage")
        self.foreign.remove(found)
        self.foreign.append(found)
        return found

    def skip(self, marker: bytes) -> bool:
        """Read the `marker` if it comes next, and return whether it has."""
        is_next = self.data.startswith(marker, self.position)
        self.position += len(marker) * is_next
        return is_next

    def check_size(self, *shape: int) -> None:
        """Call before allocating an array of `shape`."""
        size = 1.0  # A product of integers could overflow when it is compiled.
        for length in shape:
            size *= length
        if size > self.max_values:
            refuse("it asks for {:.0f} values where {} fit", size, self.max_values)

    def check_end(self) -> None:
        """Raise `CorruptFileError` unless all bytes have been read."""
        require(self.position == len(self.data), "there are bytes after its last field")

    def raw(self, size: int) -> bytes:
        """Read `size` bytes."""
        start = self.position
        if size > len(self.data) - start:
            refuse(_CUT_FIELD)
        self.position = start + size
        return self.data[start : start + size]

    def uint(self, low: int = 0, high: int = _MAX_UINT) -> int:
        """Read an integer from `low` to `high`, which are not negative."""
        value = 0
        shift = 0
        byte = 128
        while byte > 127:
            if self.position >= len(self.data):
                refuse(_CUT_FIELD)
            byte = self.data[self.position]
            self.position += 1
            if shift == _MOST_UINT_BITS and byte:
                refuse("a number is too long")
            value |= (byte & 127) << shift
            shift += 7
        if not low <= value <= high:
            refuse("{} is outside {} to {}", value, low, high)
        return value

    def sint(self, limit: int = _MAX_UINT // 2) -> int:
        """Read an integer from `-limit` to `limit`."""
        value = self.uint(0, 2 * limit)
        return -(value + 1) // 2 if value & 1 else value // 2

    def real(self, positive: bool = False) -> float:
        """Read a float, which must be above zero if `positive` is true."""
        whole = self.sint()
        value = float(whole - 1 if whole > 0 else whole) if whole else as_float(self.raw(8))
        if not math.isfinite(value) or (positive and value <= 0):
            refuse("{} is out of range", value)
        return value

    def blob(self) -> bytes:
        """Read what `Writer.blob` stored."""
        return self.raw(self.uint())

    def text(self) -> str:
        """Read a string."""
        return self.blob().decode(errors="replace")

    def choice(self, options: Sequence[Option]) -> Option:
        """Read one of the `options`."""
        return options[self.uint(0, len(options) - 1)]

    def ints(self, count: int, low: int = -_MAX_UINT, high: int = _MAX_UINT) -> Array:
        """Read `count` integers, each from `low` to `high`."""
        self.check_size(count)
        form = _DIRECT
        offset = 0
        if count <= _SHORT:
            values = np.zeros(count, np.int64)
            for i in range(count):
                values[i] = self.sint()
        else:
            size, form = divmod(self.uint(), _N_FORMS)
            if form != _DIRECT:
                offset = self.sint()
            if form == _CONSTANT:
                values = np.zeros(count, np.int64)
            else:
                values = decode_integers(self.raw(size), count)
        if not _add_up(values, offset, form == _DIFFERENCES, int(low), int(high)):
            refuse("a list has values outside {} to {}", low, high)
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


@compilable
def read_positions(source: Reader, n_times: int, at_least: int = 0) -> Array:
    """Return the indices that `write_positions` stored."""
    count = source.uint(at_least, n_times)
    if not count:
        return np.zeros(0, np.int64)
    peaks = np.zeros(count, np.int64)
    peaks[0] = source.uint(0, n_times)
    steps = source.ints(count - 1, 1, n_times)
    _add_steps(steps, peaks)
    require(peaks[-1] < n_times, "a beat lies beyond the end of its signal")
    return peaks


@brief_kernel
def _add_steps(steps: Array, positions: Array) -> None:
    for i in range(len(steps)):
        positions[i + 1] = positions[i] + steps[i]
