"""The rate control of `ECGCompressor`: from leads and their budget to a chain that keeps it."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from skecg._compressor.effort import Effort
from skecg._compressor.models import subtract_models
from skecg._compressor.step_sizes import CROWDING_POWER, ERROR_POWER, Steps
from skecg._compressor.trials import Arrangement, Trial
from skecg._core.frames import Frames
from skecg._signal import estimates
from skecg._targets.corrections import find_corrections
from skecg._targets.reference import Reference
from skecg._targets.solver import solve
from skecg._utils.typing import Array
from skecg.codecs import ContextCoder
from skecg.transformers import DWTTransformer

# Where the squared error does not count, small coefficients are less worth their bits.
_PRICE_UNDER_BOUNDS = 1.3
_CROWDING_RANGE = 2
_UNUSED = 0.02  # Of the squared error, may be left.


class Outcome(NamedTuple):
    chain: bytes
    #: The size or the worst error, over its limit. The budget is kept at 1 or less.
    ratio: float
    steps: Array  # Each lead's usual one.


def encode_lossy(reference: Reference, effort: Effort, tools: Collection[str]) -> Outcome:
    """Code some leads, none of them constant, with models, wavelets and the context coder."""
    budget = reference.budget
    leads = Frames(reference.bridged)
    by_size = budget.n_bytes is not None

    # 1. Guess each lead's step, and take out the models that pay at those steps.
    bare = estimates.analyse(leads.matrix.copy(), budget.fs)
    steps = Steps(reference, bare, "leads" in tools)
    residual = subtract_models(leads, bare, steps, effort, tools)

    # 2. Decompose what they leave.
    level = estimates.wavelet_level(leads.shape[1], budget.fs)
    coefs = DWTTransformer(estimates.WAVELET, level, mode=estimates.MODE).transform_frames(residual)
    arranged = Arrangement(coefs, steps)
    quantiser = ContextCoder(effort=effort.name).quantiser(arranged.frames.layout)

    usual_price = _PRICE_UNDER_BOUNDS if budget.squared_error is None and not by_size else 1.0

    def trial_at(factor: float, price: float = 1.0) -> Trial:
        quantised = quantiser.quantise(
            arranged.frames.matrix, factor * arranged.step, price * usual_price
        )
        return Trial(
            reference, quantiser, arranged.frames, factor * arranged.lead_steps, *quantised
        )

    slack, tolerance = _window(reference, effort)

    def ratio_of(trial: Trial) -> float:
        crowding = float(trial.crowding.max())
        by_crowding = crowding ** (ERROR_POWER / CROWDING_POWER)
        if 1 / _CROWDING_RANGE < crowding < _CROWDING_RANGE:
            by_crowding = 1 - tolerance / 2  # The size hardly changes there, so any such will do.
        return max(float(trial.shares.max()) / (1 + slack), by_crowding)

    # 3. Survey: move each lead's step, and its ceiling, to where its limits are just met.
    #    Coding a trial shows the quantiser what each level will cost.
    n_surveys = effort.n_surveys + (by_size or budget.has_local_limits)
    n_spare = 0
    if len(leads) > 1 and not by_size:
        n_surveys = effort.n_surveys + effort.n_balancings
        n_spare = effort.n_balancings
    trial = trial_at(1.0)
    for turn in range(n_surveys + n_spare):
        if turn >= n_surveys and ratio_of(trial) <= 1:
            break
        steps.adjust(trial.shares, trial.crowding)
        if turn <= effort.n_surveys > 0:
            quantiser.code(trial.part, trial.levels)
        arranged = Arrangement(coefs, steps)
        trial = trial_at(1.0)
    quantiser.freeze()

    # 4. Find the one factor on all steps at which the budget is just used.
    def attempt(factor: float, price: float = 1.0) -> tuple[float, Trial]:
        found = trial if factor == price == 1 else trial_at(factor, price)
        return ratio_of(found), found

    power = steps.power
    best = solve(attempt, 1.0, *arranged.factors(), slope=power, tolerance=tolerance, max_steps=16)
    if by_size and best.ratio < 1 - max(tolerance, 0.015):
        # The size jumps across the budget there, and the price of a bit is a second way to it.
        at_price = partial(attempt, best.value)
        other = solve(at_price, 1.0, 0.2, 3, slope=power / 6, tolerance=tolerance, max_steps=12)
        best = other if best.ratio < other.ratio <= 1 else best
    trial = best.result
    usual = best.value * steps.typical
    if by_size:
        return Outcome(trial.chain(), best.ratio, usual)

    # 5. Correct what is still beyond a limit. Where a few coefficients decide, the error jumps
    #    across the whole range, and the far side of the jump is the better start.
    if best.ratio < 1 - max(tolerance, slack + _UNUSED):
        beyond = trial_at(1.02 * best.value)
        trial = beyond if 1 < beyond.shares.max() < 1.5 else trial
    corrections = find_corrections(reference, trial.decoded, trial.lead_steps)
    if corrections is None:
        return Outcome(b"", max(reference.worst_ratio(trial.decoded), 1.001), usual)
    return Outcome(trial.chain(*corrections), 1.0, usual)


def _window(reference: Reference, effort: Effort) -> tuple[float, float]:
    """How far the worst share may end above 1, for corrections to take back, and the range."""
    n_leads, n_times = reference.leads.shape
    n_bytes = reference.budget.n_bytes
    if n_bytes is not None:
        return 0.0, max(effort.tolerance, min(2 / max(n_bytes, 1), 0.018))
    # Each step deals the errors out afresh, so a short lead's share is jagged.
    jaggedness = min(2 / n_times**0.5, 0.1)
    slack = jaggedness * (1 if n_leads == 1 else 5)
    return slack, slack / (1 + slack) + effort.tolerance
