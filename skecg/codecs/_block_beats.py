"""The beat model of a chunk that has blocks. They share its shapes, and each has its own scores.

A beat that lies across a border is in both blocks. The scores of a block are predicted from a
*sample* of the chunk's beats, as if those had come just before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._signal.coded import CodedBeats, read_shapes
from skecg._signal.scores import ScoreHistory, code_scores, empty_history, intervals_around
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.errors import require
from skecg._utils.typing import Array
from skecg.codecs._block_code import NO_BEATS, block_spans
from skecg.codecs._block_numbers import code_peaks, usual_interval

# Tuned: the sample has so many beats for each block, up to a limit.
_SAMPLED_BEATS_A_BLOCK = 0.5
_MOST_SAMPLED_BEATS = 48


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
