"""Showing progress, if a person is watching."""

import sys
from typing import Any


def progress_bar(verbose: bool | None, **options: Any) -> Any:
    """Return a bar that shows if `verbose` says so, and by default on a terminal or notebook."""
    from tqdm.auto import tqdm  # It is slow to import.

    return tqdm(disable=not (is_watched() if verbose is None else verbose), **options)


def is_watched() -> bool:
    """Return whether stderr is a terminal or the output of a notebook."""
    stream = sys.stderr
    if stream is None or getattr(stream, "closed", False):
        return False
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    return is_terminal or type(stream).__module__.startswith("ipykernel")
