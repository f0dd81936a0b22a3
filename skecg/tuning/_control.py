"""Meeting a target exactly by turning one parameter."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed

from skecg._core.bitstream import Bitstream, bundle_signals
from skecg._core.frames import Frames
from skecg._targets.control import control, resolve_param
from skecg._targets.solver import Attempt
from skecg._targets.steps import coding_steps
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive, exactly_one
from skecg.base import Coder
from skecg.metrics import _measures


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
    prdn, prd, cr : float, optional
        The target; give one.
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
        cr: float | None = None,
        bits_per_sample: float = BITS_PER_SAMPLE,
        n_jobs: int | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.param = param
        self.prdn = prdn
        self.prd = prd
        self.cr = cr
        self.bits_per_sample = bits_per_sample
        self.n_jobs = n_jobs

    def _target(self) -> tuple[str, float]:
        return exactly_one(prdn=self.prdn, prd=self.prd, cr=self.cr)

    def check_params(self) -> None:
        check_positive(*self._target())
        check_positive("bits_per_sample", self.bits_per_sample)
        coding_steps(self.pipeline)

    def learn(self, frames: Frames) -> None:
        resolve_param(self.pipeline, self.param, frames[:1, : frames.lengths[0]])

    def find_values(self, X: Any) -> Array:
        """Return the value that the parameter takes for each signal of `X`."""
        self.check_params()
        return np.array([found.value for found in self._solve(self.as_frames(X, reset=False))])

    def _solve(self, frames: Frames) -> list[Attempt[Bitstream]]:
        rows = zip(frames.matrix, frames.layout.lengths, strict=True)
        return Parallel(self.n_jobs)(delayed(self._solve_one)(x[:n]) for x, n in rows)

    def _solve_one(self, x: Array) -> Attempt[Bitstream]:
        kind, limit = self._target()

        def limit_ratio(bits: Bitstream) -> float:
            if kind == "cr":  # The bundle around the chain takes two more bytes.
                return limit * (bits.nbits + 16) / (len(x) * self.bits_per_sample)
            return getattr(_measures, kind)(x, bits.decode().restore()) / limit

        found = control(self.pipeline, self.param, x, limit_ratio, of_size=kind == "cr")
        if found.ratio > 1:
            nearest = limit / found.ratio if kind == "cr" else limit * found.ratio
            raise ValueError(
                f"{kind}={limit:g} cannot be met by this pipeline; the nearest is "
                f"{kind}={nearest:.4g}, with the parameter at {found.value:.4g}."
            )
        return found

    def transform_frames(self, frames: Frames) -> Bitstream:
        return bundle_signals(frames, [found.result for found in self._solve(frames)])
