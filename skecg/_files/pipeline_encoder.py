"""Coding the chunks of a file with a user's pipeline."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skecg._compressor.leads import LeadsEncoder
from skecg._core.bitstream import Bitstream
from skecg._core.chain import Bundle, write_chain
from skecg._core.sample_sides import Calibration
from skecg._targets.budget import EFFORTS, Goal, Outer, OutOfReach
from skecg._targets.steps import coding_steps, encode, named_steps
from skecg._utils.typing import Array
from skecg.transformers import OnFrames
from skecg.tuning._control import control


class PipelineEncoder:
    """Stands in for `LeadsEncoder`, with a pipeline that may or may not be held to a target."""

    def __init__(self, pipeline: Any, target: str | None, has_fs: bool) -> None:
        steps = [step for _, step in coding_steps(pipeline)]
        extra = [step for _, step in named_steps(pipeline)][len(steps) :]
        nested = [value for value in pipeline.get_params().values() if isinstance(value, OnFrames)]
        if foreign := extra + nested:
            raise ValueError(
                f"A file cannot hold {foreign[0]!r}: it holds no code, only the stages of skecg, "
                "and ends with a coder."
            )
        if target in ("max_error", "lossless"):
            raise ValueError(f"{target} is a target of ECGCompressor only; leave the pipeline out.")
        self.pipeline, self.target, self.has_fs = pipeline, target, has_fs
        self.fitted = all(hasattr(step, "n_features_in_") for step in steps)

    def _adapted(self, goal: Goal) -> Any:
        """An unfitted clone that knows the data's rate and, from a Record, its resolution."""
        facts = {"fs": goal.fs} if self.has_fs else {}
        if goal.calibration is not None or goal.bits_per_sample != 11:
            facts["bits_per_sample"] = goal.bits_per_sample
        names = {name: name.rpartition("__")[2] for name in self.pipeline.get_params()}
        params = {name: facts[key] for name, key in names.items() if key in facts}
        return clone(self.pipeline).set_params(**params)

    def encode(self, leads: Array, goal: Goal) -> bytes:
        if self.target is None:
            outer, X = self._physical(leads, goal)
            pipeline = self.pipeline if self.fitted else self._adapted(goal)
            return write_chain(outer.sides) + encode(pipeline, X, fit=not self.fitted)._body
        chains = [self._meet(leads[i : i + 1], goal.of_leads([i])) for i in range(len(leads))]
        return write_chain([Bundle(tuple((1, chain) for chain in chains))])

    def _physical(self, leads: Array, goal: Goal) -> tuple[Outer, Array]:
        outer = Outer(leads, goal)
        if goal.calibration is None:
            return outer, outer.bridged
        outer.sides.append(Calibration(goal.calibration))
        return outer, (outer.bridged - goal.calibration[:, 1:]) / goal.calibration[:, :1]

    def _meet(self, lead: Array, goal: Goal) -> bytes:
        if np.isnan(lead).all() or np.nanmin(lead) == np.nanmax(lead):
            return LeadsEncoder(EFFORTS["fast"]).encode(lead, goal)
        outer, X = self._physical(lead, goal)
        prefix = write_chain(outer.sides)

        def strain(bits: Bitstream) -> float:
            if goal.n_bytes is not None:
                return (len(prefix) + len(bits._body)) / max(goal.n_bytes, 1e-9)
            return float(outer.strains(bits._decode()._restore())[0])

        found = control(self._adapted(goal), None, X[0], strain, of_size=goal.n_bytes is not None)
        chain = prefix + found.result._body
        if found.ratio > 1:
            raise OutOfReach(found.ratio if goal.n_bytes is None else (len(chain) + 2) / goal.share)
        return chain
