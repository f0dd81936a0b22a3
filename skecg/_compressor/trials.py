"""Quantising what the models leave, and measuring what would decode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skecg._compressor.step_sizes import Steps
from skecg._core.chain import write_chain
from skecg._core.frames import Frames, Side
from skecg._signal.bumps import count_excursions
from skecg._targets.reference import Reference
from skecg._utils.typing import Array
from skecg.codecs._context import ContextCode, Part, Quantiser, finest_step
from skecg.transformers import LeadDecorrelator

# Corrections for each level that is not zero. At this rate a coarser step saves as many bits as
# its further corrections take.
_BEST_CROWDING = 0.1


class Arrangement:
    """Wavelet coefficients, weighted and rotated so that one `step` gives each lead its own."""

    def __init__(self, coefs: Frames, steps: Steps) -> None:
        self.lead_steps, profile = steps.arrange()
        self.step = float(self.lead_steps.min())
        frames = coefs
        if profile:
            frames = frames.push(profile, profile.apply(frames.matrix, frames.layout))
        if len(frames) > 1:
            weights = self.step / self.lead_steps
            frames = LeadDecorrelator(step=self.step).mix(frames, weights, rotate=steps.rotate)
        self.frames = frames
        self._finest = finest_step(frames)
        self.step = max(self.step, self._finest)

    def factors(self) -> tuple[float, float]:
        """The range of the factors on `step` that make any sense."""
        values = self.frames.matrix
        coarsest = max(8 * values.max(), -8 * values.min(), 2 * self._finest)
        return self._finest / self.step, max(coarsest / self.step, 1)


@dataclass
class Trial:
    """An arrangement that has been quantised."""

    reference: Reference
    quantiser: Quantiser
    frames: Frames
    lead_steps: Array
    part: Part
    levels: Array

    @cached_property
    def decoded(self) -> Array:
        values = self.part.values(self.levels, self.quantiser.bands)
        return self.frames.with_values(values).restore()

    @cached_property
    def shares(self) -> Array:
        """How much of its squared error each lead has used, or how much of the bytes all have."""
        n_bytes = self.reference.budget.n_bytes
        if n_bytes is None:
            return self.reference.error_ratios(self.decoded)
        return np.array([len(self.chain()) / max(n_bytes, 1e-9)])

    @cached_property
    def crowding(self) -> Array:
        """The corrections that each lead would need, over the number that is best."""
        if not self.reference.budget.has_local_limits:
            return np.zeros(len(self.levels))
        traces = self.reference.traces(self.decoded)
        counts = np.array([count_excursions(t, 0, len(t.sum_limits), 0, 0, 0.0) for t in traces])
        return (counts + 0.5) / (_BEST_CROWDING * np.count_nonzero(self.levels) / len(traces) + 2)

    def chain(self, *corrections: Side) -> bytes:
        """Its bytes, with all side information."""
        if not self.part.payload:
            self.part = self.quantiser.code(self.part, self.levels)
        code = ContextCode(self.quantiser.effort, (self.part,))
        return write_chain([*self.reference.sides, *corrections, *self.frames.sides, code])
