"""The options of `compress` that say how to code, checked before any recording is touched."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skecg._compressor.budget import Budget
from skecg._compressor.estimator import ECGCompressor, compressor_in
from skecg._compressor.leads import Encoder, LeadsEncoder
from skecg._compressor.reference import Reference
from skecg._compressor.running import (
    coding_steps,
    encode_with,
    fit_coding,
    frozen,
    named_steps,
    shared_steps,
    with_fs,
)
from skecg._compressor.stages import EFFORTS, Stages
from skecg._compressor.target import Target, default_target, given_target
from skecg._core.bitstream import chain_of
from skecg._core.chain import WrittenChain, same_stage
from skecg._core.frames import KINDS
from skecg._core.record import Record
from skecg._core.shared import models_bytes
from skecg._core.signals import Signals
from skecg._signal.resampling import bridge_gaps
from skecg._utils.arrays import Array
from skecg._utils.errors import warn_of_result
from skecg._utils.process import cached_property
from skecg._utils.units import Units, listed_units
from skecg._utils.validation import check_choice, check_positive
from skecg.codecs._context import effort_in_effect
from skecg.io._container.header import Header
from skecg.transformers import OnFrames

_USUAL_EFFORT = "default"
_SAMPLES_TO_LEARN_FROM = 2**17  # Of each lead.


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


@dataclass(frozen=True)
class CodingOptions:
    target: Target
    effort: str = _USUAL_EFFORT
    pipeline: Any = None
    bits_per_sample: float | None = None
    chunk_seconds: float | None = None
    units: Units = None
    #: A value that is known to mark gaps, besides NaN.
    fill_value: float | None = None
    #: The lossy codings that an array is known to have been through. A Record says so itself.
    generations: int = 0
    block_seconds: float | None = None
    #: What holds where no target is given, in place of the default.
    fallback_target: Target | None = None

    def __post_init__(self) -> None:
        check_choice("effort", self.effort, EFFORTS)
        check_positive("bits_per_sample", self.bits_per_sample, optional=True)
        check_positive("chunk_seconds", self.chunk_seconds, optional=True)
        check_positive("block_seconds", self.block_seconds, optional=True)
        if self.block_seconds is not None:
            self._check_blocks(self.block_seconds)
        listed_units(self.units)
        if self.compressor:
            self.compressor.check_params()
            if self.compressor.max_bytes:
                raise ValueError("max_bytes is for packets, which encode makes; a file takes cr.")
            if self.target:
                raise ValueError("Give the target to the ECGCompressor or to compress, not both.")
            if len({self.effort, self.compressor.effort} - {_USUAL_EFFORT}) > 1:
                raise ValueError("Give the effort to the ECGCompressor or to compress, not both.")
        elif self.runs_as_it_is and self.effort != _USUAL_EFFORT:
            warn_of_result(f"effort={self.effort!r} is ignored by a pipeline that has no target.")

    def _check_blocks(self, seconds: float) -> None:
        if not self.takes_blocks:
            raise ValueError(
                "block_seconds (--block-seconds) is for the stages and wavelet of make_default, "
                "with a target. For other pipelines chunk_seconds (--chunk-seconds) does the same."
            )
        if self.chunk_seconds is not None and seconds > self.chunk_seconds:
            raise ValueError(
                f"Blocks lie within a chunk, so block_seconds={seconds:g} cannot be more than "
                f"chunk_seconds={self.chunk_seconds:g}."
            )

    @classmethod
    def of(cls, options: Mapping[str, Any], **more: Any) -> Self:
        """Return the options that keywords of `compress` ask for. Any others are ignored."""
        names = "effort", "pipeline", "bits_per_sample", "chunk_seconds", "block_seconds", "units"
        given = {name: options[name] for name in names if name in options}
        return cls(given_target(options), **(given | more))

    @cached_property
    def compressor(self) -> ECGCompressor | None:
        """The pipeline, if that is an ECGCompressor, and so has a target of its own."""
        return compressor_in(self.pipeline)

    @property
    def runs_as_it_is(self) -> bool:
        """Whether there is a pipeline, but nothing to hold it to."""
        return not (self.pipeline is None or self.compressor or self.target or self.fallback_target)

    @cached_property
    def _stages(self) -> Stages:
        return self.compressor.stages() if self.compressor else Stages.of(frozen(self.pipeline))

    @property
    def _shared_steps(self) -> list[Any]:
        return shared_steps(self.compressor.pipeline if self.compressor else self.pipeline)

    @cached_property
    def model_data(self) -> bytes:
        """What a file has to hold of the shared stages."""
        return models_bytes(self._stages.models) if self._shared_steps else b""

    def fitted_on(self, record: Record, fs: float | None) -> Self:
        """Return these options, with any shared stages that lack a model fitted on the record."""
        have_models = all(hasattr(step, "model_") for step in self._shared_steps)
        if have_models or hasattr(self.compressor, "pipeline_"):
            return self
        starts = ((x.samples[:_SAMPLES_TO_LEARN_FROM] - x.baseline) / x.gain for x in record.leads)
        leads = [np.nan_to_num(bridge_gaps(start[None])[0][0]) for start in starts]
        return replace(self, pipeline=fit_coding(with_fs(self.pipeline, fs), [leads]))

    @property
    def _given_target(self) -> Target:
        return given_target(vars(self.compressor)) if self.compressor else self.target

    @property
    def takes_blocks(self) -> bool:
        return not self.runs_as_it_is and self._stages.take_blocks

    @property
    def needs_fs(self) -> bool:
        """Whether an array can be coded only if its sampling rate is known."""
        if self.chunk_seconds or self.block_seconds or "wave_error" in self._given_target:
            return True
        has_default_limits = not (self.runs_as_it_is or self._given_target)
        pipeline = self.compressor.pipeline if self.compressor else self.pipeline
        return has_default_limits or pipeline is None

    def target_for(self, header: Header) -> Target:
        """Return the target for these leads: the one that was given, or else the default."""
        target = self._given_target or self.fallback_target
        if target or self.runs_as_it_is:
            return target or {}
        return default_target((lead.unit for lead in header.leads), header.earlier_generations)

    def encoder_for(self, header: Header) -> Encoder:
        """Return what codes the leads of a file that has this header."""
        if self.pipeline is not None:
            check_pipeline(self.pipeline)
        if self.runs_as_it_is:
            return PipelineEncoder(self.pipeline)
        self._stages.check(header.target)
        own_effort = self.compressor.effort if self.compressor else _USUAL_EFFORT
        return LeadsEncoder(self._stages, EFFORTS[effort_in_effect(self.effort, own_effort)])


LOSSLESS = CodingOptions(given_target({"lossless": True}))
