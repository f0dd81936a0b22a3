"""The estimator, and its choice among the ways to code some leads."""

import contextlib
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from skecg._base import CR_KNOB, Knob, SearchSpace
from skecg._bitstream import Bitstream
from skecg._chain import Bundle, write_chain
from skecg._compressor.exact import NoGrid, encode_exact
from skecg._compressor.goal import EFFORTS, Goal, Outer, OutOfReach, moments, one_blas_thread
from skecg._compressor.lossy import LossyEncoder
from skecg._frames import Frames
from skecg._rate import DEFAULT_PRDN
from skecg._samples import FlatLeads, Gaps
from skecg._stage_table import STAGES
from skecg._typing import Array
from skecg._validation import at_most_one, check_choice, check_positive
from skecg.codecs._base import Coder
from skecg.codecs._exact import RawCode
from skecg.transformers._base import check_time_domain

_MAX_JOINT = 32  # Leads.
TOOLS = ("mains", "beats", "leads")


class ECGCompressor(Coder):
    """The smallest output at a promised quality, and the default of `skecg.compress`.

    It chains `BeatModel`, `MainsModel`, `DWTTransformer`, `LeadDecorrelator` and `ContextCoder`,
    leaves out what does not pay, and finds the step that meets the target on the decoded signal.
    `max_error` and `lossless` use linear prediction in integers instead. Hum and noise are coded,
    never filtered out.

    Takes `(n_signals, n_times)` or a list of signals, of any length, and learns nothing in `fit`.
    Its `Bitstream` looks like the decoded signals. Give at most one target; without any it is
    `prdn=5`. One that cannot be met raises a ValueError that names the nearest that can.

    Parameters
    ----------
    fs : float, default=360
        Sampling rate in Hz.
    prdn, prd : float, optional
        The most distortion of any signal, in percent.
    cr : float, optional
        The least compression ratio.
    max_error : float, optional
        The largest error of any sample, in the unit of the input.
    lossless : bool, default=False
        Bit-exact, for values that lie on an ADC grid.
    effort : {"fast", "default", "max"}, default="default"
    joint : bool, default=False
        Whether the rows are the leads of one recording, to be coded together.
    tools : collection of str, default=("mains", "beats", "leads")
        The models that may be used.
    bits_per_sample : float, default=11
        The size of an input sample, for `cr`.
    n_jobs : int, optional
        Signals to code at once, through joblib.

    Examples
    --------
    >>> from skecg import ECGCompressor
    >>> from skecg.datasets import make_ecg
    >>> from skecg.metrics import prdn
    >>> X = [make_ecg(fs=250, random_state=0)]
    >>> codec = ECGCompressor(fs=250, prdn=6)
    >>> 5.9 < prdn(X, codec.inverse_transform(codec.fit_transform(X))) <= 6
    True
    """

    __module__ = "skecg"

    _any_length = True

    def __init__(
        self,
        fs: float = 360,
        *,
        prdn: float | None = None,
        prd: float | None = None,
        cr: float | None = None,
        max_error: float | None = None,
        lossless: bool = False,
        effort: str = "default",
        joint: bool = False,
        tools: Collection[str] = TOOLS,
        bits_per_sample: float = 11,
        n_jobs: int | None = None,
    ) -> None:
        self.fs = fs
        self.prdn = prdn
        self.prd = prd
        self.cr = cr
        self.max_error = max_error
        self.lossless = lossless
        self.effort = effort
        self.joint = joint
        self.tools = tools
        self.bits_per_sample = bits_per_sample
        self.n_jobs = n_jobs

    def _target(self) -> tuple[str, float]:
        limits = {"prdn": self.prdn, "prd": self.prd, "cr": self.cr, "max_error": self.max_error}
        name = at_most_one(**limits, lossless=self.lossless or None)
        return ("prdn", DEFAULT_PRDN) if name is None else (name, float(limits.get(name) or 0))

    def _check_params(self) -> None:
        for name in ("fs", "bits_per_sample"):
            check_positive(name, getattr(self, name))
        for name in ("prdn", "prd", "cr", "max_error"):
            check_positive(name, getattr(self, name), optional=True, zero=name == "max_error")
        for name in ("lossless", "joint"):
            check_choice(name, getattr(self, name), (True, False))
        check_choice("effort", self.effort, EFFORTS)
        if not isinstance(self.tools, list | tuple | set | frozenset) or set(self.tools) - set(
            TOOLS
        ):
            raise ValueError(f"tools must be a tuple of any of {TOOLS}; got {self.tools!r}.")
        self._target()

    def _fit(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def _transform(self, frames: Frames) -> Bitstream:
        lengths = frames._layout.lengths
        recordings = [frames[row : row + 1, :n] for row, n in enumerate(lengths)]
        if self.joint:
            if np.ptp(lengths):
                raise ValueError("With joint=True the rows are leads, and must have one length.")
            recordings = [frames[:, : lengths[0]]]
        overhead = Bitstream(frames, Bundle(tuple((len(x), b"") for x in recordings))).nbits / 8
        share = overhead / (lengths.sum() * self.bits_per_sample / 8 / (self.cr or 1))
        try:
            with one_blas_thread():
                chains = Parallel(self.n_jobs, prefer="threads")(
                    delayed(self._encode_leads)(x, self._goal(x, share)) for x in recordings
                )
        except OutOfReach as error:
            raise error.explain(*self._target(), share) from None
        return Bitstream(
            frames, Bundle(tuple(zip(map(len, recordings), chains, strict=True))), STAGES
        )

    def _goal(self, leads: Array, overhead: float) -> Goal:
        target, limit = self._target()
        goal = Goal(self.fs, np.dtype(np.float64), np.zeros(len(leads), np.bool_))
        if target == "cr":
            share = leads.size * self.bits_per_sample / 8 / limit
            return replace(goal, n_bytes=share * (1 - overhead), share=share)
        if target in ("max_error", "lossless"):
            return replace(goal, max_error=np.full(len(leads), limit))
        counts, means, energies = moments(leads)
        return replace(
            goal,
            squared_error=(energies + (target == "prd") * counts * means**2) * (limit / 100) ** 2,
        )

    def _encode_leads(self, leads: Array, goal: Goal) -> bytes:
        """The chain of the leads of one recording, which may have gaps."""
        if len(leads) > _MAX_JOINT:
            groups = np.array_split(np.arange(len(leads)), -(-len(leads) // _MAX_JOINT))
            return write_chain(
                [
                    Bundle(
                        tuple(
                            (len(g), self._encode_leads(leads[g], goal.of_leads(g))) for g in groups
                        )
                    )
                ]
            )
        low, high = np.fmin.reduce(leads, axis=1), np.fmax.reduce(leads, axis=1)
        flat = ~(low < high)
        if flat.any():
            return self._without_flat(leads, goal, flat, np.nan_to_num(low))
        outer = Outer(leads, goal)
        if goal.max_error is not None:
            return encode_exact(outer, goal.max_error, EFFORTS[self.effort], self.tools)
        return self._lossy(outer)

    def _without_flat(self, leads: Array, goal: Goal, flat: Array, levels: Array) -> bytes:
        still = np.where(flat[:, None], leads, 1.0)
        masks = np.isnan(still), (still == 0) & np.signbit(still)
        sides: list[Any] = [
            Gaps.of(mask, negative_zero=bool(i)) for i, mask in enumerate(masks) if mask.any()
        ]
        prefix = write_chain([*sides, FlatLeads(flat, levels[flat])])
        if flat.all():
            chain = prefix + write_chain([RawCode.of(np.zeros((1, 1)))])
            if goal.n_bytes is not None and len(chain) > goal.n_bytes:
                raise OutOfReach(len(chain) / goal.share)
            return chain
        rest = replace(
            goal.of_leads(~flat),
            n_bytes=goal.n_bytes and goal.n_bytes - len(prefix),
            share=goal.share,
        )
        try:
            return prefix + self._encode_leads(leads[~flat], rest)
        except OutOfReach as error:
            raise OutOfReach(
                error.ratio + (goal.n_bytes is not None) * len(prefix) / goal.share
            ) from None

    def _lossy(self, outer: Outer) -> bytes:
        goal, effort = outer.goal, EFFORTS[self.effort]
        chain, strain, step = b"", np.inf, 0.0
        if goal.squared_error is None or goal.squared_error.all():
            chain, strain, step = LossyEncoder(outer, effort, self.tools).encode()
        if goal.n_bytes is not None and strain > 1 and self.tools:
            chain, strain, step = LossyEncoder(outer, effort, ()).encode()
        # With a step this fine, or none that will do, it may be smaller to lose nothing.
        finest = min(np.diff(np.unique(lead[:4096])).min(initial=np.inf) for lead in outer.leads)
        if strain > 1 or not step > 2 * finest:
            with contextlib.suppress(NoGrid):
                exact = encode_exact(outer, np.zeros(len(outer.leads)), effort, self.tools)
                if len(exact) <= max(len(chain), goal.n_bytes or 0) or (
                    strain > 1 and goal.n_bytes is None
                ):
                    chain, strain = (
                        exact,
                        0.0 if goal.n_bytes is None else len(exact) / max(goal.n_bytes, 1e-9),
                    )
        if strain > 1:
            raise OutOfReach(strain if goal.n_bytes is None else (len(chain) + 2) / goal.share)
        return chain

    def _search_space(self, frames: Frames) -> SearchSpace:
        target, peak = self._target()[0], float(np.ptp(frames._values)) or 1.0
        knobs = {"cr": CR_KNOB, "max_error": Knob(peak * 1e-6, peak, (peak / 500, peak / 20))}
        return (
            {} if target == "lossless" else {target: knobs.get(target, Knob(0.01, 100, (1.5, 15)))}
        )
