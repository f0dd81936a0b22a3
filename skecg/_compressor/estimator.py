"""`ECGCompressor`."""

from collections.abc import Collection
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from skecg._compressor.effort import EFFORTS
from skecg._compressor.leads import LeadsEncoder
from skecg._compressor.waveforms import encode_waveforms
from skecg._core.bitstream import Bitstream
from skecg._core.chain import Bundle
from skecg._core.frames import Frames
from skecg._core.sample_sides import FlatLeads, FlatStretches, Gaps, Rounding
from skecg._core.stage import CR_RANGE, RateRange, SearchSpace
from skecg._targets import (
    Budget,
    OutOfReach,
    Target,
    budget_of_array,
    default_target,
    find_verbatim,
    given_target,
    is_exact,
    may_lose_waves,
    warn_of_lost_waves,
    worst_waves,
)
from skecg._utils.blas import one_blas_thread
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.units import Units, listed_units, unit_of_each
from skecg._utils.validation import check_choice, check_positive
from skecg.base import Coder
from skecg.codecs._internal import (
    ContextCode,
    DerivedLeads,
    GridValues,
    Lattices,
    MixedCode,
    PredictiveCode,
    RawCode,
)
from skecg.transformers._internal import (
    BeatShapes,
    Corrections,
    Decomposition,
    Hum,
    Mixing,
    StepProfile,
    check_time_domain,
)

TOOLS = ("mains", "beats", "leads")
# Chosen. Recordings of fewer samples spend their time in Python, which threads would have to share.
_LEAST_SAMPLES_FOR_THREADS = 2**18
# All that its chains may hold. A Bitstream keeps the classes that read it.
_STORED_KINDS = (
    Gaps,
    Rounding,
    FlatLeads,
    BeatShapes,
    Hum,
    Decomposition,
    Mixing,
    ContextCode,
    Corrections,
    StepProfile,
    FlatStretches,
    GridValues,
    Lattices,
    DerivedLeads,
    PredictiveCode,
    MixedCode,
    RawCode,
)
# Chosen: the ranges that a search tries.
_PRD_RANGE = RateRange(0.01, 100, usual=(1.5, 15))
_WAVE_ERROR_RANGE = RateRange(0.1, 1000, usual=(5, 50))
# For `max_error`: the least share of the data's span, and the divisors of it that are usual.
_LEAST_ERROR = 1e-6
_USUAL_FINE = 500
_USUAL_COARSE = 20


class ECGCompressor(Coder):
    """The smallest output at a promised quality, and the default of `skecg.compress`.

    It chains `BeatModel`, `MainsModel`, `DWTTransformer`, `LeadDecorrelator` and `ContextCoder`,
    leaves out what does not pay, and finds the step that meets the target on the decoded signal.
    Sparse corrections hold the limits at each moment. `lossless`, and a `max_error` for which that
    is smaller, use linear prediction in integers instead. Hum and noise are coded, never filtered.
    Signals that are triggers, flags or counters come back exactly, as do fill values such as -9999.

    Takes signals or records of any length, and learns nothing in `fit`. The leads of each record of
    an input with three axes are coded together, and never with those of another.
    Its `Bitstream` looks like the decoded signals. `cr` and `lossless` each exclude any other
    limit, and the rest combine. A target that cannot be met raises a ValueError that names the
    nearest that can, and one that loses waves gives a warning.

    Without a target the limits are those of `compress`: `prdn=5`, `wave_error=12` and, if `units`
    is a voltage, 50 uV on each sample and 33 uV on each mean over 40 ms. Without `units`, a P wave
    can be erased from a tall lead.

    Parameters
    ----------
    fs : float, default=360
        Sampling rate in Hz.
    units : str or sequence of str, optional
        The unit of the input, such as "mV": one for all, or one for each lead of a record (for an
        input of two axes, each row).
    prdn, prd, wave_error : float, optional
        The most distortion of any signal, in percent (see `skecg.metrics`).
    cr : float, optional
        The least compression ratio.
    max_error : float, optional
        The largest error of any sample, in the unit of the input.
    lossless : bool, default=False
        Bit-exact, for values that lie on an ADC grid.
    effort : {"fast", "default", "max"}, default="default"
        More effort takes longer, and gives a smaller output at the same limits.
    joint : bool, default=False
        Whether the rows are the leads of one recording, to be coded together.
    tools : collection of str, default=("mains", "beats", "leads")
        The models that may be used: of mains hum, of the beats, and of what the leads share.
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
    >>> codec = ECGCompressor(fs=250, units="mV", prdn=6)
    >>> 5.9 < prdn(X, codec.inverse_transform(codec.fit_transform(X))) <= 6
    True
    """

    __module__ = "skecg"

    any_length = True

    def __init__(
        self,
        fs: float = 360,
        *,
        units: Units = None,
        prdn: float | None = None,
        prd: float | None = None,
        cr: float | None = None,
        wave_error: float | None = None,
        max_error: float | None = None,
        lossless: bool = False,
        effort: str = "default",
        joint: bool = False,
        tools: Collection[str] = TOOLS,
        bits_per_sample: float = BITS_PER_SAMPLE,
        n_jobs: int | None = None,
    ) -> None:
        self.fs = fs
        self.units = units
        self.prdn = prdn
        self.prd = prd
        self.cr = cr
        self.wave_error = wave_error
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
        check_choice("joint", self.joint, (True, False))
        check_choice("effort", self.effort, EFFORTS)
        is_collection = isinstance(self.tools, list | tuple | set | frozenset)
        if not is_collection or not set(self.tools) <= set(TOOLS):
            raise ValueError(f"tools must be a tuple of any of {TOOLS}; got {self.tools!r}.")
        target_of(self)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def transform_frames(self, frames: Frames) -> Bitstream:
        target = target_of(self)
        recordings = self._recordings(frames)
        overhead = self._overhead(frames, recordings)
        budgets = [
            self._budget(target, leads, units, overhead)
            for leads, units in zip(recordings, self._units(frames, recordings), strict=True)
        ]

        encode = partial(_encode, LeadsEncoder(EFFORTS[self.effort], self.tools))
        are_long = frames.size > _LEAST_SAMPLES_FOR_THREADS * len(recordings)
        parallel = Parallel(self.n_jobs, prefer="threads" if are_long else "processes")
        try:
            chains = parallel(map(delayed(encode), recordings, budgets))
        except OutOfReach as error:
            raise error.explain(target, overhead) from None

        bundle = Bundle(tuple(zip(map(len, recordings), chains, strict=True)))
        bits = Bitstream(frames, bundle, {kind.tag: kind for kind in _STORED_KINDS})
        if may_lose_waves(target):
            errors = frames.with_values(bits.decode().matrix - frames.matrix).rows()
            warn_of_lost_waves(target, worst_waves(errors, budgets))
        return bits

    def _codes_rows_alone(self, frames: Frames) -> bool:
        return not self.joint and frames.layout.records is None

    def _recordings(self, frames: Frames) -> list[Array]:
        """Return the matrices of leads that are coded together."""
        if self._codes_rows_alone(frames):
            return [signal[None] for signal in frames.rows()]
        lengths = frames.layout.lengths
        groups = frames.layout.record_rows()
        if any(np.ptp(lengths[rows]) for rows in groups):
            raise ValueError("The leads of a record are coded together, and must have one length.")
        return [frames[rows, : lengths[rows.start]] for rows in groups]

    def _units(self, frames: Frames, recordings: list[Array]) -> list[list[str | None]]:
        """Return the units of the leads of each of the `recordings`."""
        if self._codes_rows_alone(frames):
            return [[unit] for unit in unit_of_each(self.units, len(recordings))]
        return [unit_of_each(self.units, len(leads)) for leads in recordings]

    def _overhead(self, frames: Frames, recordings: list[Array]) -> float:
        """Return the share of a `cr` target's bits that a Bitstream takes around the chains."""
        empty = Bitstream(frames, Bundle(tuple((len(leads), b"") for leads in recordings)))
        allowed_bits = frames.layout.lengths.sum() * self.bits_per_sample / (self.cr or 1)
        return empty.nbits / allowed_bits

    def _budget(
        self, target: Target, leads: Array, units: list[str | None], overhead: float
    ) -> Budget:
        verbatim = None if is_exact(target) else find_verbatim(leads, self.fs)
        return budget_of_array(
            target, leads, self.fs, self.bits_per_sample, overhead, verbatim, units
        )

    def search_space(self, frames: Frames) -> SearchSpace:
        name = next(iter(target_of(self)))
        if name == "lossless":
            return {}
        span = float(np.ptp(frames.matrix)) or 1.0
        usual_errors = (span / _USUAL_FINE, span / _USUAL_COARSE)
        ranges = {
            "prdn": _PRD_RANGE,
            "prd": _PRD_RANGE,
            "cr": CR_RANGE,
            "max_error": RateRange(span * _LEAST_ERROR, span, usual=usual_errors),
            "wave_error": _WAVE_ERROR_RANGE,
        }
        return {name: ranges[name]}


def _encode(encoder: LeadsEncoder, leads: Array, budget: Budget) -> bytes:
    with one_blas_thread():
        return encode_waveforms(encoder, [(leads, budget)])[0]


def target_of(codec: ECGCompressor) -> Target:
    default = default_target(listed_units(codec.units))
    return given_target(vars(codec)) or default
