"""The filters of the QRS detector, which are those of Zhou's thesis, after Pan and Tompkins.

Each takes leads in rows, and is centred, so that there is no delay.
"""

import numpy as np

from skecg._utils.arrays import Array
from skecg._utils.jit import inline, kernel, unsigned

# Tuned: the lengths of the moving averages, in seconds. The band is about 6 to 14 Hz.
_LOW_PASS = 0.025
_HIGH_PASS = 0.11
_INTEGRATION = 0.09
_SMOOTHING = 0.045  # Rounds the integral's flat top, so that its peak is at a steady point.


def moving_average(rows: Array, seconds: float, fs: float) -> Array:
    """Return the centred mean over `seconds`, with the first and last values repeated outwards."""
    width = min(max(seconds * fs, 1.0), 2.0 * rows.shape[1])
    result = np.empty(rows.shape)
    _moving_averages(np.require(rows, np.float64, ["C", "W"]), width, result)
    return result


@kernel
def _moving_averages(rows: Array, width: float, result: Array) -> None:
    for row in range(len(rows)):
        _moving_average(rows[row], width, result[row])


@inline
def _moving_average(x: Array, width: float, result: Array) -> None:
    last = len(x) - 1
    half = int((width - 1) / 2)
    edge = (width - 1) / 2 - half  # The weight of the two samples that are partly inside.
    scale = 1 / width
    total = 0.0
    for k in range(-half, half + 1):
        total += x[min(max(k, 0), last)]
    leaving = x[0]
    for i in range(len(x)):
        entering = x[unsigned(min(i + half + 1, last))]
        result[i] = (total + edge * (entering + leaving)) * scale
        leaving = x[unsigned(max(i - half, 0))]
        total += entering - leaving


def band_pass(leads: Array, fs: float, high_pass: float = _HIGH_PASS) -> Array:
    """Return the band in which a QRS complex stands out most."""
    filtered = moving_average(leads - leads[:, :1], _LOW_PASS, fs)
    filtered = moving_average(filtered, _LOW_PASS, fs)
    filtered -= moving_average(filtered, high_pass, fs)
    return filtered


def differentiate(filtered: Array, fs: float) -> Array:
    """Return the slope, for each second."""
    derivative = np.zeros_like(filtered)
    np.subtract(filtered[:, 2:], filtered[:, :-2], out=derivative[:, 1:-1])
    derivative *= fs / 2
    return derivative


def integrate(rectified: Array, fs: float) -> Array:
    """Return the mean over about a complex."""
    return moving_average(moving_average(rectified, _INTEGRATION, fs), _SMOOTHING, fs)


def activity(filtered: Array, fs: float) -> Array:
    """Return the integrated slope of all leads together, which has a peak at each complex."""
    rectified = np.abs(differentiate(filtered, fs))
    return integrate(rectified.sum(axis=0, keepdims=True), fs)[0]


def filter_stages(leads: Array, fs: float) -> dict[str, Array]:
    """Return each lead after each of the filters."""
    filtered = band_pass(leads, fs)
    derivative = differentiate(filtered, fs)
    rectified = np.abs(derivative)
    return {
        "filtered": filtered,
        "derivative": derivative,
        "rectified": rectified,
        "integrated": integrate(rectified, fs),
    }
