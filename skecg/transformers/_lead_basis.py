"""Rotating leads onto axes that both ends hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._core.shared import LearnedSide, Model, Numbers, in_contexts
from skecg._entropy.fields import log_index, log_value
from skecg._utils import spec
from skecg._utils.arrays import TINY, Array
from skecg._utils.process import cached_property
from skecg.base import Hint, Transformer

_LAG = 4  # Tuned. Changes over so many samples show the leads' waves and noise, but no wander.


@dataclass(frozen=True, eq=False)
class Axes(Model):
    tag = spec.Tag.LEAD_BASIS
    n_contexts = 13  # Whether there are weights, and the weight of each of twelve leads.

    covariance: Array  # Of the leads' changes. Its scale does not matter.

    def is_sound(self) -> bool:
        return super().is_sound() and self.covariance.shape == (len(self.covariance),) * 2

    def rotation(self, weights: Array) -> Array:
        """Return the principal axes of the weighted leads as columns, the strongest first."""
        weighted = self.covariance * np.outer(weights, weights)
        # Equal variances, or a free sign, would let another CPU find other axes.
        slope = np.sqrt(np.arange(len(weights), 0, -1))
        weighted = weighted / max(np.abs(weighted).max(), TINY) + np.diag(spec.AXIS_TILT * slope)
        axes = np.linalg.eigh(weighted).eigenvectors[:, ::-1]
        return axes * np.copysign(1, np.log1p(slope) @ axes)


def _contexts(n_rows: int) -> Array:
    return 1 + np.arange(n_rows) % (Axes.n_contexts - 1)


@dataclass(frozen=True, eq=False)
class WeightedAxes(LearnedSide):
    tag = spec.Tag.LEAD_BASIS
    stage = "LeadBasis"

    sizes: Array  # A logarithmic index for each row; empty if the rows are no leads.

    def layout(self, before: Layout) -> Layout:
        return replace(before, joint=True) if len(self.sizes) else before

    def apply(self, values: Array, before: Layout) -> Array:
        result = values * self._weights
        for rows, axes in self._rotations(before):
            result[rows] = axes.T @ result[rows]
        return result

    def undo(self, values: Array, before: Layout) -> Array:
        result = values.copy()
        for rows, axes in self._rotations(before):
            result[rows] = axes @ result[rows]
        return result / self._weights

    @cached_property
    def _weights(self) -> Any:
        return 1 / log_value(self.sizes, spec.SIZES_PER_OCTAVE)[:, None] if len(self.sizes) else 1

    def _rotations(self, before: Layout) -> Iterator[tuple[slice, Array]]:
        """Yield the rows and the axes of each recording that has the leads of training."""
        n_leads = len(self.model.covariance)
        for rows in before.recordings(joint=True) if len(self.sizes) and n_leads > 1 else ():
            if rows.stop - rows.start == n_leads:
                yield rows, self.model.rotation(self._weights[rows, 0])

    def numbers(self) -> Array:
        return in_contexts((0, len(self.sizes) > 0), (_contexts(len(self.sizes)), self.sizes))

    @classmethod
    def of_numbers(cls, numbers: Numbers, before: Layout) -> Self:
        [are_leads] = numbers.read(0, 0, int(before.records is not None or not before.ragged))
        contexts = _contexts(are_leads * len(before.lengths))
        return cls(numbers.model, numbers.read(contexts, 0, spec.MAX_SIZE_INDEX))


def _indices(sizes: Array) -> Array:
    """Return the sizes of some leads as they are stored, relative to the least that is not 0."""
    least = sizes.min(initial=sizes.max() or 1, where=sizes > 0)
    return np.clip(log_index(sizes / least, spec.SIZES_PER_OCTAVE), 0, spec.MAX_SIZE_INDEX)


class LeadBasis(Transformer):
    """Scale the leads of each record to one size, and rotate them onto axes that `fit` has learnt.

    The axes are the principal components of the training records, so unlike `LeadDecorrelator` it
    stores only a weight for each lead. Records with another number of leads are not rotated, and
    the rows of an input with two axes pass unchanged. The model is shared: see :doc:`/packets`.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> x = make_ecg(2, random_state=0)
    >>> (LeadBasis().fit_transform([[x, -x]]).matrix.std(axis=1) / x.std()).round(2)
    array([1.41, 0.  ])
    """

    is_shared = True
    is_optional = True
    weighs_leads = True
    needs = "the weight of each lead"

    def learn(self, frames: Frames) -> None:
        records = [frames[rows] for rows in frames.layout.recordings(joint=False)]
        changes = (x[:, _LAG:] - x[:, :-_LAG] for x in records if len(x) == len(records[0]))
        shares = [own @ own.T / max((own**2).sum(), TINY) for own in changes]
        model = Axes(np.rint(np.mean(shares, axis=0) * 2**30).astype(np.int64))
        sides = (WeightedAxes(model, _indices(leads.std(axis=1))) for leads in records)
        self.model_ = model.trained_on(side.numbers() for side in sides)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        layout = frames.layout
        records = [] if layout.records is None else layout.recordings(joint=True)
        sizes = [size for rows in records for size in _indices(frames[rows].std(axis=1))]
        side = WeightedAxes(self.model_, np.array(sizes, np.int64))
        return side, side.apply(frames.matrix, layout)

    def transform_at(self, frames: Frames, hint: Hint) -> Frames:
        side = WeightedAxes(self.model_, _indices(hint.steps))
        return frames.push(side, side.apply(frames.matrix, frames.layout))
