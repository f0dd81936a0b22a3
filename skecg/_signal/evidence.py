"""Telling a heart from noise or a sine, in which some sequence of peaks is the best one too.

A slow heart's beats rise far above what lies between them. A fast heart leaves nothing between
them, but they repeat each other. The constants are tuned, unless their comment says otherwise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from skecg._signal.candidates import SHAPE_REACH, Candidates, likeness
from skecg._signal.cutting import cut_beats
from skecg._utils.floats import TINY
from skecg._utils.typing import Array

_SLOWEST_WAVE = 2.8  # Hz. A slower one is no QRS complex.
# A beat's height over the quiet around it: at which it stands out, at which it does so strongly,
# and under which it does not help that it repeats.
_CONTRAST = 3.2
_STRONG_CONTRAST = 2 * _CONTRAST
_WEAK_CONTRAST = 1.8
_END = 0.06  # Seconds at either end of the signal.

# A beat's mismatch is one less its likeness to so many beats on either side. It repeats under the
# first limit, and does so beyond doubt under the second.
_NEARBY_BEATS = 2
_MOST_MISMATCH = 0.1
_SMALL_MISMATCH = 0.05
# A sine repeats too, and upside down within so many seconds. A beat's mismatch upside down has to
# be so many times its own, and this much more.
_LONGEST_HALF_PERIOD = 0.3
_UPSIDE_DOWN_FACTOR = 2.5
_UPSIDE_DOWN_MARGIN = 0.04

# The beats on either side among which the clear ones are counted, and the shares that matter.
_WIDE_COMPANY = 20
_NEAR_COMPANY = 4
_MOST = 0.6
_NEARLY_ALL = 0.8


def are_real(beats: Candidates, filtered: Array, fs: float) -> Array:
    """Return which `beats` belong to a run in which most are clear."""
    contrast = np.where(beats.frequencies > _SLOWEST_WAVE, beats.over_quiet, 0)
    is_clear = contrast > _CONTRAST
    mismatch = 1 - likeness(beats.shapes, _NEARBY_BEATS)
    repeats = ~is_clear & (contrast > _WEAK_CONTRAST) & (mismatch < _MOST_MISMATCH)
    if repeats.any():
        least = _UPSIDE_DOWN_FACTOR * mismatch[repeats] + _UPSIDE_DOWN_MARGIN
        is_clear[repeats] = _mismatch_upside_down(filtered, beats.times[repeats], fs) > least

    # Noise may have a few clear peaks by chance, and the filters ring where a hum is cut off.
    is_inside = (beats.times > _END) & (beats.times < filtered.shape[1] / fs - _END)
    is_certain = (contrast > _STRONG_CONTRAST) | (is_clear & (mismatch < _SMALL_MISMATCH))
    if not (is_certain & is_inside).any():
        return np.zeros(len(contrast), np.bool_)

    wide_share = _share(is_clear, _WIDE_COMPANY)
    has_clear_neighbours = _share(is_clear, _NEAR_COMPANY) > 0.5
    # Among many clear beats an unclear one is real, unless it is one of a run of its like.
    in_good_company = (wide_share > _MOST) & (is_clear | has_clear_neighbours)
    in_strong_run = has_clear_neighbours & (contrast > _STRONG_CONTRAST)
    return (wide_share > _NEARLY_ALL) | in_good_company | in_strong_run


def _share(is_clear: Array, reach: int) -> Array:
    """Return the share of clear beats among each one and `reach` on either side."""
    return uniform_filter1d(is_clear.astype(np.float64), 2 * reach + 1)


def _mismatch_upside_down(filtered: Array, times: Array, fs: float) -> Array:
    """Return for each time the least mismatch of its shape with the negative of one soon after."""
    reach = round(SHAPE_REACH * fs)
    offsets = np.arange(-reach, reach + round(_LONGEST_HALF_PERIOD * fs) + 1) / fs
    stretches = cut_beats(filtered, times * fs, fs, offsets)
    windows = sliding_window_view(stretches, 2 * reach + 1, axis=2)  # Beat, lead, lag and point.
    norms = np.sqrt(np.einsum("blgp,blgp->bg", windows, windows))
    products = np.einsum("blgp,blp->bg", windows, windows[:, :, 0])
    return 1 + (products / np.maximum(norms * norms[:, :1], TINY)).min(axis=1)
