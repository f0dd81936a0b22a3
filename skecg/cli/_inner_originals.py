"""The originals of `verify` that lie in a zip, or in a file of several recordings."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from skecg.cli._compressed import Item
from skecg.cli._inventory import Entry
from skecg.io._container.header import Header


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
