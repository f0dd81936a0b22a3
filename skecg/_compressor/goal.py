"""Which trials the rate control accepts. The constants are tuned."""

from typing import NamedTuple

from skecg._compressor.effort import Effort
from skecg._compressor.step_sizes import CORRECTION_POWER, ERROR_POWER
from skecg._compressor.trials import Trial, Trials

# Any step quantises a short lead in another way, so its error is a noisy function of the step.
# The noise is about this share over the root of the number of samples, up to a limit.
_NOISE_SCALE = 2
_MOST_NOISE = 0.1
# Of several leads only the worst one needs corrections, so it may be so many times further over.
_OVERSHOOT_OF_SEVERAL = 5

# A size cannot be hit to better than a few bytes, but no more than a share of it is given away.
_SIZE_NOISE_BYTES = 2
_MOST_SIZE_NOISE = 0.018

# Within this factor of the best number of corrections, the size hardly changes.
_GOOD_CORRECTION_RANGE = 2


class Goal(NamedTuple):
    """A trial is accepted if its `ratio` is from `1 - tolerance` to 1."""

    #: The share by which a lead's squared error may be over its budget, for corrections to take
    #: back. It is 0 for a size.
    overshoot: float
    tolerance: float

    def ratio(self, trial: Trial) -> float:
        """Return what the trial uses of its budget, or of the corrections, whichever is more."""
        by_budget = float(trial.budget_ratios.max()) / (1 + self.overshoot)
        corrections = float(trial.correction_ratios.max())
        if 1 / _GOOD_CORRECTION_RANGE < corrections < _GOOD_CORRECTION_RANGE:
            by_corrections = 1 - self.tolerance / 2  # The middle of what is accepted.
        else:  # This power makes it follow the step as the squared error does.
            by_corrections = corrections ** (ERROR_POWER / CORRECTION_POWER)
        return max(by_budget, by_corrections)


def choose_goal(trials: Trials, effort: Effort) -> Goal:
    """Return the goal of these trials: the fewer their samples or bytes, the wider."""
    budget = trials.reference.budget
    if budget.n_bytes is not None:
        noise = min(_SIZE_NOISE_BYTES / max(budget.n_bytes, 1), _MOST_SIZE_NOISE)
        return Goal(overshoot=0.0, tolerance=max(effort.tolerance, noise))
    n_leads, n_times = trials.reference.leads.shape
    overshoot = min(_NOISE_SCALE / n_times**0.5, _MOST_NOISE)
    if n_leads > 1:
        overshoot *= _OVERSHOOT_OF_SEVERAL
    elif not trials.has_quantiser:  # A plain coder's error follows its parameter smoothly.
        overshoot = 0.0
    return Goal(overshoot, tolerance=overshoot / (1 + overshoot) + effort.tolerance)
