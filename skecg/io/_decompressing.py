"""From a `.skecg` file back to samples."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.lazy import (
    DEFAULT_MAX_SAMPLES,
    LazyEvents,
    LazySamples,
    check_memory,
    crop,
    load,
    sample_spans,
)
from skecg._core.record import LeadChoice, Record, lead_indices
from skecg._utils.errors import require
from skecg._utils.origins import NOWHERE
from skecg._utils.typing import Array
from skecg._utils.urls import StorageOptions
from skecg._utils.validation import check_positive
from skecg.io._container.container import Container, open_container
from skecg.io._container.header import Header
from skecg.io._foreign.reading import open_record
from skecg.io._members import unpack_members
from skecg.io._records import record_of
from skecg.io._samples import StoredSamples

#: Chosen. Salvage makes up gaps for lost chunks, but at most so many samples of them in one call.
MAX_LOST_SAMPLES = 2**31


class UnreadableFiles(ValueError):
    """An archive is sound, but what it holds is not."""


def decompress(
    source: Any,
    *,
    start: float | None = None,
    stop: float | None = None,
    leads: LeadChoice = None,
    salvage: bool = False,
    max_samples: float = DEFAULT_MAX_SAMPLES,
    storage_options: StorageOptions = None,
) -> Any:
    """Decode what `compress` made. Nothing but the bytes is needed.

    For many windows of one file, `RecordReader` is quicker.

    Parameters
    ----------
    source : bytes, path, URL or binary file
        A URL is any that fsspec knows, such as "https://..." or "s3://...".
    start, stop : float, optional
        The part to decode, in seconds. Only the blocks that hold it, or the chunks of a file
        without blocks, are fetched, checked and decoded.
    leads : str, int or a sequence of them, optional
        The leads to return, by name or index. Those of one rate are decoded together.
    salvage : bool, default=False
        Whether to return what is intact in a damaged file, with a gap and a warning for each block
        or chunk that is not. An array of integers then comes back as float64, if it has gaps.
    max_samples : float, default=2**33
        The most samples, in all leads together, to return: a small file can describe very many.
        The default is above a week of twelve leads at 1 kHz. More than fit in memory are refused.
    storage_options : dict, optional
        For a URL: the options of its file system, such as credentials or `headers`.

    Returns
    -------
    ndarray or Record
        What `compress` was given: a Record, or an array of the same shape and dtype.

    Raises
    ------
    CorruptFileError
        If any byte has changed or is missing, or the format version is a newer one.
    OSError
        If the file cannot be reached.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(fs=250, random_state=0)
    >>> blob = skecg.compress(x, fs=250, units="mV")
    >>> skecg.decompress(blob, start=10, stop=12).shape
    (500,)
    """
    check_max_samples(max_samples)
    with open_container(source, salvage=salvage, storage_options=storage_options) as container:
        header = container.header
        if not header.leads:
            with restored_record(container) as record:
                stored = StoredRecord(container, salvage, record)
                return stored.read(start, stop, leads, max_samples)
        is_all = start is None and stop is None and leads is None and not salvage
        if not (is_all and header.n_chunks == 1 and not header.is_indexed):
            return StoredRecord(container, salvage).read(start, stop, leads, max_samples)
        rows = _decode_only_chunk(container, max_samples)
        if header.dtype is not None:
            return _original_array(header, rows)
        return load(replace(record_of(header, rows), origin=container.source.origin()))


def check_max_samples(max_samples: float) -> None:
    check_positive("max_samples", min(max_samples, sys.maxsize))  # Infinity is allowed.


def _decode_only_chunk(container: Container, max_samples: float) -> list[Array]:
    """Return the samples of each lead, without the copies that a lazy record would make."""
    leads = container.header.leads
    check_memory(sum(lead.length for lead in leads), max_samples)
    chunk = container.chunk(0)
    decoded: dict[int, Array] = {}
    for group in chunk.groups:
        decoded |= chunk.decode(0, group.leads[0])
    return [decoded[i] for i in range(len(leads))]


def _original_array(header: Header, rows: list[Array]) -> Array:
    """Return the rows in the original shape and dtype. Integers with gaps stay floats."""
    assert header.dtype is not None
    array = rows[0] if header.flat and len(rows) == 1 else np.array(rows)
    if header.dtype.kind != "f" and np.isnan(array).any():
        return array
    with np.errstate(all="ignore"):
        return array.astype(header.dtype, copy=False)


class StoredRecord:
    """The record in an open container. `restored` is that of one that holds only files."""

    def __init__(
        self,
        container: Container,
        salvage: bool = False,
        restored: Record | None = None,
        on_chunk: Callable[[int], Any] | None = None,
    ) -> None:
        self.container = container
        self._salvage = salvage
        self._stored = None if restored else StoredSamples(container, salvage, on_chunk)
        #: Its samples are decoded as they are asked for. The leads of an array are numbered.
        self.whole = restored or self._lazy_record()
        self.whole.origin = container.source.origin()

    def _lazy_record(self) -> Record:
        assert self._stored is not None
        header = self.container.header
        read = self._stored.read
        samples = (LazySamples(x.length, partial(read, i)) for i, x in enumerate(header.leads))
        record = record_of(header, samples)
        if header.is_indexed:
            record.annotations = LazyEvents(self._stored.events)  # type: ignore[assignment]
        if header.dtype is not None:
            for number, lead in enumerate(record.leads, 1):
                lead.name = f"lead{number}"
        return record

    def part(self, start: float | None, stop: float | None, leads: LeadChoice = None) -> Record:
        """Return some seconds of some leads, with their samples not yet decoded."""
        header = self.container.header
        if not header.has_fs and (start is not None or stop is not None):
            raise ValueError(
                "start and stop are in seconds, but this file was compressed without fs."
            )
        record = crop(self.whole.select(leads), start, stop)
        n_lost = self.container.n_lost_ticks() if self._salvage else 0
        if n_lost:
            require(n_lost < header.n_ticks, "none of its chunks is intact")
            lost = n_lost / header.n_ticks * sum(len(lead.samples) for lead in record.leads)
            require(
                lost <= MAX_LOST_SAMPLES,
                f"about {lost:.2g} samples are lost; salvage it in parts, with start and stop",
            )
        return record

    def read(
        self, start: float | None, stop: float | None, leads: LeadChoice, max_samples: float
    ) -> Any:
        """Return what `decompress` does."""
        header = self.container.header
        if self.container.source.is_remote and header.has_fs and self.whole.duration:
            self._fetch(start, stop, leads, max_samples)
        record = load(self.part(start, stop, leads), max_samples)
        if header.dtype is not None:
            return _original_array(header, [lead.samples for lead in record.leads])
        # A reader's records must not share what their user may change.
        descriptions = dict(record.label_descriptions)
        return replace(record, comments=list(record.comments), label_descriptions=descriptions)

    def _fetch(
        self, start: float | None, stop: float | None, leads: LeadChoice, max_samples: float
    ) -> None:
        """Fetch at once all that a read needs."""
        if self._stored is None:
            return
        header = self.container.header
        spans = sample_spans(self.whole.select(leads), start, stop)
        check_memory(sum(span.stop - span.start for span in spans), max_samples)
        ticks = []
        for lead, span in zip(lead_indices(self.whole.lead_names, leads), spans, strict=True):
            if span.start < span.stop:
                ticks += [header.tick_at(lead, span.start), header.tick_at(lead, span.stop - 1)]
        self._stored.expect(min(ticks), max(ticks) + 1)


def lazy_record(container: Container, *, on_chunk: Callable[[int], Any] | None = None) -> Record:
    """Return the file's record, whose samples are decoded a block at a time when asked for."""
    return StoredRecord(container, on_chunk=on_chunk).whole


@contextmanager
def restored_record(container: Container) -> Iterator[Record]:
    """Yield the lazy record in a container that holds only files."""
    with tempfile.TemporaryDirectory() as folder:
        path = unpack_members(container.files(), (), Path(folder), NOWHERE)[0]
        try:
            record = open_record(path).record
        except (ValueError, FileNotFoundError) as error:
            cause = str(error).replace(folder + os.sep, "")
            raise UnreadableFiles(
                f"This holds files that cannot be read as a recording: {cause} skecg.restore, or "
                "skecg decompress without options, gives them back."
            ) from None
        yield record
