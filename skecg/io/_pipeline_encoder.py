"""Coding the chunks of a file with a pipeline that is given no target, and what a file can hold."""

from typing import Any

from skecg._compressor.budget import Budget
from skecg._compressor.reference import Reference
from skecg._compressor.running import coding_steps, encode_with, named_steps, with_fs
from skecg._core.bitstream import chain_of
from skecg._core.chain import WrittenChain
from skecg._core.frames import KINDS
from skecg._core.registry import same_stage
from skecg._core.signals import Signals
from skecg._utils.typing import Array
from skecg.transformers import OnFrames


class PipelineEncoder:
    """Stands in for `LeadsEncoder`, and runs a pipeline just as it is."""

    def __init__(self, pipeline: Any) -> None:
        self.pipeline = pipeline
        self.fitted = all(hasattr(step, "n_features_in_") for _, step in coding_steps(pipeline))

    def encode(self, leads: Array, budget: Budget) -> WrittenChain:
        reference = Reference(leads, budget)
        frames, _ = reference.frames(physical=True)
        signals = Signals(frames.rows(), frames.facts)
        pipeline = self.pipeline if self.fitted else with_fs(self.pipeline, frames.facts[0].fs)
        bits = encode_with(pipeline, signals, fit=not self.fitted)
        return WrittenChain.of(*reference.sides, *frames.sides) + chain_of(bits)


def check_pipeline(pipeline: Any) -> None:
    """Raise if a pipeline has a step that no file can hold."""
    after_coder = [step for _, step in named_steps(pipeline)][len(coding_steps(pipeline)) :]
    nested = [value for value in pipeline.get_params().values() if isinstance(value, OnFrames)]
    foreign = after_coder + nested
    if foreign:
        raise ValueError(
            f"A file cannot hold {foreign[0]!r}: it holds no code, only registered stages, "
            "and ends with a coder."
        )


def storable(chain: WrittenChain) -> bytes:
    """Return the bytes of a chain, which a reader must take for the stages that wrote it."""
    for kind in chain.kinds:
        if kind.tag not in KINDS or not same_stage(KINDS[kind.tag], kind):
            raise ValueError(
                f"A file cannot hold {kind.stage} until {kind.__name__} has a tag of its own from "
                "skecg.base.USER_TAGS, and has been given to skecg.base.register_stage."
            )
    return chain.data
