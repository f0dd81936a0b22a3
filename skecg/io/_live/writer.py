"""`RecordWriter`."""

import datetime
import inspect
import math
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

from joblib import effective_n_jobs
from numpy.typing import ArrayLike

from skecg._core.annotation import Annotation
from skecg._core.anonymize import anonymous_events
from skecg._core.checks import checked_annotation
from skecg._utils.errors import warn_of_result
from skecg._utils.typing import FilePath
from skecg._utils.units import Units
from skecg._utils.urls import on_disk
from skecg.io._compressing import compress
from skecg.io._container.container import Container, open_container
from skecg.io._live.arguments import Arguments, new_seed
from skecg.io._live.live_file import LiveFile
from skecg.io._live.packets import as_counts, as_packet
from skecg.io._live.recorder import Recorder
from skecg.io._options import CodingOptions

_MOST_WAITING_EVENTS = 2**12  # Chosen. Then they go to the journal, even without samples.


class RecordWriter:
    """Write a recording to a `.skecg` file as it happens, so that a crash loses about a second.

    The latest samples are kept exactly, in a journal at the end of the file, and a thread codes
    them when there are enough. The file can be read at any time, and also if it is never closed.
    It decodes to a Record. :doc:`/long-recordings` has the details.

    Parameters
    ----------
    path : str or path
        A file on a local disk. It must not exist, unless `append` is true.
    fs : float
        The sampling rate in Hz.
    lead_names : sequence of str, optional
        By default "lead1" and so on, for as many leads as the first packet has.
    units : str or sequence of str, optional
        The unit of the values, such as "mV": one for all leads, or one for each. The default
        limits in microvolts need it.
    start_time : datetime.datetime or datetime.time, optional
    append : bool, default=False
        Whether to carry on after the last sample of the file, if there is one. It keeps its leads,
        its start and its target, and what is coded already is not coded again. Another target may
        take the place of a `cr`, or of any under which nothing has been coded.
    **options
        Those of `compress`, such as `lossless`, `prdn` or `block_seconds`.

    Attributes
    ----------
    n_samples : int
        The samples that each lead has so far, with those that the file had before.
    duration : float
        The same in seconds.
    start_time : datetime.datetime, datetime.time or None
        That of the file.

    Raises
    ------
    FileExistsError
        If the file exists, and `append` is false.
    BlockingIOError
        If another writer has the file open.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(20, fs=130, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with skecg.RecordWriter(f"{folder}/ecg.skecg", 130, units="mV") as writer:
    ...         for packet in np.array_split(x, 36):
    ...             writer.write(packet)
    ...         writer.annotate(12.5, "Dizzy")
    ...     skecg.decompress(f"{folder}/ecg.skecg")
    Record('', leads=['lead1'], duration=20 s, fs=130 Hz)
    """

    __module__ = "skecg"

    def __init__(
        self,
        path: FilePath,
        fs: float,
        *,
        lead_names: Sequence[str] | None = None,
        units: Units = None,
        start_time: datetime.datetime | datetime.time | None = None,
        append: bool = False,
        **options: Any,
    ) -> None:
        # 1. Check the arguments, before any file is touched.
        inspect.signature(compress).bind(None, **options)
        coding = CodingOptions.of(options)
        n_jobs = options.get("n_jobs")
        effective_n_jobs(n_jobs)
        anonymize = bool(options.get("anonymize"))
        self._arguments = Arguments(fs, lead_names, units, start_time, anonymize, coding)
        header = self._arguments.new_header(self._arguments.n_leads or 1, new_seed())

        self._lock = threading.RLock()
        self._process = os.getpid()
        self._is_closed = False

        # 2. Take the file, and make it a live one.
        self._file = file = LiveFile(on_disk(path), may_exist=append)
        try:
            if file.size:
                with open_container(file.path) as old:
                    self._recorder = self._carry_on(file, old, n_jobs)
            else:
                self._recorder = Recorder(file, header, coding, n_jobs)
                self._recorder.start()
        except BaseException:
            if not file.size:  # It would stand in the way of another attempt.
                file.path.unlink(missing_ok=True)
            file.close()
            raise
        self.start_time = self._recorder.header.metadata.start_time

    def _carry_on(self, file: LiveFile, old: Container, n_jobs: int | None) -> Recorder:
        options = self._arguments.options_to_carry_on(old, str(file.path))
        header = replace(old.header, journal_seed=old.header.journal_seed or new_seed())
        recorder = Recorder(file, header, options, n_jobs)
        recorder.carry_on(old)
        return recorder

    @property
    def n_samples(self) -> int:
        with self._lock:
            backlog = self._recorder.backlog
            return backlog.n_in_file + backlog.n_waiting

    @property
    def duration(self) -> float:
        return self.n_samples / self._arguments.fs

    def write(self, samples: ArrayLike) -> None:
        """Add a packet of any size. After an error, the packet has not been added.

        Parameters
        ----------
        samples : array-like of shape (n_leads, n_times), or (n_times,) for one lead
            Physical values. NaN marks a sample that is missing.
        """
        with self._open():
            recorder = self._recorder
            recorder.check_syncs()
            recorder.code_if_due()
            is_settled = self.n_samples > 0 or self._arguments.n_leads is not None
            packet = as_packet(samples, len(recorder.header.leads) if is_settled else None)
            if not packet.size:
                return
            if len(packet) != len(recorder.header.leads):
                recorder.set_leads(self._arguments.leads_in_place_of(recorder.header, len(packet)))
            packet = as_counts(packet, recorder.header)
            if recorder.backlog.n_waiting + packet.shape[1] < self._arguments.fs:
                recorder.backlog.add(packet)
            else:
                recorder.journal(packet)
                recorder.sync_soon()

    def annotate(self, onset: Any, *fields: Any, **named_fields: Any) -> None:
        """Add an event, such as `annotate(writer.duration, "Dizzy")`. Events may come in any order.

        It takes an `Annotation`, or the fields of one: `onset` in seconds from the start of the
        recording, `label`, and then optionally `duration`, `note`, `subtype`, `channel`, `number`.
        """
        is_whole = isinstance(onset, tuple) and not (fields or named_fields)
        given = onset if is_whole else Annotation(onset, *fields, **named_fields)
        event = checked_annotation(given)
        if not math.isfinite(event.onset):
            raise ValueError(f"onset must be a finite number of seconds; got {event.onset!r}.")
        events = anonymous_events([event]) if self._arguments.anonymize else [event]
        if not events:
            warn_of_result("Anonymising left out an annotation whose label is no standard code.")
        with self._open():
            if len(self._recorder.backlog.events) >= _MOST_WAITING_EVENTS:
                self._recorder.journal()
            self._recorder.backlog.events += events

    def flush(self) -> None:
        """Return once all samples and events so far would outlast a kill or a power cut."""
        with self._open():
            self._recorder.journal()
            self._recorder.sync()
            self._recorder.code_if_due()

    def close(self) -> None:
        """Code what is left, and let go of the file, whatever fails.

        If coding fails, the file still has all samples. If the disk has no room for the latest,
        the writer keeps those, and can be closed again.
        """
        if self._process != os.getpid():
            return
        with self._lock:
            if self._is_closed:
                return
            try:
                self._file.lock_again()
                self._recorder.journal()
            except BaseException:
                self._recorder.wait()
                self._file.unlock()
                raise
            self._is_closed = True
            try:
                self._recorder.finish()
            finally:
                self._recorder.close()

    @contextmanager
    def _open(self) -> Iterator[None]:
        """Have the file for one thread, or raise if it is not this writer's."""
        if self._process != os.getpid():
            raise ValueError("A RecordWriter belongs to the process that made it, not to a fork.")
        with self._lock:
            if self._is_closed:
                raise ValueError("This RecordWriter is closed; append=True opens its file again.")
            self._file.lock_again()
            yield

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
