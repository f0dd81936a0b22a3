"""Coding the chunks of a file with a user's pipeline."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skecg._compressor import EFFORTS, LeadsEncoder
from skecg._core.bitstream import Bitstream, stored_kinds
from skecg._core.chain import BUNDLE_BYTES, Bundle, write_chain
from skecg._core.layout import Layout
from skecg._core.leads import LeadFacts
from skecg._core.registry import same_stage
from skecg._core.sample_sides import Calibration
from skecg._core.signals import Signals
from skecg._format import STAGES
from skecg._targets import (
    Budget,
    OutOfReach,
    Reference,
    Target,
    coding_steps,
    encode_with,
    find_corrections,
    is_exact,
    named_steps,
    solve_pipeline,
)
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg.transformers import OnFrames


class PipelineEncoder:
    """Stands in for `LeadsEncoder`, with a pipeline that may or may not be held to a target."""

    def __init__(self, pipeline: Any, target: Target, has_fs: bool) -> None:
        steps = [step for _, step in coding_steps(pipeline)]
        after_coder = [step for _, step in named_steps(pipeline)][len(steps) :]
        nested = [value for value in pipeline.get_params().values() if isinstance(value, OnFrames)]
        foreign = after_coder + nested
        if foreign:
            raise ValueError(
                f"A file cannot hold {foreign[0]!r}: it holds no code, only registered stages, "
                "and ends with a coder."
            )
        if is_exact(target):
            raise ValueError("lossless is a target of ECGCompressor only; leave the pipeline out.")
        self.pipeline = pipeline
        self.target = target
        self.has_fs = has_fs
        self.fitted = all(hasattr(step, "n_features_in_") for step in steps)

    def _adapted(self, budget: Budget) -> Any:
        """Return an unfitted clone that knows the data's rate and, from a Record, its bits."""
        facts = {"fs": budget.fs} if self.has_fs else {}
        if budget.calibration is not None or budget.bits_per_sample != BITS_PER_SAMPLE:
            facts["bits_per_sample"] = budget.bits_per_sample
        names = {name: name.rpartition("__")[2] for name in self.pipeline.get_params()}
        params = {name: facts[key] for name, key in names.items() if key in facts}
        return clone(self.pipeline).set_params(**params)

    def _signals(self, X: Array, budget: Budget) -> Signals:
        fs = budget.fs if self.has_fs else None
        return Signals.of_rows(X, LeadFacts(fs=fs, bits=budget.bits_per_sample))

    def encode(self, leads: Array, budget: Budget) -> bytes:
        """Return the chain of these leads. Each meets a target by itself."""
        if not self.target:
            return self._encode_as_it_is(leads, budget)
        chains = [self._meet(leads[i : i + 1], budget.of_leads([i])) for i in range(len(leads))]
        return write_chain([Bundle(tuple((1, chain) for chain in chains))])

    def _encode_as_it_is(self, leads: Array, budget: Budget) -> bytes:
        reference = Reference(leads, budget)
        calibration, X = _physical(reference)
        pipeline = self.pipeline if self.fitted else self._adapted(budget)
        prefix = write_chain([*reference.sides, *calibration])
        bits = encode_with(pipeline, self._signals(X, budget), fit=not self.fitted)
        return prefix + _storable(bits)

    def _meet(self, lead: Array, budget: Budget) -> bytes:
        """Return the chain of one lead, with the rate parameter turned until it fits the budget."""
        if np.isnan(lead).all() or np.nanmin(lead) == np.nanmax(lead):
            return LeadsEncoder(EFFORTS["fast"]).encode(lead, budget)
        reference = Reference(lead, budget, flat_stretches=budget.has_local_limits)
        calibration, X = _physical(reference)
        prefix = write_chain([*reference.sides, *calibration])
        is_of_size = budget.n_bytes is not None

        def restored(bits: Bitstream) -> Array:
            values = bits.decode().restore()
            return calibration[0].undo(values, Layout.of_shape(*X.shape)) if calibration else values

        def ratio(bits: Bitstream) -> float:
            if is_of_size:
                return budget.size_ratio(len(prefix) + len(bits.chain_bytes))
            return reference.worst_ratio(restored(bits))

        signal = self._signals(X, budget)
        found = solve_pipeline(self._adapted(budget), None, signal, ratio, of_size=is_of_size)
        chain = _storable(found.result)
        if found.ratio <= 1:
            return prefix + chain
        if is_of_size:
            raise OutOfReach((len(prefix + chain) + BUNDLE_BYTES) / budget.gross_bytes)
        if not budget.has_local_limits:
            raise OutOfReach(found.ratio)

        # A method that cannot keep the limits at each moment by itself gets help with them.
        decoded = restored(found.result)
        steps = np.abs(reference.errors(decoded)).max(axis=1)
        corrections = find_corrections(reference, decoded, steps)
        if corrections is None:
            raise OutOfReach(found.ratio)
        return write_chain([*reference.sides, *corrections, *calibration]) + chain


def _physical(reference: Reference) -> tuple[list[Calibration], Array]:
    """Return, for a Record, the side that leads back to counts; and the physical values."""
    table = reference.budget.calibration
    if table is None:
        return [], reference.bridged
    return [Calibration(table)], (reference.bridged - table[:, 1:]) / table[:, :1]


def _storable(bits: Bitstream) -> bytes:
    """Return the chain of `bits`, which a reader must take for the stages that wrote it."""
    for kind in stored_kinds(bits):
        if kind.tag not in STAGES or not same_stage(STAGES[kind.tag], kind):
            raise ValueError(
                f"A file cannot hold {kind.stage} until {kind.__name__} has a tag of its own from "
                "skecg.base.USER_TAGS, and has been given to skecg.base.register_stage."
            )
    return bits.chain_bytes
