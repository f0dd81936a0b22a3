"""The exact code of a chunk that has blocks.

The blocks share each lead's predictor and counters, and a mean beat of each common shape. That
stands in for the earlier beats, which a block does not have.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.magnitudes import Magnitudes, new_magnitudes
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg.codecs._block_code import NO_BEATS, BlockCode, block_spans
from skecg.codecs._block_mean_beats import MeanBeats
from skecg.codecs._block_numbers import code_numbers, code_peaks
from skecg.codecs._block_priors import (
    moved_counters,
    odds_steps,
    read_odds_steps,
    with_priors_that_pay,
)
from skecg.codecs._predictive import PredictiveCode, Predictor, Series

_FRESH = new_magnitudes()
_USUAL_SHAPE = 1  # Part of the format.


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
