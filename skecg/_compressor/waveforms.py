"""Giving an encoder the waveforms alone, and keeping code channels and fill values as they are."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from skecg._compressor.budget import Budget
from skecg._compressor.effort import EFFORTS
from skecg._compressor.leads import LeadsEncoder
from skecg._compressor.stages import Stages
from skecg._compressor.target import OutOfReach
from skecg._core.chain import Bundle, WrittenChain
from skecg._core.sample_sides import FlatStretches
from skecg._utils.typing import Array
from skecg.codecs._block_code import raw_code
from skecg.codecs._grids import NoGrid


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
