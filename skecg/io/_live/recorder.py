"""A live file: holding it, appending to its journal, and syncing and coding in the background."""

import errno
import os
import shutil
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import IO

import numpy as np

from skecg._compressor.budget import ErrorAccount
from skecg._core.annotation import Annotation, EventTable
from skecg._utils.arrays import Array
from skecg._utils.errors import holding_warnings, require, warn_of_result
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.staging import draft_folder, naming_output, publish, staged, sync
from skecg.io._container.container import Container, FileAssembler, open_container, write_live
from skecg.io._container.envelopes import index_size
from skecg.io._container.events import NumberedEvents
from skecg.io._container.header import Header, LeadInfo
from skecg.io._container.journal import events_entries, samples_entries
from skecg.io._decompressing import lazy_record
from skecg.io._live.rewriting import CodingSchedule, Rewriter
from skecg.io._options import CodingOptions

_COPIED_AT_ONCE = 2**20  # In bytes.
_RIGHTS = 0o666  # As `open` gives a new file, before the umask.

#: Writes the start of a new file, and returns the byte of the old one from which it is to go on.
Rewrite = Callable[[IO[bytes]], int]

#: A forked child would share their locks, and keep them after its parent has gone.
_open_files: weakref.WeakSet[IO[bytes]] = weakref.WeakSet()


def _file_of(handle: int) -> IO[bytes]:
    file = open(handle, "r+b", buffering=0)  # noqa: SIM115
    _open_files.add(file)
    return file


def _close_in_child() -> None:
    for file in _open_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)


class LiveFile:
    """Its lock goes with the process, so a writer that was killed leaves none behind."""

    def __init__(self, path: Path, *, may_exist: bool) -> None:
        self.path = Path(os.path.realpath(path))  # A link must not be replaced by a file.
        self._file = _open_locked(self.path, may_exist)
        self.size = os.fstat(self._file.fileno()).st_size
        self.n_appends = 0
        self._is_locked = True
        self._lock = threading.Lock()

    def append(self, data: bytes) -> None:
        """Add all of `data`, which then outlasts a kill; or raise, and add nothing."""
        with self._lock, naming_output(self.path):
            handle = self._file.fileno()
            written = 0
            try:
                while written < len(data):
                    written += os.pwrite(handle, data[written:], self.size + written)
            except BaseException:
                with suppress(OSError):
                    os.ftruncate(handle, self.size)
                raise
            self.size += written
            self.n_appends += 1

    def sync(self) -> None:
        """Make what was appended outlast a power cut. Meanwhile, more may be appended."""
        with self._lock:
            file = _file_of(os.dup(self._file.fileno()))
        with file, naming_output(self.path):
            sync(file.fileno())

    def unlock(self) -> None:
        import fcntl

        fcntl.flock(self._file, fcntl.LOCK_UN)
        self._is_locked = False

    def lock_again(self) -> None:
        """Raise if another writer has had the file since `unlock`, and so has replaced it."""
        if not self._is_locked:
            _lock(self._file, self.path)
            self.check_in_place()
            self._is_locked = True

    def check_in_place(self) -> None:
        """Raise if the name no longer leads to this file, so that its samples would be lost."""
        with self._lock:
            if not _has_name(self._file, self.path):
                raise OSError(f"{self.path} was moved, removed or replaced while being written.")

    def replace(self, rewrite: Rewrite) -> None:
        """Put a new file in this one's place, with all that is appended in the meantime."""
        self.check_in_place()
        with naming_output(self.path), draft_folder(self.path) as folder:
            draft = folder / self.path.name
            spare = _open_locked(draft, may_exist=False)
            try:
                with draft.open("r+b") as file:
                    copied = self._copy(rewrite(file), file)
                    sync(file.fileno())
                    self.check_in_place()
                    with self._lock:  # Little is left to do, so an append hardly waits.
                        self._copy(copied, file)
                        try:
                            publish([(draft, self.path)], NOWHERE)
                        finally:
                            if _has_name(spare, self.path):
                                self._file, spare = spare, self._file
                                self.size = file.tell()
            finally:
                spare.close()

    def _copy(self, start: int, file: IO[bytes]) -> int:
        """Write the bytes from `start` on to `file`, and return where they ended."""
        stop = self.size
        while start < stop:
            data = os.pread(self._file.fileno(), min(_COPIED_AT_ONCE, stop - start), start)
            if not data:
                raise OSError(f"{self.path} has been cut short while it is written.")
            file.write(data)
            start += len(data)
        file.flush()
        return start

    def close(self) -> None:
        self._file.close()


def _open_locked(path: Path, may_exist: bool) -> IO[bytes]:
    """Open or make a file, unless another writer has it."""
    if os.name != "posix":
        raise OSError("RecordWriter needs the file locks of Linux, macOS or another POSIX system.")
    flags = os.O_RDWR | os.O_CREAT | (0 if may_exist else os.O_EXCL)
    while True:
        try:
            file = _file_of(os.open(path, flags, _RIGHTS))
        except FileExistsError:
            raise FileExistsError(
                f"{path} exists; append=True carries it on, unless another writer has it open."
            ) from None
        try:
            _lock(file, path)
        except BaseException:
            file.close()
            raise
        if _has_name(file, path):  # Its writer may have replaced it just before it was locked.
            return file
        file.close()


def _lock(file: IO[bytes], path: Path) -> None:
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        message = "Another RecordWriter is writing this file"
        raise BlockingIOError(errno.EWOULDBLOCK, message, str(path)) from None


def _has_name(file: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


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


class Worker:
    """Requests that come while it is busy are met together, by one more run.

    An executor would refuse work once the main thread has ended, while another still records.
    """

    def __init__(self) -> None:
        self._idle = threading.Condition()
        self._wanted: Callable[[], None] | None = None
        self._errors: list[Exception] = []
        self.is_busy = False

    def request(self, work: Callable[[], None]) -> None:
        with self._idle:
            self._wanted = work
            if not self.is_busy:
                threading.Thread(target=self._run, name="skecg-writer").start()
                self.is_busy = True

    def _run(self) -> None:
        while work := self._next_work():
            try:
                work()
            except Exception as error:  # It is for the thread that asked.
                self._errors.append(error)

    def _next_work(self) -> Callable[[], None] | None:
        with self._idle:
            work = self._wanted
            self._wanted = None
            if work is None:
                self.is_busy = False
                self._idle.notify_all()
            return work

    def wait(self) -> None:
        """Return when all is done that was asked for."""
        with self._idle:
            self._idle.wait_for(lambda: not self.is_busy)

    def raise_error(self) -> None:
        """Raise the first error of the work that has not been raised yet, if there is one."""
        if self._errors:
            raise self._errors.pop(0)


class Recorder:
    """Its methods are for one thread at a time. `header` has the file's leads and its seed."""

    def __init__(
        self, file: LiveFile, header: Header, options: CodingOptions, n_jobs: int | None
    ) -> None:
        self._file = file
        self.header = header
        self._schedule = CodingSchedule(options, len(header.leads), header.longest.fs)
        self._n_jobs = n_jobs
        self.backlog = Backlog(file, n_samples=0, n_events=0)
        self._n_coded = 0
        self._coded_bytes = 0
        self._account = ErrorAccount()
        # Syncing must not queue behind coding, so each has a thread.
        self._syncer = Worker()
        self._coder = Worker()
        self._rewriting = threading.Lock()
        self._warnings: list[str] = []  # Those of the coder.
        self._next_attempt = 0  # After coding has failed: the samples from which to try again.

    def start(self) -> None:
        """Make the empty file a live one."""

        def write(file: IO[bytes]) -> int:
            write_live(file, self.header, ())
            return self._file.size

        self._file.replace(write)

    def set_leads(self, leads: tuple[LeadInfo, ...]) -> None:
        """Give other leads to a file that has no samples yet."""
        header = replace(self.header, leads=leads)

        def write(file: IO[bytes]) -> int:
            write_live(file, header, ())
            return len(FileAssembler(self.header).head) + index_size(0)  # Its journal stays.

        self._file.replace(write)
        self.header = header
        self._schedule = replace(self._schedule, n_leads=len(leads))

    def carry_on(self, old: Container) -> None:
        """Make the file live again, and without whatever a crash has left at its end."""
        if old.journal is not None and old.journal.is_broken:
            self._keep_a_copy()
        n_events = len(lazy_record(old).annotations)
        rewriter = Rewriter(old, self._schedule, self._account, self._n_jobs)

        def write(file: IO[bytes]) -> int:
            rewriter.write_live(file, self._seed, ())
            return self._file.size

        self._file.replace(write)
        self.backlog = Backlog(self._file, rewriter.n_samples, n_events)
        self._n_coded = rewriter.n_coded
        self._coded_bytes = rewriter.coded_bytes

    def _keep_a_copy(self) -> None:
        path = self._file.path
        names = (path.with_name(f"{path.name}.damaged{number}") for number in count(1))
        copy = next(name for name in names if not name.exists())
        with staged(copy, overwrite=False, origin=Origin.of([path])) as draft:
            shutil.copyfile(path, draft)
        warn_of_result(f"The recording goes on from that stretch. {copy} is the file as it was.")

    @property
    def _seed(self) -> int:
        assert self.header.journal_seed is not None
        return self.header.journal_seed

    def journal(self, *packets: Array) -> None:
        """Move the backlog and some more packets to the file, where they outlast a kill."""
        self.backlog.move_to_file(self.header, *packets)

    def sync(self) -> None:
        """Return once the journal outlasts a power cut."""
        self._sync_in_place()
        self._syncer.wait()
        self.check_syncs()

    def sync_soon(self) -> None:
        self._syncer.request(self._sync_in_place)

    def _sync_in_place(self) -> None:
        self._file.sync()
        self._file.check_in_place()

    def check_syncs(self) -> None:
        """Raise the error of a sync in the background. The system reports each only once."""
        self._syncer.raise_error()

    def code_if_due(self) -> None:
        """Begin to code in the background, if there is enough and that is not going on already."""
        if self._coder.is_busy:
            return
        self._report_coding()
        journal_bytes = self._file.size - self._coded_bytes
        n_samples = self.backlog.n_in_file
        is_due = self._schedule.is_due(self._n_coded, n_samples, self._coded_bytes, journal_bytes)
        if is_due and n_samples >= self._next_attempt:
            self._coder.request(self._code)

    def _report_coding(self) -> None:
        """Warn, in the thread of the caller, of what has come of coding."""
        try:
            self._coder.raise_error()
        except Exception as error:  # Whatever it is, the recording has to go on.
            n_uncoded = self.backlog.n_in_file - self._n_coded
            self._next_attempt = self.backlog.n_in_file + n_uncoded
            warn_of_result(f"The samples stay in the journal for now, since coding failed: {error}")
        while self._warnings:
            warn_of_result(self._warnings.pop(0))

    def _code(self) -> None:
        """Code the chunks that are ready."""
        n_expected = self.backlog.n_in_file
        with (
            self._rewriting,
            holding_warnings() as messages,
            open_container(self._file.path) as old,
        ):
            rewriter = self._rewriter(old, n_expected)
            new = self._schedule.ready_chunks(rewriter.n_coded, rewriter.n_samples)

            def write(file: IO[bytes]) -> int:
                assert old.journal is not None
                rewriter.write_live(file, self._seed, new)
                return old.journal.end

            if new:
                self._file.replace(write)
                self._n_coded = new[-1].stop
                self._coded_bytes = rewriter.coded_bytes
                self._account = rewriter.account
        self._warnings += messages

    def _rewriter(self, old: Container, n_expected: int) -> Rewriter:
        """Return one for our own file, unless that no longer has all that it was given."""
        rewriter = Rewriter(old, self._schedule, self._account, self._n_jobs)
        is_whole = old.journal is not None and not old.journal.is_broken
        require(is_whole and rewriter.n_samples >= n_expected, "its journal has changed")
        return rewriter

    def finish(self) -> None:
        """Code all that is left. If that fails, the file stays live, with all its samples."""
        self.sync()
        self._coder.wait()
        self._report_coding()
        if not self.backlog.n_in_file:
            return
        with self._rewriting, open_container(self._file.path) as old:
            rewriter = self._rewriter(old, self.backlog.n_in_file)

            def write(file: IO[bytes]) -> int:
                rewriter.write_closed(file)
                return self._file.size

            self._file.replace(write)

    def wait(self) -> None:
        self._coder.wait()
        self._syncer.wait()

    def close(self) -> None:
        self.wait()
        self._file.close()
