"""From a `.skecg` file back to samples."""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._files.members import unpack_members
from skecg._files.records import record_of
from skecg._format import Container, Header, open_container
from skecg._io import open_record
from skecg._records import DEFAULT_MAX_SAMPLES, LazySamples, Record, check_memory, crop, load
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive

#: Chosen. Salvage makes up gaps for lost chunks, but at most so many samples of them in one call.
MAX_LOST_SAMPLES = 2**31
# Chosen. Leads are read one after another, a block at a time, and each block may span two chunks.
_LEAST_CACHED_CHUNKS = 2
_CACHED_SAMPLES = 2**20


class UnreadableFiles(ValueError):
    """An archive is sound, but what it holds is not."""


def decompress(
    source: Any,
    *,
    start: float | None = None,
    stop: float | None = None,
    salvage: bool = False,
    max_samples: float = DEFAULT_MAX_SAMPLES,
) -> Any:
    """Decode what `compress` made. Nothing but the bytes is needed.

    Parameters
    ----------
    source : bytes, path or binary file
    start, stop : float, optional
        The part to decode, in seconds. Only the chunks that hold it are read and checked.
    salvage : bool, default=False
        Whether to return what is intact in a damaged file, with a gap and a warning for each
        chunk that is not. An array of integers then comes back as float64, if it has gaps.
    max_samples : float, default=2**33
        The most samples, in all leads together, to return: a small file can describe very many.
        The default is above a week of twelve leads at 1 kHz. More than fit in memory are refused.

    Returns
    -------
    ndarray or Record
        What `compress` was given: a Record, or an array of the same shape and dtype.

    Raises
    ------
    CorruptFileError
        If any byte has changed or is missing, or the format version is a newer one.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(fs=250, random_state=0)
    >>> blob = skecg.compress(x, fs=250, units="mV")
    >>> skecg.decompress(blob, start=10, stop=12).shape
    (500,)
    """
    check_positive("max_samples", min(max_samples, sys.maxsize))  # Infinity is allowed.
    with open_container(source, salvage=salvage) as container:
        header = container.header
        if not header.leads:
            with restored_record(container) as record:
                return load(crop(record, start, stop), max_samples)
        is_all = start is None and stop is None and not salvage
        if is_all and header.n_chunks == 1:
            rows = _decode_only_chunk(container, max_samples)
            if header.dtype is None:
                return record_of(header, rows)
            return _original_array(header, rows)
        record = load(lazy_part(container, start, stop, salvage), max_samples)
    if header.dtype is None:
        return record
    return _original_array(header, [lead.samples for lead in record.leads])


def _decode_only_chunk(container: Container, max_samples: float) -> list[Array]:
    """Return the samples of each lead, without the copies that a lazy record would make."""
    leads = container.header.leads
    check_memory(sum(lead.length for lead in leads), max_samples)
    decoded = container.decode(0)
    return [decoded[i] for i in range(len(leads))]


def _original_array(header: Header, rows: list[Array]) -> Array:
    """Return the rows in the original shape and dtype. Integers with gaps stay floats."""
    assert header.dtype is not None
    array = rows[0] if header.flat else np.array(rows)
    if header.dtype.kind != "f" and np.isnan(array).any():
        return array
    with np.errstate(all="ignore"):
        return array.astype(header.dtype, copy=False)


def lazy_part(
    container: Container,
    start: float | None,
    stop: float | None,
    salvage: bool,
    on_chunk: Callable[[int], Any] | None = None,
) -> Record:
    """Return the part of `lazy_record` from `start` to `stop` seconds."""
    if not container.header.has_fs and (start is not None or stop is not None):
        raise ValueError("start and stop are in seconds, but this file was compressed without fs.")
    record = crop(lazy_record(container, salvage=salvage, on_chunk=on_chunk), start, stop)
    if salvage:
        intact = len(container.intact()) / container.header.n_chunks
        require(intact, "none of its chunks is intact")
        lost = (1 - intact) * sum(len(lead.samples) for lead in record.leads)
        require(
            lost <= MAX_LOST_SAMPLES,
            f"about {lost:.2g} samples are lost; salvage it in parts, with start and stop",
        )
    return record


def lazy_record(
    container: Container, *, salvage: bool = False, on_chunk: Callable[[int], Any] | None = None
) -> Record:
    """Return the file's record, whose samples are decoded a chunk at a time when asked for."""
    header = container.header
    n_samples = sum(lead.length for lead in header.leads)

    @lru_cache(maxsize=_LEAST_CACHED_CHUNKS + _CACHED_SAMPLES * header.n_chunks // n_samples)
    def decode(index: int) -> dict[int, Array]:
        if on_chunk:
            on_chunk(index)
        return _salvage_chunk(container, index) if salvage else container.decode(index)

    samples = [
        LazySamples(lead.length, partial(_read_lead, header, decode, i))
        for i, lead in enumerate(header.leads)
    ]
    return record_of(header, samples)


def _salvage_chunk(container: Container, index: int) -> dict[int, Array]:
    """Return the samples of a chunk by lead. For a damaged one, warn and return none."""
    header = container.header
    try:
        return container.decode(index)
    except CorruptFileError as error:
        start = header.duration * index / header.n_chunks
        stop = header.duration * (index + 1) / header.n_chunks
        unit = "s" if header.has_fs else "samples"
        warnings.warn(
            f"The stretch from {start:.0f} to {stop:.0f} {unit} becomes a gap. {error}",
            stacklevel=2,
        )
        return {}


def _read_lead(
    header: Header, decode: Callable[[int], dict[int, Array]], lead: int, start: int, stop: int
) -> Array:
    """Return a lead's samples from `start` to `stop`, with NaN where `decode` gives none."""
    samples = np.empty(stop - start)
    for index in range(header.chunk_at(lead, start), header.chunk_at(lead, stop - 1) + 1):
        span = header.span(lead, index)
        part = decode(index).get(lead)
        low = max(start, span.start)
        high = min(stop, span.stop)
        wanted = np.nan if part is None else part[low - span.start : high - span.start]
        samples[low - start : high - start] = wanted
    return samples


@contextmanager
def restored_record(container: Container) -> Iterator[Record]:
    """Yield the lazy record in a container that holds only files."""
    with tempfile.TemporaryDirectory() as folder:
        path = unpack_members(container.files(), (), Path(folder))[0]
        try:
            record = open_record(path)
        except (ValueError, FileNotFoundError) as error:
            cause = str(error).replace(folder + os.sep, "")
            raise UnreadableFiles(
                f"This holds files that cannot be read as a recording: {cause} skecg.restore, or "
                "skecg decompress without options, gives them back."
            ) from None
        yield record
