"""What happens to real recordings, and edits of one beat. The benchmarks use them too."""

import numpy as np
from scipy.signal import detrend


def _times(X, fs):
    return np.arange(X.shape[1]) / fs


def _with(X, start, stop, value):
    """`X` with `value` between two shares of the first lead's length."""
    X = X.copy()
    X[0, round(start * X.shape[1]) : round(stop * X.shape[1])] = value
    return X


#: Each takes leads in mV, and their rate.
HAZARDS = {
    "drift": lambda X, fs: X + np.linspace(0, 30, X.shape[1]) + 2 * np.sin(0.9 * _times(X, fs)),
    "hum": lambda X, fs: X + 1.5 * np.sin(2 * np.pi * 50 * _times(X, fs)),
    "step": lambda X, fs: X + 20 * (np.arange(X.shape[1]) > 0.41 * X.shape[1]),
    "electrode off": lambda X, fs: _with(X, 0.3, 0.45, 50),
    "pacing spikes": lambda X, fs: X + 8 * (np.arange(X.shape[1]) % (round(0.83 * fs) + 1) == 0),
    "gaps": lambda X, fs: _with(_with(X, 0.2, 0.33, np.nan), 0.7, 0.701, np.nan),
    "flat stretches": lambda X, fs: _with(_with(X, 0, 0.2, 0), 0.5, 0.9, 0.125),
}


def edits(X, peak, following, fs):
    """Changes to the beat at `peak`, whose next one is at `following`, each of the shape of `X`."""
    changes = {name: np.zeros_like(X) for name in ("P wave removed", "lone P wave", "ST", "spike")}
    start, stop = peak - round(0.26 * fs), peak - round(0.07 * fs)
    wave = X[:, start:stop] - np.linspace(X[:, start], X[:, stop - 1], stop - start).T
    changes["P wave removed"][:, start:stop] = -wave
    middle = peak + round(0.55 * (following - peak))
    changes["lone P wave"][:, middle : middle + wave.shape[1]] = wave
    ramp = np.minimum(np.arange(round(0.16 * fs)) / (0.02 * fs), 1)
    changes["ST"][:, peak + round(0.05 * fs) :][:, : len(ramp)] = 0.1 * np.minimum(ramp, ramp[::-1])
    changes["spike"][:, middle] = 0.5
    return changes


#: The height in mV, the length in seconds, and the start in seconds from R (None: between beats).
SMALL_WAVES = {
    "Q wave": (-0.1, 0.03, -0.045),
    "notch": (-0.1, 0.02, 0.005),
    "lone P wave": (0.1, 0.1, None),
    "spike": (0.3, 0, None),
}


def small_waves(peaks, n_times, fs, each, seed=0):
    """Pairs of a kind and a change to one lead: `each` of every kind, all at different beats.

    A wave is a raised cosine on a grid of 5 uV, and a spike is one sample.
    """
    beats = 2 * np.random.default_rng(seed).permutation(len(peaks) // 2 - 1)
    changes = []
    for kind, beat in zip(each * list(SMALL_WAVES), beats, strict=False):
        height, seconds, start = SMALL_WAVES[kind]
        offset = 0.55 * (peaks[beat + 1] - peaks[beat]) if start is None else start * fs
        wave = np.rint(200 * height * np.hanning(max(round(seconds * fs), 1))) / 200
        change = np.zeros(n_times)
        change[peaks[beat] + round(offset) :][: len(wave)] = wave
        changes.append((kind, change))
    return changes


def real_wave_kept(original, decoded, time, fs=360):
    """The share that `decoded` has of the wave within 0.1 s of `time`, over a straight line."""
    part = slice(round((time - 0.1) * fs), round((time + 0.1) * fs))
    wave = detrend(original[part])
    return detrend(decoded[part]) @ wave / (wave @ wave)


def share_kept(decoded, unedited, change):
    return (decoded - unedited) @ change / (change @ change)
