"""Intervals between beats."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from skecg._utils.typing import Array

LOCAL_BEATS = 21  # Chosen: a beat, and ten on either side.


def known_intervals(times: Array, covered: Array | None = None) -> Array:
    """Return the intervals between beats; NaN from one of the `covered` stretches to the next."""
    intervals = np.diff(times).astype(np.float64)
    if covered is not None and len(covered) > 1:
        intervals[np.diff(np.searchsorted(covered.ravel(), times, "right")) > 0] = np.nan
    return intervals


def rr_intervals(times: Array, covered: Array | None = None) -> Array:
    """Return, for each beat, the intervals before and after it, and the mean of those around it.

    The first and the last beat take their one interval for both. A lone beat has zeros or, where
    the `covered` stretches are given and so intervals may be unknown, NaN.
    """
    if len(times) < 2:
        return np.full((len(times), 3), 0.0 if covered is None else np.nan)
    intervals = np.pad(known_intervals(times, covered), 1, mode="edge")
    local = uniform_filter1d(np.nan_to_num(intervals[:-1]), LOCAL_BEATS)
    is_unknown = np.isnan(intervals[:-1])
    if is_unknown.any():
        share = uniform_filter1d(np.where(is_unknown, 0.0, 1.0), LOCAL_BEATS)
        local /= np.where(share > 0.5 / LOCAL_BEATS, share, np.nan)
    return np.column_stack([intervals[:-1], intervals[1:], local])
