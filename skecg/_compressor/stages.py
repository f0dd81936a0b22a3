"""What `ECGCompressor` needs to know of a pipeline and of an `effort` before it runs them."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

from skecg._compressor.running import (
    RateParameter,
    coding_steps,
    resolve_param,
    search_space,
    shared_steps,
    with_fs,
)
from skecg._compressor.target import Target, is_exact
from skecg._core.frames import Frames
from skecg._core.stage import SearchSpace
from skecg._signal import estimates
from skecg._utils.process import cached_property
from skecg.base import Coder, Transformer
from skecg.codecs import ContextCoder, LearnedCoder, PredictiveCoder
from skecg.pipelines import make_default
from skecg.transformers import (
    BeatDictionary,
    BeatModel,
    DWTTransformer,
    LeadBasis,
    LeadDecorrelator,
    MainsModel,
)

#: The kinds of stage that `tools` may leave out.
TOOLS = {"mains": MainsModel, "beats": BeatModel, "leads": LeadDecorrelator}
_BEFORE_LEARNED = {LeadBasis, BeatDictionary, DWTTransformer}
_default = cache(make_default)
# The samples of each lead on which a pipeline shows what it proposes, and what it refuses.
_SAMPLES_TO_PROBE = 2**13
_MOST_LEADS_TO_PROBE = 12


class Effort(NamedTuple):
    name: str
    #: Rounds in which the steps are adjusted, for any number of leads.
    n_rounds: int
    #: Further rounds for several leads, and as many again while one of them is over its limit.
    n_balancing_rounds: int
    #: In so many of the first rounds the trial is coded, for the quantiser to learn from.
    n_context_updates: int
    #: The share of the squared error, or of the size, that may be left unused.
    tolerance: float


# Tuned.
EFFORTS = {
    "fast": Effort("fast", n_rounds=0, n_balancing_rounds=2, n_context_updates=0, tolerance=0.006),
    "default": Effort(
        "default", n_rounds=1, n_balancing_rounds=2, n_context_updates=2, tolerance=0.006
    ),
    "max": Effort("max", n_rounds=3, n_balancing_rounds=10, n_context_updates=4, tolerance=0.001),
}


@dataclass(frozen=True, eq=False)
class Stages:
    """The stages of a pipeline, each by the prefix of its parameters' names."""

    pipeline: Any
    transformers: dict[str, Transformer]
    coder: Coder
    #: What the user has named as the parameter that sets the rate.
    param: str | None = None

    @classmethod
    def of(cls, pipeline: Any, tools: Collection[str] = TOOLS, param: str | None = None) -> Self:
        """Return the stages of `pipeline`, or of the default, without the tools that are off."""
        pipeline = _default() if pipeline is None else pipeline
        *steps, (_, coder) = coding_steps(pipeline)
        assert isinstance(coder, Coder)
        unwanted = tuple(kind for name, kind in TOOLS.items() if name not in tools)
        transformers = {}
        for prefix, stage in steps:
            if not isinstance(stage, Transformer):
                raise ValueError(
                    f"Only transformers that can be undone may precede the coder; got {stage!r}."
                )
            if not isinstance(stage, unwanted):
                transformers[prefix] = stage
        return cls(pipeline, transformers, coder, param)

    def check(self, target: Target) -> None:
        """Raise for a bad parameter of any stage, or for a target that they can never meet."""
        for stage in (*self.transformers.values(), self.coder):
            stage.check_params()
        if is_exact(target) and not self.can_be_exact:
            raise ValueError(
                "lossless is a target of the default's stages and of PredictiveCoder only; leave "
                "the pipeline out."
            )

    def has(self, kind: type) -> bool:
        return any(isinstance(stage, kind) for stage in self.transformers.values())

    @property
    def mix_leads(self) -> bool:
        return any(stage.weighs_leads for stage in self.transformers.values())

    @cached_property
    def are_usual(self) -> bool:
        """Whether these are the default's kinds of stage in its order, or those that it needs.

        They learn nothing, and take a converter's counts as well as physical values. Nobody knows
        that of a user's own detector of beats.
        """
        if any(getattr(stage, "detector", None) for stage in self.transformers.values()):
            return False
        kinds = [*map(type, self.transformers.values()), type(self.coder)]
        in_order = [type(stage) for _, stage in _default().steps if type(stage) in kinds]
        return kinds == in_order and {DWTTransformer, ContextCoder} <= set(kinds)

    @property
    def is_learned(self) -> bool:
        return type(self.coder) is LearnedCoder

    @property
    def have_own_step(self) -> bool:
        """Whether they are known to be skecg's own, with a coder whose step sets the rate."""
        kinds = set(map(type, self.transformers.values()))
        return self.are_usual or (self.is_learned and kinds <= _BEFORE_LEARNED)

    @property
    def models(self) -> list[Any]:
        """Those of the shared stages, which must be fitted."""
        return [stage.model_ for stage in shared_steps(self.pipeline)]

    @property
    def can_be_exact(self) -> bool:
        """Whether `PredictiveCoder` may take over, where that is smaller or nothing may be lost."""
        return self.have_own_step or (type(self.coder) is PredictiveCoder and not self.transformers)

    @property
    def take_blocks(self) -> bool:
        """Whether the codes of blocks can hold what these stages store."""
        return self.are_usual and all(
            stage.wavelet == estimates.WAVELET and stage.mode != "periodization"
            for stage in self.transformers.values()
            if isinstance(stage, DWTTransformer)
        )

    def without_optional(self) -> "Stages":
        needed = {name: stage for name, stage in self.transformers.items() if not stage.is_optional}
        return Stages(self.pipeline, needed, self.coder, self.param)

    def rate_parameter(self, leads: Frames) -> RateParameter:
        """Return the parameter that sets the rate, or raise if the stages cannot work together."""
        return resolve_param(with_fs(self.pipeline, leads.facts[0].fs), self.param, _excerpt(leads))

    def search_space(self, leads: Frames) -> SearchSpace:
        """Return what the stages propose, but for the rate; and those that may be left out."""
        space = search_space(with_fs(self.pipeline, leads.facts[0].fs), _excerpt(leads))
        rate = self.rate_parameter(leads)
        for name in (rate.name, *rate.switched_off):
            space.pop(name, None)
        for prefix, stage in self.transformers.items():
            if stage.is_optional and not (stage.weighs_leads and len(leads) == 1):
                space[prefix.removesuffix("__")] = [stage, "passthrough"]
        return space

    def is_step(self, parameter: RateParameter) -> bool:
        """Return whether the parameter is the coder's step, which weights can vary by lead."""
        keeps_scale = all(stage.keeps_scale for stage in self.transformers.values())
        return parameter.is_step and parameter.prefix not in self.transformers and keeps_scale


def _excerpt(leads: Frames) -> Frames:
    """Return the start of some of the leads of one recording."""
    facts = tuple(leads.facts[:_MOST_LEADS_TO_PROBE])
    return Frames(leads[: len(facts), :_SAMPLES_TO_PROBE]).with_first_layout(facts=facts)
