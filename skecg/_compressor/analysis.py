"""Taking the leads of one recording through the transformers of a pipeline.

Most of them run once. One *weighs* the leads, so that a single step gives each lead its own. That
one, and any after it, run again whenever the steps move.
"""

import numpy as np

from skecg._compressor.reference import Reference
from skecg._compressor.running import with_fs
from skecg._compressor.stages import Stages
from skecg._compressor.step_sizes import StepSizes
from skecg._core.frames import Frames
from skecg._utils.arrays import Array
from skecg.base import Hint, Transformer
from skecg.codecs._block_transform import for_blocks
from skecg.transformers import LeadDecorrelator, MainsModel


class _Guess(Hint):
    """The hint of `StepSizes`. Those are in counts, and `scales` lead to what the stages see."""

    def __init__(self, sizes: StepSizes, scales: Array, effort: str, models_hum: bool) -> None:
        steps = scales * sizes.medians()
        super().__init__(steps, effort, sizes.rotate, models_hum, sizes.budget.n_bytes)
        self._sizes = sizes
        self._scales = scales

    def steps_for(self, coefs: Array, side_bits: float) -> Array:
        return self._scales * self._sizes.medians_for(coefs / self._scales[:, None], side_bits)

    def expect(self, coefs: Array, side_bits: float) -> None:
        self._sizes.estimate(coefs / self._scales[:, None], side_bits)
        self.steps = self._scales * self._sizes.medians()


class Analysis:
    """What each transformer makes of the `reference`'s leads, at the current `steps`.

    Attributes
    ----------
    inputs : list of Frames
        What each transformer is given, and then what the coder is.
    lead_steps : ndarray of shape (n_leads,)
        The step of each lead, in the unit that the stages see. The coder's is the least of them.
    scales : ndarray of shape (n_leads,)
        The size of each lead's counts in that unit.
    """

    def __init__(self, stages: Stages, reference: Reference, steps: StepSizes, effort: str) -> None:
        self.stages = stages
        self.steps = steps
        self.transformers = list(stages.transformers.values())
        self._edges = reference.budget.block_edges
        leads, self.scales = reference.frames(physical=not stages.are_usual)
        self.inputs = [leads]
        self.hint = _Guess(steps, self.scales, effort, stages.has(MainsModel) and effort != "fast")
        self.lead_steps = self.hint.steps
        self.run_from(0)

    @property
    def frames(self) -> Frames:
        return self.inputs[-1]

    @property
    def weighing(self) -> int | None:
        """The place of the transformer that weighs the leads, if one does."""
        places = (i for i, stage in enumerate(self.transformers) if stage.weighs_leads)
        return next((place for place in places if self._are_leads(self.inputs[place])), None)

    def add_weights(self) -> None:
        """Weigh the leads without rotating them, after the last stage that leaves them whole."""
        place = max(i for i, frames in enumerate(self.inputs) if self._are_leads(frames))
        self.transformers.insert(place, LeadDecorrelator())
        self.run_from(place)

    def run_from(self, first: int) -> None:
        """Run the transformers from this place on."""
        del self.inputs[first + 1 :]
        hint: Hint = self.hint
        for stage in self.transformers[first:]:
            frames = self.inputs[-1]
            if not self.stages.have_own_step:
                stage = with_fs(stage, frames.facts[0].fs).fit(frames)
            if not self._are_leads(frames):
                self.inputs.append(stage.transform_frames(frames))
            elif stage.weighs_leads and hint is self.hint:
                frames = self._with_profile(frames)
                self.inputs.append(stage.transform_at(frames, self._settled(self.lead_steps)))
                hint = self._settled(np.full(len(frames), self.lead_steps.min()))
            else:
                self.inputs.append(self._transform(stage, frames, hint))

    def _settled(self, steps: Array) -> Hint:
        """Return a hint of steps that no stage can move any more."""
        hint = self.hint
        return Hint(steps, hint.effort, hint.rotates, hint.models_hum, hint.n_bytes)

    def _are_leads(self, frames: Frames) -> bool:
        """Return whether there is still a row for each lead, and the rows are alike."""
        layout = frames.layout
        is_whole = len(layout.signals()) == len(frames) == len(self.inputs[0])
        return is_whole and layout.has_like_rows and not layout.ragged

    def _with_profile(self, frames: Frames) -> Frames:
        """Settle the `lead_steps`, and enlarge the coefficients where local limits are tight."""
        has_times = frames.layout.bands is not None and frames.shape == self.inputs[0].shape
        steps, profile = self.steps.with_profile(can_vary=has_times)
        self.lead_steps = self.scales * steps
        if profile is None:
            return frames
        return frames.push(profile, profile.apply(frames.matrix, frames.layout))

    def _transform(self, stage: Transformer, frames: Frames, hint: Hint) -> Frames:
        output = stage.transform_at(frames, hint)
        if self._edges is None or output is frames:
            return output
        return for_blocks(frames, output, np.array(self._edges))
