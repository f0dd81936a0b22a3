"""Intervals between beats."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from skecg._utils.typing import Array

LOCAL_BEATS = 21


def rr_intervals(times: Array) -> Array:
    """For each beat: the interval before it, that after it, and the mean of those around it.

    The first and the last beat take their one interval for both; a lone beat has zeros.
    """
    if len(times) < 2:
        return np.zeros((len(times), 3))
    intervals = np.pad(np.diff(times).astype(np.float64), 1, mode="edge")
    return np.column_stack(
        [intervals[:-1], intervals[1:], uniform_filter1d(intervals[:-1], LOCAL_BEATS)]
    )
