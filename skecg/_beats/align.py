"""Finding the beats of one or more leads, so that beats of one shape line up to the sample."""

from typing import Any

import numpy as np

from skecg._beats.qrs import filter_stages, find_beats
from skecg._utils.floats import TINY
from skecg._utils.jit import vector_kernel
from skecg._utils.typing import Array

# In seconds.
_HALF_WIDTH = 0.07
_MAX_SHIFT = 0.04
_MAX_SHAPES = 12
_SAME_SHAPE = 0.9  # A correlation.
_FEW_LEADS = 3
_CLEARER = 2


def detect(leads: Array, fs: float) -> Array:
    """The beats of all `leads` together; each counts in proportion to its size.

    Two or three leads cannot outvote a noisy one. Of those the first is taken, which is as a rule
    the one that was placed for the rhythm, unless another is far clearer.
    """
    totals: Any = None
    best = -np.inf
    for number, lead in enumerate(leads):
        stages = filter_stages(lead, fs)
        parts = np.abs(stages["filtered"]), stages["rectified"], stages["integrated"]
        if len(leads) > _FEW_LEADS and totals is not None:
            totals = [a + b for a, b in zip(totals, parts, strict=True)]
        elif len(leads) == 1 or len(leads) > _FEW_LEADS:
            totals = parts
        else:
            quiet, beats = np.quantile(parts[2][::11], [0.4, 0.97])
            clarity = beats / max(quiet, 1e-3 * beats, TINY) / (_CLEARER if number else 1)
            totals, best = (parts, clarity) if clarity > best else (totals, best)
    amplitude, slope, integrated = totals
    return find_beats(amplitude, slope, integrated, fs)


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
    shapes[0] = np.median(around[:: len(peaks) // 200 + 1, reach * len(leads) :][:, :size], axis=0)
    shifts, kinds = np.zeros((2, len(peaks)), np.int64)
    _match(around, len(leads), shapes, np.zeros(_MAX_SHAPES), shifts, kinds)
    moved, kept = np.unique(np.clip(peaks + shifts - reach, 0, n - 1), return_index=True)
    return moved, kinds[kept]


@vector_kernel
def _best_shift(around: Array, stride: int, shape: Array) -> tuple[int, float]:
    """The shift of highest correlation between part of `around` and `shape`, and that."""
    mean = energy = np.float32(0)
    for value in shape:
        mean += value / np.float32(len(shape))
    for value in shape:
        energy += (value - mean) ** 2
    best = 0
    score = -2.0
    for shift in range((len(around) - len(shape)) // stride + 1):
        window = around[shift * stride :]
        product = total = squares = np.float32(0)
        for i in range(len(shape)):
            product += window[i] * (shape[i] - mean)
            total += window[i]
            squares += window[i] * window[i]
        correlation = product / np.sqrt(abs(squares - total * total / len(shape)) * energy + 1e-30)
        if correlation > score:
            best = shift
            score = correlation
    return best, score


@vector_kernel
def _match(
    around: Array, stride: int, shapes: Array, counts: Array, shifts: Array, kinds: Array
) -> None:
    n_shapes = 1
    centre = (around.shape[1] - shapes.shape[1]) // stride // 2
    counts[0] = 8
    for beat in range(len(around)):
        best = 0
        score = -2.0
        rarest = n_shapes - 1
        for k in range(n_shapes):
            shift, correlation = _best_shift(around[beat], stride, shapes[k])
            rarest = k if counts[k] < counts[rarest] and k else rarest
            if correlation > score:
                best = k
                score = correlation
                shifts[beat] = shift
            if score > _SAME_SHAPE:
                break
        if score <= _SAME_SHAPE:
            best = n_shapes if n_shapes < len(shapes) else rarest
            n_shapes = max(n_shapes, best + 1)
            counts[best] = 0
            shifts[beat] = shifts[beat] if score > 0.6 else centre
        counts[best] = counts[best] + 1
        kinds[beat] = best
        window = around[beat, shifts[beat] * stride :]
        rate = 1 / min(counts[best], 64)
        for i in range(shapes.shape[1]):
            shapes[best, i] += rate * (window[i] - shapes[best, i])
