"""Where the waves of the usual beat begin and end, over all leads together.

A wave ends where the *speed*, the norm of the leads' slopes, has fallen to a share of the wave's
highest. With one threshold a few microvolts could move a mark by a whole ripple, so each mark is
the mean of those that a range of thresholds give.

Places and lengths are in points of the usual beat, of 2 ms each. The constants are tuned on every
second record of LUDB, of the QT Database and of Chapman.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from skecg._signal.beats import middle
from skecg._signal.qrs_filters import moving_average
from skecg._signal.usual_beat import HUM_PERIOD, RATE, TIMES, ZERO, UsualBeat
from skecg._utils.arrays import TINY, Array
from skecg._utils.jit import kernel

_POINTS = np.arange(len(TIMES))
_SPREAD = 3.0  # The thresholds run from a share over this, to the share times this.


class Marks(NamedTuple):
    """In points, and NaN for a wave that is not there."""

    p_onset: float
    qrs_onset: float
    qrs_end: float
    t_end: float


# The least that a wave stands out, as a share of the complexes' height.
_LEAST_WAVE = 0.005
# A P wave needs this room after the T wave before it, and this likeness. The waves of fibrillation,
# and mostly those of flutter, come at another moment in each beat.
_LEAST_ROOM = 53
_SHORTEST_QT = 110
_LEAST_LIKENESS = 0.5


def delineate(usual: UsualBeat) -> tuple[Marks, float]:
    """Return the marks, and how alike successive beats are where the P wave is, or would be."""
    live = np.ptp(usual.waves, axis=1) > 0
    waves, says = _weighted(usual.smooth[live], usual.slopes[:, live])
    onset, end = _complex(waves, 1 / says.max())
    t_end, t_size = _t_wave(waves, usual, onset, end)
    earliest = max(max(t_end, onset + _SHORTEST_QT) - usual.before * RATE, 0)
    p_onset, p_peak, p_size = _p_wave(waves, earliest, onset)
    likeness = float(says @ _p_likeness(usual.coarse, p_peak, onset)[live])
    is_clear = p_size > _LEAST_WAVE and not likeness < _LEAST_LIKENESS
    if not (is_clear and onset - earliest > _LEAST_ROOM):
        p_onset = np.nan
    return Marks(p_onset, onset, end, t_end if t_size > _LEAST_WAVE else np.nan), likeness


def from_rest(waves: Array, qrs_onset: float) -> Array:
    """Return the waves less their level just before the complex, which is an ECG's zero."""
    return waves - level(waves, qrs_onset - HUM_PERIOD / 2)[:, None]


def level(waves: Array, place: float) -> Array:
    """Return each lead's mean over the 20 ms around a place."""
    weights = np.clip((HUM_PERIOD + 1) / 2 - np.abs(_POINTS - place), 0, 1)
    return waves @ weights / HUM_PERIOD


_SMALLEST_LEAD = 0.1  # Of the tallest, what is added to each lead's height.
# A lead counts half if its noise, as a share of its height, is this plus so many times the usual.
_QUIET = 0.01
_NOISY = 2.0


def _weighted(waves: Array, slopes: Array) -> tuple[Array, Array]:
    """Return the leads, scaled so that their squared heights are about their says; and those."""
    heights = np.ptp(waves[:, ZERO - _QRS_REACH : ZERO + _QRS_REACH], axis=1) + TINY
    noise = middle(np.abs(slopes - slopes.mean(axis=0)).mean(axis=2), 0) / heights
    limit = _QUIET + _NOISY * np.sort(noise)[(len(noise) - 1) // 2]
    trust = 1 / (1 + (noise / limit) ** 4)
    says = trust**2 / (trust @ trust)
    scales = np.sqrt(says) / (heights + _SMALLEST_LEAD * (trust * heights).max())
    return waves * scales[:, None], says


_QRS_CORE = 30  # On either side of the middle: where the highest speed is.
_QRS_REACH = 80  # And where the complex may end.
_QRS_DIP = 11
_ONSET_SHARE = 0.068
_END_SHARE = 0.132
_ONE_LEAD = 0.47  # A factor on both, since a lone lead may be all but flat at either end.


def _complex(waves: Array, n_leads: float) -> tuple[float, float]:
    """Return the onset and the end of the QRS complex."""
    speed = _without_dips(_speed(waves), _QRS_DIP)
    top = speed[ZERO - _QRS_CORE : ZERO + _QRS_CORE].max()
    factor = _ONE_LEAD ** (1 / n_leads)
    onset = _fall(speed, ZERO, -_QRS_REACH, top, factor * _ONSET_SHARE)
    return onset, _fall(speed, ZERO, _QRS_REACH, top, factor * _END_SHARE)


_MARGIN = 7  # Beside a complex, which the smoothing has widened.
_T_SMOOTHING = 0.05  # Seconds.
_T_HALF_WIDTH = 40
# A T wave's peak is likely from the first of these after the complex. It is not, from half a second
# after the onset of a narrow one at 60 beats a minute, or from the last of these before the next.
_T_EARLY = 58
_NARROW = 50
_T_LATE = 80
_T_FADE = 12
_T_DESCENT = 41  # After the peak: where its steepest point is.
_T_REACH = 75  # After that.
_T_SHARE = 0.385


def _t_wave(waves: Array, usual: UsualBeat, onset: float, end: float) -> tuple[float, float]:
    """Return the end of the T wave, and its size."""
    next_onset = onset + usual.after * RATE
    waves = _held(waves, end + _MARGIN, next_onset - _MARGIN)
    waves = moving_average(moving_average(waves, _T_SMOOTHING, RATE), _T_SMOOTHING, RATE)
    latest = min(end - _NARROW + RATE / 2 * np.sqrt(usual.before), next_onset - _T_LATE)
    humps = _humps(waves, _T_HALF_WIDTH)
    humps *= _ramp(end, end + _T_EARLY) * _ramp(latest + _T_FADE, latest - _T_FADE)
    peak = humps.argmax()
    speed = _speed(waves)
    steepest = int(peak + speed[peak:][:_T_DESCENT].argmax())
    return _fall(speed, steepest, _T_REACH, speed[steepest], _T_SHARE), humps[peak]


_P_HALF_WIDTH = 28
# A P wave's peak is likely from the first of these after the T wave. Before the complex it is not
# at the second, is at the third, and is less and less so up to the fourth.
_P_EARLY = 22
_P_NEAREST = 15
_P_LIKELIEST = 55
_P_FURTHEST = 300
_P_DIP = 39
_P_CORE = 45  # On either side of the peak.
_P_REACH = 58
_P_SHARE = 0.21
_P_POINTS = 2 * _P_CORE // HUM_PERIOD  # Of a coarse beat.
_LINES = np.vander(np.arange(_P_POINTS), 2)
_WITHOUT_LINE = np.eye(_P_POINTS) - _LINES @ np.linalg.pinv(_LINES)


def _p_wave(waves: Array, earliest: float, qrs_onset: float) -> tuple[float, int, float]:
    """Return the onset, the peak and the size of what is most like a P wave."""
    waves = _held(waves, earliest, qrs_onset - _MARGIN)
    humps = _humps(waves, _P_HALF_WIDTH)
    humps *= _ramp(earliest, earliest + _P_EARLY) * _ramp(qrs_onset - _P_FURTHEST, qrs_onset)
    humps *= _ramp(qrs_onset - _P_NEAREST, qrs_onset - _P_LIKELIEST)
    peak = int(humps.argmax())
    speed = _without_dips(_speed(waves), _P_DIP)
    top = speed[max(peak - _P_CORE, 0) : peak + _P_CORE].max()
    return _fall(speed, peak, -_P_REACH, top, _P_SHARE), peak, humps[peak]


def _p_likeness(coarse: Array, peak: int, qrs_onset: float) -> Array:
    """Return, for each lead, how similar successive beats mostly are around the peak."""
    if len(coarse) < 2:
        return np.full(coarse.shape[1], np.nan)
    stop = max(round(min(peak + _P_CORE, qrs_onset - _MARGIN) / HUM_PERIOD), _P_POINTS)
    waves = coarse[..., stop - _P_POINTS : stop] @ _WITHOUT_LINE
    energies = np.einsum("blp,blp->bl", waves, waves)
    products = np.einsum("blp,blp->bl", waves[1:], waves[:-1])
    return middle(2 * products / (energies[1:] + energies[:-1] + TINY), 0)


@kernel
def _fall(speed: Array, start: int, reach: int, top: float, share: float) -> float:
    """Return where the speed is down to about a share of the way from its least to `top`.

    It looks at `reach` points from `start` on, or backwards if that is negative.
    """
    step = 1 if reach > 0 else -1
    places = range(start, min(max(start + reach, -1), len(speed)), step)
    least = top
    for place in places:
        least = min(least, speed[place])
    lowest = np.inf
    end = float(start)
    for place in places:
        lowest = min(lowest, speed[place])
        ratio = (lowest - least) / max(share * (top - least), TINY)
        # This share of the thresholds has not been passed yet.
        end += step * min(max(np.log(ratio + TINY) / np.log(_SPREAD**2) + 0.5, 0.0), 1.0)
    return end


def _norms(waves: Array) -> Array:
    """Return the norm over the leads, for waves that lack as many points at either end."""
    norms = np.zeros(len(TIMES))
    first = (len(TIMES) - waves.shape[1]) // 2
    norms[first:-first] = np.sqrt(np.einsum("lp,lp->p", waves, waves))
    return norms


def _speed(waves: Array) -> Array:
    return _norms(waves[:, 2:] - waves[:, :-2])


def _humps(waves: Array, reach: int) -> Array:
    """Return how far each point stands out from the line between two on either side."""
    return _norms(waves[:, reach:-reach] - (waves[:, : -2 * reach] + waves[:, 2 * reach :]) / 2)


def _held(waves: Array, first: float, last: float) -> Array:
    """Return the waves between two places, and level outside, where other waves would intrude."""
    start = min(round(first), len(TIMES) - 1)
    stop = min(max(round(last), start), len(TIMES) - 1)
    held = waves.copy()
    held[:, :start] = waves[:, start, None]
    held[:, stop:] = waves[:, stop, None]
    return held


def _without_dips(speed: Array, width: int) -> Array:
    """Return the speed bridged where it dips briefly, as it does at each peak of a lone lead."""
    return minimum_filter1d(maximum_filter1d(speed, width), width)


def _ramp(none: float, full: float) -> Array:
    """Return a weight for each point, which goes from 0 at one place to 1 at another."""
    return np.minimum(np.maximum((_POINTS - none) / (full - none), 0), 1)
