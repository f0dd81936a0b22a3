"""Meeting a target exactly by turning one parameter."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed

from skecg._core.bitstream import Bitstream, bundle_signals
from skecg._core.chain import BUNDLE_BYTES
from skecg._core.frames import Frames
from skecg._targets import (
    COMBINING_LIMITS,
    DEFAULT_TARGET,
    Attempt,
    Budget,
    Reference,
    Target,
    budget_of_array,
    coding_steps,
    describe_target,
    given_target,
    may_lose_waves,
    needed_fs,
    resolve_param,
    solve_pipeline,
    stated_fs,
    warn_of_lost_waves,
    worst_waves,
)
from skecg._utils.defaults import BITS_PER_SAMPLE, FS
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive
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
        The target, as for `ECGCompressor`. Without any, it is `prdn=5` and `wave_error=12`.
    fs : float, optional
        The sampling rate in Hz, for the wave error. By default that of the pipeline's stages.
    bits_per_sample : float, default=11
        The size of an input sample, for `cr`.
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
        max_error: float | None = None,
        cr: float | None = None,
        fs: float | None = None,
        bits_per_sample: float = BITS_PER_SAMPLE,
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

    def _target(self) -> Target:
        return given_target(vars(self)) or DEFAULT_TARGET

    def check_params(self) -> None:
        self._target()
        check_positive("max_error", self.max_error, optional=True)
        check_positive("fs", self.fs, optional=True)
        check_positive("bits_per_sample", self.bits_per_sample)
        coding_steps(self.pipeline)

    def learn(self, frames: Frames) -> None:
        resolve_param(self.pipeline, self.param, frames[:1, : frames.lengths[0]])

    def find_values(self, X: Any) -> Array:
        """Return the value that the parameter takes for each signal, or each lead, of `X`."""
        self.check_params()
        frames = self.as_frames(X, reset=False)
        values = np.array([found.value for found in self._solve(frames)])
        records = frames.layout.records
        is_regular = records is not None and not np.ptp(records)
        return values.reshape(len(records), -1) if is_regular else values  # type: ignore[arg-type]

    def _solve(self, frames: Frames) -> list[Attempt[Bitstream]]:
        target = self._target()
        fs = self.fs or stated_fs(self.pipeline)
        fs = needed_fs(self.pipeline, fs) if "wave_error" in target else fs
        signals = frames.rows()
        budgets = [
            budget_of_array(target, x[None], fs or FS, self.bits_per_sample) for x in signals
        ]
        found = Parallel(self.n_jobs)(map(delayed(self._solve_one), signals, budgets))
        if fs and may_lose_waves(target):
            errors = (
                a.result.decode().restore()[0] - x for a, x in zip(found, signals, strict=True)
            )
            warn_of_lost_waves(target, worst_waves(errors, budgets))
        return found

    def _solve_one(self, x: Array, budget: Budget) -> Attempt[Bitstream]:
        reference = Reference(x[None], budget)

        def ratio(bits: Bitstream) -> float:
            if budget.n_bytes is None:
                return reference.worst_ratio(bits.decode().restore())
            return (bits.nbits / 8 + BUNDLE_BYTES) / budget.n_bytes

        found = solve_pipeline(
            self.pipeline, self.param, x, ratio, of_size=budget.n_bytes is not None
        )
        if found.ratio > 1:
            target = self._target()
            factor = found.ratio ** (-1 if self.cr else 1)
            nearest = describe_target(
                {name: float(f"{limit * factor:.4g}") for name, limit in target.items()}
            )
            advice = ""
            if target is DEFAULT_TARGET:
                advice = f" Give one of {', '.join(COMBINING_LIMITS)} or cr."
            raise ValueError(
                f"{describe_target(target)} cannot be met by this pipeline; the nearest is "
                f"{nearest}, with the parameter at {found.value:.4g}.{advice}"
            )
        return found

    def transform_frames(self, frames: Frames) -> Bitstream:
        return bundle_signals(frames, [found.result for found in self._solve(frames)])
