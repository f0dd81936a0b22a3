"""The Optuna study behind `RateDistortionSearch`: what it is about, and what it tries next.

A *design* is the parameters of a candidate, but for the one that sets its rate. The constants that
choose the next designs are tuned.
"""

import inspect
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import joblib
import numpy as np

from skecg._compressor.running import RateParameter, rate_parameter
from skecg._core.stage import RateRange, SearchSpace, Stage
from skecg._utils.arrays import BITS_PER_SAMPLE, FS, clamp
from skecg._utils.validation import MAX_MAGNITUDE
from skecg.metrics._scorers import Limits

Design = dict[str, Any]

#: Under this name a trial stores its measure over its limit. Stored studies have it.
RATIO_KEY = "strain"
# Merit follows the measure about as a power. A cautious estimate takes a high power for what must
# be given up above the limit, and a low one for what may be won below it, within these ratios.
_POWER_ABOVE = 1.4
_POWER_BELOW = 0.7
_TRUSTED_RATIOS = (0.5, 1e6)
_LEAST_DISTORTION = 1e-12  # Keeps a merit finite.
_MERIT_OF_FAILING = 1e-3  # Of a compressor that cannot reach its target.
# The regression: the penalty on an effect, and a scale that frees the intercept from that.
_RIDGE = 0.06
_UNPENALISED_SCALE = 100.0
# A prediction is rounded, so that the order of designs does not hang on the last bit.
_PREDICTION_DIGITS = 9

#: Seeds are under this.
N_SEEDS = 2**31


class Point(NamedTuple):
    """What one trial measured."""

    design: Design
    merit: float


class Rival(NamedTuple):
    """The best trial so far, from whose rate the next ones start."""

    rate: float
    merit: float


def merit_of(scores: dict[str, float], limits: Limits, *, could_move: bool) -> float:
    """Return the CR, or one over the distortion, as it would be if it did not miss the limit.

    If the rate `could_move`, a trial is also credited with what it leaves unused.
    """
    merit = scores[limits.objective]
    if math.isnan(merit):
        return _MERIT_OF_FAILING
    if limits.objective != "cr":
        merit = 1 / max(merit, _LEAST_DISTORTION)
    ratio = clamp(scores[RATIO_KEY], *_TRUSTED_RATIOS)
    if ratio > 1:
        return merit / ratio**_POWER_ABOVE
    return merit / ratio**_POWER_BELOW if could_move else merit


class _Effects:
    """A ridge regression of the logarithm of merit, on one indicator for each choice."""

    def __init__(self, points: list[Point]) -> None:
        self.choices = sorted({(name, repr(v)) for p in points for name, v in p.design.items()})
        table = np.array([self._features(p.design) for p in points])
        ridge = _RIDGE * np.eye(table.shape[1])
        targets = [math.log(p.merit) for p in points]
        self.effects = np.linalg.solve(table.T @ table + ridge, table.T @ targets)

    def _features(self, design: Design) -> list[float]:
        chosen = (float(repr(design.get(name)) == value) for name, value in self.choices)
        return [_UNPENALISED_SCALE, *chosen]

    def predict(self, design: Design) -> float:
        return round(float(self.effects @ self._features(design)), _PREDICTION_DIGITS)


def prospects(points: list[Point], changes: Sequence[tuple[str, Any]], count: int) -> list[Design]:
    """Return untried designs that make one change to the best, the most promising ones first."""
    tried = [p.design for p in points]
    best = max(points, key=lambda p: p.merit).design
    fresh = []
    for name, value in changes:
        changed = best | {name: value}
        if changed not in tried and changed not in fresh:
            fresh.append(changed)
    return sorted(fresh, key=_Effects(points).predict, reverse=True)[:count]


class Subject(NamedTuple):
    """Hashes of what a search may not change when it is resumed."""

    current: str
    #: As studies of earlier releases have it: by reprs, and without the search space.
    earlier: str


def subject_of(pipeline: Any, data: Any, cv: Any, limits: Any, space: Any) -> Subject:
    return Subject(
        current=joblib.hash((spelled_out([pipeline, cv, space]), data, limits)),
        earlier=joblib.hash((repr(pipeline), data, repr(cv), limits)),
    )


_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
# Parameters that are newer than some stored studies, and so count only if they are changed.
_NEWER = {
    "ECGCompressor": ("pipeline", "output", "max_bytes"),
    "OnFrames": ("shared",),
    "BeatModel": ("coarseness", "window"),
}


def label_of(choice: Any) -> str:
    """Return the text that stands for an object among a study's choices."""
    return spelled_out(choice) if _ADDRESS.search(repr(choice)) else repr(choice)


def spelled_out(value: Any) -> str:
    """Return a repr that leaves nothing out and holds no address in memory."""
    if isinstance(value, np.ndarray):
        return spelled_out(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled_out, value))}]"
    if isinstance(value, Mapping):
        return spelled_out(sorted(value.items(), key=lambda item: str(item[0])))
    if hasattr(value, "get_params") and not isinstance(value, type):
        return type(value).__name__ + spelled_out(_params_in_effect(value))
    text = _ADDRESS.sub("", repr(value))
    if inspect.isfunction(value):
        with suppress(OSError):  # One that was typed at a prompt has only its name.
            text += inspect.getsource(value)
    return text


def _params_in_effect(estimator: Any) -> dict[str, Any]:
    """Return the parameters, with what a stage takes for an array where it is not given one.

    Stored studies know their pipeline by those numbers.
    """
    params = estimator.get_params(deep=False)
    if not (isinstance(estimator, Stage) and type(estimator).__module__.startswith("skecg")):
        return params
    defaults = inspect.signature(type(estimator)).parameters
    for name in _NEWER.get(type(estimator).__name__, ()):
        if params[name] == defaults[name].default:
            del params[name]
    assumed = {"bits_per_sample": BITS_PER_SAMPLE} | ({} if "pipeline" in params else {"fs": FS})
    return {name: assumed.get(name) if value is None else value for name, value in params.items()}


@contextmanager
def _optuna() -> Iterator[Any]:
    """Yield Optuna, which is slow to import, without its log line for each trial."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))
    try:
        yield optuna
    finally:
        optuna.logging.set_verbosity(verbosity)


# Tuned: the trials that are drawn at random; and the share of the search from which on it tries
# changes to the best design.
_RANDOM_TRIALS = 12
_PROSPECTS_FROM = 0.4
# What each change to a compressor has to gain. Any change moves a size by half as much, up
# or down; and one that gains little on some patients may lose much on others.
_LEAST_GAIN = 1.01


class Study:
    """Draws trials and records their scores. Choices that Optuna cannot store go by their repr.

    A compressor's parameters `as_given` are the first trial, and each later one holds only what it
    changes of them. A bare pipeline's rate is not drawn, but solved for in each trial.
    """

    def __init__(
        self,
        proposed: SearchSpace,
        given: Mapping[str, Any] | None,
        limits: Limits,
        *,
        seed: int,
        storage: Any,
        name: str,
        subject: Subject | None,
        as_given: dict[str, Any] | None = None,
    ) -> None:
        self.limits = limits
        self._objects: dict[str, dict[str, Any]] = {}
        space = dict(proposed if given is None else given)
        self.rate = _take_rate(space, proposed) if as_given is None else None
        self._as_given = as_given
        with _optuna() as optuna:
            self._space = {
                key: self._distribution(key, values, optuna) for key, values in space.items()
            }
            self.optuna = optuna.create_study(
                storage=storage, study_name=name, direction="maximize", load_if_exists=True
            )
            if subject:
                self._claim(subject)
            # A resumed search must not draw its first trials again.
            seed = (seed + len(self.optuna.trials)) % N_SEEDS
            self.optuna.sampler = optuna.samplers.TPESampler(
                seed=seed, n_startup_trials=_RANDOM_TRIALS
            )

    def _claim(self, subject: Subject) -> None:
        """Note what the study is about, or raise if it has been about something else."""
        stored = self.optuna.user_attrs.get("subject", subject.current)
        is_earlier = stored == subject.earlier and all(map(self._is_in_space, self._trials()))
        if stored != subject.current and not is_earlier:
            raise ValueError(
                f"The study {self.optuna.study_name!r} in the storage is about other data, another "
                "pipeline, other param_distributions or another limit. Give this search its own "
                "study_name."
            )
        self.optuna.set_user_attr("subject", subject.current)

    def _is_in_space(self, trial: Any) -> bool:
        distributions = dict(trial.distributions)
        if self.rate:
            distributions.pop(self.rate.name, None)
            value = trial.params.get(self.rate.name, math.nan)
            if not self.rate.values.low <= value <= self.rate.values.high:
                return False
        return distributions == self._space

    def _distribution(self, name: str, values: Any, optuna: Any) -> Any:
        kinds = optuna.distributions
        if isinstance(values, kinds.BaseDistribution):
            return values
        if isinstance(values, RateRange):
            kind = kinds.IntDistribution if values.integer else kinds.FloatDistribution
            return kind(values.low, values.high, log=True)
        if isinstance(values, range) and values and values.step > 0:
            return kinds.IntDistribution(values[0], values[-1], step=values.step)
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(
                f"param_distributions[{name!r}] must be a list of choices, a range or an Optuna "
                f"distribution; got {values!r}."
            )
        choices = [value.item() if hasattr(value, "item") else value for value in values]
        if not all(value is None or isinstance(value, int | float | str) for value in choices):
            self._objects[name] = {label_of(value): value for value in choices}
        return kinds.CategoricalDistribution(list(self._objects.get(name, choices)))

    def _value(self, name: str, stored: Any) -> Any:
        return self._objects[name][stored] if name in self._objects else stored

    def params(self, trial: Any) -> dict[str, Any]:
        """Return a trial's parameters, without those of the stages that it leaves out."""
        changed = {name: self._value(name, stored) for name, stored in trial.params.items()}
        params = (self._as_given or {}) | changed
        left_out = tuple(f"{name}__" for name, x in params.items() if str(x) == "passthrough")
        return {name: params[name] for name in sorted(params) if not name.startswith(left_out)}

    def _trials(self) -> list[Any]:
        return [
            trial
            for trial in self.optuna.get_trials(deepcopy=False)
            if trial.state.name == "COMPLETE"
        ]

    def finished(self) -> list[tuple[dict[str, Any], dict[str, float]]]:
        """Return the parameters and the scores of each finished trial."""
        return [(self.params(trial), trial.user_attrs) for trial in self._trials()]

    def _merit(self, trial: Any) -> float:
        merit = merit_of(trial.user_attrs, self.limits, could_move=self.rate is not None)
        n_changes = sum(self._is_change(*choice) for choice in trial.params.items())
        return merit if self._as_given is None else merit / _LEAST_GAIN**n_changes

    def _is_change(self, name: str, stored: Any) -> bool:
        given = self._as_given or {}
        return name not in given or repr(self._value(name, stored)) != repr(given[name])

    def merits(self) -> list[float]:
        """Return what each finished trial is worth."""
        return list(map(self._merit, self._trials()))

    def rival(self) -> Rival | None:
        """Return the rate and the merit of the best trial, if there is any with a rate."""
        trials = self._trials()
        if not (self.rate and trials):
            return None
        best = max(trials, key=self._merit)
        return Rival(best.params[self.rate.name], self._merit(best))

    def ask(self, count: int, progress: float) -> list[Any]:
        """Return up to `count` new trials, for a search that is `progress` of the way."""
        points = [Point(self._design(trial), self._merit(trial)) for trial in self._trials()]
        if self._as_given is not None and not points:
            return [self._trial_of({})]

        # Most choices are worse than a compressor's own. A sampler would put several of those into
        # each trial, and hide the few that are better; so it is needed only for continuous ones.
        skips_sampling = self._as_given is not None and all(map(_choices, self._space.values()))
        designs = []
        if points and (skips_sampling or progress >= _PROSPECTS_FROM):
            designs = prospects(points, self._changes(), count)
        trials = list(map(self._trial_of, designs))
        return trials + [self.optuna.ask(self._space) for _ in range(count - len(trials))]

    def _design(self, trial: Any) -> Design:
        return {name: stored for name, stored in trial.params.items() if name in self._space}

    def _trial_of(self, design: Design) -> Any:
        self.optuna.enqueue_trial(design)
        return self.optuna.ask({name: x for name, x in self._space.items() if name in design})

    def _changes(self) -> list[tuple[str, Any]]:
        """Return each choice but those that are given, with the parameters taking turns."""
        by_parameter = [
            [(name, x) for x in _choices(values) if self._is_change(name, x)]
            for name, values in self._space.items()
        ]
        return list(filter(None, chain.from_iterable(zip_longest(*by_parameter))))

    def tell(self, trial: Any, scores: dict[str, float]) -> None:
        """Record what a trial has measured, which includes the rate that it has found."""
        scores = dict(scores)
        if self.rate:
            suggest = trial.suggest_int if self.rate.values.integer else trial.suggest_float
            value = scores.pop(self.rate.name)
            suggest(self.rate.name, value, value)
        for name, value in scores.items():
            trial.set_user_attr(name, value)
        trial.set_constraint("limit", min(scores[RATIO_KEY], MAX_MAGNITUDE) - 1)
        with _optuna():
            self.optuna.tell(trial, self._merit(trial))


def _choices(distribution: Any) -> list[Any]:
    """Return all values of an Optuna distribution; none if it is continuous or logarithmic."""
    if hasattr(distribution, "choices"):
        return list(distribution.choices)
    if distribution.log or not isinstance(distribution.step, int):
        return []
    return list(range(distribution.low, distribution.high + 1, distribution.step))


def _take_rate(space: dict[str, Any], proposed: SearchSpace) -> RateParameter | None:
    """Remove from `space` the rate parameter, if it may take any value of a range."""
    name = rate_parameter({key: values for key, values in proposed.items() if key in space})
    if name is None:
        return None
    values = space[name]
    rate_range = proposed[name]
    assert isinstance(rate_range, RateRange)
    step = getattr(values, "step", None)
    takes_any_value = step is None or (rate_range.integer and step == 1)
    if getattr(values, "low", 0) <= 0 or not takes_any_value:
        return None
    del space[name]
    if not isinstance(values, RateRange):
        ends = values.low, values.high
        values = RateRange(*ends, ends, rate_range.integer, rate_range.shrinks)
    return RateParameter(name, {}, values)
