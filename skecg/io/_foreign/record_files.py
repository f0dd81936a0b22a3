"""Which files belong to a recording."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from skecg.io._foreign.formats import likely_format, recording_suffixes
from skecg.io._foreign.wfdb.header import is_below, is_header

# Besides the suffixes of recordings.
_NO_ANNOTATIONS = (".dat", ".mat", ".skecg", ".parquet", ".json")


class RecordFiles(NamedTuple):
    """The files of one recording, found whether it can be read or not."""

    #: The file that names the recording, and then those that its reader needs for the samples.
    parts: list[Path]
    #: The files that are named after the recording, and are no recordings themselves.
    annotations: list[Path]
    #: Likewise for the segments of a WFDB record.
    of_segments: list[Path]
    #: Files that a WFDB header names, but that do not lie in or below its folder.
    outside: list[Path]
    #: Files in folders above that describe the recording, as in BIDS.
    inherited: tuple[Path, ...] = ()

    @classmethod
    def lone(cls, path: Path) -> "RecordFiles":
        return cls([path], [], [], [])

    @property
    def main(self) -> Path:
        return self.parts[0]

    def archived(self) -> list[Path]:
        """Return all that an archive of the recording holds."""
        return list(dict.fromkeys([*self.parts, *self.annotations, *self.of_segments]))


class Listings:
    """The names in some folders. Each folder is listed once, however many recordings it has."""

    def __init__(self) -> None:
        self._by_stem: dict[Path, dict[str, list[str]]] = {}

    def remember(self, folder: Path, names: Iterable[str]) -> None:
        by_stem: dict[str, list[str]] = {}
        self._by_stem[folder] = by_stem
        for name in sorted(names):
            by_stem.setdefault(os.path.splitext(name)[0], []).append(name)

    def with_stem(self, folder: Path, stem: str) -> list[Path]:
        if folder not in self._by_stem:
            self.remember(folder, os.listdir(folder))
        return [folder / name for name in self._by_stem[folder].get(stem, ())]


def record_files(path: Path, listings: Listings | None = None) -> RecordFiles:
    """Return the files of the recording at `path`. For many recordings, share their `listings`."""
    if not os.path.isfile(path):
        return RecordFiles.lone(path)
    listings = listings or Listings()
    own_format = likely_format(path)
    named = own_format.files(path)
    inside = [file for file in named if is_below(file, path.parent)]
    parts = list(dict.fromkeys([path, *inside]))
    needed = set(parts)

    def annotations_of(file: Path) -> list[Path]:
        namesakes = listings.with_stem(file.parent, file.stem if is_header(file) else file.name)
        return [other for other in namesakes if other not in needed and _may_annotate(other)]

    segments = filter(is_header, inside)
    of_segments = [file for segment in segments for file in annotations_of(segment)]
    outside = [file for file in named if file not in needed]
    inherited = tuple(own_format.inherited_files(path))
    return RecordFiles(parts, annotations_of(path), of_segments, outside, inherited)


def _may_annotate(path: Path) -> bool:
    """Return whether a file that is named after a recording is no recording, nor made from one."""
    if path.suffix.lower() in (*recording_suffixes(), *_NO_ANNOTATIONS):
        return False
    if not path.is_file():
        return False
    own_format = likely_format(path)
    return own_format.is_table or own_format.gives_way
