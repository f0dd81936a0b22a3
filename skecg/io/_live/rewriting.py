"""When the journal is coded, and the copy of the file in which it is. Coded chunks stay."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from typing import IO

import numpy as np

from skecg._compressor.budget import ErrorAccount
from skecg._compressor.target import Target
from skecg._core.lazy import LazySamples
from skecg._signal.waves import size_reach, window_length
from skecg._utils.arrays import Array
from skecg.io._compressing import Compression, Excerpt
from skecg.io._container.chunks import (
    CodedChunk,
    Extent,
    events_by_chunk,
    events_bytes,
    without_events,
)
from skecg.io._container.container import Container, FileAssembler, assemble_file, write_live
from skecg.io._container.events import NumberedEvents
from skecg.io._container.header import NO_METADATA, Header, record_of
from skecg.io._container.journal import events_entries
from skecg.io._decompressing import lazy_record
from skecg.io._options import CodingOptions
from skecg.io._plan import block_length, chunk_length, divide, is_long

# A rewrite copies the coded bytes, so it waits until the journal has this share of them.
# All rewrites together then write a fixed multiple of the journal, however long the recording is.
_LEAST_JOURNAL_SHARE = 1 / 16


@dataclass(frozen=True)
class CodingSchedule:
    options: CodingOptions
    n_leads: int
    fs: float

    def is_due(self, n_coded: int, n_samples: int, coded_bytes: int, journal_bytes: int) -> bool:
        """Return whether a rewrite should begin."""
        is_worth_copying = journal_bytes >= _LEAST_JOURNAL_SHARE * coded_bytes
        return is_worth_copying and self._n_ready(n_coded, n_samples) > 0

    def ready_chunks(self, n_coded: int, n_samples: int) -> list[Extent]:
        """Return the chunks that can be coded while the recording goes on."""
        n_chunks = self._n_ready(n_coded, n_samples)
        if not n_chunks:
            return []
        stop = n_coded + n_chunks * self._chunk_length(n_samples)
        return divide(n_coded, stop, n_chunks, self._block_length(n_samples))

    def last_chunks(self, n_coded: int, n_samples: int) -> list[Extent]:
        """Return the chunks of all samples that are left at the end."""
        if n_coded == n_samples:
            return []
        ratio = (n_samples - n_coded) / self._chunk_length(n_samples)
        n_chunks = math.ceil(ratio) if self.options.chunk_seconds else max(round(ratio), 1)
        return divide(n_coded, n_samples, n_chunks, self._block_length(n_samples))

    def context_start(self, sample: int) -> int:
        """Return the first sample on which the limits depend of a chunk that starts at `sample`."""
        window = window_length(self.fs)
        return max(sample - size_reach(self.fs), 0) // window * window

    def _n_ready(self, n_coded: int, n_samples: int) -> int:
        # A recording that ends within the hour is best coded in one go, as `compress` does it.
        if self.options.chunk_seconds is None and not is_long(n_samples / self.fs):
            return 0
        # The limits of a chunk's last samples depend on those that follow.
        n_settled = n_samples - size_reach(self.fs)
        return max(n_settled - n_coded, 0) // self._chunk_length(n_samples)

    def _block_length(self, n_samples: int) -> int | None:
        return block_length(self.options, self.fs, n_samples / self.fs)

    def _chunk_length(self, n_samples: int) -> int:
        """Return the samples of a chunk, which are whole blocks if they can be."""
        length = chunk_length(self.n_leads, self.fs, self.options.chunk_seconds)
        block = self._block_length(n_samples) or length
        return length // block * block if length >= 2 * block else length


class Rewriter:
    """Makes a new file of the `old` one, which is a Record whose leads have one length."""

    def __init__(
        self, old: Container, schedule: CodingSchedule, account: ErrorAccount, n_jobs: int | None
    ) -> None:
        self._old = old
        self._schedule = schedule
        #: A copy of the old file's, to which the new chunks are added.
        self.account = replace(account)
        self._n_jobs = n_jobs
        self.n_samples = old.header.longest.length
        #: The samples that the old file's chunks have.
        self.n_coded = old.n_coded_ticks if old.header.is_live else self.n_samples
        #: Once a live file is written: its size without the journal.
        self.coded_bytes = 0

    def write_live(self, file: IO[bytes], seed: int, new: Sequence[Extent]) -> None:
        """Write a live file with some `new` chunks."""
        header, events = self._header_and_events(new, seed)
        *of_chunks, later = events_by_chunk(header, events, [*self._starts(new), header.n_ticks])
        write_live(file, header, self._chunks(header, new, of_chunks))
        self.coded_bytes = file.tell()
        file.writelines(events_entries(header, later))
        if self._old.journal is not None:
            first = self._schedule.context_start(header.n_ticks)
            file.writelines(self._old.journal.entries_from(first))

    def write_closed(self, file: IO[bytes]) -> None:
        """Write a file in which all samples are coded."""
        if not self.n_coded:
            record = lazy_record(self._old)
            record.generations = self._old.header.earlier_generations  # A journal loses nothing.
            compression = Compression(record, None, self._schedule.options)
            file.writelines(compression.run(self._n_jobs))
            return
        new = self._schedule.last_chunks(self.n_coded, self.n_samples)
        header, events = self._header_and_events(new, seed=None)
        of_chunks = events_by_chunk(header, events, self._starts(new))
        file.writelines(assemble_file(header, self._chunks(header, new, of_chunks)))

    def _header_and_events(
        self, new: Sequence[Extent], seed: int | None
    ) -> tuple[Header, NumberedEvents]:
        """Return the new header, and the events that may not be in the chunk of their time."""
        old = self._old
        header, events = without_events(old.header)
        if old.journal is not None:
            events = old.journal.events()
        elif old.header.is_indexed:  # Its last chunk has those beyond its end too.
            events = old.chunk(old.n_chunks - 1).events()
        length = new[-1].stop if new else self.n_coded
        header = replace(
            header,
            leads=tuple(lead._replace(length=length) for lead in header.leads),
            n_chunks=old.n_chunks + len(new),
            target=self._shared_target(),
            is_indexed=True,
            journal_seed=seed,
        )
        return header, events

    def _shared_target(self) -> Target:
        """Return what holds for the old chunks and the new. They differ only under a `cr`."""
        old = self._old.header.target
        new = self._schedule.options.target_for(self._old.header)
        if not self._old.n_chunks:
            return new
        if set(old) != {"cr"}:
            return old
        return {"cr": min(old["cr"], new["cr"])} if "cr" in new else {}

    def _starts(self, new: Sequence[Extent]) -> list[int]:
        """Return the first sample of each chunk."""
        old = self._old
        kept = (old.header.sample_at(0, old.place(row).start) for row in range(old.n_chunks))
        return [*kept, *(extent.start for extent in new)]

    def _chunks(
        self, header: Header, new: Sequence[Extent], events: Sequence[NumberedEvents]
    ) -> Iterator[CodedChunk]:
        """Yield the old chunks and the new ones, each with more `events`."""
        event_bytes = sum(len(events_bytes(header, more)) for more in events)
        chunks = chain(self._old_chunks(), self._new_chunks(header, new, event_bytes))
        for chunk, more in zip(chunks, events, strict=True):
            if len(more.events):
                joined = NumberedEvents.joined([NumberedEvents.from_chunk(chunk.events), more])
                chunk = chunk._replace(events=events_bytes(header, joined))
            yield chunk

    def _old_chunks(self) -> Iterator[CodedChunk]:
        header = self._old.header
        for chunk in self._old.coded_chunks():
            if not header.is_indexed:
                span = header.span(0, chunk.extent.start, chunk.extent.stop)
                chunk = chunk._replace(extent=Extent(span.start, span.stop, span.stop - span.start))
            elif not header.is_live and chunk.extent.stop == self.n_samples:
                chunk = chunk._replace(events=b"")  # They are shared out again.
            yield chunk

    def _new_chunks(
        self, header: Header, new: Sequence[Extent], event_bytes: int
    ) -> Iterator[CodedChunk]:
        """Yield the coded chunks. They are cut from a record that has their surroundings too.

        Under a `cr`, they leave room for the header and for `event_bytes` of new annotations.
        """
        if not new:
            return
        first = self._schedule.context_start(self.n_coded)
        read_all = lru_cache(maxsize=1)(self._read)  # The leads ask one after another.

        def read(lead: int, start: int, stop: int) -> Array:
            return read_all(first + start, first + stop)[lead]

        rows = range(len(header.leads))
        samples = [LazySamples(self.n_samples - first, partial(read, lead)) for lead in rows]
        record = record_of(replace(header, metadata=NO_METADATA), samples)
        record.generations = 0  # The journal has them as they came.
        excerpt = Excerpt([extent.moved(-first) for extent in new], first, self.account)
        compression = Compression(record, None, self._schedule.options, excerpt=excerpt)
        chunks = compression.chunks(self._n_jobs, len(FileAssembler(header).head) + event_bytes)
        for chunk, extent in zip(chunks, new, strict=True):
            yield chunk._replace(extent=extent)

    def _read(self, start: int, stop: int) -> Array:
        """Return samples as they came. Those that a closed file had are known only as decoded."""
        journal = self._old.journal
        assert journal is not None
        if start >= journal.first:
            return journal.read(start, stop)
        split = min(stop, journal.first)
        decoded = [lead.samples[start:split] for lead in lazy_record(self._old).leads]
        return np.hstack([decoded, journal.read(split, stop)])
