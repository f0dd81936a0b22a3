"""Which files belong to a recording."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from skecg._io.formats import find_format
from skecg._io.reading import SUFFIXES
from skecg._io.sidecar import read_sidecar, sidecar_path
from skecg._io.wfdb.header import is_below, named_files

_NO_ANNOTATIONS = (*SUFFIXES, ".dat", ".mat", ".skecg", ".parquet", ".json")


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
        by_stem = self._by_stem[folder] = {}
        for name in sorted(names):
            by_stem.setdefault(os.path.splitext(name)[0], []).append(name)

    def with_stem(self, folder: Path, stem: str) -> list[Path]:
        if folder not in self._by_stem:
            self.remember(folder, os.listdir(folder))
        return [folder / name for name in self._by_stem[folder].get(stem, ())]


def is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hea"


def format_of(path: Path) -> str | None:
    """Return `find_format` of a file, or None if it cannot be opened."""
    try:
        return find_format(path) if path.is_file() else None
    except OSError:
        return None


def record_files(path: Path, listings: Listings | None = None) -> RecordFiles:
    """Return the files of the recording at `path`. For many recordings, share their `listings`."""
    if not os.path.isfile(path):
        return RecordFiles.lone(path)
    listings = listings or Listings()
    named = _named_by(path)
    segments = [file for file in named if is_header(file)]
    named += [file for segment in segments for file in _named_by(segment)]
    parts = [path, *(file for file in named if is_below(file, path.parent))]
    if path.suffix.lower() in SUFFIXES and not format_of(path) and _has_sidecar(path):
        parts.append(sidecar_path(path))
    parts = list(dict.fromkeys(parts))
    needed = set(parts)

    def named_after(file: Path) -> list[Path]:
        stem = file.stem if is_header(file) else file.name
        others = (other for other in listings.with_stem(file.parent, stem) if other not in needed)
        others = (other for other in others if other.suffix.lower() not in _NO_ANNOTATIONS)
        return [other for other in others if other.is_file() and not format_of(other)]

    of_segments = [file for each in segments if each in needed for file in named_after(each)]
    outside = [file for file in named if file not in needed]
    return RecordFiles(parts, named_after(path), of_segments, outside)


def _named_by(path: Path) -> list[Path]:
    try:
        return named_files(path) if is_header(path) else []
    except OSError:
        return []


def _has_sidecar(path: Path) -> bool:
    try:
        return read_sidecar(path) is not None
    except OSError:
        return False
