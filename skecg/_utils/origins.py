"""The files that some data came from, and the rights that a file which is made of it may have."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

#: What tells a file from all others, whatever name or link leads to it.
Identity = tuple[int, int] | str

_ALL = 0o7  # The rights of one class of users.
_MAY_PASS = 0o1
_TO_GROUP = 3  # The bits from the rights of others to those of the group.
_EVERY_RIGHT = 0o777
_OPEN_FOLDER = 0o055  # All may list it, and pass through it.


def identity_of(path: Path) -> Identity | None:
    """Return the identity of a file, or None if there is no such file."""
    try:
        return _identity(path, path.stat())
    except OSError:
        return None


def _identity(path: Path, status: os.stat_result) -> Identity:
    # Some file systems do not number their files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


class _Gate(NamedTuple):
    """What stood between other users and an input: its own rights, or a folder's around it."""

    mode: int
    group: int
    folder: Identity | None = None

    def allows(self, group: int, *, is_folder: bool) -> int:
        """Return the most rights for an output that belongs to a `group`."""
        if is_folder and self.folder is None:
            return _EVERY_RIGHT
        others = self.mode & _ALL
        members = (self.mode >> _TO_GROUP) & _ALL if group == self.group else others
        if self.folder is not None and not is_folder:
            members, others = (_ALL if rights & _MAY_PASS else 0 for rights in (members, others))
        return stat.S_IRWXU | (members << _TO_GROUP) | others


@dataclass(frozen=True)
class Origin:
    """It holds no name, and so nothing that could identify a patient."""

    #: Each with its time of change, since a new file may get the number of one that has gone.
    files: frozenset[tuple[Identity, int]] = frozenset()
    gates: frozenset[_Gate] = frozenset()

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Origin":
        """Return the origin of what is read from these files or folders, of those that exist."""
        real_paths = [Path(os.path.realpath(path)) for path in paths]
        files = set()
        gates = set()
        for path in {place for real in real_paths for place in (real, *real.parents)}:
            with suppress(OSError):
                status = path.stat()
                mode = stat.S_IMODE(status.st_mode)
                if not stat.S_ISDIR(status.st_mode):
                    files.add((_identity(path, status), status.st_mtime_ns))
                    gates.add(_Gate(mode, status.st_gid))
                elif mode & _OPEN_FOLDER != _OPEN_FOLDER:
                    gates.add(_Gate(mode, status.st_gid, _identity(path, status)))
        return cls(frozenset(files), frozenset(gates))

    @classmethod
    def of_open_file(cls, file: object) -> "Origin":
        name = getattr(file, "name", None)
        return cls.of([Path(name)] if isinstance(name, str | Path) else [])

    def with_rights_of(self, *others: "Origin") -> "Origin":
        return Origin(self.files, self.gates.union(*(other.gates for other in others)))

    def holds(self, path: Path) -> bool:
        """Return whether `path` leads to one of the files."""
        return bool(self.files and self.files & Origin.of([path]).files)

    def restrict(self, new: Path, path: Path) -> None:
        """Take from a `new` file or folder, which is to be `path`, the rights that an input lacked.

        A folder that has both the input and the output in it guards both, and does not count.
        """
        if not self.gates:
            return
        home = Path(os.path.realpath(path.parent))
        around = set(map(identity_of, (home, *home.parents)))
        status = new.stat()
        mode = stat.S_IMODE(status.st_mode)
        for gate in self.gates:
            if gate.folder is None or gate.folder not in around:
                allowed = gate.allows(status.st_gid, is_folder=stat.S_ISDIR(status.st_mode))
                mode &= allowed | ~_EVERY_RIGHT
        if mode != stat.S_IMODE(status.st_mode):
            with suppress(OSError):  # Some file systems have no rights.
                new.chmod(mode)


#: Of data that was made in memory, or came from a URL.
NOWHERE = Origin()
