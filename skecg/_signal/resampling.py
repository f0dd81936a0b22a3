"""Samples between those that a lead has: across its gaps, and at another rate."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from skecg._utils.arrays import ROUNDING_MARGIN, Array
from skecg._utils.jit import unsigned, vector_kernel

# As in SciPy: a sinc with this many zeros on either side, under a Kaiser window of this shape.
_N_ZEROS = 10
_KAISER_BETA = 5.0
# Where the rates have no simple ratio, times are rounded to this part of the longer period.
_PHASES_A_PERIOD = 4096
_MOST_STEP = 100_000  # The filter has twenty times as many weights.


def bridge_gaps(leads: Array) -> tuple[Array, Array | None]:
    """Return `leads` with straight lines across their NaNs, and where those were (or None)."""
    missing = np.isnan(leads)
    if not missing.any():
        return leads, None
    bridged = np.where(missing, 0.0, leads)
    for lead, gaps in zip(bridged, missing, strict=True):
        if gaps.any() and not gaps.all():
            lead[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), lead[~gaps])
    return bridged, missing


class Resampler(NamedTuple):
    #: The old samples from one new sample to the next.
    step: float
    #: The weights of the old samples around a new one, for each of its places between two of them.
    taps: Array

    @property
    def reach(self) -> int:
        """The old samples on either side that a new one depends on."""
        return self.taps.shape[1] // 2

    def length(self, n_old: int) -> int:
        """Return how many new samples so many old ones give."""
        return math.ceil(n_old / self.step * (1 - ROUNDING_MARGIN / n_old))

    def context(self, start: int, stop: int, n_old: int) -> slice:
        """Return the old samples that some new ones need."""
        first = math.floor(start * self.step) - self.reach
        return slice(max(first, 0), min(math.ceil(stop * self.step) + self.reach + 1, n_old))


@lru_cache(maxsize=16)
def resampler(old_fs: float, new_fs: float) -> Resampler:
    """Return what takes leads from one rate to another."""
    step = old_fs / new_fs
    if step > _MOST_STEP:
        raise ValueError(f"fs may be up to {_MOST_STEP:,} times lower than {old_fs:g} Hz.")
    period = max(step, 1)  # That of the lower rate, in old samples.
    most_phases = math.ceil(_PHASES_A_PERIOD / period)
    ratio = Fraction(step).limit_denominator(most_phases)
    is_simple = math.isclose(ratio, step, rel_tol=ROUNDING_MARGIN)
    n_phases = ratio.denominator if is_simple else most_phases
    reach = math.ceil(_N_ZEROS * period)
    delays = np.arange(1 - reach, reach + 1) - np.arange(n_phases)[:, None] / n_phases
    periods = delays / period
    window = i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (periods / _N_ZEROS) ** 2, 0)))
    taps = np.where(np.abs(periods) < _N_ZEROS, np.sinc(periods) * window, 0)
    return Resampler(step, taps / taps.sum(axis=1, keepdims=True))


def resample(leads: Array, how: Resampler, origin: float, count: int) -> Array:
    """Return `count` new samples of each lead, the first of them at the old time `origin`.

    Beyond its ends a lead keeps its outer values. A gap stays one, and does not spread.
    """
    result = np.empty((len(leads), count))
    if not _filter(leads, how.taps, how.step, origin, result):
        return result
    bridged, missing = bridge_gaps(leads)
    assert missing is not None
    _filter(bridged, how.taps, how.step, origin, result)
    # A new sample stands for the old ones that are nearer to it than to any other.
    times = origin + how.step * np.arange(count)
    last = leads.shape[1] - 1
    starts = np.clip(np.floor(times - how.step / 2 + 0.5), 0, last).astype(np.int64)
    stops = np.clip(np.ceil(times + how.step / 2 + 0.5), starts + 1, last + 1).astype(np.int64)
    n_missing = np.pad(missing, ((0, 0), (1, 0))).cumsum(axis=1)
    result[n_missing[:, stops] > n_missing[:, starts]] = np.nan
    return result


@vector_kernel
def _filter(leads: Array, taps: Array, step: float, origin: float, result: Array) -> bool:
    """Fill in `result`, and return whether any of it is NaN."""
    n_phases, n_taps = taps.shape
    n_old = leads.shape[1]
    has_gaps = False
    for k in range(result.shape[1]):
        before, phase = divmod(int((origin + k * step) * n_phases + 0.5), n_phases)
        first = before + 1 - n_taps // 2
        weights = taps[phase]
        for lead in range(len(leads)):
            samples = leads[lead]
            total = 0.0
            if 0 <= first <= n_old - n_taps:
                for j in range(n_taps):
                    total += weights[j] * samples[unsigned(first + j)]
            else:
                for j in range(n_taps):
                    total += weights[j] * samples[min(max(first + j, 0), n_old - 1)]
            result[lead, k] = total
            has_gaps |= math.isnan(total)
    return has_gaps
