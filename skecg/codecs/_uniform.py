"""Uniform quantisation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.chain import Code
from skecg._core.frames import Frames
from skecg._core.layout import Layout, zero_padding
from skecg._core.stage import SearchSpace, step_range
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.integers import INTEGER_MODEL, bit_length, code_integer
from skecg._entropy.stream import Stream, code_plain_bits, counters, ended
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import kernel
from skecg._utils.validation import at_most_one, check_choice, check_integer, check_positive
from skecg.base import Coder

_ENTROPIES = ("arithmetic", "plain")


@kernel
def code_adaptive(
    stream: Stream, indices: Array, lengths: Array, model: Array, sizes: Array
) -> None:
    """Code each index in the context of the one before it and of its column's past."""
    for row in range(len(lengths)):
        previous = 0
        for column in range(lengths[row]):
            expected = (sizes[column] + previous) // 2 if row else previous  # Sixteenths of a bit.
            guess = (expected + 8) >> 4
            context = min(expected >> 3, spec.UNIFORM_CONTEXTS - 1)
            index = code_integer(stream, model, context, guess, indices[row, column])
            indices[row, column] = index
            size = 16 * bit_length(abs(index))
            sizes[column] += (size - sizes[column]) >> (spec.COLUMN_SHIFT if row else 0)
            previous = (previous + size) >> 1
        if ended(stream):
            return


@kernel
def code_fixed_width(stream: Stream, indices: Array, lengths: Array, low: int, bits: int) -> None:
    """Code each index, less the lowest, in `bits` bits."""
    for row in range(len(lengths)):
        for column in range(lengths[row]):
            indices[row, column] = low + code_plain_bits(stream, bits, indices[row, column] - low)


@dataclass(frozen=True, eq=False)
class UniformCode(Code):
    tag = spec.Tag.UNIFORM
    stage = "UniformCoder"

    grids: Array  # (n_signals or 1, 2): the value of index 0, and the step.
    low: int
    bits: int  # Of each index; 0 for arithmetic coding.
    payload: bytes

    def code(self, stream: Stream, indices: Array, layout: Layout) -> None:
        if self.bits:
            code_fixed_width(stream, indices, layout.lengths, self.low, self.bits)
        else:
            model = counters(spec.UNIFORM_CONTEXTS * INTEGER_MODEL)
            code_adaptive(stream, indices, layout.lengths, model, np.zeros(layout.width, np.int64))

    def decode(self, layout: Layout) -> Array:
        indices = np.zeros(layout.shape, np.int64)
        streams.decode(
            lambda s: self.code(s, indices, layout), self.payload, arithmetic=not self.bits
        )
        origin, step = _per_row(self.grids, layout)
        return zero_padding(origin + indices * step, layout.lengths)

    def write(self, out: Writer) -> None:
        out.uint(len(self.grids) > 1)
        for value in self.grids.ravel():
            out.real(value)
        out.uint(self.bits)
        out.sint(self.low)
        out.blob(self.payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        count = len(before.signals()) if source.uint(0, 1) else 1
        grids = np.array([(source.real(), source.real()) for _ in range(count)])
        bits = source.uint(0, spec.MAX_UNIFORM_BITS + 2)
        return cls(grids, source.sint(2**spec.MAX_UNIFORM_BITS), bits, source.blob())


def _per_row(grids: Array, layout: Layout) -> Array:
    """Return the origins and the steps, as columns."""
    counts = [rows.stop - rows.start for rows in layout.signals()] if len(grids) > 1 else 1
    return np.repeat(grids, counts, axis=0).T[..., None]


class UniformCoder(Coder):
    """Round each value to a uniform grid, and store the indices.

    Indices that `LinearPredictor(bits=...)` has made are stored as they are, whatever `bits`
    and `step` say.

    Parameters
    ----------
    bits : int or None, default=None
        Use `2**bits` levels over the range of each signal. 8, if `step` is None too.
    step : float or None, default=None
        Use the multiples of this, in the unit of the input. No value is off by more than half.
    entropy : {"arithmetic", "plain"}, default="arithmetic"
        Adaptive arithmetic coding, or the same number of bits for each index.

    Examples
    --------
    >>> from skecg.codecs import UniformCoder
    >>> UniformCoder(bits=2).fit_transform([[0, 0.9, 2.2, 3]])[0]
    array([0., 1., 2., 3.])
    """

    def __init__(
        self, bits: int | None = None, *, step: float | None = None, entropy: str = "arithmetic"
    ) -> None:
        self.bits = bits
        self.step = step
        self.entropy = entropy

    def check_params(self) -> None:
        check_integer("bits", self.bits, 1, spec.MAX_UNIFORM_BITS, optional=True)
        check_positive("step", self.step, optional=True)
        at_most_one(bits=self.bits, step=self.step)
        check_choice("entropy", self.entropy, _ENTROPIES)

    def _grid(self, values: Array) -> tuple[float, float]:
        """Return the level nearest to zero, and the step, of `2**bits` levels over `values`."""
        low = values.min()
        high = values.max()
        step = (high - low) / (2 ** (self.bits or 8) - 1)
        if not step:
            return low, 1.0
        return low + np.rint((np.clip(0, low, high) - low) / step) * step, step

    def encode(self, frames: Frames) -> Code:
        layout = frames.layout
        values = frames.matrix
        inside = np.arange(layout.width) < layout.lengths[:, None]
        if layout.quantised or self.step:
            grids = np.array([[0.0, 1.0 if layout.quantised else self.step]])
        else:
            grids = np.array([self._grid(values[rows][inside[rows]]) for rows in layout.signals()])
        origin, step = _per_row(grids, layout)
        scaled = np.rint((values - origin) / step) * inside
        if np.abs(scaled).max() > 2**spec.MAX_UNIFORM_BITS:
            raise ValueError(
                f"step={self.step!r} is too small for values of up to {np.abs(values).max():g}."
            )
        indices = scaled.astype(np.int64)
        low = 0
        bits = 0
        if self.entropy == "plain":
            low = int(indices.min())
            bits = max(int(indices.max()) - low, 1).bit_length()
        code = UniformCode(grids, low, bits, b"").code
        payload = streams.encode(
            lambda s: code(s, indices, layout), indices.size, arithmetic=not bits
        )
        return UniformCode(grids, low, bits, payload)

    def search_space(self, frames: Frames) -> SearchSpace:
        if frames.layout.quantised:
            return {}
        return {"step": step_range(frames)} if self.bits is None else {"bits": range(3, 13)}
