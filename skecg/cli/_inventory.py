"""What there is to store among some files and folders. It is made once, for every command."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import NamedTuple

import click

from skecg.io._foreign.base import stem_of
from skecg.io._foreign.folders import FolderTree, walk, without_temporary_folder
from skecg.io._foreign.formats import (
    Listings,
    RecordFiles,
    likely_format,
    record_files,
    recording_suffixes,
)
from skecg.io._foreign.reading import Located, Opener, find_recordings, is_zip, main_file

COMPRESSED = ".skecg"
_LONGEST_STEM = 255 - len(COMPRESSED)  # Bytes. Few file systems allow longer names.
_HASH_DIGITS = 16


class Entry(NamedTuple):
    """What goes into one `.skecg` file, or into one row of a collection."""

    located: Located
    #: The input folder that it was found in, if any.
    root: Path | None
    #: The name of its output, below the output folder and without a suffix.
    stem: Path = Path()
    #: False for a file that is stored only where every file is.
    may_be_recording: bool = True
    #: The entry of the zip, or of the file of several recordings, that it lies in.
    whole: "Entry | None" = None
    #: Why a zip could not be unpacked.
    problem: str = ""

    @property
    def files(self) -> RecordFiles:
        return self.located.files

    @property
    def path(self) -> Path:
        """The file to read. If that came out of a zip, it lasts only as long as the command."""
        return self.files.main

    @property
    def origin(self) -> Path:
        """The user's file, which is it or has it inside."""
        return (self.whole or self).path

    @property
    def is_part(self) -> bool:
        """Whether it is one of the recordings of a file, each of which has an entry."""
        return self.whole is not None and self.located.part is not None

    def sources(self) -> list[Path]:
        """Return the user's files on which its output depends."""
        if self.origin != self.path:
            return [self.origin]
        return [*self.files.archived(), *self.files.outside, *self.files.inherited]

    def shown_file(self, file: Path) -> str:
        """Return the name by which the user knows one of its files."""
        return without_temporary_folder(str(file), self.origin.parent) if self.whole else str(file)

    @property
    def shown(self) -> str:
        number = f"[{self.located.part}]" if self.is_part else ""
        return self.shown_file(self.path) + number

    @property
    def record_name(self) -> str:
        """Its name in a collection, whose text must be Unicode."""
        return os.fsencode(self.stem.as_posix()).decode(errors="backslashreplace")

    @property
    def folder(self) -> Path:
        """The folder of its `origin`, below `root`."""
        return self.origin.parent.relative_to(self.root) if self.root else Path()

    @property
    def beside(self) -> Path:
        """The folder of its output, unless the user names one."""
        return self.origin.parent / self.stem.parent.relative_to(self.folder)


@dataclass
class Inventory:
    entries: list[Entry] = field(default_factory=list)
    #: All that is in the folders, whether an entry has it or not, faults included.
    in_folders: list[Path] = field(default_factory=list)
    #: What cannot be stored, each with the reason.
    faults: dict[Path, str] = field(default_factory=dict)
    #: Each with its path below its input folder.
    empty_folders: dict[Path, Path] = field(default_factory=dict)
    listings: Listings = field(default_factory=Listings)
    #: The files in each zip that has been unpacked, as the user knows them.
    zipped: dict[Path, list[str]] = field(default_factory=dict)

    def look_inside(
        self,
        opener: Opener,
        *,
        numbered: bool,
        is_kept_whole: Callable[[Entry], bool] | None = None,
    ) -> None:
        """Put the recordings in each zip, and in each file that has several, in place of that.

        They are named as files in a folder of its name, and by their numbers if `numbered`.
        """
        entries = []
        for whole in self.entries:
            try:
                inside = self._unzipped(opener, whole) if is_zip(whole.path) else [whole.located]
            except (ValueError, OSError) as error:
                entries.append(whole._replace(problem=str(error)))
                continue
            for file in inside:
                stays_whole = is_kept_whole is not None and is_kept_whole(Entry(file, None))
                for located in [file] if stays_whole else opener.split(file, fails_once=True):
                    name = located.numbered_name if numbered else located.inner_name
                    inner = Entry(located, whole.root, whole.stem / name, whole=whole)
                    entries.append(inner if name else whole._replace(located=located))
        self.entries = entries

    def _unzipped(self, opener: Opener, whole: Entry) -> list[Located]:
        files, recordings = opener.unzip(whole.located)
        self.zipped[whole.path] = [
            without_temporary_folder(str(x), whole.path.parent) for x in files
        ]
        return recordings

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
        own = (file for entry in self.entries for file in entry.sources())
        return list(dict.fromkeys([*self.in_folders, *own]))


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
    that has no others. Zips too count only there, since beside recordings they are often a copy.
    """
    inventory = Inventory()
    for given in inputs:
        if not given.is_dir():
            files = record_files(main_file(given), inventory.listings)
            inventory.entries.append(Entry(Located(files), None))
            continue
        tree = walk(given)
        for folder, names in tree.names.items():
            inventory.listings.remember(folder, names)
        of_archive = {x for archive in archives for x in _folders_in(archive, tree, given)}
        paths = [path for path, is_aside in tree.files if all_files or not is_aside]
        found = [Entry(each, given) for each in find_recordings(paths, inventory.listings)]
        entries = [entry for entry in found if not is_zip(entry.path)]
        if takes_compressed and not any(map(_comes_first, entries)):
            entries = [_lone(path, given) for path in paths if is_compressed(path)] or entries
        if not all_files and all(entry.located.is_doubtful for entry in entries):
            entries = found
        if all_files:
            paths = [x for x in paths if not (is_compressed(x) and x.parent in of_archive)]
            entries += _others(paths, entries, given)
        inventory.entries += entries
        inventory.in_folders += [*(found.path for found in tree.files), *tree.faults]
        inventory.faults |= tree.faults
        empty = (folder for folder in tree.empty_folders() if folder not in of_archive)
        inventory.empty_folders |= {folder: folder.relative_to(given) for folder in empty}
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


def _lone(path: Path, root: Path) -> Entry:
    return Entry(Located(RecordFiles.lone(path)), root)


def _others(paths: list[Path], recordings: list[Entry], root: Path) -> list[Entry]:
    taken = {file for entry in recordings for file in entry.files.archived()}
    return [_lone(x, root)._replace(may_be_recording=False) for x in paths if x not in taken]


def _comes_first(entry: Entry) -> bool:
    return not likely_format(entry.path).gives_way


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

    recordings = [entry for entry in entries if entry.may_be_recording]
    for entry in sorted(recordings, key=_comes_first, reverse=True):
        if stem_of(entry.path).strip("."):
            claim(entry, _shortened(stem_of(entry.path)))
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
