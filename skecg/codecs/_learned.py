"""The context model, starting from statistics that both ends hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, Self

import numpy as np

from skecg._core.chain import Code, write_chain
from skecg._core.frames import KINDS, Frames, Side, Stored
from skecg._core.layout import Layout
from skecg._core.shared import LearnedSide, Model, Numbers, are_counters, in_contexts
from skecg._core.stage import SearchSpace, step_range
from skecg._entropy import stream as streams
from skecg._entropy import trellis
from skecg._entropy.fields import Reader, Writer, log_index, log_values, one_log_value
from skecg._entropy.integers import PRIOR
from skecg._entropy.subbands import ContextModel, code_rows, new_model
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.arrays import FINEST_STEP, Array
from skecg._utils.process import cached_property
from skecg._utils.validation import check_integer, check_positive
from skecg.base import Coder, Hint, Quantiser
from skecg.codecs._coefficients import check_not_quantised
from skecg.codecs._context import are_joint_rows, step_groups
from skecg.transformers._beat_dictionary import DictionaryBeats
from skecg.transformers._common import training_cases, tuning_rates, windows_of
from skecg.transformers._dwt import Decomposition
from skecg.transformers._lead_basis import WeightedAxes

# The contexts of the numbers. A step is stored as it is, or against that of the beats.
_STEP, _STEP_CHANGE, _MEAN, _N_SIDES = range(4)
_TAGS = np.arange(4, 4 + spec.MAX_INNER_SIDES)
_LEVEL = 0.5  # In steps.
_FINEST_SHARE = 2.0**-28  # Of the largest value: the least step, so that all levels fit.
# Far more than any stream has, so that a reader need not copy all that follows it.
_MOST_BYTES = 2**12
_MOST_BYTES_A_VALUE = 64
# These are tuned.
_PRICE = 1.3
# Between the steps that can be stored, the price of a bit follows this power of the step instead.
_PRICE_POWER = 8
_USUAL_CHANGE = -2, 4  # From the index of the beats' step: the mean, and the deviation.
_STALE_INDICES = 2


@dataclass(frozen=True, eq=False)
class Statistics(Model):
    """From `unary` on, its fields are those of a `ContextModel`."""

    tag = spec.Tag.LEARNED
    n_contexts = _TAGS[-1] + 1

    wavelets: Array  # The bytes of the `Decomposition` that training has seen, if any.
    unary: Array
    tiles: Array
    weights: Array
    sign_weights: Array
    phases: Array

    @classmethod
    def of(cls, wavelets: Array, model: ContextModel) -> Self:
        adapted = model.weights, model.sign_weights, model.phases
        return cls(wavelets, model.magnitudes.unary, model.tiles, *adapted)

    def is_sound(self) -> bool:
        fresh = Statistics.of(self.wavelets, new_model(len(self.weights)))
        arrays = (name for name, values in vars(fresh).items() if values is not None)
        return bool(
            super().is_sound()
            and len(self.weights)
            and all(vars(self)[name].shape == vars(fresh)[name].shape for name in arrays)
            and are_counters(np.append(self.unary, self.tiles))
            and 0 <= self.weights.min() <= self.weights.max() <= spec.MOST_WEIGHT
            and 0 <= self.phases.min() <= self.phases.max() <= spec.LEVEL_CAP << spec.FRACTION
        )

    @cached_property
    def costs(self) -> Array:
        """The bits of each index, as `trellis.bit_costs` gives them."""
        further = np.clip(self.unary.reshape(PRIOR.shape) / 2**32, 1e-4, 1 - 1e-4)
        return -np.log2(np.cumprod(further, axis=2) * (1 / further - 1))

    def context_model(self, layout: Layout) -> ContextModel:
        """Return a copy that coding may change. Bands beyond those of training are as the last."""
        model = new_model(layout.band_sizes().shape[1])
        bands = np.minimum(np.arange(len(model.weights)), len(self.weights) - 1)
        model.magnitudes.unary[:] = self.unary
        model.tiles[:] = self.tiles
        model.weights[:] = self.weights[bands]
        model.sign_weights[:] = self.sign_weights[bands]
        model.phases[:] = self.phases[bands]
        return model

    def inner_of(self, sides: tuple[Side, ...]) -> tuple[Side, ...]:
        """Return the last of these sides, as far as a stream can have them within it."""
        return tuple(takewhile(self._can_hold, sides[::-1][: spec.MAX_INNER_SIDES]))[::-1]

    def _can_hold(self, side: Side) -> bool:
        if isinstance(side, Decomposition):
            return list(write_chain([side])) == self.wavelets.tolist()
        return isinstance(side, LearnedSide)


def _code_levels(
    stream: streams.Stream, levels: Array, layout: Layout, model: ContextModel
) -> Array:
    """Write the levels, or read them in place. Writing returns the class that each has had."""
    bands = layout.band_sizes()
    are_leads = len(levels) > 1 and are_joint_rows(layout, bands)
    coding = bands, spec.LEARNED_STATES, layout.beats, are_leads
    return code_rows(stream, levels, *coding, model=model, interval=spec.LEARNED_INTERVAL)


def _kinds_of(sides: Sequence[Side]) -> Array:
    return in_contexts((_N_SIDES, len(sides)), (_TAGS[: len(sides)], [x.tag for x in sides]))


def _step_reference(sides: Sequence[Side]) -> tuple[int, int]:
    """Return the context of the step, and the index against which it is stored."""
    factor = spec.LEARNED_PER_OCTAVE // spec.DICTIONARY_PER_OCTAVE
    beats = (side for side in sides if isinstance(side, DictionaryBeats))
    return next(((_STEP_CHANGE, factor * x.windows[0].step_index) for x in beats), (_STEP, 0))


def _is_first_band(layout: Layout) -> Array:
    return np.arange(layout.width) < layout.band_sizes()[:, :1]


@dataclass(frozen=True, eq=False)
class LearnedCode(Code):
    """One stream, which ends by itself, with the last sides of the chain and then the levels."""

    tag = spec.Tag.LEARNED
    stage = "LearnedCoder"

    model: Statistics
    layout: Layout
    step_indices: Array  # Of each row.
    means: Array  # Of the first band of each row, in steps.
    levels: Array  # In half steps.
    inner_sides: tuple[Side, ...] = ()
    inner_sizes: tuple[int, ...] = ()

    def taking_in(self, sides: tuple[Any, ...]) -> tuple[Stored, ...]:
        inner = self.model.inner_of(sides)
        return *sides[: len(sides) - len(inner)], replace(self, inner_sides=inner)

    def foreign_sides(self) -> list[Any]:
        return [self.model, *(model for side in self.inner_sides for model in side.foreign_sides())]

    def decode(self, layout: Layout) -> Array:
        steps = self.levels * _LEVEL + self.means[:, None] * _is_first_band(layout)
        return steps * log_values(self.step_indices, spec.LEARNED_PER_OCTAVE)[:, None]

    def _write_into(self, stream: streams.Stream) -> None:
        streams.spare_first_bytes(stream)
        numbers = Numbers(stream, self.model)
        numbers.code(_kinds_of(self.inner_sides))
        for side in self.inner_sides:
            if isinstance(side, LearnedSide):
                side.write_into(stream)
        context, reference = _step_reference(self.inner_sides)
        steps = self.step_indices[[rows.start for rows in step_groups(self.layout)]] - reference
        numbers.code(in_contexts((context, steps), (_MEAN, self.means)))
        _code_levels(stream, self.levels, self.layout, self.model.context_model(self.layout))

    def write(self, out: Writer) -> None:
        out.raw(streams.encode(self._write_into, self.levels.size))

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        stop = source.position + _MOST_BYTES + _MOST_BYTES_A_VALUE * int(before.lengths.sum())
        stream = streams.open_ended_reader(source.data[source.position : stop])
        streams.spare_first_bytes(stream)
        model = source.held(cls.tag)
        numbers = Numbers(stream, model)
        [n_sides] = numbers.read(_N_SIDES, 0, spec.MAX_INNER_SIDES)
        sides: list[Side] = []
        ends = [0]
        for tag in numbers.read(_TAGS[:n_sides]).tolist():
            kind = KINDS.get(tag, Side)
            if issubclass(kind, LearnedSide):
                sides.append(kind.of_numbers(Numbers(stream, source.held(tag)), before))
            else:
                fields = model.wavelets.astype(np.uint8).tobytes()[1:]
                sides.append(Decomposition.read(Reader(fields), before))
            before = sides[-1].after(before)
            ends.append(streams.bytes_read(stream) - 1)  # The last byte is shared with the next.
        context, reference = _step_reference(sides)
        counts = [rows.stop - rows.start for rows in step_groups(before)]
        steps = np.repeat(reference + numbers.read([context] * len(counts)), counts)
        means = numbers.read([_MEAN] * len(before.lengths))
        levels = np.zeros(before.shape, np.int32)
        _code_levels(stream, levels, before, model.context_model(before))
        streams.check_complete(stream)
        source.raw(streams.bytes_read(stream))
        sizes = tuple(np.diff(ends).tolist())
        return cls(model, before, steps, means, levels, tuple(sides), sizes)


@dataclass
class _LearnedQuantiser(Quantiser):
    model: Statistics
    layout: Layout
    #: The contexts by which costs are judged: those of plain rounding at the step of this index.
    _classes: Any = None
    _index: float = np.inf

    def quantise(self, frames: Array, step: float, price: float = 1.0) -> LearnedCode:
        layout = self.layout
        step = max(step, np.abs(frames).max() * _FINEST_SHARE, FINEST_STEP)
        index = int(log_index(step, spec.LEARNED_PER_OCTAVE))
        stored_step = one_log_value(index, spec.LEARNED_PER_OCTAVE)
        values = np.asarray(frames) / stored_step
        is_first = _is_first_band(layout)
        means = np.rint((values * is_first).sum(axis=1) / np.maximum(is_first.sum(axis=1), 1))
        values -= means[:, None] * is_first
        if abs(index - self._index) > _STALE_INDICES:
            self._index = index
            rounded = 2 * np.rint(values).astype(np.int32)
            model = self.model.context_model(layout)
            self._classes = _code_levels(streams.discarding(), rounded, layout, model)
        price *= _PRICE
        price *= (step / stored_step) ** _PRICE_POWER
        bands = layout.band_sizes()
        levels = trellis.quantise(
            values, _LEVEL, bands, self._classes, self.model.costs, price, spec.LEARNED_STATES
        )
        step_indices = np.full(len(means), index)
        return LearnedCode(self.model, layout, step_indices, means.astype(np.int64), levels)

    def values(self, levels: LearnedCode) -> Array:
        return levels.decode(self.layout)

    def code(self, levels: LearnedCode) -> Code:
        return levels


def _state_after(codes: list[LearnedCode], model: ContextModel) -> ContextModel:
    """Return the model once it has coded these. What it adapts quickly is averaged over them."""
    adapted = model.weights, model.sign_weights, model.phases
    sums = [np.zeros(values.shape) for values in adapted]
    for code in codes:
        model.averages[:] = -1
        _code_levels(streams.discarding(), code.levels, code.layout, model)
        sums = [total + values for total, values in zip(sums, adapted, strict=True)]
    for total, values in zip(sums, adapted, strict=True):
        values[:] = total / len(codes)
    return model


def _waveforms(frames: Frames) -> Array:
    """Return the signals that the frames come from, with any weights that their leads have."""
    while frames.sides and not isinstance(frames.sides[-1], WeightedAxes):
        frames = frames.pop()
    return frames.matrix


class LearnedCoder(Coder):
    """`ContextCoder`'s quantiser and model, starting from statistics that `fit` has learnt.

    So it does not start cold, and it spends no bytes on what the stages before it stored alike in
    training. This is the best coder here for short rows. It is trained for all steps at once. The
    model is shared: see :doc:`/packets`.

    Parameters
    ----------
    step : float, optional
        The distance between the values of the quantiser, in the unit of the input. By default,
        for each signal or record, that for a PRDN of about 5. `ECGCompressor` sets it.
    random_state : int, default=0
        The seed of the training.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import DWTTransformer
    >>> X = make_ecg(40, random_state=0).reshape(-1, 360)
    >>> bits = make_pipeline(DWTTransformer(), LearnedCoder()).fit(X[:30]).transform(X[30:])
    >>> bits.nbits < bits.model_nbits
    True
    """

    is_shared = True

    def __init__(self, step: float | None = None, *, random_state: int = 0) -> None:
        self.step = step
        self.random_state = random_state

    def check_params(self) -> None:
        check_positive("step", self.step, optional=True)
        check_integer("random_state", self.random_state, 0)

    def learn(self, frames: Frames) -> None:
        check_not_quantised(self, frames)
        rng = np.random.default_rng(self.random_state)
        layout = frames.layout
        waveforms = _waveforms(frames)
        fs = tuning_rates(frames, None)[0]
        wavelets = write_chain([x for x in frames.sides if isinstance(x, Decomposition)][-1:])
        state = new_model(layout.band_sizes().shape[1])
        model = Statistics.of(np.array(list(wavelets), np.int64), state)
        kinds = _kinds_of(model.inner_of(frames.sides))
        codes = []
        numbers = []
        for (rows, _), factor in training_cases(windows_of(layout, layout.width), rng):
            step = factor * estimates.usual_step(waveforms[layout.sources[rows]], fs)
            code = _LearnedQuantiser(model, layout.part(rows)).quantise(frames[rows], step)
            steps = (_STEP, code.step_indices[0]), (_STEP_CHANGE, round(rng.normal(*_USUAL_CHANGE)))
            numbers += [in_contexts(*steps, (_MEAN, code.means)), kinds]
            codes.append(code)
        self.model_ = Statistics.of(model.wavelets, _state_after(codes, state)).trained_on(numbers)

    def quantiser(self, frames: Frames, hint: Hint) -> Quantiser:
        return _LearnedQuantiser(self.model_, frames.layout)

    def encode(self, frames: Frames) -> Code:
        layout = frames.layout
        waveforms = _waveforms(frames)
        fs = tuning_rates(frames, None)[0]
        parts = []
        for rows in step_groups(layout):
            step = self.step or estimates.usual_step(waveforms[np.unique(layout.sources[rows])], fs)
            code = _LearnedQuantiser(self.model_, layout.part(rows)).quantise(frames[rows], step)
            parts.append((code.step_indices, code.means, code.levels))
        steps, means, levels = map(np.concatenate, zip(*parts, strict=True))
        return LearnedCode(self.model_, layout, steps, means, levels)

    def search_space(self, frames: Frames) -> SearchSpace:
        return {"step": step_range(frames)}
