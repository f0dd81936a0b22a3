"""Putting the file of a collection in its place, on a disk or at a URL."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from skecg._utils.origins import Origin
from skecg._utils.urls import Remote, StorageOptions, as_local, is_url
from skecg.io._collection.parquet import ParquetStore
from skecg.io._staging import check_writable, staged


def check_destination(path: Any, overwrite: bool, options: StorageOptions) -> None:
    """Raise, before any work is done, if a collection cannot be written here."""
    if not (isinstance(path, str | os.PathLike) or hasattr(path, "write")):
        raise TypeError(f"path must be a path, a URL or an open file; got {type(path).__name__}.")
    if file := local_file(path):
        check_writable(file, overwrite=overwrite)
    elif is_url(path) and not overwrite:
        Remote(path, options).check_free()


def local_file(path: Any) -> Path | None:
    """Return the file on a disk that a destination names, if it does."""
    path = as_local(path)
    return Path(path) if isinstance(path, str | os.PathLike) and not is_url(path) else None


def save(
    write: Callable[[IO[bytes]], None],
    path: Any,
    overwrite: bool,
    options: StorageOptions,
    origin: Origin,
) -> ParquetStore | None:
    """Put the file that `write` makes at a path or a URL, and return its store; or in a file."""
    if target := local_file(path):
        with staged(target, overwrite=overwrite, origin=origin) as draft, draft.open("wb") as file:
            write(file)
        return ParquetStore(target.absolute(), None)
    if not is_url(path):
        write(path)
        return None
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "collection.parquet")
        with draft.open("wb") as file:
            write(file)
        store = ParquetStore(draft, None)
        Remote(path, options).upload(draft, overwrite=overwrite)
    store.move(path, options)
    return store
