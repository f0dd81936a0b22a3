"""The rate control of `ECGCompressor`: from leads and their budget to a chain that keeps it.

`encode_lossy` lists the steps, and the functions after it follow in that order. A `Goal` says which
trials are accepted. The constants are tuned, unless their comment says otherwise.
"""

from typing import NamedTuple

import numpy as np

from skecg._compressor.analysis import Analysis
from skecg._compressor.reference import Reference, find_corrections
from skecg._compressor.running import RateParameter
from skecg._compressor.solver import Attempt, solve
from skecg._compressor.stages import Effort, Stages
from skecg._compressor.step_sizes import CORRECTION_POWER, ERROR_POWER, StepSizes
from skecg._compressor.trials import BlockTrials, Trial, Trials
from skecg._core.chain import WrittenChain
from skecg._utils.arrays import Array

# Any step quantises a short lead in another way, so its error is a noisy function of the step.
# The noise is about this share over the root of the number of samples, up to a limit.
_NOISE_SCALE = 2
_MOST_NOISE = 0.1
# Of several leads only the worst one needs corrections, so it may be this many times further over.
_OVERSHOOT_OF_SEVERAL = 5
# Without corrections, the error is sought to within this over the number of samples.
_LEARNED_NOISE = 12

# A size cannot be hit to better than a few bytes, but no more than a share of it is given away.
_SIZE_NOISE_BYTES = 2
_MOST_SIZE_NOISE = 0.018

# Within this factor of the best number of corrections, the size hardly changes.
_GOOD_CORRECTION_RANGE = 2

# Trials in the search for a step, which starts nearby; and for any other parameter.
_MOST_TRIALS_OF_A_STEP = 16
_MOST_LEARNED_TRIALS = 8
_MOST_TRIALS = 40
# What is tried if no finer step will do.
_COARSER_FACTORS = (2, 4, 8, 16, 32, 64)

# A size that stays further than this share under its limit has jumped across it. The price of a bit
# is then varied instead, within a range. The size follows it more weakly than it does the step.
_MOST_UNUSED_SIZE = 0.015
_PRICE_RANGE = (0.2, 3)
_PRICE_WEAKNESS = 6
_MOST_PRICE_TRIALS = 12

# Likewise for a squared error. A trial at a slightly coarser step then lies beyond the jump, and
# is taken if its ratio is one that corrections can bring back to 1.
_MOST_UNUSED_ERROR = 0.02
_JUMP_FACTOR = 1.02
_MOST_CORRECTABLE_RATIO = 1.5

# Not tuned: a failure must never report a ratio that looks like a success.
_LEAST_FAILING_RATIO = 1.001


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
    elif trials.is_learned:  # Corrections would take too many of its few bytes.
        return Goal(overshoot=0.0, tolerance=_LEARNED_NOISE / max(n_times, 100) + effort.tolerance)
    return Goal(overshoot, tolerance=overshoot / (1 + overshoot) + effort.tolerance)


class LossyResult(NamedTuple):
    #: Empty if a limit on the error cannot be met.
    chain: WrittenChain
    #: The size or the worst error, over its limit. The budget is kept at 1 or less.
    ratio: float
    #: Each lead's median step, in counts.
    steps: Array
    #: For each lead: the value of the parameter that sets the rate.
    values: Array


def encode_lossy(
    reference: Reference, stages: Stages, parameter: RateParameter | None, effort: Effort
) -> LossyResult:
    """Code some leads, none of them constant, with the `parameter` turned to their budget."""
    budget = reference.budget

    # 1. Guess each lead's step from its wavelet coefficients.
    steps = StepSizes(reference, rotate=stages.mix_leads)

    # 2. Run the transformers, with those steps as a hint. A model may correct them.
    analysis = Analysis(stages, reference, steps, effort.name)

    # 3. From here on there is one trial of the coder after another.
    trials = (Trials if budget.block_edges is None else BlockTrials)(reference, analysis, parameter)
    goal = choose_goal(trials, effort)

    # 4. Move each lead's step to about where its own limits are met.
    balanced = balance_steps(trials, goal, effort)

    # 5. Find the one value of the parameter at which the budget is just used.
    best = find_value(trials, balanced, goal)
    factor = trials.factor(best.value)
    values = factor * analysis.lead_steps if trials.is_step else np.full(budget.n_leads, best.value)

    # 6. Use up what is left of a size, or correct what is beyond a limit on the error.
    if budget.n_bytes is not None:
        best = use_up_size(trials, best, goal)
        chain, ratio = best.result.chain(), best.ratio
    else:
        trial = choose_trial_to_correct(trials, best, goal)
        chain, ratio = correct(trial, stages)
    return LossyResult(chain, ratio, factor * steps.medians(), values)


def balance_steps(trials: Trials, goal: Goal, effort: Effort) -> Trial:
    """Adjust the steps of `trials` in a few rounds, and return the trial at the last ones.

    `solve` cannot do this. It moves one number, and here every lead's step and cap move at once,
    since a search for each would take that many times the trials.
    """
    n_rounds, n_spare_rounds = count_rounds(trials, effort)
    trial = trials.make()
    for number in range(n_rounds):
        trials.adjust_steps(trial)
        if number < effort.n_context_updates:
            trials.update_contexts(trial)
        trial = trials.make()
    for _ in range(n_spare_rounds):
        if goal.ratio(trial) <= 1:
            break
        trials.adjust_steps(trial)
        trial = trials.make()
    return trial


def count_rounds(trials: Trials, effort: Effort) -> tuple[int, int]:
    """Return the rounds of balancing that always run, and those that run while a lead is over."""
    if not trials.is_step:
        return 0, 0
    budget = trials.reference.budget
    is_size = budget.n_bytes is not None
    are_balanced = budget.n_leads > 1 and not is_size
    if trials.is_learned:  # Each round seeks the beats again, which takes longer than the rest.
        return (effort.n_rounds, 1) if are_balanced else (max(effort.n_rounds - 1, 0), 0)
    if are_balanced:
        return effort.n_rounds + effort.n_balancing_rounds, effort.n_balancing_rounds
    if is_size or budget.has_local_limits:  # The first guess is rougher for these.
        return effort.n_rounds + 1, 0
    return effort.n_rounds, 0


def find_value(trials: Trials, balanced: Trial, goal: Goal) -> Attempt[Trial]:
    """Return the value that meets the goal, with its trial. `balanced` is that of the start."""
    trials.freeze_contexts()

    def attempt(value: float) -> tuple[float, Trial]:
        trial = balanced if value == trials.start else trials.make(value)
        return goal.ratio(trial), trial

    values = trials.values
    of_a_step = _MOST_LEARNED_TRIALS if trials.is_learned else _MOST_TRIALS_OF_A_STEP
    best = solve(
        attempt,
        trials.start,
        values.low,
        values.high,
        slope=trials.steps.power if values.shrinks else -trials.steps.power,
        tolerance=goal.tolerance,
        integer=values.integer,
        max_steps=of_a_step if trials.is_step else _MOST_TRIALS,
    )
    is_size = trials.steps.power < 0
    has_plain_step = trials.is_step and not trials.has_quantiser
    if best.ratio <= 1 or is_size or not has_plain_step:
        return best
    # A coder that has few bits for each value it keeps does better if it keeps fewer.
    coarser = (min(factor * trials.start, values.high) for factor in _COARSER_FACTORS)
    return min(best, *(Attempt(x, *attempt(x)) for x in coarser), key=lambda tried: tried.ratio)


def use_up_size(trials: Trials, best: Attempt[Trial], goal: Goal) -> Attempt[Trial]:
    """Return `best`, or an attempt at its value that comes nearer to the size by another price."""
    if best.ratio >= 1 - max(goal.tolerance, _MOST_UNUSED_SIZE) or not trials.has_quantiser:
        return best

    def attempt(price: float) -> tuple[float, Trial]:
        trial = best.result if price == 1 else trials.make(best.value, price)
        return goal.ratio(trial), trial

    other = solve(
        attempt,
        1.0,
        *_PRICE_RANGE,
        slope=trials.steps.power / _PRICE_WEAKNESS,
        tolerance=goal.tolerance,
        max_steps=_MOST_PRICE_TRIALS,
    )
    return other if best.ratio < other.ratio <= 1 else best


def choose_trial_to_correct(trials: Trials, best: Attempt[Trial], goal: Goal) -> Trial:
    """Return the trial of `best`, unless it leaves much unused and one just beyond it is better.

    Where a few coefficients decide, the error jumps across the whole range that the goal accepts.
    """
    leaves_much = best.ratio < 1 - max(goal.tolerance, goal.overshoot + _MOST_UNUSED_ERROR)
    if not (leaves_much and goal.overshoot and trials.is_step):
        return best.result
    coarser = trials.make(_JUMP_FACTOR * best.value)
    if 1 < coarser.budget_ratios.max() < _MOST_CORRECTABLE_RATIO:
        return coarser
    return best.result


def correct(trial: Trial, stages: Stages) -> tuple[WrittenChain, float]:
    """Return the trial's chain with corrections, and 1; or else no bytes, and its worst ratio."""
    reference = trial.reference
    # Someone else's stage may store less than it knows, and the limits must hold all the same.
    decoded = trial.decoded if stages.have_own_step else trial.read_back()
    in_need = not stages.can_be_exact
    corrections = find_corrections(reference, decoded, trial.lead_steps, in_need=in_need)
    if corrections is None:
        return WrittenChain(), max(reference.worst_ratio(decoded), _LEAST_FAILING_RATIO)
    return trial.chain(*corrections), 1.0
