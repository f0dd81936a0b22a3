"""Cutting a recording into chunks, and sharing its target out among them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skecg._format.header import Header
from skecg._format.metadata import LeadInfo
from skecg._records.record import Record
from skecg._records.vocabulary import names_no_waveform
from skecg._targets.budget import Budget, ChunkBudgets, read_span
from skecg._targets.target import is_exact
from skecg._targets.verbatim import Verbatim, find_verbatim
from skecg._utils import spec
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.units import microvolts

_ONE_CHUNK = 2**20  # Samples a lead.
_CHUNK_TOTAL = 2**21  # Samples in all leads together.
_CHUNK_SECONDS = 900


def count_chunks(record: Record, seconds: float | None) -> int:
    """The chunks that `record` takes, at `seconds` each or else at the default length."""
    lengths = [len(lead.samples) for lead in record.leads]
    longest = max(lengths)
    if seconds is not None:
        return min(math.ceil(record.duration / seconds - 1e-9) or 1, longest)
    by_memory = min(math.ceil(sum(lengths) / _CHUNK_TOTAL), math.ceil(longest / 2**14))
    if longest <= _ONE_CHUNK:
        return by_memory
    by_time = min(round(record.duration / _CHUNK_SECONDS), longest // 2**16)
    return max(by_memory, by_time, math.ceil(longest / _ONE_CHUNK))


class Task(NamedTuple):
    """The leads of one group, in one chunk."""

    leads: list[int]
    start: int
    samples: Array
    budget: Budget


class Plan:
    """The samples and budgets of each chunk. For a distortion, it first reads all samples."""

    def __init__(
        self,
        header: Header,
        record: Record,
        header_size: int,
        bits_per_sample: float | None,
        fill_value: float | None = None,
    ) -> None:
        self.header = header
        self.header_size = header_size
        self._bits = [bits_per_sample or x.adc_bits or BITS_PER_SAMPLE for x in header.leads]
        self._groups = []
        for group in header.groups():
            leads: Any = [record.leads[i].samples for i in group]
            spans = [header.span(group[0], index) for index in range(header.n_chunks)]
            if header.n_chunks == 1:
                leads = read_span(leads, spans[0])
            per_microvolt = np.array([_counts_a_microvolt(header.leads[i]) for i in group])
            unlimited = replace(
                self._unlimited(group), verbatim=self._verbatim(group, leads, fill_value)
            )
            allowance = ChunkBudgets(header.target, leads, unlimited, spans, per_microvolt)
            self._groups.append((group, leads, allowance))

    def tasks(self, index: int) -> list[Task]:
        """One for each group of leads that has samples in a chunk."""
        tasks = []
        for group, leads, allowance in self._groups:
            span = allowance.spans[index]
            if span.start < span.stop:
                samples = read_span(leads, span)
                budget = allowance.budget(index, self.overhead())
                if self.header.dtype is None:
                    is_integer = ~(np.abs(samples - np.rint(samples)) > 0).any(axis=1)
                    budget = replace(budget, is_integer=is_integer)
                tasks.append(Task(group, span.start, samples, budget))
        return tasks

    def overhead(self, slack: int = 0) -> float:
        """The share of a `cr` target's bytes that the header and the chunks' frames take."""
        if "cr" not in self.header.target:
            return 0.0
        bits = sum(x.length * n for x, n in zip(self.header.leads, self._bits, strict=True))
        total = bits / 8 / self.header.target["cr"]
        n_chunks = self.header.n_chunks
        frame = len(spec.CHUNK_MARKER) + spec.CHECKSUM_BYTES
        frame += _uint_size(n_chunks) + _uint_size(int(total / n_chunks + 1))
        return (self.header_size + slack + n_chunks * frame) / total

    def _verbatim(self, group: list[int], leads: Any, fill_value: float | None) -> Verbatim | None:
        if is_exact(self.header.target):
            return None
        is_named = [names_no_waveform(self.header.leads[i].name) for i in group]
        verbatim = find_verbatim(leads, self.header.leads[group[0]].fs, is_named, fill_value)
        # A pipeline that is given no target and nothing but such an array is meant to code it.
        is_bare_pipeline = not self.header.target and self.header.dtype is not None
        return None if verbatim and is_bare_pipeline and verbatim.is_codes.all() else verbatim

    def _unlimited(self, group: list[int]) -> Budget:
        """What these leads come back as."""
        leads = [self.header.leads[i] for i in group]
        dtype = self.header.dtype
        is_integer = np.full(len(group), dtype is not None and dtype.kind != "f")
        bits = sum(self._bits[i] for i in group) / len(group)
        calibration = None
        if dtype is None:
            words = (self.header.metadata.source_format or "").split()
            dtype = np.dtype(min({"float32", "float16"} & set(words), default="float64"))
            calibration = np.array([(lead.gain, lead.baseline) for lead in leads])
        return Budget(leads[0].fs, is_integer, dtype, calibration, bits)


def _counts_a_microvolt(lead: LeadInfo) -> float:
    size = microvolts(lead.unit)
    return abs(lead.gain) / size if size else math.inf


def _uint_size(value: int) -> int:
    return max(math.ceil(value.bit_length() / 7), 1)
