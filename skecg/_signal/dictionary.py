"""A dictionary of beats, which is a mixture of KLTs: describing windows by it, and learning it.

A *group* is some beats that have one shape on each row. A shape is a *class* of the dictionary,
and a whole *score* for each of that class's atoms. Groups are found one after another, as in
matching pursuit, so no beat detector is needed and a beat may lie partly outside the window.

All is in units of the step, and *whitened*: the slow parts of a signal are scaled down, since the
wavelets that follow have to code its wander anyway. The constants are tuned.
"""

import math
from typing import NamedTuple

import numpy as np

from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import kernel, vector_kernel

# In seconds: how far a complex reaches to either side, and how near the next may be.
_COMPLEX_REACH = 0.06
_LEAST_INTERVAL = 0.25
_OWN_SHARE = 0.6  # Of an interval, whose samples show the earlier beat's shape.
_LEAST_PEAK = 1  # In steps. No lower beat pays.
_LEAST_SAVING = 8  # In squared steps: what a beat must take out where it is put.
_LEAST_SHARE = 0.2  # Of its own energy, besides.
_BIT_PRICE = 0.25  # In squared steps.
_BITS_A_BEAT = 13  # For its place and its gain.
_BITS_A_SHAPE = 12  # For its class and its first score.
_INERTIA = 50, 0.5  # They hold back the gain and the place of a beat that hardly shows.

# A few patients' beats say little of the next one's. So in training each has five variants, which
# are stretched, in and outside the complex apart, and mixed with another beat.
_N_STRETCHES = 100
_BEATS_A_VARIANT = 20  # For each of those.
_STRETCH = 0.17
_MIXING = 0.8
_N_ROUNDS = 6
_DESCRIBED_AT_ONCE = 256
_LEAST_NORM = 5  # In steps. A smaller beat is mostly noise.
_USUAL_NORM = 20  # In steps: that of a beat, when its class is chosen.


class Dictionary(NamedTuple):
    fs: float
    #: Of shape (n_classes, n_atoms, n_samples). Those of a class are orthonormal.
    atoms: Array
    #: Of shape (n_classes, n_atoms): the usual size of each score, over that of the first.
    spreads: Array

    @property
    def times(self) -> Array:
        """That of each sample of a beat, in samples from its complex."""
        length = self.atoms.shape[2]
        return np.arange(length) - length * spec.BEFORE_EIGHTHS // 8


class Group(NamedTuple):
    #: The bits after the point in a gain. A place has `FEWER_PLACE_BITS`.
    precision: int
    places: Array  # Of the complexes.
    gains: Array
    classes: Array  # Of each row; -1 if it has no shape.
    scores: Array  # (n_rows, n_atoms). The more beats share them, the finer they are.

    def waves(self, dictionary: Dictionary, n_times: int) -> Array:
        shapes = np.einsum("ra,rat->rt", self.scores, dictionary.atoms[self.classes])
        gains = self.gains / math.sqrt(len(self.gains))
        return _placed(shapes, self.places + dictionary.times[0], gains, n_times)


def place_unit(precision: int) -> float:
    return 2.0 ** -max(precision - spec.FEWER_PLACE_BITS, 0)


@kernel
def _shelve(rows: Array, zero: float, pole: float) -> None:
    for row in rows:
        carried = 0.0
        for t in range(len(row)):
            output = row[t] + carried
            carried = pole * output - zero * row[t]
            row[t] = output


def whiten(rows: Array, fs: float, *, undo: bool = False) -> Array:
    """Return rows through a filter that has a zero and a pole."""
    result = rows.copy()
    zero, pole = (math.exp(-2 * math.pi * hertz / fs) for hertz in spec.WHITENING_HERTZ)
    _shelve(result, *((pole, zero) if undo else (zero, pole)))
    return result


@vector_kernel
def _add_shifted(shapes: Array, starts: Array, gains: Array, sums: Array) -> None:
    for beat in range(len(starts)):
        whole = math.floor(starts[beat])
        for k in range(-2, 4):
            tap = gains[beat]
            for other in range(-2, 4):
                if other != k:
                    tap *= (starts[beat] - whole - other) / (k - other)
            shift = whole + k
            for row in range(len(shapes)):
                for t in range(max(-shift, 0), min(shapes.shape[1], sums.shape[1] - shift)):
                    sums[row, t + shift] += tap * shapes[row, t]


def _placed(shapes: Array, starts: Array, gains: Array, n_times: int) -> Array:
    """Return for each shape a row that has it at all `starts`, by Lagrange's interpolation."""
    sums = np.zeros((len(shapes), n_times))
    _add_shifted(shapes, starts, gains, sums)
    return sums


def _cut(rows: Array, place: float, times: Array) -> Array:
    return _placed(rows, np.array([-place - times[0]]), np.ones(1), len(times))


def _describe(beats: Array, dictionary: Dictionary) -> tuple[Array, Array, Array]:
    """Return the class, the scores and the bits that cost least for each of some beats."""
    atoms = dictionary.atoms.reshape(-1, beats.shape[1])
    exact = (beats @ atoms.T).reshape(len(beats), *dictionary.spreads.shape)
    expected = np.abs(exact[:, :, :1]) * dictionary.spreads + 0.01
    slopes = np.log2(1 + 1 / expected)  # The bits for each unit of a geometric magnitude.
    sizes = np.rint(np.maximum(np.abs(exact) - _BIT_PRICE / 2 * (slopes + 1), 0))
    bits = (np.log2(1 + expected) + sizes * slopes + (sizes > 0))[:, :, 1:].sum(axis=2)
    errors = (sizes * (sizes - 2 * np.abs(exact))).sum(axis=2)  # Less the beat's own energy.
    best = np.arange(len(beats)), (bits + errors / _BIT_PRICE).argmin(axis=1)
    return best[1], np.copysign(sizes[best], exact[best]), bits[best] + _BITS_A_SHAPE


def _strongest_complex(rows: Array, dictionary: Dictionary) -> tuple[Array, Array]:
    """Return the row that has the highest peak, and the middle of the beat around that."""
    number, peak = np.unravel_index(np.abs(rows).argmax(), rows.shape)
    reach = _COMPLEX_REACH * dictionary.fs
    near = np.flatnonzero(np.abs(np.arange(rows.shape[1]) - peak) <= reach)
    place = np.average(near, weights=rows[number, near] ** 4 + 1e-9)
    [beat] = _cut(rows[number : number + 1], place, dictionary.times)
    return rows[number], beat * np.clip(4 - np.abs(dictionary.times) / reach, 0, 1)


def _find_beats(rows: Array, dictionary: Dictionary) -> tuple[int, Array, Array]:
    """Return the precision, the places and the gains of the beats that are like the strongest."""
    row, shape = _strongest_complex(rows, dictionary)
    energies = np.correlate(np.ones(len(row)), shape**2, "full")
    savings = 2 * np.correlate(row, shape, "full") - (1 + _LEAST_SHARE) * energies
    starts = np.arange(len(savings)) - (len(shape) - 1.0)
    found: list[float] = []
    while not found or savings.max() > _LEAST_SAVING:
        found.append(starts[savings.argmax()])
        savings[np.abs(starts - found[-1]) <= _LEAST_INTERVAL * dictionary.fs] = 0
    starts = np.sort(found)

    # A step of Gauss and Newton gives the gains, and the fractions of a sample.
    changes = np.array([shape, -np.gradient(shape)])
    waves = np.array([_placed(changes, start[None], np.ones(1), len(row)) for start in starts])
    moves = waves @ (row - waves[:, 0].sum(axis=0)) / ((waves**2).sum(axis=2) + _INERTIA)
    precision = min(round(math.log2(np.linalg.norm(shape) + 1)), spec.MAX_PRECISION)
    units = np.array([2.0**-precision, place_unit(precision)])
    more_gain, later = (np.rint(np.clip(moves, -0.75, 0.75) / units) * units).T
    return precision, starts + later - dictionary.times[0], 1 + more_gain


def _mean_beats(rows: Array, places: Array, gains: Array, times: Array) -> Array:
    """Return each row's mean of some beats, of which each ends where the next begins."""
    intervals = np.diff(places, prepend=-np.inf, append=np.inf)[:, None]
    is_own = (times >= (_OWN_SHARE - 1) * intervals[:-1]) & (times < _OWN_SHARE * intervals[1:])
    is_own &= (places[:, None] + times >= 0) & (places[:, None] + times <= rows.shape[1] - 1)
    beats = [_cut(rows, place, times) for place in places]
    return np.einsum("b,bt,brt->rt", gains, is_own, beats) / np.maximum(gains**2 @ is_own, 1)


def _bits_to_code(rows: Array, fs: float) -> Array:
    """Return about what the wavelets would spend on each row, with its error counted in bits."""
    return np.log2(1 + 3 * estimates.analyse(whiten(rows, fs, undo=True), fs) ** 2).sum(axis=1)


def find_groups(rows: Array, dictionary: Dictionary) -> list[Group]:
    """Return the groups that save bits in a window."""
    groups: list[Group] = []
    while len(groups) < spec.MAX_GROUPS and np.abs(rows).max() > _LEAST_PEAK:
        precision, places, gains = _find_beats(rows, dictionary)
        beats = _mean_beats(rows, places, gains, dictionary.times)
        classes, scores, bits = _describe(beats * math.sqrt(len(places)), dictionary)
        group = Group(precision, places, gains, classes, scores)
        rest = rows - group.waves(dictionary, rows.shape[1])
        savings = _bits_to_code(rows, dictionary.fs) - _bits_to_code(rest, dictionary.fs) - bits
        pays = savings > 0
        if savings[pays].sum() <= len(places) * _BITS_A_BEAT:
            break
        classes[~pays] = -1
        scores[~pays] = 0
        groups.append(group)
        rows = np.where(pays[:, None], rest, rows)
    return groups


def _unit_rows(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)


def _variants(beats: Array, like: Dictionary, rng: np.random.Generator) -> Array:
    times = like.times
    within = np.clip(times, -_COMPLEX_REACH * like.fs, _COMPLEX_REACH * like.fs)
    inner, outer = np.exp(rng.normal(0, _STRETCH, 2))
    stretching = np.sinc(inner * within + outer * (times - within) - times[:, None])
    some, others = rng.choice(beats, (2, len(beats) // _BEATS_A_VARIANT + 1))
    return _unit_rows(some @ stretching + rng.normal(0, _MIXING, (len(some), 1)) * others)


def learn_dictionary(
    windows: list[Array], like: Dictionary, rng: np.random.Generator
) -> Dictionary:
    """Return a dictionary no larger than `like`, by sorting beats into classes again and again."""
    n_classes, n_atoms, _ = like.atoms.shape
    beats = np.vstack([_mean_beats(x, *_find_beats(x, like)[1:], like.times) for x in windows])
    norms = np.linalg.norm(beats, axis=1)
    beats = _unit_rows(beats[norms >= min(_LEAST_NORM, norms.max())])
    beats = np.vstack([beats, *(_variants(beats, like, rng) for _ in range(_N_STRETCHES))])
    classes = np.abs(beats @ rng.choice(beats, n_classes).T).argmax(axis=1)
    for _ in range(_N_ROUNDS):
        members = (beats[classes == number] for number in np.unique(classes))
        variances, axes = np.linalg.eigh([own.T @ own for own in members])
        variances = np.maximum(variances[:, ::-1][:, :n_atoms], 1e-12)
        atoms = axes.transpose(0, 2, 1)[:, ::-1][:, :n_atoms]
        dictionary = Dictionary(like.fs, atoms.copy(), np.sqrt(variances / (2 * variances[:, :1])))
        parts = np.array_split(_USUAL_NORM * beats, len(beats) // _DESCRIBED_AT_ONCE + 1)
        classes = np.concatenate([_describe(part, dictionary)[0] for part in parts])
    return dictionary
