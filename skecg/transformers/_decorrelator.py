"""Rotating the leads of a recording into components that have little in common."""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np

from skecg._core.frames import Frames, InPlaceSide, Side
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._signal import estimates
from skecg._signal.rotations import (
    find_rotations,
    read_rotations,
    rotation_matrices,
    write_rotations,
)
from skecg._signal.sums import unmix
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.jit import compilable
from skecg._utils.process import cached_property
from skecg._utils.validation import check_choice, check_positive
from skecg.base import Hint, Transformer
from skecg.transformers._common import check_leads, on_each_record, records_of

_UNLIKE = "it mixes unlike leads"


def _columns(layout: Layout) -> list[slice]:
    sizes = layout.band_sizes()[0].tolist()
    return [
        slice(stop - size, stop)
        for stop, size in zip(accumulate(sizes), sizes, strict=True)
        if size
    ]


@compilable
def read_mixing(source: Reader, bands: Array) -> tuple[Array, list[Array]]:
    """Return the weights, and the shared rotations followed by those of each band."""
    n_leads = len(bands)
    require(n_leads <= spec.MAX_MIXED_LEADS, _UNLIKE)
    weights = source.ints(n_leads)
    lists = [read_rotations(source, n_leads)]
    for size in bands[0]:
        if size:
            lists.append(read_rotations(source, n_leads))
    return weights, lists


@dataclass(frozen=True, eq=False)
class Mixing(InPlaceSide):
    tag = spec.Tag.MIXING
    stage = "LeadDecorrelator"

    weights: Array  # For each lead, a logarithmic index.
    shared: Array  # Rotations for all bands.
    own: tuple[Array, ...]  # Further ones for each band.

    def layout(self, before: Layout) -> Layout:
        return replace(before, joint=True)

    @cached_property
    def _matrices(self) -> Array:
        """That of each band that is not empty."""
        return rotation_matrices(len(self.weights), [self.shared, *self.own])[1:]

    def apply(self, values: Array, before: Layout) -> Array:
        result = np.zeros_like(values)
        weights = log_value(self.weights, spec.MIXING_PER_OCTAVE)
        for band, matrix in zip(_columns(before), self._matrices, strict=True):
            result[:, band] = (matrix * weights) @ values[:, band]
        return result

    def undo_in_place(self, values: Array, before: Layout) -> None:
        self.undo_bands(values, before.band_sizes()[0].copy())

    def undo_bands(self, values: Array, bands: Array, is_mixed: Array | None = None) -> None:
        """Take `values` back to the leads, in place. In a block, not all mixed bands need be."""
        matrices = self._matrices if is_mixed is None else self._matrices[bands[is_mixed] > 0]
        unmix(values, bands, matrices, log_value(self.weights, spec.MIXING_PER_OCTAVE))

    def write(self, out: Writer) -> None:
        out.ints(self.weights)
        for rotations in (self.shared, *self.own):
            write_rotations(out, rotations, len(self.weights))

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        require(before.has_like_rows, _UNLIKE)
        weights, (shared, *own) = read_mixing(source, before.band_sizes())
        return cls(weights, shared, tuple(own))


def band_covariances(frames: Frames) -> tuple[Array, Array]:
    """Return the covariance of the leads in each band, and the size of each band."""
    parts = [frames[:, band] for band in _columns(frames.layout)]
    parts[0] = parts[0] - parts[0].mean(axis=1, keepdims=True)
    counts = np.array([part.shape[1] for part in parts])
    return np.array([part @ part.T for part in parts]) / counts[:, None, None], counts


def find_mixing(
    covariances: Array, counts: Array, weights: Array, step: float, rotate: bool = True
) -> Mixing:
    """Return the rotations that pay when the leads, times `weights`, are coded at `step`."""
    indices = log_index(weights, spec.MIXING_PER_OCTAVE)
    scales = log_value(indices, spec.MIXING_PER_OCTAVE) / (step * estimates.WATER_LEVEL**0.5)
    scaled = covariances * scales * scales[:, None]
    counts = counts * rotate
    shared = find_rotations(scaled, counts)
    own = (find_rotations(scaled[b : b + 1], counts[b : b + 1]) for b in range(len(counts)))
    return Mixing(indices, shared, tuple(own))


class LeadDecorrelator(Transformer):
    """Rotate the leads of one recording into components that have little in common.

    The rows are taken for up to 256 leads of one recording, so unlike in other stages each output
    row depends on all of them; input with three axes is rotated record by record.
    After a decomposition each sub-band gets a rotation of its own.
    The rotation is side information, built from as many plane rotations as save bits, so
    unrelated leads pass unchanged. `ContextCoder` then codes each component in the context of
    the one before. Takes signals of any length, and learns nothing in `fit`.

    Parameters
    ----------
    step : float, optional
        The coder's step, which decides how much precision pays. By default, that for a PRDN of
        about 5.
    equalize : bool, default=False
        Whether to scale the leads to the size of the first one before rotating, so that equal
        errors in the components give each lead about the same PRDN. `ECGCompressor` sets both of
        these for itself: it scales each lead so that it just meets its own limits.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import LeadDecorrelator
    >>> x = make_ecg(random_state=0)
    >>> (LeadDecorrelator().fit_transform([x, -x]).std(axis=1) / x.std()).round(2)
    array([1.41, 0.  ])
    """

    any_length = True
    needs = "the rotation"
    is_optional = True
    weighs_leads = True

    def __init__(self, *, step: float | None = None, equalize: bool = False) -> None:
        self.step = step
        self.equalize = equalize

    def check_params(self) -> None:
        check_positive("step", self.step, optional=True)
        check_choice("equalize", self.equalize, (True, False))

    def learn(self, frames: Frames) -> None:
        for record in records_of(frames):
            check_leads(self, record)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        return on_each_record(self._rotate, frames)

    def _rotate(self, frames: Frames) -> tuple[Side, Array]:
        check_leads(self, frames)
        covariances, counts = band_covariances(frames)
        energies = np.einsum("b,bii->i", counts, covariances)
        weights = np.ones(len(frames))
        if self.equalize and energies.all():
            weights = np.sqrt(energies[0] / energies)
        step = self.step or estimates.default_step(
            frames.matrix * weights[:, None], energies @ weights**2
        )
        side = find_mixing(covariances, counts, weights, step)
        return side, side.apply(frames.matrix, frames.layout)

    def transform_at(self, frames: Frames, hint: Hint) -> Frames:
        if len(frames) == 1:
            return frames
        step = float(hint.steps.min())
        side = find_mixing(*band_covariances(frames), step / hint.steps, step, hint.rotates)
        return frames.push(side, side.apply(frames.matrix, frames.layout))
