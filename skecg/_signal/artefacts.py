"""Keeping artefacts out of the beats whose intervals users read.

The detector may mark noise beside a complex, or a step of the baseline, and one such mark can
double a record's RMSSD. A beat that is left out does less harm: it leaves a long interval, which is
checked against the signal before it is given. The constants are tuned on MIT-BIH.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skecg._signal.beats import cut_beats, middle
from skecg._signal.qrs import cut_shapes, likeness
from skecg._signal.qrs_filters import band_pass, moving_average
from skecg._utils.arrays import TINY, Array

# In seconds: the two means whose difference keeps the sharp waves, and half of a complex.
_SMOOTHING = 0.008
_HIGH_PASS = 0.08
_HALF_WIDTH = 0.07
_RUN = 48  # The beats that have one usual complex.
_SAME_COMPLEX = 0.85  # A beat that is so similar to it is beyond doubt.

# A mark moves by up to these seconds, to a complex of at least this similarity. That must be higher
# than at the mark by the gain, after a cost for each second from where a beat is due.
_REACH = 0.17
_LEAST_SIMILARITY = 0.7
_LEAST_GAIN = 0.2
_COST_A_SECOND = 2.0

# Seconds from where a beat is due: nearer than the first, a mark does no harm; earlier than the
# second, it may well be an ectopic beat.
_ON_TIME = 0.03
_PREMATURE = 0.15
_EXTRA = 1.25  # Where the marks on either side are under so many intervals apart, none is due.
_NEIGHBOURS = 30  # On either side. A beat's mismatch is one less its likeness to these.
# A step has this mismatch, and leaves the level changed by this share of its swing.
_STEP_MISMATCH = 0.18
_STEP_SHARE = 0.6
_STEP_SECONDS = np.linspace(-0.2, 0.2, 48)
# A mark is lost in noise from this mismatch on, if the mismatch times the noise's share of the
# complexes' power is over the limit.
_NOISE_MISMATCH = 0.04
_NOISE_LIMIT = 0.005
_NOISE_SECONDS = np.linspace(-0.8, 0.8, 161)


def without_artefacts(leads: Array, peaks: Array, fs: float) -> Array:
    """Return aligned `peaks`, with each mark of an artefact moved to its complex or left out."""
    # 1. Doubt the beats that are not like the usual one.
    if len(peaks) < 3:
        return peaks
    sharp = moving_average(leads, _SMOOTHING, fs) - moving_average(leads, _HIGH_PASS, fs)
    complexes = _cut(sharp, peaks, round(_HALF_WIDTH * fs))
    runs = np.array_split(complexes, len(peaks) // _RUN + 1)
    usual = np.concatenate([np.broadcast_to(middle(run, 0), run.shape) for run in runs])
    doubted = np.flatnonzero(_similarities(complexes, usual)[:, 0] < _SAME_COMPLEX)
    lateness = np.pad(-np.diff(peaks, 2) / (2 * fs), 1)  # A beat is due midway between two others.

    # 2. Move those that have a usual complex beside them.
    shifts = _shifts(sharp, peaks[doubted], usual[doubted], lateness[doubted], fs)
    peaks = peaks.copy()
    peaks[doubted] = np.clip(peaks[doubted] + shifts, 0, leads.shape[1] - 1)
    intervals = np.diff(peaks)
    is_extra = np.pad(intervals[1:] + intervals[:-1] < _EXTRA * middle(intervals, 0), 1)
    is_harmful = is_extra | (np.abs(lateness) > _ON_TIME)
    doubted = doubted[(shifts == 0) & is_harmful[doubted]]
    if not len(doubted):
        return np.unique(peaks)

    # 3. Leave out steps and, where no second lead has had its say, noise.
    mismatch = 1 - likeness(cut_shapes(band_pass(leads, fs), peaks, fs), _NEIGHBOURS)[doubted]
    is_artefact = (mismatch > _STEP_MISMATCH) & _are_steps(leads, peaks[doubted], fs)
    if len(leads) == 1:
        around = cut_beats(sharp, peaks[doubted], fs, _NOISE_SECONDS)
        noise = np.quantile(np.square(around), 0.75, axis=(1, 2))
        own, typical = (np.abs(x[doubted]).max(axis=(1, 2)) for x in (complexes, usual))
        is_lost = (mismatch > _NOISE_MISMATCH) & (mismatch * noise > _NOISE_LIMIT * own * typical)
        is_artefact |= is_lost & (lateness[doubted] > -_PREMATURE)
    return np.unique(np.delete(peaks, doubted[is_artefact]))


def _cut(leads: Array, peaks: Array, reach: int) -> Array:
    return cut_beats(leads, peaks, 1, np.arange(-reach, reach + 1))


def _similarities(stretches: Array, usual: Array) -> Array:
    """Return, for each beat and shift, 1 if its stretch has the shape and size of `usual` there."""
    windows = sliding_window_view(stretches, usual.shape[2], axis=2)  # Beat, lead, shift and point.
    energies = np.einsum("blsp,blsp->bs", windows, windows)
    energies += np.einsum("blp,blp->b", usual, usual)[:, None]
    return 2 * np.einsum("blsp,blp->bs", windows, usual) / (energies + TINY)


def _shifts(sharp: Array, peaks: Array, usual: Array, lateness: Array, fs: float) -> Array:
    """Return the samples from each peak to a usual complex that is more on time, or else 0."""
    reach = round(_REACH * fs)
    shifts = np.arange(-reach, reach + 1)
    similarities = _similarities(_cut(sharp, peaks, reach + usual.shape[2] // 2), usual)
    distances = np.abs(lateness[:, None] + shifts / fs)
    scores = similarities - _COST_A_SECOND * distances
    best = np.arange(len(peaks)), scores.argmax(axis=1)
    is_better = scores[best] > scores[:, reach] + _LEAST_GAIN
    is_nearer = distances[best] < distances[:, reach]
    return shifts[best[1]] * (is_better & is_nearer & (similarities[best] > _LEAST_SIMILARITY))


def _are_steps(leads: Array, peaks: Array, fs: float) -> Array:
    around = cut_beats(leads, peaks, fs, _STEP_SECONDS)
    before, _, _, after = (middle(quarter, 2) for quarter in np.split(around, 4, axis=2))
    return np.abs(after - before).sum(axis=1) > _STEP_SHARE * np.ptp(around, axis=2).sum(axis=1)
