"""An event in a recording."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skecg._core.events import EventTable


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
