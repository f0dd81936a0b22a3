"""The QRS detector of Zhou's thesis, after Pan and Tompkins."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from skecg._utils.jit import inline, kernel, unsigned
from skecg._utils.typing import Array
from skecg._utils.validation import check_finite, check_positive

# From Pan and Tompkins (1985): the seconds within which a peak may be a T wave; the intervals after
# which a beat has been missed; the weight of a peak in its level, also if a search back has found
# it; and the beats in the mean interval.
_T_WAVE = 0.36
_MISSED_AFTER = 1.66
_LEVEL_RATE = 0.125
_SEARCH_BACK_RATE = 0.25
_INTERVAL_MEMORY = 8

# All others are tuned on MIT-BIH, unless their comment says otherwise.
# Durations, in seconds. The two filters pass about 5 to 12 Hz.
_LOW_PASS = 0.025
_HIGH_PASS = 0.15
_INTEGRATION = 0.12
_REFRACTORY = 0.22
_LEARNING = 8.0
# How far from a peak of the integrated signal its R may be, as a share of the integration.
_R_REACH = 0.6
# A beat's mark moves to the usual side if its peak there is at least this share as high.
_OTHER_SIDE = 0.6

# Fractions of the way from the noise level to the signal level.
_THRESHOLD = 0.4
_SEARCH_BACK = 0.15
_FIRST_NOISE_LEVEL = 0.1  # Of the signal level.
_T_WAVE_SLOPE = 0.55  # The most, as a share of its beat's.
# Chosen: the share of a peak that lifts a level of zero, and that of the highest which is rounding.
_LEAST_RISE = 1e-3
_ROUNDING_SHARE = 1e-7

# A wave slower than this, in Hz, is no QRS complex.
_SLOWEST_WAVE = 2.8
# A beat is clear if it rises this far above the quiet quarter of so many points, within a second.
_CONTRAST = 3.4
_N_AROUND = 41
# The beats on either side among which the clear ones are counted, and the share that must be clear.
_WIDE_COMPANY = 20
_WIDE_SHARE = 0.6
_NEAR_COMPANY = 3
_RUN_COMPANY = 4

# The columns of a candidate's features, and the rows of the levels.
_HEIGHT, _AMPLITUDE, _SLOPE = range(3)
_NOISE, _SIGNAL = range(2)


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
    """Return the peaks, moved to R or S, as most are, wherever those two are of about one size."""
    side = np.sign(np.sign(filtered[peaks]).sum())
    reach = round(_INTEGRATION * fs / 2)
    odd = np.flatnonzero(side * filtered[peaks] < 0)
    around = np.clip(peaks[odd, None] + np.arange(-reach, reach + 1), 0, len(filtered) - 1)
    other = around[np.arange(len(odd)), (side * filtered[around]).argmax(axis=1)]
    moved = peaks.copy()
    is_as_high = np.abs(filtered[other] / filtered[peaks[odd]]) > _OTHER_SIDE
    moved[odd] = np.where(is_as_high, other, peaks[odd])
    return np.unique(moved)


def moving_average(x: Array, seconds: float, fs: float) -> Array:
    """Return the centred mean over `seconds`, with the first and last values repeated outwards."""
    result = np.empty_like(x)
    _moving_average(x, min(max(seconds * fs, 1.0), 2.0 * len(x)), result)
    return result


def filter_stages(x: Array, fs: float) -> dict[str, Array]:
    """Return the detector's intermediate signals."""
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
    """Return the beats, given the magnitudes of the filtered signal and of its derivative."""
    fs = float(fs)
    spacing = max(int(_REFRACTORY * fs), 1)
    room = len(integrated) // spacing + 2
    places = np.zeros(room, np.int64)
    features = np.zeros((room, 3))
    reach = max(int(_INTEGRATION * fs * _R_REACH), 1)
    n = _find_candidates(amplitude, slope, integrated, spacing, reach, places, features)
    # What running sums leave in a flat stretch is rounding, not signal.
    real = features[:n, _HEIGHT] > _ROUNDING_SHARE * features[:, _HEIGHT].max()
    places = places[:n][real]
    features = features[:n][real]
    accepted = np.zeros(len(places), np.bool_)
    _decide(places, features, fs, np.zeros((2, 2)), accepted)
    peaks = places[accepted]
    heights, amplitudes, slopes = features[accepted].T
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
    """Fill in the peaks of `integrated`, `spacing` apart, with their features; return how many."""
    n = 0
    last = len(integrated) - 1
    for i in range(len(integrated)):
        height = integrated[i]
        if height < integrated[max(i - 1, 0)] or height < integrated[min(i + 1, last)]:
            continue
        if n == 0 or i - places[n - 1] >= spacing:
            n += 1
        elif height <= features[n - 1, _HEIGHT]:
            continue
        places[n - 1] = i
        features[n - 1, _HEIGHT] = height
    for k in range(n):
        for i in range(max(places[k] - reach, 0), min(places[k] + reach, last) + 1):
            features[k, _SLOPE] = max(features[k, _SLOPE], slope[i])
            if amplitude[i] > features[k, _AMPLITUDE]:
                places[k] = i
                features[k, _AMPLITUDE] = amplitude[i]
    return n


@inline
def _passes(features: Array, k: int, levels: Array, fraction: float) -> bool:
    """Return whether candidate `k` is over the thresholds of both its height and its amplitude."""
    noise = levels[_NOISE]
    signal = levels[_SIGNAL]
    height = noise[_HEIGHT] + fraction * (signal[_HEIGHT] - noise[_HEIGHT])
    amplitude = noise[_AMPLITUDE] + fraction / 2 * (signal[_AMPLITUDE] - noise[_AMPLITUDE])
    return features[k, _HEIGHT] > height and features[k, _AMPLITUDE] > amplitude


@inline
def _track(features: Array, k: int, level: Array, rate: float) -> None:
    for j in range(2):
        most = 2 * level[j] + _LEAST_RISE * features[k, j]  # An artefact must not lift it far.
        level[j] += rate * (min(features[k, j], most) - level[j])


@kernel
def _learn(places: Array, features: Array, start: int, fs: float, levels: Array) -> None:
    """Set the noise and signal levels from the seconds that follow candidate `start`."""
    for j in range(2):
        first = 0.0
        second = 0.0
        third = 0.0
        k = start
        while k < len(places) and places[k] - places[start] < _LEARNING * fs:
            value = features[k, j]
            third = max(third, min(second, value))
            second = max(second, min(first, value))
            first = max(first, value)
            k += 1
        # The third largest peak is a beat even where there are two artefacts.
        is_long = places[k - 1] - places[start] > _LEARNING * fs / 2
        levels[_SIGNAL, j] = third if is_long else first
        levels[_NOISE, j] = _FIRST_NOISE_LEVEL * levels[_SIGNAL, j]


@inline
def _is_t_wave(places: Array, features: Array, k: int, beat: int, fs: float) -> bool:
    soon = beat >= 0 and places[k] - places[beat] < _T_WAVE * fs
    return soon and features[k, _SLOPE] < _T_WAVE_SLOPE * features[beat, _SLOPE]


@inline
def _search_back(
    places: Array, features: Array, start: int, stop: int, beat: int, fs: float, levels: Array
) -> int:
    """Return the highest of these candidates that passes the lower thresholds, or -1."""
    best = -1
    for k in range(start, stop):
        is_over = _passes(features, k, levels, _SEARCH_BACK)
        is_beat = is_over and not _is_t_wave(places, features, k, beat, fs)
        if is_beat and (best < 0 or features[k, _HEIGHT] > features[best, _HEIGHT]):
            best = k
    return best


@kernel
def _decide(places: Array, features: Array, fs: float, levels: Array, accepted: Array) -> None:
    """Mark the candidates that are beats."""
    beat = -1  # The latest.
    learnt = -1  # The candidate from which the levels were last learnt.
    interval = fs
    k = 0
    while k < len(places):
        anchor = max(beat, learnt)
        if anchor < 0 or (places[k] - places[anchor] > _LEARNING * fs / 2 and k > anchor + 1):
            if beat > learnt:  # The rhythm has just been lost, so go back to where that was.
                k = anchor + 1
            learnt = k
            _learn(places, features, k, fs, levels)
        if beat >= 0 and places[k] - places[beat] > _MISSED_AFTER * interval:
            missed = _search_back(places, features, max(beat + 1, learnt), k, beat, fs, levels)
            if missed >= 0:
                _track(features, missed, levels[_SIGNAL], _SEARCH_BACK_RATE)
                accepted[missed] = True
                beat = missed
                continue
        is_over = _passes(features, k, levels, _THRESHOLD)
        if is_over and not _is_t_wave(places, features, k, beat, fs):
            if beat >= 0:
                latest = min(places[k] - places[beat], 2 * interval)
                interval += (latest - interval) / _INTERVAL_MEMORY
            _track(features, k, levels[_SIGNAL], _LEVEL_RATE)
            accepted[k] = True
            beat = k
        else:
            _track(features, k, levels[_NOISE], _LEVEL_RATE)
        k += 1


def _stand_out(peaks: Array, heights: Array, integrated: Array, fs: float) -> Array:
    """Return which detections belong to a run that rises well above the signal around it."""
    if not len(peaks):
        return np.zeros(0, np.bool_)
    around = peaks[:, None] + np.rint(np.linspace(-fs, fs, _N_AROUND)).astype(np.int64)
    quarter = _N_AROUND // 4
    surroundings = integrated[np.abs(around) % len(integrated)]
    floor = np.partition(surroundings, quarter, axis=1)[:, quarter]
    clear = heights > _CONTRAST * floor

    def share(reach: int) -> Array:
        padded = np.pad(clear, reach, mode="symmetric")
        return np.convolve(padded, np.ones(2 * reach + 1), "valid") / (2 * reach + 1)

    # Among many clear beats an unclear one is real, unless it is one of a run of its like.
    is_among_clear = share(_WIDE_COMPANY) > _WIDE_SHARE
    in_good_company = is_among_clear & (clear | (share(_NEAR_COMPANY) > 0.5))
    in_very_clear_run = clear & (share(_RUN_COMPANY) > 0.5) & (heights > 2 * _CONTRAST * floor)
    return in_good_company | in_very_clear_run
