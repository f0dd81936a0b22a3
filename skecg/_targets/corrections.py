"""Finding the corrections that bring decoded leads within all their limits."""

import numpy as np

from skecg._signal.bumps import CENTRE, Trace, add_bumps, hold_within_limits, lower_error
from skecg._targets.reference import Reference
from skecg._utils.floats import TINY
from skecg._utils.typing import Array
from skecg.transformers._corrections import Corrections

_ROUNDS = 12
# In choosing among bumps, the fall in the squared error that is worth a bit, in squared steps.
_BIT_WORTH = 0.4


def find_corrections(
    reference: Reference, decoded: Array, steps: Array
) -> list[Corrections] | None:
    """The side, if one is needed, with which `decoded` meets every limit; None if none will do.

    Each round starts from what a decoder would make of the corrections so far. The last one finds
    nothing to add, and so checks the result.
    """
    budget = reference.budget
    n_times = decoded.shape[1]
    rows = [np.zeros((0, 4), np.int64)] * len(decoded)
    changed = np.ones(len(decoded), np.bool_)
    result = decoded.copy()
    for _ in range(_ROUNDS):
        shares = reference.error_ratios(result)
        if not budget.has_local_limits and shares.max() <= 1:
            break
        for i, trace in enumerate(reference.traces(result)):
            new = _hold(trace, steps[i]) if changed[i] and budget.has_local_limits else rows[i][:0]
            if new is None:
                return None
            if not len(new) and shares[i] > 1 and budget.squared_error is not None:
                new = lower_error(trace, 1.02 * (shares[i] - 1) * budget.squared_error[i])
            changed[i] = len(new) > 0
            if changed[i]:
                bumps = np.concatenate([rows[i], new])
                rows[i] = bumps[np.argsort(bumps[:, CENTRE], kind="stable")]
                result[i] = decoded[i]
                add_bumps(result[i], rows[i])
        if not changed.any():
            break
    if (changed.any() and budget.has_local_limits) or shares.max() > 1:
        return None
    return [Corrections.of(rows, n_times)] if any(map(len, rows)) else []


def _hold(trace: Trace, step: float) -> Array | None:
    bumps = np.empty((len(trace.original) // 2 + 64, 4), np.int64)
    count = hold_within_limits(trace, max(_BIT_WORTH * step**2, TINY), bumps)
    return None if count < 0 else bumps[:count].copy()
