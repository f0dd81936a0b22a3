"""Sparse corrections: what `ECGCompressor` adds where the coded lead strays too far."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import InPlaceSide
from skecg._core.layout import Layout
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.integers import Magnitudes, bit_length, classify, code_index, new_magnitudes
from skecg._entropy.stream import HALF, Stream, code_bit, code_given, counters, ended
from skecg._signal.bumps import CENTRE, SHAPE, SIGN, SIZE, STRIDES, add_bumps_to_rows, empty_bumps
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.jit import brief_kernel, compilable, inline, signed

_FRESH_TREE = counters(1 << spec.BUMP_SHAPE_BITS)


@inline
def _class_of(mean: int) -> int:
    """Return the class for indices whose mean is `mean` sixteenths."""
    return classify(max(mean << (spec.FRACTION - 3), spec.LEAST_EXPECTATION))


@brief_kernel
def code_bumps(
    stream: Stream,
    models: tuple[Magnitudes, Magnitudes],
    tree: Array,
    bumps: Array,
    counts: Array,
    lengths: Array,
    size: int,
) -> None:
    """Code the bumps of rows that have so many, and these lengths. They lie row after row."""
    start = 0
    for row in range(len(counts)):
        stop = start + counts[row]
        _code_row(stream, models, tree, bumps[start:stop], lengths[row], size)
        start = stop


@inline
def _code_row(
    stream: Stream,
    models: tuple[Magnitudes, Magnitudes],
    tree: Array,
    bumps: Array,
    n_times: int,
    size: int,
) -> None:
    """Code the bumps of one row, by rising centre. The first one's size is expected at `size`."""
    centre = 0
    usual = 16 * size
    spread = spec.BUMP_FIRST_SPREAD
    for k in range(len(bumps)):
        bump = bumps[k]
        node = 1
        for shift in range(spec.BUMP_SHAPE_BITS - 1, -1, -1):
            node = 2 * node + code_bit(stream, tree, node, (bump[SHAPE] >> shift) & 1)
        shape = node - (1 << spec.BUMP_SHAPE_BITS)

        # Bumps gather in places, so the gap to expect is mostly that between the last few.
        stride = STRIDES[shape]
        mean_gap = 16 * n_times // (len(bumps) + 1)
        n_recent = min(k - 1, spec.BUMP_RECENT_GAPS)
        recent = mean_gap
        if n_recent > 0:
            recent = 16 * (centre - bumps[k - 1 - n_recent, CENTRE]) // n_recent
        size_class = _class_of((mean_gap + 3 * recent) // (4 * stride) + 1)
        gap = code_index(
            stream, models[0], size_class, 0, bump[CENTRE] // stride - centre // stride
        )
        centre = min((centre // stride + min(gap, n_times)) * stride, n_times)

        guess = (usual + 8) >> 4
        miss = bump[SIZE] - guess
        distance = code_index(stream, models[1], _class_of(spread), 0, abs(miss))
        distance = min(distance, spec.MAX_BUMP_SIZE_CHANGE)
        below = code_given(stream, HALF, signed(miss < 0)) if distance else 0
        size = guess - distance if below else guess + distance
        usual += (16 * size - usual) >> min(bit_length(k + 1), spec.BUMP_SIZE_SHIFT)
        spread += (16 * distance - spread) >> spec.BUMP_SPREAD_SHIFT

        sign = -1 if code_given(stream, HALF, signed(bump[SIGN] < 0)) else 1
        bump[CENTRE] = centre
        bump[SHAPE] = shape
        bump[SIGN] = sign
        bump[SIZE] = size
        if ended(stream):
            return


@compilable
def _code_rows(stream: Stream, bumps: Array, counts: Array, lengths: Array, size: int) -> None:
    """Code the `bumps` of all rows, of which each has so many."""
    models = (new_magnitudes(), new_magnitudes())
    code_bumps(stream, models, _FRESH_TREE.copy(), bumps, counts, lengths, size)


@compilable
def read_corrections(source: Reader, n_rows: int, width: int) -> tuple[Array, int, bytes]:
    """Return the fields of `Corrections`."""
    counts = source.ints(n_rows, 0, spec.BUMPS_A_SAMPLE * width)
    size = source.sint(spec.MAX_EXPONENT)
    payload = source.blob()
    require(counts.sum() <= 8 * len(payload), "it has more corrections than bits")
    return counts, size, payload


@compilable
def decode_bumps(counts: Array, size: int, payload: bytes, lengths: Array) -> Array:
    """Return the bumps of all rows, given the fields of `Corrections`."""
    bumps = empty_bumps(counts.sum())
    stream = streams.reader(payload)
    _code_rows(stream, bumps, counts, lengths, size)
    streams.check_complete(stream)
    return bumps


@dataclass(frozen=True, eq=False)
class Corrections(InPlaceSide):
    tag = spec.Tag.CORRECTIONS
    stage = "corrections"

    counts: Array  # The bumps of each row.
    size: int  # About that of a bump.
    payload: bytes

    @classmethod
    def of(cls, rows: Sequence[Array], n_times: int) -> Self:
        """Return the side for leads of `n_times` samples, given each one's bumps by centre."""
        counts = np.array([len(bumps) for bumps in rows])
        lengths = np.full(len(rows), n_times)
        bumps = np.concatenate(rows)
        size = round(bumps[:, SIZE].mean())
        payload = streams.encode(
            lambda stream: _code_rows(stream, bumps, counts, lengths, size), 4 * len(bumps)
        )
        return cls(counts, size, payload)

    def _all_bumps(self, before: Layout) -> Array:
        return decode_bumps(self.counts, self.size, self.payload, np.array(before.lengths))

    def bumps(self, before: Layout) -> list[Array]:
        """Return those of each row, by centre."""
        return np.split(self._all_bumps(before), self.counts.cumsum()[:-1])

    def undo_in_place(self, values: Array, before: Layout) -> None:
        add_bumps_to_rows(values, np.array(before.lengths), self._all_bumps(before), self.counts)

    def write(self, out: Writer) -> None:
        out.ints(self.counts)
        out.sint(self.size)
        out.blob(self.payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls(*read_corrections(source, *before.shape))
