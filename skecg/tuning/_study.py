"""The Optuna study behind `RateDistortionSearch`."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, zip_longest
from typing import Any

from skecg._compressor.rate_param import RateParameter
from skecg._compressor.running import rate_parameter
from skecg._core.stage import RateRange, SearchSpace
from skecg._utils.validation import MAX_MAGNITUDE
from skecg.metrics._scorers import Limits
from skecg.tuning._prospects import RATIO_KEY, Design, Point, Rival, merit_of, prospects
from skecg.tuning._subject import Subject, label_of

#: Seeds are under this.
N_SEEDS = 2**31

# Tuned: the trials that are drawn at random; and the share of the search from which on it tries
# changes to the best design.
_RANDOM_TRIALS = 12
_PROSPECTS_FROM = 0.4
# Chosen: what each change to a compressor has to gain. Any change moves a size by half as much, up
# or down; and one that gains little on some patients may lose much on others.
_LEAST_GAIN = 1.01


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
