"""Setting aside what is no waveform, and choosing among the ways to code the other leads."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from skecg._compressor.budget import Budget
from skecg._compressor.lossy import LossyResult, encode_lossy
from skecg._compressor.reference import Reference
from skecg._compressor.running import RateParameter
from skecg._compressor.stages import EFFORTS, Effort, Stages
from skecg._compressor.target import OutOfReach
from skecg._core.chain import BUNDLE_BYTES, Bundle, WrittenChain
from skecg._core.frames import Side
from skecg._core.sample_sides import FlatLeads, FlatStretches, Gaps
from skecg._utils.arrays import TINY, Array
from skecg.codecs._block_predictive import PredictiveBlocks
from skecg.codecs._blocks import raw_code
from skecg.codecs._context import effort_in_effect
from skecg.codecs._predictive import RawCode
from skecg.codecs._predictive_coder import NoGrid, negative_zeros, predict
from skecg.codecs._predictors import PredictorOptions
from skecg.transformers import BeatModel

# More leads are coded in groups, since the search for rotations grows fast with them.
_MOST_JOINT_LEADS = 32
# Tuned: lossless coding can be the smaller only where the step is no more than this many counts.
_MOST_COUNTS_A_STEP = 2
# The samples from which the size of a count is judged.
_SAMPLES_FOR_COUNT = 4096


@dataclass
class LeadsEncoder:
    """Codes leads as `ECGCompressor` does, with some `stages`."""

    stages: Stages
    effort: Effort
    #: What sets the rate of stages that are not the usual ones, once any leads have shown that.
    _parameter: RateParameter | None = None

    def encode(self, leads: Array, budget: Budget) -> WrittenChain:
        """Return the chain of `leads`, which may have gaps, or raise `OutOfReach`."""
        groups = self._groups(leads, budget)
        if len(groups) > 1:
            chains = (self.encode(leads[rows], budget.of_leads(rows)) for rows in groups)
            return WrittenChain.of(Bundle(tuple(zip(map(len, groups), chains, strict=True))))
        is_flat = _are_flat(leads)
        if is_flat.any():
            return self._without_flat(leads, budget, is_flat)
        if budget.n_bytes is not None:
            return self._to_size(Reference(leads, budget), budget.n_bytes)
        return self._to_limits(leads, budget)

    def find_values(self, leads: Array, budget: Budget) -> Array:
        """Return what the parameter that sets the rate is for each lead; NaN for a flat one."""
        values = np.full(len(leads), np.nan)
        for group in self._groups(leads, budget):
            rows = group[~_are_flat(leads[group])]
            if len(rows):
                own = budget if len(rows) == len(leads) else budget.of_leads(rows)
                reference = Reference(leads[rows], own, flat_stretches=own.n_bytes is None)
                lossy = self._lossy(reference, self.stages)
                if lossy.ratio > 1:
                    raise OutOfReach(lossy.ratio)
                values[rows] = lossy.values
        return values

    def _groups(self, leads: Array, budget: Budget) -> list[Array]:
        """Return the adjacent leads that get one chain."""
        n_groups = math.ceil(len(leads) / _MOST_JOINT_LEADS)
        stages = self.stages
        if not stages.have_own_step:
            if self._parameter is None:
                frames, _ = Reference(leads, budget).frames(physical=True)
                self._parameter = stages.rate_parameter(frames)
            # No weight can give a lead its own count of coefficients, say. It needs its own chain.
            if not (stages.is_step(self._parameter) or stages.mix_leads):
                n_groups = len(leads)
        return np.array_split(np.arange(len(leads)), n_groups)

    def _lossy(self, reference: Reference, stages: Stages) -> LossyResult:
        return encode_lossy(reference, stages, self._parameter, self.effort)

    def _without_flat(self, leads: Array, budget: Budget, is_flat: Array) -> WrittenChain:
        """Return a chain that stores the flat leads as their values, and codes the others."""
        prefix = _flat_sides(leads, is_flat)
        if is_flat.all():
            chain = prefix + WrittenChain.of(RawCode.of(np.zeros((1, 1))))  # A chain needs a code.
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

    def _to_limits(self, leads: Array, budget: Budget) -> WrittenChain:
        """Return the pipeline's chain, or the predictor's where that may take its place."""
        if not budget.allows_error_on_every_lead:  # Any pipeline needs the predictor for that.
            return self._or_by_prediction(leads, budget, None)
        lossy = self._lossy(Reference(leads, budget, flat_stretches=True), self.stages)
        if self.stages.can_be_exact:
            return self._or_by_prediction(leads, budget, lossy)
        if lossy.ratio > 1:
            raise OutOfReach(lossy.ratio)
        return lossy.chain

    def _or_by_prediction(
        self, leads: Array, budget: Budget, lossy: LossyResult | None
    ) -> WrittenChain:
        """Return the shorter of the `lossy` chain and the predictor's.

        The predictor can keep a `max_error`, and other limits only by losing nothing.
        """
        reference = Reference(leads, budget)
        rival = lossy if lossy and lossy.ratio <= 1 else None
        has_other_limits = budget.wave_error is not None or budget.squared_error is not None
        if budget.max_error is not None and not has_other_limits:
            predicted: WrittenChain | None = self._exact(reference, budget.max_error)
        else:
            predicted = self._lossless(reference, rival)
        chains = [chain for chain in (predicted, rival and rival.chain) if chain]
        if chains:
            return min(chains, key=len)
        if budget.has_local_limits:  # Floats on no grid, under limits finer than any step.
            return WrittenChain.of(raw_code(leads, budget.block_edges))
        raise OutOfReach(lossy.ratio if lossy else np.inf)

    def _to_size(self, reference: Reference, n_bytes: float) -> WrittenChain:
        """Return the chain of the least distortion that takes `n_bytes` at most."""
        lossy = self._lossy(reference, self.stages)
        fewer = self.stages.without_optional()
        if lossy.ratio > 1 and fewer.transformers != self.stages.transformers:
            bare = self._lossy(reference, fewer)  # The models alone may take too much.
            lossy = min(lossy, bare, key=lambda result: result.ratio)
        chain = lossy.chain
        if self.stages.can_be_exact:
            lossless = self._lossless(reference, lossy if lossy.ratio <= 1 else None)
            if lossless and len(lossless) <= max(len(chain), n_bytes):
                chain = lossless
        if len(chain) > n_bytes:
            raise OutOfReach((len(chain) + BUNDLE_BYTES) / reference.budget.gross_bytes)
        return chain

    def _lossless(self, reference: Reference, rival: LossyResult | None) -> WrittenChain | None:
        """Return the lossless chain, or None if there is none or the `rival` is surely shorter."""
        if rival is not None:
            counts_a_step = np.median(rival.steps / _count_sizes(reference.leads))
            if counts_a_step > _MOST_COUNTS_A_STEP:
                return None
        try:
            return self._exact(reference, np.zeros(len(reference.leads)))
        except NoGrid:
            return None

    def _exact(self, reference: Reference, bounds: Array) -> WrittenChain:
        stages = self.stages
        is_alone = not stages.transformers  # Otherwise it uses what the pipeline would.
        options = PredictorOptions(
            reference.budget.fs,
            effort_in_effect(getattr(stages.coder, "effort", "default"), self.effort.name),
            beats=is_alone or stages.has(BeatModel),
            leads=is_alone or stages.mix_leads,
        )
        return encode_exact(reference, bounds, options)


def encode_exact(reference: Reference, bounds: Array, options: PredictorOptions) -> WrittenChain:
    """Return the chain of `PredictiveCoder`, in which no sample is further off than its bound."""
    leads = reference.leads
    budget = reference.budget
    if budget.block_edges is not None:
        in_blocks = partial(PredictiveBlocks.of, edges=np.array(budget.block_edges))
        options = options._replace(in_blocks=in_blocks)
    try:
        parts, decoded = predict(leads, bounds, budget.float_dtype, budget.is_integer, options)
    except NoGrid:
        if budget.calibration is None:
            raise
        # A Record is never refused for its values.
        return WrittenChain.of(raw_code(leads, budget.block_edges))
    worst = np.abs(reference.errors(decoded)).max(axis=1)
    if (worst > bounds).any():
        raise OutOfReach(float((worst / np.maximum(bounds, TINY)).max()))

    sides = [] if bounds.any() else negative_zeros(leads)
    # The predictor keeps to the range of the samples, so only narrow floats need rounding.
    needs_rounding = budget.float_dtype != np.float64
    sides += [side for side in reference.sides if needs_rounding or isinstance(side, Gaps)]
    return WrittenChain.of(*sides, *parts)


def _are_flat(leads: Array) -> Array:
    """Return for each lead whether it has one value, or none."""
    return ~(np.fmin.reduce(leads, axis=1) < np.fmax.reduce(leads, axis=1))


def _flat_sides(leads: Array, is_flat: Array) -> WrittenChain:
    """Return the sides that give the flat leads back, with their gaps and their negative zeros."""
    flat_only = np.where(is_flat[:, None], leads, 1.0)
    sides: list[Side] = []
    is_missing = np.isnan(flat_only)
    if is_missing.any():
        sides.append(Gaps.of(is_missing))
    sides += negative_zeros(flat_only)
    values = np.nan_to_num(np.fmin.reduce(leads[is_flat], axis=1))
    return WrittenChain.of(*sides, FlatLeads(is_flat, values))


def _count_sizes(leads: Array) -> Array:
    """Return for each lead the least distance between two of its first values."""
    ordered = np.sort(leads[:, :_SAMPLES_FOR_COUNT])
    distances = np.diff(ordered, prepend=np.nan)
    return np.min(distances, axis=1, initial=np.inf, where=distances > 0)


class Encoder(Protocol):
    def encode(self, leads: Array, budget: Budget) -> WrittenChain:
        """Return the chain of `leads`, or raise `OutOfReach`."""


class _LeadRun(NamedTuple):
    """Adjacent leads that get one chain."""

    leads: Array
    #: What is known of the chain at once: all of it for code channels, else any fill values.
    start_of_chain: WrittenChain
    #: None for code channels.
    budget: Budget | None


def encode_waveforms(
    encoder: Encoder, groups: Sequence[tuple[Array, Budget]]
) -> list[WrittenChain]:
    """Return a chain for each group of leads, each of which comes with its budget."""
    if not any(budget.verbatim for _, budget in groups):
        return [encoder.encode(leads, budget) for leads, budget in groups]
    budgets = [budget for _, budget in groups]
    runs_by_group = [_split(leads, budget) for leads, budget in groups]
    if budgets[0].n_bytes is not None:
        return _encode_to_size(encoder, runs_by_group, budgets)
    return [_join(runs, [_finish(encoder, run) for run in runs]) for runs in runs_by_group]


def _encode_to_size(
    encoder: Encoder, runs_by_group: list[list[_LeadRun]], budgets: list[Budget]
) -> list[WrittenChain]:
    """Return a chain for each group. The waveforms of all share the bytes that the rest leaves."""
    gross_bytes = sum(budget.gross_bytes for budget in budgets)
    spent = sum(len(_join(runs, [run.start_of_chain for run in runs])) for runs in runs_by_group)
    left = sum(budget.n_bytes or 0 for budget in budgets) - spent
    all_runs = [run for runs in runs_by_group for run in runs]
    waveform_bytes = sum(run.budget.gross_bytes for run in all_runs if run.budget)
    if not waveform_bytes and left < 0:
        raise OutOfReach(spent / gross_bytes)

    def finish(run: _LeadRun) -> WrittenChain:
        if run.budget is not None:
            n_bytes = max(left, 1) * run.budget.gross_bytes / waveform_bytes
            run = run._replace(budget=replace(run.budget, n_bytes=n_bytes))
        return _finish(encoder, run)

    try:
        return [_join(runs, list(map(finish, runs))) for runs in runs_by_group]
    except OutOfReach as error:
        raise OutOfReach((spent + error.ratio * waveform_bytes) / gross_bytes) from None


def _split(leads: Array, budget: Budget) -> list[_LeadRun]:
    """Return the runs of code channels and of waveforms. Fill values become gaps in the latter."""
    verbatim = budget.verbatim
    if verbatim is None:
        return [_LeadRun(leads, WrittenChain(), budget)]
    is_fill = verbatim.fill_mask(leads)
    runs = []
    for is_codes, members in groupby(range(len(leads)), lambda row: verbatim.is_codes[row]):
        rows = list(members)
        own_budget = budget.of_leads(rows)
        if is_codes:
            runs.append(_LeadRun(leads[rows], _exact_chain(leads[rows], own_budget), None))
        elif is_fill[rows].any():
            fills = WrittenChain.of(FlatStretches.at(leads[rows], is_fill[rows]))
            runs.append(_LeadRun(np.where(is_fill[rows], np.nan, leads[rows]), fills, own_budget))
        else:
            runs.append(_LeadRun(leads[rows], WrittenChain(), own_budget))
    return runs


def _exact_chain(leads: Array, budget: Budget) -> WrittenChain:
    """Return the shorter of the predictive coder's chain and deflate's, which suits rare pulses."""
    chains = [WrittenChain.of(raw_code(leads, budget.block_edges))]
    no_error = np.zeros(len(leads))
    exact = Budget(
        budget.fs,
        budget.is_integer,
        budget.dtype,
        budget.calibration,
        max_error=no_error,
        block_edges=budget.block_edges,
    )
    with contextlib.suppress(NoGrid, OutOfReach):
        chains.append(LeadsEncoder(Stages.of(None, tools=()), EFFORTS["fast"]).encode(leads, exact))
    return min(chains, key=len)


def _finish(encoder: Encoder, run: _LeadRun) -> WrittenChain:
    """Return the whole chain of a run."""
    if run.budget is None:
        return run.start_of_chain
    return run.start_of_chain + encoder.encode(run.leads, run.budget)


def _join(runs: list[_LeadRun], chains: list[WrittenChain]) -> WrittenChain:
    """Return one chain for the runs of a group, given that of each."""
    if len(runs) == 1:
        return chains[0]
    counts = (len(run.leads) for run in runs)
    return WrittenChain.of(Bundle(tuple(zip(counts, chains, strict=True))))
