"""What a target allows some leads, and how that is shared out among their chunks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._compressor.target import Target, may_lose_waves
from skecg._compressor.verbatim import Verbatim
from skecg._core.chain import BUNDLE_BYTES
from skecg._core.signals import LeadFacts
from skecg._signal.waves import (
    SAMPLE_FACTOR,
    EcgSizes,
    WorstWave,
    ecg_sizes,
    mean_length,
    tallest_heights,
    worst_wave,
)
from skecg._utils.arrays import BITS_PER_SAMPLE, ROUNDING_MARGIN, TINY, Array
from skecg._utils.units import is_unknown, microvolts
from skecg._utils.validation import check_finite

_FLOAT64 = np.dtype(np.float64)
_LEAST_BYTES = 1e-9  # Stands in for a size that is used up already.
# A chunk may use this many times its share of the squared error, if earlier ones left that.
_MOST_CATCHING_UP = 2


@dataclass(frozen=True, eq=False)
class Budget:
    """What one chunk of some leads may lose, in the unit of its samples; or the bytes it may take.

    Each array has an entry for each lead. A `max_error` of 0 means exact.
    """

    fs: float
    is_integer: Array  # Whether a lead comes back as whole numbers.
    dtype: np.dtype = _FLOAT64  # That the samples come back as.
    calibration: Array | None = None  # Of a Record: each lead's gain and baseline.
    bits_per_sample: float = BITS_PER_SAMPLE
    has_fs: bool = True  # If not, `fs` is assumed, and only the size may depend on it.

    squared_error: Array | None = None  # Summed over the samples.
    max_error: Array | None = None
    mean_error: Array | None = None  # Over any 40 ms.
    wave_error: float | None = None  # In percent of the `sizes`.
    height_error: float | None = None  # Of each sample, in percent of their heights.
    sizes: EcgSizes | None = None

    n_bytes: float | None = None
    #: `n_bytes` before any overhead was taken off. `OutOfReach` gives a size as a multiple of this.
    gross_bytes: float = 1.0

    #: What is no waveform, and has to be taken out before an encoder sees the leads.
    verbatim: Verbatim | None = None
    #: If the chunk has several blocks: the first sample of each, and the number of samples.
    block_edges: tuple[int, ...] | None = None

    @property
    def has_local_limits(self) -> bool:
        """Whether there is a limit on the error at each moment, and not only on its sum."""
        return self.wave_error is not None or self.max_error is not None

    @property
    def allows_error_on_every_lead(self) -> bool:
        bounds = self.squared_error, self.max_error
        return all(bound.all() for bound in bounds if bound is not None)

    @property
    def keeps_waves(self) -> bool:
        """Whether the squared error is too small for a wave error of 100, wherever it falls."""
        if self.squared_error is None or self.sizes is None:
            return False
        worst = self.squared_error / min(mean_length(self.fs), SAMPLE_FACTOR**2)
        return bool((worst < self.sizes.values.min(axis=1) ** 2).all())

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

    def of_size(self, n_bytes: float) -> Self:
        """Return the budget of these leads that has this size, and no limit on any error."""
        limits = "squared_error", "max_error", "mean_error", "wave_error", "height_error"
        none: dict[str, Any] = dict.fromkeys(limits)
        return replace(self, **none, n_bytes=n_bytes, gross_bytes=n_bytes)

    def of_leads(self, which: Any) -> Self:
        """Return the budget of some of the leads. A size is shared by their number."""
        fields = vars(self).items()
        of_each = {name: value[which] for name, value in fields if isinstance(value, np.ndarray)}
        fraction = len(of_each["is_integer"]) / self.n_leads
        return replace(
            self,
            **of_each,
            sizes=self.sizes and self.sizes.of_leads(which),
            n_bytes=self.n_bytes and self.n_bytes * fraction - BUNDLE_BYTES,
            gross_bytes=self.gross_bytes * fraction,
            verbatim=None,
        )


class _Moments(NamedTuple):
    """Of the samples that are no gaps, each of shape (n_chunks, n_leads)."""

    counts: Array
    means: Array
    energies: Array  # Around those means.


@dataclass
class ErrorAccount:
    """What the earlier chunks of a recording were allowed, for one that is coded as it comes.

    The energy of a whole lead is more than the sum of its chunks', since their means differ. So
    chunks that each met a PRDN by themselves would take more bytes than they need.
    """

    #: The `_moments` of each chunk so far.
    moments: tuple[Array, ...] = ()
    #: The squared error that each lead has been allowed in all of them.
    granted: Any = 0.0

    def grant(
        self, target: Target, new: Sequence[Array], calibration: Array | None
    ) -> Array | None:
        """Return the squared errors of some more chunks, given their moments, and book them."""
        self.moments = (*self.moments, *new)
        moments = _Moments(*np.array(self.moments).transpose(1, 0, 2))
        shares = _squared_errors(target, moments, calibration)
        if shares is None:
            return None
        own = shares[-len(new) :]
        if len(new) < len(shares):
            left = np.maximum(shares.sum(axis=0) - self.granted, 0)
            own = own * np.minimum(left / np.maximum(own.sum(axis=0), TINY), _MOST_CATCHING_UP)
        self.granted = self.granted + own.sum(axis=0)
        return own


class ChunkBudgets:
    """What `target` allows leads of one rate and length. Making it reads all their samples.

    Parameters
    ----------
    target : dict
    leads : sequence
        Each is sliced a stretch at a time.
    unlimited : Budget
        The facts about the leads, without limits.
    spans : sequence of slice
        The samples of each chunk.
    units : sequence of str or None
        Each lead's physical unit, for limits in microvolts.
    account : ErrorAccount, optional
        That of the chunks before these, which are added to it.
    """

    def __init__(
        self,
        target: Target,
        leads: Any,
        unlimited: Budget,
        spans: Sequence[slice],
        units: Sequence[str | None],
        account: ErrorAccount | None = None,
    ) -> None:
        self.target = target
        self.spans = spans
        self._shared = _with_local_limits(unlimited, target, units)

        waveforms = leads
        if unlimited.verbatim and any(unlimited.verbatim.fills):
            waveforms = unlimited.verbatim.without_fills(leads)

        self._squared_errors = None
        if any(target.values()):
            moments = [_moments(read_span(waveforms, span)) for span in spans]
            account = account or ErrorAccount()
            self._squared_errors = account.grant(target, moments, unlimited.calibration)

        self._sizes = None
        if "wave_error" in target or may_lose_waves(target):
            self._sizes = _sizes(leads, unlimited, units)
            if waveforms is not leads:  # The limit holds whether fill values count as gaps or not.
                values, edges, heights = _sizes(waveforms, unlimited, units)
                values = np.minimum(self._sizes.values, values)
                self._sizes = EcgSizes(values, edges, np.minimum(self._sizes.heights, heights))

    def budget(self, index: int, overhead: float = 0.0) -> Budget:
        """Return the budget of one chunk. `overhead` is the share of a size that is spent."""
        span = self.spans[index]
        budget = self._shared
        if self._sizes is not None:
            budget = replace(budget, sizes=self._sizes.part(span.start, span.stop))
        if "cr" in self.target:
            n_samples = (span.stop - span.start) * budget.n_leads
            gross_bytes = n_samples * budget.bits_per_sample / 8 / self.target["cr"]
            return replace(budget, n_bytes=gross_bytes * (1 - overhead), gross_bytes=gross_bytes)
        if self._squared_errors is not None:
            return replace(budget, squared_error=self._squared_errors[index])
        return budget


def _sizes(leads: Any, budget: Budget, units: Sequence[str | None]) -> EcgSizes:
    gains = np.ones(len(leads)) if budget.calibration is None else budget.calibration[:, 0]
    return sizes_for_limits(leads, budget.fs, gains, units)


def sizes_for_limits(leads: Any, fs: float, gains: Array, units: Sequence[str | None]) -> EcgSizes:
    """Return, in counts, what the wave error and the height error of some leads are relative to."""
    sizes = ecg_sizes(leads, fs)
    scales = np.abs(gains)[:, None]
    heights = tallest_heights(sizes.heights / scales, list(map(is_unknown, units)))
    return sizes._replace(heights=heights * scales)


def _with_local_limits(budget: Budget, target: Target, units: Sequence[str | None]) -> Budget:
    """Return `budget` with the limits of `target` that hold at each moment, in counts."""
    budget = replace(
        budget, wave_error=target.get("wave_error"), height_error=target.get("height_error")
    )
    # A physical bound must still hold after a division by the gain, or by the unit's size.
    just_under_one = 1 - ROUNDING_MARGIN
    if budget.calibration is None:
        gains = np.ones(budget.n_leads)
        safe_gains = gains
    else:
        gains = np.abs(budget.calibration[:, 0])
        is_physical = (budget.calibration == (1, 0)).all(axis=1)
        safe_gains = np.where(is_physical, gains, gains * just_under_one)
    bound = target.get("max_error", target.get("lossless"))
    if bound is not None:
        return replace(budget, max_error=bound * safe_gains)
    if "max_microvolts" in target:
        counts = just_under_one * gains * [_one_microvolt(unit) for unit in units]
        budget = replace(budget, max_error=target["max_microvolts"] * counts)
        if target["mean_microvolts"] < target["max_microvolts"]:
            return replace(budget, mean_error=target["mean_microvolts"] * counts)
    return budget


def _one_microvolt(unit: str | None) -> float:
    """Return a microvolt in `unit`; infinity, and so no limit, if that is no voltage."""
    size = microvolts(unit)
    return 1 / size if size else np.inf


def _squared_errors(target: Target, moments: _Moments, calibration: Array | None) -> Array | None:
    """Return the squared error that each lead may have in each chunk, in proportion to its energy.

    The result is None if the target has neither a PRD nor a PRDN.
    """
    counts, means, energies = moments
    # PRDN is relative to the energy around the lead's mean, and PRD to that around physical zero.
    zeros = 0.0 if calibration is None else calibration[:, 1]
    totals = []
    for name, centres in (("prdn", _overall_means(moments)), ("prd", zeros)):
        if name in target:
            energy = (energies + counts * (means - centres) ** 2).sum(axis=0)
            totals.append(energy * (target[name] / 100) ** 2)
    if not totals:
        return None
    fractions = energies / np.where(energies.any(axis=0), energies.sum(axis=0), 1)
    return np.min(totals, axis=0) * fractions


def _overall_means(moments: _Moments) -> Array:
    """Return each lead's mean. It starts from one chunk's, so that a constant's is exact."""
    counts, means, _ = moments
    start = means[counts.argmax(axis=0), np.arange(counts.shape[1])]
    excess = (counts * (means - start)).sum(axis=0)
    return start + excess / np.maximum(counts.sum(axis=0), 1)


def budget_of_array(
    target: Target,
    leads: Array,
    facts: Sequence[LeadFacts],
    bits_per_sample: float | None,
    overhead: float = 0.0,
    verbatim: Verbatim | None = None,
) -> Budget:
    """Return the budget of an array of floats that is coded in one piece."""
    is_integer = np.zeros(len(leads), np.bool_)
    bits = sum(lead.bits_per_sample(bits_per_sample) for lead in facts) / len(facts)
    fs = facts[0].rate_for_tuning(None)
    unlimited = Budget(
        fs, is_integer, bits_per_sample=bits, has_fs=bool(facts[0].fs), verbatim=verbatim
    )
    units = [lead.unit for lead in facts]
    spans = [slice(0, leads.shape[1])]
    return ChunkBudgets(target, leads, unlimited, spans, units).budget(0, overhead)


def worst_waves(
    errors: Iterable[Array], budgets: Iterable[Budget]
) -> Iterator[tuple[str, float, WorstWave]]:
    """Yield the number, the rate and the wave error of each lead of `budgets`, given its errors."""
    leads = [(budget, row) for budget in budgets for row in range(budget.n_leads)]
    for number, (own, (budget, row)) in enumerate(zip(errors, leads, strict=True)):
        assert budget.sizes is not None
        yield str(number), budget.fs, worst_wave(own, budget.sizes, row, budget.fs)


def read_span(leads: Any, span: slice) -> Array:
    """Return some samples of each lead as a matrix, having checked that none is infinite."""
    if isinstance(leads, np.ndarray):
        samples = leads[:, span]
    else:
        samples = np.array([lead[span] for lead in leads])
    check_finite(samples, "x", gaps=True, offset=span.start)
    return samples


def _moments(leads: Array) -> Array:
    """Return the three rows of `_Moments` for one chunk."""
    result = np.zeros((3, len(leads)))
    for i, lead in enumerate(leads):
        present = lead[~np.isnan(lead)] if np.isnan(lead.sum()) else lead
        if len(present):
            shifted = present - present[0]  # So that a constant has exactly no energy.
            mean = shifted.mean()
            shifted -= mean
            result[:, i] = len(present), present[0] + mean, np.einsum("i,i", shifted, shifted)
    return result
