"""Hidden folders in which output is written before it gets its name.

The drafts of an output lie in one folder, whose name follows from the output's. So the next writer
of that output finds what a killed one left, without listing a folder that may be very large.
"""

import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".skecg-draft-"
_NAME_DIGITS = 16
_DRAFT_NAME = re.compile(r"(\d+)-[0-9a-f]+")  # The writer's process, and a random number.
_NO_PROCESS = 0
# Windows would hand a private folder's rights on to the files that are moved out of it.
_MODE = 0o700 if os.name == "posix" else 0o777
_CLOCK_SLACK = 1.0  # Chosen, in seconds. A process's start is known only so well.
_ATTEMPTS = 8

#: The names of this process's drafts.
_in_use: set[str] = set()


def is_draft_folder(name: str) -> bool:
    return bool(re.fullmatch(rf"{re.escape(_PREFIX)}[0-9a-f]{{{_NAME_DIGITS}}}", name))


def home_of_drafts(output: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(output.name)).hexdigest()
    return output.parent / (_PREFIX + digest[:_NAME_DIGITS])


@contextmanager
def draft_folder(output: Path, *, resumable: bool = False, resume: bool = False) -> Iterator[Path]:
    """Give a folder beside `output`, and remove it afterwards, with any that dead writers left.

    A `resumable` one stays if the program is interrupted. With `resume`, the folder is the fullest
    of those that were left, if there is one.
    """
    home = home_of_drafts(output)
    folder = home / _draft_name(os.getpid())
    _in_use.add(folder.name)
    try:
        left = _abandoned(home) if resume else []
        if left:
            max(left, key=_size).rename(folder)
        clear_drafts(output)
        if not folder.exists():
            _make(folder)
        os.utime(folder)
        yield folder
    except (KeyboardInterrupt, SystemExit):
        if resumable:
            with suppress(OSError):
                folder.rename(home / _draft_name(_NO_PROCESS))
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _in_use.discard(folder.name)
        with suppress(OSError):
            home.rmdir()


def clear_drafts(output: Path) -> None:
    """Remove the drafts of `output` whose writers have gone."""
    home = home_of_drafts(output)
    for folder in _abandoned(home):
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        home.rmdir()


def _draft_name(process: int) -> str:
    return f"{process}-{secrets.token_hex(4)}"


def _make(folder: Path) -> None:
    """Make a draft, though another writer of the same output may be removing their empty home."""
    for _ in range(_ATTEMPTS):
        with suppress(FileExistsError):  # `exist_ok` would raise if the home has gone again.
            folder.parent.mkdir()
        with suppress(FileNotFoundError):
            folder.mkdir(_MODE)
            return
    folder.mkdir(_MODE)


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


def _abandoned(home: Path) -> list[Path]:
    try:
        folders = list(home.iterdir())
    except OSError:
        return []
    return [folder for folder in folders if _is_abandoned(folder)]


def _is_abandoned(folder: Path) -> bool:
    import psutil  # Slow to import, and only a writer has use for it.

    name = _DRAFT_NAME.fullmatch(folder.name)
    if not name:
        return False
    process = int(name[1])
    if process in (_NO_PROCESS, os.getpid()):
        return folder.name not in _in_use
    try:
        writer = psutil.Process(process)
        # A process that started after the draft was made has only been given the same number.
        is_later = writer.create_time() > folder.stat().st_mtime + _CLOCK_SLACK
        return is_later or writer.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (psutil.Error, OSError):
        return False
