"""Reading ranges of bytes from wherever a file is: in memory, on a disk, or behind a URL."""

import io
import os
import sys
import threading
from abc import ABC, abstractmethod
from collections import deque
from typing import IO, Any, Self

from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.urls import (
    StorageOptions,
    as_local,
    check_no_options,
    failure,
    file_system,
    is_url,
    shown_url,
)

# What the file systems of fsspec call the facts that change with a file's content.
_STAMP_KEYS = (
    "size",
    "ETag",
    "etag",
    "Last-Modified",
    "LastModified",
    "last_modified",
    "mtime",
    "generation",
    "created",
)
_ATTEMPTS = 3  # Chosen: how often a request is made, if its connection drops.
_KEPT_ANSWERS = 3  # Chosen: as many as one window takes.


class ByteSource(ABC):
    """A file that is open for reading, by any number of threads."""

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
    """The rest of a seekable file, from where it stands. It is not ours to close."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lock = threading.Lock()
        self._start = file.tell()
        self.size = self._size_now()

    def origin(self) -> Origin:
        return Origin.of_open_file(self._file)

    def _size_now(self) -> int:
        self._file.seek(0, os.SEEK_END)
        return self._file.tell() - self._start

    def _fetch(self, start: int, stop: int) -> bytes:
        with self._lock:
            self._file.seek(self._start + start)
            data = self._file.read(stop - start)
            while len(data) < stop - start and (more := self._file.read(stop - start - len(data))):
                data += more
        return data

    def has_changed(self) -> bool:
        with self._lock:
            return self._size_now() != self.size


class _OwnFile(_OpenFile):
    def close(self) -> None:
        self._file.close()


class _OnDisk(_OwnFile):
    """It goes on reading the file that it has opened, even if another takes its name."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        super().__init__(open(path, "rb", buffering=0))  # noqa: SIM115
        self.stamp = self._stamp_now()

    def _stamp_now(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def _fetch(self, start: int, stop: int) -> bytes:
        if hasattr(os, "pread"):  # Forked processes share the position of a file.
            data = os.pread(self._file.fileno(), stop - start, start)
            if len(data) == stop - start:
                return data
        return super()._fetch(start, stop)

    def has_changed(self) -> bool:
        return self._stamp_now() != self.stamp


class _Remote(ByteSource):
    """A file of fsspec's. It asks for just the bytes that are wanted, and keeps the latest.

    The file objects of fsspec would read megabytes ahead, and fail on servers without ranges.
    """

    is_remote = True

    def __init__(self, url: str, options: StorageOptions) -> None:
        self.name = shown_url(url)
        self._url = url
        self._options = options
        self._connect()
        # Each is a start, and the bytes from there.
        self._kept: deque[tuple[int, bytes]] = deque(maxlen=_KEPT_ANSWERS)
        self.stamp = self._stamp_now()
        self.size = self.stamp["size"]
        if self.size is None:  # Some servers do not say.
            whole = self._request(None, None)
            self._kept.append((0, whole))
            self.size = len(whole)

    def _connect(self) -> None:
        self._system, self._path = file_system(self._url, self._options)
        self._process = os.getpid()

    def _reconnect_after_fork(self) -> None:
        if self._process != os.getpid():
            self._connect()

    def _stamp_now(self) -> dict[str, Any]:
        self._reconnect_after_fork()
        self._system.invalidate_cache(self._path)
        try:
            facts = self._system.info(self._path)
        except FileNotFoundError as error:
            # That is what fsspec makes of any failure over HTTP.
            cause = error.__cause__
            if cause is None or getattr(cause, "status", None) == 404:
                raise FileNotFoundError(f"{self.name} does not exist.") from error
            raise failure(self._url, "read", cause) from error
        except Exception as error:  # Each file system has its own.
            raise failure(self._url, "read", error) from error
        if facts["type"] == "directory":
            raise IsADirectoryError(f"{self.name} is a folder, not a file.")
        return {key: facts.get(key) for key in _STAMP_KEYS}

    def _request(self, start: int | None, stop: int | None) -> bytes:
        self._reconnect_after_fork()
        for _ in range(_ATTEMPTS):
            try:
                data = self._system.cat_file(self._path, start=start, end=stop)
            except Exception as error:  # Each file system has its own.
                cause = error
                continue
            if start is None or stop is None or len(data) >= stop - start:
                return data
            cause = EOFError("the answer to a request was cut short")
        if start is not None and self.has_changed():
            raise self.change() from cause
        raise failure(self._url, "read", cause) from cause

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
        return _OwnFile(source.open())
    if isinstance(source, bytes | bytearray | memoryview):
        return _Memory(bytes(source))
    if isinstance(source, str | os.PathLike):
        return _OnDisk(source)
    if isinstance(source, io.TextIOBase):
        raise TypeError('A file has to be opened as binary, with "rb".')
    if hasattr(source, "read"):
        is_seekable = hasattr(source, "seek") and getattr(source, "seekable", lambda: True)()
        return _OpenFile(source) if is_seekable else _Memory(source.read())
    raise TypeError(
        "Expected the bytes that skecg.compress returned, a path, a URL or a binary file; got "
        f"{type(source).__name__}. A Bitstream is decoded by its pipeline's inverse_transform."
    )
