"""The small numbers of a section, such as counts and the places of its beats."""

from collections.abc import Sequence

import numpy as np

from skecg._entropy.magnitudes import Magnitudes, classify, code_index, new_magnitudes
from skecg._entropy.stream import HALF, Stream, check_complete, code_given, ended, is_reading
from skecg._utils import spec
from skecg._utils.errors import require
from skecg._utils.jit import kernel, signed
from skecg._utils.typing import Array

_FRESH = new_magnitudes()
# Part of the format: the count of a block's beats is expected to be off by so many, and the first
# interval by this share of the usual one.
_COUNT_MISS = 2
_INTERVAL_MISS_DIVISOR = 16


@kernel
def _code_numbers(stream: Stream, model: Magnitudes, values: Array, size: int) -> None:
    """Code signed `values`, whose magnitudes are expected at `size` sixteenths to begin with."""
    for i in range(len(values)):
        size_class = classify(max(size << (spec.FRACTION - 3), spec.LEAST_EXPECTATION))
        magnitude = min(code_index(stream, model, size_class, 0, abs(values[i])), spec.MAX_NUMBER)
        is_negative = code_given(stream, HALF, signed(values[i] < 0)) if magnitude else 0
        values[i] = -magnitude if is_negative else magnitude
        size += (16 * magnitude + 2 - size) >> spec.NUMBER_SHIFT
        if ended(stream):
            return


def code_numbers(stream: Stream, values: Sequence[int] | Array, usual: int) -> Array:
    """Return signed numbers of about the `usual` size. Reading only counts the `values`."""
    numbers = np.array(values, np.int64)
    _code_numbers(stream, _FRESH.copy(), numbers, 16 * usual)
    if is_reading(stream):
        check_complete(stream)
    return numbers


def code_peaks(stream: Stream, peaks: Array, n_times: int, interval: int, reach: int) -> Array:
    """Return the peaks of a block, which may lie up to `reach` samples beyond its ends.

    `interval` is the usual one. Reading ignores `peaks`.
    """
    usual_count = n_times // interval + 1
    count = usual_count + int(code_numbers(stream, [len(peaks) - usual_count], _COUNT_MISS)[0])
    require(0 <= count <= n_times + 2 * reach, "a block's beats are miscounted")
    if is_reading(stream):
        peaks = np.zeros(count, np.int64)
    if not count:
        return peaks
    first = code_numbers(stream, peaks[:1], interval // 2)
    changes = np.diff(np.diff(peaks), prepend=interval)
    changes = code_numbers(stream, changes, interval // _INTERVAL_MISS_DIVISOR)
    intervals = interval + np.cumsum(changes)
    peaks = np.cumsum(np.concatenate([first, intervals]))
    are_in_order = count == 1 or 0 < intervals.min() <= intervals.max() <= n_times + 2 * reach
    are_inside = -reach <= peaks[0] and peaks[-1] < n_times + reach
    require(are_in_order and are_inside, "a beat lies beyond the ends of its block")
    return peaks


def usual_interval(peaks: Array) -> int:
    """Return the mean interval of two or more peaks."""
    return int(peaks[-1] - peaks[0]) // (len(peaks) - 1)
