"""Cutting a recording into chunks, and sharing its target out among them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skecg._format.header import Header
from skecg._targets.budget import Budget, moments
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.validation import check_finite
from skecg.io._record import Record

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


class Plan:
    """The samples and budgets of each chunk. For a distortion, it first reads all samples once."""

    def __init__(
        self, header: Header, record: Record, header_size: int, bits_per_sample: float | None
    ) -> None:
        self.header, self.header_size, self.leads = header, header_size, record.leads
        self.bits = [bits_per_sample or lead.adc_bits or BITS_PER_SAMPLE for lead in self.leads]
        self.allowances = self._allowances() if header.target in ("prd", "prdn") else None

    def tasks(self, index: int) -> list[tuple[Array, Budget]]:
        """For each group of leads that has samples in a chunk: those, and their budget."""
        return [(x, self._budget(index, group, x)) for group, x in self._chunk(index)]

    def overhead(self, slack: int = 0) -> float:
        """The share of a `cr` target's bytes that the header and the chunks' frames take."""
        if self.header.target != "cr":
            return 0.0
        bits = sum(len(lead.samples) * n for lead, n in zip(self.leads, self.bits, strict=True))
        total, n_chunks = bits / 8 / self.header.limit, self.header.n_chunks
        frame = 6 + _uint_size(n_chunks) + _uint_size(int(total / n_chunks + 1))
        return (self.header_size + slack + n_chunks * frame) / total

    def _chunk(self, index: int) -> Iterator[tuple[list[int], Array]]:
        for group in self.header.groups():
            span = self.header.span(group[0], index)
            if span.start < span.stop:
                samples = np.array([self.leads[i].samples[span] for i in group])
                check_finite(samples, "x", gaps=True, offset=span.start)
                yield group, samples

    def _budget(self, index: int, group: list[int], samples: Array) -> Budget:
        header, bits = self.header, sum(self.bits[i] for i in group)
        budget = replace(self._blank_budget(group, samples), bits_per_sample=bits / len(group))
        if self.allowances is not None:
            return replace(budget, squared_error=self.allowances[index, group])
        if header.target == "cr":
            share = samples.shape[1] * bits / 8 / header.limit
            return replace(budget, n_bytes=share * (1 - self.overhead()), share=share)
        if budget.calibration is None:
            return replace(budget, max_error=np.full(len(group), header.limit))
        # A record's bound is physical, and must hold after the division by the gain.
        return replace(
            budget, max_error=header.limit * np.abs(budget.calibration[:, 0]) * (1 - 1e-9)
        )

    def _blank_budget(self, group: list[int], samples: Array) -> Budget:
        """What these samples come back as."""
        leads, dtype = [self.leads[i] for i in group], self.header.dtype
        if dtype is not None:
            return Budget(leads[0].fs, dtype, np.full(len(group), dtype.kind != "f"))
        narrow = {"float32", "float16"} & set((self.header.metadata.source_format or "").split())
        return Budget(
            leads[0].fs,
            np.dtype(min(narrow, default="float64")),
            whole=~(np.abs(samples - np.rint(samples)) > 0).any(axis=1),
            calibration=np.array([(lead.gain, lead.baseline) for lead in leads]),
        )

    def _allowances(self) -> Array:
        """The squared error that each lead may have in each chunk, in proportion to its energy."""
        counts, means, energies = np.zeros((3, self.header.n_chunks, len(self.leads)))
        for index in range(self.header.n_chunks):
            for group, samples in self._chunk(index):
                counts[index, group], means[index, group], energies[index, group] = moments(samples)
        centre = np.array([lead.baseline for lead in self.leads])
        if self.header.target == "prdn":
            # From one chunk's mean, so that a constant lead has exactly no energy.
            reference = means[counts.argmax(axis=0), np.arange(len(self.leads))]
            excess = (counts * (means - reference)).sum(axis=0)
            centre = reference + excess / np.maximum(counts.sum(axis=0), 1)
        energy = (energies + counts * (means - centre) ** 2).sum(axis=0)
        shares = energies / np.where(energies.any(axis=0), energies.sum(axis=0), 1)
        return energy * (self.header.limit / 100) ** 2 * shares


def _uint_size(value: int) -> int:
    return max(math.ceil(value.bit_length() / 7), 1)
