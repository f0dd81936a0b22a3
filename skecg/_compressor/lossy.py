"""The rate control of `ECGCompressor`: from leads and their budget to a chain that keeps it.

`encode_lossy` lists the steps, and the others follow in that order. docs/architecture.md has a
glossary. The constants are tuned, unless their comment says otherwise.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from skecg._blocks import BlockWavelets
from skecg._compressor.block_trials import BlockTrials
from skecg._compressor.effort import Effort
from skecg._compressor.goal import Goal, choose_goal
from skecg._compressor.models import subtract_models
from skecg._compressor.step_sizes import StepSizes
from skecg._compressor.trials import Trial, Trials
from skecg._core.frames import Frames
from skecg._signal import estimates
from skecg._targets import Attempt, Budget, Reference, find_corrections, solve
from skecg._utils.typing import Array
from skecg.transformers import DWTTransformer

_MOST_FACTOR_TRIALS = 16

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

# Chosen, so that a failure never reports a ratio that looks like a success.
_LEAST_FAILING_RATIO = 1.001


class LossyResult(NamedTuple):
    #: Empty if a limit on the error cannot be met.
    chain: bytes
    #: The size or the worst error, over its limit. The budget is kept at 1 or less.
    ratio: float
    #: Each lead's median step.
    steps: Array


def encode_lossy(reference: Reference, effort: Effort, tools: Collection[str]) -> LossyResult:
    """Code some leads, none of them constant, with models, wavelets and the context coder."""
    budget = reference.budget
    leads = Frames(reference.bridged)
    goal = choose_goal(budget, leads.shape, effort)

    # 1. Guess each lead's step from its wavelet coefficients.
    lead_coefs = estimates.analyse(leads.matrix.copy(), budget.fs)
    steps = StepSizes(reference, lead_coefs, rotate="leads" in tools)

    # 2. Take out the beats and the hum, if their models pay at those steps.
    residual = subtract_models(leads, lead_coefs, steps, effort, tools)

    # 3. Transform what they leave. From here on it is only quantised, in one trial after another.
    kind = Trials if budget.block_edges is None else BlockTrials
    trials = kind(reference, transform_residual(residual, budget), steps, effort)

    # 4. Move each lead's step to about where its own limits are met.
    balanced = balance_steps(trials, goal, effort)

    # 5. Find the one factor on all steps at which the budget is just used.
    best = find_factor(trials, balanced, goal)
    median_steps = best.value * steps.medians()

    # 6. Use up what is left of a size, or correct what is beyond a limit on the error.
    if budget.n_bytes is not None:
        best = use_up_size(trials, best, goal)
        return LossyResult(best.result.chain(), best.ratio, median_steps)
    trial = choose_trial_to_correct(trials, best, goal)
    chain, ratio = correct(trial)
    return LossyResult(chain, ratio, median_steps)


def transform_residual(residual: Frames, budget: Budget) -> Frames:
    """Return the wavelet coefficients of `residual`, with the side that undoes the transform."""
    if budget.block_edges is not None:
        edges = np.array(budget.block_edges)
        side = BlockWavelets(edges, estimates.wavelet_level(int(edges[1]), budget.fs))
        return residual.push(side, side.apply(residual.matrix))
    level = estimates.wavelet_level(residual.shape[1], budget.fs)
    return DWTTransformer(estimates.WAVELET, level, mode=estimates.MODE).transform_frames(residual)


def balance_steps(trials: Trials, goal: Goal, effort: Effort) -> Trial:
    """Adjust the steps of `trials` in a few rounds, and return the trial at the last ones.

    `solve` cannot do this. It moves one number, and here every lead's step and cap move at once,
    since a search for each would take that many times the trials.
    """
    n_rounds, n_spare_rounds = count_rounds(trials.reference.budget, effort)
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


def count_rounds(budget: Budget, effort: Effort) -> tuple[int, int]:
    """Return the rounds of balancing that always run, and those that run while a lead is over."""
    is_size = budget.n_bytes is not None
    if budget.n_leads > 1 and not is_size:
        return effort.n_rounds + effort.n_balancing_rounds, effort.n_balancing_rounds
    if is_size or budget.has_local_limits:  # The first guess is rougher for these.
        return effort.n_rounds + 1, 0
    return effort.n_rounds, 0


def find_factor(trials: Trials, balanced: Trial, goal: Goal) -> Attempt[Trial]:
    """Return the factor on all steps that meets the goal, with its trial. `balanced` is at 1."""
    trials.freeze_contexts()

    def attempt(factor: float) -> tuple[float, Trial]:
        trial = balanced if factor == 1 else trials.make(factor)
        return goal.ratio(trial), trial

    low, high = trials.factor_range()
    return solve(
        attempt,
        1.0,
        low,
        high,
        slope=trials.steps.power,
        tolerance=goal.tolerance,
        max_steps=_MOST_FACTOR_TRIALS,
    )


def use_up_size(trials: Trials, best: Attempt[Trial], goal: Goal) -> Attempt[Trial]:
    """Return `best`, or an attempt at its factor that comes nearer to the size by another price."""
    if best.ratio >= 1 - max(goal.tolerance, _MOST_UNUSED_SIZE):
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
    if best.ratio >= 1 - max(goal.tolerance, goal.overshoot + _MOST_UNUSED_ERROR):
        return best.result
    coarser = trials.make(_JUMP_FACTOR * best.value)
    if 1 < coarser.budget_ratios.max() < _MOST_CORRECTABLE_RATIO:
        return coarser
    return best.result


def correct(trial: Trial) -> tuple[bytes, float]:
    """Return the trial's chain with corrections, and 1; or else no bytes, and its worst ratio."""
    corrections = find_corrections(trial.reference, trial.decoded, trial.lead_steps)
    if corrections is None:
        return b"", max(trial.reference.worst_ratio(trial.decoded), _LEAST_FAILING_RATIO)
    return trial.chain(*corrections), 1.0
