"""Work that is done on a thread, each time that it is asked for."""

import threading
from collections.abc import Callable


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
