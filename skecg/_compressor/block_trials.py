"""The trials of a chunk that has blocks. The rate control treats them as any others."""

from typing import Any

from skecg._blocks import BlockBeats, BlockQuantiser, BlockWavelets, Seams, TransformBlocks
from skecg._compressor.effort import Effort
from skecg._compressor.trials import Trial, Trials
from skecg._core.chain import write_chain
from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg.transformers._internal import Corrections, Hum


class BlockTrial(Trial):
    quantiser: BlockQuantiser

    @cached_property
    def _with_seams(self) -> tuple[Array, Seams]:
        """The decoded leads, with the borders of their blocks hidden; and what hides those."""
        values = self.part.values(self.levels, self.quantiser.bands)
        decoded = self.frames.with_values(values).restore()
        edges = self.quantiser.wavelets.edges
        fs = self.reference.budget.fs
        seams = Seams.of(decoded, self.reference.bridged, edges, self.lead_steps, fs)
        seams.add_to_chunk(decoded, edges)
        return decoded, seams

    @cached_property
    def decoded(self) -> Array:
        return self._with_seams[0]

    def chain(self, *corrections: Side) -> bytes:
        bumps = []
        for side in corrections:
            assert isinstance(side, Corrections)
            bumps = side.bumps(Layout.of_shape(*self.levels.shape))
        sides = self.frames.sides
        seams = self._with_seams[1]
        code = TransformBlocks.of(self.quantiser, sides, self.part, self.levels, seams, bumps)
        hum = [side for side in sides if isinstance(side, Hum)]
        return write_chain([*self.reference.sides, *hum, code])


class BlockTrials(Trials):
    _kind = BlockTrial

    def _new_quantiser(self, frames: Frames, effort: Effort) -> BlockQuantiser:
        by_kind: dict[type, Any] = {type(side): side for side in frames.sides}
        wavelets = by_kind[BlockWavelets]
        return BlockQuantiser(frames.layout, effort.name, wavelets, by_kind.get(BlockBeats))
