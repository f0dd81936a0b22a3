"""Cutting a recording into chunks, and sharing its target out among them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skecg._format import Header, framing_bytes
from skecg._records import Record, names_no_waveform
from skecg._targets import Budget, ChunkBudgets, Verbatim, find_verbatim, is_exact, read_span
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.floats import ROUNDING_MARGIN
from skecg._utils.typing import Array

# Chosen. A lead of up to so many samples, 48 minutes at 360 Hz, is one chunk, which codes best. A
# longer one gets chunks of so many seconds, if those are not too short.
_MOST_SAMPLES_A_LEAD = 2**20
_CHUNK_SECONDS = 900
_LEAST_SAMPLES_FOR_TIME = 2**16
# Chosen, to bound the memory: the samples of all leads in a chunk, unless it would be too short.
_MOST_SAMPLES_A_CHUNK = 2**21
_LEAST_SAMPLES_FOR_MEMORY = 2**14


def count_chunks(record: Record, seconds: float | None) -> int:
    """Return the number of chunks, at `seconds` each or else at the default length."""
    lengths = [len(lead.samples) for lead in record.leads]
    longest = max(lengths)
    if seconds is not None:
        asked_for = max(math.ceil(record.duration / seconds - ROUNDING_MARGIN), 1)
        return min(asked_for, longest)
    by_memory = math.ceil(sum(lengths) / _MOST_SAMPLES_A_CHUNK)
    by_memory = min(by_memory, math.ceil(longest / _LEAST_SAMPLES_FOR_MEMORY))
    if longest <= _MOST_SAMPLES_A_LEAD:
        return by_memory
    by_time = min(round(record.duration / _CHUNK_SECONDS), longest // _LEAST_SAMPLES_FOR_TIME)
    return max(by_memory, by_time, math.ceil(longest / _MOST_SAMPLES_A_LEAD))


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


class Plan:
    """The samples and budgets of each chunk. For a distortion, it first reads all samples.

    `other_bytes` are those of the file that lie in no chunk of samples.
    """

    def __init__(
        self,
        header: Header,
        record: Record,
        other_bytes: int,
        bits_per_sample: float | None,
        fill_value: float | None = None,
    ) -> None:
        self._header = header
        self._other_bytes = other_bytes
        self._fill_value = fill_value
        self._bits = [bits_per_sample or lead.adc_bits or BITS_PER_SAMPLE for lead in header.leads]
        self._groups = [self._plan_group(record, leads) for leads in header.groups()]

    def _plan_group(self, record: Record, leads: list[int]) -> _Group:
        header = self._header
        samples: Any = [record.leads[i].samples for i in leads]
        spans = [header.span(leads[0], index) for index in range(header.n_chunks)]
        if header.n_chunks == 1:  # Then they are read just once.
            samples = read_span(samples, spans[0])
        unlimited = replace(self._unlimited(leads), verbatim=self._verbatim(leads, samples))
        units = [header.leads[i].unit for i in leads]
        budgets = ChunkBudgets(header.target, samples, unlimited, spans, units)
        return _Group(leads, samples, budgets)

    def tasks(self, index: int) -> list[Task]:
        """Return a task for each group of leads that has samples in a chunk."""
        tasks = []
        for group in self._groups:
            span = group.budgets.spans[index]
            if span.start == span.stop:
                continue
            samples = read_span(group.samples, span)
            budget = group.budgets.budget(index, self.overhead())
            if self._header.dtype is None:  # A Record's leads are integers where they look so.
                has_fraction = np.abs(samples - np.rint(samples)) > 0
                budget = replace(budget, is_integer=~has_fraction.any(axis=1))
            tasks.append(Task(group.leads, span.start, samples, budget))
        return tasks

    def overhead(self, spare_bytes: int = 0) -> float:
        """Return the share of a `cr` target's bytes that is not left for the chunks' payloads."""
        header = self._header
        if "cr" not in header.target:
            return 0.0
        bits = sum(lead.length * n for lead, n in zip(header.leads, self._bits, strict=True))
        total = bits / 8 / header.target["cr"]
        framing = framing_bytes(header.n_chunks, int(total / header.n_chunks + 1))
        return (self._other_bytes + spare_bytes + header.n_chunks * framing) / total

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
            return Budget(fs, is_integer, header.dtype, bits_per_sample=bits)
        # A Record of narrow floats must keep its limits when it is written as those again.
        source_dtype = header.metadata.source_dtype
        dtype = np.dtype(source_dtype if source_dtype in ("float32", "float16") else "float64")
        calibration = np.array([(header.leads[i].gain, header.leads[i].baseline) for i in leads])
        return Budget(fs, np.zeros(len(leads), np.bool_), dtype, calibration, bits)
