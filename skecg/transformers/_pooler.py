"""From a row per frame back to a row per signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skecg._core.frames import Frames
from skecg._core.layout import Layout
from skecg._core.stage import Stage, check_input_features
from skecg._utils.arrays import Array
from skecg._utils.validation import check_choice

_STATISTICS: dict[str, Any] = {
    "mean": np.mean,
    "std": np.std,
    "median": np.median,
    "min": np.min,
    "max": np.max,
}


class FramePooler(Stage):
    """Summarise the frames of each signal in one row, so that a label per signal fits again.

    Takes `Frames` or a `Bitstream` of shape `(n_frames, width)`, and returns an array of shape
    `(n_signals, len(statistics) * width)`; for input with three axes, a row for each record, with
    its leads side by side. All records need the same leads, which the first stage matches by name.
    It has no inverse.

    Parameters
    ----------
    statistics : str or sequence of str, default=("mean", "std")
        Any of "mean", "std", "median", "min" and "max", each taken over the frames.

    Examples
    --------
    >>> from skecg.transformers import BlockSegmenter, FramePooler
    >>> blocks = BlockSegmenter(length=2).fit_transform([[1, 2, 3, 6], [0, 0, 0, 2]])
    >>> FramePooler("mean").fit_transform(blocks)
    array([[2., 4.],
           [0., 1.]])
    """

    _leads_out: int | None = None  # An estimator from an old pickle does not know.

    def __init__(self, statistics: str | Sequence[str] = ("mean", "std")) -> None:
        self.statistics = statistics

    def _statistics(self) -> list[str]:
        return np.atleast_1d(self.statistics).tolist()

    def check_params(self) -> None:
        for name in self._statistics() or [""]:
            check_choice("statistics", name, _STATISTICS)

    def output_width(self, layout: Layout) -> int:
        return len(self._statistics()) * layout.width

    def leads_out(self, frames: Frames) -> int:
        records = frames.layout.records
        if records is not None and np.ptp(records):
            raise ValueError(
                "FramePooler makes one row of a record's leads, so all records need as many; got "
                f"{records.min()} to {records.max()}."
            )
        return 1 if records is None else int(records[0])

    def learn(self, frames: Frames) -> None:
        self._check_leads(frames)
        self._leads_out = self.leads_out(frames)

    def _check_leads(self, frames: Frames) -> None:
        if self._fitted_leads:
            self._fitted_leads.check(frames)

    def transform_frames(self, frames: Frames) -> Array:
        self._check_leads(frames)
        n_leads = self.leads_out(frames)
        if self._leads_out not in (None, n_leads):
            raise ValueError(f"FramePooler was fitted on {self._leads_out} leads; got {n_leads}.")
        functions = [_STATISTICS[name] for name in self._statistics()]
        groups = [frames[rows] for rows in frames.layout.signals()]
        pooled = np.array([[function(group, axis=0) for group in groups] for function in functions])
        by_record = pooled.reshape(len(functions), -1, n_leads * frames.shape[1])
        return np.concatenate(by_record, axis=1)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output's columns: a statistic, any lead, and an input's name."""
        check_is_fitted(self)
        check_input_features(self, input_features)
        if input_features is None:
            numbered = [f"x{i}" for i in range(self.n_features_in_)]
            input_features = getattr(self, "feature_names_in_", numbered)
        n_leads = self._n_features_out // len(self._statistics()) // self.n_features_in_
        if n_leads > 1:
            input_features = [f"lead{i}_{name}" for i in range(n_leads) for name in input_features]
        return np.array([f"{s}_{x}" for s in self._statistics() for x in input_features], object)
