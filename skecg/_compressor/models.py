"""Choosing the models, of beats and of hum, that pay at the step that a budget calls for."""

from collections.abc import Collection

import numpy as np

from skecg._core.chain import write_chain
from skecg._core.frames import Frames
from skecg._entropy.fields import log_value
from skecg._signal import estimates
from skecg._targets.budget import Effort, Reference, moments
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.transformers._beat_model import BeatModel, BeatShapes
from skecg.transformers._mains import Hum, MainsModel


class ModelSelector:
    """Works from estimates alone, and codes no coefficient.

    Lead i is to be coded at `step * scales[i]`: the scales share the error out among the leads,
    and the step meets the budget.
    """

    def __init__(self, reference: Reference, effort: Effort, tools: Collection[str]) -> None:
        self.leads, self.budget, self.effort = Frames(reference.bridged), reference.budget, effort
        # The long transform of the mains model would take a fifth of the fast effort's time.
        self.tools = set(tools) - {"mains"} if effort.name == "fast" else set(tools)
        allowed = self.budget.squared_error
        if allowed is None:
            _, _, allowed = moments(reference.bridged)
        self.scales = np.sqrt(allowed / allowed[0])
        self.total_error = float(allowed[0]) * len(allowed)

    def estimate_step(self, coefs: Array, side_bits: float, unit: float = 1.0) -> float:
        """The step, in `unit`s, that should meet the budget for these scaled coefficients."""
        if (n_bytes := self.budget.n_bytes) is None:
            return estimates.step_for_error(coefs, self.total_error / unit**2)
        return estimates.step_for_bits(coefs, max(8 * n_bytes - side_bits, n_bytes, 1))

    def residual(self) -> tuple[Frames, float]:
        """The leads less those models that pay, and the step that they were made for."""
        frames, coefs = self.leads, self._analyse(self.leads.matrix)
        step = max(self.estimate_step(coefs, 0), float(np.abs(coefs[:, :64]).max()) * 2**-26)
        if "beats" in self.tools:
            frames, step = self._without_beats(coefs, step)
        if hum := self._find_hum(frames, step):
            frames = frames.push(hum, frames.matrix - hum.waveform(frames.layout))
        return frames, step

    def _analyse(self, leads: Array) -> Array:
        return estimates.analyse(leads / self.scales[:, None], self.budget.fs)

    def _find_hum(self, frames: Frames, step: float) -> Hum | None:
        if "mains" not in self.tools:
            return None
        hum = MainsModel(self.budget.fs).model_hum(frames.matrix, step * self.scales)
        return hum if any(lines.runs for lines in hum.lines) else None

    def _without_beats(self, coefs: Array, step: float) -> tuple[Frames, float]:
        """Like `residual`, for the beat model. `coefs` are those of the bare leads."""
        frames, effort = self.leads, self.effort
        leads = frames.matrix
        if hum := self._find_hum(frames, step):  # It would be taken for a part of the beats.
            leads = leads - hum.waveform(frames.layout)
            coefs = self._analyse(leads)
        stage = BeatModel(self.budget.fs, n_components=effort.n_components, n_iter=effort.n_iter)
        fitted = stage.model_beats(leads, step * self.scales, self.estimate_step)
        if fitted is None:
            return frames, step
        side = BeatShapes((fitted.model,))
        unit = float(log_value(fitted.model.steps[0], spec.BEAT_PER_OCTAVE))
        bits = 8 * len(write_chain([side]))
        # With the model the budget is met at a larger step, so the two are compared in between.
        between = step * min(unit / step, 4) ** 0.5
        saving = self._price(coefs, between) - self._price(fitted.residual, between / unit)
        if bits >= min(saving, 7 * (self.budget.n_bytes or np.inf)):
            return frames, step
        residual = frames.push(side, frames.matrix - side.waveform(frames.layout))
        return residual, unit * self.estimate_step(fitted.residual, bits, unit)

    def _price(self, coefs: Array, step: float) -> float:
        if len(coefs) > 1 and "leads" in self.tools:
            coefs = np.linalg.eigh(coefs @ coefs.T).eigenvectors.T @ coefs
        return estimates.total_price(estimates.local_variances(coefs), step)
