"""All that a new stage needs. :doc:`/new-stages` has a whole example.

A transformer subclasses `Transformer`, and returns a `Side` from `forward`. A coder subclasses
`Coder`, and returns a `Code` from `encode`. `register_stage` lets files hold either.

That is enough for `ECGCompressor`, which then runs the coder once for each step that it tries.
`Hint` and `Quantiser` are for stages that can do better, or be quicker, if they know of that.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from skecg._core.bitstream import Bitstream
from skecg._core.chain import Code, register_stage
from skecg._core.frames import Frames, Side, build_frames
from skecg._core.layout import Layout
from skecg._core.stage import RateRange, SearchSpace, Stage, as_output, recover_frames, step_range
from skecg._entropy.fields import Reader, Writer
from skecg._utils.arrays import ROUNDING_MARGIN, Array
from skecg._utils.spec import USER_TAGS

__all__ = [
    "USER_TAGS",
    "Bitstream",
    "Code",
    "Coder",
    "Frames",
    "Hint",
    "Layout",
    "Quantiser",
    "RateRange",
    "Reader",
    "SearchSpace",
    "Side",
    "Transformer",
    "Writer",
    "register_stage",
]


@dataclass
class Hint:
    """What `ECGCompressor` tells a stage of the recording that it is coding.

    Attributes
    ----------
    steps : ndarray of shape (n_leads,)
        The step at which each lead is expected to be quantised, in the unit of its samples.
    effort : {"fast", "default", "max"}
        That of the compressor.
    rotates : bool
        Whether the leads are rotated into components before they are quantised.
    models_hum : bool
        Whether a `MainsModel` takes the hum out.
    n_bytes : float or None
        All that the recording may take, if the target is a size.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import BeatModel
    >>> frames = Frames([make_ecg(random_state=0)])
    >>> BeatModel(fs=360).transform_at(frames, Hint(steps=np.array([0.05]))).stages
    ('BeatModel',)
    """

    steps: Array
    effort: str = "default"
    rotates: bool = False
    models_hum: bool = False
    n_bytes: float | None = None

    def steps_for(self, coefs: Array, side_bits: float) -> Array:
        """Return the `steps` that would suit if a model took so many bits, and left these `coefs`.

        They are the leads in any transform that is about orthonormal.
        """
        return self.steps

    def expect(self, coefs: Array, side_bits: float) -> None:
        """Make those the `steps` from now on, since the stage has settled on that model."""


class Quantiser(ABC):
    """Tries a coder at one step after another, without writing its bits each time."""

    @abstractmethod
    def quantise(self, frames: Frames, step: float, price: float) -> Any:
        """Return the levels, in any form that `values` and `code` take.

        `price` is a factor on the error that is accepted to save a bit, where that is weighed.
        """

    @abstractmethod
    def values(self, levels: Any) -> Array:
        """Return the matrix that the levels decode to."""

    @abstractmethod
    def code(self, levels: Any) -> Code:
        """Return what is stored of the levels. Later trials may use what that has shown."""

    def freeze(self) -> None:  # noqa: B027
        """Learn no more from `code`, so that a search for the step meets no jump."""

    def step_range(self, frames: Frames) -> RateRange:
        """Return the steps that can be tried on `frames`."""
        return step_range(frames)


class Transformer(Stage):
    """A stage whose `transform` pushes side information, and whose inverse pops it.

    Override `forward`, and as needed `fixed_side`, `check_params`, `learn`, `output_width` and
    `search_space`; and for `ECGCompressor`, `transform_at`.
    """

    #: What the inverse needs and cannot learn from fitted state, for error messages.
    needs: ClassVar[str] = "side information"
    #: Whether a pipeline works without the stage, so that a search may leave it out.
    is_optional: ClassVar[bool] = False
    #: Whether twice the input gives twice the output, so that a step before it is one after it.
    keeps_scale: ClassVar[bool] = True
    #: Whether `transform_at` scales each lead by the least of the steps over its own.
    weighs_leads: ClassVar[bool] = False

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        """Return the side information and the output, leaving `frames` as they are."""
        raise NotImplementedError

    def fixed_side(self) -> Side | None:
        """Return the side information if it is the same for any input, and otherwise None."""
        return None

    def transform_frames(self, frames: Frames) -> Frames:
        side, values = self.forward(frames)
        if side.stage not in self._names():
            raise ValueError(
                f"{type(side).__name__}.stage must be {type(self).__name__!r}, the stage that "
                f"makes it; got {side.stage!r}."
            )
        return frames.push(side, values)

    def transform_at(self, frames: Frames, hint: Hint) -> Frames:
        """Return the output for the leads of one recording, a row each, given what they will get.

        That is `frames.push(side, values)`, or `frames` themselves if the stage would not pay.
        """
        return self.transform_frames(frames)

    def output_width(self, layout: Layout) -> int:
        side = self.fixed_side()
        return side.layout(layout).width if side else layout.width

    def inverse_transform(self, X: Any) -> Any:
        """Undo the stage.

        Parameters
        ----------
        X : Frames or array-like of shape (n_rows, n_features_out)
            The stage's output. A plain array is enough only for a stage whose inverse does not
            depend on the data, and is taken to come from input of the shape seen in `fit`.

        Returns
        -------
        Frames or list of ndarray
            The stage's input; a list if that was a list of signals of unequal length.
        """
        check_is_fitted(self)
        frames = recover_frames(X)
        if frames is None or not frames.stages:
            frames = self._assume_side(check_array(X, dtype=np.float64))
        if frames.stages[-1] not in self._names():
            raise ValueError(
                f"{type(self).__name__} cannot undo these frames: they come from "
                f"{frames.stages[-1]}, which must be undone first."
            )
        return as_output(frames.pop())

    def _names(self) -> set[str]:
        return {kind.__name__ for kind in type(self).__mro__}

    def _assume_side(self, values: Array) -> Frames:
        """Give a plain array the side information of input like that seen in `fit`."""
        check_is_fitted(self, "n_features_in_")
        side = self.fixed_side()
        if side is None:
            raise self._lost(self.needs)
        if self._saw_records:
            raise self._lost("the leads of each record")
        padded = self._saw_padding
        if padded is None and not self.any_length:  # Then any row that ends in a zero may be.
            padded = bool(np.abs(values[:, -1]).min() <= ROUNDING_MARGIN * np.abs(values).max())
        if padded and (side.needs_lengths or self._came_first):
            raise self._lost("the length of each row")
        rows, width = side.layout(Layout.of_shape(1, self.n_features_in_)).shape
        if len(values) % rows or values.shape[1] != width:
            raise ValueError(
                f"{type(self).__name__} turns each signal of {self.n_features_in_} values into an "
                f"array of shape {(rows, width)}; one of shape {values.shape} cannot be undone."
            )
        before = Layout.of_shape(len(values) // rows, self.n_features_in_)
        return build_frames(values, (before, side.layout(before)), (side,))


class Coder(Stage):
    """A stage whose `transform` returns a `Bitstream`.

    Override `encode`, and as needed `check_params`, `learn`, `search_space` and `quantiser`.
    """

    # Limits hold against the untouched input. The Bitstream lines its leads up when it is an array.
    lines_up_leads = False

    def encode(self, frames: Frames) -> Code:
        """Return what is stored of `frames`, leaving them as they are."""
        raise NotImplementedError

    def quantiser(self, frames: Frames, hint: Hint) -> Quantiser | None:
        """Return a quick way to try steps on such frames; or None, for `encode` to run at each."""
        return None

    def code_of(self, frames: Frames) -> Code:
        """Do `encode`, which in an `ECGCompressor` makes a packet instead."""
        return self.encode(frames)

    def transform_frames(self, frames: Frames) -> Bitstream:
        return Bitstream(frames, self.code_of(frames))

    def inverse_transform(self, X: Any) -> Any:
        """Decode the bits.

        Parameters
        ----------
        X : Bitstream
            The output of `transform`. An array is taken to be decoded already.

        Returns
        -------
        Frames or list of ndarray
            The coder's input as decoded, with the side information of the earlier stages; a
            list if that input was a list of signals of unequal length.
        """
        check_is_fitted(self)
        frames = recover_frames(X)
        if frames is not None:
            return as_output(frames)
        if self._saw_records or (self._saw_padding and self._came_first):
            raise self._lost("the shape of each signal")
        return Frames(check_array(X, dtype=np.float64))
