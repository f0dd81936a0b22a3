"""The options of `compress` that say how to code, checked before any recording is touched."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from skecg._compressor import ECGCompressor
from skecg._compressor.effort import EFFORTS
from skecg._targets.target import Target, given_target
from skecg._utils.errors import warn_of_result
from skecg._utils.validation import check_choice, check_positive

_USUAL_EFFORT = "default"


@dataclass(frozen=True)
class CodingOptions:
    target: Target
    effort: str = _USUAL_EFFORT
    pipeline: Any = None
    bits_per_sample: float | None = None
    chunk_seconds: float | None = None
    #: Whether even a pipeline is held to the default limits where there is no target.
    keeps_default_limits: bool = False
    #: A value that is known to mark gaps, besides NaN.
    fill_value: float | None = None

    def __post_init__(self) -> None:
        check_choice("effort", self.effort, EFFORTS)
        check_positive("bits_per_sample", self.bits_per_sample, optional=True)
        check_positive("chunk_seconds", self.chunk_seconds, optional=True)
        if isinstance(self.pipeline, ECGCompressor):
            self.pipeline.check_params()
            if self.target:
                raise ValueError("Give the target to the ECGCompressor or to compress, not both.")
            if len({self.effort, self.pipeline.effort} - {_USUAL_EFFORT}) > 1:
                raise ValueError("Give the effort to the ECGCompressor or to compress, not both.")
        elif self.pipeline is not None and self.effort != _USUAL_EFFORT:
            warn_of_result(f"effort={self.effort!r} is for ECGCompressor; other methods ignore it.")

    @classmethod
    def of(cls, options: Mapping[str, Any], **more: Any) -> Self:
        """Return the coding that keywords of `compress` ask for. Other keywords are passed over."""
        names = "effort", "pipeline", "bits_per_sample", "chunk_seconds"
        given = {name: options[name] for name in names if name in options}
        return cls(given_target(options), **(given | more))

    def compressor(self) -> ECGCompressor:
        """Return the `ECGCompressor` whose effort and tools count, unless another method codes."""
        if not isinstance(self.pipeline, ECGCompressor):
            return ECGCompressor(effort=self.effort)
        if self.effort == _USUAL_EFFORT:
            return self.pipeline
        return copy.copy(self.pipeline).set_params(effort=self.effort)


LOSSLESS = CodingOptions(given_target({"lossless": True}))
