"""What the threads and the children of a process share: locks, BLAS, memory and its collector."""

import gc
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


@contextmanager
def paused_collector() -> Iterator[None]:
    """Collect no garbage meanwhile.

    Importing and compiling make many small objects, which would set it off again and again.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def free_memory() -> int:
    """Return the bytes that are free, within the limits of the process and its container."""
    import psutil  # `skecg --help` must not wait for it.

    process = psutil.Process()
    rooms = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        rooms.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    with suppress(AttributeError):  # Not every system has such limits.
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            rooms.append(limit - process.memory_info().vms)
    return min(rooms)


class ProcessLock:
    """A lock for the threads of one process. A child has its own, or it might be born held."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = defaultdict(threading.Lock)

    def __enter__(self) -> None:
        self._locks[os.getpid()].acquire()

    def __exit__(self, *_: object) -> None:
        self._locks[os.getpid()].release()


class _SharedLimit:
    """BLAS has one setting for a process. The first thread in sets it, the last restores."""

    def __init__(self) -> None:
        self._lock = ProcessLock()
        self._users = 0
        self._controller: Any = None
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


one_blas_thread = _SharedLimit().held


class cached_property(Generic[Value]):
    """That of `functools`, without the lock that all instances share in Python 3.11."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function = function
        self.__doc__ = function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._function.__name__] = self._function(instance)
        return value
