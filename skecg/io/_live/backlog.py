"""The samples and events that a writer has been given, and that are not in its file yet."""

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.events import EventTable
from skecg._utils.typing import Array
from skecg.io._container.events import NumberedEvents
from skecg.io._container.header import Header
from skecg.io._container.journal import events_entries, samples_entries
from skecg.io._live.live_file import LiveFile


class Backlog:
    """It comes after so many samples and events in the `file`."""

    def __init__(self, file: LiveFile, n_samples: int, n_events: int) -> None:
        self._file = file
        self.n_in_file = n_samples
        self._n_events_in_file = n_events
        self.n_waiting = 0
        self._packets: list[Array] = []
        self.events: list[Annotation] = []

    def add(self, packet: Array) -> None:
        self._packets += [packet]
        self.n_waiting += packet.shape[1]

    def move_to_file(self, header: Header, *more: Array) -> None:
        """Append all to the journal, with `more` packets; or raise, and append nothing."""
        samples = np.hstack([np.zeros((len(header.leads), 0)), *self._packets, *more])
        events = NumberedEvents.of(EventTable.of(self.events), self._n_events_in_file)
        entries = [*samples_entries(header, self.n_in_file, samples)]
        entries += events_entries(header, events)
        n_samples = self.n_in_file + samples.shape[1]
        n_events = self._n_events_in_file + len(self.events)
        n_appends = self._file.n_appends
        try:
            self._file.append(b"".join(entries))
        finally:
            # Ctrl-C may come just after the append, and closing must not then repeat the samples.
            if self._file.n_appends != n_appends:
                self.n_in_file = n_samples
                self._n_events_in_file = n_events
                self.n_waiting = 0
                self._packets = []
                self.events = []
