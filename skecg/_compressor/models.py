"""Choosing the models, of beats and of hum, that pay. Nothing is coded; estimates decide."""

from collections.abc import Collection

import numpy as np

from skecg._blocks import BlockBeats
from skecg._compressor.effort import Effort
from skecg._compressor.step_sizes import StepSizes
from skecg._core.chain import write_chain
from skecg._core.frames import Frames
from skecg._entropy.fields import log_value
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.transformers import BeatModel, MainsModel
from skecg.transformers._internal import BeatShapes

# Tuned: a beat model is taken to allow steps of up to so many times those without it.
_MOST_STEP_GAIN = 4
# Chosen: of the eight bits in each byte of a size, the coefficients keep at least one.
_MOST_MODEL_BITS_A_BYTE = 7


def subtract_models(
    leads: Frames, coefs: Array, steps: StepSizes, effort: Effort, tools: Collection[str]
) -> Frames:
    """Return the `leads` less the models that pay, and set the `steps` for what is left.

    `coefs` are the wavelet coefficients of the leads.
    """
    models_hum = "mains" in tools and effort.models_hum
    without_hum = _subtract_hum(leads, steps) if models_hum else leads
    if "beats" not in tools:
        return without_hum

    # The beats are fitted without the hum, which would be taken for a part of them.
    if without_hum is not leads:
        coefs = estimates.analyse(without_hum.matrix.copy(), steps.budget.fs)
    beats = _model_beats(without_hum.matrix, coefs, steps, effort)
    if beats is None:
        return without_hum

    # The hum is then fitted again, since it stands out more clearly without the beats.
    residual = leads.push(beats, leads.matrix - beats.waveform(leads.layout))
    return _subtract_hum(residual, steps) if models_hum else residual


def _subtract_hum(frames: Frames, steps: StepSizes) -> Frames:
    """Return the frames less their hum, or the same frames if none is worth storing."""
    rates = [steps.budget.fs] * len(frames)
    hum = MainsModel().model_hum(frames.matrix, rates, steps.medians())
    if not any(lines.runs for lines in hum.lines):
        return frames
    return frames.push(hum, frames.matrix - hum.waveform(frames.layout))


def _model_beats(
    leads: Array, coefs: Array, steps: StepSizes, effort: Effort
) -> BeatShapes | BlockBeats | None:
    """Return the beat model, and set the `steps` for its residual; or None if it does not pay."""
    stage = BeatModel(n_components=effort.n_components, n_iter=effort.n_refits)
    steps_without = steps.medians()
    fitted = stage.model_beats(leads, steps.budget.fs, steps_without, steps.factor_to_suit)
    if fitted is None:
        return None
    side = BeatShapes((fitted.model,))
    bits = 8 * len(write_chain([side]))
    steps_with = log_value(fitted.model.steps, spec.BEAT_PER_OCTAVE)
    residual = fitted.residual * steps_with[:, None]

    # With the model the budget is met at larger steps, so the two are compared in between.
    gain = np.minimum(steps_with / steps_without, _MOST_STEP_GAIN)
    between = (steps_without * gain**0.5)[:, None]
    saving = _cost(coefs / between, steps.rotate) - _cost(residual / between, steps.rotate)
    most_bits = _MOST_MODEL_BITS_A_BYTE * (steps.budget.n_bytes or np.inf)
    if bits >= min(saving, most_bits):
        return None
    steps.estimate(residual, bits)
    edges = steps.budget.block_edges
    return side if edges is None else BlockBeats.of(fitted.model, np.array(edges))


def _cost(coefs: Array, rotate: bool) -> float:
    """Return the estimated cost, in bits, of coefficients that are in units of their step."""
    if rotate:
        coefs = estimates.decorrelated(coefs)
    return estimates.total_cost(estimates.local_variances(coefs), 1)
