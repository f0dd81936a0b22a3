"""The mean beat of each common shape, from which the exact coder predicts a block's first beats."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skecg._entropy.fields import Reader, Writer
from skecg._entropy.prediction import ERRORS, MARGIN, OWN, SIZES, TEMPLATE, beat_borders
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg.codecs._block_priors import rough_index, rough_size
from skecg.codecs._predictive import Series

# Tuned. A mean beat lasts for this quantile of the intervals, and is stored if its shape has so
# many beats.
_WIDTH_QUANTILE = 0.9
_LEAST_BEATS = 20
_MOST_WIDTH = 2**12  # Chosen, in samples.

_CELL = spec.SAMPLES_A_STORED_SIZE
_MOST_CHANGE = spec.CHANGE_CAP


@dataclass(frozen=True, eq=False)
class MeanBeats:
    """A part of `PredictiveBlocks`."""

    #: The usual one between beats.
    interval: int
    #: The samples of a mean beat, a multiple of `SAMPLES_A_STORED_SIZE`.
    width: int
    n_shapes: int
    #: For each lead, shape after shape: the mean change, and the `rough_index` of the mean error.
    changes: tuple[Array, ...] = ()
    sizes: tuple[Array, ...] = ()

    @classmethod
    def planned(cls, peaks: Array, shapes: Array, n_times: int) -> tuple[Self | None, Array]:
        """Return mean beats that have no leads yet, and the `shapes` numbered by frequency."""
        if not len(peaks):
            return None, shapes
        _, inverse, counts = np.unique(shapes, return_inverse=True, return_counts=True)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        n_shapes = int(np.clip(np.count_nonzero(counts >= _LEAST_BEATS), 1, spec.MAX_STORED_SHAPES))
        intervals = np.diff(peaks) if len(peaks) > 1 else np.array([_CELL])
        longest = min(np.quantile(intervals, _WIDTH_QUANTILE), _MOST_WIDTH)
        width = _CELL * (int(longest) // _CELL + 1)
        return cls(max(n_times // len(peaks), 1), width, n_shapes), ranks[inverse]

    @property
    def _before(self) -> int:
        """The samples of a mean beat before its peak."""
        return self.width - spec.EARLIER_BEAT_FIFTHS * self.width // 5

    def with_lead(self, series: Series, peaks: Array, shapes: Array) -> Self:
        """Return these beats with the lead that `series` has just coded."""
        changes = []
        sizes = []
        for shape in range(self.n_shapes):
            columns = peaks[shapes == shape, None] + np.arange(self.width) + MARGIN - self._before
            own, errors = (series.values[row].take(columns, mode="clip") for row in (OWN, ERRORS))
            changes.append(np.rint(own.mean(axis=0) / 2**spec.STORED_CHANGE_SHIFT))
            sizes.append(rough_index(errors.mean(axis=0).reshape(-1, _CELL).mean(axis=1)))
        clipped = np.clip(np.concatenate(changes), -_MOST_CHANGE, _MOST_CHANGE).astype(np.int64)
        return replace(
            self, changes=(*self.changes, clipped), sizes=(*self.sizes, np.concatenate(sizes))
        )

    def near(self, peaks: Array, span: slice) -> slice:
        """Return which of a chunk's beats a block stores: those that some of its samples are of."""
        first, last = np.searchsorted(beat_borders(peaks), [span.start, span.stop - 1], "right")
        lowest, highest = np.searchsorted(peaks, [span.start - self.width, span.stop + self.width])
        return slice(max(first, lowest), min(last + 1, highest))

    def series(self, n_leads: int, n_times: int, peaks: Array, shapes: Array) -> Series:
        """Return the series of a block, with room for the mean beats before its samples."""
        start = self.n_shapes * self.width + MARGIN
        stored = range(self._before, self.n_shapes * self.width, self.width)
        return Series(n_leads, start + n_times, start + peaks, shapes, start, stored)

    @cached_property
    def _rows(self) -> list[Array]:
        """For each lead: the first rows of the series, where they hold the mean beats."""
        result = []
        for changes, sizes in zip(self.changes, self.sizes, strict=True):
            rows = np.empty((SIZES + 1, len(changes)), np.int64)
            rows[[OWN, TEMPLATE]] = changes << spec.STORED_CHANGE_SHIFT
            rows[[ERRORS, SIZES]] = rough_size(sizes).repeat(_CELL)
            result.append(rows)
        return result

    def lay_into(self, series: Series, lead: int) -> None:
        rows = self._rows[lead]
        series.values[: len(rows), MARGIN : MARGIN + rows.shape[1]] = rows

    def write(self, out: Writer) -> None:
        out.uint(self.interval)
        out.uint(self.width // _CELL)
        out.uint(self.n_shapes)
        for changes, sizes in zip(self.changes, self.sizes, strict=True):
            out.ints(changes)
            out.ints(sizes)

    @classmethod
    def read(cls, source: Reader, n_rows: int) -> Self:
        interval = source.uint(1, spec.MAX_CHUNK_SAMPLES)
        n_cells = source.uint(1, spec.MAX_BEAT_WIDTH // _CELL)
        n_shapes = source.uint(1, spec.MAX_STORED_SHAPES)
        source.check_size(n_rows, n_shapes, n_cells * _CELL)
        changes = []
        sizes = []
        for _ in range(n_rows):
            changes.append(source.ints(n_shapes * n_cells * _CELL, -_MOST_CHANGE, _MOST_CHANGE))
            sizes.append(source.ints(n_shapes * n_cells, 0, spec.MAX_ROUGH_INDEX))
        return cls(interval, n_cells * _CELL, n_shapes, tuple(changes), tuple(sizes))
