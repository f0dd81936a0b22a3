"""A file that one writer holds, appends to, and replaces as a whole."""

import errno
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from skecg._utils.origins import NOWHERE
from skecg.io._drafts import draft_folder
from skecg.io._staging import naming_output, publish, sync

_COPIED_AT_ONCE = 2**20  # Chosen, in bytes.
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
