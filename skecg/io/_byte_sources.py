"""Reading ranges of bytes from wherever a file is: in memory, on a disk, or behind a URL."""

import errno
import io
import os
import sys
from abc import ABC, abstractmethod
from collections import deque
from pathlib import Path
from typing import IO, Any, Self

from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.process import ProcessLock
from skecg._utils.urls import Remote, StorageOptions, as_local, check_no_options, is_url

# What the file systems of fsspec call the facts that change with a file's content.
_OF_CONTENT = ("size", "ETag", "etag", "generation")
_OF_TIME = ("Last-Modified", "LastModified", "last_modified", "mtime", "created")
_KEPT_ANSWERS = 3  # As many as one window takes.


class ByteSource(ABC):
    """A file that is open for reading, by any number of threads and forked processes."""

    name = "The file"
    #: Whether each read is a request, so that few long ones are far quicker than many short ones.
    is_remote = False
    #: As it was when it was opened.
    size: int
    #: Facts that are others once the file has changed, if any are known.
    stamp: Any = None

    @abstractmethod
    def _fetch(self, start: int, stop: int) -> bytes:
        """Return these bytes, or fewer if the file has become shorter."""

    def read(self, start: int, size: int) -> bytes:
        """Return `size` bytes, or as many as lie before the end."""
        stop = min(start + size, self.size)
        if stop <= start:
            return b""
        data = self._fetch(start, stop)
        if len(data) < stop - start:
            raise self.change()
        return data

    def expect(self, start: int, stop: int) -> None:  # noqa: B027
        """Say that these bytes will be read next, so that one request can fetch them all."""

    def has_changed(self) -> bool:
        return False

    def origin(self) -> Origin:
        return NOWHERE

    def change(self) -> ValueError:
        return ValueError(f"{self.name} has changed since it was opened; open it again.")

    def close(self) -> None:  # noqa: B027
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Memory(ByteSource):
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = len(data)

    def _fetch(self, start: int, stop: int) -> bytes:
        return self._data[start:stop]


class _OpenFile(ByteSource):
    """The rest of a seekable file, from where it stands. Forked processes share its position."""

    def __init__(self, file: IO[bytes], *, is_ours: bool) -> None:
        self._file = file
        self._is_ours = is_ours
        self._lock = ProcessLock()
        self._process = os.getpid()
        # A file that unpacks another has that one's number, and so needs its own position.
        is_plain = isinstance(getattr(file, "raw", file), io.FileIO)
        self._has_offsets = is_plain and hasattr(os, "pread")
        if self._has_offsets and file.writable():
            file.flush()
        self._start = file.tell()
        self.stamp = self._stamp_now()
        self.size = self.stamp[0] - self._start

    def origin(self) -> Origin:
        return Origin.of_open_file(self._file)

    def _stamp_now(self) -> tuple[int, int]:
        if self._has_offsets:
            return _stamp(self._file)
        with self._lock:
            self._seek(0, os.SEEK_END)
            return self._file.tell(), 0

    def _seek(self, offset: int, whence: int = os.SEEK_SET) -> None:
        if self._process != os.getpid() and not isinstance(self._file, io.BytesIO):
            problem = "This open file cannot be shared with a forked process; give a path or a URL"
            raise OSError(errno.EBADF, problem)
        self._file.seek(offset, whence)

    def _some(self, offset: int, size: int) -> bytes:
        if self._has_offsets:
            return os.pread(self._file.fileno(), size, offset)
        with self._lock:
            self._seek(offset)
            return self._file.read(size)

    def _fetch(self, start: int, stop: int) -> bytes:
        parts = []
        while start < stop and (part := self._some(self._start + start, stop - start)):
            parts.append(part)
            start += len(part)
        return b"".join(parts)

    def has_changed(self) -> bool:
        return self._stamp_now() != self.stamp

    def close(self) -> None:
        if self._is_ours:
            self._file.close()


def _stamp(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


class NamedFile(ByteSource):
    """A file that is open only during each read, for what its user will never close."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self.name = str(path)
        with path.open("rb") as file:
            self.stamp = _stamp(file)
        self.size = self.stamp[0]

    def origin(self) -> Origin:
        return Origin.of([self._path])

    def _fetch(self, start: int, stop: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start) if _stamp(file) == self.stamp else b""

    def has_changed(self) -> bool:
        return NamedFile(self._path).stamp != self.stamp


class _Remote(ByteSource):
    """A file of fsspec's. It asks for just the bytes that are wanted, and keeps the latest.

    The file objects of fsspec would read megabytes ahead, and fail on servers without ranges.
    """

    is_remote = True

    def __init__(self, url: str, options: StorageOptions) -> None:
        self._remote = Remote(url, options)
        self.name = self._remote.name
        # Each is a start, and the bytes from there.
        self._kept: deque[tuple[int, bytes]] = deque(maxlen=_KEPT_ANSWERS)
        self.stamp = self._stamp_now()
        self.size = self.stamp["size"]
        if self.size is None:  # Some servers do not say.
            whole = self._remote.ask(lambda system, path: system.cat_file(path))
            self._kept.append((0, whole))
            self.size = len(whole)

    def _stamp_now(self) -> dict[str, Any]:
        facts = self._remote.facts()
        return {key: facts.get(key) for key in _OF_CONTENT + _OF_TIME}

    def _request(self, start: int, stop: int) -> bytes:
        def request(system: Any, path: str) -> bytes:
            data = system.cat_file(path, start=start, end=stop)
            if len(data) not in (stop - start, self.size):
                raise EOFError(f"the answer has {len(data)} bytes, and not {stop - start}")
            return data

        try:
            return self._remote.ask(request)
        except OSError:
            if self.has_changed():
                raise self.change() from None
            raise

    def _fetch(self, start: int, stop: int) -> bytes:
        for first, data in list(self._kept):
            if first <= start <= stop <= first + len(data):
                return data[start - first : stop - first]
        data = self._request(start, stop)
        # A server that ignores ranges sends the whole file, which then serves all later reads.
        first = start if len(data) == stop - start else 0
        self._kept.append((first, data))
        return data[start - first : stop - first]

    def expect(self, start: int, stop: int) -> None:
        self.read(start, stop - start)

    def has_changed(self) -> bool:
        if len(self._kept) == 1 and len(self._kept[0][1]) == self.size:
            return False  # All that is read comes from one answer.
        try:
            return self._stamp_now() != self.stamp
        except FileNotFoundError:
            return True


class SourceFile(io.RawIOBase):
    """A source as a library takes it. Its position is its own, also after a fork."""

    def __init__(self, source: ByteSource) -> None:
        self._source = source
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._source.size}
        self._position = max(origins[whence] + offset, 0)
        return self._position

    def read(self, size: int = -1) -> bytes:
        data = self._source.read(self._position, self._source.size if size < 0 else size)
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def open_bytes(source: Any, storage_options: StorageOptions = None) -> ByteSource:
    """Open bytes, a path, a URL or a binary file."""
    if isinstance(source, bytes) and not storage_options:  # A batch comes here for each record.
        return _Memory(source)
    if not is_url(source):
        check_no_options(storage_options)
    source = as_local(source)
    if is_url(source):
        return _Remote(source, storage_options)
    fsspec = sys.modules.get("fsspec")
    if fsspec and isinstance(source, fsspec.core.OpenFile) and "b" in source.mode:
        return _OpenFile(source.open(), is_ours=True)
    if isinstance(source, bytes | bytearray | memoryview):
        return _Memory(bytes(source))
    if isinstance(source, str | os.PathLike):
        # It goes on reading the file that it has opened, even if another takes its name.
        opened = _OpenFile(open(source, "rb", buffering=0), is_ours=True)  # noqa: SIM115
        opened.name = os.fspath(source)
        return opened
    if isinstance(source, io.TextIOBase):
        raise TypeError('A file has to be opened as binary, with "rb".')
    if hasattr(source, "read"):
        is_seekable = hasattr(source, "seek") and getattr(source, "seekable", lambda: True)()
        return _OpenFile(source, is_ours=False) if is_seekable else _Memory(source.read())
    raise TypeError(
        "Expected the bytes that skecg.compress returned, a path, a URL or a binary file; got "
        f"{type(source).__name__}. A Bitstream is decoded by its pipeline's inverse_transform."
    )
