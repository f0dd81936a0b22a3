"""The options of `compress` that say how to code, checked before any recording is touched."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from skecg._compressor import EFFORTS, TOOLS, ECGCompressor, Encoder, LeadsEncoder
from skecg._files.pipeline_encoder import PipelineEncoder
from skecg._format import Header
from skecg._targets import Target, default_target, given_target
from skecg._utils.errors import warn_of_result
from skecg._utils.units import Units, listed_units
from skecg._utils.validation import check_choice, check_positive

_USUAL_EFFORT = "default"


@dataclass(frozen=True)
class CodingOptions:
    target: Target
    effort: str = _USUAL_EFFORT
    pipeline: Any = None
    bits_per_sample: float | None = None
    chunk_seconds: float | None = None
    units: Units = None
    #: Whether even a pipeline is held to the default limits where there is no target.
    keeps_default_limits: bool = False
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
        if isinstance(self.pipeline, ECGCompressor):
            self.pipeline.check_params()
            if self.target:
                raise ValueError("Give the target to the ECGCompressor or to compress, not both.")
            if len({self.effort, self.pipeline.effort} - {_USUAL_EFFORT}) > 1:
                raise ValueError("Give the effort to the ECGCompressor or to compress, not both.")
        elif self.pipeline is not None and self.effort != _USUAL_EFFORT:
            warn_of_result(f"effort={self.effort!r} is for ECGCompressor; other methods ignore it.")

    def _check_blocks(self, seconds: float) -> None:
        if self.has_other_method:
            raise ValueError(
                "block_seconds (--block-seconds) is for ECGCompressor. Other methods have no model "
                "that blocks could share; chunk_seconds (--chunk-seconds) does the same for them."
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

    @property
    def has_other_method(self) -> bool:
        return self.pipeline is not None and not isinstance(self.pipeline, ECGCompressor)

    @property
    def needs_fs(self) -> bool:
        """Whether an array can be coded only if its sampling rate is known."""
        is_timed = self.chunk_seconds is not None or "wave_error" in self.target
        return is_timed or not self.has_other_method

    def target_for(self, header: Header) -> Target:
        """Return the target for these leads: the one that was given, or else the default."""
        target = self.target
        if isinstance(self.pipeline, ECGCompressor):
            target = given_target(vars(self.pipeline))
        if not target and self.fallback_target:
            return self.fallback_target
        if target or (self.has_other_method and not self.keeps_default_limits):
            return target
        return default_target((lead.unit for lead in header.leads), header.earlier_generations)

    def encoder_for(self, header: Header) -> Encoder:
        """Return what codes the leads of a file that has this header."""
        if self.has_other_method:
            return PipelineEncoder(self.pipeline, header.target, header.has_fs)
        if self.pipeline is None:
            return LeadsEncoder(EFFORTS[self.effort], TOOLS)
        effort = self.pipeline.effort if self.effort == _USUAL_EFFORT else self.effort
        return LeadsEncoder(EFFORTS[effort], self.pipeline.tools)


LOSSLESS = CodingOptions(given_target({"lossless": True}))
