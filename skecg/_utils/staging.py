"""Writing files so that they appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def refuse_to_overwrite(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists; overwrite=True (--force) replaces it.")


@contextmanager
def staged(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Give a place to write `path` and its companions; on success, move them beside `path`.

    `path` itself moves last, so whoever sees it finds the others too.
    """
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if not overwrite:
        refuse_to_overwrite(path)
    with tempfile.TemporaryDirectory(prefix=".skecg-", dir=path.parent) as folder:
        yield Path(folder, path.name)
        files = sorted(Path(folder).iterdir(), key=lambda file: file.name == path.name)
        for file in files:
            if not overwrite:
                refuse_to_overwrite(path.with_name(file.name))
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
        for file in files:
            file.replace(path.with_name(file.name))
