"""Putting the file of a collection in its place, on a disk or at a URL."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skecg._utils.origins import Origin
from skecg._utils.staging import check_writable, staged
from skecg._utils.urls import StorageOptions, as_local, check_free, is_url, upload


def check_destination(path: Any, overwrite: bool, options: StorageOptions) -> None:
    """Raise, before any work is done, if a collection cannot be written here."""
    if not (isinstance(path, str | os.PathLike) or hasattr(path, "write")):
        raise TypeError(f"path must be a path, a URL or an open file; got {type(path).__name__}.")
    if file := local_file(path):
        check_writable(file, overwrite=overwrite)
    elif is_url(path) and not overwrite:
        check_free(path, options)


def local_file(path: Any) -> Path | None:
    """Return the file on a disk that a destination names, if it does."""
    path = as_local(path)
    return Path(path) if isinstance(path, str | os.PathLike) and not is_url(path) else None


@contextmanager
def draft_of(path: Any, overwrite: bool, options: StorageOptions, origin: Origin) -> Iterator[Path]:
    """Give a place to write a file, which on success goes to this path or URL."""
    if file := local_file(path):
        with staged(file, overwrite=overwrite, origin=origin) as draft:
            yield draft
        return
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "collection")
        upload(Path(folder, "collection"), path, options, overwrite=overwrite)
