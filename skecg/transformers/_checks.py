"""The base of the invertible transformers."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from skecg._core.bitstream import Bitstream
from skecg._core.frames import Frames, Side, find_frames
from skecg._core.layout import Layout
from skecg._core.stage import Stage, as_output
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.typing import Array


class Transformer(Stage):
    """A stage whose `transform` pushes side information, and whose inverse pops it."""

    #: What the inverse needs and cannot learn from fitted state.
    _needs: ClassVar[str] = "side information"

    def _forward(self, frames: Frames) -> tuple[Side, Array]:
        """The side information and the output."""
        raise NotImplementedError

    def _fixed_side(self) -> Side | None:
        """The side information, if it is the same for any input."""
        return None

    def _transform(self, frames: Frames) -> Frames:
        return frames._push(*self._forward(frames))

    def _output_width(self, layout: Layout) -> int:
        side = self._fixed_side()
        return side.layout(layout).width if side else layout.width

    def inverse_transform(self, X: Any) -> Any:
        """Undo the stage.

        Parameters
        ----------
        X : Frames or array-like of shape (n_rows, n_features_out)
            The stage's output. A plain array is enough only for a stage whose inverse does not
            depend on the data.

        Returns
        -------
        Frames or list of ndarray
            The stage's input; a list if that was a list of signals of unequal length.
        """
        check_is_fitted(self)
        frames = X._decode() if isinstance(X, Bitstream) else find_frames(X)
        if frames is None or not frames._sides:
            frames = self._assume_side(check_array(X, dtype=np.float64))
        if frames.stages[-1] != self._stage_name():
            raise ValueError(
                f"{type(self).__name__} cannot undo these frames: they come from "
                f"{frames.stages[-1]}, which must be undone first."
            )
        return as_output(frames._pop())

    def _stage_name(self) -> str:
        return next(c.__name__ for c in type(self).__mro__ if Transformer in c.__bases__)

    def _assume_side(self, values: Array) -> Frames:
        """Give a plain array the side information of input like that seen in `fit`."""
        name = type(self).__name__
        check_is_fitted(self, "n_features_in_")
        side = self._fixed_side()
        if side is None:
            raise ValueError(
                f"{name}.inverse_transform needs {self._needs}, which a plain array does not "
                "carry. Pass the Frames that transform returned; use frames.with_values(a) "
                "after changing them, and OnFrames(step) around a step from another library."
            )
        rows, width = side.layout(Layout.of_shape(1, self.n_features_in_)).shape
        if len(values) % rows or values.shape[1] != width:
            raise ValueError(
                f"{name} turns each signal of {self.n_features_in_} values into an array of shape "
                f"{(rows, width)}; one of shape {values.shape} cannot be undone."
            )
        before = Layout.of_shape(len(values) // rows, self.n_features_in_)
        return Frames._build(values, (before, side.layout(before)), (side,))


def check_time_domain(stage: Stage, frames: Frames) -> None:
    """Raise unless `frames` are waveforms."""
    if frames._layout.bands is not None or frames._layout.quantised:
        raise ValueError(
            f"{type(stage).__name__} works on waveforms, but {frames.stages[-1]} has made "
            "coefficients of them. Move it to an earlier place in the pipeline."
        )


def check_aligned(stage: Stage, frames: Frames) -> None:
    """Raise unless a column means the same in each row (bar short ones among full ones)."""
    layout = frames._layout
    inner = layout.lengths[:-1][np.diff(layout.sources) == 0]
    if len(np.unique(inner)) > 1 and np.mean(inner == layout.width) < 0.1:
        raise ValueError(
            f"{type(stage).__name__} follows each position from frame to frame, but these frames "
            f"have {inner.min()} to {inner.max()} values. Put PANNormalizer(length=256) after "
            "the segmenter."
        )


def check_leads(stage: Stage, frames: Frames) -> None:
    """Raise unless the rows can be the leads of one recording."""
    layout = frames._layout
    if len(layout.signals()) < len(frames) or len(np.unique(layout.band_sizes(), axis=0)) > 1:
        raise ValueError(
            f"{type(stage).__name__} takes each row for a whole lead of one recording, but these "
            "rows are pieces of signals, or differ in length or in their sub-bands."
        )
    if len(frames) > spec.MAX_MIXED_LEADS:
        raise ValueError(
            f"{type(stage).__name__} takes up to {spec.MAX_MIXED_LEADS} leads; got "
            f"{len(frames)} rows."
        )


def model_steps(leads: Array, fs: float, step: float | None) -> Array:
    """The step of each lead: the one given, or else that for a PRDN of about 5."""
    if step is not None:
        return np.full(len(leads), float(step))
    return np.array(
        [
            estimates.default_step(estimates.analyse(x[None].copy(), fs), x.var() * len(x))
            for x in leads
        ]
    )
