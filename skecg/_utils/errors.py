"""The exception for bytes that cannot be decoded, and warnings about results."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class CorruptFileError(ValueError):
    """A `.skecg` file is damaged, cut short, from a newer release, or no such file at all."""

    __module__ = "skecg"


def require(condition: object, problem: str) -> None:
    """Raise `CorruptFileError`, naming the `problem`, unless `condition` holds."""
    if not condition:
        raise CorruptFileError(f"The data is damaged: {problem}.")


_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


@contextmanager
def trying_out() -> Iterator[None]:
    """A context for the trials of a search, in which `warn_of_result` says nothing.

    `warnings.catch_warnings` would change the filters of the whole process, and of other threads.
    """
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_of_result(message: str) -> None:
    """Warn that a result is not what the user may expect, unless it is only being tried out."""
    if not _quiet.get():
        warnings.warn(message, stacklevel=5)
