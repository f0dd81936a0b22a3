"""The one walk through a folder; and zips, which are unpacked and then taken as folders."""

import os
import re
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from skecg._utils.staging import is_draft_folder
from skecg.io._foreign.base import (
    READ_THEM_ALL,
    Format,
    ReadOptions,
    Refusal,
    SeveralRecordings,
    UnknownFile,
    check_zip,
    parsing,
)
from skecg.io._foreign.interleaving import OpenRecord

DEEPEST_FOLDER = 100

_PREFIX = "skecg-unzipped-"


class Found(NamedTuple):
    path: Path
    #: Whether it is hidden, or lies in a hidden folder or behind a link to a folder.
    is_aside: bool


@dataclass
class FolderTree:
    """All that is in or below a folder, in the order of the names."""

    files: list[Found] = field(default_factory=list)
    #: The names in each folder.
    names: dict[Path, list[str]] = field(default_factory=dict)
    #: What is neither a file nor a folder that can be read, each with the reason.
    faults: dict[Path, str] = field(default_factory=dict)

    def empty_folders(self) -> list[Path]:
        return [folder for folder, names in self.names.items() if not names]


def walk(root: Path) -> FolderTree:
    """List a folder, through links to files and to its own folders, but for skecg's drafts."""
    tree = FolderTree()
    _visit(tree, root, False, ())
    return tree


def _visit(tree: FolderTree, folder: Path, is_aside: bool, above: tuple[Path, ...]) -> None:
    """`above` has the real path of each folder on the way, from the root on."""
    real = Path(os.path.realpath(folder))
    if any(other.is_relative_to(real) for other in above):
        tree.faults[folder] = "It is a link to a folder that it lies in."
    elif above and not real.is_relative_to(above[0]):
        tree.faults[folder] = "It is a link to a folder outside, which is read only if it is named."
    elif len(above) > DEEPEST_FOLDER:
        tree.faults[folder] = f"It lies more than {DEEPEST_FOLDER} folders deep."
    if folder in tree.faults:
        return
    try:
        with os.scandir(folder) as listing:
            entries = {entry.name: entry for entry in listing if not is_draft_folder(entry.name)}
    except OSError as error:
        tree.faults[folder] = f"{error.strerror}."
        return
    tree.names[folder] = sorted(entries, key=os.path.normcase)
    for name in tree.names[folder]:
        path = folder / name
        is_hidden = is_aside or name.startswith(".")
        if os.path.isdir(entries[name]):
            _visit(tree, path, is_hidden or entries[name].is_symlink(), (*above, real))
        elif os.path.isfile(path):
            tree.files.append(Found(path, is_hidden))
        elif os.path.exists(path):
            tree.faults[path] = "It is no ordinary file."
        else:
            tree.faults[path] = "It is a link to nothing that can be read."


class Zip(Format):
    name = "zip"
    shared_suffixes = (".zip",)
    has_variables = True
    is_general = True
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        return False  # Documents and programs are zips too, so only the suffix tells.

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        raise SeveralRecordings(f"{path}: a zip may hold several recordings. {READ_THEM_ALL}")


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Give a temporary folder that has the name of a zip, and its content.

    The files of a recording name one another, and most libraries want a path, so they cannot be
    read where they are. Nothing is unpacked before all names and sizes have been checked.
    """
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as home:
        folder = Path(home, path.name)
        folder.mkdir()
        with parsing(path, "zip"), zipfile.ZipFile(path) as archive:
            check_zip(archive, path)
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            places = list(map(_place, entries))
            _check_room(sum(entry.file_size for entry in entries), folder)
            for entry, place in zip(entries, places, strict=True):
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                if (folder / place).exists():
                    raise Refusal(f"it has {entry.filename!r} twice.")
                with archive.open(entry) as source, (folder / place).open("xb") as file:
                    shutil.copyfileobj(source, file)
        yield folder


def _place(entry: zipfile.ZipInfo) -> Path:
    """Return where an entry belongs. Windows' rules are the stricter, and some zips follow them."""
    name = PureWindowsPath(entry.filename)
    is_link = stat.S_ISLNK(entry.external_attr >> 16)
    if name.anchor or not name.parts or any(not part.strip(". ") for part in name.parts) or is_link:
        what = "the link" if is_link else "the name"
        raise Refusal(
            f"{what} {entry.filename!r} in it may lead out of it, so nothing is unpacked."
        )
    if len(name.parts) - 1 > DEEPEST_FOLDER:
        raise Refusal(f"a file in it lies more than {DEEPEST_FOLDER} folders deep.")
    if os.name == "nt" and ":" in entry.filename:
        raise Refusal(f"Windows cannot have a file named {entry.filename!r}.")
    return Path(*name.parts)


def _check_room(size: int, folder: Path) -> None:
    free = shutil.disk_usage(folder).free
    if size > free:
        raise Refusal(
            f"unpacking it takes {size:,} bytes, and {tempfile.gettempdir()} has {free:,} free. "
            "The variable TMPDIR names another folder."
        )


def without_temporary_folder(text: str, zip_folder: Path = Path()) -> str:
    """Return a message that names unpacked files by their zip, which lies in `zip_folder`."""
    home = re.escape(os.path.join(tempfile.gettempdir(), _PREFIX)) + r"\w+" + re.escape(os.sep)
    shown = "" if zip_folder == Path() else os.path.join(zip_folder, "")
    return re.sub(home, lambda _: shown, text)
