"""From samples to a `.skecg` file."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from skecg._base import is_ragged
from skecg._compressor import ECGCompressor
from skecg._compressor.goal import Goal, OutOfReach, moments, one_blas_thread
from skecg._errors import CorruptFileError
from skecg._pipeline_files import PipelineEncoder
from skecg._typing import Array
from skecg._validation import check_finite, check_positive, warn_if_transposed
from skecg.io._container import frame_chunk, frame_header, read_chains
from skecg.io._header import DTYPES, Header
from skecg.io._lazy import LazySamples, spans
from skecg.io._record import Lead, Record
from skecg.io._tables import exact_floats

_ONE_CHUNK = 2**20  # Samples a lead.
_CHUNK_TOTAL = 2**21  # Samples in all leads together.


def compress(
    x: Any,
    fs: float | None = None,
    *,
    prdn: float | None = None,
    prd: float | None = None,
    cr: float | None = None,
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

    Give at most one target; without one or a `pipeline`, it is `prdn=5`. A target holds for each
    lead of what `decompress` returns, rounding to the ADC grid included. One that cannot be met
    raises a ValueError that names the nearest that can.

    Parameters
    ----------
    x : array-like of shape (n_times,) or (n_leads, n_times), or Record
        The leads of one recording, which are coded jointly. NaN marks a gap, which is restored
        exactly and left out of the measures.
    fs : float, optional
        The sampling rate in Hz. An array needs it, unless a `pipeline` is given.
    prdn, prd : float, optional
        The most distortion, in percent (see `skecg.metrics`).
    cr : float, optional
        The least compression ratio, of the whole file.
    max_error : float, optional
        The largest error of any sample, in the unit of `x` (for a Record, the physical unit).
    lossless : bool, default=False
        Bit-exact. For integers, Records, and floats that lie on an ADC grid.
    effort : {"fast", "default", "max"}, default="default"
    pipeline : Pipeline or coder, optional
        Stages of skecg to use instead of `ECGCompressor`. If it is not fitted, a clone is, with
        its `fs` set to the data's. With `prdn`, `prd` or `cr` as well, its rate parameter is
        turned to meet that on each lead, as by `RateControl`.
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

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(fs=360, random_state=0)
    >>> blob = skecg.compress(x, fs=360, prdn=5)
    >>> 4.9 <= skecg.metrics.prdn(x, skecg.decompress(blob)) <= 5
    True
    """
    targets = {"prdn": prdn, "prd": prd, "cr": cr, "max_error": max_error, "lossless": lossless}
    job = Job(
        x.anonymize() if anonymize and isinstance(x, Record) else x,
        fs,
        targets,
        effort,
        pipeline,
        bits_per_sample,
        chunk_seconds,
    )
    return b"".join(job.run(n_jobs))


class Job:
    """One compression: a header, a goal for each chunk, and an encoder."""

    def __init__(
        self,
        x: Any,
        fs: float | None,
        targets: dict[str, Any],
        effort: str = "default",
        pipeline: Any = None,
        bits_per_sample: float | None = None,
        chunk_seconds: float | None = None,
    ) -> None:
        for name, value in {
            "fs": fs,
            "bits_per_sample": bits_per_sample,
            "chunk_seconds": chunk_seconds,
        }.items():
            check_positive(name, value, optional=True)
        compressor = ECGCompressor(**targets, effort=effort)
        compressor._check_params()
        has_target = any(value is not None and value is not False for value in targets.values())
        if isinstance(pipeline, ECGCompressor):
            if has_target:
                raise ValueError(
                    "Give the target to the ECGCompressor or to compress, not to both."
                )
            compressor, pipeline = pipeline, None
            compressor._check_params()
            fs = fs or (None if isinstance(x, Record) else compressor.fs)
            bits_per_sample = bits_per_sample or (
                None if isinstance(x, Record) else compressor.bits_per_sample
            )
        target, limit = compressor._target() if has_target or pipeline is None else (None, 0.0)
        header = _describe(x, fs, needs_fs=pipeline is None or chunk_seconds is not None)
        self.header = replace(
            header, n_chunks=_count_chunks(header.record, chunk_seconds), target=target, limit=limit
        )
        if excess := self.header.check_limits():
            raise ValueError(f"A file cannot hold {excess}.")
        self._bits = [bits_per_sample or lead.adc_bits or 11 for lead in header.record.leads]
        self._encoder = (
            compressor if pipeline is None else PipelineEncoder(pipeline, target, header.has_fs)
        )

    def run(self, n_jobs: int | None) -> Iterator[bytes]:
        """The header, then each chunk. Only a few chunks are in memory at a time."""
        header = self.header
        yield (head := frame_header(header))
        goal_of = self._plan(len(head))
        tasks = (
            delayed(_encode_chunk)(
                self._encoder,
                [(leads, goal_of(index, group, leads)) for group, leads in self._chunk(index)],
            )
            for index in range(header.n_chunks)
        )
        parallel = Parallel(
            n_jobs if header.n_chunks > 1 else 1,
            prefer="threads",
            return_as="generator",
            batch_size=1,
        )
        try:
            with one_blas_thread():
                for index, payload in enumerate(parallel(tasks)):
                    if isinstance(self._encoder, PipelineEncoder):
                        _check_readable(header, index, payload)
                    yield frame_chunk(head, index, payload)
        except OutOfReach as error:
            overhead = self._overhead_share(len(head) + 8)  # Another limit may be longer to store.
            raise error.explain(str(header.target), header.limit, overhead) from None

    def _chunk(self, index: int) -> Iterator[tuple[list[int], Array]]:
        """Each group of leads that has samples in a chunk, and those."""
        leads = self.header.record.leads
        for group in self.header.groups():
            span = spans(len(leads[group[0]].samples), self.header.n_chunks, index)
            if span.start < span.stop:
                samples = np.array([leads[i].samples[span] for i in group])
                check_finite(samples, "x", gaps=True, offset=span.start)
                yield group, samples

    def _original_bits(self) -> float:
        return sum(
            len(lead.samples) * bits
            for lead, bits in zip(self.header.record.leads, self._bits, strict=True)
        )

    def _overhead_share(self, header_size: int) -> float:
        """The share of a `cr` target's bytes that the header and the chunks' frames take."""
        if self.header.target != "cr":
            return 0.0
        total, n_chunks = self._original_bits() / 8 / self.header.limit, self.header.n_chunks
        frame = 6 + sum(
            max(-(-int(n).bit_length() // 7), 1) for n in (n_chunks, total / n_chunks + 1)
        )
        return (header_size + n_chunks * frame) / total

    def _plan(self, header_size: int) -> Callable[[int, list[int], Array], Goal]:
        header, all_leads = self.header, self.header.record.leads
        allowances = self._allowances() if header.target in ("prd", "prdn") else None
        origin = (header.record.source_format or "").split()
        dtype = header.dtype or np.dtype(
            origin[1] if origin[1:2] in (["float32"], ["float16"]) else np.float64
        )

        def goal_of(index: int, group: list[int], samples: Array) -> Goal:
            leads = [all_leads[i] for i in group]
            whole = np.full(len(group), dtype.kind != "f")
            if header.dtype is None:
                whole[:] = ~(np.abs(samples - np.rint(samples)) > 0).any(axis=1)
            goal = Goal(leads[0].fs, dtype, whole)
            if header.dtype is None:
                goal = replace(
                    goal, calibration=np.array([(lead.gain, lead.baseline) for lead in leads])
                )
            bits = [self._bits[i] for i in group]
            goal = replace(goal, bits_per_sample=sum(bits) / len(bits))
            if allowances is not None:
                return replace(goal, squared_error=allowances[index, group])
            if header.target == "cr":
                share = samples.shape[1] * sum(bits) / 8 / header.limit
                return replace(
                    goal, n_bytes=share * (1 - self._overhead_share(header_size)), share=share
                )
            gains = np.abs([lead.gain for lead in leads])
            # A record's bound is physical, and must hold after the division by the gain.
            return replace(
                goal, max_error=header.limit * gains * (1 - 1e-9 * (header.dtype is None))
            )

        return goal_of

    def _allowances(self) -> Array:
        """The squared error that each lead may have in each chunk, in proportion to its energy."""
        header = self.header
        counts, means, energies = np.zeros((3, header.n_chunks, len(header.record.leads)))
        for index in range(header.n_chunks):
            for group, samples in self._chunk(index):
                counts[index, group], means[index, group], energies[index, group] = moments(samples)
        centre = np.array([lead.baseline for lead in header.record.leads])
        if header.target == "prdn":
            reference = means[counts.argmax(axis=0), np.arange(len(centre))]
            centre = reference + (counts * (means - reference)).sum(axis=0) / np.maximum(
                counts.sum(axis=0), 1
            )
        total = (energies + counts * (means - centre) ** 2).sum(axis=0) * (header.limit / 100) ** 2
        return total * (energies / np.where(energies.any(axis=0), energies.sum(axis=0), 1))


def _encode_chunk(encoder: Any, groups: list[tuple[Array, Goal]]) -> bytes:
    with one_blas_thread():
        return b"".join(encoder._encode_leads(leads, goal) for leads, goal in groups)


def _check_readable(header: Header, index: int, payload: bytes) -> None:
    try:
        read_chains(header, index, payload)
    except CorruptFileError as error:
        raise ValueError(
            "The pipeline's output is beyond the limits of the file format, so it could not be "
            f"read back; its frames may be far wider than the signals. ({error})"
        ) from None


def _describe(x: Any, fs: float | None, *, needs_fs: bool) -> Header:
    """Turn every accepted input into a header with a record."""
    if isinstance(x, Record):
        if fs is not None and any(lead.fs != fs for lead in x.leads):
            raise ValueError(f"The Record has its own rate, {x.leads[0].fs:g} Hz; got fs={fs!r}.")
        if empty := [lead.name for lead in x.leads if not len(lead.samples)]:
            raise ValueError(f"Lead {empty[0]!r} is empty.")
        return Header(x, 1)
    if isinstance(x, str | os.PathLike):
        raise TypeError(
            f"x must be an array or a Record; to compress a file, pass read_record({str(x)!r})."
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
    if fs is None and needs_fs:
        raise ValueError("An array needs its sampling rate: give fs, in Hz.")
    warn_if_transposed(array.shape)
    leads = [
        Lead("", LazySamples(len(row), partial(_read_row, row)), fs or 1.0)
        for row in np.atleast_2d(array)
    ]
    return Header(Record(leads), 1, dtype=array.dtype, flat=array.ndim == 1, has_fs=fs is not None)


def _read_row(row: Array, start: int, stop: int) -> Array:
    return exact_floats(row[start:stop])


def _count_chunks(record: Record, seconds: float | None) -> int:
    lengths = [len(lead.samples) for lead in record.leads]
    if seconds is not None:
        return min(math.ceil(record.duration / seconds - 1e-9) or 1, max(lengths))
    by_memory = min(-(-sum(lengths) // _CHUNK_TOTAL), -(-max(lengths) // 2**14))
    if max(lengths) <= _ONE_CHUNK:
        return by_memory
    return max(
        by_memory,
        -(-max(lengths) // _ONE_CHUNK),
        min(round(record.duration / 900), max(lengths) // 2**16),
    )
