"""A byte stream that holds either plain bits or binary arithmetic coding.

Any prefix of a stream is itself a valid stream: the decoder stops, and sets `ENDED`, at the
first bit that the missing bytes could change. That is what makes embedded coders embedded.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.jit import brief_kernel, compilable, inline, kernel, signed, subroutine, unsigned

#: The registers below, and the bytes.
Stream: TypeAlias = tuple[Array, Array]

_N_REGISTERS = 9
READING, ENDED, POSITION, LOW, HIGH, WINDOW, SLACK, N_BITS, DISCARDS = range(_N_REGISTERS)

#: Probabilities are fractions of this.
ONE = 1 << spec.PROBABILITY_BITS
HALF = ONE // 2
#: A counter that starts at one half, and knows nothing.
FRESH_COUNTER = HALF << 16
_WINDOW_BYTES = 4
_MASK = 0xFFFFFFFF

_SPARE_BITS = spec.COUNTER_BITS - spec.PROBABILITY_BITS
_MOST_COUNT = (1 << spec.COUNT_BITS) - 1
_RATES = (ONE // (np.arange(1 << spec.COUNT_BITS) + 2)).astype(np.int64)


def writer(capacity: int) -> Stream:
    """Return a stream that ends once `capacity` bytes are written."""
    registers = np.zeros(_N_REGISTERS, np.int64)
    registers[HIGH] = _MASK
    return registers, np.empty(capacity, np.uint8)


def discarding() -> Stream:
    """Return a stream that keeps nothing, for coding that only trains a model."""
    stream = writer(0)
    stream[0][DISCARDS] = 1
    return stream


def byte_array(data: bytes) -> Array:
    """Return bytes as kernels take them."""
    return np.frombuffer(bytearray(data), np.uint8)


@compilable
def reader(data: bytes, arithmetic: bool = True) -> Stream:
    """Return a stream that reads `data`."""
    stream = np.zeros(_N_REGISTERS, np.int64), byte_array(data)
    _start_reading(stream, _WINDOW_BYTES if arithmetic else 0)
    return stream


@brief_kernel
def _start_reading(stream: Stream, n_bytes: int) -> None:
    registers, buffer = stream
    registers[READING] = 1
    registers[HIGH] = _MASK
    registers[POSITION] = n_bytes
    for i in range(n_bytes):
        registers[WINDOW] = registers[WINDOW] << 8 | (buffer[i] if i < len(buffer) else 0)
        registers[SLACK] = registers[SLACK] << 8 | (0 if i < len(buffer) else 255)


def _ending(registers: Array) -> bytes:
    """Return the fewest bytes that settle every bit so far, whatever follows them."""
    low = int(registers[LOW])
    high = int(registers[HIGH])
    for size in range(_WINDOW_BYTES):
        unit = 256 ** (_WINDOW_BYTES - size)
        first = -(-low // unit)
        if first * unit + unit - 1 <= high:
            return first.to_bytes(size)
    return low.to_bytes(_WINDOW_BYTES)


def finish(stream: Stream, *, arithmetic: bool = True) -> bytes:
    """Return the bytes, with the shortest ending that settles every bit, cut to the capacity."""
    registers, buffer = stream
    ending = b""
    if arithmetic:
        ending = _ending(registers)
    elif registers[N_BITS]:
        ending = bytes([int(registers[WINDOW] << (8 - registers[N_BITS])) & 255])
    return (buffer[: registers[POSITION]].tobytes() + ending)[: len(buffer)]


def spare_first_bytes(stream: Stream) -> None:
    """Keep a new stream from starting with one of the two highest bytes."""
    stream[0][HIGH] -= 2 << 24


def open_ended_reader(data: bytes) -> Stream:
    """Return a stream that reads the start of `data`. `bytes_read` tells where it has ended."""
    return reader(data + bytes(_WINDOW_BYTES))


def bytes_read(stream: Stream) -> int:
    """Return the length that an open-ended stream would have if it were finished here."""
    return int(stream[0][POSITION]) - _WINDOW_BYTES + len(_ending(stream[0]))


def encode(code: Callable[[Stream], Any], size_hint: int, *, arithmetic: bool = True) -> bytes:
    """Return all that `code` writes. It runs again, with more room, if `size_hint` is short."""
    capacity = size_hint + 64
    while True:
        stream = writer(capacity)
        code(stream)
        if stream[0][POSITION] + 4 < capacity:
            return finish(stream, arithmetic=arithmetic)
        capacity *= 4


def decode(code: Callable[[Stream], Any], data: bytes, *, arithmetic: bool = True) -> None:
    """Let `code` read `data`, which must not run out."""
    stream = reader(data, arithmetic=arithmetic)
    code(stream)
    check_complete(stream)


@compilable
def check_complete(stream: Stream) -> None:
    """Raise `CorruptFileError` if a stream that is being read has run out."""
    require(not has_ended(stream), "a coded section ends early")


@compilable
def is_reading(stream: Stream) -> bool:
    """Return what `reading` does, outside a kernel."""
    return bool(stream[0][READING])


@compilable
def has_ended(stream: Stream) -> bool:
    """Return what `ended` does, outside a kernel."""
    return bool(stream[0][ENDED])


def counters(*shape: int) -> Array:
    """Return adaptive probabilities that start at one half and know nothing."""
    return np.full(shape, FRESH_COUNTER, np.int64)


@inline
def reading(stream: Stream) -> bool:
    return stream[0][READING] != 0


@inline
def ended(stream: Stream) -> bool:
    return stream[0][ENDED] != 0


@inline
def _put_byte(stream: Stream, byte: int) -> None:
    registers, buffer = stream
    if registers[POSITION] < len(buffer):
        buffer[registers[POSITION]] = byte
        registers[POSITION] += 1
    elif not registers[DISCARDS]:
        registers[ENDED] = 1


@subroutine
def _shift_out(stream: Stream) -> None:
    """Move on by the leading bytes in which both ends of the interval agree."""
    registers, buffer = stream
    while (registers[LOW] ^ registers[HIGH]) >> 24 == 0:
        if not reading(stream):
            _put_byte(stream, registers[LOW] >> 24)
        elif registers[POSITION] < len(buffer):
            registers[WINDOW] = (registers[WINDOW] << 8 & _MASK) | buffer[registers[POSITION]]
            registers[POSITION] += 1
        else:
            registers[WINDOW] = registers[WINDOW] << 8 & _MASK
            registers[SLACK] = (registers[SLACK] << 8 | 255) & _MASK
        registers[LOW] = registers[LOW] << 8 & _MASK
        registers[HIGH] = (registers[HIGH] << 8 | 255) & _MASK


@inline
def code_given(stream: Stream, probability: int, bit: int) -> int:
    """Code a bit that is 1 with `probability / ONE`."""
    registers = stream[0]
    low = registers[LOW]
    high = registers[HIGH]
    middle = low + (((high - low) * probability) >> spec.PROBABILITY_BITS)
    if reading(stream):
        bit = signed(registers[WINDOW] <= middle)
        # Missing bytes could raise the window by up to the slack, and so past the middle.
        if unsigned(middle - registers[WINDOW]) < unsigned(registers[SLACK]):
            registers[ENDED] = 1
    # Without a branch: the bit is as unpredictable as the model is good.
    high += (middle - high) & -bit
    low += (middle + 1 - low) & (bit - 1)
    registers[LOW] = low
    registers[HIGH] = high
    if (low ^ high) >> 24 == 0:
        _shift_out(stream)
    return bit


@inline
def code_bit(stream: Stream, model: Array, context: int, bit: int) -> int:
    """Code a bit with the counter `model[context]`, and update that."""
    slot = unsigned(context)
    state = model[slot]
    probability = state >> spec.COUNT_BITS
    count = state & _MOST_COUNT
    least = spec.LEAST_PROBABILITY
    bit = code_given(stream, min(max(probability >> _SPARE_BITS, least), ONE - least), bit)
    miss = (bit << spec.COUNTER_BITS) - bit - probability
    probability += (miss * _RATES[count]) >> spec.PROBABILITY_BITS
    model[slot] = (probability << spec.COUNT_BITS) | min(count + 1, _MOST_COUNT)
    return bit


@subroutine
def code_even_bits(stream: Stream, n_bits: int, value: int) -> int:
    """Code `n_bits` bits that no model could predict, highest first, in an arithmetic stream."""
    result = 0
    for shift in range(n_bits - 1, -1, -1):
        result = result << 1 | code_given(stream, HALF, value >> shift & 1)
    return result


@brief_kernel
def code_even_number(stream: Stream, n_bits: int, value: int) -> int:
    """Do what `code_even_bits` does, for Python."""
    return code_even_bits(stream, n_bits, value)


@inline
def code_plain_bit(stream: Stream, bit: int) -> int:
    """Store one bit as it is. Not to be mixed with arithmetic coding in one stream."""
    registers, buffer = stream
    if not reading(stream):
        registers[WINDOW] = (registers[WINDOW] << 1 | bit) & 255
        registers[N_BITS] = (registers[N_BITS] + 1) & 7
        if registers[N_BITS] == 0:
            _put_byte(stream, registers[WINDOW])
        return bit
    position = registers[N_BITS]
    if position >> 3 >= len(buffer):
        registers[ENDED] = 1
        return 0
    registers[N_BITS] += 1
    return signed(buffer[position >> 3]) >> (7 - (position & 7)) & 1


@kernel
def code_plain_bits(stream: Stream, n_bits: int, value: int) -> int:
    """Store `n_bits` bits as they are, highest first."""
    result = 0
    for shift in range(n_bits - 1, -1, -1):
        result = result << 1 | code_plain_bit(stream, value >> shift & 1)
    return result
