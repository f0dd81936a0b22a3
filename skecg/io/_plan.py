"""Cutting a recording into chunks and blocks, and sharing its target out among the chunks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skecg._compressor.budget import Budget, ChunkBudgets, ErrorAccount, read_span
from skecg._compressor.target import check_error_limit, is_exact
from skecg._compressor.verbatim import Verbatim, find_verbatim
from skecg._core.record import Record
from skecg._core.vocabulary import names_no_waveform
from skecg._utils import spec
from skecg._utils.arrays import BITS_PER_SAMPLE, ROUNDING_MARGIN, Array
from skecg.io._container.chunks import Extent
from skecg.io._container.envelopes import envelope_bytes, index_size
from skecg.io._container.header import Header
from skecg.io._options import CodingOptions

#: A longer recording gets an index, and by default blocks of this many seconds.
LONG_SECONDS = 3600
_BLOCK_SECONDS = 60

# 48 minutes at 360 Hz. Up to this a lead is one chunk, which codes best.
_MOST_SAMPLES_A_LEAD = 2**20
_CHUNK_SECONDS = 900  # Of the chunks of a longer one.
_LEAST_SAMPLES_FOR_TIME = 2**16  # That such a chunk has, at a low rate.
# To bound the memory: the samples of all leads in a chunk, unless it would be too short.
_MOST_SAMPLES_A_CHUNK = 2**21
_LEAST_SAMPLES_FOR_MEMORY = 2**14

# The most that a chunk of a file with an index takes for its own fields, and for each block's.
_BYTES_A_CHUNK = 32
_BYTES_A_BLOCK = 6
_A_BEAT = 0.5  # In seconds. A shorter stretch may well be all but flat.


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


class Task(NamedTuple):
    """The leads of one group, in one chunk."""

    leads: list[int]
    #: The number of the chunk's first sample in those leads.
    start: int
    samples: Array
    budget: Budget


class _Group(NamedTuple):
    """Leads that share a rate and a length."""

    leads: list[int]
    #: Those of each lead, which may still be in their file.
    samples: Any
    budgets: ChunkBudgets
    verbatim: Verbatim | None


class ChunkPlan:
    """The samples and budgets of each chunk. For a distortion, it first reads all samples.

    `other_bytes` are those of the file that lie in no chunk of samples. An `account` is for a
    record that has one group of leads.
    """

    def __init__(
        self,
        header: Header,
        record: Record,
        extents: Sequence[Extent],
        other_bytes: int,
        bits_per_sample: float | None,
        fill_value: float | None = None,
        account: ErrorAccount | None = None,
    ) -> None:
        self._header = header
        self._extents = extents
        self._account = account
        self._other_bytes = other_bytes
        self._fill_value = fill_value
        self._bits = [bits_per_sample or lead.adc_bits or BITS_PER_SAMPLE for lead in header.leads]
        self._groups = [self._plan_group(record, leads) for leads in header.groups()]
        self._overhead = self.overhead()

    def _plan_group(self, record: Record, leads: list[int]) -> _Group:
        header = self._header
        samples: Any = [record.leads[i].samples for i in leads]
        spans = [header.span(leads[0], start, stop) for start, stop, _ in self._extents]
        if spans == [slice(0, len(samples[0]))]:  # Then they are read just once.
            samples = read_span(samples, spans[0])
        unlimited = replace(self._unlimited(leads), verbatim=self._verbatim(leads, samples))
        units = [header.leads[i].unit for i in leads]
        budgets = ChunkBudgets(header.target, samples, unlimited, spans, units, self._account)
        return _Group(leads, samples, budgets, unlimited.verbatim)

    def check_error_limit(self) -> None:
        """Raise if the target has a `max_error` that cannot be meant for these waveforms."""
        header = self._header
        waveforms = [
            (header.leads[lead], group.samples[row], group.budgets.spans)
            for group in self._groups
            for row, lead in enumerate(group.leads)
            if not (group.verbatim and group.verbatim.is_codes[row])
        ]
        ranges = (_range(samples, spans) / abs(lead.gain) for lead, samples, spans in waveforms)
        units = [lead.unit for lead, _, _ in waveforms]
        check_error_limit(header.target, units, ranges if header.duration >= _A_BEAT else ())

    def tasks(self, index: int) -> list[Task]:
        """Return a task for each group of leads that has samples in a chunk."""
        tasks = []
        for group in self._groups:
            span = group.budgets.spans[index]
            if span.start == span.stop:
                continue
            samples = read_span(group.samples, span)
            budget = group.budgets.budget(index, self._overhead)
            edges = sorted(set(self._extents[index].sample_edges(self._header, group.leads[0])))
            if len(edges) > 2:
                budget = replace(budget, block_edges=tuple(edges))
            if self._header.dtype is None:
                budget = _as_they_look(budget, samples, is_exact(self._header.target))
            tasks.append(Task(group.leads, span.start, samples, budget))
        return tasks

    def overhead(self, spare_bytes: int = 0) -> float:
        """Return the share of a `cr` target's bytes that is not left for the chunks' payloads."""
        header = self._header
        if "cr" not in header.target:
            return 0.0
        ticks = self._extents[0].start, self._extents[-1].stop
        spans = (header.span(lead, *ticks) for lead in range(len(header.leads)))
        bits = sum((span.stop - span.start) * n for span, n in zip(spans, self._bits, strict=True))
        total = bits / 8 / header.target["cr"]
        n_chunks = len(self._extents)
        framing = n_chunks * envelope_bytes(header.n_chunks, int(total / n_chunks + 1))
        if header.is_indexed:
            n_blocks = sum(len(extent.edges) - 1 for extent in self._extents)
            framing += index_size(n_chunks) + _BYTES_A_CHUNK * n_chunks + _BYTES_A_BLOCK * n_blocks
        return (self._other_bytes + spare_bytes + framing) / total

    def _verbatim(self, leads: list[int], samples: Any) -> Verbatim | None:
        """Return what has to be kept from the encoder, or None if it may have all."""
        header = self._header
        if is_exact(header.target):
            return None
        is_named = [names_no_waveform(header.leads[i].name) for i in leads]
        verbatim = find_verbatim(samples, header.leads[leads[0]].fs, is_named, self._fill_value)
        # A pipeline that is given no target and nothing but such an array is meant to code it.
        is_bare_pipeline = not header.target and header.dtype is not None
        if verbatim and is_bare_pipeline and verbatim.is_codes.all():
            return None
        return verbatim

    def _unlimited(self, leads: list[int]) -> Budget:
        """Return a budget without limits, which says what these leads come back as."""
        header = self._header
        fs = header.leads[leads[0]].fs
        bits = sum(self._bits[i] for i in leads) / len(leads)
        if header.dtype is not None:
            is_integer = np.full(len(leads), header.dtype.kind != "f")
            return Budget(fs, is_integer, header.dtype, bits_per_sample=bits, has_fs=header.has_fs)
        # A Record of narrow floats must keep its limits when it is written as those again.
        source_dtype = header.metadata.source_dtype
        dtype = np.dtype(source_dtype if source_dtype in ("float32", "float16") else "float64")
        calibration = np.array([(header.leads[i].gain, header.leads[i].baseline) for i in leads])
        return Budget(fs, np.zeros(len(leads), np.bool_), dtype, calibration, bits)


def _range(samples: Any, spans: Sequence[slice]) -> float:
    """Return how far apart a lead's extremes are, reading a chunk at a time."""
    low = np.inf
    high = -np.inf
    for span in spans:
        values = samples[span]
        low = np.fmin.reduce(values, initial=low)
        high = np.fmax.reduce(values, initial=high)
    return high - low


def _as_they_look(budget: Budget, samples: Array, is_lossless: bool) -> Budget:
    """Return the budget of a Record's leads, whose float64 may hold integers or narrower floats."""
    has_fraction = np.abs(samples - np.rint(samples)) > 0
    budget = replace(budget, is_integer=~has_fraction.any(axis=1))
    if not is_lossless or budget.dtype != np.float64 or not has_fraction.any():
        return budget
    # Such floats miss their grid by far more than a float64 may.
    with np.errstate(over="ignore"):
        are_narrow = np.array_equal(samples.astype(np.float32), samples, equal_nan=True)
    return replace(budget, dtype=np.dtype(np.float32)) if are_narrow else budget
