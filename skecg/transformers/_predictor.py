"""Linear prediction from beat to beat."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout, zero_padding
from skecg._core.stage import SearchSpace
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import kernel
from skecg._utils.validation import check_integer
from skecg.base import Transformer
from skecg.transformers._common import check_aligned

# What keeps the equations solvable; how much smaller than the beats' peak a column's spread
# may be taken to be; and the precision of the means where the residuals are exact.
_DAMPING = 1e-6
_PEAK_OVER_SPREAD = 64
_BITS_OF_MEANS = 6


@kernel
def run_loop(
    values: Array, residuals: Array, weights: Array, steps: Array, limit: float, inverse: bool
) -> None:
    """Predict each column of `values` from its past, leaving there what a decoder would have.

    Forwards this fills `residuals`, in `steps`; they are rounded and clipped to `-limit` to
    `limit - 1` unless `limit` is 0. The `inverse` reads them.
    """
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            prediction = 0.0
            for lag in range(1, min(weights.shape[1], row) + 1):
                prediction += weights[column, lag - 1] * values[row - lag, column]
            if not inverse:
                residual = (values[row, column] - prediction) / steps[column]
                if limit:
                    residual = min(max(np.rint(residual), -limit), limit - 1)
                residuals[row, column] = residual
            values[row, column] = prediction + residuals[row, column] * steps[column]


def _fit_weights(centred: Array, order: int) -> Array:
    """Return each column's predictor by autocorrelation, in 32nds, of shape (width, order)."""
    padded = np.pad(centred, ((0, order), (0, 0)))
    lags = [np.einsum("ij,ij->j", centred, padded[k : k + len(centred)]) for k in range(order + 1)]
    correlation = np.transpose(lags) / np.maximum(lags[0], np.finfo(float).tiny)[:, None]
    correlation[:, 0] = 1 + _DAMPING
    toeplitz = correlation[:, np.abs(np.arange(order)[:, None] - np.arange(order))]
    weights = np.linalg.solve(toeplitz, correlation[:, 1:, None])[..., 0]
    return np.rint(weights * spec.BEAT_WEIGHT_UNIT).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Prediction(Side):
    tag = spec.Tag.PREDICTION
    stage = "LinearPredictor"

    bits: int  # 0 for exact residuals.
    weights: Array  # (n_signals, width, order)
    steps: Array  # (n_signals, width), logarithmic indices.
    means: Array  # (n_signals, width), in steps.

    def layout(self, before: Layout) -> Layout:
        lengths = np.full_like(before.lengths, before.width)
        quantised = self.bits > 0
        return Layout(
            lengths, before.sources, before.width, lengths[:, None], None, before.joint, quantised
        )

    def run(self, given: Array, before: Layout, *, inverse: bool) -> Array:
        result = np.zeros(before.shape)
        for signal, rows in enumerate(before.signals()):
            steps = log_value(self.steps[signal], spec.PREDICTION_PER_OCTAVE)
            means = self.means[signal] * steps
            pair = (
                (result[rows], given[rows].copy())
                if inverse
                else (given[rows] - means, result[rows])
            )
            limit = 2.0 ** (self.bits - 1) if self.bits else 0.0
            weights = self.weights[signal] / spec.BEAT_WEIGHT_UNIT
            run_loop(
                pair[0],
                pair[1],
                weights,
                steps if self.bits else np.ones_like(steps),
                limit,
                inverse,
            )
            if inverse:
                result[rows] += means
        return result

    def undo(self, values: Array, before: Layout) -> Array:
        return zero_padding(self.run(values, before, inverse=True), before.lengths)

    def write(self, out: Writer) -> None:
        out.uint(self.bits)
        out.uint(self.weights.shape[2])
        for table in (self.steps, self.means, *np.moveaxis(self.weights, 2, 0)):
            out.ints(table)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        bits = source.uint(0, spec.MAX_RESIDUAL_BITS)
        order = source.uint(0, spec.MAX_BEAT_LAGS)
        shape = len(before.signals()), before.width
        tables = np.stack(
            [source.ints(shape[0] * shape[1]).reshape(shape) for _ in range(order + 2)], 2
        )
        return cls(bits, np.ascontiguousarray(tables[..., 2:]), tables[..., 0], tables[..., 1])


class LinearPredictor(Transformer):
    """Follow each position from beat to beat, and keep what linear prediction misses.

    The quantiser is inside the loop, so its noise does not build up. Each position of each
    signal has a mean, a predictor and a step of its own, all of which are side information, and
    prediction starts again with each signal. (Each row of a plain array is a signal.)

    Parameters
    ----------
    order : int, default=2
        Earlier beats to predict from. 0 only quantises.
    bits : int or None, default=None
        The output is then indices of a quantiser with `2**bits` levels over the range of the
        residuals, which `UniformCoder` stores without further loss. Zhou's spans four
        standard deviations, which clips every unusual beat. None gives exact residuals.

    References
    ----------
    Zhou, thesis on the compression of the ECG by EZW, MEZW and WBLP (2003), section 2.2.3.

    Examples
    --------
    >>> import numpy as np
    >>> from skecg.transformers import BlockSegmenter, LinearPredictor
    >>> blocks = BlockSegmenter(length=2).fit_transform([np.sin(np.arange(400) / 20)])
    >>> bool(LinearPredictor().fit_transform(blocks).std() < blocks.std() / 10)
    True
    """

    needs = "the predictor of each signal"

    def __init__(self, order: int = 2, *, bits: int | None = None) -> None:
        self.order = order
        self.bits = bits

    def check_params(self) -> None:
        check_integer("order", self.order, 0, spec.MAX_BEAT_LAGS)
        check_integer("bits", self.bits, 2, spec.MAX_RESIDUAL_BITS, optional=True)

    def learn(self, frames: Frames) -> None:
        check_aligned(self, frames)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        models = [self._model(frames[rows]) for rows in frames.layout.signals()]
        side = Prediction(int(self.bits or 0), *map(np.array, zip(*models, strict=True)))
        return side, side.run(frames.matrix, frames.layout, inverse=False)

    def _model(self, beats: Array) -> tuple[Array, Array, Array]:
        """Return the weights, steps and means of one signal."""
        mean = beats.mean(axis=0)
        weights = _fit_weights(beats - mean, self.order)
        residuals = np.zeros_like(beats)
        run_loop(
            beats - mean, residuals, weights / spec.BEAT_WEIGHT_UNIT, np.ones_like(mean), 0.0, False
        )
        # A column that hardly varies needs its mean no more exactly than its neighbours'.
        spread = np.maximum(np.abs(residuals).max(axis=0), np.abs(beats).max() / _PEAK_OVER_SPREAD)
        step = spread / (2 ** ((self.bits or _BITS_OF_MEANS) - 1) - 0.5)
        steps = log_index(step, spec.PREDICTION_PER_OCTAVE, np.ceil)
        means = np.rint(mean / log_value(steps, spec.PREDICTION_PER_OCTAVE)).astype(np.int64)
        return weights, steps, means

    def search_space(self, frames: Frames) -> SearchSpace:
        space: SearchSpace = {"order": range(3), "bits": range(3, 11)}
        return space if self.bits else {"order": space["order"]}
