"""Coding the quantised coefficients of blocks, from what the context model has learnt of all."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skecg._core.layout import Layout
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.subbands import ContextModel, code_rows, new_model
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg.codecs._block_beats import BlockBeats
from skecg.codecs._block_code import NO_BEATS
from skecg.codecs._block_priors import moved_counters, odds_steps, rough_index, rough_size
from skecg.codecs._block_wavelets import BlockWavelets
from skecg.codecs._context import EFFORT_NAMES, ContextQuantiser, Levels, states_of

_N_CELLS = spec.N_PHASES // spec.PHASES_A_CELL


@dataclass(frozen=True, eq=False)
class LevelCoder:
    """Codes the levels of one block after another, each from the same start."""

    effort: str
    n_rows: int
    n_bands: int
    #: That of the beat model; 0 without one.
    interval: int
    #: What is stored of the model, in the order of `_stored_shapes`; or nothing.
    priors: tuple[Array, ...] = ()

    def fresh_model(self) -> ContextModel:
        return new_model(self.n_bands, self.n_rows)

    def _stored_shapes(self) -> list[tuple[tuple[int, ...], int, int]]:
        """Return the shape, the lowest value and the highest of each array of the priors."""
        fresh = self.fresh_model()
        odds = (-spec.MAX_ODDS_STEPS, spec.MAX_ODDS_STEPS)
        rough = (0, spec.MAX_ROUGH_INDEX)
        shapes = [(fresh.magnitudes.unary.shape, *odds), (fresh.tiles.shape, *odds)]
        if self.effort != "fast":
            shapes.append((fresh.weights.T.shape, *rough))
            shapes.append((fresh.sign_weights.T.shape, -spec.MAX_SIGN_WEIGHT, spec.MAX_SIGN_WEIGHT))
            shapes.append((fresh.averages.shape, *rough))
            if self.interval:
                shapes.append(((len(fresh.phases), _N_CELLS), *rough))
        return shapes

    def knowing(self, mean: ContextModel) -> Self:
        """Return the coder whose blocks start from about this model."""
        fresh = self.fresh_model()
        signs = np.rint(mean.sign_weights.T / 2**spec.SIGN_WEIGHT_SHIFT).astype(np.int64)
        is_seen = mean.phases[:, :, 1] > 0
        phases = np.where(is_seen, mean.phases[:, :, 0], mean.averages[:, None])
        priors = (
            odds_steps(mean.magnitudes.unary, fresh.magnitudes.unary),
            odds_steps(mean.tiles, fresh.blocks),
            rough_index(mean.weights.T),
            np.clip(signs, -spec.MAX_SIGN_WEIGHT, spec.MAX_SIGN_WEIGHT),
            rough_index(mean.averages),
            rough_index(phases.reshape(len(phases), _N_CELLS, -1).mean(axis=2)),
        )
        return replace(self, priors=priors[: len(self._stored_shapes())])

    @cached_property
    def _start(self) -> ContextModel:
        model = self.fresh_model()
        if not self.priors:
            return model
        magnitudes, quiet_tiles, *others = self.priors
        model.magnitudes.unary[:] = moved_counters(model.magnitudes.unary, magnitudes)
        model.tiles[:] = moved_counters(model.blocks, quiet_tiles)
        if others:
            weights, signs, averages, *cells = others
            largest = spec.LEVEL_CAP << spec.FRACTION
            model.weights[:] = np.clip(rough_size(weights.T), spec.LEAST_WEIGHT, spec.MOST_WEIGHT)
            model.sign_weights[:] = signs.T << spec.SIGN_WEIGHT_SHIFT
            model.averages[:] = np.minimum(rough_size(averages), largest)
            if cells:
                means = np.minimum(rough_size(cells[0]), largest)
                model.phases[:, :, 0] = means.repeat(spec.PHASES_A_CELL, axis=1)
                model.phases[:, :, 1] = spec.STORED_PHASE_COUNT
        return model

    def code(
        self,
        stream: streams.Stream,
        levels: Array,
        bands: Array,
        peaks: Array,
        model: ContextModel | None = None,
    ) -> Array:
        """Code the levels of a block, and return their classes. A `model` replaces the start."""
        if model is None:
            magnitudes, *arrays = self._start
            model = ContextModel(magnitudes.copy(), *(array.copy() for array in arrays))
        return code_rows(
            stream,
            levels,
            np.tile(bands, (self.n_rows, 1)),
            states_of(self.effort),
            (peaks,) * self.n_rows,
            joint=self.n_rows > 1,
            model=model,
            interval=self.interval,
        )

    def write(self, out: Writer) -> None:
        out.choice(self.effort, EFFORT_NAMES)
        out.uint(bool(self.priors))
        for values in self.priors:
            out.ints(values)

    @classmethod
    def read(cls, source: Reader, n_rows: int, n_bands: int, interval: int) -> Self:
        source.check_size(n_rows, n_bands, spec.N_PHASES)
        coder = cls(source.choice(EFFORT_NAMES), n_rows, n_bands, interval)
        if not source.uint(0, 1):
            return coder
        priors = [
            source.ints(int(np.prod(shape)), low, high).reshape(shape)
            for shape, low, high in coder._stored_shapes()
        ]
        return replace(coder, priors=tuple(priors))


class BlockQuantiser(ContextQuantiser):
    """Quantises the output of `BlockWavelets`, and learns what its blocks should start from."""

    def __init__(
        self, layout: Layout, effort: str, wavelets: BlockWavelets, beats: BlockBeats | None
    ) -> None:
        n_rows = len(layout.lengths)
        super().__init__(layout, slice(0, n_rows), effort)
        self.runs = np.tile(wavelets.bands.T.ravel(), (n_rows, 1))
        self.wavelets = wavelets
        self.beats = beats
        self.coder = LevelCoder(effort, n_rows, wavelets.level + 1, beats.interval if beats else 0)

    def learn(self, levels: Levels) -> None:
        """Code all blocks with one model that goes on learning, and keep its mean as the priors."""
        model = self.coder.fresh_model()
        sums = [np.zeros(array.shape) for array in _arrays_of(model)]
        classes = np.empty(levels.matrix.shape, np.uint8)
        nowhere = streams.discarding()
        for block, bands in enumerate(self.wavelets.bands):
            columns = self.wavelets.columns(block)
            peaks = self.beats.blocks[block].peaks if self.beats else NO_BEATS
            own_levels = levels.matrix.take(columns, axis=1)
            classes[:, columns] = self.coder.code(nowhere, own_levels, bands, peaks, model)
            for total, array in zip(sums, _arrays_of(model), strict=True):
                total += array
        self.coder = self.coder.knowing(_mean_model(model, sums, len(self.wavelets.bands)))
        self.take_contexts(levels, classes)


def _arrays_of(model: ContextModel) -> tuple[Array, ...]:
    """Return the arrays that follow the latest levels. The counters remember far more."""
    return model.weights, model.sign_weights, model.phases, model.averages


def _mean_model(last: ContextModel, sums: list[Array], count: int) -> ContextModel:
    weights, sign_weights, phases, averages = (total / count for total in sums)
    return last._replace(
        weights=weights, sign_weights=sign_weights, phases=phases, averages=averages
    )
