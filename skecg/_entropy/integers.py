"""Adaptive arithmetic coding of integers: of any size, and of an expected one.

An expected size picks a class of counters. Those start from a distribution that fits most signals,
so that a short record has little to learn.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from skecg._entropy import stream as streams
from skecg._entropy.stream import (
    FRESH_COUNTER,
    ONE,
    Stream,
    code_bit,
    code_even_bits,
    counters,
    ended,
)
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import brief_kernel, compilable, fill, inline, signed, subroutine

#: Counters that `code_integer` uses in each context.
INTEGER_MODEL = 4 * (spec.MAX_INTEGER_BITS + 4)
_SEQUENCE_MODEL = spec.SEQUENCE_CONTEXTS * INTEGER_MODEL


@inline
def bit_length(value: int) -> int:
    """Return the bits of a positive integer; 0 for 0."""
    return 64 - leading_zeros(signed(value))  # type: ignore[call-arg]


@inline
def rounded_shift(value: int, shift: int) -> int:
    """Return `value / 2**shift`, to the nearest whole number, with halves going up."""
    return (value + (1 << (shift - 1))) >> shift


@inline
def clip(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


@subroutine
def code_integer(stream: Stream, model: Array, context: int, guess: int, value: int) -> int:
    """Code a signed integer: its bit length, by steps from `guess`, then its bits and its sign."""
    base = context * INTEGER_MODEL
    magnitude = abs(value)
    target = bit_length(magnitude)
    size = min(guess, spec.MAX_INTEGER_BITS)
    if size and code_bit(stream, model, base, signed(target < size)):
        size -= 1
        while size and code_bit(stream, model, base + 4 * size + 4, signed(target < size)):
            size -= 1
    else:
        while size < spec.MAX_INTEGER_BITS and code_bit(
            stream, model, base + 4 * size + 5, signed(target > size)
        ):
            size += 1
    if size == 0:
        return 0
    result = 1
    if size > 1:
        result = 2 | code_bit(stream, model, base + 4 * size + 6, (magnitude >> (size - 2)) & 1)
        result = (result << (size - 2)) | code_even_bits(stream, size - 2, magnitude)
    return -result if code_bit(stream, model, base + 1, signed(value < 0)) else result


@brief_kernel
def code_in_contexts(stream: Stream, model: Array, centres: Array, numbers: Array) -> None:
    """Code `numbers[1]` in place, each against the centre of its context in `numbers[0]`."""
    for i in range(numbers.shape[1]):
        context = numbers[0, i]
        change = code_integer(stream, model, context, 0, numbers[1, i] - centres[context])
        numbers[1, i] = centres[context] + change


@brief_kernel
def _code_sequence(stream: Stream, model: Array, values: Array) -> None:
    """Code `values`. `model` is room for counters, of which only those that are used are set."""
    recent = 0  # Sixteen times a running mean of the bit lengths.
    used_contexts = 0  # A bit for each.
    for i in range(len(values)):
        guess = (recent + 8) >> 4
        context = min(guess, spec.SEQUENCE_CONTEXTS - 1)
        if not used_contexts & (1 << context):
            fill(model[context * INTEGER_MODEL : (context + 1) * INTEGER_MODEL], FRESH_COUNTER)
            used_contexts |= 1 << context
        values[i] = code_integer(stream, model, context, guess, values[i])
        recent += (16 * bit_length(abs(values[i])) - recent) >> (spec.SEQUENCE_SHIFT if i else 0)
        if ended(stream):
            return


def encode_integers(values: Array) -> bytes:
    """Code a sequence, each value in the context of the size of those before it."""
    values = np.array(values, dtype=np.int64)
    model = np.empty(_SEQUENCE_MODEL, np.int64)
    return streams.encode(lambda stream: _code_sequence(stream, model, values), 2 * len(values))


@compilable
def decode_integers(data: bytes, count: int) -> Array:
    """Return the integers that `encode_integers` has coded."""
    values = np.zeros(count, np.int64)
    stream = streams.reader(data)
    _code_sequence(stream, np.empty(_SEQUENCE_MODEL, np.int64), values)
    streams.check_complete(stream)
    return values


class Magnitudes(NamedTuple):
    unary: Array  # Counters, by class, variant and position.
    escapes: Array

    def copy(self) -> "Magnitudes":
        return Magnitudes(self.unary.copy(), self.escapes.copy())


def class_centres(classes: Array) -> Array:
    """Return the expectation in the middle of each class."""
    return (9 + 2 * (classes % 4)) << (classes // 4 + 1)


def _prior() -> Array:
    """Return the table `PRIOR`. Its figures are tuned, and part of the format."""
    classes = np.arange(spec.N_CLASSES)
    classes[spec.PLAIN_CLASSES :] -= 4  # Without their low bits, they are like the last octave.
    mean = class_centres(classes)[:, None, None]
    position = np.arange(spec.UNARY + 1)
    # A geometric distribution has a spacing of 2 throughout. Real ones are rounder on top.
    spacing = np.tile(
        (12 + 4 * np.minimum(position, 6)) << (spec.FRACTION - 3), (spec.N_CLASSES, 2, 1)
    )
    spacing[: spec.PLAIN_CLASSES, 1, 0] = 3 << (spec.FRACTION - 2)
    return ONE * mean // (mean + spacing)


#: P(index > j given index >= j) before anything is seen; shape (spec.N_CLASSES, 2, spec.UNARY + 1).
PRIOR = _prior()
_FRESH_UNARY = (PRIOR.ravel() << 16) | spec.PRIOR_COUNT
_FRESH_ESCAPES = counters(INTEGER_MODEL)


@compilable
def new_magnitudes() -> Magnitudes:
    return Magnitudes(_FRESH_UNARY.copy(), _FRESH_ESCAPES.copy())


@inline
def classify(expected: int) -> int:
    """Return four times an expectation's octave above `LEAST_EXPECTATION`, plus its quarter."""
    size = bit_length(expected)
    return 4 * (size - 5) + ((expected >> (size - 3)) & 3)


@inline
def split_class(size_class: int) -> tuple[int, int]:
    """Return the class whose counters to use, and the low bits to take off."""
    if size_class < spec.PLAIN_CLASSES:
        return signed(size_class), 0
    return spec.PLAIN_CLASSES + (size_class & 3), ((size_class - spec.PLAIN_CLASSES) >> 2) + 1


@inline
def code_index(stream: Stream, model: Magnitudes, size_class: int, variant: int, index: int) -> int:
    """Code an index of 0 or more. Each `variant`, 0 or 1, has counters of its own."""
    group, shift = split_class(size_class)
    base = (2 * group + variant) * (spec.UNARY + 1)
    high = index >> shift
    count = 0
    while count < spec.UNARY and code_bit(stream, model.unary, base + count, signed(high > count)):
        count += 1
    if count == spec.UNARY:
        count += min(
            abs(code_integer(stream, model.escapes, 0, 0, high - spec.UNARY)),
            spec.MAX_INDEX >> shift,
        )
    if shift:
        count = (count << shift) | code_even_bits(stream, shift, index)
    return count
