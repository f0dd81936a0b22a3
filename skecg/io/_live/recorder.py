"""Keeping a live file: appending to its journal, and syncing and coding that in the background."""

import shutil
import threading
from dataclasses import replace
from itertools import count
from typing import IO

from skecg._compressor.budget import ErrorAccount
from skecg._utils.errors import holding_warnings, require, warn_of_result
from skecg._utils.origins import Origin
from skecg._utils.typing import Array
from skecg.io._container.container import Container, open_container
from skecg.io._container.framer import FileAssembler, write_live
from skecg.io._container.header import Header
from skecg.io._container.index import index_size
from skecg.io._container.metadata import LeadInfo
from skecg.io._decompressing import lazy_record
from skecg.io._live.backlog import Backlog
from skecg.io._live.live_file import LiveFile
from skecg.io._live.rewriting import Rewriter
from skecg.io._live.schedule import CodingSchedule
from skecg.io._live.worker import Worker
from skecg.io._options import CodingOptions
from skecg.io._staging import staged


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
