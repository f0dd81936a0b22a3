"""The beats of short windows, from a dictionary that both ends hold."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._core.frames import AddedSide, Frames, Side
from skecg._core.layout import Layout
from skecg._core.shared import LearnedSide, Model, Numbers, in_contexts
from skecg._core.stage import SearchSpace, check_time_domain
from skecg._entropy.fields import log_index, one_log_value
from skecg._signal import estimates
from skecg._signal.dictionary import (
    Dictionary,
    Group,
    find_groups,
    learn_dictionary,
    place_unit,
    whiten,
)
from skecg._utils import spec
from skecg._utils.arrays import Array, clamp
from skecg._utils.process import cached_property, one_blas_thread
from skecg._utils.validation import check_integer, check_positive, check_rate
from skecg.base import Hint, Transformer
from skecg.transformers._common import training_cases, tuning_rates, windows_of

_BEAT_SECONDS = 0.8
_BEAT_SAMPLES = 8, 400  # The least, and the most, which bounds the model at high rates.
_FINEST_SHARE = 2.0**-20  # Of a window's range: the least step, so that all numbers fit.
_NOISE_IN_STEP = 7  # Tuned. Scores that are finer than this times the noise would describe that.

# The contexts of the numbers. The last is the first of one for each size that a score may have.
_STEP, _N_GROUPS, _N_BEATS, _PRECISION, _PLACE, _INTERVAL, _CHANGE, _GAIN, _CLASS = range(9)
_FIRST_SCORE, _HUM = 9, 10
_HAS_HUM = 11 + np.arange(len(spec.HUM_HERTZ))
_FRACTION = _HAS_HUM[-1] + 1
_SCORE = _FRACTION + spec.MAX_PRECISION + 1


@dataclass(frozen=True, eq=False)
class Shapes(Model):
    tag = spec.Tag.BEAT_DICTIONARY
    n_contexts = _SCORE + spec.SCORE_CONTEXTS

    millihertz: Array  # (1,)
    atoms: Array  # Times ATOM_UNIT.
    spreads: Array  # Likewise.

    @classmethod
    def of(cls, dictionary: Dictionary) -> Self:
        # Rounding the running sums leaves no slow error, which undoing the whitening would enlarge.
        atoms = np.diff(np.rint(dictionary.atoms.cumsum(axis=2) * spec.ATOM_UNIT), prepend=0)
        arrays = [dictionary.fs * 1000], atoms, dictionary.spreads * spec.ATOM_UNIT
        return cls(*(np.ceil(values).astype(np.int64) for values in arrays))

    def is_sound(self) -> bool:
        has_rate = self.millihertz.shape == (1,) and self.millihertz[0] > 0
        fit = self.atoms.ndim == 3 and self.atoms.shape[:2] == self.spreads.shape
        return bool(super().is_sound() and has_rate and fit and self.atoms[:, :, 1:].size)

    @cached_property
    def dictionary(self) -> Dictionary:
        fs = int(self.millihertz[0]) / 1000
        return Dictionary(fs, self.atoms / spec.ATOM_UNIT, self.spreads / spec.ATOM_UNIT)

    def score_contexts(self, number: int, first_score: float) -> Array:
        """Return those of a class's later scores, which are two to an octave of their size."""
        sizes = int(abs(first_score)) * self.spreads[number, 1:]
        return _SCORE + np.searchsorted(spec.SCORE_EDGES, sizes)

    def hum_waves(self, n_times: int) -> Array:
        """Return a sine and a cosine of norm 1 for each line, as (n_lines, 2, n_times)."""
        angles = np.outer(spec.HUM_HERTZ, np.arange(n_times) * (2 * np.pi / self.dictionary.fs))
        return np.stack([np.sin(angles), np.cos(angles)], axis=1) * math.sqrt(2 / n_times)


class Window(NamedTuple):
    step_index: int
    hum: Array  # (n_rows, n_lines, 2), in steps.
    groups: list[Group]

    @classmethod
    def of(cls, rows: Array, step: float, model: Shapes) -> Self:
        fs = model.dictionary.fs
        rows = rows - np.median(rows, axis=1, keepdims=True)
        waves = model.hum_waves(rows.shape[1])
        hum = np.tensordot(rows, waves, (1, 2)) * (np.array(spec.HUM_HERTZ) < fs / 2)[:, None]
        noise = np.median(np.abs(whiten(rows - np.tensordot(hum, waves), fs)), axis=1).min()
        step = max(math.hypot(step, _NOISE_IN_STEP * noise), np.abs(rows).max() * _FINEST_SHARE)
        step_index = int(log_index(step, spec.DICTIONARY_PER_OCTAVE))
        step = one_log_value(step_index, spec.DICTIONARY_PER_OCTAVE)
        hum = np.rint(hum / step) * (np.linalg.norm(hum, axis=2, keepdims=True) > step)
        white = whiten(rows / step - np.tensordot(hum, waves), fs)
        return cls(step_index, hum, find_groups(white, model.dictionary))

    def waveform(self, model: Shapes, n_times: int) -> Array:
        waves = np.zeros((len(self.hum), n_times))
        for group in self.groups:
            waves += group.waves(model.dictionary, n_times)
        waves = whiten(waves, model.dictionary.fs, undo=True)
        waves += np.tensordot(self.hum, model.hum_waves(n_times))
        return waves * one_log_value(self.step_index, spec.DICTIONARY_PER_OCTAVE)

    def numbers(self, model: Shapes) -> Array:
        has_hum = self.hum.any(axis=2)
        pairs: list[tuple[Any, Any]] = [(_STEP, self.step_index), (_N_GROUPS, len(self.groups))]
        pairs += [(np.tile(_HAS_HUM, len(self.hum)), has_hum), (_HUM, self.hum[has_hum])]
        for precision, places, gains, classes, scores in self.groups:
            wholes = np.floor(places)
            changes = np.diff(np.diff(wholes), prepend=0)
            pairs += [(_N_BEATS, len(places)), (_PRECISION, precision)]
            pairs += [(_place_contexts(len(places)), [wholes[0], *changes])]
            pairs += [(_FRACTION + precision, (places - wholes) / place_unit(precision))]
            pairs += [(_GAIN, (gains - 1) * 2**precision), (_CLASS, classes)]
            for number, own in zip(classes[classes >= 0], scores[classes >= 0], strict=True):
                pairs += [(_FIRST_SCORE, own[0]), (model.score_contexts(number, own[0]), own[1:])]
        return in_contexts(*pairs)

    @classmethod
    def read(cls, numbers: Numbers, n_rows: int) -> Self:
        [step_index] = numbers.read(_STEP)
        [n_groups] = numbers.read(_N_GROUPS, 0, spec.MAX_GROUPS)
        has_hum = numbers.read(np.tile(_HAS_HUM, n_rows)).reshape(n_rows, -1) != 0
        hum = np.zeros((*has_hum.shape, 2))
        hum[has_hum] = numbers.read([_HUM] * 2 * has_hum.sum()).reshape(-1, 2)
        return cls(step_index, hum, [_read_group(numbers, n_rows) for _ in range(n_groups)])


def _place_contexts(n_beats: int) -> Array:
    """Return the contexts of the first place, the first interval, and how later ones change."""
    return np.minimum(_PLACE + np.arange(n_beats), _CHANGE)


def _read_group(numbers: Numbers, n_rows: int) -> Group:
    model = numbers.model
    [n_beats] = numbers.read(_N_BEATS, 1, spec.MAX_BEAT_SAMPLES // model.atoms.shape[2])
    [precision] = numbers.read(_PRECISION, 0, spec.MAX_PRECISION)
    first, *changes = numbers.read(_place_contexts(n_beats))
    fractions = numbers.read([_FRACTION + precision] * n_beats) * place_unit(precision)
    places = first + np.cumsum(np.cumsum([0, *changes])) + fractions
    gains = 1 + numbers.read([_GAIN] * n_beats) / 2**precision
    classes = numbers.read([_CLASS] * n_rows, -1, len(model.atoms) - 1)
    scores = np.zeros((n_rows, model.atoms.shape[1]))
    for row in np.flatnonzero(classes >= 0):
        scores[row, :1] = numbers.read(_FIRST_SCORE)
        scores[row, 1:] = numbers.read(model.score_contexts(classes[row], scores[row, 0]))
    return Group(precision, places, gains, classes, scores)


@dataclass(frozen=True, eq=False)
class DictionaryBeats(LearnedSide, AddedSide):
    tag = spec.Tag.BEAT_DICTIONARY
    stage = "BeatDictionary"

    windows: list[Window]

    def layout(self, before: Layout) -> Layout:
        peaks = [np.zeros(0, np.int64)] * len(before.lengths)
        for (rows, span), window in zip(windows_of(before), self.windows, strict=True):
            places = span.start + np.array([x for group in window.groups for x in group.places])
            inside = places[(places >= span.start) & (places < span.stop)].astype(np.int64)
            peaks[rows] = [np.union1d(peaks[rows.start], inside)] * len(window.hum)
        return replace(before, beats=tuple(peaks))

    def undo_in_place(self, values: Array, before: Layout) -> None:
        for (rows, span), window in zip(windows_of(before), self.windows, strict=True):
            values[rows, span] += window.waveform(self.model, span.stop - span.start)

    def numbers(self) -> Array:
        return np.hstack([window.numbers(self.model) for window in self.windows])

    @classmethod
    def of_numbers(cls, numbers: Numbers, before: Layout) -> Self:
        counts = (rows.stop - rows.start for rows, _ in windows_of(before))
        return cls(numbers.model, [Window.read(numbers, n_rows) for n_rows in counts])


class BeatDictionary(Transformer):
    """Take out the beats of short windows by shapes that `fit` has learnt, and leave the rest.

    It learns classes of beats and the principal components of each, a mixture of KLTs. A window
    then stores where its beats are, and a class and some scores for those that look alike. It may
    have any number of beats, cut anywhere, or none. Steady mains hum is taken out too. The inverse
    is exact. After `LeadBasis`, a record's rows share their beats. See :doc:`/packets`.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays; Records have their own. Without it 360 is assumed,
        which can only cost bits.
    n_classes : int, default=8
        The most classes of beats.
    n_atoms : int, default=56
        The components of each class. The model grows with both of these.
    step : float, optional
        The coder's step, which decides how much detail pays. By default, for each window,
        that for a PRDN of about 5. `ECGCompressor` sets it.
    random_state : int, default=0
        The seed of the training.

    Attributes
    ----------
    shapes_ : ndarray of shape (n_classes, n_samples)
        The typical beat of each class.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> X = make_ecg(40, random_state=0).reshape(-1, 720)
    >>> rest = BeatDictionary(fs=360).fit(X[:15]).transform(X[15:])
    >>> bool(abs(np.diff(rest)).max() < abs(np.diff(X)).max() / 2)
    True
    """

    is_shared = True
    is_optional = True
    needs = "the beats of each window"

    def __init__(
        self,
        fs: float | None = None,
        *,
        n_classes: int = 8,
        n_atoms: int = 56,
        step: float | None = None,
        random_state: int = 0,
    ) -> None:
        self.fs = fs
        self.n_classes = n_classes
        self.n_atoms = n_atoms
        self.step = step
        self.random_state = random_state

    def check_params(self) -> None:
        check_rate(self.fs, optional=True)
        check_integer("n_classes", self.n_classes, 1, spec.MAX_COMPONENTS)
        check_integer("n_atoms", self.n_atoms, 1, 2 * spec.MAX_COMPONENTS)
        check_positive("step", self.step, optional=True)
        check_integer("random_state", self.random_state, 0)

    @property
    def shapes_(self) -> Array:
        return whiten(self.model_.dictionary.atoms[:, 0], self.model_.dictionary.fs, undo=True)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)
        fs = tuning_rates(frames, self.fs)[0]
        rng = np.random.default_rng(self.random_state)
        cases = []
        for place, factor in training_cases(windows_of(frames.layout), rng):
            rows = frames[place] - np.median(frames[place], axis=1, keepdims=True)
            cases.append((rows, factor * estimates.usual_step(rows, fs)))
        length = int(clamp(_BEAT_SECONDS * fs, *_BEAT_SAMPLES))
        like = Dictionary(fs, np.zeros((self.n_classes, self.n_atoms, length)), np.zeros(0))
        with one_blas_thread():
            white = [whiten(rows / step, fs) for rows, step in cases]
            model = Shapes.of(learn_dictionary(white, like, rng))
            windows = (Window.of(rows, step, model) for rows, step in cases)
            self.model_ = model.trained_on(window.numbers(model) for window in windows)

    def _side(self, frames: Frames, step: float | None) -> DictionaryBeats:
        windows = []
        for place in windows_of(frames.layout):
            own_step = step or estimates.usual_step(frames[place], self.model_.dictionary.fs)
            windows.append(Window.of(frames[place], own_step, self.model_))
        return DictionaryBeats(self.model_, windows)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        side = self._side(frames, self.step)
        return side, side.subtracted_from(frames)

    def transform_at(self, frames: Frames, hint: Hint) -> Frames:
        side = self._side(frames, float(hint.steps.min()))
        return frames.push(side, side.subtracted_from(frames))

    def search_space(self, frames: Frames) -> SearchSpace:
        return {"n_classes": [2, 4, 8, 16], "n_atoms": [24, 40, 56]}
