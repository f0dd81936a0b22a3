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
from skecg._core.leads import LeadFacts
from skecg._core.sample_sides import FlatLeads, FlatStretches, Gaps, Rounding
from skecg._core.signals import Signals
from skecg._core.stage import CR_RANGE, RateRange, SearchSpace
from skecg._targets import (
    Budget,
    OutOfReach,
    Target,
    budget_of_array,
    find_verbatim,
    given_target,
    is_exact,
    may_lose_waves,
    target_for_signals,
    warn_of_lossy_again,
    warn_of_lost_waves,
    worst_waves,
)
from skecg._utils.blas import one_blas_thread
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
# For `max_error`: the least and most share of the data's span, and the usual divisors of it.
_LEAST_ERROR = 1e-6
_MOST_ERROR = 0.25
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

    Without a target the limits are those of `compress`: `prdn=5`, `wave_error=12` and, in a unit of
    voltage, 50 uV on each sample and 33 uV on each mean over 40 ms. Where the unit is not known, a
    limit relative to the usual complex keeps small waves instead, so `units` gives smaller output.
    Records that have been coded with loss before need a target.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays; Records have their own. The default limits and
        `wave_error` need it. For others 360 is assumed, which can only cost bits.
    units : str or sequence of str, optional
        For input that states none, its unit, such as "mV": one for all, or one for each lead of a
        record (for an input of two axes, each row).
    prdn, prd, wave_error : float, optional
        The most distortion of any signal, in percent (see `skecg.metrics`).
    cr : float, optional
        The least compression ratio.
    max_error : float or str, optional
        The largest error of any sample: with its unit, as in "50uV", or in each lead's own.
    lossless : bool, default=False
        Bit-exact, for values that lie on an ADC grid.
    effort : {"fast", "default", "max"}, default="default"
        More effort takes longer, and gives a smaller output at the same limits.
    joint : bool, default=False
        Whether the rows are the leads of one recording, to be coded together.
    tools : collection of str, default=("mains", "beats", "leads")
        The models that may be used: of mains hum, of the beats, and of what the leads share.
    bits_per_sample : float, optional
        The size of an input sample, for `cr`. By default a Record's own, and otherwise 11.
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
        fs: float | None = None,
        *,
        units: Units = None,
        prdn: float | None = None,
        prd: float | None = None,
        cr: float | None = None,
        wave_error: float | None = None,
        max_error: float | str | None = None,
        lossless: bool = False,
        effort: str = "default",
        joint: bool = False,
        tools: Collection[str] = TOOLS,
        bits_per_sample: float | None = None,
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
            check_positive(name, getattr(self, name), optional=True)
        listed_units(self.units)
        check_choice("joint", self.joint, (True, False))
        check_choice("effort", self.effort, EFFORTS)
        is_collection = isinstance(self.tools, list | tuple | set | frozenset)
        if not is_collection or not set(self.tools) <= set(TOOLS):
            raise ValueError(f"tools must be a tuple of any of {TOOLS}; got {self.tools!r}.")
        given_target(vars(self))

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def transform_frames(self, frames: Frames) -> Bitstream:
        facts = self._facts(frames)
        target = target_for_signals(given_target(vars(self)), Signals(frames.rows(), facts))
        groups = self._groups(frames)
        recordings = [frames[rows, : frames.layout.lengths[rows.start]] for rows in groups]
        overhead = self._overhead(frames, recordings)
        budgets = [
            self._budget(target, leads, facts[rows], overhead)
            for leads, rows in zip(recordings, groups, strict=True)
        ]
        generations = max(lead.generations for lead in facts)
        if generations and not is_exact(target):
            warn_of_lossy_again(generations)

        encode = partial(_encode, LeadsEncoder(EFFORTS[self.effort], self.tools))
        are_long = frames.size > _LEAST_SAMPLES_FOR_THREADS * len(recordings)
        parallel = Parallel(self.n_jobs, prefer="threads" if are_long else "processes")
        try:
            chains = parallel(map(delayed(encode), recordings, budgets))
        except OutOfReach as error:
            raise error.explain(target, overhead) from None

        bundle = Bundle(tuple(zip(map(len, recordings), chains, strict=True)))
        bits = Bitstream(frames, bundle, {kind.tag: kind for kind in _STORED_KINDS})
        if may_lose_waves(target) and all(lead.fs for lead in facts):
            errors = frames.with_values(bits.decode().matrix - frames.matrix).rows()
            warn_of_lost_waves(target, worst_waves(errors, budgets))
        return bits

    def _codes_rows_alone(self, frames: Frames) -> bool:
        return not self.joint and frames.layout.records is None

    def _groups(self, frames: Frames) -> list[slice]:
        """Return the rows that are coded together."""
        if self._codes_rows_alone(frames):
            return [slice(row, row + 1) for row in range(len(frames))]
        groups = frames.layout.record_rows()
        if any(np.ptp(frames.layout.lengths[rows]) for rows in groups):
            raise ValueError("The leads of a record are coded together, and must have one length.")
        return groups

    def _facts(self, frames: Frames) -> list[LeadFacts]:
        """Return what is known of each row: what its record states, or else the parameters do."""
        groups = frames.layout.record_rows()
        units = [x for rows in groups for x in unit_of_each(self.units, rows.stop - rows.start)]
        facts = []
        for own, unit in zip(frames.facts_by_row(), units, strict=True):
            own_unit = None if frames.sides else own.unit  # An earlier stage may have scaled it.
            facts.append(own.with_rate(self.fs)._replace(unit=own_unit or unit))
        return facts

    def _overhead(self, frames: Frames, recordings: list[Array]) -> float:
        """Return the share of a `cr` target's bits that a Bitstream takes around the chains."""
        empty = Bitstream(frames, Bundle(tuple((len(leads), b"") for leads in recordings)))
        n_bits = Signals(frames.rows(), frames.facts_by_row()).n_bits(self.bits_per_sample)
        return empty.nbits / (n_bits / (self.cr or 1))

    def _budget(
        self, target: Target, leads: Array, facts: list[LeadFacts], overhead: float
    ) -> Budget:
        verbatim = None
        if not is_exact(target):
            is_named = [lead.has_codes for lead in facts]
            verbatim = find_verbatim(leads, facts[0].rate_for_tuning(None), is_named)
        return budget_of_array(target, leads, facts, self.bits_per_sample, overhead, verbatim)

    def search_space(self, frames: Frames) -> SearchSpace:
        if self.lossless:
            return {}
        span = float(np.ptp(frames.matrix, axis=1).max()) or 1.0
        usual_errors = (span / _USUAL_FINE, span / _USUAL_COARSE)
        ranges = {
            "prdn": _PRD_RANGE,
            "prd": _PRD_RANGE,
            "wave_error": _WAVE_ERROR_RANGE,
            "max_error": RateRange(span * _LEAST_ERROR, span * _MOST_ERROR, usual=usual_errors),
            "cr": CR_RANGE,
        }
        name = next((name for name in ranges if getattr(self, name) is not None), "prdn")
        return {name: ranges[name]}


def _encode(encoder: LeadsEncoder, leads: Array, budget: Budget) -> bytes:
    with one_blas_thread():
        return encode_waveforms(encoder, [(leads, budget)])[0]
