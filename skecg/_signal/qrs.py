"""The QRS detector. `find_beats` lists its steps."""

import numpy as np

from skecg._signal.candidates import SHAPE_OFFSETS, Candidates, exact_tops, find_candidates
from skecg._signal.evidence import are_real
from skecg._signal.filters import band_pass, moving_average
from skecg._signal.lead_weights import weigh_leads
from skecg._signal.sequence import choose_beats
from skecg._utils.floats import TINY
from skecg._utils.typing import Array

_LEAST_RATE = 120  # Chosen, in Hz: the detector's band needs no more.
# Tuned, in seconds: how far an R peak is from the activity's, and from where the usual beat has it.
_R_REACH = 0.1
_USUAL_R_REACH = 0.03
_USUAL_SHAPE = 0.6  # Tuned: the least correlation with the usual beat.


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
