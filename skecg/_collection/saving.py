"""Putting the file of a collection in its place, on a disk or at a URL."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skecg._utils.staging import staged
from skecg._utils.urls import StorageOptions, check_free, is_url, upload


def check_destination(path: Any) -> None:
    if not (isinstance(path, str | os.PathLike) or hasattr(path, "write")):
        raise TypeError(f"path must be a path, a URL or an open file; got {type(path).__name__}.")


@contextmanager
def draft_of(path: Any, overwrite: bool, options: StorageOptions) -> Iterator[Path]:
    """Give a place to write a file, which on success goes to this path or URL."""
    if not is_url(path):
        with staged(Path(path), overwrite=overwrite) as draft:
            yield draft
        return
    if not overwrite:
        check_free(path, options)
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "collection")
        upload(Path(folder, "collection"), path, options, overwrite=overwrite)
