"""Coding a magnitude whose expected size is known.

The expectation picks a class of counters. Those start from a distribution that fits most
signals, so that a short record has little to learn.
"""

from typing import NamedTuple

import numpy as np

from skecg._entropy.integers import INTEGER_MODEL, bit_length, code_integer
from skecg._entropy.stream import ONE, Stream, code_bit, code_even_bits, counters
from skecg._utils import spec
from skecg._utils.jit import compilable, inline, signed
from skecg._utils.typing import Array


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
