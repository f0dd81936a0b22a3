"""Choosing among the ways to code the leads of one recording."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from skecg._blocks import raw_code
from skecg._compressor.effort import Effort
from skecg._compressor.exact import encode_exact, negative_zeros
from skecg._compressor.lossy import LossyResult, encode_lossy
from skecg._core.chain import BUNDLE_BYTES, Bundle, write_chain
from skecg._core.frames import Side
from skecg._core.sample_sides import FlatLeads, Gaps
from skecg._targets import Budget, OutOfReach, Reference
from skecg._utils.typing import Array
from skecg.codecs._internal import NoGrid, RawCode

# Chosen. More leads are coded in groups, since the search for rotations grows fast with them.
_MOST_JOINT_LEADS = 32
# Tuned: lossless coding can be the smaller only where the step is no more than so many counts.
_MOST_COUNTS_A_STEP = 2
# Chosen: the samples from which the size of a count is judged.
_SAMPLES_FOR_COUNT = 4096


@dataclass(frozen=True)
class LeadsEncoder:
    """Codes leads as `ECGCompressor` does, with the models that `tools` names."""

    effort: Effort
    tools: Collection[str] = ()

    def encode(self, leads: Array, budget: Budget) -> bytes:
        """Return the chain of `leads`, which may have gaps, or raise `OutOfReach`."""
        if len(leads) > _MOST_JOINT_LEADS:
            return self._in_groups(leads, budget)
        lowest = np.fmin.reduce(leads, axis=1)
        is_flat = ~(lowest < np.fmax.reduce(leads, axis=1))  # So is a lead that is all gap.
        if is_flat.any():
            return self._without_flat(leads, budget, is_flat, np.nan_to_num(lowest))
        if budget.n_bytes is not None:
            return self._to_size(Reference(leads, budget), budget.n_bytes)
        return self._to_limits(leads, budget)

    def _in_groups(self, leads: Array, budget: Budget) -> bytes:
        """Return a bundle with a chain for each group of adjacent leads."""
        n_groups = math.ceil(len(leads) / _MOST_JOINT_LEADS)
        parts = []
        for rows in np.array_split(np.arange(len(leads)), n_groups):
            parts.append((len(rows), self.encode(leads[rows], budget.of_leads(rows))))
        return write_chain([Bundle(tuple(parts))])

    def _without_flat(self, leads: Array, budget: Budget, is_flat: Array, values: Array) -> bytes:
        """Return a chain that stores the flat leads as their `values`, and codes the others."""
        prefix = _flat_sides(leads, is_flat, values)
        if is_flat.all():
            chain = prefix + write_chain([RawCode.of(np.zeros((1, 1)))])  # A chain needs a code.
            if budget.n_bytes is not None and len(chain) > budget.n_bytes:
                raise OutOfReach(len(chain) / budget.gross_bytes)
            return chain
        rest = budget.of_leads(~is_flat)
        if budget.n_bytes is None:
            return prefix + self.encode(leads[~is_flat], rest)
        rest = replace(rest, n_bytes=budget.n_bytes - len(prefix), gross_bytes=budget.gross_bytes)
        try:
            return prefix + self.encode(leads[~is_flat], rest)
        except OutOfReach as error:
            raise OutOfReach(error.ratio + len(prefix) / budget.gross_bytes) from None

    def _to_limits(self, leads: Array, budget: Budget) -> bytes:
        """Return the shorter of the transform's chain and the predictor's, of those that exist."""
        lossy = None
        worst_ratio = np.inf
        if budget.allows_error_on_every_lead:
            reference = Reference(leads, budget, flat_stretches=True)
            result = encode_lossy(reference, self.effort, self.tools)
            worst_ratio = result.ratio
            lossy = result if result.ratio <= 1 else None

        predicted = self._by_prediction(Reference(leads, budget), lossy)
        if predicted and lossy:
            return min(predicted, lossy.chain, key=len)
        if predicted:
            return predicted
        if lossy:
            return lossy.chain
        if budget.has_local_limits:  # Floats on no grid, under limits finer than any step.
            return write_chain([raw_code(leads, budget.block_edges)])
        raise OutOfReach(worst_ratio)

    def _by_prediction(self, reference: Reference, rival: LossyResult | None) -> bytes | None:
        """Return the predictor's chain. It can keep `max_error`, and other limits only exactly."""
        budget = reference.budget
        has_other_limits = budget.wave_error is not None or budget.squared_error is not None
        if budget.max_error is not None and not has_other_limits:
            return encode_exact(reference, budget.max_error, self.effort, self.tools)
        return self._lossless(reference, rival)

    def _to_size(self, reference: Reference, n_bytes: float) -> bytes:
        """Return the chain of the least distortion that takes `n_bytes` at most."""
        lossy = encode_lossy(reference, self.effort, self.tools)
        if lossy.ratio > 1 and self.tools:  # The models alone may take too much.
            lossy = encode_lossy(reference, self.effort, ())
        chain = lossy.chain
        lossless = self._lossless(reference, lossy if lossy.ratio <= 1 else None)
        if lossless and len(lossless) <= max(len(chain), n_bytes):
            chain = lossless
        if len(chain) > n_bytes:
            raise OutOfReach((len(chain) + BUNDLE_BYTES) / reference.budget.gross_bytes)
        return chain

    def _lossless(self, reference: Reference, rival: LossyResult | None) -> bytes | None:
        """Return the lossless chain, or None if there is none or the `rival` is surely shorter."""
        if rival is not None:
            counts_a_step = np.median(rival.steps / _count_sizes(reference.leads))
            if counts_a_step > _MOST_COUNTS_A_STEP:
                return None
        try:
            return encode_exact(reference, np.zeros(len(reference.leads)), self.effort, self.tools)
        except NoGrid:
            return None


def _flat_sides(leads: Array, is_flat: Array, values: Array) -> bytes:
    """Return the sides that give the flat leads back, with their gaps and their negative zeros."""
    flat_only = np.where(is_flat[:, None], leads, 1.0)
    sides: list[Side] = []
    is_missing = np.isnan(flat_only)
    if is_missing.any():
        sides.append(Gaps.of(is_missing))
    sides += negative_zeros(flat_only)
    return write_chain([*sides, FlatLeads(is_flat, values[is_flat])])


def _count_sizes(leads: Array) -> Array:
    """Return for each lead the least distance between two of its first values."""
    ordered = np.sort(leads[:, :_SAMPLES_FOR_COUNT])
    distances = np.diff(ordered, prepend=np.nan)
    return np.min(distances, axis=1, initial=np.inf, where=distances > 0)
