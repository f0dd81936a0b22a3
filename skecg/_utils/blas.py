"""Sums that do not depend on the number of cores, so that the bytes of a file do not either."""

import os
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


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
