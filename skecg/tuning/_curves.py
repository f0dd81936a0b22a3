"""Rate-distortion curves, and the mean difference between two."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.interpolate import PchipInterpolator
from sklearn.utils import Bunch

from skecg._compressor.running import resolve_param
from skecg._utils.validation import check_choice
from skecg.metrics._scorers import DISTORTIONS, as_scored, measurable, measure

_N_VALUES = 8  # Enough for a smooth plot.


def rd_curve(
    pipeline: Any,
    X: Any,
    param: str | None = None,
    values: Iterable[Any] | None = None,
    *,
    bits_per_sample: float | None = None,
    fs: float | None = None,
    n_jobs: int | None = None,
) -> Bunch:
    """Measure size and distortion as one parameter of a pipeline goes through some values.

    Parameters
    ----------
    pipeline : Pipeline or coder
        A clone is fitted on `X` for each value.
    X : array-like of shape (n_signals, n_times), or any other input of a stage
    param : str, optional
        As for `RateControl`.
    values : iterable, optional
        By default, up to eight that span the useful range for this data.
    bits_per_sample, fs : float, optional
        As for `rd_scores`. Without any rate, the wave error is NaN.
    n_jobs : int, optional
        Values to work on at once, through joblib.

    Returns
    -------
    Bunch
        The arrays `param_values`, `cr`, `bits_per_sample`, `prd`, `prdn`, `max_error`,
        `wave_error`, `wedd` and `wwprd`, with an entry for each value.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.pipelines import make_spiht
    >>> rd_curve(make_spiht(), [make_ecg(random_state=0)], "cr", [4, 8, 16]).cr.round()
    array([ 4.,  8., 16.])
    """
    signals = as_scored(X)
    parameter = resolve_param(pipeline, param, signals)
    names = measurable(DISTORTIONS, pipeline, signals, fs)
    if values is None:
        values = np.geomspace(*parameter.values.usual, _N_VALUES)
        if parameter.values.integer:
            values = np.unique(values.round().astype(int))
    values = list(values)
    points = Parallel(n_jobs)(
        delayed(measure)(
            parameter.set_on(pipeline, value),
            signals,
            names,
            bits_per_sample,
            fs,
            fit=True,
        )
        for value in values
    )
    keys = "cr", "bits_per_sample", *DISTORTIONS
    return Bunch(
        param_values=np.array(values),
        **{k: np.array([p.get(k, np.nan) for p in points]) for k in keys},
    )


def bd_rate(
    reference: Mapping[str, Any], other: Mapping[str, Any], distortion: str = "prdn"
) -> float:
    """Bjøntegaard's mean difference in bits at equal distortion, in percent.

    The logarithm of each curve's rate is interpolated (by PCHIP) over that of the distortion, and
    the difference is averaged over the range that both cover.

    Parameters
    ----------
    reference, other : mapping
        Curves from `rd_curve`, or any mappings with the arrays "cr" and `distortion`.
    distortion : {"prdn", "prd", "max_error", "wave_error", "wedd", "wwprd"}, default="prdn"

    Returns
    -------
    float
        Negative if `other` needs fewer bits than `reference`.

    Examples
    --------
    >>> round(bd_rate({"cr": [5, 10], "prdn": [2, 6]}, {"cr": [10, 20], "prdn": [2, 6]}))
    -50
    """
    check_choice("distortion", distortion, DISTORTIONS)
    curves = [_log_rate_curve(curve, distortion) for curve in (reference, other)]
    low = max(c.x[0] for c in curves)
    high = min(c.x[-1] for c in curves)
    if low >= high:
        raise ValueError(f"The curves have no range of {distortion} in common.")
    areas = [curve.integrate(low, high) for curve in curves]
    mean_log_ratio = (areas[1] - areas[0]) / (high - low)
    return float(100 * np.expm1(mean_log_ratio))


def _log_rate_curve(curve: Mapping[str, Any], distortion: str) -> PchipInterpolator:
    """Return the logarithm of a curve's rate, as a function of that of its distortion."""
    errors = np.asarray(curve[distortion], dtype=np.float64)
    ratios = np.asarray(curve["cr"], dtype=np.float64)
    distinct = np.unique(errors[(errors > 0) & np.isfinite(errors)])
    if len(distinct) < 2:
        raise ValueError(f"Each curve needs two or more points of different {distortion} above 0.")
    best = [ratios[errors == error].max() for error in distinct]
    return PchipInterpolator(np.log(distinct), -np.log(best))
