"""How annotations are stored: in a header, in a chunk, or in a journal. See docs/format.md."""

import json
import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._core.annotation import Event, EventTable
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import as_damage

# Onsets that fall on no lead's samples are often whole milliseconds or microseconds.
_DECIMAL_RATES = (1e3, 1e6)
_Real = int | float
_KIND_TYPES = (str, _Real | None, str, int, int, int)


def to_json(content: Any) -> bytes:
    return json.dumps(content, separators=(",", ":"), default=lambda value: value.item()).encode()


def deflate(data: bytes, level: int = zlib.Z_BEST_COMPRESSION) -> bytes:
    return zlib.compress(data, level, wbits=spec.RAW_DEFLATE)


def inflate(data: bytes, most_bytes: int = spec.MAX_METADATA_BYTES) -> bytes:
    return zlib.decompressobj(spec.RAW_DEFLATE).decompress(data, most_bytes)


def typed(values: Any, types: Sequence[Any]) -> list[Any]:
    """Return the values as a list, or raise unless each is of its type."""
    if len(values) != len(types) or not all(map(isinstance, values, types)):
        raise TypeError("a field has the wrong type")
    return list(values)


def parse_kinds(content: Any) -> list[Event]:
    return [tuple(typed(kind, _KIND_TYPES)) for kind in content]


def with_used_kinds(events: EventTable) -> EventTable:
    """Return the events with just the kinds that they have, in the order in which those come."""
    _, first_uses = np.unique(events.indices, return_index=True)
    used = events.indices[np.sort(first_uses)]
    ranks = np.zeros(len(events.kinds), np.int32)
    ranks[used] = np.arange(len(used))
    return EventTable(events.onsets, ranks[events.indices], [events.kinds[i] for i in used])


def write_events(out: Writer, events: EventTable, rates: Sequence[float]) -> None:
    """Write each event's index and onset. The kinds go elsewhere. `rates` are the leads'."""
    out.uint(len(events))
    if not len(events):
        return
    out.ints(events.indices)
    # The times are ticks of the first clock that has them all exactly, or else floats.
    for rate in (*sorted(set(rates)), *_DECIMAL_RATES):
        ticks = np.rint(events.onsets * rate)
        if (ticks / rate == events.onsets).all() and np.abs(ticks).max() < spec.MAX_COUNT:
            out.real(rate)
            out.ints(np.diff(ticks, prepend=0))
            return
    out.real(0)
    out.raw(events.onsets.astype("<f8").tobytes())


def read_events(source: Reader, kinds: Sequence[Event]) -> EventTable:
    count = source.uint(0, spec.MAX_ANNOTATIONS)
    if not count:
        return NO_EVENTS
    indices = source.ints(count, 0, len(kinds) - 1).astype(np.int32)
    rate = source.real()
    if not rate:
        return EventTable(np.frombuffer(source.raw(8 * count), "<f8"), indices, kinds)
    with np.errstate(over="ignore"):
        return EventTable(np.cumsum(source.ints(count)) / rate, indices, kinds)


NO_EVENTS = EventTable.of(())


class NumberedEvents(NamedTuple):
    """Some events of a record, each with its place among all of them."""

    events: EventTable
    places: Array

    @classmethod
    def of(cls, events: EventTable, first: int = 0) -> Self:
        return cls(events, first + np.arange(len(events)))

    @classmethod
    def joined(cls, parts: Sequence["NumberedEvents"]) -> Self:
        """Return the events of all parts, in the record's order."""
        parts = [part for part in parts if len(part.events)]
        if not parts:
            return cls.of(NO_EVENTS)
        places = np.concatenate([part.places for part in parts])
        joined = cls(EventTable.joined([part.events for part in parts]), places)
        return joined.take(np.argsort(places, kind="stable"))

    def take(self, which: Any) -> Self:
        return type(self)(self.events.take(which), self.places[which])

    def for_chunk(self, rates: Sequence[float]) -> bytes:
        if not len(self.events):
            return b""
        events = with_used_kinds(self.events)
        out = Writer()
        out.blob(deflate(to_json(events.kinds)))
        write_events(out, events, rates)
        out.ints(self.places)
        return out.getvalue()

    @classmethod
    def from_chunk(cls, data: bytes) -> Self:
        if not data:
            return cls.of(NO_EVENTS)
        source = Reader(data, max_values=spec.MAX_ANNOTATIONS)
        deflated = source.blob()
        with as_damage("a chunk's annotations"):
            kinds = parse_kinds(json.loads(inflate(deflated)))
        events = read_events(source, kinds)
        places = source.ints(len(events), 0)
        source.check_end()
        return cls(events, places)

    def for_journal(self) -> bytes:
        """Return a form that is quick to write and to read for a few events."""
        return to_json(list(zip(self.places.tolist(), self.events, strict=True)))

    @classmethod
    def from_journal(cls, entries: Iterable[bytes]) -> Self:
        places = array("q")

        def events() -> Iterator[Event]:
            for entry in entries:
                with as_damage("its latest annotations"):
                    for pair in json.loads(entry):
                        place, event = typed(pair, (int, list))
                        onset, *kind = typed(event, (_Real, *_KIND_TYPES))
                        places.append(place)
                        yield float(onset), *kind

        return cls(EventTable.of(events()), np.array(places, np.int64))
