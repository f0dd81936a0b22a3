"""Rate-distortion curves."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skecg._utils.validation import check_choice
from skecg.metrics._scorers import DISTORTIONS
from skecg.plotting._axes import get_axes
from skecg.tuning import rd_curve
from skecg.tuning._search import limits_of


class RateDistortionDisplay:
    """Distortion against compression ratio, on logarithmic axes.

    Parameters
    ----------
    curve : mapping
        From `rd_curve`, or any with the arrays "cr" and `distortion`.
    distortion : {"prdn", "prd", "max_error", "wedd", "wwprd"}, default="prdn"
    name : str, optional
        For the legend.
    chosen : (float, float), optional
        The CR and the distortion of a point to mark.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
    line_ : Line2D
    """

    def __init__(
        self,
        curve: Mapping[str, Any],
        *,
        distortion: str = "prdn",
        name: str | None = None,
        chosen: tuple[float, float] | None = None,
    ) -> None:
        check_choice("distortion", distortion, DISTORTIONS)
        self.curve = curve
        self.distortion = distortion
        self.name = name
        self.chosen = chosen

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the curve. Pass the `ax_` of another display to compare; keywords style the line."""
        self.ax_ = get_axes(ax, (1, 1), (7, 5))[0, 0]
        cr, errors = (np.asarray(self.curve[key]) for key in ("cr", self.distortion))
        order = np.argsort(cr)
        style = {"marker": ".", "label": self.name, **line_options}
        [self.line_] = self.ax_.loglog(cr[order], errors[order], **style)
        if self.chosen:
            label = f"Chosen: CR {self.chosen[0]:.1f} at {self.chosen[1]:.2f}"
            self.ax_.plot(*self.chosen, "*", color="C3", markersize=14, label=label, zorder=3)
        measure = (
            "Largest error" if self.distortion == "max_error" else f"{self.distortion.upper()} (%)"
        )
        self.ax_.set(xlabel="Compression ratio", ylabel=measure)
        for axis in (self.ax_.xaxis, self.ax_.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "2357" else "")
        self.ax_.grid(True, which="both", alpha=0.25)
        if self.name or self.chosen:
            self.ax_.legend()
        self.figure_ = self.ax_.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        pipeline: Any,
        X: Any,
        param: str | None = None,
        values: Any = None,
        *,
        distortion: str = "prdn",
        name: str | None = None,
        ax: Any = None,
        **curve_options: Any,
    ) -> Self:
        """Draw `rd_curve(pipeline, X, param, values, **curve_options)`."""
        curve = rd_curve(pipeline, X, param, values, **curve_options)
        return cls(curve, distortion=distortion, name=name).plot(ax)

    @classmethod
    def from_search(cls, search: Any, *, ax: Any = None) -> Self:
        """Draw the trials of a `RateDistortionSearch`, its Pareto front, limit and choice."""
        check_is_fitted(search, "cv_results_")
        limits = limits_of(search)
        results = search.cv_results_
        keys = {"cr": "mean_test_cr", limits.axis: f"mean_test_{limits.axis}"}
        ax = get_axes(ax, (1, 1), (7, 5))[0, 0]
        ax.plot(*(results[key] for key in keys.values()), ".", color="0.7", label="Trials")
        line = ax.axvline if "cr" in limits.limits else ax.axhline
        line(
            limits.limits.get("cr") or limits.limits[limits.axis],
            color="0.3",
            linestyle="--",
            label="Limit",
        )
        index = getattr(search, "best_index_", None)
        chosen = (
            None
            if index is None
            else (results[keys["cr"]][index], results[keys[limits.axis]][index])
        )
        front = {name: search.pareto_front_[key] for name, key in keys.items()}
        return cls(front, distortion=limits.axis, name="Pareto front", chosen=chosen).plot(ax)
