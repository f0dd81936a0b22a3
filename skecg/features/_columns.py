"""The columns of `RecordFeatures`, from a record's beats."""

import numpy as np

from skecg._signal.beats import cut_beats, middle
from skecg._utils.arrays import ROUNDING_MARGIN, TINY, Array, clamp

SHAPE = ("qrs_width", "beat_change_median", "beat_change_max", "beat_odd_share")

_STEP = 0.008  # Seconds between the points that are cut from a beat.
_POINTS = np.arange(-44, 70) * _STEP
_ZERO = 44  # The point at R.
_SLACK = 8  # Points by which the usual beat may be moved.
_QRS = 12  # Points on either side of R.
# The usual beat is given as means between these points from R: closely over the QRS complex.
_EDGES = np.r_[-36:-9:3, -9:12, 12:61:3]
_TIMES = np.rint(1000 * _STEP * (_EDGES[:-1] + _EDGES[1:] - 1) / 2).astype(int)
OF_A_LEAD = ("max", "min", "area", "change", *(f"at_{time}ms" for time in _TIMES))

_ODD_BEAT = 0.5  # Of the usual complex.
MOST_BEATS = 256  # Of a chunk.
_WHOLE_CHUNKS = 8  # From this many on, each gives fewer.


def beats_for_shape(leads: Array, peaks: Array, fs: float, n_chunks: int) -> Array:
    """Return an even sample of the beats, of whole ones if there are any, as `shape` takes them."""
    whole = peaks[
        (peaks + _POINTS[_SLACK] * fs >= 0) & (peaks + _POINTS[-_SLACK] * fs < leads.shape[1])
    ]
    peaks = whole if len(whole) else peaks
    sample = peaks[:: len(peaks) // MOST_BEATS + 1][:: n_chunks // _WHOLE_CHUNKS + 1]
    beats = cut_beats(leads, sample, fs, _POINTS)
    return beats - middle(beats[..., ::3], 2)[..., None]


def shape(beats: Array) -> tuple[Array, Array]:
    """Return `SHAPE`, and `OF_A_LEAD` for each lead. A lead that is absent is NaN throughout."""
    if not len(beats):
        return np.full(len(SHAPE), np.nan), np.full((beats.shape[1], len(OF_A_LEAD)), np.nan)
    usual = middle(beats, 0)
    # A detector may mark R or S. The middle of the steepest part is the same for any.
    near = np.arange(_ZERO - _QRS, _ZERO + _QRS + 1)
    slopes = np.nansum(np.square(usual[:, near + 1] - usual[:, near - 1]), axis=0) + TINY
    centre = slopes @ near / slopes.sum()
    width = 4 * _STEP * np.sqrt(slopes @ (near - centre) ** 2 / slopes.sum())
    centre = clamp(centre, _ZERO - _SLACK, _ZERO + _SLACK - ROUNDING_MARGIN)
    first, part = divmod(centre, 1)
    span = np.arange(_EDGES[0], _EDGES[-1]) + int(first)
    moved = (1 - part) * usual[:, span] + part * usual[:, span + 1]
    means = np.add.reduceat(moved, _EDGES[:-1] - _EDGES[0], axis=1) / np.diff(_EDGES)

    inside = slice(int(first) - _QRS, int(first) + _QRS + 1)
    complexes = usual[:, inside]
    misses = beats[..., inside] - usual[:, inside]
    squares = np.square(misses - misses.mean(axis=2, keepdims=True)).mean(axis=2)
    changes = np.sqrt(np.nansum(squares, axis=1) / max(np.nansum(complexes.var(axis=1)), TINY))
    whole = width, middle(changes, 0), changes.max(), (changes > _ODD_BEAT).mean()
    sizes = complexes.max(axis=1), complexes.min(axis=1), complexes.sum(axis=1) * _STEP
    return np.array(whole), np.column_stack([*sizes, np.sqrt(squares.mean(axis=0)), means])


def with_changes(usual: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return one result of `shape`, with the columns on how the beats vary from another."""
    of_beats = ["change" in name or "odd" in name for name in SHAPE]
    of_a_lead = [name == "change" for name in OF_A_LEAD]
    return np.where(of_beats, other[0], usual[0]), np.where(of_a_lead, other[1], usual[1])
