"""Modelling beats by their mean and principal components."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from skecg._beats import align, qrs
from skecg._beats.coded import CodedBeats
from skecg._beats.fit import Fitted, Retune, fit_model
from skecg._beats.peaks import Detector, check_detector, run_detector
from skecg._core.each_record import on_each_record
from skecg._core.frames import Frames, InPlaceSide, Side
from skecg._core.layout import Layout, are_rows_equal
from skecg._core.stage import SearchSpace
from skecg._entropy.fields import Reader, Writer, log_index
from skecg._utils import spec
from skecg._utils.errors import require
from skecg._utils.typing import Array
from skecg._utils.validation import check_choice, check_integer, check_positive, check_rate
from skecg.base import Transformer
from skecg.transformers._checks import check_leads, check_time_domain, model_steps, tuning_rates


@dataclass(frozen=True, eq=False)
class BeatShapes(InPlaceSide):
    tag = spec.Tag.BEAT_MODEL
    stage = "BeatModel"

    models: tuple[CodedBeats | None, ...]  # One for each row, or one for all.
    _memo: list[Array] = field(default_factory=list, repr=False)

    def layout(self, before: Layout) -> Layout:
        peaks = tuple(
            np.zeros(0, np.int64) if model is None else model.peaks for model in self.models
        )
        return replace(before, beats=peaks * (len(before.lengths) // len(peaks)))

    def waveform(self, before: Layout) -> Array:
        if not self._memo:
            waves = np.zeros(before.shape)
            self.undo_in_place(waves, before)
            self._memo.append(waves)
        return self._memo[0]

    def undo(self, values: Array, before: Layout) -> Array:
        return values + self.waveform(before)  # An encoder undoes it many times.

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

    Each beat is modelled, in a window of up to a second, as the mean beat plus a few principal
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
        default, that for a PRDN of about 5.
    n_components : int, optional
        By default, as many as save more bits than they cost.
    n_iter : int, default=2
        Rounds of refitting the shapes to the part of the residual that is costly to code.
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

    def __init__(
        self,
        fs: float | None = None,
        *,
        step: float | None = None,
        n_components: int | None = None,
        n_iter: int = 2,
        joint: bool = False,
        detector: Detector | None = None,
    ) -> None:
        self.fs = fs
        self.step = step
        self.n_components = n_components
        self.n_iter = n_iter
        self.joint = joint
        self.detector = detector

    def check_params(self) -> None:
        check_rate(self.fs, optional=True)
        check_positive("step", self.step, optional=True)
        check_integer("n_components", self.n_components, 0, spec.MAX_COMPONENTS, optional=True)
        check_integer("n_iter", self.n_iter, 0)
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
            self.model_beats(x, fs, model_steps(x, fs, self.step))
            for x, fs in zip(recordings, rates, strict=True)
        )
        side = BeatShapes(tuple(fit.model if fit else None for fit in fits))
        return side, frames.matrix - side.waveform(frames.layout)

    def model_beats(
        self, leads: Array, fs: float, steps: Array, retune: Retune | None = None
    ) -> Fitted | None:
        """Return the model of one recording, at a step for each lead; None if it has no beats.

        `retune` may correct the steps as the fit goes on; see `ECGCompressor`.
        """
        in_steps = leads if len(leads) == 1 else leads / steps[:, None]
        if self.detector is None:
            peaks = qrs.find_beats(in_steps, fs)
        else:
            peaks = run_detector(self.detector, leads[0], fs)
        peaks, _ = align.align(in_steps, peaks, fs)
        if len(peaks) < 2:
            return None
        return fit_model(
            leads,
            fs,
            peaks,
            log_index(steps, spec.BEAT_PER_OCTAVE),
            self.n_components,
            self.n_iter,
            retune,
        )

    def search_space(self, frames: Frames) -> SearchSpace:
        return {"n_components": [None, 0, 2, 6, 13]}
