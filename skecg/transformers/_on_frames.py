"""Running a step from another library without losing the side information."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout, zero_padding
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.validation import check_choice
from skecg.base import Transformer


def _learned_state(estimator: Any) -> bytes:
    """Return the bytes of every fitted array of `estimator`, and of the estimators inside it."""
    if isinstance(estimator, list | tuple):
        return b"".join(map(_learned_state, estimator))
    if not hasattr(estimator, "get_params"):
        return b""
    return b"".join(
        value.tobytes()
        if name.endswith("_") and isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
        else _learned_state(value)
        for name, value in vars(estimator).items()
    )


@dataclass(frozen=True, eq=False)
class Foreign(Side):
    """Counts in a `Bitstream`, but has no place in the stage table, and so none in a file."""

    tag = spec.Tag.FOREIGN
    stage = "OnFrames"
    needs_lengths = False

    estimator: Any
    width: int
    #: The learnt state if it is shared, and so not written.
    data: bytes = b""

    def foreign_sides(self) -> list[Any]:
        return [self]

    def layout(self, before: Layout) -> Layout:
        lengths = np.full_like(before.lengths, self.width)
        if self.width == before.width and not before.ragged:
            return replace(before, quantised=False)
        return Layout(lengths, before.sources, self.width, joint=before.joint)

    def undo(self, values: Array, before: Layout) -> Array:
        if not hasattr(self.estimator, "inverse_transform"):
            raise ValueError(f"{self.estimator!r} has no inverse_transform for OnFrames to call.")
        result = np.asarray(self.estimator.inverse_transform(values.copy()))
        return zero_padding(result, before.lengths)

    def write(self, out: Writer) -> None:
        out.blob(b"" if self.data else _learned_state(self.estimator))

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        source.blob()
        return source.held(cls.tag)


class OnFrames(Transformer):
    """Run any scikit-learn transformer on the values of `Frames`, and keep the side information.

    The transformer's fitted arrays count in `Bitstream.nbits`, at their size in memory. A
    pipeline with this step can be scored and searched, but `skecg.compress` refuses it: a file
    holds no code, and so nothing that could undo the step.

    Parameters
    ----------
    estimator : transformer
        It must keep the number of rows.
    shared : bool, default=False
        Whether both ends hold the fitted transformer beforehand. Its arrays then count in
        `Bitstream.model_nbits` instead, and an `ECGCompressor` fits it once, in its own `fit`.

    Attributes
    ----------
    estimator_ : transformer
        The fitted clone.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.decomposition import PCA
    >>> from sklearn.pipeline import make_pipeline
    >>> from skecg.transformers import BlockSegmenter, OnFrames
    >>> X = np.sin(np.arange(640) / 5)[None]
    >>> pipe = make_pipeline(BlockSegmenter(64), OnFrames(PCA(2))).fit(X)
    >>> np.allclose(pipe.inverse_transform(pipe.transform(X)), X)
    True
    """

    def __init__(self, estimator: Any, *, shared: bool = False) -> None:
        self.estimator = estimator
        self.shared = shared

    @property
    def is_shared(self) -> bool:
        return self.shared

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of `estimator` on the values of `X`, and on `y` if it has a label a row."""
        self.check_params()
        if self.is_frozen:
            return self
        frames = self.as_frames(X, reset=True)
        labels = y if y is not None and len(np.asarray(y)) == len(frames) else None
        self.estimator_ = clone(self.estimator).fit(frames.matrix, labels)
        self._saw_records = frames.layout.records is not None
        self._n_leads = self.leads_out(frames)
        self._n_features_out = self.estimator_.transform(frames[:1].copy()).shape[1] * self._n_leads
        if self.shared:
            self.model_ = replace(self._own_side(), data=_learned_state(self.estimator_))
        return self

    def check_params(self) -> None:
        check_choice("shared", self.shared, (True, False))
        if not (hasattr(self.estimator, "fit") and hasattr(self.estimator, "transform")):
            raise ValueError(f"estimator must have fit and transform; got {self.estimator!r}.")

    def fixed_side(self) -> Foreign:
        return self.model_ if self.shared else self._own_side()

    def _own_side(self) -> Foreign:
        return Foreign(self.estimator_, self._n_features_out // self._n_leads)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        values = self.estimator_.transform(frames.matrix.copy())
        return self.fixed_side(), np.asarray(
            values.toarray() if hasattr(values, "toarray") else values
        )
