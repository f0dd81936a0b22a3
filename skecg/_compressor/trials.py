"""Quantising what the models leave, and measuring what would decode. The constants are tuned."""

from dataclasses import dataclass

import numpy as np

from skecg._compressor.effort import Effort
from skecg._compressor.step_sizes import ALL_ZERO_FACTOR, StepSizes
from skecg._core.chain import write_chain
from skecg._core.frames import Frames, Side
from skecg._signal.traces import count_excursions
from skecg._targets import Reference
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg.codecs import ContextCoder
from skecg.codecs._internal import ContextCode, Part, Quantiser, finest_step
from skecg.transformers import LeadDecorrelator

# The number of corrections at which a coarser step saves as many bits as its further corrections
# take: so many for each second, and so many for each coefficient over a share of the step.
_BEST_CORRECTIONS_A_SECOND = 2.4
_BEST_CORRECTIONS_A_COEF = 0.065
_ACTIVE_SHARE = 0.25
# These are added to the corrections that are needed and to those that are best, so that the ratio
# of two small counts stays steady.
_PRIOR_NEEDED = 0.5
_PRIOR_BEST = 2

# The price of a bit where only local limits count: small coefficients are then worth less.
_PRICE_UNDER_LOCAL_LIMITS = 1.3


class WeightedCoefs:
    """Wavelet coefficients, weighted and rotated so that one `step` gives each lead its own."""

    def __init__(self, coefs: Frames, steps: StepSizes) -> None:
        self.lead_steps, profile = steps.with_profile()
        step = float(self.lead_steps.min())
        frames = coefs
        if profile:
            frames = frames.push(profile, profile.apply(frames.matrix, frames.layout))
        if len(frames) > 1:
            weights = step / self.lead_steps
            frames = LeadDecorrelator(step=step).mix(frames, weights, rotate=steps.rotate)
        self.frames = frames
        self.finest_step = finest_step(frames)
        self.step = max(step, self.finest_step)


@dataclass
class Trial:
    """The coefficients, quantised once. Each measure is taken when it is first asked for."""

    reference: Reference
    quantiser: Quantiser
    frames: Frames
    step: float
    lead_steps: Array
    part: Part
    levels: Array

    @cached_property
    def decoded(self) -> Array:
        """The leads as they would decode, before corrections and rounding."""
        values = self.part.values(self.levels, self.quantiser.bands)
        return self.frames.with_values(values).restore()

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
            return np.zeros(len(self.levels))
        traces = self.reference.traces(self.decoded)
        needed = np.array([count_excursions(trace) for trace in traces])
        n_active = np.count_nonzero(np.abs(self.frames.matrix) > _ACTIVE_SHARE * self.step)
        seconds = self.levels.shape[1] / self.reference.budget.fs
        best = _BEST_CORRECTIONS_A_COEF * n_active / len(traces)
        best += _BEST_CORRECTIONS_A_SECOND * seconds
        return (needed + _PRIOR_NEEDED) / (best + _PRIOR_BEST)

    def chain(self, *corrections: Side) -> bytes:
        """Return the trial's bytes, with all side information."""
        if not self.part.payload:
            self.part = self.quantiser.code(self.part, self.levels)
        code = ContextCode(self.quantiser.effort, (self.part,))
        return write_chain([*self.reference.sides, *corrections, *self.frames.sides, code])


class Trials:
    """Makes trials of the wavelet coefficients `coefs`, at the current `steps`."""

    _kind: type[Trial] = Trial

    def __init__(
        self, reference: Reference, coefs: Frames, steps: StepSizes, effort: Effort
    ) -> None:
        self.reference = reference
        self.steps = steps
        self._coefs = coefs
        self._weighted = WeightedCoefs(coefs, steps)
        self._quantiser = self._new_quantiser(self._weighted.frames, effort)
        budget = reference.budget
        has_only_local_limits = budget.squared_error is None and budget.n_bytes is None
        self._usual_price = _PRICE_UNDER_LOCAL_LIMITS if has_only_local_limits else 1.0

    def _new_quantiser(self, frames: Frames, effort: Effort) -> Quantiser:
        return ContextCoder(effort=effort.name).quantiser(frames.layout)

    def make(self, factor: float = 1.0, price: float = 1.0) -> Trial:
        """Return the trial at `factor` times the steps, and `price` times a bit's usual price."""
        frames = self._weighted.frames
        step = factor * self._weighted.step
        part, levels = self._quantiser.quantise(frames.matrix, step, price * self._usual_price)
        lead_steps = factor * self._weighted.lead_steps
        return self._kind(self.reference, self._quantiser, frames, step, lead_steps, part, levels)

    def adjust_steps(self, trial: Trial) -> None:
        """Move the steps by what `trial` has measured. Later trials are at the new ones."""
        self.steps.adjust(trial.budget_ratios, trial.correction_ratios)
        self._weighted = WeightedCoefs(self._coefs, self.steps)

    def update_contexts(self, trial: Trial) -> None:
        """Code `trial`, which shows the quantiser what each level will cost."""
        self._quantiser.code(trial.part, trial.levels)

    def freeze_contexts(self) -> None:
        """Keep those costs from now on, so that a search meets no jump."""
        self._quantiser.freeze()

    def factor_range(self) -> tuple[float, float]:
        """Return the least factor at which no level overflows, and one at which all are zero."""
        values = self._weighted.frames.matrix
        finest = self._weighted.finest_step
        peak = max(values.max(), -values.min())
        coarsest = max(ALL_ZERO_FACTOR * peak, 2 * finest)
        return finest / self._weighted.step, max(coarsest / self._weighted.step, 1)
