"""The Optuna study behind `RateDistortionSearch`."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any

from skecg._core.stage import RateRange, SearchSpace
from skecg._targets import rate_parameter
from skecg._utils.floats import clamp
from skecg._utils.validation import MAX_MAGNITUDE
from skecg.metrics._internal import Limits
from skecg.tuning._steering import Design, Point, aim, finalists, prospects
from skecg.tuning._subject import Subject, label_of

#: Under this name a trial stores its measure over its limit. Stored studies have it.
RATIO_KEY = "strain"
#: Seeds are under this.
N_SEEDS = 2**31

# Tuned: the trials that are drawn at random; and the shares of the search from which on it tries
# changes to the best designs, and then only those designs themselves.
_RANDOM_TRIALS = 12
_PROSPECTS_FROM = 0.4
_FINALISTS_FROM = 0.8
# Tuned: a guess at the power of the rate parameter that a measure follows, and the factor that
# parts the trials of one design in one batch.
_SLOPE = 0.7
_REPEAT_FACTOR = 0.98
_LEAST_DISTORTION = 1e-12  # Keeps a merit finite.
_MERIT_OF_FAILING = 1e-3  # Chosen: of a candidate that its rate control cannot bring to the target.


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


class Study:
    """Draws trials and records their scores. Choices that Optuna cannot store go by their repr.

    A compressor meets the limits by itself. Its parameters `as_given` are then the first trial, and
    each later one holds only what it changes of them.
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
        self._rate_name, self._rate_range = _take_rate_range(
            space, proposed if as_given is None else {}
        )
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
        if self._rate_range:
            distributions.pop(self._rate_name, None)
            rate = trial.params.get(self._rate_name, math.nan)
            if not self._rate_range.low <= rate <= self._rate_range.high:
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

    def _params(self, trial: Any) -> dict[str, Any]:
        """Return a trial's parameters, without those of the stages that it leaves out."""
        params = (self._as_given or {}) | {
            name: self._value(name, x) for name, x in trial.params.items()
        }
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
        return [(self._params(trial), trial.user_attrs) for trial in self._trials()]

    def _point(self, params: dict[str, Any], scores: dict[str, float]) -> Point:
        design = {name: value for name, value in params.items() if name != self._rate_name}
        objective = scores[self.limits.objective]
        if math.isnan(objective):
            return Point(design, 1, 1, _MERIT_OF_FAILING)
        merit = (
            objective if self.limits.objective == "cr" else 1 / max(objective, _LEAST_DISTORTION)
        )
        return Point(design, params.get(self._rate_name, 1), scores[RATIO_KEY], merit)

    def ask(self, count: int, progress: float) -> list[tuple[Any, dict[str, Any]]]:
        """Return new trials with their parameters, for a search that is `progress` of the way."""
        points = [self._point(trial.params, trial.user_attrs) for trial in self._trials()]
        designs = []
        if self._as_given is not None:
            count = count if points else 1
            designs = self._changed_designs(points, count, progress) if points else [{}]
        elif self._rate_range and progress >= _PROSPECTS_FROM:
            designs = (finalists if progress >= _FINALISTS_FROM else prospects)(points, count)
        trials = list(map(self._trial_of, designs))
        trials += [self.optuna.ask(self._space) for _ in range(count - len(designs))]
        if self._rate_range:
            self._set_rates(trials, self._rate_range, points)
        return [(trial, self._params(trial)) for trial in trials]

    def _trial_of(self, design: Design) -> Any:
        self.optuna.enqueue_trial(design)
        return self.optuna.ask({name: x for name, x in self._space.items() if name in design})

    def _changed_designs(self, points: list[Point], count: int, progress: float) -> list[Design]:
        """Return the best designs with one more change. Most choices are worse than those given.

        A sampler would put several of those into each trial, and hide the few that are better. It
        goes first only where some parameter has too many values to list.
        """
        by_parameter = [
            [(name, x) for x in _choices(values) if not self._is_as_given(name, x)]
            for name, values in self._space.items()
        ]
        if progress < _PROSPECTS_FROM and not all(map(_choices, self._space.values())):
            return []
        in_turns = filter(None, chain.from_iterable(zip_longest(*by_parameter)))
        on_the_limit = [p._replace(limit_ratio=max(p.limit_ratio, 1)) for p in points]
        return prospects(on_the_limit, count, list(in_turns))

    def _is_as_given(self, name: str, stored: Any) -> bool:
        return repr(self._value(name, stored)) == repr((self._as_given or {})[name])

    def _set_rates(self, trials: list[Any], rate_range: RateRange, points: list[Point]) -> None:
        """Give each trial the value of the rate parameter that should put it on the limit."""
        limits_distortion = self.limits.objective == "cr"
        slope = _SLOPE if rate_range.shrinks == limits_distortion else -_SLOPE
        designs = [trial.params for trial in trials]
        for turn, (trial, design) in enumerate(zip(trials, designs, strict=True)):
            value = aim(points, design, rate_range, slope, turn)
            if rate_range.integer:
                trial.suggest_int(self._rate_name, value, value)
                continue
            # The same design again would learn nothing at the same value.
            value *= _REPEAT_FACTOR ** (designs[:turn].count(design) * slope)
            value = clamp(float(f"{value:.5g}"), rate_range.low, rate_range.high)
            trial.suggest_float(self._rate_name, value, value)

    def tell(self, trial: Any, scores: dict[str, float]) -> None:
        for name, value in scores.items():
            trial.set_user_attr(name, value)
        point = self._point(trial.params, scores)
        trial.set_constraint("limit", min(point.limit_ratio, MAX_MAGNITUDE) - 1)
        with _optuna():
            self.optuna.tell(trial, point.promise if self._rate_range else point.merit)


def _choices(distribution: Any) -> list[Any]:
    """Return all values of an Optuna distribution; none if it is continuous or logarithmic."""
    if hasattr(distribution, "choices"):
        return list(distribution.choices)
    if distribution.log or not isinstance(distribution.step, int):
        return []
    return list(range(distribution.low, distribution.high + 1, distribution.step))


def _take_rate_range(space: dict[str, Any], proposed: SearchSpace) -> tuple[str, RateRange | None]:
    """Remove from `space` the rate parameter, if it may take any value of a range."""
    name = rate_parameter({key: values for key, values in proposed.items() if key in space})
    if name is None:
        return "", None
    values = space[name]
    rate_range = proposed[name]
    assert isinstance(rate_range, RateRange)
    low = getattr(values, "low", 0)
    step = getattr(values, "step", None)
    takes_any_value = step is None or (rate_range.integer and step == 1)
    if low <= 0 or not takes_any_value:
        return "", None
    del space[name]
    if isinstance(values, RateRange):
        return name, values
    return name, replace(
        rate_range, low=values.low, high=values.high, usual=(values.low, values.high)
    )
