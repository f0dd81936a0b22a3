"""From samples to a `.skecg` file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from skecg._compressor.budget import ErrorAccount
from skecg._compressor.leads import Encoder, encode_waveforms
from skecg._compressor.running import stated_fs
from skecg._compressor.target import (
    OutOfReach,
    given_target,
    is_exact,
    may_lose_waves,
    warn_of_lossy_again,
    warn_of_lost_waves,
)
from skecg._core.lazy import LazySamples
from skecg._core.lead import Lead
from skecg._core.record import Record, checked, from_wfdb, is_wfdb_record, with_units
from skecg._core.signals import as_rows, has_records, is_ragged
from skecg._signal.waves import WorstWave, worst_wave
from skecg._utils import spec
from skecg._utils.arrays import DTYPES, Array, exact_floats
from skecg._utils.errors import CorruptFileError
from skecg._utils.process import one_blas_thread
from skecg._utils.units import Units
from skecg._utils.validation import check_axes, check_count, check_rate
from skecg.io._container.chunks import (
    CodedChunk,
    Extent,
    Group,
    into_blocks,
    read_groups,
    stored_events,
    without_events,
)
from skecg.io._container.container import FileAssembler
from skecg.io._container.events import NO_EVENTS, NumberedEvents
from skecg.io._container.header import NO_METADATA, Header, header_of
from skecg.io._members import NOTHING, Attachment
from skecg.io._options import CodingOptions, storable
from skecg.io._plan import ChunkPlan, Task, block_length, count_chunks, divide, is_long

# The nearest `cr` that an error names may take the eight bytes of a float more to store.
_LONGER_LIMIT_BYTES = 8


def as_record(
    x: Any, fs: float | None, units: Units, *, needs_fs: bool, generations: int
) -> tuple[Record, Header]:
    """Turn every accepted input into a record and its header. `generations` is for an array."""
    if isinstance(x, Record):
        x = with_units(checked(x), units, strict=True)
        if fs is not None and any(lead.fs != fs for lead in x.leads):
            raise ValueError(f"The Record has its own rate, {x.leads[0].fs:g} Hz; got fs={fs!r}.")
        return x, header_of(x)
    if isinstance(x, str | os.PathLike):
        raise TypeError(
            f"x must be an array or a Record; to compress a file, pass read_record({str(x)!r})."
        )
    array = _as_array(x)
    check_count("leads", len(np.atleast_2d(array)), spec.MAX_LEADS)
    if fs is None and needs_fs:
        raise ValueError("An array needs its sampling rate: give fs, in Hz.")
    leads = [
        Lead("", LazySamples(len(row), partial(_read_row, row)), fs or 1.0)
        for row in np.atleast_2d(array)
    ]
    record = with_units(Record(leads, generations=generations), units, strict=True)
    flat = array.ndim == 1
    return record, replace(header_of(record), dtype=array.dtype, flat=flat, has_fs=fs is not None)


def as_given_by_user(x: Any) -> Any:
    """Return a Record or an array for one recording, unless its axes are the wrong way round."""
    if is_wfdb_record(x):
        return from_wfdb(x)
    if isinstance(x, Record | str | os.PathLike):
        return x
    array = _as_array(as_rows(x))
    check_axes(array.shape)
    return array


def _as_array(x: Any) -> Array:
    """Return the leads of one recording as an array, with NaN for what is masked."""
    if has_records(x):
        shape = f" of shape {x.shape}" if isinstance(x, np.ndarray) else ""
        raise ValueError(
            f"compress takes one recording, and these are several{shape}. "
            "skecg.compress_collection takes (n_records, n_leads, n_times), or any list of them."
        )
    if is_ragged(x):
        raise ValueError(
            "Leads that are given together must have one length; compress them one by one, or as a "
            "Record."
        )
    array = x.astype(np.float64).filled(np.nan) if np.ma.is_masked(x) else np.asarray(x)
    if array.dtype.name not in DTYPES:
        raise ValueError(f"x must hold real numbers of up to 64 bits; got dtype {array.dtype}.")
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            "x must have shape (n_times,) or (n_leads, n_times), and not be empty; got "
            f"{array.shape}."
        )
    return array


def _read_row(row: Array, start: int, stop: int) -> Array:
    return exact_floats(row[start:stop])


def compress(
    x: Any,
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
    pipeline: Any = None,
    bits_per_sample: float | None = None,
    chunk_seconds: float | None = None,
    block_seconds: float | None = None,
    anonymize: bool = False,
    n_jobs: int | None = None,
) -> bytes:
    """Compress a recording into the bytes of a `.skecg` file.

    Without a target, each lead keeps a PRDN of at most 5 and a wave error of at most 12. In a lead
    whose unit is a voltage, no sample is off by more than 50 uV either, nor any mean over 40 ms by
    more than 33 uV; waves of 0.1 mV then keep over half their size, with rare exceptions that
    :doc:`/fidelity` counts. A target that is given replaces all of these limits.

    No unit is guessed. Where it is not known, each sample is held to 1.4 % of the height of the
    usual complex, which keeps small waves even if that is as tall as a real one gets. So giving an
    array its `units` makes a smaller file.

    `cr` and `lossless` each exclude any other limit, and the rest combine. Each holds on each lead
    of what `decompress` returns, rounding to the ADC grid included. A target that cannot be met
    raises a ValueError that names the nearest that can, and one that leaves a wave error over 100
    warns. :doc:`/targets` explains the measures, and which to choose.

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
    max_error : float or str, optional
        The largest error of any sample, with its unit, as in "50uV". A bare number is in each
        lead's own unit, and is refused if it would leave a flat line.
    lossless : bool, default=False
        Bit-exact. For integers, Records, and floats that lie on an ADC grid.
    effort : {"fast", "default", "max"}, default="default"
        More effort takes longer, and makes a smaller file at the same limits.
    pipeline : Pipeline or coder, optional
        Stages to use instead of `make_default()`, or an `ECGCompressor`. With a target, they are
        held to it just as the default is. Without one they promise nothing, and run as they are: if
        they are not fitted, a clone is, with its `fs` set to the data's. The file holds the
        model of any shared stages; those that have none learn it from the start of the recording.
    bits_per_sample : float, optional
        The size of an input sample, for `cr`. By default a Record's own, and otherwise 11.
    chunk_seconds : float, optional
        The length of the chunks, each of which has its own model and is coded by itself. Shorter
        ones compress much less. By default a lead of up to 2**20 samples is one chunk, and a longer
        one has chunks of about a quarter of an hour.
    block_seconds : float, optional
        The length of the blocks within a chunk, which share its model and decode alone. A window
        costs the blocks that it touches, and so does damage. By default a recording of up to an
        hour has none, and a longer one has blocks of a minute. They need the default's stages
        and its wavelet.
    anonymize : bool, default=False
        Whether to store `x.anonymize()` instead of a Record `x`.
    n_jobs : int, optional
        Chunks to code at once, through joblib. The bytes are the same for any number.

    Returns
    -------
    bytes

    Raises
    ------
    ValueError
        If a Record has been through lossy coding (`Record.generations`), and there is no target.
        With a lossy one it warns. An array cannot tell that it has.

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
    options = CodingOptions(
        target, effort, pipeline, bits_per_sample, chunk_seconds, units, block_seconds=block_seconds
    )
    x = as_given_by_user(x)
    if anonymize and isinstance(x, Record):
        x = x.anonymize()
    return Compression(x, fs, options).tobytes(n_jobs)


class Excerpt(NamedTuple):
    """Says that a record is cut from a longer one, and which of its samples are to be coded."""

    #: In the samples of the record.
    extents: Sequence[Extent]
    #: The number that its first sample has in the longer one.
    first_sample: int
    account: ErrorAccount


class Compression:
    """One compression, which has checked its input and can be run a chunk at a time."""

    def __init__(
        self,
        x: Any,
        fs: float | None,
        options: CodingOptions,
        attachment: Attachment = NOTHING,
        excerpt: Excerpt | None = None,
    ) -> None:
        # 1. An ECGCompressor that is given as the pipeline says what an array does not.
        check_rate(fs, optional=True)
        self._bits_per_sample = options.bits_per_sample
        units = options.units
        codec = options.compressor
        if codec:
            if units is None:
                units = codec.units
            if not isinstance(x, Record):
                fs = fs or stated_fs(codec)
            self._bits_per_sample = options.bits_per_sample or codec.bits_per_sample
        self._fill_value = options.fill_value
        self._attachment = attachment
        self._excerpt = excerpt

        # 2. Check the input, and settle all that the header says.
        self._record, header = as_record(
            x, fs, units, needs_fs=options.needs_fs, generations=options.generations
        )
        options = options.fitted_on(self._record, header.longest.fs if header.has_fs else None)
        header = replace(header, target=options.target_for(header), model_data=options.model_data)
        if excerpt:
            self.extents = excerpt.extents
            is_indexed = True
        else:
            self.extents, is_indexed = _division(header, options)
        header = replace(header, n_chunks=len(self.extents), is_indexed=is_indexed)
        self._events = NumberedEvents.of(NO_EVENTS)
        if is_indexed:
            header, self._events = without_events(header)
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
        """Yield the header, each chunk, and the end of the file. Few are in memory at a time."""
        header = self.header
        if header.earlier_generations and not is_exact(header.target):
            warn_of_lossy_again(header.earlier_generations)
        assembler = FileAssembler(header)
        yield assembler.head

        files = assembler.files(self._attachment.checked_payload())
        events = stored_events(header, self._events, [extent.start for extent in self.extents])
        other_bytes = len(assembler.head) + len(files) + sum(map(len, events))
        for chunk, own_events in zip(self.chunks(n_jobs, other_bytes), events, strict=True):
            yield assembler.chunk(chunk._replace(events=own_events))
        yield files + assembler.index()

    def chunks(self, n_jobs: int | None, other_bytes: int) -> Iterator[CodedChunk]:
        """Yield each chunk, without annotations. `other_bytes` of the file count towards a `cr`."""
        header = self.header
        _, first_sample, account = self._excerpt or (None, 0, None)
        plan = ChunkPlan(
            header,
            self._record,
            self.extents,
            other_bytes,
            self._bits_per_sample,
            self._fill_value,
            account,
        )
        if not first_sample:
            plan.check_error_limit()
        worst_waves = [WorstWave()] * len(header.leads)
        try:
            for chunk, own_waves in self._encode_chunks(plan, n_jobs):
                worst_waves = list(map(max, worst_waves, own_waves))
                yield chunk
        except OutOfReach as error:
            raise error.explain(header.target, plan.overhead(_LONGER_LIMIT_BYTES)) from None

        names = (lead.name or str(i) for i, lead in enumerate(header.leads))
        rates = (lead.fs for lead in header.leads)
        waves = (WorstWave(error, first_sample + place) for error, place in worst_waves)
        warn_of_lost_waves(header.target, zip(names, rates, waves, strict=True))

    def _encode_chunks(
        self, plan: ChunkPlan, n_jobs: int | None
    ) -> Iterable[tuple[CodedChunk, list[WorstWave]]]:
        """Return what `_encode_chunk` makes of each chunk, in order, as it is asked for."""
        header = replace(self.header, metadata=NO_METADATA)  # Less to send to a worker.
        encode = partial(_encode_chunk, self._encoder, header)
        if header.n_chunks == 1:
            return [encode(self.extents[0], plan.tasks(0))]
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
        return parallel(delayed(encode)(x, plan.tasks(i)) for i, x in enumerate(self.extents))


def _division(header: Header, options: CodingOptions) -> tuple[Sequence[Extent], bool]:
    """Return the chunks of a recording, and whether its file gets an index."""
    n_chunks = count_chunks(header, options.chunk_seconds)
    check_count("samples", sum(lead.length for lead in header.leads), spec.MAX_FILE_SAMPLES)
    check_count("chunks", n_chunks, spec.MAX_CHUNKS)  # Listing them would take long.
    if header.has_fs:
        block = block_length(options, header.longest.fs, header.duration)
        extents = divide(0, header.longest.length, n_chunks, block)
        if is_long(header.duration) or any(extent.has_blocks for extent in extents):
            return extents, True
    return divide(0, n_chunks, n_chunks, None), False


def _encode_chunk(
    encoder: Encoder, header: Header, extent: Extent, tasks: list[Task]
) -> tuple[CodedChunk, list[WorstWave]]:
    """Return the chunk and, if the target does not bound it, each lead's wave error."""
    with one_blas_thread():
        chains = encode_waveforms(encoder, [(task.samples, task.budget) for task in tasks])
    chunk = CodedChunk(extent, b"".join(map(storable, chains)))
    groups = _read_back(header, chunk, has_sections=True)
    if extent.has_blocks:
        chunk = into_blocks(extent, groups)
        _read_back(header, chunk, has_sections=False)
    worst_waves = [WorstWave()] * len(header.leads)
    if header.has_fs and may_lose_waves(header.target):
        for task, group in zip(tasks, groups, strict=True):
            errors = group.chain.restore() - task.samples
            assert task.budget.sizes is not None
            for row, lead in enumerate(task.leads):
                error, place = worst_wave(errors[row], task.budget.sizes, row, task.budget.fs)
                worst_waves[lead] = WorstWave(error, task.start + place)
    return chunk, worst_waves


def _read_back(header: Header, chunk: CodedChunk, *, has_sections: bool) -> list[Group]:
    """Return the chains that a reader finds in the chunk, or raise if it would refuse them."""
    try:
        return read_groups(header, chunk.extent, chunk.model, has_sections=has_sections)
    except CorruptFileError as error:
        raise ValueError(
            "The output is beyond the limits of the file format, so it could not be read back; a "
            f"pipeline's frames may be far wider than the signals. ({error})"
        ) from None
