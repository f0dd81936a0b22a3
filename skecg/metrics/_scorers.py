"""Scorers: functions of a fitted pipeline and `X`, for scikit-learn's searches."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from skecg._core.signals import as_signals, own_fs
from skecg._core.stage import as_output, frames_of
from skecg._targets import encode_with, needed_fs, stated_fs
from skecg._utils.defaults import BITS_PER_SAMPLE, FS
from skecg._utils.errors import holding_warnings
from skecg._utils.validation import MAX_MAGNITUDE, check_choice, check_positive
from skecg.metrics._measures import max_error, prd, prdn, wave_error, wedd, wwprd

DISTORTIONS: dict[str, Callable[..., Any]] = {
    measure.__name__: measure for measure in (prd, prdn, max_error, wave_error, wedd, wwprd)
}
USUAL_DISTORTIONS = ("prd", "prdn", "max_error")
#: Starts the name of a measure of the worst signal.
WORST = "worst_"

# Chosen: far below any score that meets a limit, so that one miss also sinks a mean over folds.
_MISS = -1e12


def measure(
    estimator: Any,
    X: Any,
    names: Collection[str],
    bits_per_sample: float,
    fs: float | None = None,
    *,
    fit: bool = False,
    per_signal: bool = False,
    by_size: bool = False,
) -> dict[str, float]:
    """Return the size of `X` as `estimator` codes it, and the distortions in `names`.

    With `per_signal` it has those of the worst signal too, and with `by_size` also the least CR.
    """
    with holding_warnings():
        bits = encode_with(estimator, X, fit=fit)
    frames = bits.decode()
    decoded = [row[:n] for row, n in zip(frames.restore(), frames.layouts[0].lengths, strict=True)]
    rate = bits.nbits / bits.n_samples
    scores = {"cr": bits_per_sample / rate, "bits_per_sample": rate}
    for name in names:
        rate_option = {"fs": fs or stated_fs(estimator) or FS} if name == "wave_error" else {}
        scores[name] = DISTORTIONS[name](X, decoded, **rate_option)
        if per_signal:
            each = DISTORTIONS[name](X, decoded, per_signal=True, **rate_option)
            scores[WORST + name] = float(each.max())
    if per_signal and by_size:
        signals = as_output(frames_of(as_signals(X)))
        with holding_warnings():
            alone = [encode_with(estimator, [x]) for x in signals]
        scores[WORST + "cr"] = min(bits_per_sample * one.n_samples / one.nbits for one in alone)
    return scores


def rd_scores(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    bits_per_sample: float = BITS_PER_SAMPLE,
    fs: float | None = None,
) -> dict[str, float]:
    """Score a fitted compression pipeline by several measures. Pass it as `scoring=`.

    Parameters
    ----------
    estimator : Pipeline or coder
        Steps after its last coder, such as a classifier, are left out.
    X : array-like of shape (n_signals, n_times), or records
        The signals to code and decode.
    y : None
        Ignored.
    bits_per_sample : float, default=11
        The size of an input sample, for the compression ratio.
    fs : float, optional
        The sampling rate in Hz, for the wave error. Records have their own. By default it is that
        of the pipeline's stages, or else 360 Hz.

    Returns
    -------
    dict
        "cr", "bits_per_sample" (of the coded signal), "prd", "prdn", "max_error" and "wave_error",
        pooled over the signals; and all but "cr" negated, as "neg_prdn" and so on. A search takes
        more for better, so give `refit=` "cr" or a negated one: "prdn" would pick the worst.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.pipelines import make_ezw
    >>> X = [make_ecg(random_state=0)]
    >>> round(rd_scores(make_ezw(cr=10).fit(X), X)["cr"], 1)
    10.0
    """
    scores = measure(estimator, X, (*USUAL_DISTORTIONS, "wave_error"), bits_per_sample, fs)
    return scores | {f"neg_{name}": -value for name, value in scores.items() if name != "cr"}


@dataclass(frozen=True)
class Limits:
    """Upper limits on distortions, or a lower limit on CR, and what is to be best within them."""

    limits: dict[str, float]
    distortion: str
    bits_per_sample: float
    fs: float | None = None
    per_signal: bool = False

    def __getstate__(self) -> dict[str, Any]:
        # A stored study knows its limits by their hash, which unused newer fields must not change.
        return {name: value for name, value in vars(self).items() if value}

    def with_rate(self, estimator: Any, data_fs: float | None) -> "Limits":
        """Return these limits, with the sampling rate if they need one."""
        return (
            replace(self, fs=needed_fs(estimator, data_fs or self.fs))
            if "wave_error" in self.names
            else self
        )

    @property
    def objective(self) -> str:
        return self.distortion if "cr" in self.limits else "cr"

    @property
    def axis(self) -> str:
        """The distortion to set against CR."""
        return self.distortion if "cr" in self.limits else next(iter(self.limits))

    @property
    def names(self) -> set[str]:
        return {self.objective, *self.limits} - {"cr"}

    def limit_ratio(self, scores: dict[str, float]) -> float:
        """Return the measure over its limit, for the tightest one. All are met at 1 or less."""
        return max(
            limit / value if name == "cr" else value / limit
            for name, limit, value in self._judged(scores)
        )

    def _judged(self, scores: dict[str, float]) -> Iterator[tuple[str, float, float]]:
        prefix = WORST * self.per_signal
        return ((name, limit, scores[prefix + name]) for name, limit in self.limits.items())

    def measure(
        self, estimator: Any, X: Any, *, also: Collection[str] = (), fit: bool = False
    ) -> dict[str, float]:
        """Return all that these limits and their objective go by, and `also` some distortions."""
        options = {"fit": fit, "per_signal": self.per_signal, "by_size": "cr" in self.limits}
        return measure(estimator, X, {*self.names, *also}, self.bits_per_sample, self.fs, **options)

    def score(self, scores: dict[str, float], limit_ratio: float | None = None) -> float:
        limit_ratio = limit_ratio or self.limit_ratio(scores)
        if limit_ratio > 1:
            return _MISS * min(limit_ratio, MAX_MAGNITUDE)
        return scores["cr"] if self.objective == "cr" else -scores[self.objective]

    def describe(self, scores: dict[str, float]) -> str:
        return ", ".join(
            f"{name} {value:.4g} (limit {limit:g})" for name, limit, value in self._judged(scores)
        )

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        return self.score(self.with_rate(estimator, own_fs(X)).measure(estimator, X))


def make_rd_scorer(
    *,
    max_prd: float | None = None,
    max_prdn: float | None = None,
    max_error: float | None = None,
    max_wave_error: float | None = None,
    max_wedd: float | None = None,
    max_wwprd: float | None = None,
    min_cr: float | None = None,
    distortion: str = "prdn",
    bits_per_sample: float = BITS_PER_SAMPLE,
    fs: float | None = None,
    per_signal: bool = False,
) -> Limits:
    """Make a scorer for the best CR under distortion limits, or the least distortion at a CR.

    A candidate that meets the limits scores its CR or, under `min_cr`, its negated distortion.
    One that misses scores -1e12 times the measure over its limit. So any that meets them, in
    every fold, outranks all that do not, and misses rank by how near they come: a `best_score_`
    of -1.2e12 says that the nearest candidate is 20 % over. The scorer needs no `y`.

    Parameters
    ----------
    max_prd, max_prdn, max_wedd, max_wwprd : float, optional
        Limits in percent, on the measure pooled over the signals. Several may be given.
    max_error : float, optional
        A limit on any sample's error, in the unit of `X`.
    max_wave_error : float, optional
        A limit on the `wave_error` of any signal, in percent.
    min_cr : float, optional
        A limit on the compression ratio, instead of the others.
    distortion : {"prdn", "prd", "max_error", "wave_error", "wedd", "wwprd"}, default="prdn"
        What to make least under `min_cr`.
    bits_per_sample : float, default=11
        The size of an input sample.
    fs : float, optional
        The sampling rate in Hz, for the wave error. By default that of the pipeline's stages.
    per_signal : bool, default=False
        Whether the limits hold for each signal, and each lead of a record, instead of pooled.
        `min_cr` then holds for each signal or record when it is coded alone.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.pipelines import make_ezw
    >>> X = [make_ecg(random_state=0)]
    >>> round(make_rd_scorer(max_prdn=50)(make_ezw(cr=10).fit(X), X))
    10
    """
    options = {
        "max_prd": max_prd,
        "max_prdn": max_prdn,
        "max_error": max_error,
        "max_wave_error": max_wave_error,
        "max_wedd": max_wedd,
        "max_wwprd": max_wwprd,
        "min_cr": min_cr,
    }
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        check_positive(name, value)
    if not given or (min_cr is not None and len(given) > 1):
        raise ValueError(
            f"Give either min_cr or one or more of {', '.join(list(options)[:-1])}; got "
            f"{' and '.join(given) or 'none'}."
        )
    check_positive("fs", fs, optional=True)
    check_choice("per_signal", per_signal, (True, False))
    check_choice("distortion", distortion, DISTORTIONS)
    check_positive("bits_per_sample", bits_per_sample)
    limits = {name if name == "max_error" else name[4:]: value for name, value in given.items()}
    return Limits(limits, distortion, bits_per_sample, fs, per_signal)
