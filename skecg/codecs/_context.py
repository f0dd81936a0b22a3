"""The context-modelling coder."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skecg._core.chain import Code
from skecg._core.frames import Frames
from skecg._core.layout import Layout, are_rows_equal
from skecg._core.stage import RateRange, SearchSpace, step_range
from skecg._entropy import stream as streams
from skecg._entropy import trellis
from skecg._entropy.fields import Reader, Writer, log_index, log_value, one_log_value
from skecg._entropy.subbands import beats_of_rows, code_rows, decode_levels
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.arrays import FINEST_STEP, Array
from skecg._utils.jit import compilable, kernel, vector_kernel
from skecg._utils.validation import check_choice, check_positive
from skecg.base import Coder, Hint, Quantiser
from skecg.codecs._coefficients import check_not_quantised

EFFORT_NAMES = ("fast", "default", "max")
TRELLIS_STATES = (0, 8, 64)  # For each effort.
_STALE = 1.4  # Tuned: contexts taken at a step that differs by this factor mislead.
_SAMPLE_SIZE = 2**17  # About the values from which the offsets are found.
_PRIOR_COUNT = 4.0  # Values without an offset, which are added to those.
_MOST_OFFSET = 0.9  # As a share of a unit.
# A mean has to fit a field, and a value has 52 bits after its first.
_MOST_MEAN = 2**58
_PRECISION = 2.0**-52


@kernel
def _dequantise(
    levels: Array, bands: Array, means: Array, offsets: Array, unit: float, values: Array
) -> None:
    """Fill in for each level the mean of what was rounded to it: its offset further out."""
    one = offsets[0] / spec.OFFSET_UNIT * unit
    two = offsets[1] / spec.OFFSET_UNIT * unit
    more = offsets[2] / spec.OFFSET_UNIT * unit
    for row in range(len(levels)):
        own_levels = levels[row]
        own_values = values[row]
        for i in range(len(own_levels)):
            level = own_levels[i]
            size = abs(level)
            offset = 0.0 if size == 0 else one if size == 1 else two if size == 2 else more
            own_values[i] = level * unit + (offset if level > 0 else -offset)
        for i in range(min(bands[row, 0], len(own_values))):
            own_values[i] += means[row] * unit


@compilable
def dequantise(levels: Array, bands: Array, unit: int, means: Array, offsets: Array) -> Array:
    """Return the values of some levels, given the fields of their `Part`."""
    values = np.empty(levels.shape)
    _dequantise(levels, bands, means, offsets, one_log_value(unit, spec.CONTEXT_PER_OCTAVE), values)
    return values


@compilable
def read_part(source: Reader, n_rows: int) -> tuple[int, Array, Array]:
    """Return the fields of a `Part`, but for its payload."""
    return source.sint(), source.ints(n_rows), source.ints(spec.N_OFFSETS)


@compilable
def read_effort(source: Reader) -> int:
    """Return the number of an effort among `EFFORT_NAMES`."""
    return source.uint(0, len(EFFORT_NAMES) - 1)


@vector_kernel
def _mean_miss(values: Array, unit: float, levels: Array, size: int) -> float:
    """Return how much further out than their level the values lie, for one of the offsets."""
    total = 0.0
    count = _PRIOR_COUNT
    for i in range(len(levels)):
        weight = 1.0 if min(abs(levels[i]), spec.N_OFFSETS) == size else 0.0
        total += weight * (abs(values[i]) * (1 / unit) - abs(levels[i]))
        count += weight
    return total / count


def _offsets(values: Array, unit: float, levels: Array) -> Array:
    """Return the offsets to store, for the levels 1, 2, and 3 or more."""
    some = slice(None, None, values.size // _SAMPLE_SIZE | 1)
    some_values = values.ravel()[some].copy()
    some_levels = levels.ravel()[some].copy()
    sizes = range(1, spec.N_OFFSETS + 1)
    misses = [_mean_miss(some_values, unit, some_levels, size) for size in sizes]
    return np.rint(np.clip(misses, -_MOST_OFFSET, _MOST_OFFSET) * spec.OFFSET_UNIT).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Part:
    """The rows of one signal, or all leads of a recording, as stored."""

    unit: int  # Half the step, as a logarithmic index.
    means: Array  # Of the first band of each row, in units.
    offsets: Array
    payload: bytes = b""

    def values(self, levels: Array, bands: Array) -> Array:
        return dequantise(levels, np.array(bands, order="C"), self.unit, self.means, self.offsets)

    def write(self, out: Writer) -> None:
        """Append all but the payload."""
        out.sint(self.unit)
        out.ints(self.means)
        out.ints(self.offsets)

    @classmethod
    def read(cls, source: Reader, n_rows: int) -> Self:
        return cls(*read_part(source, n_rows))


def step_groups(layout: Layout) -> list[slice]:
    """Return the rows that have one step."""
    return layout.record_rows() if layout.joint else layout.signals()


def are_joint_rows(layout: Layout, bands: Array) -> bool:
    return layout.joint and are_rows_equal(bands)


def effort_in_effect(own: str, other: str) -> str:
    """Return a coder's own effort, unless that is the default and a compressor has another."""
    return other if own == "default" else own


def states_of(effort: str) -> int:
    """Return the states of an effort's trellis, or 0 for the one that has a plain quantiser."""
    return TRELLIS_STATES[EFFORT_NAMES.index(effort)]


@dataclass(frozen=True, eq=False)
class ContextCode(Code):
    tag = spec.Tag.CONTEXT
    stage = "ContextCoder"

    effort: str
    parts: tuple[Part, ...]

    def decode(self, layout: Layout) -> Array:
        values = []
        for rows, part in zip(step_groups(layout), self.parts, strict=True):
            bands = np.array(layout.band_sizes()[rows], order="C")
            beats = beats_of_rows(layout.beats and layout.beats[rows], len(bands))
            coding = states_of(self.effort), beats, are_joint_rows(layout, bands)
            values.append(
                part.values(decode_levels(part.payload, bands, layout.width, *coding), bands)
            )
        return values[0] if len(values) == 1 else np.concatenate(values)

    def write(self, out: Writer) -> None:
        out.choice(self.effort, EFFORT_NAMES)
        for part in self.parts:
            part.write(out)
            out.blob(part.payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        effort = EFFORT_NAMES[read_effort(source)]
        parts = []
        for rows in step_groups(before):
            parts.append(Part(*read_part(source, rows.stop - rows.start), source.blob()))
        return cls(effort, tuple(parts))


class Levels(NamedTuple):
    #: Without its payload.
    part: Part
    matrix: Array


class ContextQuantiser(Quantiser):
    """Quantises the `rows` of a layout for the context model, at one step after another.

    What a level costs depends on its context, and that on the levels before it. The circle is cut
    by taking the contexts from the last time that anything was coded.
    """

    def __init__(self, layout: Layout, rows: slice, effort: str) -> None:
        self.layout = layout
        self.rows = rows
        self.effort = effort
        self.bands = layout.band_sizes()[rows]
        #: The sizes of the stretches in which the trellis starts afresh.
        self.runs = self.bands
        self._classes = np.zeros(0)
        self._levels = np.zeros(0)
        self._costs = np.zeros(0)
        self._unit = 0.0  # At which the contexts were taken.
        self._is_frozen = False

    def freeze(self) -> None:
        self._is_frozen = True

    def step_range(self, frames: Frames) -> RateRange:
        finest = _finest_step(frames)
        peak = max(frames.matrix.max(), -frames.matrix.min())
        ends = finest, max(estimates.ALL_ZERO_FACTOR * peak, 2 * finest)
        return RateRange(*ends, usual=ends)

    def quantise(self, frames: Frames, step: float, price: float = 1.0) -> Levels:
        index = int(log_index(step / 2, spec.CONTEXT_PER_OCTAVE))
        unit = float(log_value(index, spec.CONTEXT_PER_OCTAVE))
        values, means = self._centre(frames[self.rows], unit)
        is_stale = not self._is_frozen and not unit / _STALE < self._unit < unit * _STALE
        if self.effort == "fast" or is_stale:
            levels = np.empty(values.shape, np.int32)
            trellis.round_evenly(values.ravel(), unit, price, levels.ravel())
        if self.effort != "fast":
            if is_stale:
                _, self._classes = self._encode(levels, "fast")
                self._unit = unit
                self._costs = trellis.bit_costs()
            costs = self._bit_costs()
            n_states = states_of(self.effort)
            levels = trellis.quantise(
                values, unit, self.runs, self._classes, costs, price, n_states
            )
        return Levels(Part(index, means, _offsets(values, unit, levels)), levels)

    def values(self, levels: Levels) -> Array:
        return levels.part.values(levels.matrix, self.bands)

    def code(self, levels: Levels) -> ContextCode:
        payload, classes = self._encode(levels.matrix, self.effort)
        self.take_contexts(levels, classes)
        return ContextCode(self.effort, (replace(levels.part, payload=payload),))

    def take_contexts(self, levels: Levels, classes: Array) -> None:
        """Judge costs from now on by the `classes` with which these levels were coded."""
        if not self._is_frozen:
            self._classes = classes
            self._levels = levels.matrix
            self._costs = np.zeros(0)
            self._unit = float(log_value(levels.part.unit, spec.CONTEXT_PER_OCTAVE))

    def _centre(self, values: Array, unit: float) -> tuple[Array, Array]:
        """Take from each row's first band its mean, in whole units."""
        centred = values.copy()
        means = np.zeros(len(values), np.int64)
        for row, size in enumerate(self.bands[:, 0]):
            mean = values[row, :size].sum() / max(size, 1)
            means[row] = np.clip(np.rint(mean / unit), -_MOST_MEAN, _MOST_MEAN)
            centred[row, :size] -= means[row] * unit
        return centred, means

    def _bit_costs(self) -> Array:
        if not self._costs.size:
            n_states = states_of(self.effort)
            counts = trellis.histogram(self._levels, self._classes, self.runs, n_states)
            self._costs = trellis.bit_costs(counts)
        return self._costs

    def _encode(self, levels: Array, effort: str) -> tuple[bytes, Array]:
        """Return the payload, and the class that the model gave each level."""
        beats = self.layout.beats and self.layout.beats[self.rows]
        joint = are_joint_rows(self.layout, self.bands)
        classes = []

        def write(stream: streams.Stream) -> None:
            classes.append(code_rows(stream, levels, self.bands, states_of(effort), beats, joint))

        return streams.encode(write, 2 * levels.size), classes[-1]


def _finest_step(frames: Frames) -> float:
    """Return the smallest step at which no level overflows."""
    values = frames.matrix
    first = frames.layout.band_sizes()[:, 0]
    if (first == first[0]).all() and first[0]:
        lowest, rest = np.split(values, first[:1], axis=1)
        peak = max(np.ptp(lowest, axis=1).max(), rest.max(initial=0), -rest.min(initial=0))
    else:
        peak = 2 * np.abs(values).max()
    return max(4 * peak / spec.MAX_LEVEL, np.abs(values[:, 0]).max() * _PRECISION, FINEST_STEP)


class ContextCoder(Coder):
    """Trellis-coded quantisation, and arithmetic coding with a model that learns as it goes.

    Each magnitude is coded in the light of its neighbours, its parents, the same place in earlier
    beats (after `BeatModel`) and the lead before (after `LeadDecorrelator`); each sign is predicted
    from the values around it. The quantiser weighs error against bits. This is the best coder
    here for long rows of wavelet coefficients, and the one in `ECGCompressor`. It is not embedded.

    Parameters
    ----------
    step : float, optional
        The distance between the values of the quantiser, in the unit of the input. By default,
        for each signal, that which leaves about 5 % of what it is given. `ECGCompressor` sets it.
    effort : {"fast", "default", "max"}, default="default"
        "default" and "max" have trellises of 8 and of 64 states, and decode equally fast. "fast"
        is a plain quantiser with a dead zone, and a simpler model that decodes in half the time.
        In an `ECGCompressor`, "default" stands for that one's effort.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skecg.codecs import ContextCoder
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import BeatModel, DWTTransformer
    >>> pipe = make_pipeline(BeatModel(step=0.1), DWTTransformer(level=8), ContextCoder(step=0.1))
    >>> bits = pipe.fit_transform([make_ecg(random_state=0)])
    >>> bits.n_samples * 11 / bits.nbits > 40
    True
    """

    def __init__(self, step: float | None = None, *, effort: str = "default") -> None:
        self.step = step
        self.effort = effort

    def check_params(self) -> None:
        check_positive("step", self.step, optional=True)
        check_choice("effort", self.effort, EFFORT_NAMES)

    def learn(self, frames: Frames) -> None:
        check_not_quantised(self, frames)

    def quantiser(self, frames: Frames, hint: Hint) -> Quantiser | None:
        rows, *others = step_groups(frames.layout)
        effort = effort_in_effect(self.effort, hint.effort)
        return None if others else ContextQuantiser(frames.layout, rows, effort)

    def encode(self, frames: Frames) -> Code:
        if self.step is not None and self.step < _finest_step(frames):
            raise ValueError(
                f"step={self.step!r} is too small for this input; the least is "
                f"{_finest_step(frames):.3g}."
            )
        parts: list[Part] = []
        for rows in step_groups(frames.layout):
            values = frames[rows]
            quantiser = ContextQuantiser(frames.layout, rows, self.effort)
            step = self.step or estimates.default_step(values, np.einsum("ij,ij", values, values))
            for _ in range(2):  # The second time, with the contexts of the first.
                code = quantiser.code(quantiser.quantise(frames, step))
            parts += code.parts
        return ContextCode(self.effort, tuple(parts))

    def search_space(self, frames: Frames) -> SearchSpace:
        return {"step": step_range(frames)}
