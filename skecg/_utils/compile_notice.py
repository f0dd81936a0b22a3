"""The line that tells a person why a first call takes so long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_LINE = "compiling kernels for this machine; they are kept, so later runs start at once"


class _Notice(event.Listener):
    """Says once in a process that one of skecg's kernels is being compiled."""

    _is_unconditional = False
    _is_said = False

    @contextmanager
    def unconditional(self) -> Iterator[None]:
        """Say it meanwhile even if nobody seems to be watching, as the command does."""
        before = self._is_unconditional
        self._is_unconditional = True
        try:
            yield
        finally:
            self._is_unconditional = before

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if self._is_said or not module.startswith("skecg."):
            return
        if self._is_unconditional or _is_watched():
            self._is_said = True
            _say()

    def on_end(self, compiling: Any) -> None:
        pass


def _say() -> None:
    from tqdm import tqdm  # It is slow to import, and keeps the line clear of any progress bar.

    tqdm.write(f"skecg: {_LINE}", file=sys.stderr)


def _is_watched() -> bool:
    """Return whether stderr is a terminal or the output of a notebook."""
    stream = sys.stderr
    if stream is None or getattr(stream, "closed", False):
        return False
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    return is_terminal or type(stream).__module__.startswith("ipykernel")


notice = _Notice()
