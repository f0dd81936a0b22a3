"""Modelling beats by their mean and principal components."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from skecg._core.chain import write_chain
from skecg._core.frames import AddedSide, Frames, Side
from skecg._core.layout import Layout, are_rows_equal
from skecg._core.stage import SearchSpace, check_time_domain
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._signal import estimates, qrs
from skecg._signal.artefacts import without_artefacts
from skecg._signal.beat_fit import Fit, Fitted, Retune, fit_model
from skecg._signal.beat_model import CodedBeats
from skecg._signal.beats import align
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.validation import (
    check_choice,
    check_integer,
    check_positive,
    check_rate,
    check_window,
)
from skecg.base import Hint, Transformer
from skecg.transformers._common import check_leads, model_steps, on_each_record, tuning_rates
from skecg.transformers._detection import Detector, check_detector, run_detector
from skecg.transformers._mains import Hum

# Tuned, for each effort: the refits, and the components (None for as many as pay).
_REFITS = {"fast": 0, "default": 3, "max": 16}
_COMPONENTS = {"fast": 3, "default": None, "max": None}
# Tuned: a model is taken to allow steps of up to this many times those without it.
_MOST_STEP_GAIN = 4
# Of the eight bits in each byte of a size, the coefficients keep at least one.
_MOST_MODEL_BITS_A_BYTE = 7


@dataclass(frozen=True, eq=False)
class BeatShapes(AddedSide):
    tag = spec.Tag.BEAT_MODEL
    stage = "BeatModel"

    models: tuple[CodedBeats | None, ...]  # One for each row, or one for all.

    def layout(self, before: Layout) -> Layout:
        peaks = tuple(
            np.zeros(0, np.int64) if model is None else model.peaks for model in self.models
        )
        return replace(before, beats=peaks * (len(before.lengths) // len(peaks)))

    def undo_in_place(self, values: Array, before: Layout) -> None:
        for row, model in enumerate(self.models):
            if model is not None:
                model.add_to(values[row : row + len(model.steps)], int(before.lengths[row]))

    def write(self, out: Writer) -> None:
        out.uint(len(self.models) == 1)
        for model in self.models:
            out.uint(0) if model is None else model.write(out)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        if source.uint(0, 1):
            are_alike = are_rows_equal(before.lengths[:, None])
            is_joint = len(before.lengths) <= spec.MAX_MIXED_LEADS and are_alike
            require(is_joint, "its beats span unlike leads")
            return cls((CodedBeats.read(source, len(before.lengths), int(before.lengths[0])),))
        return cls(tuple(CodedBeats.read(source, 1, n) for n in before.lengths.tolist()))


class BeatModel(Transformer):
    """Take out what the beats have in common, and leave the rest for later stages.

    Each beat is modelled, in a window around its peak, as the mean beat plus a few principal
    components. Positions, shapes and scores are side information; the output is the residual,
    of the shape of the input, and the inverse is exact. `ContextCoder` also uses the positions.
    A signal without beats passes unchanged. Takes signals of any length, and learns nothing in
    `fit`: each signal gets a model of its own.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays; Records have their own. Without it 360 is assumed,
        which can only cost bits.
    step : float, optional
        The precision of the model, in the unit of the input; best about the coder's `step`. By
        default, that for a PRDN of about 5. `ECGCompressor` sets it for each lead.
    coarseness : float, default=1
        A factor on that step. A coarser model takes fewer bits, and leaves more to the coder.
    window : (float, float), default=(0.3, 0.7)
        The seconds that a beat reaches before and after its peak. A fast heart gets less of both.
    n_components : int, optional
        By default, as many as save more bits than they cost, or 3 at a compressor's "fast" effort.
    n_iter : int or None, default=2
        Rounds of refitting the shapes to the part of the residual that is costly to code. None
        leaves that to a compressor's effort: 0, 3 or 16, and 3 without a compressor.
    joint : bool, default=False
        Whether the rows are the leads of one recording, which share their beats and scores. The
        leads of each record of an input with three axes always do.
    detector : callable or None, default=None
        As for `BeatSegmenter`; with `joint` it is given the first lead.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import BeatModel
    >>> x = make_ecg(random_state=0)
    >>> bool(abs(BeatModel(fs=360).fit_transform([x])).max() < abs(x).max() / 4)
    True
    """

    any_length = True
    needs = "the shapes, the scores and the positions of the beats"
    is_optional = True

    def __init__(
        self,
        fs: float | None = None,
        *,
        step: float | None = None,
        coarseness: float = 1.0,
        window: tuple[float, float] = (0.3, 0.7),
        n_components: int | None = None,
        n_iter: int | None = 2,
        joint: bool = False,
        detector: Detector | None = None,
    ) -> None:
        self.fs = fs
        self.step = step
        self.coarseness = coarseness
        self.window = window
        self.n_components = n_components
        self.n_iter = n_iter
        self.joint = joint
        self.detector = detector

    def check_params(self) -> None:
        check_rate(self.fs, optional=True)
        check_positive("step", self.step, optional=True)
        check_positive("coarseness", self.coarseness)
        check_window(self.window)
        check_integer("n_components", self.n_components, 0, spec.MAX_COMPONENTS, optional=True)
        check_integer("n_iter", self.n_iter, 0, optional=True)
        check_choice("joint", self.joint, (True, False))
        check_detector(self.detector)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        joint = self.joint or frames.layout.records is not None
        return on_each_record(partial(self._subtract, joint=joint), frames)

    def _subtract(self, frames: Frames, joint: bool) -> tuple[Side, Array]:
        recordings = [frames[row : row + 1, :n] for row, n in enumerate(frames.layout.lengths)]
        if joint:
            check_leads(self, frames)
            recordings = [frames[:, : frames.layout.lengths[0]]]
        rates = tuning_rates(frames, self.fs)[: len(recordings)]
        fits = (
            self._fit(x, fs, Hint(model_steps(x, fs, self.step)))
            for x, fs in zip(recordings, rates, strict=True)
        )
        side = BeatShapes(tuple(fit.model if fit else None for fit in fits))
        return side, side.subtracted_from(frames)

    def transform_at(self, frames: Frames, hint: Hint) -> Frames:
        fs = tuning_rates(frames, self.fs)[0]
        leads = frames.matrix
        if hint.models_hum:  # It would be taken for a part of the beats.
            hum = Hum.of(frames, self.fs, hint.steps)
            leads = leads if hum.is_silent else hum.subtracted_from(frames)
        fitted = self._fit(leads, fs, hint, partial(self._factor_to_suit, hint))
        if fitted is None:
            return frames

        side = BeatShapes((fitted.model,))
        bits = 8 * len(write_chain([side]))
        steps = log_value(fitted.model.steps, spec.BEAT_PER_OCTAVE)
        residual = fitted.residual * steps[:, None]
        saving = _saving(
            estimates.analyse(leads.copy(), fs), residual, steps / self.coarseness, hint
        )
        if bits >= min(saving, _MOST_MODEL_BITS_A_BYTE * (hint.n_bytes or np.inf)):
            return frames
        hint.expect(residual, bits)
        return frames.push(side, side.subtracted_from(frames))

    def _fit(
        self, leads: Array, fs: float, hint: Hint, retune: Retune | None = None
    ) -> Fitted | None:
        """Return the model of one recording, or None if it has no beats."""
        in_steps = leads if len(leads) == 1 else leads / hint.steps[:, None]
        if self.detector is None:
            peaks, _ = align(in_steps, qrs.find_beats(in_steps, fs), fs)
            peaks = without_artefacts(in_steps, peaks, fs)
        else:
            peaks, _ = align(in_steps, run_detector(self.detector, leads[0], fs), fs)
        if len(peaks) < 2:
            return None
        n_components = _COMPONENTS[hint.effort] if self.n_components is None else self.n_components
        n_iter = _REFITS[hint.effort] if self.n_iter is None else self.n_iter
        steps = log_index(self.coarseness * hint.steps, spec.BEAT_PER_OCTAVE)
        return fit_model(Fit(leads, fs, peaks, steps, self.window), n_components, n_iter, retune)

    def _factor_to_suit(self, hint: Hint, coefs: Array, side_bits: float, units: Array) -> float:
        """Return the mean factor from the `units` of `coefs` to the steps that suit the model."""
        steps = self.coarseness * hint.steps_for(coefs * units[:, None], side_bits)
        return float(np.exp(np.log(steps / units).mean()))

    def search_space(self, frames: Frames) -> SearchSpace:
        return {
            "coarseness": [1.0, 1.4, 2.0, 2.8],
            "window": [(0.3, 0.7), (0.3, 0.5), (0.4, 0.6)],
            "n_components": [None, 0, 2, 6, 13],
        }


def _saving(coefs: Array, residual: Array, steps: Array, hint: Hint) -> float:
    """Return the bits that a model saves, which leaves `residual` of `coefs` and suits `steps`."""
    # With the model the budget is met at larger steps, so the two are compared in between.
    gain = np.minimum(steps / hint.steps, _MOST_STEP_GAIN)
    between = (hint.steps * gain**0.5)[:, None]

    def cost(in_steps: Array) -> float:
        rotated = estimates.decorrelated(in_steps) if hint.rotates else in_steps
        return estimates.total_cost(estimates.local_variances(rotated), 1)

    return cost(coefs / between) - cost(residual / between)
