"""Sharing the error out among jointly coded leads, so that each just meets its own limit.

Some may have to stay short of theirs: those that are sums of others, as four of the usual
twelve are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skecg._compressor.drafts import SLOPE, USED, Draft, TrialQuantiser, correction
from skecg._compressor.trim import PRICES, BandPriceSelector
from skecg._core.frames import Frames
from skecg._targets.solver import Attempt
from skecg._utils.typing import Array
from skecg.transformers._decorrelator import Mixing


class _Start(NamedTuple):
    """A mix of the leads that came near, and the step to go on from."""

    cost: float
    frames: Frames
    step: float


def balance(drafter: TrialQuantiser, step: float) -> tuple[Attempt[Draft] | None, float]:
    """Move the leads' scales until each is at its limit, and return that draft and its step.

    If no draft meets all limits, `drafter` is left with the best mix, and only its step returned.
    """
    effort, first_scales = drafter.effort, drafter.scales
    is_jagged = drafter.is_short or len(first_scales) > 2
    used = USED if is_jagged else 1 - 2 * max(effort.tolerance, 0.006)
    gains, last_miss = np.ones_like(first_scales), np.zeros_like(first_scales)
    starts: list[_Start] = []
    for turn in range(effort.n_balancings if drafter.is_short else 10):
        error_shares, draft = drafter.draft(step)
        is_settled = turn >= effort.n_surveys  # Coding brings the contexts up to date.
        if is_settled and used <= error_shares.min() and error_shares.max() <= 1:
            return Attempt(step, error_shares.max(), draft), step
        size = len(drafter.chain(draft)) if is_jagged or not is_settled else 1
        if is_settled:
            # About the size once the worst lead is brought to its limit, and more if others lag.
            cost = size * error_shares.max() ** 0.8 * (1 + error_shares.std() / 2)
            next_step = step * correction(np.quantile(error_shares, 0.8), SLOPE)
            starts.append(_Start(cost, drafter.frames, next_step))
            starts = sorted(starts, key=lambda start: start.cost)[: 6 if drafter.is_short else 1]

        # A lead whose error is mostly noise that goes uncoded responds slowly: push it harder.
        miss = 2 * error_shares / (1 + used) - 1
        gains *= np.where(miss * last_miss > 0, 1.5, np.where(last_miss, 0.6, 1))
        gains, last_miss = np.clip(gains, 0.3, 4), miss
        steps = step * drafter.scales * correction(1 + miss, SLOPE / gains)
        steps = np.minimum(steps, 16 * first_scales * (steps / first_scales).min())
        step = drafter.in_range(steps.min())
        drafter.mix(steps / steps.min(), step)
    trimmed = _best_trimmed(drafter, starts) if is_jagged else None
    drafter.frames = starts[0].frames
    return trimmed, starts[0].step


def _best_trimmed(drafter: TrialQuantiser, starts: list[_Start]) -> Attempt[Draft] | None:
    """The smallest draft within all limits that trimming makes of one of the `starts`."""
    best, least = None, np.inf
    for start in starts:
        drafter.frames, step = start.frames, start.step
        for _ in range(4):
            found, error_shares = _trim(drafter, drafter.in_range(step))
            if found.ratio <= 1:
                break
            step = found.value * (0.99 * correction(found.ratio, SLOPE / 2))
        else:
            continue
        # Each lead that stays short of its limit counts as a few bytes more.
        size = len(drafter.chain(found.result)) * (1 + 0.15 * np.mean(error_shares < USED))
        if size < least:
            best, least = found, size
        if error_shares.min() >= USED:
            break
    return best


def _trim(drafter: TrialQuantiser, step: float) -> tuple[Attempt[Draft], Array]:
    """The draft at `step` that trimming brings nearest to the limits, and its error_shares."""
    frames, quantiser = drafter.frames, drafter.quantiser
    values, mixing = frames.matrix, frames.sides[-1]
    assert isinstance(mixing, Mixing)
    part = replace(quantiser.code(*quantiser.quantise(values, step)), payload=b"")
    versions = np.array([quantiser.quantise(values, step, price)[1] for price in PRICES])
    errors = np.array([part.values(levels, quantiser.bands) - values for levels in versions])
    trimmer, attempts = BandPriceSelector(errors, mixing.unmixing(drafter.coefs.layout)), []
    for _ in range(4):
        draft = Draft(frames, part, trimmer.pick(versions))
        error_shares = drafter.error_shares(draft)
        attempts.append((Attempt(step, float(error_shares.max()), draft), error_shares))
        trimmer.improve(error_shares)
    return min(reversed(attempts), key=lambda pair: max(pair[0].ratio, 1))
