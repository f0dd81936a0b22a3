"""The one walk through a folder, from which every command learns what is in it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from skecg.io._drafts import is_draft_folder

DEEPEST_FOLDER = 100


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
