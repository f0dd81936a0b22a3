"""An event in a recording."""

from collections.abc import Sequence
from typing import NamedTuple


class Annotation(NamedTuple):
    """An event in a recording. The last four fields are those of WFDB."""

    #: Seconds from the start of the recording.
    onset: float
    #: A WFDB symbol such as "N", or the text of an EDF annotation.
    label: str
    duration: float | None = None
    note: str = ""
    subtype: int = 0
    channel: int = 0
    number: int = 0


def stretched(events: Sequence[Annotation], factor: float) -> list[Annotation]:
    """Return the events with all their times multiplied by `factor`."""
    return [
        e._replace(onset=e.onset * factor, duration=e.duration and e.duration * factor)
        for e in events
    ]
