"""The exception for bytes that cannot be decoded, and warnings about results."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn


class CorruptFileError(ValueError):
    """A file or a packet is damaged, cut short, from a newer release, or of another kind."""

    __module__ = "skecg"


def require(condition: object, problem: str) -> None:
    """Raise `CorruptFileError`, naming the `problem`, unless `condition` holds."""
    if not condition:
        raise damage(problem)


def refuse(problem: str, *values: float) -> NoReturn:
    """Raise `CorruptFileError`, with the `values` in the braces of `problem`."""
    raise damage(problem.format(*values))


def damage(problem: str) -> CorruptFileError:
    return CorruptFileError(f"The data is damaged: {problem}.")


_OF_BAD_DATA = (
    zlib.error,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RecursionError,
)


@contextmanager
def as_damage(what: str) -> Iterator[None]:
    """Turn the errors of inflating and of reading JSON into a `CorruptFileError`."""
    try:
        yield
    except _OF_BAD_DATA as error:
        raise CorruptFileError(f"The data is damaged: {what} cannot be read ({error}).") from error


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Let `warn_of_result` only add to the list that this yields, as for a search's trials.

    `warnings.catch_warnings` would change the filters of the whole process, and of other threads.
    """
    held: list[str]
    held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn_of_result(message: str) -> None:
    """Warn that a result is not what the user may expect."""
    held = _held.get()
    if held is None:
        warnings.warn(message, stacklevel=5)
    else:
        held.append(message)
