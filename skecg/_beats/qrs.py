"""The QRS detector. `find_beats` lists its steps."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from skecg._beats.candidates import SHAPE_OFFSETS, Candidates, exact_tops, find_candidates
from skecg._beats.evidence import are_real
from skecg._beats.filters import band_pass, filter_stages, moving_average
from skecg._beats.lead_weights import weigh_leads
from skecg._beats.sequence import choose_beats
from skecg._core.leads import warn_of_unused_rate
from skecg._core.signals import as_recording
from skecg._utils.floats import TINY
from skecg._utils.typing import Array
from skecg._utils.validation import check_finite, check_rate

_LEAST_RATE = 120  # Chosen, in Hz: the detector's band needs no more.
# Tuned, in seconds: how far an R peak is from the activity's, and from where the usual beat has it.
_R_REACH = 0.1
_USUAL_R_REACH = 0.03
_USUAL_SHAPE = 0.6  # Tuned: the least correlation with the usual beat.


@overload
def detect_qrs(
    x: ArrayLike, fs: float | None = None, *, return_stages: Literal[False] = False
) -> Array: ...
@overload
def detect_qrs(
    x: ArrayLike, fs: float | None = None, *, return_stages: Literal[True]
) -> tuple[Array, dict[str, Array]]: ...
def detect_qrs(x: ArrayLike, fs: float | None = None, *, return_stages: bool = False) -> Any:
    """Find the QRS complexes of one or more leads, from 20 to 300 beats a minute.

    Each lead is band-passed, differentiated, rectified and integrated. The beats are the peaks of
    the result that make the most plausible sequence, by their heights, shapes and intervals.

    Parameters
    ----------
    x : array-like of shape (n_times,) or (n_leads, n_times), or Record
        The leads of one recording, in any unit and polarity. At each moment a lead counts by how
        clear its beats are, so that a noisy or flat one does not decide.
    fs : float, optional
        The sampling rate in Hz, which an array needs. A Record has its own.
    return_stages : bool, default=False
        Whether to return the intermediate signals too.

    Returns
    -------
    peaks : ndarray of int
        The sample index of each R peak, ascending; one list for all leads. Empty for a signal
        without beats.
    stages : dict of ndarray
        Only if `return_stages`: "filtered", "derivative", "rectified" and "integrated", each
        of the shape of `x` and aligned with it.

    Notes
    -----
    Ventricular flutter and fibrillation have no distinct complexes, and give few beats or none.
    So a stretch without beats need not be a pause.

    It departs from the detector in Zhou's thesis in three ways:

    - Its filters are moving averages whose lengths suit one sampling rate, and its high-pass
      is misprinted. Here their lengths are durations, and they are centred, so there is no delay.
      For speed, the search runs on every few samples, at 120 Hz or a little more.
    - It decides beat by beat, with two adaptive thresholds and a refractory time, which no fast
      heart passes. Here the whole sequence is chosen at once.
    - Any noise has a best sequence. Runs of beats that neither stand out from their surroundings
      nor repeat each other are dropped.

    References
    ----------
    Zhou, thesis on the compression of the ECG by EZW, MEZW and WBLP (2003), section 2.1.

    Examples
    --------
    >>> from skecg import detect_qrs
    >>> from skecg.datasets import make_ecg
    >>> x, beats, _ = make_ecg(10, fs=250, n_leads=2, random_state=0, return_beats=True)
    >>> len(detect_qrs(x, fs=250)) == len(beats)
    True
    """
    check_rate(fs, optional=True)
    signals = as_recording(x)
    warn_of_unused_rate(fs, signals.facts)
    fs = signals.facts[0].rate(fs, "detect_qrs")
    leads = np.asarray(signals)
    signal = leads[0] if np.ndim(x) == 1 and len(leads) == 1 else leads
    check_finite(signal, "x")
    peaks = find_beats(leads, fs)
    if not return_stages:
        return peaks
    stages = filter_stages(leads, fs)
    return peaks, {name: values.reshape(signal.shape) for name, values in stages.items()}


def find_beats(leads: Array, fs: float) -> Array:
    """Return the sample of each beat of `leads`, which have no gaps."""
    # 1. Filter, at a lower rate.
    stride = max(int(fs // _LEAST_RATE), 1)
    low_fs = fs / stride
    filtered = band_pass(_thin_out(leads, stride), low_fs)

    # 2. Give each lead its say.
    if len(filtered) > 1:
        weigh_leads(filtered, low_fs)

    # 3. Choose the best sequence of peaks.
    candidates = find_candidates(filtered, low_fs)
    beats = candidates.take(choose_beats(candidates))

    # 4. Keep what a heart has made, and mark its R peaks.
    beats = beats.take(are_real(beats, filtered, low_fs))
    places = stride * _r_peaks(beats, filtered, low_fs)
    return np.unique(np.clip(np.rint(places).astype(np.int64), 0, leads.shape[1] - 1))


def _thin_out(leads: Array, stride: int) -> Array:
    """Return the means around every `stride`th sample, from 0 at the start to 1 in size."""
    means = leads - leads[:, :1]
    if stride > 1:
        means = moving_average(means, stride, fs=1)[:, ::stride]
    return means / np.maximum(np.abs(means).max(axis=1, keepdims=True), TINY)


def _r_peaks(beats: Candidates, filtered: Array, fs: float) -> Array:
    """Return the place of each beat's R peak, between the samples.

    That is its largest swing. R and S may be of about one size, so a beat of the usual shape is
    marked at the swing that is the largest of the usual beat.
    """
    usual = beats.shapes.sum(axis=0)
    is_usual = beats.shapes @ usual > _USUAL_SHAPE * np.linalg.norm(usual)
    usual_leads = usual.reshape(len(filtered), -1)
    usual_point = np.linalg.norm(usual_leads, axis=0).argmax()

    offsets = np.where(is_usual, SHAPE_OFFSETS[usual_point], 0)
    reach = round(_R_REACH * fs)
    steps = np.arange(-reach, reach + 1)
    around = np.rint((beats.times + offsets) * fs).astype(np.int64)[:, None] + steps
    windows = filtered[:, np.clip(around, 0, filtered.shape[1] - 1)]

    as_usual = np.einsum("l,lbp->bp", usual_leads[:, usual_point], windows)
    curves = np.where(is_usual[:, None], as_usual, np.linalg.norm(windows, axis=0))
    is_too_far = is_usual[:, None] & (np.abs(steps) > _USUAL_R_REACH * fs)
    tops = np.where(is_too_far, -np.inf, curves).argmax(axis=1)
    return around[:, 0] + exact_tops(curves, tops[:, None])[:, 0]
