"""Cutting a recording into chunks, and those into blocks."""

import math
from itertools import pairwise

from skecg._utils import spec
from skecg._utils.floats import ROUNDING_MARGIN
from skecg.io._container.chunks import Extent
from skecg.io._container.header import Header
from skecg.io._options import CodingOptions

#: Chosen. A longer recording gets an index, and by default blocks of so many seconds.
LONG_SECONDS = 3600
_BLOCK_SECONDS = 60

# Chosen. A lead of up to so many samples, 48 minutes at 360 Hz, is one chunk, which codes best. A
# longer one gets chunks of so many seconds, if those are not too short.
_MOST_SAMPLES_A_LEAD = 2**20
_CHUNK_SECONDS = 900
_LEAST_SAMPLES_FOR_TIME = 2**16
# Chosen, to bound the memory: the samples of all leads in a chunk, unless it would be too short.
_MOST_SAMPLES_A_CHUNK = 2**21
_LEAST_SAMPLES_FOR_MEMORY = 2**14


def is_long(seconds: float) -> bool:
    return seconds > LONG_SECONDS * (1 + ROUNDING_MARGIN)


def count_chunks(header: Header, seconds: float | None) -> int:
    """Return the number of chunks, at `seconds` each or else at the default length."""
    longest = header.longest.length
    if seconds is not None:
        asked_for = max(math.ceil(header.duration / seconds - ROUNDING_MARGIN), 1)
        return min(asked_for, longest)
    by_memory = math.ceil(sum(lead.length for lead in header.leads) / _MOST_SAMPLES_A_CHUNK)
    by_memory = min(by_memory, math.ceil(longest / _LEAST_SAMPLES_FOR_MEMORY))
    if longest <= _MOST_SAMPLES_A_LEAD:
        return by_memory
    by_time = min(round(header.duration / _CHUNK_SECONDS), longest // _LEAST_SAMPLES_FOR_TIME)
    return max(by_memory, by_time, math.ceil(longest / _MOST_SAMPLES_A_LEAD))


def chunk_length(n_leads: int, fs: float, seconds: float | None) -> int:
    """Return about the samples that `count_chunks` gives a chunk of a lead without an end."""
    if seconds is not None:
        return max(round(seconds * fs), 1)
    by_time = max(round(_CHUNK_SECONDS * fs), _LEAST_SAMPLES_FOR_TIME)
    by_memory = max(_MOST_SAMPLES_A_CHUNK // n_leads, _LEAST_SAMPLES_FOR_MEMORY)
    return min(by_time, by_memory, _MOST_SAMPLES_A_LEAD)


def block_length(options: CodingOptions, fs: float, duration: float) -> int | None:
    """Return the samples of a block of a recording that lasts so long, or None for no blocks."""
    seconds = options.block_seconds
    if seconds is None and is_long(duration) and options.takes_blocks:
        seconds = _BLOCK_SECONDS
    return None if seconds is None else max(round(min(seconds, duration) * fs), 1)


def divide(start: int, stop: int, n_chunks: int, block: int | None) -> list[Extent]:
    """Return nearly equal chunks of these ticks. Where they can be, they are whole blocks."""
    length = stop - start
    block = block or length
    n_blocks = math.ceil(length / block)
    n_chunks = max(n_chunks, math.ceil(n_blocks / spec.MAX_BLOCKS))
    if n_blocks >= 2 * n_chunks:
        edges = [min(block * (n_blocks * k // n_chunks), length) for k in range(n_chunks + 1)]
    else:
        edges = [length * k // n_chunks for k in range(n_chunks + 1)]
    return [Extent(start + a, start + b, min(block, b - a)) for a, b in pairwise(edges)]
