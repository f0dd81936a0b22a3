"""Coding what the transformers leave, and measuring what would decode. The constants are tuned."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skecg._compressor.analysis import Analysis
from skecg._compressor.reference import Reference
from skecg._compressor.running import RateParameter, with_fs
from skecg._core.chain import Code, WrittenChain
from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._signal.bumps import count_excursions
from skecg._utils.arrays import Array, clamp
from skecg._utils.errors import holding_warnings
from skecg._utils.process import cached_property
from skecg.base import Coder, Quantiser
from skecg.codecs._block_levels import BlockBeats, BlockQuantiser, BlockWavelets
from skecg.codecs._block_transform import Seams, TransformBlocks
from skecg.codecs._context import effort_in_effect
from skecg.transformers._corrections import Corrections

# At the sum of these two numbers of corrections, a coarser step saves as many bits as its further
# corrections take.
_BEST_CORRECTIONS_A_SECOND = 2.4
_BEST_CORRECTIONS_A_COEF = 0.065
_ACTIVE_SHARE = 0.25  # Of the step. Only coefficients above it count.
# These are added to the corrections that are needed and to those that are best, so that the ratio
# of two small counts stays steady.
_PRIOR_NEEDED = 0.5
_PRIOR_BEST = 2

# The price of a bit where only local limits count: small coefficients are then worth less.
_PRICE_UNDER_LOCAL_LIMITS = 1.3


class _ByEncoding(Quantiser):
    """Serves any coder: it is run with its `parameter` at each value, and its bytes are decoded."""

    def __init__(self, coder: Coder, parameter: RateParameter | None) -> None:
        self._coder = coder
        self._parameter = parameter

    def quantise(self, frames: Frames, step: float, price: float) -> tuple[Code, Layout]:
        coder = self._parameter.set_on(self._coder, step) if self._parameter else self._coder
        with holding_warnings():
            return coder.fit(frames).code_of(frames), frames.layout

    def values(self, levels: tuple[Code, Layout]) -> Array:
        code, layout = levels
        return WrittenChain.of(code).read(layout).restore()

    def code(self, levels: tuple[Code, Layout]) -> Code:
        return levels[0]


@dataclass
class Trial:
    """The coder's input, quantised once. Each measure is taken when it is first asked for."""

    reference: Reference
    quantiser: Quantiser
    frames: Frames
    levels: Any
    #: That of the coder, in the unit of the `frames`; None if its rate is set in another way.
    step: float | None
    #: Each lead's own, in counts.
    lead_steps: Array

    @cached_property
    def decoded(self) -> Array:
        """The leads as they would decode, before corrections and rounding."""
        return self.frames.with_values(self.quantiser.values(self.levels)).restore()

    @cached_property
    def budget_ratios(self) -> Array:
        """Each lead's squared error over its budget; or, for a size, the bytes of all over that."""
        budget = self.reference.budget
        if budget.n_bytes is None:
            return self.reference.error_ratios(self.decoded)
        return np.array([budget.size_ratio(len(self.chain()))])

    @cached_property
    def correction_ratios(self) -> Array:
        """The corrections that each lead would need, over the number that is best."""
        if not self.reference.budget.has_local_limits:
            return np.zeros(len(self.lead_steps))
        traces = self.reference.traces(self.decoded)
        needed = np.array([count_excursions(trace) for trace in traces])
        if self.step is None:
            n_active = np.count_nonzero(self.quantiser.values(self.levels))
        else:
            n_active = np.count_nonzero(np.abs(self.frames.matrix) > _ACTIVE_SHARE * self.step)
        seconds = self.decoded.shape[1] / self.reference.budget.fs
        best = _BEST_CORRECTIONS_A_COEF * n_active / len(traces)
        best += _BEST_CORRECTIONS_A_SECOND * seconds
        return (needed + _PRIOR_NEEDED) / (best + _PRIOR_BEST)

    def read_back(self) -> Array:
        """Return `decoded` as a reader makes it of the bytes."""
        return WrittenChain.of(*self.frames.sides, self.code).read(self.frames.layouts[0]).restore()

    @cached_property
    def code(self) -> Code:
        return self.quantiser.code(self.levels)

    def chain(self, *corrections: Side) -> WrittenChain:
        """Return the trial's bytes, with all side information."""
        return WrittenChain.of(*self.reference.sides, *corrections, *self.frames.sides, self.code)


class Trials:
    """Makes trials of an `analysis`, each at one value of the parameter that sets the rate.

    If that is a step, the leads are weighed so that each has a step of its own.

    Attributes
    ----------
    start : float
        The value that suits the current steps, or else a usual one.
    values : RateRange
        Those that can be tried.
    """

    _kind: type[Trial] = Trial

    def __init__(
        self, reference: Reference, analysis: Analysis, parameter: RateParameter | None
    ) -> None:
        """`parameter` is None for stages that `have_own_step`."""
        self.reference = reference
        self.analysis = analysis
        self.steps = analysis.steps
        stages = analysis.stages
        self.is_learned = stages.is_learned
        self.is_step = parameter is None or stages.is_step(parameter)
        if self.is_step and analysis.weighing is None:
            analysis.add_weights()

        fs = analysis.frames.facts[0].fs
        self._coder: Any = stages.coder
        if not stages.have_own_step:
            self._coder = with_fs(stages.coder, fs).fit(analysis.frames)

        # The stage that has the parameter, its place, and the range that suits all of its input.
        self._owner = self._coder
        self._place = len(analysis.transformers)
        if parameter and parameter.prefix in stages.transformers:
            self._place = list(stages.transformers).index(parameter.prefix)
            self._owner = with_fs(analysis.transformers[self._place], fs)
        given = analysis.inputs[self._place]
        self._parameter = parameter and parameter.of_stage(self._owner, given)

        self._quantiser = self._new_quantiser()
        self._settle_start()
        budget = reference.budget
        has_only_local_limits = budget.squared_error is None and budget.n_bytes is None
        self._usual_price = _PRICE_UNDER_LOCAL_LIMITS if has_only_local_limits else 1.0

    @property
    def has_quantiser(self) -> bool:
        """Whether the coder has one of its own, which may weigh error against bits."""
        return not isinstance(self._quantiser, _ByEncoding)

    def _new_quantiser(self) -> Quantiser:
        coder = self._coder
        own = coder.quantiser(self.analysis.frames, self.analysis.hint) if self.is_step else None
        return own or _ByEncoding(coder, self._parameter if self._owner is coder else None)

    def _settle_start(self) -> None:
        if self._parameter and not self.has_quantiser:
            self.values = self._parameter.values
        else:
            self.values = self._quantiser.step_range(self.analysis.frames)
        start = float(self.analysis.lead_steps.min()) if self.is_step else self.values.middle
        start = clamp(start, self.values.low, self.values.high)
        self.start = round(start) if self.values.integer else start

    def factor(self, value: float) -> float:
        """Return how many times the current steps a value stands for."""
        return value / self.start if self.is_step else 1.0

    def make(self, value: float | None = None, price: float = 1.0) -> Trial:
        """Return the trial at `value`, or at the `start`, and `price` times a bit's usual price."""
        analysis = self.analysis
        value = self.start if value is None else value
        if self._parameter and self._place < len(analysis.transformers):
            analysis.transformers[self._place] = self._parameter.set_on(self._owner, value)
            analysis.run_from(self._place)
        levels = self._quantiser.quantise(analysis.frames, value, price * self._usual_price)
        step = value if self.is_step else None
        lead_steps = self.factor(value) * analysis.lead_steps / analysis.scales
        return self._kind(
            self.reference, self._quantiser, analysis.frames, levels, step, lead_steps
        )

    def adjust_steps(self, trial: Trial) -> None:
        """Move the steps by what `trial` has measured. Later trials are at the new ones."""
        self.steps.adjust(trial.budget_ratios, trial.correction_ratios)
        place = self.analysis.weighing or 0
        self.analysis.run_from(place)
        if place + 1 < len(self.analysis.transformers):  # Later stages may now give other rows.
            self._quantiser = self._new_quantiser()
        self._settle_start()

    def update_contexts(self, trial: Trial) -> None:
        """Code `trial`, which shows its quantiser what each level will cost."""
        trial.quantiser.code(trial.levels)

    def freeze_contexts(self) -> None:
        self._quantiser.freeze()


class BlockTrial(Trial):
    quantiser: BlockQuantiser

    @cached_property
    def _with_seams(self) -> tuple[Array, Seams]:
        """The decoded leads, with the borders of their blocks hidden; and what hides those."""
        decoded = self.frames.with_values(self.quantiser.values(self.levels)).restore()
        edges = self.quantiser.wavelets.edges
        fs = self.reference.budget.fs
        seams = Seams.of(decoded, self.reference.bridged, edges, self.lead_steps, fs)
        seams.add_to_chunk(decoded, edges)
        return decoded, seams

    @cached_property
    def decoded(self) -> Array:
        return self._with_seams[0]

    def chain(self, *corrections: Side) -> WrittenChain:
        bumps = []
        for side in corrections:
            assert isinstance(side, Corrections)
            bumps = side.bumps(self.frames.layouts[0])
        sides = self.frames.sides
        code = TransformBlocks.of(self.quantiser, sides, self.levels, self._with_seams[1], bumps)
        others = (side for side in sides if not isinstance(side, TransformBlocks.held))
        return WrittenChain.of(*self.reference.sides, *others, code)


class BlockTrials(Trials):
    _kind = BlockTrial

    def _new_quantiser(self) -> BlockQuantiser:
        frames = self.analysis.frames
        effort = effort_in_effect(self._coder.effort, self.analysis.hint.effort)
        by_kind: dict[type, Any] = {type(side): side for side in frames.sides}
        return BlockQuantiser(
            frames.layout, effort, by_kind[BlockWavelets], by_kind.get(BlockBeats)
        )

    def update_contexts(self, trial: Any) -> None:
        trial.quantiser.learn(trial.levels)
