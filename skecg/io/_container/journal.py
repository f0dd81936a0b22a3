"""The end of a live file: the latest samples and annotations, as they came. See docs/format.md."""

import zlib
from array import array
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import as_damage, damage, require
from skecg._utils.process import cached_property
from skecg.io._byte_sources import ByteSource
from skecg.io._container.envelopes import Envelope, envelope, find_envelopes, read_envelope
from skecg.io._container.events import NumberedEvents, deflate, inflate
from skecg.io._container.header import Header

_SAMPLES, _EVENTS = range(2)
_FLOAT = np.dtype("<f8")
# So that a reader never has to unpack much at once.
_VALUES_AN_ENTRY = 2**16
_EVENTS_AN_ENTRY = 2**12


def samples_entries(header: Header, start: int, samples: Array) -> Iterator[bytes]:
    """Yield entries for samples of shape (n_leads, n_times), the first of which is `start`."""
    assert header.journal_seed is not None
    at_once = max(_VALUES_AN_ENTRY // len(samples), 1)
    for first in range(0, samples.shape[1], at_once):
        part = samples[:, first : first + at_once]
        out = Writer()
        out.uint(start + first)
        out.uint(part.shape[1])
        out.raw(deflate(part.astype(_FLOAT).tobytes(), zlib.Z_BEST_SPEED))
        yield envelope(spec.ENTRY_MARKER, _SAMPLES, out.getvalue(), header.journal_seed)


def events_entries(header: Header, events: NumberedEvents) -> Iterator[bytes]:
    assert header.journal_seed is not None
    for first in range(0, len(events.events), _EVENTS_AN_ENTRY):
        payload = events.take(slice(first, first + _EVENTS_AN_ENTRY)).for_journal()
        yield envelope(spec.ENTRY_MARKER, _EVENTS, payload, header.journal_seed)


class Journal:
    """The entries up to the first that is not sound. It reads like a chunk whose blocks they are.

    The first samples may be in a chunk as well. With `salvage`, all sound entries count, and the
    samples of the others are lost. `header` is the stored one, which has just the coded samples.
    """

    def __init__(self, source: ByteSource, header: Header, start: int, salvage: bool) -> None:
        assert header.journal_seed is not None
        self._source = source
        self._seed = header.journal_seed
        self._n_leads = len(header.leads)
        self._n_coded = header.n_ticks
        # For each entry of samples: its first, the one after its last, and where it lies.
        self._starts = array("q")
        self._stops = array("q")
        self._offsets = array("q")
        self._event_offsets = array("q")
        self._events: NumberedEvents | None = None
        #: The byte after the last entry that counts.
        self.end = start

        source.expect(start, source.size)
        while (entry := read_envelope(source, self.end, self._seed)) and self._follows(entry):
            self._add(entry)
        later = find_envelopes(source, self.end, spec.ENTRY_MARKER, self._seed)
        if salvage:
            for entry in later:
                self._add(entry)
        #: Whether sound entries follow one that is not, and are left out.
        self.is_broken = next(later, None) is not None
        #: The samples of the file, with those that are coded.
        self.stop = max(self._n_coded, self._stops[-1] if self._stops else 0)

    @cached_property
    def edges(self) -> list[int]:
        """The first sample of each block, and `stop`. None of them is coded."""
        return sorted({max(x, self._n_coded) for x in (0, *self._starts, *self._stops)})

    @property
    def first(self) -> int:
        """The first sample that it has."""
        return self._starts[0] if self._starts else self._n_coded

    def _follows(self, entry: Envelope) -> bool:
        if entry.number != _SAMPLES:
            return True
        start = Reader(entry.payload).uint()
        return start == self._stops[-1] if self._stops else start <= self._n_coded

    def _add(self, entry: Envelope) -> None:
        is_known = entry.marker == spec.ENTRY_MARKER and entry.number in (_SAMPLES, _EVENTS)
        require(is_known, "its journal has an entry of an unknown kind")
        self.end = entry.stop
        if entry.number == _EVENTS:
            self._event_offsets.append(entry.start)
            return
        fields = Reader(entry.payload)
        start = fields.uint(self._stops[-1] if self._stops else 0, spec.MAX_FILE_SAMPLES)
        self._stops.append(start + fields.uint(1, spec.MAX_CHUNK_SAMPLES // self._n_leads))
        self._starts.append(start)
        self._offsets.append(entry.start)

    def _envelope(self, offset: int) -> Envelope:
        entry = read_envelope(self._source, offset, self._seed)
        require(entry, "the checksum of an entry of its journal is wrong")
        assert entry is not None
        return entry

    def _entry(self, number: int) -> Envelope:
        entry = self._envelope(self._offsets[number])
        is_same = entry.number == _SAMPLES and Reader(entry.payload).uint() == self._starts[number]
        require(is_same, "an entry of its journal has moved")
        return entry

    def _samples(self, number: int) -> Array:
        fields = Reader(self._entry(number).payload)
        fields.uint()
        shape = self._n_leads, fields.uint(1, spec.MAX_CHUNK_SAMPLES // self._n_leads)
        with as_damage("an entry of its journal"):
            size = _FLOAT.itemsize * shape[0] * shape[1]
            data = inflate(fields.data[fields.position :], size)
            return np.frombuffer(data, _FLOAT).reshape(shape)

    def read(self, start: int, stop: int) -> Array:
        """Return some samples of all leads, from `first` on."""
        samples = np.empty((self._n_leads, stop - start))
        number = bisect_right(self._stops, start)
        done = start
        while done < stop:
            if number == len(self._starts) or self._starts[number] > done:
                raise damage("an entry of its journal is lost")
            first = self._starts[number]
            part = self._samples(number)[:, done - first : stop - first]
            samples[:, done - start : done - start + part.shape[1]] = part
            done += part.shape[1]
            number += 1
        return samples

    def decode(self, block: int, lead: int) -> dict[int, Array]:
        return dict(enumerate(self.read(self.edges[block], self.edges[block + 1])))

    def events(self) -> NumberedEvents:
        if self._events is None:
            self._events = NumberedEvents.from_journal(
                self._envelope(x).payload for x in self._event_offsets
            )
        return self._events

    def entries_from(self, sample: int) -> Iterator[bytes]:
        """Yield the bytes of the entries that have samples from this one on."""
        for number in range(bisect_right(self._stops, sample), len(self._stops)):
            yield envelope(spec.ENTRY_MARKER, _SAMPLES, self._entry(number).payload, self._seed)
