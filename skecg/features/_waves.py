"""`WaveFeatures` and `MedianBeat`."""

from itertools import product
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skecg._core.beats import RecordBeats
from skecg._core.measurements import (
    CHEST_LEADS,
    OF_A_LEAD,
    column_names,
    measure_beats,
)
from skecg._core.stage import check_input_features
from skecg._signal.beats import cut_beats
from skecg._signal.delineation import delineate, from_rest
from skecg._signal.qrs_filters import moving_average
from skecg._signal.usual_beat import RATE, ZERO, usual_beat
from skecg._utils.arrays import Array
from skecg._utils.validation import check_positive, check_window
from skecg.features._base import BeatFeatures

# Leads that diagnoses read together. aVR sees all from the other side, so it is left out.
_LIMB = "i", "ii", "iii", "avl", "avf"
_REGIONS = {
    "inferior": ("ii", "iii", "avf"),
    "lateral": ("i", "avl", "v5", "v6"),
    "anterior": ("v1", "v2", "v3", "v4"),
    "leftward": ("i", "ii", "v4", "v5", "v6"),
    "limb": _LIMB,
    "chest": CHEST_LEADS,
    "all": (*_LIMB, *CHEST_LEADS),
}
_LONGEST = 0.5, 0.75  # The seconds around a complex that the usual beat has.
_SUMMARIES = "low", "mean", "high"


def _summaries(of_leads: Array, regions: Array) -> Array:
    """Return `_SUMMARIES` of each column, for each region: a row that says which leads are in it.

    The low and the high one are means of two leads, since a finding in one alone counts for little.
    A wave that is not there counts as 0, and a lead that is not there does not count.
    """
    counts = (regions & (of_leads[:, OF_A_LEAD.index("height")] > 0))[..., None]
    values = np.where(np.isnan(of_leads), 0, of_leads)
    low, high = (np.sort(np.where(counts, x, np.nan), axis=1) for x in (values, -values))
    with np.errstate(invalid="ignore"):
        mean = (counts * values).sum(axis=1) / counts.sum(axis=1)
    return np.stack([low[:, :2].mean(axis=1), mean, -high[:, :2].mean(axis=1)], axis=1)


class WaveFeatures(BeatFeatures):
    """A row of clinical measurements for each record: intervals, axes, amplitudes and more.

    The record's usual beat, that of `MedianBeat`, is delineated over all leads together. `pr`,
    `qrs`, `qt` and `qtc` are in seconds, the axes in degrees, and amplitudes in mV, or in an
    array's own unit. :doc:`/measurements` lists the columns, and says how accurate they are.

    NaN is for what is not there: the PR interval in atrial fibrillation, a lead's Q wave, or an
    axis without two limb leads that are named. It takes what `RecordFeatures` does, but leaves out
    channels that are no ECG by their name or unit.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays. Files and Records have their own.

    Attributes
    ----------
    regions_ : list of str
        The groups of leads that get summaries: those of which the first record has every lead.
    leads_, units_, n_features_in_, feature_names_in_
        As for `RecordFeatures`.

    Examples
    --------
    >>> import skecg
    >>> from skecg.features import WaveFeatures
    >>> x = skecg.datasets.make_ecg(10, 500, heart_rate=60, random_state=0)
    >>> features = WaveFeatures().set_output(transform="pandas")
    >>> table = features.fit_transform([skecg.compress(x, 500, units="mV")])
    >>> round(table["qt"].item(), 1), round(table["lead0_r"].item(), 1)
    (0.4, 1.2)
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the leads of the first record. `y` is ignored."""
        super().fit(X)
        self.regions_ = [name for name, leads in _REGIONS.items() if set(leads) <= set(self.leads_)]
        masks = [np.isin(self.leads_, _REGIONS[name]) for name in self.regions_]
        self._masks = np.array(masks, np.bool_).reshape(-1, len(self.leads_))
        return self

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns. Those of a lead start with its name, or its number."""
        check_is_fitted(self)
        check_input_features(self, input_features)
        of_regions = map("_".join, product(self.regions_, _SUMMARIES, OF_A_LEAD))
        return np.array([*column_names(self.leads_), *of_regions], dtype=object)

    def _row(self, beats: RecordBeats) -> Array:
        measured = measure_beats(beats)
        of_leads = self._as_in_fit(beats.leads, measured.of_leads, convert=False)
        of_regions = _summaries(of_leads, self._masks)
        return np.concatenate([measured.of_record, of_leads, of_regions], axis=None)


class MedianBeat(BeatFeatures):
    """Each record's usual beat, as an array of shape `(n_records, n_leads, n_times)`.

    It is input of one size for a network, from records of any length and rate. The beats of the
    commonest shape are aligned, so ectopic beats are left out. At each point their middle three
    fifths are averaged, which is as safe from an artefact as their median, and has less noise. Time
    counts from the middle of the QRS complex, and zero is the level just before that.

    It takes what `WaveFeatures` does, and gives each lead in the unit that it has in `fit`. A
    record without beats is NaN, and so is a lead that is absent.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays. Files and Records have their own.
    window : (float, float), default=(0.4, 0.6)
        The seconds before and after the complex, up to 0.5 and 0.75.
    rate : float, default=250
        The points of the output in a second, up to 500.

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
        Each point's time, in seconds.
    leads_, units_, n_features_in_, feature_names_in_
        As for `RecordFeatures`.

    Examples
    --------
    >>> import skecg
    >>> from skecg.features import MedianBeat
    >>> X = [skecg.datasets.make_ecg(10, 500, n_leads=3, random_state=i) for i in range(2)]
    >>> MedianBeat().fit_transform(skecg.compress_collection(X, fs=500, units="mV")).shape
    (2, 3, 250)
    """

    def __init__(
        self,
        fs: float | None = None,
        *,
        window: tuple[float, float] = (0.4, 0.6),
        rate: float = 250,
    ) -> None:
        self.fs = fs
        self.window = window
        self.rate = rate

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the leads of the first record. `y` is ignored."""
        check_window(self.window)
        check_positive("rate", self.rate)
        before, after = self.window
        if before > _LONGEST[0] or after > _LONGEST[1] or self.rate > RATE:
            raise ValueError(
                f"window may be up to {_LONGEST} seconds, and rate up to {RATE}; "
                f"got {self.window!r} and {self.rate!r}."
            )
        self.times_ = np.arange(-round(before * self.rate), round(after * self.rate)) / self.rate
        return super().fit(X)

    def _row_shape(self) -> tuple[int, ...]:
        return len(self.leads_), len(self.times_)

    def _row(self, beats: RecordBeats) -> Array:
        waves = np.full((len(beats.leads), len(self.times_)), np.nan)
        if usual := usual_beat(beats.cuts, np.ones(len(beats.leads))):
            levelled = from_rest(usual.waves, delineate(usual)[0].qrs_onset)
            smooth = moving_average(levelled, 1 / self.rate, RATE)  # Or it would alias.
            [waves] = cut_beats(smooth, np.array([ZERO]), RATE, self.times_)
        return self._as_in_fit(beats.leads, waves)
