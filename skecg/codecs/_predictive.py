"""What the lossless and `max_error` modes store. Only integers are computed on the way back."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from skecg._core.chain import Code
from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer, read_positions, write_positions
from skecg._entropy.integers import Magnitudes, new_magnitudes
from skecg._entropy.prediction import (
    ERRORS,
    LEADS,
    MARGIN,
    OWN,
    TEMPLATE,
    PredictedLead,
    beat_links,
    code_lead,
    code_lead_mixed,
    new_mixture,
)
from skecg._signal.grid import Grid
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import CorruptFileError, require


@dataclass(frozen=True, eq=False)
class GridValues(Side):
    """From whole numbers to the values of each row's grid."""

    tag = spec.Tag.GRID
    stage = "grid"
    is_timeless = True

    grids: tuple[Grid, ...]
    # For each row: counts whose value the formula misses by a rounding error, and those values.
    exceptions: tuple[tuple[Array, Array], ...]

    def undo(self, values: Array, before: Layout) -> Array:
        result = np.empty_like(values)
        for row, counts, grid, (keys, exact) in zip(
            result, values, self.grids, self.exceptions, strict=True
        ):
            row[:] = grid.values(counts)
            if len(keys):
                places = np.minimum(np.searchsorted(keys, counts), len(keys) - 1)
                np.copyto(row, exact[places], where=keys[places] == counts)
        return result

    def write(self, out: Writer) -> None:
        for grid, (keys, exact) in zip(self.grids, self.exceptions, strict=True):
            out.uint(2 * len(keys) + grid.divides)
            out.real(grid.gain)
            out.real(grid.origin)
            out.ints(keys)
            out.raw(exact.astype("<f8").tobytes())

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        grids = []
        exceptions = []
        for n in before.lengths.tolist():
            count, divides = divmod(source.uint(0, 2 * n + 1), 2)
            grids.append(Grid(source.real(positive=True), source.real(), bool(divides)))
            exceptions.append((source.ints(count), np.frombuffer(source.raw(8 * count), "<f8")))
        return cls(tuple(grids), tuple(exceptions))


class Predictor(NamedTuple):
    """How one lead is coded."""

    low: int
    high: int
    tolerance: int
    order: int
    edges: Array
    shift: int  # The weights are stored without so many low bits.
    weights: Array  # (len(edges) + 1, n_taps)

    def write(self, out: Writer) -> None:
        out.sint(self.low)
        for value in (self.high - self.low, self.tolerance, self.order, len(self.edges)):
            out.uint(value)
        out.ints(self.edges)
        out.uint(self.shift)
        out.ints(self.weights)

    @classmethod
    def read(cls, source: Reader, has_beats: bool, n_done: int) -> Self:
        low = source.sint(spec.MAX_COUNT)
        high = low + source.uint(0, spec.MAX_COUNT - low)
        tolerance = source.uint(0, spec.MAX_COUNT)
        order = source.uint(0, spec.MAX_ORDER)
        n_sets = source.uint(0, spec.MAX_WEIGHT_SETS - 1) + 1
        edges = source.ints(n_sets - 1)
        shift = source.uint(0, spec.MAX_TAP_SHIFT)
        n_taps = len(tap_offsets(order, has_beats, n_done, 0))
        weights = source.ints(
            n_sets * n_taps, -spec.MAX_TAP_WEIGHT >> shift, spec.MAX_TAP_WEIGHT >> shift
        )
        return cls(low, high, tolerance, order, edges, shift, weights.reshape(n_sets, n_taps))


class Series:
    """The state that passes from one lead to the next.

    The samples have the times from `start` to `n_times`. `stored` is as for `beat_links`.
    """

    def __init__(
        self,
        n_leads: int,
        n_times: int,
        peaks: Array,
        shapes: Array,
        start: int = 0,
        stored: Sequence[int] = (),
    ) -> None:
        n_rows = LEADS + min(n_leads - 1, spec.MAX_REFERENCES)
        self.values = np.zeros((n_rows, n_times + 2 * MARGIN), np.int64)
        self.links = beat_links(peaks, shapes, n_times, stored)
        self.has_beats = len(peaks) > 0 or len(stored) > 0
        self.start = start
        self.n_done = 0
        self._beside = self.values[ERRORS].copy()

    def taps(self, order: int) -> Array:
        return tap_offsets(order, self.has_beats, self.n_done, self.values.shape[1])

    def code(
        self,
        stream: streams.Stream,
        samples: Array,
        predictor: Predictor,
        mixed: bool = False,
        *,
        model: Magnitudes | None = None,
        previous: int | None = None,
    ) -> Array:
        """Code the next lead, leaving in `samples` what decodes, and return each one's class.

        A `model` that is given goes on learning. The first sample is predicted to be `previous`.
        """
        if previous is None:
            previous = (predictor.low + predictor.high) >> 1
        self.values[:LEADS, self.start :] = 0
        weights = np.ascontiguousarray(predictor.weights << predictor.shift)
        classes = np.zeros(len(samples), np.uint8)
        taps = self.taps(predictor.order)
        bounds = predictor.low, predictor.high, predictor.tolerance
        lead = PredictedLead(
            samples, *bounds, taps, weights, predictor.edges, classes, self.start, previous
        )
        state = self.values, self.values.reshape(-1), self.links
        if mixed:
            code_lead_mixed(stream, new_mixture(), lead, *state, self._beside)
        else:
            code_lead(stream, model or new_magnitudes(), lead, *state)
        return classes

    def advance(self) -> None:
        """Make the lead that was coded last one to predict from."""
        row = LEADS + self.n_done % spec.MAX_REFERENCES
        if row < len(self.values):
            self.values[row] = self.values[OWN]
        self._beside = self.values[ERRORS].copy()
        self.n_done += 1


def tap_offsets(order: int, has_beats: bool, n_done: int, stride: int) -> Array:
    """Return the taps of a lead that follows `n_done` others, as offsets into the flat series."""
    taps = [(OWN, delay) for delay in range(1, order + 1)]
    if has_beats and order:
        taps += [(TEMPLATE, delay) for delay in range(1 - spec.TEMPLATE_AHEAD, order // 2)]
    for back in range(1, min(n_done, spec.MAX_REFERENCES) + 1 if order else 0):
        first, last = (-(order // 8), order // 4) if back == 1 else (0, min(order // 4, 2))
        row = LEADS + (n_done - back) % spec.MAX_REFERENCES
        taps += [(row, delay) for delay in range(first, last + 1)]
    return np.array([row * stride - delay for row, delay in taps], np.int64)


@dataclass(frozen=True, eq=False)
class PredictiveCode(Code):
    tag = spec.Tag.PREDICTIVE
    stage = "PredictiveCoder"
    mixed: ClassVar[bool] = False

    peaks: Array
    shapes: Array  # For each beat, the number of its shape.
    predictors: tuple[Predictor, ...]
    payloads: tuple[bytes, ...]

    def decode(self, layout: Layout) -> Array:
        series = Series(*layout.shape, self.peaks, self.shapes)
        samples = np.zeros(layout.shape, np.int64)
        for row, predictor, payload in zip(samples, self.predictors, self.payloads, strict=True):
            stream = streams.reader(payload)
            series.code(stream, row, predictor, self.mixed)
            streams.check_complete(stream)
            series.advance()
        return samples.astype(np.float64)

    def write(self, out: Writer) -> None:
        write_positions(out, self.peaks)
        out.ints(self.shapes)
        for predictor, payload in zip(self.predictors, self.payloads, strict=True):
            predictor.write(out)
            out.blob(payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        peaks = read_positions(source, before.width)
        shapes = source.ints(len(peaks))
        predictors = []
        payloads = []
        for n_done in range(len(before.lengths)):
            predictors.append(Predictor.read(source, len(peaks) > 0, n_done))
            payloads.append(source.blob())
        return cls(peaks, shapes, tuple(predictors), tuple(payloads))


class MixedCode(PredictiveCode):
    """The same fields, for exact leads, but with the payloads of `_entropy/prediction.py`."""

    tag = spec.Tag.MIXED
    mixed = True


@dataclass(frozen=True, eq=False)
class RawCode(Code):
    """Floats that lie on no grid: their bytes, the first of each before any second, deflated."""

    tag = spec.Tag.RAW
    stage = "raw floats"

    payload: bytes

    @classmethod
    def of(cls, values: Array) -> Self:
        planes = values.astype("<f8").reshape(-1, 1).view(np.uint8).T
        return cls(zlib.compress(planes.tobytes(), wbits=spec.RAW_DEFLATE))

    def decode(self, layout: Layout) -> Array:
        size = 8 * len(layout.lengths) * layout.width
        try:
            data = zlib.decompressobj(spec.RAW_DEFLATE).decompress(self.payload, size)
        except zlib.error as error:
            raise CorruptFileError(f"The data is damaged: {error}.") from error
        require(len(data) == size, "a coded section ends early")
        planes = np.frombuffer(data, np.uint8).reshape(8, -1)
        return planes.T.copy().view("<f8").reshape(layout.shape)

    def write(self, out: Writer) -> None:
        out.blob(self.payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls(source.blob())
