"""The lossy code of a chunk that has blocks.

It stands for the beat model, the wavelets, the step profile, the mixing, the context coder and the
corrections of a chunk without blocks. A section has all that one block needs of them, in one
arithmetic stream.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._signal import estimates
from skecg._signal.bumps import empty_bumps
from skecg._signal.coded import CodedBeats
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.errors import require
from skecg._utils.typing import Array
from skecg.codecs._block_beats import BlockBeats, OwnBeats
from skecg.codecs._block_bumps import BumpCoder, add_bumps_within, bumps_within
from skecg.codecs._block_code import NO_BEATS, BlockCode, block_spans
from skecg.codecs._block_levels import BlockQuantiser, LevelCoder
from skecg.codecs._block_numbers import code_numbers
from skecg.codecs._block_priors import with_priors_that_pay
from skecg.codecs._block_seams import Seams
from skecg.codecs._block_wavelets import BlockWavelets
from skecg.codecs._context import Levels, Part
from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._decorrelator import Mixing
from skecg.transformers._dwt import Decomposition
from skecg.transformers._step_profile import StepProfile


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
