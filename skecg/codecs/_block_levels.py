"""The wavelets, the beats and the quantised coefficients of a chunk that has blocks.

Each block has its own wavelet transform, and all are laid out as if they were the chunk's. The
blocks share the shapes of the beats, and each has its own scores; a beat that lies across a border
is in both. Those scores are predicted from a *sample* of the chunk's beats, as if those had come
just before the block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout, pack, unpack
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.subbands import ContextModel, code_rows, new_model
from skecg._signal import estimates
from skecg._signal.beat_model import CodedBeats, read_shapes
from skecg._signal.beat_scores import ScoreHistory, code_scores, empty_history, intervals_around
from skecg._signal.wavelets import band_sizes, decompose, reconstruct
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.process import cached_property
from skecg.codecs._blocks import (
    NO_BEATS,
    block_spans,
    code_peaks,
    moved_counters,
    odds_steps,
    rough_index,
    rough_size,
    usual_interval,
)
from skecg.codecs._context import EFFORT_NAMES, ContextQuantiser, Levels, states_of

# Tuned: the sample has this many beats for each block, up to a limit.
_SAMPLED_BEATS_A_BLOCK = 0.5
_MOST_SAMPLED_BEATS = 48

_N_CELLS = spec.N_PHASES // spec.PHASES_A_CELL


@dataclass(frozen=True, eq=False)
class BlockWavelets(Side):
    """A part of `TransformBlocks`. A band of its output is that band of each block in turn.

    So the stages that follow, and the rate control, treat a chunk with blocks as any other.
    """

    stage = "DWTTransformer"

    edges: Array
    level: int

    @cached_property
    def bands(self) -> Array:
        """The size of each band in each block, of shape (n_blocks, n_bands)."""
        return band_sizes(np.diff(self.edges), self.level, estimates.MODE)

    @cached_property
    def _shifts(self) -> Array:
        """For each band of each block: its first column in the output, less that in the block."""
        by_band = self.bands.T
        in_output = (by_band.cumsum() - by_band.ravel()).reshape(by_band.shape).T
        return in_output - (self.bands.cumsum(axis=1) - self.bands)

    def columns(self, block: int) -> Array:
        """Return where in the output each coefficient of a block lies."""
        shifts = np.repeat(self._shifts[block], self.bands[block])
        return shifts + np.arange(len(shifts))

    @cached_property
    def order(self) -> Array:
        """The `columns` of all blocks in turn."""
        return np.concatenate([self.columns(block) for block in range(len(self.bands))])

    def layout(self, before: Layout) -> Layout:
        return replace(before, bands=np.tile(self.bands.sum(axis=0), (len(before.lengths), 1)))

    def apply(self, values: Array) -> Array:
        result = np.empty(values.shape)
        for row, own in zip(result, values, strict=True):
            row[self.order] = self._by_block(decompose, own)
        return result

    def undo(self, values: Array, before: Layout) -> Array:
        result = np.empty(values.shape)
        for row, own in zip(result, values, strict=True):
            row[:] = self._by_block(reconstruct, own.take(self.order))
        return result

    def undo_block(self, coefs: Array) -> Array:
        """Return the rows of one block, given its coefficients."""
        return reconstruct(coefs, estimates.WAVELET, self.level, estimates.MODE, overwrite=True)

    def _by_block(self, transform: Any, row: Array) -> Array:
        lengths = np.diff(self.edges)
        blocks = unpack(row, lengths, int(lengths.max()))
        done = transform(blocks, estimates.WAVELET, self.level, estimates.MODE, lengths=lengths)
        return pack(done, lengths)

    def write(self, out: Writer) -> None:
        out.uint(self.level)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        assert source.block_edges is not None
        return cls(source.block_edges, source.uint(0, spec.MAX_WAVELET_LEVEL))


class OwnBeats(NamedTuple):
    """The beats that reach into one block."""

    #: Counted from the block's first sample.
    peaks: Array
    #: Of shape (n_components, n_beats), in `SCORE_UNIT`ths of a step.
    scores: Array
    #: For an encoder: the scores before they were rounded, in steps.
    targets: Array | None


@dataclass(frozen=True, eq=False)
class BlockBeats(Side):
    """A part of `TransformBlocks`. Only an encoder uses it as a side, and knows its `blocks`."""

    stage = "BeatModel"

    shapes: CodedBeats
    #: The usual one between beats.
    interval: int
    sample_intervals: Array
    sample_data: bytes
    edges: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    blocks: tuple[OwnBeats, ...] = ()

    @classmethod
    def of(cls, model: CodedBeats, edges: Array) -> Self:
        """Return a model of a whole chunk with its scores rounded again, block by block."""
        targets = model.ideal_scores
        assert targets is not None
        n_beats = len(model.peaks)
        n_sampled = min(int(_SAMPLED_BEATS_A_BLOCK * len(edges)), _MOST_SAMPLED_BEATS, n_beats)
        if not len(targets):
            n_sampled = 0
        sampled = (2 * np.arange(n_sampled) + 1) * n_beats // max(2 * n_sampled, 1)
        intervals = intervals_around(model.peaks)[:, sampled]
        start = empty_history(len(targets))
        data = streams.encode(
            lambda stream: code_scores(stream, start, intervals, targets[:, sampled]), targets.size
        )
        shared = cls(model, usual_interval(model.peaks), intervals, data, edges)

        blocks = []
        nowhere = streams.discarding()
        for span in block_spans(edges):
            first = np.searchsorted(model.windows.stops, span.start, "right")
            last = max(np.searchsorted(model.windows.starts, span.stop), first)
            peaks = model.peaks[first:last] - span.start
            blocks.append(shared._code_scores(nowhere, peaks, targets[:, first:last]))
        return replace(shared, blocks=tuple(blocks))

    @cached_property
    def _history(self) -> ScoreHistory:
        """What the coder of scores knows at the start of each block."""
        stream = streams.reader(self.sample_data)
        start = empty_history(len(self.shapes.gains) - 1)
        history = code_scores(stream, start, self.sample_intervals)
        streams.check_complete(stream)
        return history

    def code(self, stream: streams.Stream, n_times: int, own: OwnBeats | None = None) -> OwnBeats:
        """Return the beats of a block of `n_times` samples. Only writing takes them, as `own`."""
        peaks = NO_BEATS if own is None else own.peaks
        peaks = code_peaks(stream, peaks, n_times, self.interval, self.shapes.width)
        room = spec.VALUES_A_SAMPLE * n_times + spec.SPARE_VALUES
        require(len(peaks) * self.shapes.width <= room, "a block has too many beats")
        return self._code_scores(stream, peaks, None if own is None else own.targets)

    def _code_scores(self, stream: streams.Stream, peaks: Array, targets: Array | None) -> OwnBeats:
        history = code_scores(stream, self._history, intervals_around(peaks), targets)
        return OwnBeats(peaks, history.scores[:, self.sample_intervals.shape[1] :], targets)

    def add_to(self, leads: Array, own: OwnBeats) -> None:
        """Add its beats to the leads of a block."""
        if len(own.peaks):
            self.shapes.with_beats(own.peaks, own.scores).add_to(leads)

    def joined(self, blocks: Sequence[OwnBeats], edges: Array) -> CodedBeats | None:
        """Return one model for the chunk, with each beat as the block of its peak has it."""
        peaks = []
        scores = []
        for own, span in zip(blocks, block_spans(edges), strict=True):
            is_inside = (own.peaks >= 0) & (own.peaks < span.stop - span.start)
            peaks.append(own.peaks[is_inside] + span.start)
            scores.append(own.scores[:, is_inside])
        if not any(map(len, peaks)):
            return None
        return self.shapes.with_beats(np.concatenate(peaks), np.hstack(scores))

    @cached_property
    def _waveform(self) -> Array:
        waves = np.empty((len(self.shapes.steps), self.edges[-1]))
        for span, own in zip(block_spans(self.edges), self.blocks, strict=True):
            leads = np.zeros(waves[:, span].shape)
            self.add_to(leads, own)
            waves[:, span] = leads
        return waves

    def waveform(self, before: Layout) -> Array:
        return self._waveform

    def layout(self, before: Layout) -> Layout:
        return replace(before, beats=(self.shapes.peaks,) * len(before.lengths))

    def undo(self, values: Array, before: Layout) -> Array:
        return values + self._waveform

    def write(self, out: Writer) -> None:
        out.uint(len(self.shapes.gains))
        self.shapes.write_shapes(out)
        out.uint(self.interval)
        out.uint(self.sample_intervals.shape[1])
        out.ints(self.sample_intervals)
        out.blob(self.sample_data)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        n_shapes = source.uint(1, spec.MAX_COMPONENTS + 1)
        shapes = CodedBeats(NO_BEATS, *read_shapes(source, n_shapes, len(before.lengths), 0))
        interval = source.uint(1, before.width)
        n_sampled = source.uint(0, spec.SCORE_HISTORY)
        intervals = source.ints(2 * n_sampled, 1, before.width).reshape(2, -1)
        return cls(shapes, interval, intervals, source.blob())


@dataclass(frozen=True, eq=False)
class LevelCoder:
    """Codes the levels of one block after another, each from the same start."""

    effort: str
    n_rows: int
    n_bands: int
    #: That of the beat model; 0 without one.
    interval: int
    #: What is stored of the model, in the order of `_stored_shapes`; or nothing.
    priors: tuple[Array, ...] = ()

    def fresh_model(self) -> ContextModel:
        return new_model(self.n_bands, self.n_rows)

    def _stored_shapes(self) -> list[tuple[tuple[int, ...], int, int]]:
        """Return the shape, the lowest value and the highest of each array of the priors."""
        fresh = self.fresh_model()
        odds = (-spec.MAX_ODDS_STEPS, spec.MAX_ODDS_STEPS)
        rough = (0, spec.MAX_ROUGH_INDEX)
        shapes = [(fresh.magnitudes.unary.shape, *odds), (fresh.tiles.shape, *odds)]
        if self.effort != "fast":
            shapes.append((fresh.weights.T.shape, *rough))
            shapes.append((fresh.sign_weights.T.shape, -spec.MAX_SIGN_WEIGHT, spec.MAX_SIGN_WEIGHT))
            shapes.append((fresh.averages.shape, *rough))
            if self.interval:
                shapes.append(((len(fresh.phases), _N_CELLS), *rough))
        return shapes

    def knowing(self, mean: ContextModel) -> Self:
        """Return the coder whose blocks start from about this model."""
        fresh = self.fresh_model()
        signs = np.rint(mean.sign_weights.T / 2**spec.SIGN_WEIGHT_SHIFT).astype(np.int64)
        is_seen = mean.phases[:, :, 1] > 0
        phases = np.where(is_seen, mean.phases[:, :, 0], mean.averages[:, None])
        priors = (
            odds_steps(mean.magnitudes.unary, fresh.magnitudes.unary),
            odds_steps(mean.tiles, fresh.tiles),
            rough_index(mean.weights.T),
            np.clip(signs, -spec.MAX_SIGN_WEIGHT, spec.MAX_SIGN_WEIGHT),
            rough_index(mean.averages),
            rough_index(phases.reshape(len(phases), _N_CELLS, -1).mean(axis=2)),
        )
        return replace(self, priors=priors[: len(self._stored_shapes())])

    @cached_property
    def _start(self) -> ContextModel:
        model = self.fresh_model()
        if not self.priors:
            return model
        magnitudes, quiet_tiles, *others = self.priors
        model.magnitudes.unary[:] = moved_counters(model.magnitudes.unary, magnitudes)
        model.tiles[:] = moved_counters(model.tiles, quiet_tiles)
        if others:
            weights, signs, averages, *cells = others
            largest = spec.LEVEL_CAP << spec.FRACTION
            model.weights[:] = np.clip(rough_size(weights.T), spec.LEAST_WEIGHT, spec.MOST_WEIGHT)
            model.sign_weights[:] = signs.T << spec.SIGN_WEIGHT_SHIFT
            model.averages[:] = np.minimum(rough_size(averages), largest)
            if cells:
                means = np.minimum(rough_size(cells[0]), largest)
                model.phases[:, :, 0] = means.repeat(spec.PHASES_A_CELL, axis=1)
                model.phases[:, :, 1] = spec.STORED_PHASE_COUNT
        return model

    def code(
        self,
        stream: streams.Stream,
        levels: Array,
        bands: Array,
        peaks: Array,
        model: ContextModel | None = None,
    ) -> Array:
        """Code the levels of a block, and return their classes. A `model` replaces the start."""
        if model is None:
            magnitudes, *arrays = self._start
            model = ContextModel(magnitudes.copy(), *(array.copy() for array in arrays))
        return code_rows(
            stream,
            levels,
            np.tile(bands, (self.n_rows, 1)),
            states_of(self.effort),
            (peaks,) * self.n_rows,
            joint=self.n_rows > 1,
            model=model,
            interval=self.interval,
        )

    def write(self, out: Writer) -> None:
        out.choice(self.effort, EFFORT_NAMES)
        out.uint(bool(self.priors))
        for values in self.priors:
            out.ints(values)

    @classmethod
    def read(cls, source: Reader, n_rows: int, n_bands: int, interval: int) -> Self:
        source.check_size(n_rows, n_bands, spec.N_PHASES)
        coder = cls(source.choice(EFFORT_NAMES), n_rows, n_bands, interval)
        if not source.uint(0, 1):
            return coder
        priors = [
            source.ints(int(np.prod(shape)), low, high).reshape(shape)
            for shape, low, high in coder._stored_shapes()
        ]
        return replace(coder, priors=tuple(priors))


class BlockQuantiser(ContextQuantiser):
    """Quantises the output of `BlockWavelets`, and learns what its blocks should start from."""

    def __init__(
        self, layout: Layout, effort: str, wavelets: BlockWavelets, beats: BlockBeats | None
    ) -> None:
        n_rows = len(layout.lengths)
        super().__init__(layout, slice(0, n_rows), effort)
        self.runs = np.tile(wavelets.bands.T.ravel(), (n_rows, 1))
        self.wavelets = wavelets
        self.beats = beats
        self.coder = LevelCoder(effort, n_rows, wavelets.level + 1, beats.interval if beats else 0)

    def learn(self, levels: Levels) -> None:
        """Code all blocks with one model that goes on learning, and keep its mean as the priors."""
        model = self.coder.fresh_model()
        sums = [np.zeros(array.shape) for array in _arrays_of(model)]
        classes = np.empty(levels.matrix.shape, np.uint8)
        nowhere = streams.discarding()
        for block, bands in enumerate(self.wavelets.bands):
            columns = self.wavelets.columns(block)
            peaks = self.beats.blocks[block].peaks if self.beats else NO_BEATS
            own_levels = levels.matrix.take(columns, axis=1)
            classes[:, columns] = self.coder.code(nowhere, own_levels, bands, peaks, model)
            for total, array in zip(sums, _arrays_of(model), strict=True):
                total += array
        self.coder = self.coder.knowing(_mean_model(model, sums, len(self.wavelets.bands)))
        self.take_contexts(levels, classes)


def _arrays_of(model: ContextModel) -> tuple[Array, ...]:
    """Return the arrays that follow the latest levels. The counters remember far more."""
    return model.weights, model.sign_weights, model.phases, model.averages


def _mean_model(last: ContextModel, sums: list[Array], count: int) -> ContextModel:
    weights, sign_weights, phases, averages = (total / count for total in sums)
    return last._replace(
        weights=weights, sign_weights=sign_weights, phases=phases, averages=averages
    )
