"""The samples that no target may change, because they are no waveform.

Triggers, flags and counters mean something else as soon as they are off by one. A fill value, such
as -9999, stands for a gap: it comes back as it was, and does not count as signal. A lead
that is too small for its errors to be computed stays as it is too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skecg._core.layout import nth_part, runs
from skecg._utils.arrays import Array
from skecg._utils.jit import kernel
from skecg._utils.validation import MIN_MAGNITUDE

_SHORTEST_LEAD = 32  # Samples. In fewer, any waveform may look like anything.
_JUDGED_AT_ONCE = 2**14  # Samples. A waveform is known by its first piece.
_SCANNED_AT_ONCE = 2**18

# These describe codes; none is fitted to recordings. No ECG lead of those that the benchmarks use
# is taken for codes.
_FEW_LEVELS = 16  # Four bits of flags.
_UNEVEN = 2  # The widest gap between levels over the narrowest. A converter's noise stays below it.
_LONGEST_SWITCH = 3  # Changes in a row: into a pulse of one sample, to another code, and out.
_ISOLATED_SHARE = 0.75  # Of the changes. A waveform makes most of its own in long runs.
_MOST_SWITCHES = 25  # In a second. A waveform whose samples are repeated changes more often.
_SAME_STEP_SHARE = 0.7  # Of a counter's changes, even if it has two bits and wraps at every fourth.
_ONE_WAY_SHARE = 0.98  # Of the changes of a clock, whose steps vary.

#: A known fill value that real samples may take too is a gap only in runs of this many samples.
_SHORTEST_FILL = 16


class Fill(NamedTuple):
    """A value that marks a gap wherever it lasts for `shortest` samples or more."""

    value: float
    shortest: int = 1


@dataclass(frozen=True, eq=False)
class Verbatim:
    """For each of some leads: whether it holds codes, and its fill values."""

    is_codes: Array
    fills: list[list[Fill]]

    def fill_mask(self, leads: Array) -> Array:
        return np.array(list(map(_fill_mask, leads, self.fills)))

    def without_fills(self, leads: Any) -> list[Any]:
        """Return stand-ins for the leads, whose slices have NaN in place of fill values."""
        return list(map(_Unfilled, leads, self.fills))


@dataclass(frozen=True, eq=False)
class _Unfilled:
    lead: Any
    fills: list[Fill]

    def __len__(self) -> int:
        return len(self.lead)

    def __getitem__(self, span: slice) -> Array:
        samples = self.lead[span]
        return np.where(_fill_mask(samples, self.fills), np.nan, samples)


def _fill_mask(samples: Array, fills: list[Fill]) -> Array:
    mask = np.zeros(len(samples), np.bool_)
    for value, shortest in fills:
        is_fill = samples == value
        if shortest == 1:
            mask |= is_fill
            continue
        found = runs(is_fill)
        for start, stop in found[found[:, 1] - found[:, 0] >= shortest].tolist():
            mask[start:stop] = True
    return mask


def find_verbatim(
    leads: Any, fs: float, is_named: Sequence[bool] | None = None, fill_value: float | None = None
) -> Verbatim | None:
    """Return what must stay as it is in leads of one length, or None if there is nothing.

    `is_named` marks those that hold codes by their names. The leads are sliced a piece at a time.
    """
    if is_named is None:
        is_named = [False] * len(leads)
    extremes = _extremes(leads)
    peaks = np.abs(extremes[:, [0, -1]]).max(axis=1)
    is_codes = [
        named or 0 < peak < MIN_MAGNITUDE or holds_codes(x, fs)
        for x, named, peak in zip(leads, is_named, peaks.tolist(), strict=True)
    ]
    fills = [
        [] if codes else _fills(ends, len(leads[0]), fill_value)
        for codes, ends in zip(is_codes, extremes, strict=True)
    ]
    return Verbatim(np.array(is_codes), fills) if any(is_codes) or any(fills) else None


def holds_codes(lead: Any, fs: float) -> bool:
    """Return whether all values of a lead are those of a flag, a trigger or a counter."""
    if len(lead) < _SHORTEST_LEAD:
        return False
    n_pieces = math.ceil(len(lead) / _JUDGED_AT_ONCE)
    has_changed = False
    for piece in range(n_pieces):
        span = nth_part(len(lead), n_pieces, piece)
        samples = lead[span.start : span.stop + 1]
        samples = samples[np.isfinite(samples)]
        steps = np.diff(samples)
        if not steps.any():
            continue
        if not (_is_counter(steps[steps != 0]) or _is_switching(samples, steps != 0, fs)):
            return False
        has_changed = True
    return has_changed


def _is_counter(changes: Array) -> bool:
    """Return whether nearly all changes go one way, or most are by one step."""
    rising_share = np.mean(changes > 0)
    one_way_share = max(rising_share, 1 - rising_share)
    if one_way_share < _SAME_STEP_SHARE:
        return False
    same_step_share = np.mean(np.isclose(changes, np.median(changes), atol=0))
    return bool(one_way_share >= _ONE_WAY_SHARE or same_step_share >= _SAME_STEP_SHARE)


def _is_switching(samples: Array, is_change: Array, fs: float) -> bool:
    """Return whether the samples jump from level to level, and skip those between."""
    run_lengths = np.diff(runs(is_change)).ravel()
    n_changes = run_lengths.sum()
    are_isolated = run_lengths[run_lengths <= _LONGEST_SWITCH].sum() >= _ISOLATED_SHARE * n_changes
    if are_isolated and n_changes <= _MOST_SWITCHES * len(samples) / fs:
        return True
    gaps = np.diff(np.unique(samples))
    if len(gaps) >= _FEW_LEVELS:
        return False
    return bool(are_isolated or len(gaps) == 1 or gaps.max() > _UNEVEN * gaps.min())


def _extremes(leads: Any) -> Array:
    """Return each lead's lowest value, its next lowest, its next highest and its highest."""
    ends = np.tile([np.inf, np.inf, -np.inf, -np.inf], (len(leads), 1))
    for start in range(0, len(leads[0]), _SCANNED_AT_ONCE):
        for lead, own_ends in zip(leads, ends, strict=True):
            samples = lead[start : start + _SCANNED_AT_ONCE]
            _update_extremes(np.require(samples, np.float64, ["C", "W"]), own_ends)
    return ends


@kernel
def _update_extremes(samples: Array, ends: Array) -> None:
    """Bring the four `ends` of `_extremes` up to date with more samples."""
    for value in samples:
        if value < ends[1] and value != ends[0]:
            ends[1] = max(value, ends[0])
            ends[0] = min(value, ends[0])
        if value > ends[2] and value != ends[3]:
            ends[2] = min(value, ends[3])
            ends[3] = max(value, ends[3])


def _fills(ends: Array, length: int, known: float | None) -> list[Fill]:
    """Return the `known` fill value, and any extreme that is further out than the rest is wide."""
    lowest, next_lowest, next_highest, highest = ends.tolist()
    fills = []
    width = next_highest - next_lowest
    if length >= _SHORTEST_LEAD and width > 0:
        if next_lowest - lowest > width:
            fills.append(Fill(lowest))
        if highest - next_highest > width:
            fills.append(Fill(highest))
    if known is not None and lowest <= known <= highest:
        is_beyond_the_rest = known in (lowest, highest) and width > 0
        fills.append(Fill(known, 1 if is_beyond_the_rest else _SHORTEST_FILL))
    # Infinity is no fill value, but an error that the encoder names.
    return [fill for fill in fills if math.isfinite(fill.value)]
