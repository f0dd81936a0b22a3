"""Keeping one fixed set of coefficients."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout, zero_padding
from skecg._core.stage import SearchSpace, count_range
from skecg._entropy.fields import Reader, Writer, read_positions, write_positions
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.validation import check_integer
from skecg.base import Transformer
from skecg.transformers._common import check_aligned


@dataclass(frozen=True, eq=False)
class Selection(Side):
    tag = spec.Tag.SELECTION
    stage = "CoefficientSelector"
    needs_lengths = False

    positions: Array

    def layout(self, before: Layout) -> Layout:
        width = max(len(self.positions), 1)
        lengths = np.full_like(before.lengths, width)
        return Layout(lengths, before.sources, width, lengths[:, None], joint=before.joint)

    def undo(self, values: Array, before: Layout) -> Array:
        result = np.zeros(before.shape)
        result[:, self.positions] = values
        return zero_padding(result, before.lengths)

    def write(self, out: Writer) -> None:
        write_positions(out, self.positions)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls(read_positions(source, before.width))


class CoefficientSelector(Transformer):
    """Keep the same positions of every row: those where sample beats are largest.

    The largest coefficient of each sample beat joins the set, then each one's second largest,
    and so on until it has `n_coefs` positions. The set is stored with every output.

    Parameters
    ----------
    n_coefs : int, default=50
        Positions to keep; all of them, if a row has no more.
    n_beats : int, default=15
        Sample beats, spread evenly over all that `fit` is given. Zhou takes the first
        ones, and advises against that in the last chapter.

    Attributes
    ----------
    positions_ : ndarray of shape (n_coefs,)
        The kept columns, ascending.

    References
    ----------
    Zhou, thesis on the compression of the ECG by EZW, MEZW and WBLP (2003), section 2.2.2.

    Examples
    --------
    >>> from skecg.transformers import CoefficientSelector
    >>> CoefficientSelector(n_coefs=2).fit([[0, 9, 1, 2], [1, 0, 2, -7]]).positions_
    array([1, 3])
    """

    def __init__(self, n_coefs: int = 50, *, n_beats: int = 15) -> None:
        self.n_coefs = n_coefs
        self.n_beats = n_beats

    def check_params(self) -> None:
        check_integer("n_coefs", self.n_coefs, 1)
        check_integer("n_beats", self.n_beats, 1)

    def learn(self, frames: Frames) -> None:
        check_aligned(self, frames)
        count = min(self.n_beats, len(frames))
        beats = np.abs(frames[((np.arange(count) + 0.5) * len(frames) / count).astype(int)])
        ranks = np.argsort(np.argsort(-beats, axis=1, kind="stable"), axis=1)
        order = np.lexsort((-beats.sum(axis=0), ranks.min(axis=0)))
        self.positions_ = np.sort(order[: self.n_coefs])

    def fixed_side(self) -> Selection:
        return Selection(self.positions_)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        expected = self.n_features_in_ // self._n_leads
        if frames.shape[1] != expected:
            raise ValueError(
                f"X has {frames.shape[1]} features, but CoefficientSelector is expecting "
                f"{expected} features as input."
            )
        return self.fixed_side(), frames[:, self.positions_]

    def search_space(self, frames: Frames) -> SearchSpace:
        return {"n_coefs": count_range(frames.shape[1])}
