"""The beats of one recording as they are stored: peaks, windows, a few shapes, and scores."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from skecg._entropy import stream as streams
from skecg._entropy.fields import (
    Reader,
    Writer,
    log_index,
    log_value,
    one_log_value,
    read_positions,
    write_positions,
)
from skecg._entropy.subbands import code_rows, decode_levels, shared_beats
from skecg._signal import estimates
from skecg._signal.beat_scores import decode_scores, encode_scores
from skecg._signal.rotations import (
    find_rotations,
    read_rotations,
    rotation_matrices,
    write_rotations,
)
from skecg._signal.sums import sum_rows, unmix
from skecg._signal.wavelets import decompose, split_sizes
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import brief_kernel, compilable, inline, vector_kernel
from skecg._utils.process import cached_property

_SAMPLED_BEATS = 200

# Tuned: what is added to a shape's magnitudes before they are rounded down; the damping of the
# scores; the narrowest stretch that stands in for a band, as a power of two; and a rotation's bits.
_SHAPE_ROUNDING = 0.33
_DAMPING = 1e-3
_NARROWEST_BITS = 3
_BITS_A_ROTATION = 14

Model = TypeVar("Model", bound="CodedBeats")


class Windows(NamedTuple):
    """Beat b has its column j at `origins[b] + j`; it counts from `starts[b]` to `stops[b]`."""

    origins: Array
    starts: Array
    stops: Array
    fade: int


@compilable
def lay_out(peaks: Array, before: int, width: int, fade: int) -> Windows:
    """Return windows that end early, or start late, where the beats are too close for them."""
    room = np.zeros((3, len(peaks)), np.int64)
    windows = Windows(room[0], room[1], room[2], fade)
    _fill_windows(peaks, before, width, windows)
    return windows


@brief_kernel
def _fill_windows(peaks: Array, before: int, width: int, windows: Windows) -> None:
    origins, starts, stops, fade = windows
    for beat in range(len(peaks)):
        origins[beat] = peaks[beat] - before
        starts[beat] = origins[beat]
        stops[beat] = origins[beat] + width
        if beat:
            # A P wave may have a share of the interval; the rest is for the T wave before it.
            for_p_wave = spec.P_WAVE_EIGHTHS * (peaks[beat] - peaks[beat - 1]) // 8
            starts[beat] = max(origins[beat], peaks[beat] - for_p_wave - fade // 2)
            stops[beat - 1] = min(stops[beat - 1], starts[beat] + fade)


def coverage(windows: Windows, width: int) -> Array:
    """Return the mean gain of each column, over a sample of the beats."""
    some = slice(None, None, len(windows.origins) // _SAMPLED_BEATS + 1)
    columns = np.arange(width) + 0.5
    rise = (windows.starts - windows.origins)[some, None]
    fall = (windows.stops - windows.origins)[some, None]
    return np.clip(np.minimum(columns - rise, fall - columns) / windows.fade, 0, 1).mean(axis=0)


@inline
def _span(windows: Windows, beat: int, n_times: int) -> tuple[int, int]:
    start = max(windows.starts[beat], 0)
    return start, max(min(windows.stops[beat], n_times), start)


@inline
def _gain(rise: int, fall: int, slope: float) -> float:
    return min((min(rise, fall) + 0.5) * slope, 1.0)


@vector_kernel
def overlap_add(shapes: Array, windows: Windows, sign: float, leads: Array) -> None:
    """Add `sign` times each beat's shape, of (n_beats, n_leads * width), to the leads."""
    slope = 1 / windows.fade
    width = shapes.shape[1] // len(leads)
    for beat in range(len(shapes)):
        start, stop = _span(windows, beat, leads.shape[1])
        rise = start - windows.starts[beat]
        fall = windows.stops[beat] - 1 - start
        for lead in range(len(leads)):
            shape = shapes[beat, lead * width + start - windows.origins[beat] :]
            part = leads[lead, start:stop]
            for i in range(len(part)):
                part[i] += sign * _gain(rise + i, fall - i, slope) * shape[i]


@compilable
def add_beats(
    weights: Array, shapes: Array, steps: Array, windows: Windows, leads: Array, n_times: int
) -> None:
    """Add beats that are `weights @ shapes`, in each lead's `steps`, to its first `n_times`."""
    work = np.empty((2, shapes.shape[1] // len(leads)))
    _add_beats(weights, shapes, steps, windows, leads, n_times, work)


@vector_kernel
def _add_beats(
    weights: Array,
    shapes: Array,
    steps: Array,
    windows: Windows,
    leads: Array,
    n_times: int,
    work: Array,
) -> None:
    slope = 1 / windows.fade
    width = work.shape[1]
    for beat in range(len(weights)):
        start, stop = _span(windows, beat, n_times)
        rise = start - windows.starts[beat]
        fall = windows.stops[beat] - 1 - start
        gains = work[0, : stop - start]
        shape = work[1, : stop - start]
        for i in range(len(gains)):
            gains[i] = _gain(rise + i, fall - i, slope)
        for lead in range(len(leads)):
            sum_rows(weights[beat], shapes, lead * width + start - windows.origins[beat], shape)
            part = leads[lead, start:stop]
            step = steps[lead]
            for i in range(len(part)):
                part[i] += step * gains[i] * shape[i]


@vector_kernel
def gather(leads: Array, windows: Windows, shapes: Array) -> None:
    """Add to each shape the leads under its window. This is the adjoint of `overlap_add`."""
    slope = 1 / windows.fade
    width = shapes.shape[1] // len(leads)
    for beat in range(len(shapes)):
        start, stop = _span(windows, beat, leads.shape[1])
        rise = start - windows.starts[beat]
        fall = windows.stops[beat] - 1 - start
        for lead in range(len(leads)):
            shape = shapes[beat, lead * width + start - windows.origins[beat] :]
            part = leads[lead, start:stop]
            for i in range(len(part)):
                shape[i] += _gain(rise + i, fall - i, slope) * part[i]


class StoredShapes(NamedTuple):
    """The fields of `CodedBeats` that do not depend on where the beats are."""

    before: int
    width: int
    fade: int
    steps: Array
    gains: Array
    rotations: Array
    shape_data: bytes


@compilable
def read_n_shapes(source: Reader) -> int:
    """Return the first field of a model. If it is 0, no other follows."""
    return source.uint(0, spec.MAX_COMPONENTS + 1)


@compilable
def read_model(
    source: Reader, n_shapes: int, n_leads: int, n_times: int
) -> tuple[Array, StoredShapes, bytes]:
    """Return the other fields: the peaks, the shapes, and the data of the scores."""
    peaks = read_positions(source, n_times, 1)
    return peaks, read_shapes(source, n_shapes, n_leads, len(peaks)), source.blob()


@compilable
def read_shapes(source: Reader, n_shapes: int, n_leads: int, n_beats: int) -> StoredShapes:
    width = source.uint(1, spec.MAX_BEAT_WIDTH)
    source.check_size(max(n_beats, n_shapes), max(n_leads * width, n_shapes))
    before = source.uint(0, width)
    fade = source.uint(1, width)
    steps = source.ints(n_leads)
    gains = source.ints(n_shapes)
    rotations = read_rotations(source, n_leads)
    return StoredShapes(before, width, fade, steps, gains, rotations, source.blob())


@compilable
def _wavelet_level(width: int) -> int:
    n_bits = 0
    while width >> n_bits:
        n_bits += 1
    return max(n_bits - spec.SHAPE_SPARED_LEVELS, 1)


@compilable
def _shape_bands(n_rows: int, width: int) -> Array:
    return split_sizes(np.full(n_rows, width, np.int64), _wavelet_level(width), True)


@compilable
def decode_shapes(stored: StoredShapes) -> Array:
    """Return the mean shape and the others, of shape (1 + n_components, n_leads * width)."""
    n_rows = len(stored.gains) * len(stored.steps)
    bands = _shape_bands(n_rows, stored.width)
    no_beats = shared_beats(np.zeros(0, np.int64), n_rows)
    levels = decode_levels(stored.shape_data, bands, stored.width, 1, no_beats, False)
    return _shapes_from(levels, stored.gains, stored.rotations)


@compilable
def _shapes_from(levels: Array, gains: Array, rotations: Array) -> Array:
    n_rows, width = levels.shape
    n_leads = n_rows // len(gains)
    waves = levels.astype(np.float64)
    estimates.undo_wavelets(waves, _wavelet_level(width))
    scales = np.empty(n_rows)
    for row in range(n_rows):
        # A level is half a step.
        scales[row] = 2 * one_log_value(gains[row // n_leads], spec.BEAT_PER_OCTAVE)
    unmix(waves, np.full(1, width, np.int64), rotation_matrices(n_leads, [rotations]), scales)
    return waves.reshape(len(gains), n_leads * width)


@compilable
def shape_weights(scores: Array) -> Array:
    """Return how much each beat has of each shape, given what `decode_scores` does."""
    weights = np.empty((scores.shape[1], len(scores) + 1))
    _fill_weights(scores, weights)
    return weights


@brief_kernel
def _fill_weights(scores: Array, weights: Array) -> None:
    for beat in range(len(weights)):
        weights[beat, 0] = 1.0
        for k in range(len(scores)):
            weights[beat, k + 1] = scores[k, beat] / spec.SCORE_UNIT


@dataclass(frozen=True, eq=False)
class CodedBeats:
    """Each beat is the mean shape plus its scores times the other shapes, in steps of each lead.

    A shape's error recurs in every beat that uses it, so it is multiplied by its `gain`, the norm
    of its scores, before it is rounded to whole steps.
    """

    peaks: Array
    before: int
    width: int
    fade: int
    steps: Array  # (n_leads,), logarithmic indices, as are the gains.
    gains: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    rotations: Array = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    shape_data: bytes = b""
    score_data: bytes = b""
    #: The scores before they were rounded, of shape (n_components, n_beats). They are not stored.
    ideal_scores: Array | None = None

    @cached_property
    def windows(self) -> Windows:
        return lay_out(np.array(self.peaks, np.int64), self.before, self.width, self.fade)

    @cached_property
    def shapes(self) -> Array:
        """The mean shape and the others, of shape (1 + n_components, n_leads * width)."""
        return decode_shapes(StoredShapes(*(getattr(self, name) for name in StoredShapes._fields)))

    @cached_property
    def _weights(self) -> Array:
        return shape_weights(decode_scores(self.score_data, len(self.gains) - 1, self.peaks))

    @property
    def scores(self) -> Array:
        """The scores, of shape (n_beats, n_components), in steps."""
        return self._weights[:, 1:]

    def beats(self) -> Array:
        """Return the beats, of shape (n_beats, n_leads * width), in steps."""
        return self._weights @ self.shapes

    def add_to(self, leads: Array, n_times: int | None = None) -> None:
        """Add the beats, in the leads' own unit, to the first `n_times` samples or else to all."""
        steps = log_value(self.steps, spec.BEAT_PER_OCTAVE)
        n_times = leads.shape[1] if n_times is None else n_times
        add_beats(self._weights, self.shapes, steps, self.windows, leads, n_times)

    def quantised(self, beats: Array, mean: Array, components: Array) -> Self:
        """Return the model of `beats` with these shapes, all in steps."""
        norms = np.linalg.norm(beats @ components.T - mean @ components.T, axis=0)
        gains = log_index(np.maximum(np.r_[len(beats) ** 0.5, norms], 1), spec.BEAT_PER_OCTAVE)
        scaled = np.vstack([mean, components]) * log_value(gains, spec.BEAT_PER_OCTAVE)[:, None]
        level = _wavelet_level(self.width)
        coefs = decompose(scaled.reshape(-1, self.width), estimates.WAVELET, level, estimates.MODE)
        coefs = coefs.reshape(len(gains), len(self.steps), self.width)
        rotations = self._rotations_for(coefs)
        [rotation] = rotation_matrices(len(self.steps), [rotations])
        coefs = (rotation @ coefs).reshape(-1, self.width)
        indices = np.minimum(np.floor(np.abs(coefs) + _SHAPE_ROUNDING), spec.MAX_LEVEL // 2)
        levels = (2 * np.sign(coefs) * indices).astype(np.int32)
        bands = _shape_bands(*levels.shape)
        shape_data = streams.encode(lambda stream: code_rows(stream, levels, bands, 1), levels.size)
        model = replace(self, gains=gains, rotations=rotations, shape_data=shape_data)

        shapes = _shapes_from(levels, gains, rotations)
        # Least squares, damped so that a shape that was rounded away gets no scores.
        products = shapes[1:] @ shapes[1:].T + _DAMPING * np.eye(len(components))
        duals = np.linalg.solve(products, shapes[1:])
        ideal_scores = duals @ beats.T - (duals @ shapes[0])[:, None]
        score_data, scores = encode_scores(ideal_scores, self.peaks)
        model = replace(model, score_data=score_data, ideal_scores=ideal_scores)
        return _knowing(model, shapes, scores)

    def with_beats(self, peaks: Array, scores: Array) -> Self:
        """Return the same shapes for other beats, with `scores` as `decode_scores` gives them."""
        return _knowing(replace(self, peaks=peaks, score_data=b""), self.shapes, scores)

    def _rotations_for(self, coefs: Array) -> Array:
        # Stretches of like size stand in for bands.
        columns = np.moveaxis(coefs, 1, 0).reshape(len(self.steps), -1)
        columns = columns[:, np.argsort(-(columns**2).sum(axis=0), kind="stable")]
        n_octaves = max(columns.shape[1] - 1, 1).bit_length()
        parts = np.split(columns, 2 ** np.arange(_NARROWEST_BITS, n_octaves), axis=1)
        covariances = np.array([part @ part.T / part.shape[1] for part in parts])
        covariances /= estimates.WATER_LEVEL
        return find_rotations(covariances, np.array([part.shape[1] for part in parts]))

    def n_bits(self) -> int:
        """Return about what it takes to store, without its peaks."""
        n_bytes = len(self.shape_data) + len(self.score_data) + len(self.gains)
        return 8 * n_bytes + _BITS_A_ROTATION * len(self.rotations)

    def write(self, out: Writer) -> None:
        out.uint(len(self.gains))
        write_positions(out, self.peaks)
        self.write_shapes(out)
        out.blob(self.score_data)

    def write_shapes(self, out: Writer) -> None:
        """Append the fields that do not depend on where the beats are, but for their number."""
        for value in (self.width, self.before, self.fade):
            out.uint(value)
        out.ints(self.steps)
        out.ints(self.gains)
        write_rotations(out, self.rotations, len(self.steps))
        out.blob(self.shape_data)

    @classmethod
    def read(cls, source: Reader, n_leads: int, n_times: int) -> Self | None:
        n_shapes = read_n_shapes(source)
        if not n_shapes:
            return None
        peaks, shapes, score_data = read_model(source, n_shapes, n_leads, n_times)
        return cls(peaks, *shapes, score_data)


def _knowing(model: Model, shapes: Array, scores: Array) -> Model:
    """Return `model` with its cached properties filled, which spares decoding them."""
    vars(model).update(shapes=shapes, _weights=shape_weights(np.ascontiguousarray(scores)))
    return model
