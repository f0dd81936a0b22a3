"""The trials of a chunk that has blocks. The rate control treats them as any others."""

from typing import Any

from skecg._compressor.trials import Trial, Trials
from skecg._core.chain import WrittenChain
from skecg._core.frames import Side
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg.codecs._block_beats import BlockBeats
from skecg.codecs._block_levels import BlockQuantiser
from skecg.codecs._block_seams import Seams
from skecg.codecs._block_transform import TransformBlocks
from skecg.codecs._block_wavelets import BlockWavelets
from skecg.codecs._context import effort_in_effect
from skecg.transformers._corrections import Corrections


class BlockTrial(Trial):
    quantiser: BlockQuantiser

    @cached_property
    def _with_seams(self) -> tuple[Array, Seams]:
        """The decoded leads, with the borders of their blocks hidden; and what hides those."""
        decoded = self.frames.with_values(self.quantiser.values(self.levels)).restore()
        edges = self.quantiser.wavelets.edges
        fs = self.reference.budget.fs
        seams = Seams.of(decoded, self.reference.bridged, edges, self.lead_steps, fs)
        seams.add_to_chunk(decoded, edges)
        return decoded, seams

    @cached_property
    def decoded(self) -> Array:
        return self._with_seams[0]

    def chain(self, *corrections: Side) -> WrittenChain:
        bumps = []
        for side in corrections:
            assert isinstance(side, Corrections)
            bumps = side.bumps(self.frames.layouts[0])
        sides = self.frames.sides
        code = TransformBlocks.of(self.quantiser, sides, self.levels, self._with_seams[1], bumps)
        others = (side for side in sides if not isinstance(side, TransformBlocks.held))
        return WrittenChain.of(*self.reference.sides, *others, code)


class BlockTrials(Trials):
    _kind = BlockTrial

    def _new_quantiser(self) -> BlockQuantiser:
        frames = self.analysis.frames
        effort = effort_in_effect(self._coder.effort, self.analysis.hint.effort)
        by_kind: dict[type, Any] = {type(side): side for side in frames.sides}
        return BlockQuantiser(
            frames.layout, effort, by_kind[BlockWavelets], by_kind.get(BlockBeats)
        )

    def update_contexts(self, trial: Any) -> None:
        trial.quantiser.learn(trial.levels)
