"""Features of the rhythm."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.utils.validation import check_is_fitted

from skecg._core.frames import Frames
from skecg._core.layout import Layout
from skecg._core.signals import is_ragged
from skecg._core.stage import Stage, check_input_features, check_time_domain
from skecg._signal.beats import LOCAL_BEATS, leaves_out_much, rr_intervals, without_busy_stretches
from skecg._signal.qrs import find_beats
from skecg._utils.arrays import Array
from skecg._utils.validation import check_rate
from skecg.transformers._beat_segmenter import Beats
from skecg.transformers._detection import Detector, check_detector, run_detector

_NAMES = ("rr_before", "rr_after", "rr_local", "before_ratio", "after_ratio", "irregularity")


def _features(peaks: Array, fs: float, covered: Array | None = None) -> Array:
    if len(peaks) < 2:
        return np.zeros((max(len(peaks), 1), len(_NAMES)))
    before, after, local = (rr_intervals(peaks, covered) / fs).T
    change = uniform_filter1d(np.nan_to_num(np.abs(after - before)), LOCAL_BEATS)
    return np.column_stack([before, after, local, before / local, after / local, change / local])


def _mean_features(leads: Array, peaks: Array, fs: float) -> Array:
    """Return the means over the beats, without intervals in which some may have been missed."""
    whole = np.array([[0, leads.shape[1]]])
    covered = without_busy_stretches(whole, peaks, fs, lambda start, stop: leads[:, start:stop])
    rows = _features(peaks, fs, covered)
    rows = rows[~np.isnan(rows).any(axis=1)]
    is_known = len(rows) and not leaves_out_much(whole, covered)
    return rows.mean(axis=0) if is_known else np.zeros(len(_NAMES))


def _of_frames(side: Beats, before: Layout, fs: float) -> Array:
    """Return, for each row that a segmenter has cut, the features of the beat that it has."""
    rows = []
    for peaks, (starts, _) in zip(side.peaks, side.all_spans(before), strict=True):
        beats = np.searchsorted(peaks, starts + (side.lead_in or 0), "right") - 1
        rows.append(_features(peaks, fs)[np.maximum(beats, 0)])
    return np.concatenate(rows)


class RhythmFeatures(Stage):
    """Describe the rhythm around each beat, or of each signal, in six columns.

    They are the intervals before and after a beat and the mean of the 21 around it, in seconds;
    the first two over that mean; and the mean change from one interval to the next, over it too.

    After `BeatSegmenter` (and any stages that keep its rows, coders included) the output has a
    row for each frame, from the beats that the segmenter stored. Given signals, it has a row for
    each (given records, for each of those), with the means over its beats. Those are zeros where
    the rhythm is not known: without two beats, or if over a fifth of the signal has activity but
    no beats. There is no inverse.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz. Arrays need it, unless the segmenter was given it.
    detector : callable or None, default=None
        As for `BeatSegmenter`. It is used for signals only.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import RhythmFeatures
    >>> x = make_ecg(heart_rate=120, ectopic=0, random_state=0)
    >>> RhythmFeatures(fs=360).fit_transform([x])[0, :5].round(1)
    array([0.5, 0.5, 0.5, 1. , 1. ])
    """

    any_length = True

    def __init__(self, fs: float | None = None, *, detector: Detector | None = None) -> None:
        self.fs = fs
        self.detector = detector

    def check_params(self) -> None:
        check_rate(self.fs, optional=True)
        check_detector(self.detector)

    def learn(self, frames: Frames) -> None:
        if "BeatSegmenter" not in frames.stages:
            check_time_domain(self, frames)
        self._rates(frames)

    def _rates(self, frames: Frames) -> list[float]:
        return [facts.rate(self.fs, "RhythmFeatures") for facts in frames.facts]

    def transform_frames(self, frames: Frames) -> Array:
        rates = self._rates(frames)
        for side, before in zip(frames.sides, frames.layouts, strict=False):
            if isinstance(side, Beats):
                return _of_frames(side, before, rates[0])
        layout = frames.layout
        leads = frames.rows()
        alone = [slice(row, row + 1) for row in range(len(leads))]
        records = alone if layout.records is None else layout.record_rows()
        return np.array(
            [self._of_record(leads[rows], rates[layout.sources[rows.start]]) for rows in records]
        )

    def _of_record(self, leads: list[Array], fs: float) -> Array:
        if self.detector is not None or is_ragged(leads):
            return _mean_features(leads[0][None], run_detector(self.detector, leads[0], fs), fs)
        matrix = np.array(leads)
        return _mean_features(matrix, find_beats(matrix, fs), fs)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the six columns."""
        check_is_fitted(self, "n_features_in_")
        check_input_features(self, input_features)
        return np.array(_NAMES, dtype=object)
