"""`ECGCompressor`."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from skecg._compressor.leads import LeadsEncoder
from skecg._core.bitstream import Bitstream
from skecg._core.chain import Bundle
from skecg._core.frames import Frames
from skecg._core.sample_sides import FlatLeads, Gaps, Rounding
from skecg._core.stage import CR_RANGE, RateRange, SearchSpace
from skecg._signal.estimates import DEFAULT_PRDN
from skecg._targets.budget import EFFORTS, Budget, OutOfReach, moments, one_blas_thread
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.validation import at_most_one, check_choice, check_positive
from skecg.base import Coder
from skecg.codecs._context import ContextCode
from skecg.codecs._predictive import GridValues, PredictiveCode, RawCode
from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._checks import check_time_domain
from skecg.transformers._decorrelator import Mixing
from skecg.transformers._dwt import Decomposition
from skecg.transformers._mains import Hum

TOOLS = ("mains", "beats", "leads")
#: All that its chains may hold.
_PARTS = (
    *(Gaps, Rounding, FlatLeads, BeatShapes, Hum, Decomposition, Mixing, ContextCode),
    *(GridValues, PredictiveCode, RawCode),
)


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

    any_length = True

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
        bits_per_sample: float = BITS_PER_SAMPLE,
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

    def check_params(self) -> None:
        for name in ("fs", "bits_per_sample"):
            check_positive(name, getattr(self, name))
        for name in ("prdn", "prd", "cr", "max_error"):
            check_positive(name, getattr(self, name), optional=True, zero=name == "max_error")
        for name in ("lossless", "joint"):
            check_choice(name, getattr(self, name), (True, False))
        check_choice("effort", self.effort, EFFORTS)
        is_collection = isinstance(self.tools, list | tuple | set | frozenset)
        if not is_collection or not set(self.tools) <= set(TOOLS):
            raise ValueError(f"tools must be a tuple of any of {TOOLS}; got {self.tools!r}.")
        target_of(self)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def transform_frames(self, frames: Frames) -> Bitstream:
        lengths = frames.layout.lengths
        recordings = [signal[None] for signal in frames.rows()]
        if self.joint:
            if np.ptp(lengths):
                raise ValueError("With joint=True the rows are leads, and must have one length.")
            recordings = [frames[:, : lengths[0]]]
        empty = Bitstream(frames, Bundle(tuple((len(x), b"") for x in recordings)))
        overhead = empty.nbits / (lengths.sum() * self.bits_per_sample / (self.cr or 1))
        encode = delayed(LeadsEncoder(EFFORTS[self.effort], self.tools).encode)
        try:
            with one_blas_thread():
                tasks = (encode(x, self._budget(x, overhead)) for x in recordings)
                chains = Parallel(self.n_jobs, prefer="threads")(tasks)
        except OutOfReach as error:
            raise error.explain(*target_of(self), overhead) from None
        bundle = Bundle(tuple(zip(map(len, recordings), chains, strict=True)))
        return Bitstream(frames, bundle, {part.tag: part for part in _PARTS})

    def _budget(self, leads: Array, overhead: float) -> Budget:
        """The budget of one recording. `overhead` is the share of its bytes that is spent."""
        target, limit = target_of(self)
        budget = Budget(self.fs, np.dtype(np.float64), np.zeros(len(leads), np.bool_))
        if target == "cr":
            share = leads.size * self.bits_per_sample / 8 / limit
            return replace(budget, n_bytes=share * (1 - overhead), share=share)
        if target in ("max_error", "lossless"):
            return replace(budget, max_error=np.full(len(leads), limit))
        counts, means, energies = moments(leads)
        if target == "prd":
            energies = energies + counts * means**2
        return replace(budget, squared_error=energies * (limit / 100) ** 2)

    def search_space(self, frames: Frames) -> SearchSpace:
        target, _ = target_of(self)
        if target == "lossless":
            return {}
        if target == "max_error":
            span = float(np.ptp(frames.matrix)) or 1.0
            return {target: RateRange(span * 1e-6, span, (span / 500, span / 20))}
        return {target: CR_RANGE if target == "cr" else RateRange(0.01, 100, (1.5, 15))}


def target_of(codec: ECGCompressor) -> tuple[str, float]:
    limits = {"prdn": codec.prdn, "prd": codec.prd, "cr": codec.cr, "max_error": codec.max_error}
    name = at_most_one(**limits, lossless=codec.lossless or None)
    return ("prdn", DEFAULT_PRDN) if name is None else (name, float(limits.get(name) or 0))
