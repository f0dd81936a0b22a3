"""The events of a recording, as objects and as columns.

Two weeks of beats take 200 MB as objects and 20 MB as columns, so readers keep them as those.
"""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._utils.arrays import Array
from skecg._utils.process import cached_property

Event = tuple[Any, ...]

_AT_ONCE = 2**14  # The events that are turned into objects together.


@dataclass(frozen=True, eq=False)
class EventTable(Sequence[Any]):
    """A sequence of tuples, each of which is an onset and then the fields of its *kind*."""

    onsets: Array
    #: For each event, the index of its kind.
    indices: Array
    kinds: Sequence[Event]

    @classmethod
    def of(cls, events: Iterable[Event]) -> Self:
        if isinstance(events, EventTable):
            return cls(events.onsets, events.indices, events.kinds)
        onsets = array("d")
        indices = array("i")
        kinds: dict[Event, int] = {}
        for event in events:
            onsets.append(event[0])
            indices.append(kinds.setdefault(tuple(event[1:]), len(kinds)))
        return cls(np.array(onsets, np.float64), np.array(indices, np.int32), list(kinds))

    @classmethod
    def joined(cls, tables: Sequence["EventTable"]) -> Self:
        """Return the events of one or more tables in turn."""
        kinds: dict[Event, int] = {}
        indices = []
        for table in tables:
            new = [kinds.setdefault(kind, len(kinds)) for kind in table.kinds]
            indices.append(np.array(new, np.int32)[table.indices])
        onsets = np.concatenate([table.onsets for table in tables])
        return cls(onsets, np.concatenate(indices), list(kinds))

    def take(self, which: Any) -> Self:
        """Return the events of a mask, a slice or some indices."""
        return type(self)(self.onsets[which], self.indices[which], self.kinds)

    def between(self, start: float, stop: float) -> Self:
        return self.take((start <= self.onsets) & (self.onsets < stop))

    def _event(self, onset: float, index: int) -> Any:
        return (onset, *self.kinds[index])

    def __len__(self) -> int:
        return len(self.onsets)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return self.take(key)
        return self._event(float(self.onsets[key]), int(self.indices[key]))

    def __iter__(self) -> Iterator[Any]:
        for start in range(0, len(self), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            yield from map(self._event, self.onsets[some].tolist(), self.indices[some].tolist())


class Annotation(NamedTuple):
    """An event in a recording.

    Attributes
    ----------
    onset : float
        The seconds from the start of the recording.
    label : str
        A WFDB symbol such as "N", or the text of an EDF annotation.
    duration : float or None
        In seconds.
    note : str
        WFDB's auxiliary text, such as "(AFIB".
    subtype, channel, number : int
        WFDB's fields of those names.
    """

    onset: float
    label: str
    duration: float | None = None
    note: str = ""
    subtype: int = 0
    channel: int = 0
    number: int = 0


class Events(EventTable):
    """Stands in for `Record.annotations` until a record is loaded, in a tenth of the memory."""

    def _event(self, onset: float, index: int) -> Annotation:
        return Annotation(onset, *self.kinds[index])


@dataclass(frozen=True, eq=False)
class LazyEvents(Sequence[Annotation]):
    """Stands in for `Record.annotations`. `read` takes a start and a stop, or None for all."""

    read: Callable[[tuple[float, float] | None], Events]

    @cached_property
    def _all(self) -> Events:
        return self.read(None)

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, key: Any) -> Any:
        return self._all[key]

    def __iter__(self) -> Iterator[Annotation]:
        return iter(self._all)


def by_onset(events: Sequence[Annotation]) -> Events:
    """Return the events in order of time. Those of one time keep their order."""
    table = Events.of(events)
    return table.take(np.argsort(table.onsets, kind="stable"))


def stretched(events: Sequence[Annotation], factor: float) -> Any:
    """Return the events with all their times multiplied by `factor`, as `Events`."""
    return Events.of(
        e._replace(onset=e.onset * factor, duration=e.duration and e.duration * factor)
        for e in events
    )
