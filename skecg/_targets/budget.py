"""What a target allows some leads, and how that is shared out among their chunks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skecg._signal.waves import SAMPLE_FACTOR, EcgSizes, WorstWave, ecg_sizes, worst_wave
from skecg._targets.target import Target, may_lose_waves
from skecg._targets.verbatim import Verbatim
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.validation import check_finite

_FLOAT64 = np.dtype(np.float64)
_LEAST_BYTES = 1e-9  # Stands in for a size that is used up already.


@dataclass(frozen=True, eq=False)
class Budget:
    """What one chunk of some leads may lose, in the unit of its samples, or else may take.

    Each array has an entry for each lead. A `max_error` of 0 means exact.
    """

    fs: float
    is_integer: Array  # Whether a lead comes back as whole numbers.
    dtype: np.dtype = _FLOAT64  # That the samples come back as.
    calibration: Array | None = None  # Of a Record: each lead's gain and baseline.
    bits_per_sample: float = BITS_PER_SAMPLE

    squared_error: Array | None = None  # Summed over the samples.
    max_error: Array | None = None
    mean_error: Array | None = None  # Over any 40 ms.
    wave_error: float | None = None  # In percent of the `sizes`.
    sizes: EcgSizes | None = None

    n_bytes: float | None = None
    gross_bytes: float = 1.0  # `n_bytes` before the file's overhead was taken off.

    #: What is no waveform, and has to be taken out before an encoder sees the leads.
    verbatim: Verbatim | None = None

    @property
    def has_local_limits(self) -> bool:
        """Whether there is a limit at each moment."""
        return self.wave_error is not None or self.max_error is not None

    @property
    def allows_error_on_every_lead(self) -> bool:
        bounds = self.squared_error, self.max_error
        return all(bound.all() for bound in bounds if bound is not None)

    @property
    def n_leads(self) -> int:
        return len(self.is_integer)

    @property
    def float_dtype(self) -> np.dtype:
        """The precision of the samples that come back: `dtype`, or float64 for integers."""
        return self.dtype if self.dtype.kind == "f" else _FLOAT64

    def size_ratio(self, n_bytes: int) -> float:
        """Return the size of a chain over this budget's, which may be less than nothing."""
        assert self.n_bytes is not None
        return n_bytes / max(self.n_bytes, _LEAST_BYTES)

    def of_leads(self, which: Any) -> Self:
        """The budget of some of the leads."""
        parts = {
            k: value[which] for k, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        part = len(parts["is_integer"]) / len(self.is_integer)
        sizes = self.sizes and EcgSizes(self.sizes.values[which], self.sizes.edges)
        # A bundle takes a byte for its tag, and one for each of its chains.
        n_bytes = self.n_bytes and self.n_bytes * part - 2
        gross_bytes = self.gross_bytes * part
        return replace(
            self, **parts, sizes=sizes, n_bytes=n_bytes, gross_bytes=gross_bytes, verbatim=None
        )


class ChunkBudgets:
    """What `target` allows leads of one rate and length. Making it reads all their samples.

    Parameters
    ----------
    target : dict
    leads : sequence
        Each is sliced a stretch at a time.
    blank : Budget
        The facts about the leads, without limits.
    spans : sequence of slice
        The samples of each chunk.
    counts_a_microvolt : ndarray, optional
        For each lead; infinite for one that is no voltage.
    """

    def __init__(
        self,
        target: Target,
        leads: Any,
        unlimited: Budget,
        spans: Sequence[slice],
        counts_a_microvolt: Array | None = None,
    ) -> None:
        self.target = target
        self.spans = spans
        self.unlimited = replace(unlimited, wave_error=target.get("wave_error"))
        self._limit_samples(counts_a_microvolt)
        self._squared_errors = self._sizes = None
        waveforms = leads
        if unlimited.verbatim and any(unlimited.verbatim.fills):
            waveforms = unlimited.verbatim.without_fills(leads)
        if any(target.values()):
            statistics = np.array([_moments(read_span(waveforms, span)) for span in spans])
            self._squared_errors = self._share_out(*statistics.transpose(1, 0, 2))
        if "wave_error" in target or may_lose_waves(target):
            self._sizes = ecg_sizes(leads, unlimited.fs)
            if waveforms is not leads:  # The limit holds whether fill values count as gaps or not.
                values = np.minimum(self._sizes.values, ecg_sizes(waveforms, unlimited.fs).values)
                self._sizes = self._sizes._replace(values=values)

    def budget(self, index: int, overhead: float = 0.0) -> Budget:
        """That of one chunk. `overhead` is the share of a size that is spent already."""
        span = self.spans[index]
        unlimited = self.unlimited
        budget = replace(unlimited, sizes=self._sizes and self._sizes.part(span.start, span.stop))
        if "cr" in self.target:
            n_samples = (span.stop - span.start) * len(unlimited.is_integer)
            gross_bytes = n_samples * unlimited.bits_per_sample / 8 / self.target["cr"]
            return replace(budget, n_bytes=gross_bytes * (1 - overhead), gross_bytes=gross_bytes)
        if self._squared_errors is None:
            return budget
        return replace(budget, squared_error=self._squared_errors[index])

    def _limit_samples(self, counts_a_microvolt: Array | None) -> None:
        unlimited = self.unlimited
        target = self.target
        bound = target.get("max_error", target.get("lossless"))
        if bound is not None:
            # A Record's bound is physical, and must hold after the division by the gain.
            physical = unlimited.calibration is not None
            gains = np.abs(unlimited.calibration[:, 0]) * (1 - 1e-9) if physical else 1.0  # type: ignore[index]
            self.unlimited = replace(
                unlimited, max_error=np.full(len(unlimited.is_integer), bound) * gains
            )
        elif "max_microvolts" in target and counts_a_microvolt is not None:
            bounds = target["max_microvolts"] * counts_a_microvolt * (1 - 1e-9)
            self.unlimited = replace(unlimited, max_error=bounds, mean_error=bounds / SAMPLE_FACTOR)

    def _share_out(self, counts: Array, means: Array, energies: Array) -> Array | None:
        """The squared error that each lead may have in each chunk, in proportion to its energy."""
        # From one chunk's mean, so that a constant lead has exactly no energy.
        reference = means[counts.argmax(axis=0), np.arange(counts.shape[1])]
        excess = (counts * (means - reference)).sum(axis=0)
        centres = {
            "prdn": reference + excess / np.maximum(counts.sum(axis=0), 1),
            "prd": 0.0 if self.unlimited.calibration is None else self.unlimited.calibration[:, 1],
        }
        totals = [
            (energies + counts * (means - centre) ** 2).sum(axis=0) * (self.target[name] / 100) ** 2
            for name, centre in centres.items()
            if name in self.target
        ]
        shares = energies / np.where(energies.any(axis=0), energies.sum(axis=0), 1)
        return np.min(totals, axis=0) * shares if totals else None


def budget_of_array(
    target: Target,
    leads: Array,
    fs: float,
    bits_per_sample: float,
    overhead: float = 0.0,
    verbatim: Verbatim | None = None,
) -> Budget:
    """The budget of an array of floats that is coded in one piece."""
    is_integer = np.zeros(len(leads), np.bool_)
    unlimited = Budget(fs, is_integer, bits_per_sample=bits_per_sample, verbatim=verbatim)
    return ChunkBudgets(target, leads, unlimited, [slice(0, leads.shape[1])]).budget(0, overhead)


def worst_waves(
    errors: Iterable[Array], budgets: Iterable[Budget]
) -> Iterator[tuple[str, float, WorstWave]]:
    """The number, the rate and the wave error of each lead of some budgets, given its errors."""
    leads = ((b.sizes, row, b.fs) for b in budgets if b.sizes for row in range(len(b.is_integer)))
    for number, (own, (sizes, row, fs)) in enumerate(zip(errors, leads, strict=True)):
        yield str(number), fs, worst_wave(own, sizes, row, fs)


def read_span(leads: Any, span: slice) -> Array:
    """Some samples of each lead, checked."""
    samples = (
        leads[:, span] if isinstance(leads, np.ndarray) else np.array([x[span] for x in leads])
    )
    check_finite(samples, "x", gaps=True, offset=span.start)
    return samples


def _moments(leads: Array) -> Array:
    """For each lead: its samples that are not NaN, their mean, and their energy around it."""
    result = np.zeros((3, len(leads)))
    for i, lead in enumerate(leads):
        present = lead[~np.isnan(lead)] if np.isnan(lead.sum()) else lead
        if len(present):
            shifted = present - present[0]  # So that a constant has exactly no energy.
            shifted -= (mean := shifted.mean())
            result[:, i] = len(present), present[0] + mean, np.einsum("i,i", shifted, shifted)
    return result
