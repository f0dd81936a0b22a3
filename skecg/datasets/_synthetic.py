"""A synthetic ECG whose beats and labels are known."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skecg._utils.arrays import Array
from skecg._utils.validation import check_integer, check_positive, check_rate

# Gaussian waves: seconds from the R peak, width in seconds, height in mV.
_QRS_T = [(-0.028, 0.009, -0.12), (0.0, 0.011, 1.2), (0.03, 0.011, -0.28), (0.26, 0.05, 0.3)]
_WAVES = {
    "N": [(-0.17, 0.025, 0.13), *_QRS_T],
    "S": [(-0.12, 0.02, -0.09), *_QRS_T],
    "V": [(0.0, 0.024, 1.5), (0.065, 0.03, -0.7), (0.29, 0.07, -0.5)],
}
# The interval before a beat and that after it, in normal intervals.
_TIMING = {"N": (1.0, 1.0), "S": (0.68, 1.1), "V": (0.68, 1.32)}
_GAIN = 200


def make_ecg(
    duration: float = 60,
    fs: float = 360,
    *,
    heart_rate: float = 72,
    n_leads: int | None = None,
    ectopic: float = 0.1,
    noise: float = 0.01,
    mains: float | None = None,
    random_state: Any = None,
    return_beats: bool = False,
) -> Any:
    """Make an ECG of Gaussian waves, with breathing, noise and premature beats.

    It is for tests and examples: it is easier to compress and to classify than a real one.

    Parameters
    ----------
    duration : float, default=60
        In seconds.
    fs : float, default=360
        Sampling rate in Hz.
    heart_rate : float, default=72
        Beats a minute.
    n_leads : int, optional
        Views of one heart. None gives a 1-D array.
    ectopic : float, default=0.1
        The chance that a normal beat is followed by a premature one, "S" or "V".
    noise : float, default=0.01
        The standard deviation of white noise, in mV.
    mains : float, optional
        The frequency of a hum of 0.03 mV.
    random_state : int or RandomState, optional
        The same seed gives the same signal.
    return_beats : bool, default=False
        Whether to return the places and the labels of the beats too.

    Returns
    -------
    x : ndarray of shape (n_times,) or (n_leads, n_times)
        In mV, on an ADC grid of 200 counts a mV.
    beats : ndarray of int
        Only if `return_beats`: the sample index of each R peak.
    labels : ndarray of str
        Only if `return_beats`: "N", "S" or "V" for each beat.

    Examples
    --------
    >>> make_ecg(duration=2, fs=500, n_leads=3, random_state=0).shape
    (3, 1000)
    """
    for name, value in {"duration": duration, "heart_rate": heart_rate}.items():
        check_positive(name, value)
    check_rate(fs)
    check_integer("n_leads", n_leads, 1, optional=True)
    check_positive("ectopic", ectopic, zero=True)
    check_positive("noise", noise, zero=True)
    check_positive("mains", mains, optional=True)
    rng = check_random_state(random_state)
    times, labels = _beat_times(duration, 60 / heart_rate, ectopic, rng)
    t = np.arange(max(round(duration * fs), 1)) / fs
    # The heart is a dipole: each wave points its own way, and each lead looks from its own.
    views = np.vstack([[1, 0, 0], rng.normal(scale=0.6, size=((n_leads or 1) - 1, 3))])
    directions = np.column_stack([np.ones(5), rng.normal(scale=0.5, size=(5, 2))])
    x = np.zeros((len(views), len(t)))
    for time, label in zip(times, labels, strict=True):
        window = slice(max(int((time - 0.4) * fs), 0), int((time + 0.7) * fs))
        centres, widths, heights = np.transpose(_WAVES[label])[..., None]
        waves = heights * np.exp(-0.5 * ((t[window] - time - centres) / widths) ** 2)
        x[:, window] += (1 + 0.06 * np.sin(1.6 * time)) * views @ directions[: len(waves)].T @ waves
    phases = rng.uniform(0, 2 * np.pi, (3, len(x), 1))
    x += 0.06 * np.sin(1.6 * t + phases[0]) + 0.05 * np.sin(0.4 * t + phases[1])
    x += noise * rng.standard_normal(x.shape)
    if mains:
        x += 0.03 * np.sin(2 * np.pi * mains * t + phases[2])
    x = np.rint((x if n_leads else x[0]) * _GAIN) / _GAIN + 0.0
    return (x, np.rint(times * fs).astype(np.int64), labels) if return_beats else x


def _beat_times(duration: float, interval: float, ectopic: float, rng: Any) -> tuple[Array, Array]:
    times = []
    labels = []
    time = 0.5 * interval
    label = "N"
    while time < duration - 0.1:
        times.append(time)
        labels.append(label)
        following = "SV"[rng.randint(2)] if label == "N" and rng.uniform() < ectopic else "N"
        variation = 1 + 0.03 * np.sin(1.6 * time) + 0.01 * rng.standard_normal()
        time += interval * variation * _TIMING[label][1] * _TIMING[following][0]
        label = following
    return np.array(times), np.array(labels, dtype="U1")
