"""`RecordWriter`, and the checks of what it is given."""

import datetime
import inspect
import math
import os
import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike

from skecg._compressor.target import check_error_limit, describe_target, is_exact, with_mean_limit
from skecg._core.annotation import Annotation
from skecg._core.anonymize import anonymous_events
from skecg._core.record import Record, checked, checked_annotation, with_units
from skecg._core.vocabulary import names_no_waveform
from skecg._utils import spec
from skecg._utils.arrays import DTYPES, Array, FilePath, exact_floats
from skecg._utils.errors import warn_of_result
from skecg._utils.units import Units, listed_units
from skecg._utils.urls import on_disk
from skecg._utils.validation import check_finite, check_rate
from skecg.io._compressing import compress
from skecg.io._container.container import Container, FileAssembler, open_container
from skecg.io._container.header import Header, LeadInfo, header_of
from skecg.io._decompressing import lazy_record
from skecg.io._live.recorder import LiveFile, Recorder
from skecg.io._options import CodingOptions

StartTime = datetime.datetime | datetime.time | None

_MANY_LEADS = 16  # More than a resting ECG has.

_MOST_WAITING_EVENTS = 2**12  # Then they go to the journal, even without samples.


def new_seed() -> int:
    """Return a seed for a journal. Other files' bytes, left by a power cut, fail its checks."""
    return secrets.randbelow(spec.MAX_SEED) + 1


@dataclass(frozen=True)
class Arguments:
    fs: float
    lead_names: Sequence[str] | None
    units: Units
    start_time: StartTime
    anonymize: bool
    options: CodingOptions

    def __post_init__(self) -> None:
        check_rate(self.fs)
        if isinstance(self.lead_names, str) or self.n_leads == 0:
            raise ValueError(f"lead_names must be a list of names; got {self.lead_names!r}.")

    @property
    def n_leads(self) -> int | None:
        """The number of leads, if the arguments say it."""
        if self.lead_names is not None:
            return len(self.lead_names)
        if self.units is None or isinstance(self.units, str):
            return None
        return len(listed_units(self.units))

    def record(self, n_leads: int) -> Record:
        """Return a record with one sample, which is a gap, and all else as it is to be stored."""
        gaps = np.full((n_leads, 1), np.nan)
        numbered = [f"lead{i + 1}" for i in range(n_leads)]
        names = numbered if self.lead_names is None else self.lead_names
        record = Record.from_signal(gaps, self.fs, lead_names=names, units=self.units)
        record = checked(replace(record, start_time=self.start_time))
        return record.anonymize() if self.anonymize else record

    def new_header(self, n_leads: int, seed: int) -> Header:
        """Return the header of a live file without samples."""
        header = header_of(self.record(n_leads))
        target = self.options.target_for(header)
        header = replace(header, target=target, model_data=self.options.model_data)
        units = [lead.unit for lead in header.leads if not names_no_waveform(lead.name)]
        check_error_limit(header.target, units, ())
        self.options.encoder_for(header)  # Which refuses a pipeline that no file can hold.
        leads = tuple(lead._replace(length=0) for lead in header.leads)
        header = replace(header, leads=leads, n_chunks=0, is_indexed=True, journal_seed=seed)
        FileAssembler(header)  # Which refuses what a reader would.
        return header

    def leads_in_place_of(self, header: Header, n_leads: int) -> tuple[LeadInfo, ...]:
        """Return so many leads like the one that a file has until its first packet says more."""
        if [lead.name for lead in header.leads] != self.record(1).lead_names:
            raise ValueError(f"The file has {len(header.leads)} leads; got samples of {n_leads}.")
        return tuple(header.leads[0]._replace(name=x) for x in self.record(n_leads).lead_names)

    def options_to_carry_on(self, old: Container, name: str) -> CodingOptions:
        """Return the options for more samples of a file, or raise unless the arguments fit it."""
        stored = old.header
        problem = _why_closed_for_good(stored) or self._difference(lazy_record(old))
        target = with_mean_limit(stored.target)
        options = replace(self.options, fallback_target=target)
        # A target may be out of reach. Another can take its place if that breaks no limit.
        may_change = bool(options.target) and (not old.n_chunks or set(target) <= {"cr"})
        if not (problem or may_change) and options.target_for(stored) != target:
            asked_for = describe_target(options.target_for(stored))
            problem = f"it is coded to {describe_target(target) or 'no target'}, not {asked_for}"
        if options.model_data not in (b"", stored.model_data):
            problem = "it does not hold this pipeline's model"
        if problem:
            raise ValueError(f"{name} cannot be carried on: {problem}.")
        return options

    def _difference(self, stored: Record) -> str | None:
        """Return in words an argument that is not as the file has it, if there is one."""
        if self.fs != stored.fs:
            return f"it is sampled at {stored.fs:g} Hz, not {self.fs:g}"
        if self.n_leads not in (None, len(stored.leads)):
            return f"it has {len(stored.leads)} leads, not {self.n_leads}"
        asked_for = self.record(len(stored.leads))
        if self.lead_names is not None and asked_for.lead_names != stored.lead_names:
            return f"its leads are {stored.lead_names}, not {asked_for.lead_names}"
        if with_units(stored, asked_for.units, strict=True).units != stored.units:
            return f"its units are {stored.units}, not {asked_for.units}"
        if asked_for.start_time not in (None, stored.start_time):
            return (
                f"its start_time is {stored.start_time}, not {asked_for.start_time}. Leave that "
                "out, and write NaN for the time that has passed"
            )
        return None


def _why_closed_for_good(header: Header) -> str | None:
    if header.attached:
        return "it holds other files too, which would no longer fit its samples"
    if header.dtype is not None:
        return "it holds an array, and RecordWriter writes Records"
    if len(header.groups()) > 1:
        return "its leads differ in their rates or lengths"
    if header.metadata.source_dtype not in (None, "float64"):
        return f"its samples are {header.metadata.source_dtype}, and RecordWriter writes float64"
    return None


def as_packet(samples: Any, n_leads: int | None) -> Array:
    """Return a copy of the samples as floats of shape (n_leads, n_times). None takes any leads."""
    if np.ma.is_masked(samples):
        samples = samples.astype(np.float64).filled(np.nan)
    array = np.array(samples)
    if array.dtype.name not in DTYPES:
        raise ValueError(f"samples must be real numbers of up to 64 bits; got dtype {array.dtype}.")
    if array.shape == (0,):
        return np.zeros((n_leads or 1, 0))
    packet = array[None] if array.ndim == 1 else array
    if packet.ndim != 2 or n_leads not in (None, len(packet)):
        expected = f"({n_leads or 'n_leads'}, n_times)"
        if n_leads == 1:
            expected = f"(n_times,) or {expected}"
        raise ValueError(f"samples must have shape {expected}; got {array.shape}.")
    if n_leads is None and len(packet) > max(_MANY_LEADS, packet.shape[1]):
        raise ValueError(
            f"samples must have shape (n_leads, n_times), and {array.shape} looks transposed. If "
            f"there are {len(packet)} leads, give lead_names."
        )
    packet = exact_floats(packet)
    check_finite(packet, "samples", gaps=True)
    return packet


def as_counts(packet: Array, header: Header) -> Array:
    """Return physical values as the file's leads hold them. Only `compress` gives those a gain."""
    if all(lead.gain == 1 and lead.baseline == 0 for lead in header.leads):
        return packet
    gains = np.array([[lead.gain] for lead in header.leads])
    baselines = np.array([[lead.baseline] for lead in header.leads])
    counts = packet * gains + baselines
    whole = np.rint(counts)
    counts = np.where((whole - baselines) / gains == packet, whole, counts)
    comes_back = np.array_equal((counts - baselines) / gains, packet, equal_nan=True)
    if is_exact(header.target) and not comes_back:
        raise ValueError(
            "These samples do not lie on the ADC grid of the file, so it cannot hold them exactly."
        )
    return counts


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
