"""Quantising what the models leave, at one step after another, and measuring the result.

A *share* is the part of a budget that is used: of a lead's squared error, or of all the bytes.
"""

from typing import Any, NamedTuple

import numpy as np

from skecg._core.chain import write_chain
from skecg._core.frames import Frames
from skecg._signal import estimates
from skecg._targets.budget import Effort, Reference
from skecg._utils.typing import Array
from skecg.codecs._context import ContextCode, Part, Quantiser, finest_step
from skecg.transformers._decorrelator import band_covariances, find_mixing
from skecg.transformers._dwt import Decomposition

#: At this share_used, a lead is within 2 % of its PRD.
USED = 0.965
#: Of the squared error against the step, on logarithmic scales.
SLOPE = 1.3

_SHORT = 2**18  # Samples in all leads.


class Draft(NamedTuple):
    frames: Frames  # The coder's input, with all side information.
    part: Part
    levels: Array


class TrialQuantiser:
    """Holds the wavelet coefficients of `residual`, and as `frames` their mix across the leads."""

    def __init__(
        self,
        reference: Reference,
        effort: Effort,
        residual: Frames,
        scales: Array,
        step: float,
        *,
        rotate: bool,
    ) -> None:
        self.reference, self.effort, self.scales, self.rotate = reference, effort, scales, rotate
        level = estimates.depth(residual.shape[1], reference.budget.fs)
        side = Decomposition(estimates.WAVELET, level, estimates.MODE)
        self.coefs = residual.push(side, side.apply(residual.matrix, residual.layout))
        self.frames, self.is_short = self.coefs, residual.size < _SHORT
        if len(residual) > 1:
            self._covariances = band_covariances(self.coefs)
            self.mix(scales, step)
        self.quantiser = Quantiser(self.frames.layout, slice(0, len(residual)), effort.name)
        finest, values = finest_step(self.frames), self.frames.matrix
        self.step_range = finest, max(8 * values.max(), -8 * values.min(), 2 * finest)

    def in_range(self, step: float) -> float:
        return float(np.clip(step, *self.step_range))

    def mix(self, scales: Array, step: float) -> None:
        """Divide the leads by `scales`, and rotate them as far as pays at `step`."""
        side = find_mixing(*self._covariances, 1 / scales, step, self.rotate)
        self.frames = self.coefs.push(side, side.apply(self.coefs.matrix, self.coefs.layout))
        self.scales = scales

    def draft(self, step: float, price: float = 1.0) -> tuple[Array, Draft]:
        """Quantise at `step`, with a bit at `price` times its usual worth; return the shares."""
        part, levels = self.quantiser.quantise(self.frames.matrix, step, price)
        if (n_bytes := self.reference.budget.n_bytes) is None:
            draft = Draft(self.frames, part, levels)
            return self.error_shares(draft), draft
        draft = Draft(self.frames, self.quantiser.code(part, levels, keep_contexts=True), levels)
        return np.array([len(self.chain(draft)) / max(n_bytes, 1e-9)]), draft

    def error_shares(self, draft: Draft) -> Array:
        """The share_used of each lead's error, as it will decode."""
        decoded = draft.frames.with_values(draft.part.values(draft.levels, self.quantiser.bands))
        return self.reference.error_shares(decoded.restore())

    def chain(self, draft: Draft) -> bytes:
        """The bytes of `draft`, with all side information."""
        part = draft.part if draft.part.payload else self.quantiser.code(draft.part, draft.levels)
        code = ContextCode(self.effort.name, (part,))
        return write_chain([*self.reference.sides, *draft.frames.sides, code])


def correction(error_shares: Any, slope: Any) -> Any:
    """The factor for a step that should bring each share_used to 1."""
    return np.clip(np.maximum(error_shares, 1e-9) ** (-1 / slope), 0.5, 2)
