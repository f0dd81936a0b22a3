"""Twelve-lead records whose intervals, axes and amplitudes are known."""

import numpy as np

from skecg import Record

# What each lead sees of a vector that points left, down and to the front.
_DOWN = np.sqrt(3) / 2
_I, _II = np.array([[1, 0, 0], [0.5, _DOWN, 0]])
_CHEST = np.radians([115, 95, 75, 55, 30, 0])
VIEWS = {
    "I": _I,
    "II": _II,
    "III": _II - _I,
    "aVR": -(_I + _II) / 2,
    "aVL": _I - _II / 2,
    "aVF": _II - _I / 2,
    **{f"V{i + 1}": np.array([np.cos(x), 0, np.sin(x)]) for i, x in enumerate(_CHEST)},
}


def hump(t, start, stop):
    """Half a period of a sine, which is 1 in the middle."""
    return np.sin(np.pi * np.clip((t - start) / (stop - start), 0, 1))


def twelve_leads(
    pr=0.16, qrs=0.1, qt=0.4, *, axes=(50, 30, 40), st=0.0, rr=(0.9,), fs=500, seconds=10, seed=0
):
    """Lead I has P, Q, R, S and T waves of 0.12, -0.15, 1, -0.3 and 0.3 mV times an axis's cosine.

    A `pr` of None leaves out the P wave. The intervals `rr` repeat. `st` is in the direction of T.
    """
    t = np.arange(round(seconds * fs)) / fs
    onsets = 0.45 + np.r_[0, np.cumsum(np.resize(rr, 4 * seconds))]
    since = t - onsets[onsets < seconds, None]
    waves = np.zeros((3, len(t)))
    if pr:
        waves[0] = 0.12 * hump(since, -pr, 0.1 - pr).sum(axis=0)
    for size, start, stop in (-0.15, 0, 0.2), (1, 0.2, 0.7), (-0.3, 0.7, 1):
        waves[1] += size * hump(since, start * qrs, stop * qrs).sum(axis=0)
    waves[2] = 0.3 * hump(since, qt - 0.18, qt).sum(axis=0)
    waves[2] += st * np.interp(since, [0.7 * qrs, qrs, qt - 0.1, qt], [0, 1, 1, 0]).sum(axis=0)
    angles = np.radians(axes)
    vectors = np.array([np.cos(angles), np.sin(angles), [0.2, -0.6, 0.5]])
    X = np.array(list(VIEWS.values())) @ vectors @ waves
    X += np.random.default_rng(seed).normal(scale=0.004, size=X.shape)
    return as_record(X, fs)


def as_record(X, fs=500, units="mV"):
    return Record.from_signal(np.round(X, 3), fs, lead_names=list(VIEWS), units=units)
