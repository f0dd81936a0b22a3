"""From samples to a `.skecg` file."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from joblib import Parallel, delayed

from skecg._compressor import ECGCompressor, Encoder, encode_waveforms
from skecg._core.chain import Chain
from skecg._files.inputs import as_record
from skecg._files.members import NOTHING, Attachment
from skecg._files.options import CodingOptions
from skecg._files.plan import Plan, Task, count_chunks
from skecg._format import NO_METADATA, Header, frame_chunk, frame_header, read_chains
from skecg._records import Record, from_wfdb, is_wfdb_record
from skecg._signal.waves import WorstWave, worst_wave
from skecg._targets import (
    OutOfReach,
    given_target,
    is_exact,
    may_lose_waves,
    warn_of_lossy_again,
    warn_of_lost_waves,
)
from skecg._utils.blas import one_blas_thread
from skecg._utils.errors import CorruptFileError
from skecg._utils.units import Units
from skecg._utils.validation import check_positive

# The nearest `cr` that an error names may take the eight bytes of a float more to store.
_LONGER_LIMIT_BYTES = 8


def compress(
    x: Any,
    fs: float | None = None,
    *,
    units: Units = None,
    prdn: float | None = None,
    prd: float | None = None,
    cr: float | None = None,
    wave_error: float | None = None,
    max_error: float | None = None,
    lossless: bool = False,
    effort: str = "default",
    pipeline: Any = None,
    bits_per_sample: float | None = None,
    chunk_seconds: float | None = None,
    anonymize: bool = False,
    n_jobs: int | None = None,
) -> bytes:
    """Compress a recording into the bytes of a `.skecg` file.

    Without a target, each lead keeps a PRDN of at most 5 and a wave error of at most 12. In a lead
    whose unit is a voltage, no sample is off by more than 50 uV either, nor any mean over 40 ms by
    more than 33 uV; waves of 0.1 mV then keep over half their size, with rare exceptions that
    docs/fidelity.md counts. A target that is given replaces all of these limits.

    **Give an array its `units`.** No unit is guessed. Without one only the two relative limits
    hold, which on a tall lead allow errors of 0.4 mV: enough to erase a P wave.

    `cr` and `lossless` stay alone, and the other limits combine. Each holds on each lead of what
    `decompress` returns, rounding to the ADC grid included. A target that cannot be met raises a
    ValueError that names the nearest that can; one that leaves a wave error over 100 warns.

    Only waveforms are coded with loss. A channel of triggers, flags or counts, known by its values
    or its name, comes back exactly. So does a fill value that lies far outside the signal, such as
    -9999, and the limits hold on the other samples.

    Parameters
    ----------
    x : array-like of shape (n_times,) or (n_leads, n_times), or Record
        The leads of one recording, which are coded jointly. NaN marks a gap, which is restored
        exactly and left out of the measures. What `wfdb.rdrecord` returns is taken as a Record.
    fs : float, optional
        The sampling rate in Hz. An array needs it, unless a `pipeline` is given.
    units : str or sequence of str, optional
        The unit of an array's values, such as "mV" or "uV": one for all leads, or one for each.
        It is stored in the file. In a Record it fills in the units that are not known.
    prdn, prd, wave_error : float, optional
        The most distortion, in percent (see `skecg.metrics`).
    cr : float, optional
        The least compression ratio, of the whole file.
    max_error : float, optional
        The largest error of any sample, in the unit of `x` (for a Record, the physical unit).
    lossless : bool, default=False
        Bit-exact. For integers, Records, and floats that lie on an ADC grid.
    effort : {"fast", "default", "max"}, default="default"
        How hard `ECGCompressor` tries.
    pipeline : Pipeline or coder, optional
        Stages of skecg to use instead of `ECGCompressor`. If it is not fitted, a clone is, with
        its `fs` set to the data's. It promises nothing by itself; with a target as well, its
        rate parameter is turned to meet that on each lead, as by `RateControl`.
    bits_per_sample : float, optional
        The size of an input sample, for `cr`. By default a Record's own, and otherwise 11.
    chunk_seconds : float, optional
        The length of the chunks, which are coded in parallel, decoded on their own and lost
        whole to damage. Shorter ones compress less. By default a lead of up to 2**20 samples is
        one chunk, and a longer one has chunks of about a quarter of an hour.
    anonymize : bool, default=False
        Whether to store `x.anonymize()` instead of a Record `x`.
    n_jobs : int, optional
        Chunks to code at once, through joblib. The bytes are the same for any number.

    Returns
    -------
    bytes

    Warns
    -----
    UserWarning
        If a Record that has been through lossy coding (`Record.generations`) gets more of it.
        An array cannot tell that it has.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(fs=360, random_state=0)
    >>> blob = skecg.compress(x, fs=360, units="mV")
    >>> skecg.metrics.max_error(x, skecg.decompress(blob)) <= 0.05
    True
    >>> blob = skecg.compress(x, fs=360, units="mV", prdn=5)
    >>> 4.9 <= skecg.metrics.prdn(x, skecg.decompress(blob)) <= 5
    True
    """
    limits = {"prdn": prdn, "prd": prd, "wave_error": wave_error, "max_error": max_error}
    target = given_target(limits | {"cr": cr, "lossless": lossless})
    options = CodingOptions(target, effort, pipeline, bits_per_sample, chunk_seconds, units)
    if is_wfdb_record(x):
        x = from_wfdb(x)
    if anonymize and isinstance(x, Record):
        x = x.anonymize()
    return Job(x, fs, options).tobytes(n_jobs)


class Job:
    """One compression, which has checked its input and can be run a chunk at a time."""

    def __init__(
        self, x: Any, fs: float | None, options: CodingOptions, attachment: Attachment = NOTHING
    ) -> None:
        # 1. An ECGCompressor that is given as the pipeline says what an array does not.
        check_positive("fs", fs, optional=True)
        self._bits_per_sample = options.bits_per_sample
        units = options.units
        codec = options.pipeline
        if isinstance(codec, ECGCompressor):
            if units is None:
                units = codec.units
            if not isinstance(x, Record):
                fs = fs or codec.fs
                self._bits_per_sample = options.bits_per_sample or codec.bits_per_sample
        self._fill_value = options.fill_value
        self._attachment = attachment

        # 2. Check the input, and settle all that the header says.
        self._record, header = as_record(
            x, fs, units, needs_fs=options.needs_fs, generations=options.generations
        )
        header = replace(
            header,
            n_chunks=count_chunks(self._record, options.chunk_seconds),
            target=options.target_for(header),
        )
        self.header = attachment.announced_in(header)
        excess = self.header.excess()
        if excess:
            raise ValueError(f"A file cannot hold {excess}.")

        # 3. Choose what codes the leads of each chunk.
        self._encoder = options.encoder_for(header)

    def tobytes(self, n_jobs: int | None = None) -> bytes:
        """Return the whole file."""
        return b"".join(self.run(n_jobs))

    def run(self, n_jobs: int | None) -> Iterator[bytes]:
        """Yield the header, each chunk, and any attached files. Few are in memory at a time."""
        header = self.header
        if header.earlier_generations and not is_exact(header.target):
            warn_of_lossy_again(header.earlier_generations)
        head = frame_header(header)
        yield head

        tail = self._attachment.framed(head, header.n_chunks)
        other_bytes = len(head) + len(tail)
        plan = Plan(header, self._record, other_bytes, self._bits_per_sample, self._fill_value)
        worst_waves = [WorstWave()] * len(header.leads)
        try:
            for index, (payload, own_waves) in enumerate(self._encode_chunks(plan, n_jobs)):
                worst_waves = list(map(max, worst_waves, own_waves))
                yield frame_chunk(head, index, payload)
        except OutOfReach as error:
            raise error.explain(header.target, plan.overhead(_LONGER_LIMIT_BYTES)) from None
        yield tail

        names = (lead.name or str(i) for i, lead in enumerate(header.leads))
        rates = (lead.fs for lead in header.leads)
        warn_of_lost_waves(header.target, zip(names, rates, worst_waves, strict=True))

    def _encode_chunks(
        self, plan: Plan, n_jobs: int | None
    ) -> Iterable[tuple[bytes, list[WorstWave]]]:
        """Return what `_encode_chunk` makes of each chunk, in order, as it is asked for."""
        header = replace(self.header, metadata=NO_METADATA)  # Less to send to a worker.
        encode = partial(_encode_chunk, self._encoder, header)
        if header.n_chunks == 1:
            return [encode(0, plan.tasks(0))]
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
        return parallel(delayed(encode)(i, plan.tasks(i)) for i in range(header.n_chunks))


def _encode_chunk(
    encoder: Encoder, header: Header, index: int, tasks: list[Task]
) -> tuple[bytes, list[WorstWave]]:
    """Return the payload and, if the target does not bound it, each lead's wave error."""
    with one_blas_thread():
        groups = [(task.samples, task.budget) for task in tasks]
        payload = b"".join(encode_waveforms(encoder, groups))
    chains = _read_back(header, index, payload)
    worst_waves = [WorstWave()] * len(header.leads)
    if header.has_fs and may_lose_waves(header.target):
        for task, chain in zip(tasks, chains, strict=True):
            errors = chain.restore() - task.samples
            assert task.budget.sizes is not None
            for row, lead in enumerate(task.leads):
                error, place = worst_wave(errors[row], task.budget.sizes, row, task.budget.fs)
                worst_waves[lead] = WorstWave(error, task.start + place)
    return payload, worst_waves


def _read_back(header: Header, index: int, payload: bytes) -> list[Chain]:
    """Return the chains that a reader finds in the payload, or raise if it would refuse it."""
    try:
        return [chain for _, chain in read_chains(header, index, payload)]
    except CorruptFileError as error:
        raise ValueError(
            "The output is beyond the limits of the file format, so it could not be read back; a "
            f"pipeline's frames may be far wider than the signals. ({error})"
        ) from None
