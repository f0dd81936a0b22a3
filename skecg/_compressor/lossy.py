"""Models, wavelets and the context coder, brought to a distortion or a size."""

from collections.abc import Collection
from functools import partial

import numpy as np

from skecg._compressor.balance import balance
from skecg._compressor.drafts import SLOPE, USED, Draft, TrialQuantiser, correction
from skecg._compressor.models import ModelSelector
from skecg._core.chain import write_chain
from skecg._targets.budget import Effort, Reference
from skecg._targets.solver import Attempt, solve

_SIZE_SLOPE, _SIZE_USED = -1.2, 0.982  # As `SLOPE` and `USED`, for a budget of bytes.
_NUDGES = (1, 1.04, 0.96, 1.09, 0.92, 1.15, 0.87, 1.02, 0.98, 1.22, 0.82)


def encode_lossy(
    reference: Reference, effort: Effort, tools: Collection[str]
) -> tuple[bytes, float, float]:
    """Code some leads, none of them constant, to the `squared_error` or `n_bytes` of their budget.

    Returns the chain, its measure over the limit, and the smallest step of any lead.
    """
    selector = ModelSelector(reference, effort, tools)
    residual, step = selector.residual()
    drafter = TrialQuantiser(
        reference, effort, residual, selector.scales, step, rotate="leads" in tools
    )
    side_bits = 8 * len(write_chain(drafter.frames.sides))
    step = drafter.in_range(selector.estimate_step(drafter.frames.matrix, side_bits))
    if reference.budget.n_bytes is None and len(residual) > 1:
        balanced, step = balance(drafter, step)
        best = balanced or _search(drafter, step, n_surveys=0)
    else:
        best = _search(drafter, step, effort.n_surveys + (reference.budget.n_bytes is not None))
    return drafter.chain(best.result), best.ratio, best.value * float(drafter.scales.min())


def _search(drafter: TrialQuantiser, step: float, n_surveys: int) -> Attempt[Draft]:
    """The step at which the worst share_used is just under 1."""
    n_bytes = drafter.reference.budget.n_bytes
    slope, enough = (SLOPE, USED) if n_bytes is None else (_SIZE_SLOPE, _SIZE_USED)

    def worst(step: float, price: float = 1.0) -> tuple[float, Draft]:
        error_shares, draft = drafter.draft(step, price)
        return float(error_shares.max()), draft

    for _ in range(n_surveys):
        share_used, draft = worst(step)
        drafter.quantiser.code(draft.part, draft.levels)
        step = drafter.in_range(step * correction(share_used, slope))

    # A short signal's error is too jagged for a fine search, and a byte is a large part of it.
    coarse = min(max(100 / drafter.frames.size, 2 / (n_bytes or np.inf)), 0.018)
    tolerance = max(drafter.effort.tolerance, coarse)
    best = solve(worst, step, *drafter.step_range, slope=slope, tolerance=tolerance)

    # Where the result jumps across the target, the price of a bit is a second way to it.
    for step in np.multiply(best.value, _NUDGES if drafter.is_short else _NUDGES[:5]).tolist():
        if best.ratio >= enough or step != drafter.in_range(step):
            break
        at_price = partial(worst, step)
        other = solve(at_price, 1, 0.3, 3, slope=slope / 6, tolerance=tolerance, max_steps=8)
        if best.ratio < other.ratio <= 1:
            best = other._replace(value=step)
    return best
