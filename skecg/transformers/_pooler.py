"""From a row per frame back to a row per signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skecg._core.frames import Frames
from skecg._core.layout import Layout
from skecg._core.stage import Stage
from skecg._utils.typing import Array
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
    `(n_signals, len(statistics) * width)`. It has no inverse.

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

    def __init__(self, statistics: str | Sequence[str] = ("mean", "std")) -> None:
        self.statistics = statistics

    def _statistics(self) -> list[str]:
        return np.atleast_1d(self.statistics).tolist()

    def check_params(self) -> None:
        for name in self._statistics() or [""]:
            check_choice("statistics", name, _STATISTICS)

    def output_width(self, layout: Layout) -> int:
        return len(self._statistics()) * layout.width

    def transform_frames(self, frames: Frames) -> Array:
        functions = [_STATISTICS[name] for name in self._statistics()]
        groups = (frames[rows] for rows in frames.layout.signals())
        return np.array([np.concatenate([f(group, axis=0) for f in functions]) for group in groups])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output's columns: a statistic and an input's name."""
        check_is_fitted(self)
        self._check_input_features(input_features)
        if input_features is None:
            numbered = [f"x{i}" for i in range(self.n_features_in_)]
            input_features = getattr(self, "feature_names_in_", numbered)
        return np.array(
            [f"{s}_{name}" for s in self._statistics() for name in input_features], object
        )
