"""The lossy code of a chunk that has blocks.

`TransformBlocks` stands for the beat model, the wavelets, the step profile, the mixing, the context
coder and the corrections of a chunk without blocks. A section has all that one block needs of them,
in one arithmetic stream. A bump that lies across a border is in both blocks.

Each block has its own error, so the decoded trace would have a small jump at each border, or
*seam*. Half of it is taken off either side, by a ramp that each of the two blocks stores.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._entropy.integers import Magnitudes, new_magnitudes
from skecg._signal import estimates
from skecg._signal.beat_model import CodedBeats
from skecg._signal.bumps import CENTRE, HALF_WIDTHS, SHAPE, SIZE, STRIDES, add_bumps, empty_bumps
from skecg._utils import spec
from skecg._utils.arrays import TINY, Array
from skecg._utils.errors import require
from skecg._utils.process import cached_property
from skecg.codecs._block_levels import (
    BlockBeats,
    BlockQuantiser,
    BlockWavelets,
    LevelCoder,
    OwnBeats,
)
from skecg.codecs._blocks import (
    NO_BEATS,
    BlockCode,
    block_spans,
    code_numbers,
    moved_counters,
    odds_steps,
    read_odds_steps,
    with_priors_that_pay,
)
from skecg.codecs._context import Levels, Part
from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._corrections import code_bumps
from skecg.transformers._decorrelator import Mixing
from skecg.transformers._dwt import Decomposition
from skecg.transformers._step_profile import StepProfile

_REACH = int(HALF_WIDTHS[-1])
_STRIDE = int(STRIDES[-1])
_FRESH = new_magnitudes()
_FRESH_TREE = streams.counters(2**spec.BUMP_SHAPE_BITS)
# The counters of the gaps, of the sizes and of the shapes, end to end.
_FRESH_COUNTERS = np.concatenate([_FRESH.unary, _FRESH.unary, _FRESH_TREE])

_RAMP_SECONDS = 0.05  # Over which a jump is spread.
_NEIGHBOURS = 8  # The samples on either side, against which a jump is judged.
_LEAST_JUMP = 0.02  # In steps of the quantiser. Finer ramps would waste bits.


def bumps_within(rows: Sequence[Array], span: slice) -> list[Array]:
    """Return the bumps of each row that reach into a block, with centres counted from `_origin`."""
    result = []
    for bumps in rows:
        reach = span.start - _REACH, span.stop + _REACH
        near = bumps[slice(*np.searchsorted(bumps[:, CENTRE], reach))]
        half_widths = HALF_WIDTHS[near[:, SHAPE]]
        starts = near[:, CENTRE] - half_widths + 1
        stops = near[:, CENTRE] + half_widths
        own = near[(starts < span.stop) & (stops > span.start)]
        own[:, CENTRE] -= _origin(span)
        result.append(own)
    return result


def add_bumps_within(leads: Array, rows: Sequence[Array], span: slice) -> None:
    """Add what `bumps_within` returns to the leads of that block."""
    for lead, bumps in zip(leads, rows, strict=True):
        moved = bumps.copy()
        moved[:, CENTRE] += _origin(span) - span.start
        add_bumps(lead, moved)


def _origin(span: slice) -> int:
    """Return a time before all centres of a block, from which they keep their strides."""
    return int(span.start - _REACH) // _STRIDE * _STRIDE


@dataclass(frozen=True, eq=False)
class BumpCoder:
    """Codes the bumps of one block after another, each from the same start."""

    #: The usual number of bumps that a row has in a block.
    count: int
    #: About the size of a bump.
    size: int
    #: The `odds_steps` of the counters.
    priors: Array

    @classmethod
    def of(cls, rows: Sequence[Array], edges: Array) -> Self:
        """Return the coder for the bumps of each row of a chunk."""
        n_bumps = sum(map(len, rows))
        size = round(np.concatenate(rows)[:, SIZE].mean())
        counters = _FRESH_COUNTERS.copy()
        _code_rows(streams.discarding(), counters, rows, int(edges[-1]), size)
        count = n_bumps // (len(rows) * (len(edges) - 1))
        return cls(count, size, odds_steps(counters, _FRESH_COUNTERS))

    def without_priors(self) -> Self:
        return replace(self, priors=np.zeros_like(self.priors))

    @cached_property
    def _start(self) -> Array:
        return moved_counters(_FRESH_COUNTERS, self.priors)

    def code(self, stream: streams.Stream, rows: Sequence[Array], span: slice) -> Sequence[Array]:
        """Return the `bumps_within` a block. Reading takes only the number of `rows`."""
        n_times = span.stop + _REACH - _origin(span)
        misses = [len(bumps) - self.count for bumps in rows]
        counts = self.count + code_numbers(stream, misses, self.count // 2 + 1)
        if streams.is_reading(stream):
            n_bits = 8 * len(stream[1])
            require(0 <= counts.min() <= counts.sum() <= n_bits, "it has more bumps than bits")
            rows = [empty_bumps(count) for count in counts]
        return _code_rows(stream, self._start.copy(), rows, n_times, self.size)

    def write(self, out: Writer) -> None:
        out.uint(self.count)
        out.sint(self.size)
        out.ints(self.priors)

    @classmethod
    def read(cls, source: Reader) -> Self:
        count = source.uint(0, spec.MAX_NUMBER)
        size = source.sint(spec.MAX_EXPONENT)
        return cls(count, size, read_odds_steps(source, len(_FRESH_COUNTERS)))


def _code_rows(
    stream: streams.Stream, counters: Array, rows: Sequence[Array], n_times: int, size: int
) -> list[Array]:
    """Return the bumps of each row, coded with these `counters`, which go on learning."""
    n_unary = len(_FRESH.unary)
    of_gaps = Magnitudes(counters[:n_unary], _FRESH.escapes.copy())
    of_sizes = Magnitudes(counters[n_unary : 2 * n_unary], _FRESH.escapes.copy())
    tree = counters[2 * n_unary :]
    bumps = np.concatenate(rows)
    counts = np.array(list(map(len, rows)))
    code_bumps(stream, (of_gaps, of_sizes), tree, bumps, counts, np.full(len(rows), n_times), size)
    return np.split(bumps, counts.cumsum()[:-1])


@dataclass(frozen=True, eq=False)
class Seams:
    """A part of `TransformBlocks`. Only an encoder knows all `heights`."""

    #: The samples of a ramp.
    width: int
    #: For each lead: the unit of its heights, as a logarithmic index.
    units: Array
    #: Of shape (n_blocks, n_leads, 2): the ramp at the start of each block, and that at its end.
    heights: Array | None = None

    @classmethod
    def of(cls, decoded: Array, original: Array, edges: Array, steps: Array, fs: float) -> Self:
        """Return the ramps for leads that were quantised at these `steps`."""
        # A jump that is larger than the quantiser's step is the signal's own.
        jumps = np.clip(np.nan_to_num(_jumps(decoded, original, edges[1:-1])), -steps, steps)
        usual_sizes = np.maximum(np.abs(jumps).mean(axis=0), _LEAST_JUMP * steps)
        units = log_index(usual_sizes / (2 * spec.USUAL_SEAM), spec.SEAM_PER_OCTAVE)
        counts = np.rint(jumps / log_value(units, spec.SEAM_PER_OCTAVE)).astype(np.int64)
        heights = np.zeros((len(edges) - 1, len(decoded), 2), np.int64)
        heights[:-1, :, 1] = counts // 2
        heights[1:, :, 0] = counts // 2 - counts
        return cls(min(max(round(_RAMP_SECONDS * fs), 1), spec.MAX_BEAT_WIDTH), units, heights)

    def add_to(self, leads: Array, heights: Array) -> None:
        """Add the ramps of one block to its leads."""
        width = min(self.width, leads.shape[1])
        ramp = 1 - np.arange(width) / width
        sizes = heights * self._unit_sizes
        leads[:, :width] += sizes[:, :1] * ramp
        leads[:, -width:] += sizes[:, 1:] * ramp[::-1]

    def add_to_chunk(self, leads: Array, edges: Array) -> None:
        assert self.heights is not None
        for span, heights in zip(block_spans(edges), self.heights, strict=True):
            self.add_to(leads[:, span], heights)

    @cached_property
    def _unit_sizes(self) -> Array:
        return log_value(self.units, spec.SEAM_PER_OCTAVE)[:, None]

    def write(self, out: Writer) -> None:
        out.uint(self.width)
        out.ints(self.units)

    @classmethod
    def read(cls, source: Reader, n_rows: int) -> Self:
        return cls(source.uint(1, spec.MAX_BEAT_WIDTH), source.ints(n_rows))


def _jumps(decoded: Array, original: Array, borders: Array) -> Array:
    """Return the jump that coding has made at each border, of shape (n_borders, n_leads).

    The change of the error there shows it, but for the original's noise. So does the change of the
    trace beyond its slope, but for its curvature. Each counts as far as it is steady nearby.
    """
    times = borders[:, None] + np.arange(-_NEIGHBOURS - 2, _NEIGHBOURS + 2)
    times = np.clip(times, 0, decoded.shape[1] - 1)
    changes = np.diff(decoded[:, times])
    by_error = (changes - np.diff(original[:, times]))[..., 1:-1]
    by_slope = changes[..., 1:-1] - (changes[..., :-2] + changes[..., 2:]) / 2
    is_away = np.abs(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)) > 1
    noise = np.square(by_error[..., is_away]).sum(axis=2)
    curvature = np.square(by_slope[..., is_away]).sum(axis=2)
    trust_in_slope = noise / np.maximum(noise + curvature, TINY)
    at_border = by_error + trust_in_slope[..., None] * (by_slope - by_error)
    return at_border[..., _NEIGHBOURS].T


def for_blocks(given: Frames, output: Frames, edges: Array) -> Frames:
    """Return a stage's `output` in the form that blocks have of it, if they have their own."""
    side = output.sides[-1]
    if isinstance(side, BeatShapes) and side.models[0]:
        beats = BlockBeats.of(side.models[0], edges)
        return given.push(beats, given.matrix - beats.waveform(given.layout))
    if isinstance(side, Decomposition):
        wavelets = BlockWavelets(edges, min(side.level, estimates.most_levels(int(edges[1]))))
        return given.push(wavelets, wavelets.apply(given.matrix))
    return output


class _Contents(NamedTuple):
    """What a section holds. For reading, it is room to be filled."""

    beats: OwnBeats | None
    levels: Array
    seams: Array
    bumps: Sequence[Array]


@dataclass(frozen=True, eq=False)
class TransformBlocks(BlockCode):
    tag = spec.Tag.TRANSFORM_BLOCKS
    stage = "blocks"
    #: The sides that it holds. Any other stays before it in the chain.
    held = (BlockBeats, BlockWavelets, StepProfile, Mixing)

    beats: BlockBeats | None
    wavelets: BlockWavelets
    profile: StepProfile | None
    mixing: Mixing | None
    #: The quantiser's unit, means and offsets. Its payload is empty.
    part: Part
    level_coder: LevelCoder
    seams: Seams
    bump_coder: BumpCoder | None

    @classmethod
    def of(
        cls,
        quantiser: BlockQuantiser,
        sides: Sequence[Side],
        quantised: Levels,
        seams: Seams,
        bumps: Sequence[Array],
    ) -> Self:
        """Return the code of a chunk, given the `sides` of its frames. `bumps` may be empty."""
        if not quantiser.coder.priors:
            quantiser.learn(quantised)
        part, levels = quantised
        edges = quantiser.wavelets.edges
        by_kind: dict[type, Any] = {type(side): side for side in sides}
        primed = cls(
            edges,
            len(levels),
            quantiser.beats,
            quantiser.wavelets,
            by_kind.get(StepProfile),
            by_kind.get(Mixing),
            part,
            quantiser.coder,
            seams,
            BumpCoder.of(bumps, edges) if bumps else None,
        )
        fresh = replace(
            primed,
            level_coder=replace(quantiser.coder, priors=()),
            bump_coder=primed.bump_coder and primed.bump_coder.without_priors(),
        )
        return with_priors_that_pay(primed, fresh, lambda code: _sections(code, levels, bumps))

    def code_section(self, stream: streams.Stream, index: int, own: _Contents) -> _Contents:
        """Write the contents of a block, or read them."""
        span = self.span(index)
        beats = self.beats.code(stream, self.length(index), own.beats) if self.beats else None
        peaks = beats.peaks if beats else NO_BEATS
        self.level_coder.code(stream, own.levels, self.wavelets.bands[index], peaks)
        seams = code_numbers(stream, own.seams.ravel(), spec.USUAL_SEAM).reshape(own.seams.shape)
        bumps = self.bump_coder.code(stream, own.bumps, span) if self.bump_coder else ()
        return _Contents(beats, own.levels, seams, bumps)

    def decode_block(self, index: int, section: bytes) -> Array:
        # 1. Read the section.
        room = _Contents(
            beats=None,
            levels=np.zeros((self.n_rows, self.length(index)), np.int32),
            seams=np.zeros((self.n_rows, 2), np.int64),
            bumps=[empty_bumps(0)] * self.n_rows,
        )
        stream = streams.reader(section)
        own = self.code_section(stream, index, room)
        streams.check_complete(stream)

        # 2. From the levels to what the models have left.
        bands = self.wavelets.bands[index]
        coefs = self.part.values(own.levels, np.tile(bands, (self.n_rows, 1)))
        if self.mixing:
            self.mixing.undo_bands(coefs, bands, self._is_mixed)
        if self.profile:
            coefs *= self._scales.take(self.wavelets.columns(index), axis=1)
        leads = self.wavelets.undo_block(coefs)

        # 3. Add the rest.
        if self.beats and own.beats:
            self.beats.add_to(leads, own.beats)
        self.seams.add_to(leads, own.seams)
        if own.bumps:
            add_bumps_within(leads, own.bumps, self.span(index))
        return leads

    def beat_model(self, sections: Sequence[bytes]) -> CodedBeats | None:
        """Return the beats of the whole chunk, without decoding a coefficient."""
        if self.beats is None:
            return None
        blocks = []
        for index, section in enumerate(sections):
            stream = streams.reader(section)
            blocks.append(self.beats.code(stream, self.length(index)))
            streams.check_complete(stream)
        return self.beats.joined(blocks, self.edges)

    @cached_property
    def _coefs_layout(self) -> Layout:
        return self.wavelets.layout(Layout.of_shape(self.n_rows, int(self.edges[-1])))

    @cached_property
    def _is_mixed(self) -> Array:
        """For each band, whether any block has it."""
        return self.wavelets.bands.sum(axis=0) > 0

    @cached_property
    def _scales(self) -> Array:
        """What the step profile multiplies each coefficient of the chunk by."""
        assert self.profile is not None
        return self.profile.undo(np.ones(self._coefs_layout.shape), self._coefs_layout)

    def write_model(self, out: Writer) -> None:
        self.wavelets.write(out)
        for optional in (self.beats, self.profile, self.mixing, self.bump_coder):
            out.uint(optional is not None)
            if optional is not None:
                optional.write(out)
        self.part.write(out)
        self.level_coder.write(out)
        self.seams.write(out)

    @classmethod
    def read_model(cls, source: Reader, edges: Array, n_rows: int) -> Self:
        require(n_rows <= spec.MAX_MIXED_LEADS, "its blocks have too many leads")
        leads = Layout.of_shape(n_rows, int(edges[-1]))
        wavelets = BlockWavelets.read(source, leads)
        coefs = wavelets.layout(leads)
        beats = BlockBeats.read(source, leads) if source.uint(0, 1) else None
        profile = StepProfile.read(source, coefs) if source.uint(0, 1) else None
        mixing = Mixing.read(source, coefs) if source.uint(0, 1) else None
        bump_coder = BumpCoder.read(source) if source.uint(0, 1) else None
        part = Part.read(source, n_rows)
        interval = beats.interval if beats else 0
        level_coder = LevelCoder.read(source, n_rows, wavelets.level + 1, interval)
        seams = Seams.read(source, n_rows)
        return cls(
            edges, n_rows, beats, wavelets, profile, mixing, part, level_coder, seams, bump_coder
        )


def _sections(code: TransformBlocks, levels: Array, bumps: Sequence[Array]) -> tuple[bytes, ...]:
    """Return the section of each block, given the levels and the bumps of the whole chunk."""
    assert code.seams.heights is not None
    sections = []
    for index, span in enumerate(block_spans(code.edges)):
        own = _Contents(
            beats=code.beats.blocks[index] if code.beats else None,
            levels=levels.take(code.wavelets.columns(index), axis=1),
            seams=code.seams.heights[index],
            bumps=bumps_within(bumps, span),
        )
        write = partial(code.code_section, index=index, own=own)
        sections.append(streams.encode(write, 2 * own.levels.size))
    return tuple(sections)
