"""Annotations as columns. Two weeks of beats take 20 MB so, and 200 MB as objects."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skecg._utils.typing import Array

Event = tuple[Any, ...]

_AT_ONCE = 2**14  # Chosen: the events that are turned into objects together.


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
