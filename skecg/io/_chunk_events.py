"""Sharing the annotations of a file that has an index out among its chunks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from skecg._core.events import EventTable
from skecg._utils.errors import CorruptFileError
from skecg.io._container.events import NumberedEvents
from skecg.io._container.header import Header


def without_events(header: Header) -> tuple[Header, NumberedEvents]:
    """Return the header without its annotations, and those."""
    events = NumberedEvents.of(EventTable.of(header.metadata.annotations))
    return replace(header, metadata=header.metadata._replace(annotations=())), events


def events_by_chunk(
    header: Header, events: NumberedEvents, starts: Sequence[int]
) -> list[NumberedEvents]:
    """Return the events of each chunk, given its first tick. The last has all later ones too."""
    chunks = np.searchsorted(starts[1:], header.ticks_of(events.events.onsets), "right")
    order = np.argsort(chunks, kind="stable")
    edges = np.searchsorted(chunks[order], np.arange(len(starts) + 1))
    return [events.take(order[first:last]) for first, last in pairwise(edges)]


def stored_events(header: Header, events: NumberedEvents, starts: Sequence[int]) -> list[bytes]:
    """Return the bytes of the `events_by_chunk`."""
    if not len(events.events):
        return [b""] * len(starts)
    return [events_bytes(header, own) for own in events_by_chunk(header, events, starts)]


def events_bytes(header: Header, events: NumberedEvents) -> bytes:
    """Return the annotations of one chunk as they are stored, once a reader has accepted them."""
    data = events.for_chunk([float(lead.fs) for lead in header.leads])
    try:
        NumberedEvents.from_chunk(data)
    except CorruptFileError as error:
        raise ValueError(f"A file cannot hold this recording's annotations. ({error})") from None
    return data
