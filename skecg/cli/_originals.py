"""The originals of `verify`: which one each archive is of, and which of them can be had back."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from skecg._utils.process import cached_property
from skecg.cli._batch import Report, is_number_of_output
from skecg.cli._compressed import Compressed, Item
from skecg.cli._inventory import COMPRESSED, Entry, take_inventory
from skecg.io._container.header import Attached, Header
from skecg.io._foreign.base import stem_of
from skecg.io._foreign.formats import (
    RecordFiles,
    has_recording_format,
    likely_format,
    record_files,
    recording_suffixes,
)
from skecg.io._foreign.reading import Located, Opener, main_file


class InnerOriginals:
    """Finds them by name, and keeps account of those that are stored.

    With `by_tails`, the end of a name is enough, for a user who gives one such file.
    """

    def __init__(
        self, entries: list[Entry], can_read: Callable[[Entry], bool], *, by_tails: bool
    ) -> None:
        self._can_read = can_read
        self._by_origin: dict[Path, list[Entry]] = defaultdict(list)
        self._by_name: dict[Path, list[Entry]] = defaultdict(list)
        self._by_number: dict[Path, list[Entry]] = defaultdict(list)
        self._stored: set[str] = set()
        self._files_with_stored: set[Path] = set()
        #: Those whose archives have been reported as failures.
        self._reported: set[str] = set()
        for entry in entries:
            if entry.whole is None:
                continue
            self._by_origin[entry.origin].append(entry)
            numbered = entry.whole.stem / entry.located.numbered_name
            for index, stem in ((self._by_name, entry.stem), (self._by_number, numbered)):
                for start in range(len(stem.parts) if by_tails else 1):
                    index[Path(*stem.parts[start:])].append(entry)

    def are_in(self, file: Path) -> bool:
        return file in self._by_origin

    def find(self, item: Item, header: Header) -> Entry | None:
        """Return the one that has the item's name. An anonymous item is named by its number."""
        own_name = header.metadata.name
        if not own_name:
            return _only(self._by_number, _name_of(item))
        return _only(self._by_name, _name_of(item)) or _only(self._by_name, Path(own_name))

    def note_stored(self, entry: Entry) -> None:
        self._stored.add(entry.shown)
        self._files_with_stored.add(entry.path)

    def note_failure(self, item: Item) -> None:
        entry = _only(self._by_name, _name_of(item)) or _only(self._by_number, _name_of(item))
        if entry:
            self._reported.add(entry.shown)

    def is_recording(self, entry: Entry) -> bool:
        """Return whether it reads, or is plainly one of a file's and may only lack a rate."""
        is_of_named_file = entry.is_part and not (entry.whole and entry.whole.located.is_doubtful)
        return is_of_named_file or entry.path in self._files_with_stored or self._can_read(entry)

    def not_stored(self, file: Path) -> list[Entry]:
        inside = self._by_origin[file]
        return [x for x in inside if x.shown not in self._stored and self.is_recording(x)]

    def missing(self, file: Path) -> list[Entry]:
        """Return the recordings in a file that have no archive at all."""
        return [entry for entry in self.not_stored(file) if entry.shown not in self._reported]

    def are_all_stored(self, file: Path) -> bool:
        has_any = any(entry.shown in self._stored for entry in self._by_origin.get(file, ()))
        return has_any and not self.not_stored(file)


def _name_of(item: Item) -> Path | None:
    if item.row is None:
        return item.stem
    return None if item.row.name is None else Path(item.row.name)


def _only(index: dict[Path, list[Entry]], name: Path | None) -> Entry | None:
    entries = index.get(name, []) if name else []
    return entries[0] if len(entries) == 1 else None


class Originals:
    """The files in or below one path, and what has become of each."""

    def __init__(
        self,
        path: Path,
        inputs: list[Path],
        found: Compressed,
        opener: Opener,
        can_read: Callable[[Entry], bool],
    ) -> None:
        self.path = path
        self._found = found
        self._can_read = can_read
        self._archives = list(filter(Path.is_dir, inputs))
        #: Whether the archives claim to hold every file, and not only the recordings.
        self._is_whole = bool(found.whole_folders or not found.items)
        self._inventory = take_inventory([path], all_files=self._is_whole, archives=self._archives)
        self._inventory.leave_out(found.files())
        self._by_path = {entry.path: entry for entry in self._inventory.entries}
        self._by_stem = {entry.stem: entry for entry in self._inventory.entries}
        self._by_record_name = {entry.record_name: entry for entry in self._inventory.entries}
        self._by_own_stem: dict[Path, list[Entry]] = defaultdict(list)
        for entry in self._inventory.entries:
            self._by_own_stem[entry.folder / stem_of(entry.path)].append(entry)
        # A file of several recordings may be archived whole, or each recording by itself.
        opened = replace(self._inventory)
        if not self._is_whole:
            opened.look_inside(opener, numbered=False)
        self._recordings = opened.entries
        self._inner = InnerOriginals(opened.entries, can_read, by_tails=not path.is_dir())

        self._stored: set[Path] = set()
        self._identical: set[Path] = set()
        #: The originals whose archives have been reported as failures.
        self._reported: set[Path] = set()
        self._archives_keep_files = False

    def find(self, item: Item, header: Header, main: str | None) -> Entry:
        """Return the original of an item. `main` is its first file's name, if it keeps files."""
        inner = self._inner.find(item, header)
        if inner and main != inner.origin.name:
            return inner
        if not self.path.is_dir():
            whole = self._inventory.entries[0]
            is_of_whole = main == whole.path.name or not self._inner.are_in(whole.path)
            return whole if is_of_whole else self._without_name(item, header)
        folder = self.path / item.folder
        if main is not None:
            self._archives_keep_files = True
            if os.path.isfile(folder / main):
                return self._entry_of(folder / main)
        if header.is_of_folder:
            raise FileNotFoundError(f"It holds {main}, which is not in {folder}.")
        return self._by_name(item, header) or self._without_name(item, header)

    def _entry_of(self, path: Path) -> Entry:
        if path in self._by_path:
            return self._by_path[path]
        return Entry(Located(record_files(path, self._inventory.listings)), None)

    def _planned(self, item: Item) -> Entry | None:
        """Return the entry that `compress` or `pack` would give this item's name."""
        by_record_name = self._by_record_name.get(item.row.name or "") if item.row else None
        return self._by_stem.get(item.stem) or by_record_name

    def _by_name(self, item: Item, header: Header) -> Entry | None:
        if self._is_nameless(item, header) and not self._has_all_numbers:
            return None
        planned = self._planned(item)
        entries = [planned] if planned else []
        entries += self._by_own_stem.get(item.stem, ())
        # Among recordings of one stem, any may have been compressed alone under that.
        alike = [entry for entry in entries if _is_of_format(entry.path, header)]
        if entries:
            return (alike or entries)[0]
        # A segment or a hidden file has no entry, but can be compressed by its name.
        suffixes = ("", *recording_suffixes())
        paths = (main_file(self.path / f"{item.stem}{suffix}") for suffix in suffixes)
        return next(map(self._entry_of, filter(os.path.isfile, paths)), None)

    def _is_nameless(self, item: Item, header: Header) -> bool:
        return item.path in self._nameless and bool(item.row or not header.metadata.name)

    @cached_property
    def _nameless(self) -> dict[Path, int]:
        """The place of each record among those that have only a number."""
        rows = filter(_has_only_a_number, self._found.items)
        return {item.path: index for index, item in enumerate(rows)}

    @cached_property
    def _has_all_numbers(self) -> bool:
        """Whether the originals are named as `decompress` would name such records."""
        rows = (item for item in self._found.items if item.path in self._nameless)
        return all(item.stem in self._by_own_stem for item in rows)

    @cached_property
    def _in_order(self) -> list[Entry]:
        """The recordings that `compress` or `pack` would have stored."""
        entries = self._recordings
        if len(entries) == len(self._nameless):
            return entries
        return [entry for entry in entries if self._inner.is_recording(entry)]

    @cached_property
    def _by_stored_name(self) -> dict[str, list[Entry]]:
        by_name = defaultdict(list)
        for entry in self._inventory.entries:
            by_name[stem_of(entry.path)].append(entry)
        return by_name

    def _without_name(self, item: Item, header: Header) -> Entry:
        if not self._is_nameless(item, header):
            raise FileNotFoundError(f"{self.path} holds no recording named {item.stem}.")
        namesakes = self._by_stored_name.get(header.metadata.name, [])
        if len(namesakes) == 1:
            return namesakes[0]
        if len(self._in_order) != len(self._nameless):
            raise ValueError(
                f"Records without names are matched in order, but there are {len(self._nameless)} "
                f"of them, and {len(self._in_order)} recordings in {self.path}."
            )
        return self._in_order[self._nameless[item.path]]

    def check_place(self, item: Item, header: Header, files: RecordFiles) -> None:
        """Raise if the item has the name of one original, and holds another."""
        planned = self._planned(item) if self.path.is_dir() and not item.row else None
        if planned is None:
            return
        held = files.main
        if files.main == planned.path and header.attached != Attached.FILES:
            namesakes = self._by_own_stem.get(planned.folder / header.metadata.name)
            held = namesakes[0].path if namesakes and header.metadata.name else held
        if held != planned.path and (header.is_of_folder or stem_of(held) != stem_of(planned.path)):
            raise ValueError(f"It is named after {planned.path}, but holds {held}.")

    def files(self) -> list[Path]:
        return self._inventory.files()

    def note_stored(self, entry: Entry, files: list[Path], *, are_identical: bool) -> None:
        if entry.whole:
            self._inner.note_stored(entry)
            return
        self._stored.update(files)
        if are_identical:
            self._identical.update(files)

    def note_failure(self, item: Item) -> None:
        planned = self._planned(item)
        if planned:
            self._reported.add(planned.path)
        self._inner.note_failure(item)

    def missing(self) -> Iterator[Report]:
        """Yield a failure for each original that the archives should hold, and do not."""
        if not self.are_all_asked_for():
            return
        held = self._identical if self._is_whole else self._stored
        accounted = held | self._reported
        unaccounted = set(self._inventory.in_folders) - accounted
        for entry in self._inventory.entries:
            if self._inner.are_in(entry.path) and entry.path not in accounted:
                for inner in self._inner.missing(entry.path):
                    yield _failure(inner.shown, self._where_it_belongs(inner))
            elif entry.path in unaccounted and self._should_be_stored(entry):
                yield _failure(entry.path, self._where_it_belongs(entry))
        if self._is_whole and self.path.is_dir():
            for path, reason in self._inventory.faults.items():
                yield _failure(path, reason)
            for folder in self._lost_folders():
                yield _failure(folder, "The archive lacks this empty folder.")

    def are_all_asked_for(self) -> bool:
        """Return whether the user has given a whole archive, and not some of its files."""
        return bool(self._archives) or any(item.row for item in self._found.items)

    def _should_be_stored(self, entry: Entry) -> bool:
        if self._is_whole:
            return True
        keeps_files = self._archives_keep_files and bool(self._archives)
        if keeps_files and not entry.located.is_doubtful and has_recording_format(entry.path):
            return True
        return self._can_read(entry)

    def _is_stored(self, file: Path) -> bool:
        return file in self._stored or self._inner.are_all_stored(file)

    def _where_it_belongs(self, entry: Entry) -> str:
        if not self._archives:
            return "No record of the collection is of it."
        return f"It belongs in {self._archives[0] / entry.stem}{COMPRESSED}."

    def _lost_folders(self) -> list[Path]:
        """Return the empty folders that would not be restored."""
        kept = set(self._found.empty_folders.values()) | {Path()}
        return [self.path / x for x in self._inventory.empty_folders.values() if x not in kept]

    def summary(self) -> Report:
        files = self._inventory.in_folders
        if not self.path.is_dir():
            files = self._inventory.files()
        differing = [str(file) for file in files if file not in self._identical]
        return {
            "byte_for_byte": bool(files) and not differing,
            "n_originals": len(files),
            "not_identical": differing,
            "not_stored": [str(file) for file in files if not self._is_stored(file)],
        }


def _has_only_a_number(item: Item) -> bool:
    return item.row.name is None if item.row else is_number_of_output(item.stem.name)


def _is_of_format(path: Path, header: Header) -> bool:
    return header.metadata.source_format == likely_format(path).name


def _failure(path: Path | str, reason: str) -> Report:
    return {"input": str(path), "error": f"{path} is missing from the archive. {reason}"}
