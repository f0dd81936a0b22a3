"""From samples to a `.skecg` file."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from skecg._compressor import ECGCompressor
from skecg._compressor.estimator import target_of
from skecg._compressor.leads import LeadsEncoder
from skecg._core.stage import is_ragged
from skecg._files.pipeline_encoder import PipelineEncoder
from skecg._files.plan import Plan, count_chunks
from skecg._files.records import header_of
from skecg._format.container import frame_chunk, frame_header, read_chains
from skecg._format.header import DTYPES, Header
from skecg._targets.budget import EFFORTS, Budget, OutOfReach, one_blas_thread
from skecg._utils.errors import CorruptFileError
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive, warn_if_transposed
from skecg.io._lazy import LazySamples
from skecg.io._record import Lead, Record
from skecg.io._tables import exact_floats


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
    if anonymize and isinstance(x, Record):
        x = x.anonymize()
    job = Job(x, fs, targets, effort, pipeline, bits_per_sample, chunk_seconds)
    return b"".join(job.run(n_jobs))


class Job:
    """One compression, which has checked its arguments and can be run a chunk at a time."""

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
        check_positive("fs", fs, optional=True)
        check_positive("bits_per_sample", bits_per_sample, optional=True)
        check_positive("chunk_seconds", chunk_seconds, optional=True)
        has_target = any(value is not None and value is not False for value in targets.values())
        compressor = ECGCompressor(**targets, effort=effort)
        if isinstance(pipeline, ECGCompressor):
            if has_target:
                raise ValueError("Give the target to the ECGCompressor or to compress, not both.")
            compressor, pipeline = pipeline, None
            if not isinstance(x, Record):
                fs = fs or compressor.fs
                bits_per_sample = bits_per_sample or compressor.bits_per_sample
        compressor.check_params()
        target, limit = target_of(compressor) if has_target or pipeline is None else (None, 0.0)

        self._record, header = _describe(
            x, fs, needs_fs=pipeline is None or chunk_seconds is not None
        )
        n_chunks = count_chunks(self._record, chunk_seconds)
        self.header = replace(header, n_chunks=n_chunks, target=target, limit=limit)
        if excess := self.header.check_limits():
            raise ValueError(f"A file cannot hold {excess}.")
        self._bits_per_sample = bits_per_sample
        self._encoder: LeadsEncoder | PipelineEncoder = LeadsEncoder(
            EFFORTS[compressor.effort], compressor.tools
        )
        if pipeline is not None:
            self._encoder = PipelineEncoder(pipeline, target, header.has_fs)

    def run(self, n_jobs: int | None) -> Iterator[bytes]:
        """The header, then each chunk. Only a few chunks are in memory at a time."""
        header, head = self.header, frame_header(self.header)
        yield head
        plan, encode = (
            Plan(header, self._record, len(head), self._bits_per_sample),
            delayed(_encode_chunk),
        )
        tasks = (encode(self._encoder, plan.tasks(index)) for index in range(header.n_chunks))
        n_jobs = n_jobs if header.n_chunks > 1 else 1
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
        try:
            with one_blas_thread():
                for index, payload in enumerate(parallel(tasks)):
                    if isinstance(self._encoder, PipelineEncoder):
                        _check_readable(header, index, payload)
                    yield frame_chunk(head, index, payload)
        except OutOfReach as error:
            overhead = plan.overhead(slack=8)  # Another limit may be longer to store.
            raise error.explain(str(header.target), header.limit, overhead) from None


def _encode_chunk(
    encoder: LeadsEncoder | PipelineEncoder, tasks: list[tuple[Array, Budget]]
) -> bytes:
    with one_blas_thread():
        return b"".join(encoder.encode(leads, budget) for leads, budget in tasks)


def _check_readable(header: Header, index: int, payload: bytes) -> None:
    try:
        read_chains(header, index, payload)
    except CorruptFileError as error:
        raise ValueError(
            "The pipeline's output is beyond the limits of the file format, so it could not be "
            f"read back; its frames may be far wider than the signals. ({error})"
        ) from None


def _describe(x: Any, fs: float | None, *, needs_fs: bool) -> tuple[Record, Header]:
    """Turn every accepted input into a record and its header."""
    if isinstance(x, Record):
        if fs is not None and any(lead.fs != fs for lead in x.leads):
            raise ValueError(f"The Record has its own rate, {x.leads[0].fs:g} Hz; got fs={fs!r}.")
        if empty := [lead.name for lead in x.leads if not len(lead.samples)]:
            raise ValueError(f"Lead {empty[0]!r} is empty.")
        return x, header_of(x)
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
    record, flat = Record(leads), array.ndim == 1
    return record, replace(header_of(record), dtype=array.dtype, flat=flat, has_fs=fs is not None)


def _read_row(row: Array, start: int, stop: int) -> Array:
    return exact_floats(row[start:stop])
