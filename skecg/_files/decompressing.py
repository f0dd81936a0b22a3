"""From a `.skecg` file back to samples."""

import os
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
from skecg._format.container import Container, open_container
from skecg._io.reading import open_record
from skecg._records.lazy import DEFAULT_MAX_SAMPLES, LazySamples, check_memory, crop, load
from skecg._records.record import Record
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive

#: Salvage makes up gaps for lost chunks, but no more than this many samples of them in one call.
MAX_LOST_SAMPLES = 2**31


class UnreadableFiles(ValueError):
    """An archive is sound, but what it holds is not."""


def lazy_record(
    container: Container, *, salvage: bool = False, on_chunk: Callable[[int], Any] | None = None
) -> Record:
    """The file's record, whose samples are decoded a chunk at a time as they are asked for."""
    header = container.header
    n_chunks = container.header.n_chunks

    @lru_cache(maxsize=2 + 2**20 * n_chunks // sum(lead.length for lead in header.leads))
    def decode(index: int) -> dict[int, Array]:
        if on_chunk:
            on_chunk(index)
        try:
            return container.decode(index)
        except CorruptFileError as error:
            if not salvage:
                raise
            start, stop = (header.duration * k / n_chunks for k in (index, index + 1))
            unit = "s" if header.has_fs else "samples"
            warnings.warn(
                f"The stretch from {start:.0f} to {stop:.0f} {unit} becomes a gap. {error}",
                stacklevel=2,
            )
            return {}

    def read(lead: int, length: int, start: int, stop: int) -> Array:
        samples = np.empty(stop - start)
        first, last = ((time * n_chunks + n_chunks - 1) // length for time in (start, stop - 1))
        for index in range(first, last + 1):
            span = header.span(lead, index)
            part = decode(index).get(lead)
            low = max(start, span.start)
            high = min(stop, span.stop)
            samples[low - start : high - start] = (
                np.nan if part is None else part[low - span.start : high - span.start]
            )
        return samples

    lengths = enumerate(lead.length for lead in header.leads)
    return record_of(header, (LazySamples(n, partial(read, i, n)) for i, n in lengths))


@contextmanager
def restored_record(container: Container) -> Iterator[Record]:
    """The lazy record in a container that holds only files."""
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


def lazy_part(
    container: Container,
    start: float | None,
    stop: float | None,
    salvage: bool,
    on_chunk: Callable[[int], Any] | None = None,
) -> Record:
    """`lazy_record`, from `start` to `stop` seconds."""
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
    >>> blob = skecg.compress(skecg.datasets.make_ecg(fs=250, random_state=0), fs=250)
    >>> skecg.decompress(blob, start=10, stop=12).shape
    (500,)
    """
    check_positive("max_samples", min(max_samples, 2**63))
    with open_container(source, salvage=salvage) as container:
        header = container.header
        if not header.leads:
            with restored_record(container) as record:
                return load(crop(record, start, stop), max_samples)
        if header.n_chunks == 1 and (start, stop, salvage) == (None, None, False):
            check_memory(sum(lead.length for lead in header.leads), max_samples)
            rows = [samples for _, samples in sorted(container.decode(0).items())]
            if header.dtype is None:
                return record_of(header, rows)
        else:
            record = load(lazy_part(container, start, stop, salvage), max_samples)
            if header.dtype is None:
                return record
            rows = [lead.samples for lead in record.leads]
    array = rows[0] if header.flat else np.array(rows)
    if header.dtype.kind != "f" and np.isnan(array).any():
        return array
    with np.errstate(all="ignore"):
        return array.astype(header.dtype, copy=False)
