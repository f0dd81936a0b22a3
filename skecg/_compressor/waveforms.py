"""Giving an encoder the waveforms alone, and keeping codes and fill values as they are."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from skecg._compressor.effort import EFFORTS
from skecg._compressor.grids import NoGrid
from skecg._compressor.leads import LeadsEncoder
from skecg._core.chain import Bundle, write_chain
from skecg._core.sample_sides import FlatStretches
from skecg._targets.budget import Budget
from skecg._targets.target import OutOfReach
from skecg._utils.typing import Array
from skecg.codecs._predictive import RawCode


class Encoder(Protocol):
    def encode(self, leads: Array, budget: Budget) -> bytes:
        """Return the chain of `leads`, or raise `OutOfReach`."""


class _Part(NamedTuple):
    """Adjacent leads that get one chain. Codes have theirs at once, and no budget."""

    leads: Array
    start_of_chain: bytes
    budget: Budget | None


def encode_waveforms(encoder: Encoder, groups: Sequence[tuple[Array, Budget]]) -> list[bytes]:
    """Return a chain for each group of leads. Under a size, waveforms get what the rest left."""
    if not any(budget.verbatim for _, budget in groups):
        return [encoder.encode(leads, budget) for leads, budget in groups]
    split = [_split(leads, budget) for leads, budget in groups]
    if groups[0][1].n_bytes is None:
        return [_join(parts, [_finish(encoder, part) for part in parts]) for parts in split]

    share = sum(budget.share for _, budget in groups)
    spent = sum(len(_join(parts, [part.start_of_chain for part in parts])) for parts in split)
    left = sum(budget.n_bytes or 0 for _, budget in groups) - spent
    waveform_share = sum(part.budget.share for parts in split for part in parts if part.budget)
    if not waveform_share and left < 0:
        raise OutOfReach(spent / share)

    def finish(part: _Part) -> bytes:
        if part.budget is None:
            return part.start_of_chain
        n_bytes = max(left, 1) * part.budget.share / waveform_share
        return _finish(encoder, part._replace(budget=replace(part.budget, n_bytes=n_bytes)))

    try:
        return [_join(parts, list(map(finish, parts))) for parts in split]
    except OutOfReach as error:
        raise OutOfReach((spent + error.ratio * waveform_share) / share) from None


def _split(leads: Array, budget: Budget) -> list[_Part]:
    if (verbatim := budget.verbatim) is None:
        return [_Part(leads, b"", budget)]
    is_fill = verbatim.fill_mask(leads)
    parts = []
    for is_codes, members in groupby(range(len(leads)), verbatim.is_codes.__getitem__):
        rows = list(members)
        own_budget = budget.of_leads(rows)
        if is_codes:
            parts.append(_Part(leads[rows], _exact_chain(leads[rows], own_budget), None))
        elif is_fill[rows].any():
            fills = write_chain([FlatStretches.at(leads[rows], is_fill[rows])])
            parts.append(_Part(np.where(is_fill[rows], np.nan, leads[rows]), fills, own_budget))
        else:
            parts.append(_Part(leads[rows], b"", own_budget))
    return parts


def _exact_chain(leads: Array, budget: Budget) -> bytes:
    """Return the shorter of the predictive coder's chain and deflate's, which suits rare pulses."""
    chains = [write_chain([RawCode.of(leads)])]
    no_error = np.zeros(len(leads))
    exact = Budget(budget.fs, budget.whole, budget.dtype, budget.calibration, max_error=no_error)
    with contextlib.suppress(NoGrid, OutOfReach):
        chains.append(LeadsEncoder(EFFORTS["fast"]).encode(leads, exact))
    return min(chains, key=len)


def _finish(encoder: Encoder, part: _Part) -> bytes:
    if part.budget is None:
        return part.start_of_chain
    return part.start_of_chain + encoder.encode(part.leads, part.budget)


def _join(parts: list[_Part], chains: list[bytes]) -> bytes:
    if len(parts) == 1:
        return chains[0]
    counts = (len(part.leads) for part in parts)
    return write_chain([Bundle(tuple(zip(counts, chains, strict=True)))])
