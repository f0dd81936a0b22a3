"""The QRS detector of Zhou's thesis, after Pan and Tompkins."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from skecg._utils.jit import inline, kernel, unsigned
from skecg._utils.typing import Array
from skecg._utils.validation import check_finite, check_positive

# Durations, in seconds. The two filters pass about 5 to 12 Hz.
_LOW_PASS = 0.025
_HIGH_PASS = 0.15
_INTEGRATION = 0.12
_REFRACTORY = 0.22
_T_WAVE = 0.36
_LEARNING = 8.0

# Fractions of the way from the noise level to the signal level.
_THRESHOLD = 0.4
_SEARCH_BACK = 0.15
# Beats must rise this far above the quiet quarter of the signal around them.
_CONTRAST = 3.4
# A wave slower than this, in Hz, is no QRS complex.
_SLOWEST_WAVE = 2.8


@overload
def detect_qrs(x: ArrayLike, fs: float, *, return_stages: Literal[False] = False) -> Array: ...
@overload
def detect_qrs(
    x: ArrayLike, fs: float, *, return_stages: Literal[True]
) -> tuple[Array, dict[str, Array]]: ...
def detect_qrs(x: ArrayLike, fs: float, *, return_stages: bool = False) -> Any:
    """Find the QRS complexes of one lead, at any sampling rate, amplitude and polarity.

    The signal is band-passed, differentiated, rectified and integrated. A peak of the result is
    a beat if it passes two adaptive thresholds; after a long pause, lower ones are tried.

    Parameters
    ----------
    x : array-like of shape (n_times,)
        One lead, in any unit.
    fs : float
        Its sampling rate in Hz.
    return_stages : bool, default=False
        Whether to return the intermediate signals too.

    Returns
    -------
    peaks : ndarray of int
        The sample index of each R peak, ascending. Empty for a signal without beats.
    stages : dict of ndarray
        Only if `return_stages`: "filtered", "derivative", "rectified" and "integrated", each
        aligned with `x`.

    Notes
    -----
    Departures from the thesis:

    - Its filters are moving averages whose lengths suit one sampling rate, and its high-pass
      is misprinted. Here their lengths are durations, and they are centred, so there is no delay.
    - The levels are learnt again whenever the rhythm is lost, so that an artefact or a change
      of gain does not blind the detector.
    - Adaptive thresholds find beats in any noise. Runs of detections that hardly stand out
      from their surroundings are dropped.

    References
    ----------
    Zhou, thesis on WBLP, EZW and MEZW compression of the ECG (2003), section 2.1.

    Examples
    --------
    >>> from skecg import detect_qrs
    >>> from skecg.datasets import make_ecg
    >>> x, beats, _ = make_ecg(duration=10, fs=250, random_state=0, return_beats=True)
    >>> len(detect_qrs(x, fs=250)) == len(beats)
    True
    """
    check_positive("fs", fs)
    signal = np.asarray(x, dtype=np.float64)
    if signal.ndim != 1 or not signal.size:
        raise ValueError(f"x must be one lead, 1-D and not empty; got shape {signal.shape}.")
    check_finite(signal, "x")
    stages = filter_stages(signal, fs)
    peaks = find_beats(np.abs(stages["filtered"]), stages["rectified"], stages["integrated"], fs)
    peaks = _on_one_side(peaks, stages["filtered"], fs)
    return (peaks, stages) if return_stages else peaks


def _on_one_side(peaks: Array, filtered: Array, fs: float) -> Array:
    """Where R and S are of about one size, mark whichever most beats are marked at."""
    side = np.sign(np.sign(filtered[peaks]).sum())
    reach = round(_INTEGRATION * fs / 2)
    odd = np.flatnonzero(side * filtered[peaks] < 0)
    around = np.clip(peaks[odd, None] + np.arange(-reach, reach + 1), 0, len(filtered) - 1)
    other = around[np.arange(len(odd)), (side * filtered[around]).argmax(axis=1)]
    moved = peaks.copy()
    moved[odd] = np.where(np.abs(filtered[other] / filtered[peaks[odd]]) > 0.6, other, peaks[odd])
    return np.unique(moved)


def moving_average(x: Array, seconds: float, fs: float) -> Array:
    """The centred mean over `seconds`, with the first and last values repeated outwards."""
    result = np.empty_like(x)
    _moving_average(x, min(max(seconds * fs, 1.0), 2.0 * len(x)), result)
    return result


def filter_stages(x: Array, fs: float) -> dict[str, Array]:
    """The detector's intermediate signals."""
    filtered = moving_average(moving_average(x - x[0], _LOW_PASS, fs), _LOW_PASS, fs)
    filtered -= moving_average(filtered, _HIGH_PASS, fs)
    derivative = np.zeros_like(filtered)
    np.subtract(filtered[2:], filtered[:-2], out=derivative[1:-1])
    derivative *= fs / 2
    rectified = np.abs(derivative)
    return {
        "filtered": filtered,
        "derivative": derivative,
        "rectified": rectified,
        "integrated": moving_average(rectified, _INTEGRATION, fs),
    }


def find_beats(amplitude: Array, slope: Array, integrated: Array, fs: float) -> Array:
    """The decision rules, on the magnitudes of the filtered signal and of its derivative."""
    fs = float(fs)
    spacing = max(int(_REFRACTORY * fs), 1)
    room = len(integrated) // spacing + 2
    places = np.zeros(room, np.int64)
    features = np.zeros((room, 3))
    reach = max(int(_INTEGRATION * fs * 0.6), 1)
    n = _find_candidates(amplitude, slope, integrated, spacing, reach, places, features)
    # What running sums leave in a flat stretch is rounding, not signal.
    real = features[:n, 0] > 1e-7 * features[:, 0].max()
    places = places[:n][real]
    features = features[:n][real]
    accepted = np.zeros(len(places), np.bool_)
    _decide(places, features, fs, np.zeros((2, 2)), accepted)
    peaks = places[accepted]
    (heights, amplitudes, slopes) = features[accepted].T
    heights[slopes < 2 * np.pi * _SLOWEST_WAVE * amplitudes] = 0
    return np.unique(peaks[_stand_out(peaks, heights, integrated, fs)])


@kernel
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


@kernel
def _find_candidates(
    amplitude: Array,
    slope: Array,
    integrated: Array,
    spacing: int,
    reach: int,
    places: Array,
    features: Array,
) -> int:
    """Peaks of `integrated`, `spacing` apart, each with its height, amplitude and slope."""
    n = 0
    last = len(integrated) - 1
    for i in range(len(integrated)):
        height = integrated[i]
        if height < integrated[max(i - 1, 0)] or height < integrated[min(i + 1, last)]:
            continue
        if n == 0 or i - places[n - 1] >= spacing:
            n += 1
        elif height <= features[n - 1, 0]:
            continue
        places[n - 1] = i
        features[n - 1, 0] = height
    for k in range(n):
        for i in range(max(places[k] - reach, 0), min(places[k] + reach, last) + 1):
            features[k, 2] = max(features[k, 2], slope[i])
            if amplitude[i] > features[k, 1]:
                places[k] = i
                features[k, 1] = amplitude[i]
    return n


@inline
def _passes(features: Array, k: int, levels: Array, fraction: float) -> bool:
    """Whether candidate `k` is over the thresholds of the integrated and the filtered signal."""
    height = levels[0, 0] + fraction * (levels[1, 0] - levels[0, 0])
    amplitude = levels[0, 1] + fraction / 2 * (levels[1, 1] - levels[0, 1])
    return features[k, 0] > height and features[k, 1] > amplitude


@inline
def _track(features: Array, k: int, level: Array, rate: float) -> None:
    for j in range(2):
        level[j] += rate * (min(features[k, j], 2 * level[j] + 1e-3 * features[k, j]) - level[j])


@kernel
def _learn(places: Array, features: Array, start: int, fs: float, levels: Array) -> None:
    """Set the noise and signal levels from the seconds that follow candidate `start`."""
    for j in range(2):
        first = second = third = 0.0
        k = start
        while k < len(places) and places[k] - places[start] < _LEARNING * fs:
            value = features[k, j]
            third = max(third, min(second, value))
            second = max(second, min(first, value))
            first = max(first, value)
            k += 1
        # The third largest peak is a beat even where there are two artefacts.
        levels[1, j] = third if places[k - 1] - places[start] > _LEARNING * fs / 2 else first
        levels[0, j] = 0.1 * levels[1, j]


@inline
def _is_t_wave(places: Array, features: Array, k: int, beat: int, fs: float) -> bool:
    soon = beat >= 0 and places[k] - places[beat] < _T_WAVE * fs
    return soon and features[k, 2] < 0.55 * features[beat, 2]


@kernel
def _decide(places: Array, features: Array, fs: float, levels: Array, accepted: Array) -> None:
    beat = -1
    learnt = -1
    interval = fs
    k = 0
    while k < len(places):
        anchor = max(beat, learnt)
        if anchor < 0 or (places[k] - places[anchor] > _LEARNING * fs / 2 and k > anchor + 1):
            k = learnt = anchor + 1 if beat > learnt else k
            _learn(places, features, k, fs, levels)
        if beat >= 0 and places[k] - places[beat] > 1.66 * interval:
            best = -1
            for j in range(max(beat + 1, learnt), k):
                if (
                    _passes(features, j, levels, _SEARCH_BACK)
                    and not _is_t_wave(places, features, j, beat, fs)
                    and (best < 0 or features[j, 0] > features[best, 0])
                ):
                    best = j
            if best >= 0:
                _track(features, best, levels[1], 0.25)
                accepted[best] = True
                beat = best
                continue
        strong = _passes(features, k, levels, _THRESHOLD)
        if strong and not _is_t_wave(places, features, k, beat, fs):
            if beat >= 0:
                interval += (min(places[k] - places[beat], 2 * interval) - interval) / 8
            _track(features, k, levels[1], 0.125)
            accepted[k] = True
            beat = k
        else:
            _track(features, k, levels[0], 0.125)
        k += 1


def _stand_out(peaks: Array, heights: Array, integrated: Array, fs: float) -> Array:
    """Which detections belong to a run that rises well above the signal around it."""
    if not len(peaks):
        return np.zeros(0, np.bool_)
    around = peaks[:, None] + np.rint(np.linspace(-fs, fs, 41)).astype(np.int64)
    floor = np.partition(integrated[np.abs(around) % len(integrated)], 10, axis=1)[:, 10]
    clear = heights > _CONTRAST * floor

    def share(reach: int) -> Array:
        padded = np.pad(clear, reach, mode="symmetric")
        return np.convolve(padded, np.ones(2 * reach + 1), "valid") / (2 * reach + 1)

    # Among many clear beats an unclear one is real, unless it is one of a run of its like.
    in_good_company = (share(20) > 0.6) & (clear | (share(3) > 0.5))
    return in_good_company | (clear & (share(4) > 0.5) & (heights > 2 * _CONTRAST * floor))
