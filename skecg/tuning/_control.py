"""Meeting a target exactly by turning one parameter."""

from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from skecg._core.bitstream import Bitstream, bundle_signals
from skecg._core.chain import BUNDLE_BYTES, Bundle
from skecg._core.frames import Frames
from skecg._core.signals import Signals
from skecg._core.stage import signals_of
from skecg._targets import (
    COMBINING_LIMITS,
    Attempt,
    Budget,
    Reference,
    Target,
    budget_of_array,
    coding_steps,
    describe_target,
    given_target,
    is_exact,
    may_lose_waves,
    resolve_param,
    solve_pipeline,
    stated_fs,
    target_for_signals,
    warn_of_lost_waves,
    worst_waves,
)
from skecg._utils.typing import Array
from skecg._utils.validation import check_measurable, check_positive, check_rate
from skecg.base import Coder


class RateControl(Coder):
    """Make any pipeline meet a target on each signal, by finding one parameter's value for it.

    The target is checked on the decoded signal and never overstepped. A continuous parameter
    uses it to within 0.3 % where the pipeline allows; a whole-number one comes as near as it can.
    The output is a `Bitstream` that looks like the decoded signals, and `skecg.compress` stores
    it like any other.

    Parameters
    ----------
    pipeline : Pipeline or coder
        A clone is fitted on each signal.
    param : str, optional
        The parameter to turn, such as "coder__threshold" or just "threshold". Other stopping
        rules of its stage are switched off. By default, the one that the last stage proposes.
    prdn, prd, wave_error, max_error, cr : float, optional
        The target, as for `ECGCompressor`, whose default limits hold without any.
    fs : float, optional
        The sampling rate in Hz, for arrays. By default that of the pipeline's stages. The default
        limits and `wave_error` need one.
    bits_per_sample : float, optional
        The size of an input sample, for `cr`. By default a Record's own, and otherwise 11.
    n_jobs : int, optional
        Signals to work on at once, through joblib.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.metrics import prdn
    >>> from skecg.pipelines import make_mezw
    >>> X = [make_ecg(random_state=0)]
    >>> control = RateControl(make_mezw(), prdn=8).fit(X)
    >>> round(prdn(X, control.inverse_transform(control.transform(X))), 1)
    8.0
    """

    any_length = True

    def __init__(
        self,
        pipeline: Any,
        param: str | None = None,
        *,
        prdn: float | None = None,
        prd: float | None = None,
        wave_error: float | None = None,
        max_error: float | str | None = None,
        cr: float | None = None,
        fs: float | None = None,
        bits_per_sample: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.param = param
        self.prdn = prdn
        self.prd = prd
        self.wave_error = wave_error
        self.max_error = max_error
        self.cr = cr
        self.fs = fs
        self.bits_per_sample = bits_per_sample
        self.n_jobs = n_jobs

    def check_params(self) -> None:
        if is_exact(given_target(vars(self))):
            raise ValueError(f"max_error must be above 0; got {self.max_error!r}.")
        check_rate(self.fs, optional=True)
        check_positive("bits_per_sample", self.bits_per_sample, optional=True)
        coding_steps(self.pipeline)

    def _signals(self, frames: Frames) -> Signals:
        """Return each row by itself, with the rate that it has or that the parameters give it."""
        fs = self.fs or stated_fs(self.pipeline)
        facts = [own.with_rate(fs) for own in signals_of(frames).facts]
        return Signals(frames.rows(), facts)

    def learn(self, frames: Frames) -> None:
        signals = self._signals(frames)
        resolve_param(self.pipeline, self.param, signals.items()[0])
        target_for_signals(given_target(vars(self)), signals)

    def find_values(self, X: Any) -> Array:
        """Return the value that the parameter takes for each signal, or each lead, of `X`."""
        self.check_params()
        frames = self.as_frames(X, reset=False)
        values = np.array([found.value for found in self._solve(frames)])
        records = frames.layout.records
        is_regular = records is not None and not np.ptp(records)
        return values.reshape(len(records), -1) if is_regular else values  # type: ignore[arg-type]

    def _solve(self, frames: Frames) -> list[Attempt[Bitstream]]:
        signals = self._signals(frames)
        target = target_for_signals(given_target(vars(self)), signals)
        for x in signals.leads:
            check_measurable(x)
        overhead = self._overhead(frames, signals)
        budgets = [
            budget_of_array(target, x[None], [facts], self.bits_per_sample, overhead)
            for x, facts in zip(signals.leads, signals.facts, strict=True)
        ]
        solve_one = delayed(partial(self._solve_one, target))
        found = Parallel(self.n_jobs)(map(solve_one, signals.items(), budgets))
        if may_lose_waves(target) and all(facts.fs for facts in signals.facts):
            pairs = zip(found, signals.leads, strict=True)
            errors = (attempt.result.decode().restore()[0] - x for attempt, x in pairs)
            warn_of_lost_waves(target, worst_waves(errors, budgets))
        return found

    def _overhead(self, frames: Frames, signals: Signals) -> float:
        """Return the share of a `cr` target's bits that says which signals make up a record."""
        nothing = Bundle(((len(frames), b""),))
        alone = frames.with_first_layout(records=None)
        n_bits = Bitstream(frames, nothing).nbits - Bitstream(alone, nothing).nbits
        return n_bits / (signals.n_bits(self.bits_per_sample) / (self.cr or 1))

    def _solve_one(self, target: Target, signal: Signals, budget: Budget) -> Attempt[Bitstream]:
        reference = Reference(np.asarray(signal), budget)

        def ratio(bits: Bitstream) -> float:
            if budget.n_bytes is None:
                return reference.worst_ratio(bits.decode().restore())
            return (bits.nbits / 8 + BUNDLE_BYTES) / budget.n_bytes

        found = solve_pipeline(
            self.pipeline, self.param, signal, ratio, of_size=budget.n_bytes is not None
        )
        if found.ratio > 1:
            factor = found.ratio ** (-1 if self.cr else 1)
            nearest = describe_target(
                {name: float(f"{limit * factor:.4g}") for name, limit in target.items()}
            )
            advice = ""
            if not given_target(vars(self)):
                advice = f" Give one of {', '.join(COMBINING_LIMITS)} or cr."
            raise ValueError(
                f"{describe_target(target)} cannot be met by this pipeline; the nearest is "
                f"{nearest}, with the parameter at {found.value:.4g}.{advice}"
            )
        return found

    def transform_frames(self, frames: Frames) -> Bitstream:
        return bundle_signals(frames, [found.result for found in self._solve(frames)])
