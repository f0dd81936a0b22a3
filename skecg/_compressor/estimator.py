"""`ECGCompressor`."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skecg._compressor.budget import Budget, budget_of_array, worst_waves
from skecg._compressor.leads import LeadsEncoder
from skecg._compressor.model_file import read_model_file, write_model_file
from skecg._compressor.packets import PacketFormat, Windows, encode_window
from skecg._compressor.running import (
    fit_coding,
    frozen,
    named_steps,
    shared_steps,
    stated_fs,
    with_fs,
)
from skecg._compressor.stages import EFFORTS, TOOLS, Stages
from skecg._compressor.target import (
    OutOfReach,
    Target,
    given_target,
    is_exact,
    may_lose_waves,
    target_for_signals,
    warn_of_lossy_again,
    warn_of_lost_waves,
)
from skecg._compressor.verbatim import find_verbatim
from skecg._core.bitstream import Bitstream
from skecg._core.chain import Bundle, WrittenChain
from skecg._core.fitted_leads import FittedLeads, as_columns
from skecg._core.frames import Frames
from skecg._core.layout import Layout
from skecg._core.shared import models_bytes, read_models
from skecg._core.signals import LeadFacts, Recording, Signals, as_recording
from skecg._core.stage import (
    CR_RANGE,
    RateRange,
    SearchSpace,
    as_output,
    check_time_domain,
    frames_of,
)
from skecg._utils import spec
from skecg._utils.arrays import Array, FilePath
from skecg._utils.errors import as_damage
from skecg._utils.origins import NOWHERE
from skecg._utils.staging import staged
from skecg._utils.units import Units, listed_units, unit_of_each
from skecg._utils.validation import (
    check_choice,
    check_count,
    check_finite,
    check_integer,
    check_positive,
)
from skecg.base import Coder
from skecg.pipelines import make_default
from skecg.transformers._common import training_cases, windows_of

# Recordings of fewer samples spend their time in Python, which threads would have to share.
_LEAST_SAMPLES_FOR_THREADS = 2**18
_LONGEST_PIECE = 2**11  # Of a signal that the stages learn from, in samples.
# The ranges that a search tries.
_PRD_RANGE = RateRange(0.01, 100, usual=(1.5, 15))
_WAVE_ERROR_RANGE = RateRange(0.1, 1000, usual=(5, 50))
# For `max_error`, relative to the data's span.
_LEAST_ERROR = 1e-6
_MOST_ERROR = 0.25
_SPAN_OVER_FINE_ERROR = 500
_SPAN_OVER_COARSE_ERROR = 20


class ECGCompressor(Coder):
    """Hold a pipeline to a target on each lead. By default, that is the codec of `skecg.compress`.

    It runs the pipeline's transformers once, with the leads of a record together, and then finds
    for each lead the rate that just meets the target on the decoded signal. Sparse corrections hold
    the limits at each moment. Hum and noise are coded, never filtered. Signals that are triggers,
    flags or counters come back exactly, as do fill values such as -9999.

    With the stages of `make_default`, `PredictiveCoder` takes over for `lossless`, and wherever it
    is smaller. The default takes over from `LearnedCoder` likewise. No other pipeline is replaced.

    Takes signals or records of any length. The leads of each record of an input with three axes are
    coded together, and never with those of another. Only shared stages, as in `make_learned`, learn
    in `fit`: :doc:`/packets` is about those, `encode`, `decode` and `save_model`.
    `cr` and `lossless` each exclude any other limit, and the rest combine. A target that cannot be
    met raises a ValueError that names the nearest that can, and one that loses waves warns.

    Without a target the limits are those of `compress`: `prdn=5`, `wave_error=12` and, in a unit of
    voltage, 50 uV on each sample and 33 uV on each mean over 40 ms. Where the unit is not known, a
    limit relative to the usual complex keeps small waves instead, so `units` gives smaller output.
    Records that have been coded with loss before need a target.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays; by default that of the pipeline's stages. The default
        limits and `wave_error` need it. For others 360 is assumed, which can only cost bits.
    pipeline : Pipeline or coder, optional
        Any stages; None means `make_default()`. Those that are not shared are fitted on each
        recording anew. Their parameters are reached as in `pipeline__decomposer__wavelet`, but for
        the one that sets the rate, and for any `step`.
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
    max_bytes : int, optional
        The most that each signal or record takes as a packet. Alone, it asks for the least error
        in that size. Beside other limits it wins where they cannot all hold.
    effort : {"fast", "default", "max"}, default="default"
        More effort takes longer, and gives a smaller output at the same limits.
    joint : bool, default=False
        Whether the rows are the leads of one recording, to be coded together.
    tools : collection of str, default=("mains", "beats", "leads")
        The pipeline's `MainsModel`, `BeatModel` and `LeadDecorrelator` run only if they are named.
    output : {"bits", "signals"}, default="bits"
        Whether `transform` returns a `Bitstream`, which looks like the decoded signals, or a plain
        array of those in the shape of `X` (a list, if they differ in length).
    bits_per_sample : float, optional
        The size of an input sample, for `cr`. By default a Record's own, and otherwise 11.
    n_jobs : int, optional
        Signals to code at once, through joblib.

    Attributes
    ----------
    pipeline_ : Pipeline
        If it has shared stages: a fitted copy, which cloning and fitting leave as it is.
    model_nbits_ : int
        The size of their model, which no other size or CR includes.

    Examples
    --------
    >>> from skecg import ECGCompressor
    >>> from skecg.datasets import make_ecg
    >>> from skecg.metrics import prdn
    >>> X = [make_ecg(fs=250, random_state=0)]
    >>> codec = ECGCompressor(fs=250, units="mV", prdn=6)
    >>> 5.9 < prdn(X, codec.inverse_transform(codec.fit_transform(X))) <= 6
    True
    >>> from skecg.pipelines import make_spiht
    >>> codec.set_params(pipeline=make_spiht(), output="signals").fit_transform(X).shape
    (1, 15000)
    """

    __module__ = "skecg"

    any_length = True
    param: str | None = None  # `RateControl` takes one.

    _window_shape: tuple[int, ...] = ()  # That of most recordings in `fit`.

    def __init__(
        self,
        fs: float | None = None,
        *,
        pipeline: Any = None,
        units: Units = None,
        prdn: float | None = None,
        prd: float | None = None,
        cr: float | None = None,
        wave_error: float | None = None,
        max_error: float | str | None = None,
        lossless: bool = False,
        max_bytes: int | None = None,
        effort: str = "default",
        joint: bool = False,
        tools: Collection[str] = tuple(TOOLS),
        output: str = "bits",
        bits_per_sample: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.fs = fs
        self.pipeline = pipeline
        self.units = units
        self.prdn = prdn
        self.prd = prd
        self.cr = cr
        self.wave_error = wave_error
        self.max_error = max_error
        self.lossless = lossless
        self.max_bytes = max_bytes
        self.effort = effort
        self.joint = joint
        self.tools = tools
        self.output = output
        self.bits_per_sample = bits_per_sample
        self.n_jobs = n_jobs

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        params = super().get_params(deep)
        if deep and self.pipeline is None:
            params |= {f"pipeline__{name}": x for name, x in make_default().get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        is_nested = any(name.startswith("pipeline__") for name in params)
        if is_nested and params.get("pipeline", self.pipeline) is None:
            params["pipeline"] = make_default()
        return super().set_params(**params)

    def check_params(self) -> None:
        for name in ("fs", "bits_per_sample"):
            check_positive(name, getattr(self, name), optional=True)
        listed_units(self.units)
        check_choice("joint", self.joint, (True, False))
        check_choice("effort", self.effort, EFFORTS)
        check_choice("output", self.output, ("bits", "signals"))
        is_collection = isinstance(self.tools, list | tuple | set | frozenset)
        if not is_collection or not set(self.tools) <= set(TOOLS):
            raise ValueError(f"tools must be a tuple of any of {tuple(TOOLS)}; got {self.tools!r}.")
        check_integer("max_bytes", self.max_bytes, 1, optional=True)
        target = given_target(vars(self))
        if self.max_bytes and is_exact(target):
            raise ValueError("A lossless window has the size that it has; leave max_bytes out.")
        Stages.of(self.pipeline, self.tools).check(target)

    def stages(self) -> Stages:
        """Return the stages that it runs."""
        if not shared_steps(self.pipeline):
            return Stages.of(self.pipeline, self.tools, self.param)
        check_is_fitted(self, "pipeline_")
        return Stages.of(self.pipeline_, self.tools, self.param)

    @property
    def model_nbits_(self) -> int:
        return 8 * len(models_bytes(self.stages().models))

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)
        has_leads = self.joint or frames.layout.records is not None
        layout = replace(frames.layout, joint=has_leads)
        shapes = ((x.stop - x.start, int(layout.lengths[x.start])) for x in layout.joint_rows())
        [(shape, _)] = Counter(shapes).most_common(1)
        self._window_shape = shape if has_leads else shape[1:]
        if shared_steps(self.pipeline):
            facts = self._facts(frames)
            cases = training_cases(windows_of(layout, _LONGEST_PIECE), np.random.default_rng(0))
            signals = Signals.of_records([Signals(list(frames[x]), facts[x[0]]) for x, _ in cases])
            self.pipeline_ = frozen(fit_coding(with_fs(self.pipeline, facts[0].fs), signals))
        stages = self.stages()
        if stages.param or not stages.have_own_step:  # This raises if they cannot work.
            stages.rate_parameter(self._first_recording(frames))

    def code_of(self, frames: Frames) -> Bundle:
        return self._bundle(frames, self._chains(frames, self.joint))

    def _bundle(self, frames: Frames, chains: Iterable[WrittenChain]) -> Bundle:
        counts = [rows.stop - rows.start for rows in frames.layout.recordings(self.joint)]
        kind = Windows if self.stages().is_learned and not self.joint else Bundle
        return kind(tuple(zip(counts, chains, strict=False)))

    def _chains(self, frames: Frames, joint: bool, head_bytes: int = 0) -> list[WrittenChain]:
        """Return the chain of each recording, whose packet would start with so many other bytes."""
        target, recordings, budgets, overhead = self._plan(frames, joint)
        generations = max(lead.generations for lead in frames.facts)
        if generations and not is_exact(target):
            warn_of_lossy_again(generations)

        max_bytes = self.max_bytes or math.inf
        encode = partial(encode_window, self._encoder(), max_bytes, head_bytes)
        are_long = frames.size > _LEAST_SAMPLES_FOR_THREADS * len(recordings)
        n_jobs = self.n_jobs if len(recordings) > 1 else 1
        parallel = Parallel(n_jobs, prefer="threads" if are_long else "processes")
        try:
            chains = parallel(map(delayed(encode), recordings, budgets))
        except OutOfReach as error:
            raise error.explain(target, overhead) from None

        are_safe = not self.max_bytes and all(budget.keeps_waves for budget in budgets)
        if may_lose_waves(target) and not are_safe and all(budget.has_fs for budget in budgets):
            pairs = zip(chains, recordings, strict=True)
            errors = (chain.read(Layout.of_shape(*x.shape)).restore() - x for chain, x in pairs)
            warn_of_lost_waves(target, worst_waves(itertools.chain.from_iterable(errors), budgets))
        return chains

    def encode(self, x: Any) -> bytes:  # type: ignore[override]
        """Return a window as a packet, which `decode` reads with nothing but the same model.

        `x` has the shape (n_times,) or (n_leads, n_times), or is a Record. NaN marks a gap.
        """
        self.check_params()
        frames = frames_of(as_recording(x))
        check_count("samples", frames.size, spec.MAX_PACKET_SAMPLES)
        check_finite(frames.matrix, "x", gaps=True)
        packets = PacketFormat(self.stages().models, self._window_shape)
        is_flat = len(frames) == 1 and not isinstance(x, Recording) and np.ndim(x) == 1
        head = packets.head(frames.shape[1:] if is_flat else frames.shape)
        return packets.write(head, *self._chains(frames, joint=True, head_bytes=len(head)))

    def decode(self, packet: bytes) -> Array:
        """Return a packet's window. Damage, or another model, raises a `CorruptFileError`."""
        packets = PacketFormat(self.stages().models, self._window_shape)
        return packets.read(memoryview(packet).tobytes())

    def save_model(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the parameters and the model as a file of data, for `skecg.load_model`."""
        params = self.get_params(deep=False)
        settings = {"params": params, "shape": self._window_shape, "leads": self._fitted_leads}
        data = write_model_file(settings, models_bytes(self.stages().models))
        with staged(Path(path), overwrite=overwrite, origin=NOWHERE) as draft:
            draft.write_bytes(data)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = bool(shared_steps(self.pipeline))
        return tags

    def as_asked_for(self, output: Bitstream) -> Any:
        if self.output == "bits":
            return output
        # The leads are those of `fit`, in its order, as in any other output that has columns.
        frames = as_columns(output.decode(), output.fitted_leads)
        signals = as_output(frames.with_first_layout(moves=None))
        return signals if isinstance(signals, list) else np.array(signals)

    def inverse_transform(self, X: Any) -> Any:
        """Decode the bits. With `output="signals"`, any other `X` is decoded already."""
        is_decoded = self.output == "signals" and type(X) in (list, np.ndarray)
        return X if is_decoded else super().inverse_transform(X)

    def _encoder(self) -> LeadsEncoder:
        return LeadsEncoder(self.stages(), EFFORTS[self.effort])

    def _plan(self, frames: Frames, joint: bool) -> tuple[Target, list[Array], list[Budget], float]:
        """Return the target, each recording and its budget, and the `_overhead`."""
        facts = self._facts(frames)
        size = {"max_bytes": float(self.max_bytes)} if self.max_bytes else {}
        target = target_for_signals(given_target(vars(self)) or size, Signals(frames.rows(), facts))
        groups = frames.layout.recordings(joint)
        recordings = [frames[rows, : frames.layout.lengths[rows.start]] for rows in groups]
        overhead = self._overhead(frames) if self.cr else 0.0
        budgets = [
            self._budget(target, leads, facts[rows], overhead)
            for leads, rows in zip(recordings, groups, strict=True)
        ]
        return target, recordings, budgets, overhead

    def _first_recording(self, frames: Frames) -> Frames:
        rows = frames.layout.recordings(self.joint)[0]
        leads = Frames(frames[rows, : frames.layout.lengths[0]])
        return leads.with_first_layout(facts=tuple(self._facts(frames)[rows]))

    def _facts(self, frames: Frames) -> list[LeadFacts]:
        """Return what is known of each row: what its record states, or else the parameters do."""
        groups = frames.layout.record_rows()
        units = [x for rows in groups for x in unit_of_each(self.units, rows.stop - rows.start)]
        fs = self.fs or stated_fs(self.pipeline)
        facts = []
        for own, unit in zip(frames.facts_by_row(), units, strict=True):
            own_unit = None if frames.sides else own.unit  # An earlier stage may have scaled it.
            facts.append(own.with_rate(fs)._replace(unit=own_unit or unit))
        return facts

    def _overhead(self, frames: Frames) -> float:
        """Return the share of a `cr` target's bits that a Bitstream takes around the chains."""
        empty = Bitstream(frames, self._bundle(frames, itertools.repeat(WrittenChain())))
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
        of_stages = self.stages().search_space(self._first_recording(frames))
        span = float(np.ptp(frames.matrix, axis=1).max()) or 1.0
        usual_errors = (span / _SPAN_OVER_FINE_ERROR, span / _SPAN_OVER_COARSE_ERROR)
        ranges = {
            "prdn": _PRD_RANGE,
            "prd": _PRD_RANGE,
            "wave_error": _WAVE_ERROR_RANGE,
            "max_error": RateRange(span * _LEAST_ERROR, span * _MOST_ERROR, usual=usual_errors),
            "cr": CR_RANGE,
        }
        name = next((name for name in ranges if getattr(self, name) is not None), "prdn")
        return {f"pipeline__{x}": values for x, values in of_stages.items()} | {name: ranges[name]}


def load_model(path: FilePath) -> ECGCompressor:
    """Read the compressor that `ECGCompressor.save_model` has written. No code is run.

    Parameters
    ----------
    path : path-like
        A file that is damaged, or from a newer release, raises a `CorruptFileError`.
    """
    data = Path(path).read_bytes()
    with as_damage("the model file"):
        settings, models = read_model_file(data)
        codec: Any = ECGCompressor(**settings["params"])
        codec.check_params()
        pipeline = clone(codec.pipeline, safe=False)
        for stage, model in zip(shared_steps(pipeline), read_models(models), strict=True):
            stage.model_ = model
        codec.pipeline_ = frozen(pipeline)
        vars(codec)["_window_shape"] = tuple(map(int, settings["shape"]))
        if settings["leads"]:
            leads, are_shared = settings["leads"]
            fitted = FittedLeads(tuple(LeadFacts(*lead) for lead in leads), are_shared)
            vars(codec)["_fitted_leads"] = fitted
    return codec


def compressor_in(estimator: Any) -> ECGCompressor | None:
    """Return the ECGCompressor that `estimator` is, or has as its only step or as its winner."""
    steps = [step for _, step in named_steps(getattr(estimator, "best_estimator_", estimator))]
    return steps[0] if len(steps) == 1 and isinstance(steps[0], ECGCompressor) else None
