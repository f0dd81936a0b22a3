"""The exact code of a chunk that has blocks, with the mean beats that it predicts from.

The blocks share each lead's predictor and counters, and a mean beat of each common shape. That
stands in for the earlier beats, which a block does not have.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.integers import Magnitudes, new_magnitudes
from skecg._entropy.prediction import ERRORS, MARGIN, OWN, SIZES, TEMPLATE, beat_borders
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.process import cached_property
from skecg.codecs._blocks import (
    NO_BEATS,
    BlockCode,
    block_spans,
    code_numbers,
    code_peaks,
    moved_counters,
    odds_steps,
    read_odds_steps,
    rough_index,
    rough_size,
    with_priors_that_pay,
)
from skecg.codecs._predictive import PredictiveCode, Predictor, Series

# Tuned. A mean beat lasts for this quantile of the intervals, and is stored if its shape has
# enough beats.
_WIDTH_QUANTILE = 0.9
_LEAST_BEATS = 20
_MOST_WIDTH = 2**12  # In samples.

_CELL = spec.SAMPLES_A_STORED_SIZE
_MOST_CHANGE = spec.CHANGE_CAP

_FRESH = new_magnitudes()
_USUAL_SHAPE = 1  # Part of the format.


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


class _Contents(NamedTuple):
    """What a section holds. For reading, it is room to be filled."""

    peaks: Array
    shapes: Array
    samples: Array


@dataclass(frozen=True, eq=False)
class PredictiveBlocks(BlockCode):
    tag = spec.Tag.PREDICTIVE_BLOCKS
    stage = PredictiveCode.stage

    beats: MeanBeats | None
    predictors: tuple[Predictor, ...]
    #: For each lead: the `odds_steps` of its counters.
    priors: tuple[Array, ...]

    @classmethod
    def of(cls, counts: Array, whole: PredictiveCode, edges: Array) -> Self:
        """Return the code of `counts` with the beats and the predictors of one without blocks.

        It leaves in `counts` what decodes.
        """
        original = counts.copy()
        beats, models, shapes = _learn(counts.copy(), whole)
        priors = tuple(odds_steps(model.unary, _FRESH.unary) for model in models)
        primed = cls(edges, len(counts), beats, whole.predictors, priors)
        fresh = replace(primed, priors=tuple(map(np.zeros_like, priors)))
        sections_of = partial(_sections, counts=original, peaks=whole.peaks, shapes=shapes)
        code = with_priors_that_pay(primed, fresh, sections_of)
        if any(predictor.tolerance for predictor in whole.predictors):
            for index, section in enumerate(code.sections):
                counts[:, code.span(index)] = code.decode_counts(index, section)
        return code

    @cached_property
    def _start(self) -> list[Magnitudes]:
        return [_FRESH._replace(unary=moved_counters(_FRESH.unary, own)) for own in self.priors]

    def code_section(self, stream: streams.Stream, own: _Contents) -> None:
        """Write the samples of a block, or fill them in."""
        n_times = own.samples.shape[1]
        if self.beats is None:
            series = Series(self.n_rows, n_times, NO_BEATS, NO_BEATS)
        else:
            peaks = code_peaks(stream, own.peaks, n_times, self.beats.interval, self.beats.width)
            shapes = np.zeros(len(peaks), np.int64) if streams.is_reading(stream) else own.shapes
            shapes = code_numbers(stream, shapes, _USUAL_SHAPE)
            series = self.beats.series(self.n_rows, n_times, peaks, shapes)
        for row, (samples, predictor) in enumerate(zip(own.samples, self.predictors, strict=True)):
            n_bits = (predictor.high - predictor.low).bit_length()
            above_low = streams.code_even_number(stream, n_bits, int(samples[0]) - predictor.low)
            if self.beats is not None:
                self.beats.lay_into(series, row)
            first = min(predictor.low + above_low, predictor.high)
            series.code(stream, samples, predictor, model=self._start[row].copy(), previous=first)
            series.advance()

    def decode_counts(self, index: int, section: bytes) -> Array:
        samples = np.zeros((self.n_rows, self.length(index)), np.int64)
        room = _Contents(NO_BEATS, NO_BEATS, samples)
        streams.decode(partial(self.code_section, own=room), section)
        return samples

    def decode_block(self, index: int, section: bytes) -> Array:
        return self.decode_counts(index, section).astype(np.float64)

    def write_model(self, out: Writer) -> None:
        out.uint(self.beats is not None)
        if self.beats is not None:
            self.beats.write(out)
        for predictor, priors in zip(self.predictors, self.priors, strict=True):
            predictor.write(out)
            out.ints(priors)

    @classmethod
    def read_model(cls, source: Reader, edges: Array, n_rows: int) -> Self:
        source.check_size(n_rows, len(_FRESH.unary))
        beats = MeanBeats.read(source, n_rows) if source.uint(0, 1) else None
        predictors = []
        priors = []
        for n_done in range(n_rows):
            predictors.append(Predictor.read(source, beats is not None, n_done))
            priors.append(read_odds_steps(source, len(_FRESH.unary)))
        return cls(edges, n_rows, beats, tuple(predictors), tuple(priors))


def _learn(
    counts: Array, whole: PredictiveCode
) -> tuple[MeanBeats | None, list[Magnitudes], Array]:
    """Return the mean beats, each lead's counters, and the beats' shapes by falling frequency."""
    series = Series(len(counts), counts.shape[1], whole.peaks, whole.shapes)
    beats, shapes = MeanBeats.planned(whole.peaks, whole.shapes, counts.shape[1])
    models = []
    for samples, predictor in zip(counts, whole.predictors, strict=True):
        models.append(_FRESH.copy())
        series.code(streams.discarding(), samples, predictor, model=models[-1])
        if beats is not None:
            beats = beats.with_lead(series, whole.peaks, shapes)
        series.advance()
    return beats, models, shapes


def _sections(
    code: PredictiveBlocks, counts: Array, peaks: Array, shapes: Array
) -> tuple[bytes, ...]:
    """Return the section of each block, given the samples and the beats of the whole chunk."""
    sections = []
    for span in block_spans(code.edges):
        near = code.beats.near(peaks, span) if code.beats else slice(0, 0)

        def write(stream: streams.Stream, span: slice = span, near: slice = near) -> None:
            own = _Contents(peaks[near] - span.start, shapes[near], counts[:, span].copy())
            code.code_section(stream, own)

        sections.append(streams.encode(write, 2 * counts[:, span].size))
    return tuple(sections)
