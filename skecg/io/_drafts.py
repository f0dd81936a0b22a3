"""Hidden folders in which output is written before it gets its name.

The drafts of an output lie in one folder, whose name follows from the output's. So the next writer
of that output finds what a killed one left, without listing a folder that may be very large.
"""

import hashlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_PREFIX = ".skecg-draft-"
_NAME_DIGITS = 16
_CLOCK_SLACK = 1.0  # Seconds. The start of a process is known only so well.


def is_draft_folder(name: str) -> bool:
    return bool(re.fullmatch(rf"{re.escape(_PREFIX)}[0-9a-f]{{{_NAME_DIGITS}}}", name))


def home_of_drafts(output: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(output.name)).hexdigest()
    return output.parent / (_PREFIX + digest[:_NAME_DIGITS])


@contextmanager
def draft_folder(output: Path) -> Iterator[Path]:
    """Give a folder beside `output`, and remove it afterwards, with any that dead writers left."""
    clear_drafts(output)
    home = home_of_drafts(output)
    folder = _new_folder(home)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            home.rmdir()


def _new_folder(home: Path) -> Path:
    """Make a folder that is named for this process."""
    with suppress(FileExistsError):  # `exist_ok` would raise if the home has gone again.
        home.mkdir(stat.S_IRWXU)
    try:
        return Path(tempfile.mkdtemp(prefix=f"{os.getpid()}-", dir=home))
    except FileNotFoundError:  # Another writer of this output has removed their empty home.
        return _new_folder(home)


def clear_drafts(output: Path) -> None:
    """Remove the drafts of `output` whose writers have gone."""
    home = home_of_drafts(output)
    with suppress(OSError, ValueError, psutil.AccessDenied):
        for folder in filter(_is_abandoned, home.glob("*-*")):
            shutil.rmtree(folder, ignore_errors=True)
        home.rmdir()


def _is_abandoned(folder: Path) -> bool:
    try:
        writer = psutil.Process(int(folder.name.partition("-")[0]))
        # A process that started after the draft was made has only been given the same number.
        is_later = writer.create_time() > folder.stat().st_mtime + _CLOCK_SLACK
        return is_later or writer.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
