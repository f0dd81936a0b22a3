"""Choosing among the ways to code the leads of one recording."""

import contextlib
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from skecg._compressor.effort import Effort
from skecg._compressor.exact import encode_exact
from skecg._compressor.grids import NoGrid
from skecg._compressor.lossy import Outcome, encode_lossy
from skecg._core.chain import Bundle, write_chain
from skecg._core.frames import Side
from skecg._core.sample_sides import FlatLeads, Gaps
from skecg._targets.budget import Budget
from skecg._targets.reference import Reference
from skecg._targets.target import OutOfReach
from skecg._utils.typing import Array
from skecg.codecs._predictive import RawCode

_MAX_JOINT = 32  # Leads.


@dataclass(frozen=True)
class LeadsEncoder:
    effort: Effort
    tools: Collection[str] = ()

    def encode(self, leads: Array, budget: Budget) -> bytes:
        """The chain of `leads`, which may have gaps. Raises `OutOfReach` for a budget that is."""
        if len(leads) > _MAX_JOINT:
            groups = np.array_split(np.arange(len(leads)), -(-len(leads) // _MAX_JOINT))
            parts = (
                (len(rows), self.encode(leads[rows], budget.of_leads(rows))) for rows in groups
            )
            return write_chain([Bundle(tuple(parts))])
        low = np.fmin.reduce(leads, axis=1)
        high = np.fmax.reduce(leads, axis=1)
        flat = ~(low < high)
        if flat.any():
            return self._without_flat(leads, budget, flat, np.nan_to_num(low))
        if budget.n_bytes is not None:
            return self._to_size(Reference(leads, budget), budget.n_bytes)
        return self._to_limits(leads, budget)

    def _without_flat(self, leads: Array, budget: Budget, flat: Array, levels: Array) -> bytes:
        still = np.where(flat[:, None], leads, 1.0)
        sides: list[Side] = []
        missing = np.isnan(still)
        if missing.any():
            sides.append(Gaps.of(missing))
        zeros = (still == 0) & np.signbit(still)
        if zeros.any():
            sides.append(Gaps.of(zeros, negative_zero=True))
        prefix = write_chain([*sides, FlatLeads(flat, levels[flat])])
        if flat.all():
            chain = prefix + write_chain([RawCode.of(np.zeros((1, 1)))])
            if budget.n_bytes is not None and len(chain) > budget.n_bytes:
                raise OutOfReach(len(chain) / budget.gross_bytes)
            return chain
        rest = budget.of_leads(~flat)
        if budget.n_bytes is None:
            return prefix + self.encode(leads[~flat], rest)
        rest = replace(rest, n_bytes=budget.n_bytes - len(prefix), gross_bytes=budget.gross_bytes)
        try:
            return prefix + self.encode(leads[~flat], rest)
        except OutOfReach as error:
            raise OutOfReach(error.ratio + len(prefix) / budget.gross_bytes) from None

    def _to_limits(self, leads: Array, budget: Budget) -> bytes:
        """The smaller of the transform's chain and, where it stands a chance, the predictor's."""
        lossy = Outcome(b"", np.inf, np.zeros(len(leads)))
        bounds = (x for x in (budget.squared_error, budget.max_error) if x is not None)
        if all(x.all() for x in bounds):
            reference = Reference(leads, budget, flat_stretches=True)
            lossy = encode_lossy(reference, self.effort, self.tools)
        chains = [lossy.chain] if lossy.ratio <= 1 else []
        reference = Reference(leads, budget)
        only_bounded = budget.wave_error is None
        if only_bounded and budget.max_error is not None and budget.squared_error is None:
            chains.append(encode_exact(reference, budget.max_error, self.effort, self.tools))
        elif exact := self._exact(reference, lossy if chains else None):
            chains.append(exact)
        if not chains and budget.has_local_limits:
            chains.append(write_chain([RawCode.of(leads)]))
        if not chains:
            raise OutOfReach(lossy.ratio)
        return min(reversed(chains), key=len)

    def _to_size(self, reference: Reference, n_bytes: float) -> bytes:
        lossy = encode_lossy(reference, self.effort, self.tools)
        if lossy.ratio > 1 and self.tools:
            lossy = encode_lossy(reference, self.effort, ())
        chain = lossy.chain
        exact = self._exact(reference, lossy if lossy.ratio <= 1 else None)
        if exact and len(exact) <= max(len(chain), n_bytes):
            chain = exact
        if len(chain) > n_bytes:
            raise OutOfReach((len(chain) + 2) / reference.budget.gross_bytes)
        return chain

    def _exact(self, reference: Reference, rival: Outcome | None) -> bytes | None:
        """The lossless chain, if there is one and it may be smaller than the `rival`."""
        if rival is not None:
            starts = np.sort(reference.leads[:, :4096])
            spacings = np.diff(starts, prepend=np.nan)
            finest = np.min(spacings, axis=1, initial=np.inf, where=spacings > 0)
            if np.median(rival.steps / finest) > 2:
                return None
        with contextlib.suppress(NoGrid):
            return encode_exact(reference, np.zeros(len(reference.leads)), self.effort, self.tools)
        return None
