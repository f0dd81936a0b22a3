"""Side information about the samples themselves: gaps, rounding, calibration, flat parts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import InPlaceSide, Side
from skecg._core.layout import Layout, runs
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.jit import compilable, kernel

FLOATS = ("float64", "float32", "float16")
# A run of one value is flat if it lasts so long, and has this many samples.
_FLAT_SECONDS = 1.0
_FLAT_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Gaps(Side):
    """Stretches that are NaN, or (since no integer stands for it) a negative zero."""

    tag = spec.Tag.GAPS
    stage = "gaps"

    negative_zero: bool
    edges: Array  # Starts and stops in turn, in the flattened matrix.

    @classmethod
    def of(cls, mask: Array, *, negative_zero: bool = False) -> Self:
        return cls(negative_zero, runs(mask.ravel()).ravel())

    def undo(self, values: Array, before: Layout) -> Array:
        lengths = np.diff(self.edges, prepend=0, append=values.size)
        inside = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(values.shape)
        return np.where(inside, -0.0 if self.negative_zero else np.nan, values)

    def within(self, span: slice, width: int) -> Side:
        return Gaps(self.negative_zero, _places_within(self.edges, span, width))

    def write(self, out: Writer) -> None:
        out.uint(len(self.edges) | int(self.negative_zero))  # Their number is even.
        lengths = np.diff(self.edges, prepend=0)
        out.ints(lengths[::2])
        out.ints(lengths[1::2])

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        size = len(before.lengths) * before.width
        count, negative_zero = divmod(source.uint(2, size + 3), 2)
        edges = np.cumsum(np.column_stack([source.ints(count, 0, size) for _ in range(2)]))
        require(edges[-1] <= size, "a gap lies beyond the end of its lead")
        return cls(bool(negative_zero), edges)


@kernel
def round_samples(values: Array, is_single: bool, whole: Array, low: float, high: float) -> None:
    """Clip, round the rows that `whole` marks, and round all to float32 if `is_single`."""
    has_whole = False
    for row in range(len(whole)):
        has_whole |= whole[row] != 0
    zero = 0.0 if has_whole else -0.0  # Adding 0.0 takes the sign off a zero; -0.0 changes nothing.
    for row in range(len(values)):
        lead = values[row]
        is_whole = whole[row] != 0
        for t in range(len(lead)):
            value = low if lead[t] < low else lead[t]
            value = high if value > high else value
            lead[t] = (np.rint(value) if is_whole else value) + zero
        for t in range(len(lead) if is_single else 0):
            lead[t] = np.float32(lead[t])


@compilable
def read_rounding(source: Reader, n_rows: int) -> tuple[int, Array, float, float]:
    """Return the fields of `Rounding`, with the number of the precision among `FLOATS`."""
    precision = source.uint(0, len(FLOATS) - 1)
    return precision, source.ints(n_rows, 0, 1), source.real(), source.real()


@dataclass(frozen=True, eq=False)
class Rounding(InPlaceSide):
    """Back to the input's precision: whole numbers within its range, or a narrower float."""

    tag = spec.Tag.ROUNDING
    stage = "rounding"
    is_timeless = True

    precision: str
    whole: Array  # For each row, whether it holds whole numbers.
    low: float
    high: float

    @classmethod
    def of(cls, leads: Array, dtype: np.dtype, whole: Array) -> Self | None:
        """Return the rounding that `leads` need, if any."""
        precision = dtype.name if dtype.name in FLOATS else "float64"
        if precision == "float64" and not whole.any():
            return None
        low = np.nan_to_num(np.fmin.reduce(leads, axis=None))
        high = np.nan_to_num(np.fmax.reduce(leads, axis=None))
        return cls(precision, whole, float(np.floor(low)), float(np.ceil(high)))

    def undo_in_place(self, values: Array, before: Layout) -> None:
        is_single = self.precision == "float32"
        round_samples(values, is_single, np.array(self.whole, np.int64), self.low, self.high)
        if self.precision == "float16":
            values[:] = values.astype(np.float16)

    def write(self, out: Writer) -> None:
        out.choice(self.precision, FLOATS)
        out.ints(self.whole)
        out.real(self.low)
        out.real(self.high)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        precision, whole, low, high = read_rounding(source, len(before.lengths))
        return cls(FLOATS[precision], whole.astype(np.bool_), low, high)


@dataclass(frozen=True, eq=False)
class Calibration(Side):
    """From the physical values that a pipeline is given back to a record's ADC counts."""

    tag = spec.Tag.CALIBRATION
    stage = "calibration"

    table: Array  # (n_rows, 2): the gain and the baseline.

    def undo(self, values: Array, before: Layout) -> Array:
        return values * self.table[:, :1] + self.table[:, 1:]

    def write(self, out: Writer) -> None:
        for value in self.table.ravel():
            out.real(value)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls(np.array([(source.real(), source.real()) for _ in before.lengths]))


@dataclass(frozen=True, eq=False)
class FlatLeads(Side):
    """Takes constant rows out. At least one row goes on, and if it is flat it is ignored."""

    tag = spec.Tag.FLAT_LEADS
    stage = "flat leads"
    is_timeless = True

    flat: Array
    levels: Array

    def layout(self, before: Layout) -> Layout:
        return Layout.of_signals([1] if self.flat.all() else before.lengths[~self.flat])

    def undo(self, values: Array, before: Layout) -> Array:
        result = np.zeros(before.shape)
        result[self.flat] = self.levels[:, None]
        if not self.flat.all():
            result[~self.flat, : values.shape[1]] = values
        return result

    def write(self, out: Writer) -> None:
        out.ints(self.flat)
        for level in self.levels:
            out.real(level)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        flat = source.ints(len(before.lengths), 0, 1).astype(np.bool_)
        return cls(flat, np.array([source.real() for _ in range(flat.sum())]))


@dataclass(frozen=True, eq=False)
class FlatStretches(Side):
    """Long runs of one value, as from an electrode that is off. They come back exactly."""

    tag = spec.Tag.FLAT_STRETCHES
    stage = "flat stretches"

    spans: Array  # (n, 2): the start and the stop of each, in the flattened matrix.
    levels: Array

    @classmethod
    def lasting(cls, leads: Array, fs: float) -> Self | None:
        """Return the runs that are too long for a live signal, or None if there are none."""
        shortest = max(round(_FLAT_SECONDS * fs), _FLAT_SAMPLES)
        # Any such run holds three of these samples, which are far fewer to look through.
        sparse = leads[:, :: max(shortest // 4, 1)]
        if not ((sparse[:, 2:] == sparse[:, 1:-1]) & (sparse[:, 2:] == sparse[:, :-2])).any():
            return None
        same = np.zeros(leads.shape, np.bool_)
        same[:, :-1] = leads[:, 1:] == leads[:, :-1]
        spans = runs(same.ravel()) + np.array([0, 1])
        spans = spans[spans[:, 1] - spans[:, 0] >= shortest]
        return cls(spans, leads.ravel()[spans[:, 0]]) if len(spans) else None

    @classmethod
    def at(cls, leads: Array, mask: Array) -> Self:
        """Return the runs of one value, however short, among the samples that `mask` marks."""
        samples = leads.ravel()
        marked = mask.ravel()
        goes_on = marked[1:] & marked[:-1] & (samples[1:] == samples[:-1])
        starts = np.flatnonzero(marked & ~np.r_[False, goes_on])
        stops = np.flatnonzero(marked & ~np.r_[goes_on, False]) + 1
        return cls(np.column_stack([starts, stops]), samples[starts])

    def undo(self, values: Array, before: Layout) -> Array:
        result = values.copy()
        for (start, stop), level in zip(self.spans.tolist(), self.levels, strict=True):
            result.ravel()[start:stop] = level
        return result

    def within(self, span: slice, width: int) -> Side:
        spans = _places_within(self.spans, span, width)
        is_inside = spans[:, 0] < spans[:, 1]
        return FlatStretches(spans[is_inside], self.levels[is_inside])

    def write(self, out: Writer) -> None:
        out.uint(len(self.spans))
        for lengths in np.diff(self.spans.ravel(), prepend=0).reshape(-1, 2).T:
            out.ints(lengths)
        for level in self.levels:
            out.real(level)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        size = len(before.lengths) * before.width
        count = source.uint(1, min(size, len(source.data)))
        edges = np.cumsum(np.column_stack([source.ints(count, 0, size) for _ in range(2)]))
        require(edges[-1] <= size, "a flat stretch lies beyond the end of its lead")
        return cls(edges.reshape(-1, 2), np.array([source.real() for _ in range(count)]))


def _places_within(places: Array, span: slice, width: int) -> Array:
    """Return places in a flattened matrix as the nearest ones in that of its columns `span`."""
    rows, columns = np.divmod(places, width)
    length = span.stop - span.start
    return rows * length + np.clip(columns - span.start, 0, length)
