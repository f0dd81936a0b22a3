"""A model's score against the size of its data."""

from typing import Any, Self

import numpy as np

from skecg.plotting._axes import get_axes
from skecg.tuning import score_curve
from skecg.tuning._score_curve import UNCOMPRESSED

_SIZE_UNITS = ("bytes", "kB", "MB", "GB", "TB")


class ScoreCurveDisplay:
    """The cross-validated score at each target, against the size of all files.

    The band is one standard deviation over the folds, and a dashed line is the score without
    compression.

    Parameters
    ----------
    curve : DataFrame
        From `score_curve`.
    score_name : str, default="Score"
        For the axis.
    name : str, optional
        For the legend.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
    line_ : Line2D
    """

    def __init__(self, curve: Any, *, score_name: str = "Score", name: str | None = None) -> None:
        self.curve = curve
        self.score_name = score_name
        self.name = name

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the curve. Pass the `ax_` of another display to compare; keywords style the line."""
        self.ax_ = get_axes(ax, (1, 1), (7, 4.5))[0, 0]
        curve = self.curve.sort_values("nbytes")
        sizes = curve["nbytes"].to_numpy(np.float64)
        means = curve["mean_score"].to_numpy()
        spreads = curve["std_score"].to_numpy()
        style = {"marker": "o", "label": self.name, **line_options}
        [self.line_] = self.ax_.semilogx(sizes, means, **style)
        color = self.line_.get_color()
        self.ax_.fill_between(sizes, means - spreads, means + spreads, color=color, alpha=0.12)
        for mean in means[curve["target"] == UNCOMPRESSED]:
            self.ax_.axhline(mean, color=color, linestyle="--", linewidth=0.8)
        for number, (target, size, mean) in enumerate(
            zip(curve["target"], sizes, means, strict=True)
        ):
            offset = (0, -16) if number % 2 else (0, 9)  # In points. Neighbours do not overlap so.
            self.ax_.annotate(
                target, (size, mean), offset, textcoords="offset points", ha="center", size="small"
            )
        self.ax_.set(xlabel="Size of all records", ylabel=self.score_name)
        self.ax_.margins(x=0.1)
        self.ax_.xaxis.set_major_formatter(lambda size, _: _in_units(size))
        self.ax_.xaxis.set_minor_formatter(
            lambda size, _: _in_units(size) if f"{size:e}"[0] in "25" else ""
        )
        self.ax_.grid(True, which="both", alpha=0.25)
        if self.name:
            self.ax_.legend()
        self.figure_ = self.ax_.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        score_name: str | None = None,
        name: str | None = None,
        ax: Any = None,
        **curve_options: Any,
    ) -> Self:
        """Draw `score_curve(estimator, X, y, **curve_options)`."""
        curve = score_curve(estimator, X, y, **curve_options)
        scoring = curve_options.get("scoring")
        score_name = score_name or (scoring if isinstance(scoring, str) else "Score")
        return cls(curve, score_name=score_name, name=name).plot(ax)


def _in_units(n_bytes: float) -> str:
    power = min(int(np.log10(max(n_bytes, 1))) // 3, len(_SIZE_UNITS) - 1)
    return f"{n_bytes / 1000**power:g} {_SIZE_UNITS[power]}"
