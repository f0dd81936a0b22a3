"""The samples and the annotations of an open file, read as they are asked for."""

import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skecg._core.annotation import Events
from skecg._utils.errors import CorruptFileError, damage
from skecg._utils.typing import Array
from skecg.io._container.container import Container, Stretch
from skecg.io._container.events import NumberedEvents

# Chosen. Leads are read one after another, a piece at a time, and each piece may span two blocks.
_LEAST_CACHED_BLOCKS = 2
_CACHED_SAMPLES = 2**20

_Rows = dict[int, Array]  # The samples of some leads in a block.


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
