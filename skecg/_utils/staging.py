"""The one place that writes files.

Each appears whole or not at all, replaces nothing unless told to, never replaces an input, and has
no rights that its input lacked.

Until then it is a draft in a hidden folder, whose name follows from the output's. So the next
writer of that output finds what a killed one left, without listing a folder that may be large.
"""

import errno
import filecmp
import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil

from skecg._utils.origins import NOWHERE, Identity, Origin, identity_of

_PREFIX = ".skecg-draft-"
_NAME_DIGITS = 16
_CLOCK_SLACK = 1.0  # Seconds. The start of a process is known only so well.

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# One set for each open `protecting`: a union would copy a folder's set for each of its records.
_inputs: ContextVar[tuple[frozenset[Identity], ...]] = ContextVar("inputs", default=())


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
        for folder in filter(_is_abandoned, home.glob("[0-9]*-*")):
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


@contextmanager
def protecting(inputs: Iterable[Path]) -> Iterator[None]:
    """Let nothing be written in place of these files, for as long as the context lasts."""
    identities = frozenset(filter(None, map(identity_of, inputs)))
    token = _inputs.set((*_inputs.get(), identities))
    try:
        yield
    finally:
        _inputs.reset(token)


def check_replaceable(path: Path, *, overwrite: bool, origin: Origin = NOWHERE) -> None:
    """Raise if there is something at `path` that has to stay."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file.")
    identity = identity_of(path)
    if origin.holds(path) or any(identity in identities for identities in _inputs.get()):
        raise FileExistsError(f"{path} is an input, which not even --force (overwrite) replaces.")
    if not overwrite and os.path.lexists(path):
        raise FileExistsError(f"{path} exists; overwrite=True (--force) replaces it.")


def make_folder(folder: Path, origin: Origin) -> None:
    """Make a folder and any above it, no more open than those around the inputs."""
    for each in reversed([folder, *folder.parents]):
        if not each.is_dir():
            each.mkdir(exist_ok=True)
            origin.restrict(each, each)


def is_same_content(draft: Path, path: Path) -> bool:
    filecmp.clear_cache()  # It would take a file of the same name, size and time for the same.
    return path.is_file() and filecmp.cmp(draft, path, shallow=False)


@contextmanager
def naming_output(path: Path) -> Iterator[None]:
    """Let an error in writing name `path`, and not a draft or nothing at all."""
    try:
        yield
    except OSError as error:
        is_of_draft = home_of_drafts(path).name in str(error.filename)
        if is_of_draft or (error.errno in _NO_ROOM and error.filename is None):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


def publish(moves: list[tuple[Path, Path]], origin: Origin) -> None:
    """Give each draft its name, in order, once all are on the disk.

    A file that is replaced passes on its owner and its rights, as if it had been written in place,
    but for those that the `origin` does not allow.
    """
    for draft, path in moves:
        with draft.open("rb+") as file:
            sync(file.fileno())
        if path.is_file():
            _copy_rights(path, draft)
        origin.restrict(draft, path)
    for draft, path in moves:
        draft.replace(path)
    for folder in {path.parent for _, path in moves}:
        _sync_folder(folder)


def _copy_rights(old: Path, new: Path) -> None:
    status = old.stat()
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):  # Most users may give a file only to another group.
            with suppress(OSError):
                os.chown(new, owner, status.st_gid)
    with suppress(OSError):  # Some file systems have no rights.
        shutil.copymode(old, new)


def sync(handle: int) -> None:
    """Make what was written to an open file outlast a power cut."""
    os.fsync(handle)
    if sys.platform == "darwin":  # There, fsync leaves the data in the drive's cache.
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(handle, fcntl.F_FULLFSYNC)


def _sync_folder(folder: Path) -> None:
    """Make new names outlast a power cut, on systems that let a folder be synced."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            sync(handle)
        finally:
            os.close(handle)


def check_writable(path: Path, *, overwrite: bool, origin: Origin = NOWHERE) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    check_replaceable(path, overwrite=overwrite, origin=origin)


@contextmanager
def staged(path: Path, *, overwrite: bool, origin: Origin) -> Iterator[Path]:
    """Give a place to write `path` and its companions; on success, move them beside `path`.

    `path` itself moves last, so whoever sees it finds the others too.
    """
    check_writable(path, overwrite=overwrite, origin=origin)
    with naming_output(path), draft_folder(path) as folder:
        yield folder / path.name
        drafts = sorted(folder.iterdir(), key=lambda draft: draft.name == path.name)
        moves = [(draft, path.with_name(draft.name)) for draft in drafts]
        for _, target in moves:
            check_replaceable(target, overwrite=overwrite, origin=origin)
        publish(moves, origin)
