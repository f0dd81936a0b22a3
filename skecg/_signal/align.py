"""Moving the marks of beats, so that those of one shape line up to the sample."""

import numpy as np

from skecg._signal.filters import band_pass
from skecg._utils.jit import inline, vector_kernel, vector_subroutine
from skecg._utils.typing import Array

# All are tuned, unless their comment says otherwise.
# In seconds: half of a QRS complex, and the most that a peak is moved.
_HALF_WIDTH = 0.07
_MAX_SHIFT = 0.04
_MAX_SHAPES = 12
# The correlations above which a beat has a known shape; is aligned with the usual one; and is at
# least aligned with some other.
_SAME_SHAPE = 0.9
_LIKE_THE_USUAL = 0.7
_ALIGNABLE = 0.6
_BELOW_ANY_CORRELATION = -2.0
_LEAST_ENERGY = 1e-30  # Keeps a flat window from dividing by zero.
# The first shape is the median of about so many beats, and counts as so many. A shape is the mean
# of about its last so many beats.
_SAMPLED_BEATS = 200
_FIRST_SHAPE_WEIGHT = 8
_SHAPE_MEMORY = 64

# In seconds: the filter of the swings, how far from a peak they are sought, and how much that
# distance may differ among beats.
_SWING_HIGH_PASS = 0.15
_SWING_REACH = 0.072
_SAME_SWING = 0.02
_SAMPLES_APART = 7  # Chosen: those from which the size of a lead is judged.


def to_largest_swings(leads: Array, peaks: Array, fs: float) -> Array:
    """Return the `peaks`, moved to where the leads together swing most.

    `RecordFeatures` cuts its beats there. Stored models were trained on those features, so this
    point and its constants may not change.
    """
    if not len(peaks):
        return peaks
    swings = np.abs(band_pass(leads, fs, _SWING_HIGH_PASS)).sum(axis=0)
    reach = round(_SWING_REACH * fs)
    around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 0, len(swings) - 1)
    shifts = around[np.arange(len(peaks)), swings[around].argmax(axis=1)] - peaks
    # A swing that lies elsewhere than in most beats is noise, or an S that has outgrown its R.
    usual = int(np.median(shifts))
    shifts[np.abs(shifts - usual) > _SAME_SWING * fs] = usual
    return np.unique(np.clip(peaks + shifts, 0, len(swings) - 1))


def shift_to_largest_swing(leads: Array, peaks: Array, fs: float) -> int:
    """Return about how far `to_largest_swings` would move peaks that are aligned already.

    The leads need not be scaled. It is far quicker, since it filters only their mean beat.
    """
    sizes = leads[:, ::_SAMPLES_APART].std(axis=1)
    is_live = sizes > 0
    half = round((_SWING_REACH + _SWING_HIGH_PASS) * fs)
    sampled = peaks[:: len(peaks) // _SAMPLED_BEATS + 1]
    times = np.clip(sampled[:, None] + np.arange(-half, half + 1), 0, leads.shape[1] - 1)
    mean = leads.take(times, axis=1).mean(axis=1)[is_live] / sizes[is_live, None]
    swings = np.abs(band_pass(mean, fs, _SWING_HIGH_PASS)).sum(axis=0)
    reach = round(_SWING_REACH * fs)
    return int(swings[half - reach : half + reach + 1].argmax()) - reach


def align(leads: Array, peaks: Array, fs: float) -> tuple[Array, Array]:
    """Move each peak to where its QRS complex best matches earlier ones; also number its shape."""
    if not len(peaks):
        return peaks, peaks
    half = max(round(_HALF_WIDTH * fs), 1)
    reach = max(round(_MAX_SHIFT * fs), 1)
    n = leads.shape[1]
    times = np.clip(peaks[:, None] + np.arange(-half - reach, half + reach + 1), 0, n - 1)
    # Time runs slowest and leads fastest, so that a shifted window is one run of memory.
    around = leads.T[times]
    around -= around.mean(axis=1, keepdims=True)
    around = (around / (np.abs(around).max() or 1)).astype(np.float32).reshape(len(peaks), -1)
    size = (2 * half + 1) * len(leads)
    shapes = np.zeros((_MAX_SHAPES, size), np.float32)
    sampled = around[:: len(peaks) // _SAMPLED_BEATS + 1]
    shapes[0] = np.median(sampled[:, reach * len(leads) :][:, :size], axis=0)
    shifts = np.zeros(len(peaks), np.int64)
    kinds = np.zeros(len(peaks), np.int64)
    _match(around, len(leads), shapes, np.zeros(_MAX_SHAPES), shifts, kinds)
    moved, kept = np.unique(np.clip(peaks + shifts - reach, 0, n - 1), return_index=True)
    return moved, kinds[kept]


@vector_subroutine
def _best_shift(around: Array, stride: int, shape: Array) -> tuple[int, float]:
    """Return the shift of highest correlation of `around` with `shape`, and that correlation."""
    mean = np.float32(0)
    energy = np.float32(0)
    for value in shape:
        mean += value / np.float32(len(shape))
    for value in shape:
        energy += (value - mean) ** 2
    best = 0
    score = _BELOW_ANY_CORRELATION
    for shift in range((len(around) - len(shape)) // stride + 1):
        window = around[shift * stride :]
        product = np.float32(0)
        total = np.float32(0)
        squares = np.float32(0)
        for i in range(len(shape)):
            product += window[i] * (shape[i] - mean)
            total += window[i]
            squares += window[i] * window[i]
        own_energy = abs(squares - total * total / len(shape))
        correlation = product / np.sqrt(own_energy * energy + _LEAST_ENERGY)
        if correlation > score:
            best = shift
            score = correlation
    return best, score


@inline
def _rarest(counts: Array) -> int:
    """Return the shape that has had the fewest beats, other than the usual one."""
    rarest = len(counts) - 1
    for k in range(1, len(counts)):
        if counts[k] < counts[rarest]:
            rarest = k
    return rarest


@vector_kernel
def _match(
    around: Array, stride: int, shapes: Array, counts: Array, shifts: Array, kinds: Array
) -> None:
    """Fill in each beat's shift and the number of its shape, and learn the shapes meanwhile."""
    n_shapes = 1
    centre = (around.shape[1] - shapes.shape[1]) // stride // 2
    counts[0] = _FIRST_SHAPE_WEIGHT
    for beat in range(len(around)):
        usual_shift, usual_score = _best_shift(around[beat], stride, shapes[0])
        best = 0
        shift = usual_shift
        score = usual_score
        for k in range(1, n_shapes):
            if score > _SAME_SHAPE:
                break
            own_shift, correlation = _best_shift(around[beat], stride, shapes[k])
            if correlation > score:
                best = k
                shift = own_shift
                score = correlation

        # Other shapes may have been learnt from noise, and off centre. So the usual one places
        # every beat that it can, which keeps the marks at one point of the complex.
        if usual_score > _LIKE_THE_USUAL:
            shift = usual_shift
        elif score <= _ALIGNABLE:
            shift = centre
        shifts[beat] = shift

        if score <= _SAME_SHAPE:
            best = n_shapes if n_shapes < len(shapes) else _rarest(counts)
            n_shapes = max(n_shapes, best + 1)
            counts[best] = 0
        counts[best] += 1
        kinds[beat] = best
        window = around[beat, shift * stride :]
        rate = 1 / min(counts[best], _SHAPE_MEMORY)
        for i in range(shapes.shape[1]):
            shapes[best, i] += rate * (window[i] - shapes[best, i])
