"""Choosing the models, of beats and of hum, that pay. Nothing is coded; estimates decide."""

from collections.abc import Collection

import numpy as np

from skecg._compressor.effort import Effort
from skecg._compressor.step_sizes import Steps
from skecg._core.chain import write_chain
from skecg._core.frames import Frames
from skecg._entropy.fields import log_value
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.transformers import BeatModel, MainsModel
from skecg.transformers._beat_model import BeatShapes


def subtract_models(
    leads: Frames, coefs: Array, steps: Steps, effort: Effort, tools: Collection[str]
) -> Frames:
    """The `leads` less the models that pay. `coefs` are theirs; `steps` follow what is left."""
    # The long transform of the mains model would take a fifth of the fast effort's time.
    has_mains = "mains" in tools and effort.name != "fast"
    residual = without_hum = _subtract_hum(leads, steps) if has_mains else leads
    if "beats" in tools:  # Hum would be taken for a part of the beats.
        if without_hum is not leads:
            coefs = estimates.analyse(without_hum.matrix.copy(), steps.budget.fs)
        if side := _model_beats(without_hum.matrix, coefs, steps, effort):
            residual = leads.push(side, leads.matrix - side.waveform(leads.layout))
            residual = _subtract_hum(residual, steps) if has_mains else residual
    return residual


def _subtract_hum(frames: Frames, steps: Steps) -> Frames:
    hum = MainsModel(steps.budget.fs).model_hum(frames.matrix, steps.typical)
    if not any(lines.runs for lines in hum.lines):
        return frames
    return frames.push(hum, frames.matrix - hum.waveform(frames.layout))


def _model_beats(leads: Array, coefs: Array, steps: Steps, effort: Effort) -> BeatShapes | None:
    stage = BeatModel(steps.budget.fs, n_components=effort.n_components, n_iter=effort.n_iter)
    before = steps.typical
    fitted = stage.model_beats(leads, before, steps.misfit)
    if fitted is None:
        return None
    side = BeatShapes((fitted.model,))
    units = log_value(fitted.model.steps, spec.BEAT_PER_OCTAVE)
    bits = 8 * len(write_chain([side]))
    residual = fitted.residual * units[:, None]
    # With the model the budget is met at larger steps, so the two are compared in between.
    between = (before * np.minimum(units / before, 4) ** 0.5)[:, None]
    saving = _price(coefs / between, steps.rotate) - _price(residual / between, steps.rotate)
    if bits >= min(saving, 7 * (steps.budget.n_bytes or np.inf)):
        return None
    steps.estimate(residual, bits)
    return side


def _price(coefs: Array, rotate: bool) -> float:
    coefs = estimates.decorrelated(coefs) if rotate else coefs
    return estimates.total_cost(estimates.local_variances(coefs), 1)
