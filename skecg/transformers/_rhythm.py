"""Features of the rhythm."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.utils.validation import check_is_fitted

from skecg._beats.intervals import LOCAL_BEATS, rr_intervals
from skecg._beats.peaks import Detector, check_detector, run_detector
from skecg._beats.qrs import find_beats
from skecg._core.frames import Frames
from skecg._core.signals import is_ragged
from skecg._core.stage import Stage, check_input_features
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive
from skecg.transformers._beat_segmenter import Beats
from skecg.transformers._checks import check_time_domain

_NAMES = ("rr_before", "rr_after", "rr_local", "before_ratio", "after_ratio", "irregularity")


def _features(peaks: Array, fs: float) -> Array:
    if len(peaks) < 2:
        return np.zeros((max(len(peaks), 1), len(_NAMES)))
    before, after, local = rr_intervals(peaks / fs).T
    change = uniform_filter1d(np.abs(after - before), LOCAL_BEATS)
    return np.column_stack([before, after, local, before / local, after / local, change / local])


class RhythmFeatures(Stage):
    """Describe the rhythm around each beat, or of each signal, in six columns.

    They are the intervals before and after a beat and the mean of the 21 around it, in seconds;
    the first two over that mean; and the mean change from one interval to the next, over it too.

    After `BeatSegmenter` (and any stages that keep its rows, coders included) the output has a
    row for each frame, from the beats that the segmenter stored. Given signals, it has a row for
    each (given records, for each of those), with the means over its beats;
    without two beats, zeros. There is no inverse.

    Parameters
    ----------
    fs : float, default=360
        Sampling rate in Hz. Used for signals only, as is `detector`.
    detector : callable or None, default=None
        As for `BeatSegmenter`.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import RhythmFeatures
    >>> x = make_ecg(heart_rate=120, ectopic=0, random_state=0)
    >>> RhythmFeatures(fs=360).fit_transform([x])[0, :5].round(1)
    array([0.5, 0.5, 0.5, 1. , 1. ])
    """

    any_length = True

    def __init__(self, fs: float = 360, *, detector: Detector | None = None) -> None:
        self.fs = fs
        self.detector = detector

    def check_params(self) -> None:
        check_positive("fs", self.fs)
        check_detector(self.detector)

    def learn(self, frames: Frames) -> None:
        if "BeatSegmenter" not in frames.stages:
            check_time_domain(self, frames)

    def transform_frames(self, frames: Frames) -> Array:
        for side, before in zip(frames.sides, frames.layouts, strict=False):
            if isinstance(side, Beats):
                return np.concatenate(
                    [
                        _features(peaks, side.fs)[
                            np.maximum(
                                np.searchsorted(peaks, starts + (side.lead_in or 0), "right") - 1, 0
                            )
                        ]
                        for peaks, (starts, _) in zip(
                            side.peaks, side.all_spans(before), strict=True
                        )
                    ]
                )
        leads = frames.rows()
        if frames.layout.records is None:
            found = (run_detector(self.detector, x, self.fs) for x in leads)
        else:
            found = (self._shared_beats(leads[rows]) for rows in frames.layout.record_rows())
        return np.array([_features(own, self.fs).mean(axis=0) for own in found])

    def _shared_beats(self, leads: list[Array]) -> Array:
        if self.detector is not None or is_ragged(leads):
            return run_detector(self.detector, leads[0], self.fs)
        return find_beats(np.array(leads), self.fs)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the six columns."""
        check_is_fitted(self, "n_features_in_")
        check_input_features(self, input_features)
        return np.array(_NAMES, dtype=object)
