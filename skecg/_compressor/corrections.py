"""Finding the corrections that bring decoded leads within all their limits.

That is no search for one value, as `solve` makes, but for a list of bumps. The constants are tuned.
"""

import numpy as np

from skecg._compressor.reference import Reference
from skecg._signal.bump_search import hold_within_limits, lower_error
from skecg._signal.bumps import CENTRE, add_bumps, empty_bumps
from skecg._signal.traces import Trace
from skecg._utils import spec
from skecg._utils.floats import TINY
from skecg._utils.typing import Array
from skecg.transformers._corrections import Corrections

# Lowering a squared error takes a round for a bump in 200 samples. A chain that has no other way to
# its limits is *in need*, and gets more rounds.
_MOST_ROUNDS = 12
_MOST_ROUNDS_IN_NEED = 200
# In choosing among bumps, the fall in the squared error that is worth a bit, in squared steps.
_BIT_WORTH = 0.4
# A little more than its excess is taken off a squared error, since rounding gives some of it back.
# If it has given back all, so many times as much is taken from then on.
_EXCESS_FACTOR = 1.02
_BOLDER = 8
# A lead that needs more bumps in a round than so many a sample, and the spare ones, is given up.
_MOST_BUMPS_A_SAMPLE = 0.5
_MOST_BUMPS_A_SAMPLE_IN_NEED = 2.0
_SPARE_BUMPS = 64


def find_corrections(
    reference: Reference, decoded: Array, steps: Array, *, in_need: bool = False
) -> list[Corrections] | None:
    """Return the side, if one is needed, with which `decoded` meets every limit; None if none does.

    Each round starts from what a decoder would make of the corrections so far. The last one finds
    nothing to add, and so checks the result.
    """
    budget = reference.budget
    n_rounds = _MOST_ROUNDS_IN_NEED if in_need else _MOST_ROUNDS
    bumps_a_sample = _MOST_BUMPS_A_SAMPLE_IN_NEED if in_need else _MOST_BUMPS_A_SAMPLE
    bumps = [empty_bumps(0)] * len(decoded)  # Those of each lead.
    corrected = decoded.copy()
    has_changed = np.ones(len(decoded), np.bool_)
    factors = np.full(len(decoded), _EXCESS_FACTOR)
    lowered_from = np.full(len(decoded), np.inf)  # Each lead's ratio before it was last lowered.
    for _ in range(n_rounds):
        ratios = reference.error_ratios(corrected)
        if not budget.has_local_limits and ratios.max() <= 1:
            break
        for i, trace in enumerate(reference.traces(corrected)):
            new: Array | None = empty_bumps(0)
            if budget.has_local_limits and has_changed[i]:
                new = _for_local_limits(trace, steps[i], bumps_a_sample)
            if new is None:
                return None
            if not len(new) and ratios[i] > 1 and budget.squared_error is not None:
                if ratios[i] >= lowered_from[i]:
                    factors[i] *= _BOLDER
                lowered_from[i] = ratios[i]
                new = lower_error(trace, factors[i] * (ratios[i] - 1) * budget.squared_error[i])
            has_changed[i] = len(new) > 0
            if has_changed[i]:
                bumps[i] = _by_centre(np.concatenate([bumps[i], new]))
                corrected[i] = decoded[i]
                add_bumps(corrected[i], bumps[i])
        if not has_changed.any():
            break
    is_unchecked = budget.has_local_limits and has_changed.any()
    are_too_many = max(map(len, bumps)) > spec.BUMPS_A_SAMPLE * decoded.shape[1]
    if is_unchecked or are_too_many or ratios.max() > 1:
        return None
    return [Corrections.of(bumps, decoded.shape[1])] if any(map(len, bumps)) else []


def _for_local_limits(trace: Trace, step: float, bumps_a_sample: float) -> Array | None:
    """Return the bumps that hold a lead within its local limits, or None if they are too many."""
    room = empty_bumps(int(bumps_a_sample * len(trace.original)) + _SPARE_BUMPS)
    count = hold_within_limits(trace, max(_BIT_WORTH * step**2, TINY), room)
    return None if count < 0 else room[:count].copy()


def _by_centre(bumps: Array) -> Array:
    return bumps[np.argsort(bumps[:, CENTRE], kind="stable")]
