"""From a `.skecg` file back to samples: `decompress` and `RecordReader`."""

import math
import os
import sys
import tempfile
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from skecg._core.annotation import Events, LazyEvents
from skecg._core.lazy import (
    DEFAULT_MAX_SAMPLES,
    LazySamples,
    check_memory,
    crop,
    load,
    sample_spans,
)
from skecg._core.record import LeadChoice, Record, lead_indices
from skecg._utils.arrays import ROUNDING_MARGIN, Array
from skecg._utils.errors import CorruptFileError, damage, require
from skecg._utils.origins import NOWHERE
from skecg._utils.process import ProcessLock
from skecg._utils.urls import StorageOptions, is_url
from skecg._utils.validation import check_positive
from skecg.io._byte_sources import open_bytes
from skecg.io._container.container import Container, Stretch, open_container
from skecg.io._container.events import NumberedEvents
from skecg.io._container.header import Header, record_of
from skecg.io._foreign.reading import open_record
from skecg.io._members import unpack_members

# Leads are read one after another, a piece at a time, and each piece may span two blocks.
_LEAST_CACHED_BLOCKS = 2
_CACHED_SAMPLES = 2**20

_Rows = dict[int, Array]  # The samples of some leads in a block.

#: Salvage makes up gaps for lost chunks, but at most this many samples of them in one call.
MAX_LOST_SAMPLES = 2**31


class StoredSamples:
    """It decodes a block at a time, and keeps the latest. With `salvage`, damage makes a gap."""

    def __init__(
        self, container: Container, salvage: bool, on_chunk: Callable[[int], Any] | None = None
    ) -> None:
        self._container = container
        self._header = container.header
        self._salvage = salvage
        self._on_chunk = on_chunk
        groups = self._header.groups()
        #: For each lead, the first of those that are coded with it.
        self._group_of = {lead: group[0] for group in groups for lead in group}
        self._least_cached = _LEAST_CACHED_BLOCKS * len(groups)
        self._cache: dict[tuple[int, int, int], _Rows] = {}
        self._n_cached = 0
        self._latest_row = -1
        self._warned_of: set[str] = set()

    def read(self, lead: int, start: int, stop: int) -> Array:
        """Return a lead's samples from `start` to `stop`."""
        header = self._header
        first_tick = header.tick_at(lead, start)
        stop_tick = header.tick_at(lead, stop - 1) + 1
        self.expect(first_tick, stop_tick)
        samples = np.full(stop - start, np.nan)
        for stretch in self._container.stretches(first_tick, stop_tick):
            with self._salvaging(stretch.start, stretch.stop):
                for span, part in self._blocks(stretch, lead, first_tick, stop_tick):
                    low = max(start, span.start)
                    high = min(stop, span.stop)
                    samples[low - start : high - start] = part[low - span.start : high - span.start]
        return samples

    def expect(self, start: int, stop: int) -> None:
        """Fetch what these ticks need, in as few requests as can be."""
        try:
            self._container.expect(start, stop)
        except CorruptFileError:
            if not self._salvage:
                raise

    def _blocks(
        self, stretch: Stretch, lead: int, start: int, stop: int
    ) -> Iterator[tuple[slice, Array]]:
        """Yield the span and the samples of a lead in each sound block that has these ticks."""
        if stretch.row is None:
            raise damage("its chunk is lost")
        edges = self._container.part(stretch.row).edges
        first = max(bisect_right(edges, start) - 1, 0)
        for block in range(first, min(bisect_left(edges, stop), len(edges) - 1)):
            span = self._header.span(lead, edges[block], edges[block + 1])
            if span.start < span.stop:
                rows = None
                with self._salvaging(edges[block], edges[block + 1]):
                    rows = self._decode(stretch.row, block, self._group_of[lead])
                if rows:
                    yield span, rows[lead]

    def _decode(self, row: int, block: int, lead: int) -> _Rows:
        key = row, block, lead
        if key not in self._cache:
            if self._on_chunk and row != self._latest_row:
                self._on_chunk(row)
            self._latest_row = row
            self._keep(key, self._container.part(row).decode(block, lead))
        return self._cache[key]

    def _keep(self, key: tuple[int, int, int], rows: _Rows) -> None:
        """Add a block to the cache, and drop the oldest that no piece can still need."""
        self._cache[key] = rows
        self._n_cached += _size(rows)
        while len(self._cache) > self._least_cached:
            oldest = next(iter(self._cache))
            n_between = self._n_cached - _size(self._cache[oldest]) - _size(rows)
            if n_between <= _CACHED_SAMPLES:
                break
            self._n_cached -= _size(self._cache.pop(oldest))

    @contextmanager
    def _salvaging(self, start: int, stop: int, loss: str = "becomes a gap") -> Iterator[None]:
        """Let damage to these ticks end the context with a warning, if this is a salvage."""
        try:
            yield
        except CorruptFileError as error:
            if not self._salvage:
                raise
            header = self._header
            begin, end = (header.duration * tick / header.n_ticks for tick in (start, stop))
            unit = "s" if header.has_fs else "samples"
            message = f"The stretch from {begin:.0f} to {end:.0f} {unit} {loss}. {error}"
            if message not in self._warned_of:
                self._warned_of.add(message)
                warnings.warn(message, stacklevel=2)

    def events(self, span: tuple[float, float] | None) -> Events:
        """Return all annotations of a file with an index, or those from one time to another."""
        container = self._container
        first = 0
        last = container.n_coded_ticks - 1
        if span is not None:
            times = np.array([span[0], np.nextafter(span[1], -np.inf)])
            first, last = np.minimum(self._header.ticks_of(times), last).tolist()
        parts = [] if container.journal is None else [container.journal.events()]
        for stretch in container.stretches(max(first, 0), last + 1):
            if stretch.row is not None:
                with self._salvaging(stretch.start, stretch.stop, "loses its annotations"):
                    parts.append(container.chunk(stretch.row).events())
        events = Events.of(NumberedEvents.joined(parts).events)
        return events if span is None else events.between(*span)


def _size(rows: _Rows) -> int:
    return sum(map(len, rows.values()))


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


class RecordReader:
    """Read any number of windows from one `.skecg` file, wherever it is.

    Opening reads the header and the index. A read then fetches and decodes only the blocks that
    it needs, and the model of their chunk, which is kept for the next. Of a file that is still
    being written, it sees what was there when it was opened. Threads may share a reader, and one
    of a path or a URL can be pickled, which opens the file again.

    Parameters
    ----------
    source : bytes, path, URL or binary file
        A URL is any that fsspec knows, such as "https://..." or "s3://...". A file that is given
        stays open.
    salvage, max_samples, storage_options
        As for `decompress`.

    Attributes
    ----------
    duration : float
        In seconds.
    lead_names : list of str
        Those of an array are "lead1", "lead2" and so on.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(60, fs=250, n_leads=2, random_state=0)
    >>> blob = skecg.compress(x, fs=250, units="mV", block_seconds=10)
    >>> with skecg.RecordReader(blob) as reader:
    ...     print(reader.duration, reader.read(30, 35, leads=[1]).shape, len(reader.windows(10)))
    60.0 (1, 1250) 6
    """

    __module__ = "skecg"

    def __init__(
        self,
        source: Any,
        *,
        salvage: bool = False,
        max_samples: float = DEFAULT_MAX_SAMPLES,
        storage_options: StorageOptions = None,
    ) -> None:
        check_max_samples(max_samples)
        is_path = isinstance(source, str | os.PathLike) and not is_url(source)
        self._source = os.path.abspath(source) if is_path else source
        self._options: dict[str, Any] = {
            "salvage": salvage,
            "max_samples": max_samples,
            "storage_options": storage_options,
        }
        self._lock = ProcessLock()
        with ExitStack() as stack:
            opened = stack.enter_context(open_bytes(source, storage_options))
            container = Container(opened, salvage=salvage)
            restored = None
            if not container.header.leads:
                restored = stack.enter_context(restored_record(container))
            stored = StoredRecord(container, salvage, restored)
            self._stack = stack.pop_all()
        self._stored: StoredRecord | None = stored
        self.duration = stored.whole.duration
        self.lead_names = stored.whole.lead_names

    def _opened(self) -> StoredRecord:
        if self._stored is None:
            raise ValueError("This RecordReader is closed.")
        return self._stored

    def read(
        self, start: float | None = None, stop: float | None = None, leads: LeadChoice = None
    ) -> Any:
        """Return what `decompress` does for these seconds and leads: a Record, or an array."""
        with self._lock:
            stored = self._opened()
            with stored.container.noticing_change():
                return stored.read(start, stop, leads, self._options["max_samples"])

    def windows(
        self, seconds: float, step: float | None = None, leads: LeadChoice = None
    ) -> Sequence[Any]:
        """Return a sequence of windows, each of which is read when it is asked for.

        Parameters
        ----------
        seconds : float
            The length of each window. What is left at the end, too short for one, is left out.
        step : float, optional
            The seconds from one window's start to the next; by default their length.
        leads : str, int or a sequence of them, optional

        Returns
        -------
        sequence of Record or ndarray
            Window `i` is `read(i * step, i * step + seconds, leads)`. Where those times fall
            between samples, the windows' lengths may differ by one.
        """
        check_positive("seconds", seconds)
        check_positive("step", step, optional=True)
        step = step or seconds
        duration = self._opened().whole.select(leads).duration
        spare = duration * (1 + ROUNDING_MARGIN) - seconds
        return _Windows(self, seconds, step, leads, range(math.floor(spare / step) + 1))

    def close(self) -> None:
        """Let go of the file. Leaving a `with` block does the same."""
        with self._lock:
            self._stored = None
            self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._options), (self._source,)

    def __repr__(self) -> str:
        return f"RecordReader(leads={self.lead_names}, duration={self.duration:g} s)"


@dataclass(frozen=True, eq=False)
class _Windows(Sequence[Any]):
    reader: RecordReader
    seconds: float
    step: float
    leads: LeadChoice
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return replace(self, numbers=self.numbers[key])
        if not -len(self) <= key < len(self):
            raise IndexError(f"There is no window {key} among {len(self)}.")
        start = self.numbers[key] * self.step
        return self.reader.read(start, start + self.seconds, self.leads)
