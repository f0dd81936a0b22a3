"""The context-modelling coder."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skecg import _rate
from skecg._base import SearchSpace, size_knob
from skecg._chain import Code
from skecg._entropy import stream as streams
from skecg._entropy import trellis
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._entropy.subbands import MAX_LEVEL, code_rows
from skecg._errors import require
from skecg._frames import Frames
from skecg._jit import kernel
from skecg._layout import Layout
from skecg._typing import Array
from skecg._validation import check_choice, check_positive
from skecg.codecs._base import Coder, check_not_quantised

_PER_OCTAVE = 4096
# The price of a bit, in squared units, without a trellis and with one.
_BIT_PRICES = 0.42, 0.24
_N_OFFSETS, _OFFSET_UNIT = 3, 64


@kernel
def dequantise(levels: Array, offsets: Array, unit: float, values: Array) -> None:
    """Each level becomes the mean of what was rounded to it: its `offsets` entry further out."""
    one, two, more = offsets[0] * unit, offsets[1] * unit, offsets[2] * unit
    for i in range(len(levels)):
        size = abs(levels[i])
        offset = 0.0 if size == 0 else one if size == 1 else two if size == 2 else more
        values[i] = levels[i] * unit + (offset if levels[i] > 0 else -offset)


@kernel
def _sum_misses(values: Array, scale: float, levels: Array, sums: Array) -> None:
    for i in range(len(levels)):
        size = abs(np.int64(levels[i]))
        if size:
            sums[0, min(size, _N_OFFSETS) - 1] += abs(values[i]) * scale - size
            sums[1, min(size, _N_OFFSETS) - 1] += 1


@dataclass(frozen=True, eq=False)
class Part:
    """The rows of one signal, or all leads of a recording, as stored."""

    unit: int  # Half the step, as a logarithmic index.
    means: Array  # Of the first band of each row, in units.
    offsets: Array
    payload: bytes = b""

    def values(self, levels: Array, bands: Array) -> Array:
        unit, values = float(log_value(self.unit, _PER_OCTAVE)), np.empty(levels.shape)
        dequantise(levels.ravel(), self.offsets / _OFFSET_UNIT, unit, values.ravel())
        for row, size, mean in zip(values, bands[:, 0], self.means, strict=True):
            row[:size] += mean * unit
        return values


def _groups(layout: Layout) -> list[slice]:
    return [slice(0, len(layout.lengths))] if layout.joint else layout.signals()


def _code(
    stream: streams.Stream, levels: Array, layout: Layout, rows: slice, n_states: int
) -> Array:
    bands, beats = layout.band_sizes()[rows], layout.beats and layout.beats[rows]
    joint = layout.joint and bool((bands == bands[0]).all())
    return code_rows(stream, levels, bands, trellis.transitions(n_states), beats, joint)


@dataclass(frozen=True, eq=False)
class ContextCode(Code):
    tag = 22
    stage = "ContextCoder"

    n_states: int
    parts: tuple[Part, ...]

    def decode(self, layout: Layout) -> Array:
        values = []
        for rows, part in zip(_groups(layout), self.parts, strict=True):
            levels = np.zeros((rows.stop - rows.start, layout.width), np.int32)
            _code(stream := streams.reader(part.payload), levels, layout, rows, self.n_states)
            require(not streams.has_ended(stream), "a coded section ends early")
            values.append(part.values(levels, layout.band_sizes()[rows]))
        return values[0] if len(values) == 1 else np.concatenate(values)

    def write(self, out: Writer) -> None:
        out.choice(self.n_states, trellis.STATES)
        for part in self.parts:
            out.sint(part.unit)
            out.ints(part.means)
            out.ints(part.offsets)
            out.blob(part.payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        n_states = source.choice(trellis.STATES)
        parts = (
            Part(
                source.sint(),
                source.ints(rows.stop - rows.start),
                source.ints(_N_OFFSETS),
                source.blob(),
            )
            for rows in _groups(before)
        )
        return cls(n_states, tuple(parts))


class Quantiser:
    """Quantises the `rows` of a layout for the context model, at one step after another.

    What a level costs depends on its context, and that on the levels before it. The circle is cut
    by taking the contexts from the last time that anything was coded.
    """

    def __init__(self, layout: Layout, rows: slice, n_states: int) -> None:
        self.layout, self.rows, self.n_states = layout, rows, n_states
        self.bands = layout.band_sizes()[rows]
        self.classes: Array | None = None

    def quantise(self, values: Array, step: float) -> tuple[Part, Array]:
        """The part, as yet without its payload, and its levels."""
        index = int(log_index(step / 2, _PER_OCTAVE))
        unit, scaled = log_value(index, _PER_OCTAVE), values
        means = np.array(
            [
                row[:size].mean() if size else 0
                for row, size in zip(values, self.bands[:, 0], strict=True)
            ]
        )
        means = np.rint(np.clip(means / unit, -(2**58), 2**58)).astype(np.int64)
        if means.any():
            scaled = values.copy()
            for row, size, mean in zip(scaled, self.bands[:, 0], means, strict=True):
                row[:size] -= mean * unit
        if self.classes is None:
            rough = 2 * np.trunc(
                np.clip(scaled / step + np.copysign(0.3, scaled), -MAX_LEVEL // 2, MAX_LEVEL // 2)
            ).astype(np.int32)
            self._survey(rough, 1)
        assert self.classes is not None
        price = _BIT_PRICES[self.n_states > 1]
        levels = trellis.quantise(
            scaled, unit, self.bands, self.classes, self._costs, price, self.n_states
        )
        _sum_misses(scaled.ravel(), 1 / unit, levels.ravel(), sums := np.zeros((2, _N_OFFSETS)))
        offsets = np.rint(np.clip(sums[0] / (sums[1] + 4), -0.9, 0.9) * _OFFSET_UNIT).astype(
            np.int64
        )
        return Part(index, means, offsets), levels

    def code(self, part: Part, levels: Array) -> Part:
        """`part` with its payload."""
        return replace(part, payload=self._survey(levels, self.n_states))

    def _survey(self, levels: Array, n_states: int) -> bytes:
        def write(stream: streams.Stream) -> None:
            self.classes = _code(stream, levels, self.layout, self.rows, n_states)

        payload = streams.encode(write, 2 * levels.size)
        assert self.classes is not None
        # Counts from another quantiser would mislead.
        self._costs = trellis.bit_costs(
            levels, self.classes, self.bands[: None if n_states == self.n_states else 0], n_states
        )
        return payload


def finest_step(frames: Frames) -> float:
    """The smallest step at which no level overflows."""
    values, first = frames._values, frames._layout.band_sizes()[:, 0]
    if (first == first[0]).all() and first[0]:
        rest = values[:, first[0] :]
        peak = max(
            np.ptp(values[:, : first[0]], axis=1).max(), rest.max(initial=0), -rest.min(initial=0)
        )
    else:
        peak = 2 * np.abs(values).max()
    return max(4 * peak / MAX_LEVEL, np.abs(values[:, 0]).max() * 2.0**-52, 1e-250)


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
        for each signal, that which leaves about 5 % of what it is given.
    n_states : {1, 4, 8, 16, 32, 64}, default=8
        States of the trellis. More give slightly smaller output and slower encoding; decoding
        takes the same time. 1 is a plain quantiser with a dead zone.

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

    def __init__(self, step: float | None = None, *, n_states: int = 8) -> None:
        self.step = step
        self.n_states = n_states

    def _check_params(self) -> None:
        check_positive("step", self.step, optional=True)
        check_choice("n_states", self.n_states, trellis.STATES)

    def _fit(self, frames: Frames) -> None:
        check_not_quantised(self, frames)

    def _encode(self, frames: Frames) -> Code:
        if self.step is not None and self.step < (finest := finest_step(frames)):
            raise ValueError(
                f"step={self.step!r} is too small for this input; the least is {finest:.3g}."
            )
        parts = []
        for rows in _groups(frames._layout):
            values, quantiser = frames[rows], Quantiser(frames._layout, rows, int(self.n_states))
            step = self.step or _rate.default_step(values, float(np.vdot(values, values)))
            for _ in range(2):
                part = quantiser.code(*quantiser.quantise(values, step))
            parts.append(part)
        return ContextCode(int(self.n_states), tuple(parts))

    def _search_space(self, frames: Frames) -> SearchSpace:
        return {"step": size_knob(frames)}
