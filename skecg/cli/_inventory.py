"""What there is to store among some files and folders. It is made once, for every command."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import count
from pathlib import Path
from typing import NamedTuple

import click

from skecg._io import (
    FolderTree,
    Listings,
    RecordFiles,
    has_recording_format,
    main_file,
    may_hold_anything,
    record_files,
    recording_suffixes,
    walk,
)

COMPRESSED = ".skecg"
_LONGEST_STEM = 255 - len(COMPRESSED)  # Bytes. Few file systems allow longer names.
_HASH_DIGITS = 16


class EntryKind(Enum):
    #: The user has named it, or its name or content marks it as a recording.
    RECORDING = auto()
    #: It was found in a folder, in a format that holds other things as often as recordings.
    DOUBTFUL = auto()
    OTHER = auto()


class Entry(NamedTuple):
    """The files that go into one `.skecg` file, or into one row of a collection."""

    files: RecordFiles
    kind: EntryKind
    #: The input folder that it was found in, if any.
    root: Path | None
    #: The name of its output, below the output folder and without a suffix.
    stem: Path = Path()

    @property
    def shown(self) -> str:
        return str(self.path)

    @property
    def path(self) -> Path:
        return self.files.main

    @property
    def record_name(self) -> str:
        """Its name in a collection, whose text must be Unicode."""
        return os.fsencode(self.stem.as_posix()).decode(errors="backslashreplace")

    @property
    def folder(self) -> Path:
        """Its folder, below `root`."""
        return self.path.parent.relative_to(self.root) if self.root else Path()


@dataclass
class Inventory:
    entries: list[Entry] = field(default_factory=list)
    #: All that is in the folders, whether an entry has it or not, faults included.
    in_folders: list[Path] = field(default_factory=list)
    #: What cannot be stored, each with the reason.
    faults: dict[Path, str] = field(default_factory=dict)
    #: Each below its input folder.
    empty_folders: list[Path] = field(default_factory=list)
    listings: Listings = field(default_factory=Listings)

    def leave_out(self, outputs: Iterable[Path]) -> None:
        """Forget the files that are a command's own outputs, from an earlier run."""
        places = set(map(_place, outputs))
        names = {place.name for place in places}
        self.in_folders = [
            x for x in self.in_folders if x.name not in names or _place(x) not in places
        ]

    def leave_unread(self, files: Iterable[Path]) -> None:
        """Take these files for no recordings, whatever they look like."""
        for file in files:
            place = _place(file)
            self.entries = [
                x for x in self.entries if x.path.name != place.name or _place(x.path) != place
            ]

    def files(self) -> list[Path]:
        """Return every file that is an input."""
        own = (file for entry in self.entries for file in entry.files.archived())
        outside = (file for entry in self.entries for file in entry.files.outside)
        return list(dict.fromkeys([*self.in_folders, *own, *outside]))


def take_inventory(
    inputs: Sequence[Path],
    *,
    all_files: bool = False,
    archives: Sequence[Path] = (),
    takes_compressed: bool = False,
) -> Inventory:
    """Return the recordings that are named, and those in or below the folders.

    With `all_files`, every other file gets an entry too, but for the `.skecg` files in the
    folders of `archives`. With `takes_compressed`, `.skecg` files are the recordings of a folder
    that has no others.
    """
    inventory = Inventory()
    for given in inputs:
        if not given.is_dir():
            files = record_files(main_file(given), inventory.listings)
            inventory.entries.append(Entry(files, EntryKind.RECORDING, None))
            continue
        tree = walk(given)
        for folder, names in tree.names.items():
            inventory.listings.remember(folder, names)
        of_archive = {x for archive in archives for x in _folders_in(archive, tree, given)}
        paths = [path for path, is_aside in tree.files if all_files or not is_aside]
        entries = _recordings(paths, given, inventory.listings)
        if takes_compressed and not entries:
            entries = [
                _lone(path, EntryKind.RECORDING, given) for path in paths if is_compressed(path)
            ]
        if all_files:
            paths = [x for x in paths if not (is_compressed(x) and x.parent in of_archive)]
            entries += _others(paths, entries, given)
        inventory.entries += entries
        inventory.in_folders += [*(found.path for found in tree.files), *tree.faults]
        inventory.faults |= tree.faults
        empty = (folder for folder in tree.empty_folders() if folder not in of_archive)
        inventory.empty_folders += [folder.relative_to(given) for folder in empty]
    once = {entry.path.absolute(): entry for entry in inventory.entries}
    inventory.entries = _with_stems(list(once.values()))
    return inventory


def require_entries(inventory: Inventory, inputs: Sequence[Path]) -> None:
    """Raise if one of the folders has nothing to store."""
    for folder in filter(Path.is_dir, inputs):
        paths = (entry.path.absolute() for entry in inventory.entries)
        if not any(path.is_relative_to(folder.absolute()) for path in paths):
            raise click.ClickException(
                f"{folder} holds no file that ends in {', '.join(recording_suffixes())}."
            )


def is_compressed(path: Path) -> bool:
    return path.suffix == COMPRESSED


def _place(path: Path) -> Path:
    """Return where a name lies, whatever links lead to its folder."""
    return Path(os.path.realpath(path.parent), path.name)


def _folders_in(archive: Path, tree: FolderTree, root: Path) -> set[Path]:
    """Return the folders of the tree that are the archive, or in it, if that lies in the tree."""
    home = Path(os.path.realpath(archive))
    if home in Path(os.path.realpath(root)).parents:
        return set()
    return {x for x in tree.names if Path(os.path.realpath(x)).is_relative_to(home)}


def _lone(path: Path, kind: EntryKind, root: Path) -> Entry:
    return Entry(RecordFiles.lone(path), kind, root)


def _recordings(paths: list[Path], root: Path, listings: Listings) -> list[Entry]:
    """Return an entry for each recording that is no part of another."""
    entries = []
    for path in paths:
        has_suffix = path.suffix.lower() in recording_suffixes()
        if has_suffix or (not is_compressed(path) and has_recording_format(path)):
            kind = EntryKind.DOUBTFUL if may_hold_anything(path) else EntryKind.RECORDING
            entries.append(Entry(record_files(path, listings), kind, root))
    parts = {part for entry in entries for part in entry.files.parts[1:]}
    return [entry for entry in entries if entry.path not in parts]


def _others(paths: list[Path], recordings: list[Entry], root: Path) -> list[Entry]:
    taken = {file for entry in recordings for file in entry.files.archived()}
    return [_lone(path, EntryKind.OTHER, root) for path in paths if path not in taken]


def _with_stems(entries: list[Entry]) -> list[Entry]:
    """Give the entries of a folder different stems. Where two would share one, the first has it."""
    stems: dict[Path, str] = {}
    taken: set[Path] = set()

    def claim(entry: Entry, stem: str) -> None:
        output = entry.path.with_name(stem + COMPRESSED)
        is_folder = entry.root is not None and os.path.isdir(output)
        if output not in taken and not is_folder:
            taken.add(output)
            stems[entry.path] = stem

    for entry in entries:
        if entry.kind != EntryKind.OTHER and entry.path.stem.strip("."):
            claim(entry, _shortened(entry.path.stem))
    for entry in entries:
        longer = _longer_stems(entry.path.name)
        while entry.path not in stems:
            claim(entry, next(longer))
    return [entry._replace(stem=entry.folder / stems[entry.path]) for entry in entries]


def _longer_stems(name: str) -> Iterator[str]:
    yield _shortened(name)
    yield from (_shortened(f"{name}.{number}") for number in count(2))


def _shortened(stem: str) -> str:
    data = os.fsencode(stem)
    if len(data) <= _LONGEST_STEM:
        return stem
    start = data[: _LONGEST_STEM - _HASH_DIGITS].decode(errors="ignore")
    return start + hashlib.sha256(data).hexdigest()[:_HASH_DIGITS]
