"""The table of formats, which format a file has, and which files belong to its recording."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from skecg.io._foreign.arrays.hdf5 import Hdf5
from skecg.io._foreign.arrays.matlab import Matlab
from skecg.io._foreign.arrays.npz import Npz
from skecg.io._foreign.base import (
    GZIP_SIGNATURE,
    Format,
    MultiRecordFormat,
    Part,
    ReadOptions,
    UnknownFile,
    without_gzip,
)
from skecg.io._foreign.biopac import Biopac
from skecg.io._foreign.edf import Bdf, Edf
from skecg.io._foreign.folders import Zip
from skecg.io._foreign.hospital.aecg import AnnotatedEcg
from skecg.io._foreign.hospital.by_ecgdatakit import Ishne, Muse, Philips, Scp
from skecg.io._foreign.hospital.cardiosoft import CardioSoft
from skecg.io._foreign.hospital.dicom import Dicom
from skecg.io._foreign.hospital.kardia import Kardia
from skecg.io._foreign.npy import Npy
from skecg.io._foreign.sidecar import sidecars_of
from skecg.io._foreign.text.bids import Bids
from skecg.io._foreign.text.format import Text
from skecg.io._foreign.wfdb import Wfdb
from skecg.io._foreign.wfdb_header import is_below, is_header
from skecg.io._foreign.workbook import Workbook

_INSIDE = {suffix: inner for inner in (Text(), Npy()) for suffix in inner.suffixes}

# Besides the suffixes of recordings.
_NO_ANNOTATIONS = (".dat", ".mat", ".skecg", ".parquet", ".json")


class Gzipped(MultiRecordFormat):
    """Those formats read through gzip themselves. But this file's bytes are not a table's."""

    name = "gzip"
    has_variables = True
    is_general = True
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        has_suffix = without_gzip(file.path).suffix.lower() in _INSIDE
        return has_suffix and file.head.startswith(GZIP_SIGNATURE)

    def files(self, path: Path) -> list[Path]:
        return sidecars_of(path)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        return _INSIDE[without_gzip(path).suffix.lower()].parts(path, options)


_TEXT = Text()
#: The first that recognises a file reads it.
FORMATS: list[Format] = [
    Wfdb(),
    Edf(),
    Bdf(),
    Ishne(),
    Dicom(),
    Scp(),
    Kardia(),
    Matlab(),
    Hdf5(),
    AnnotatedEcg(),
    Muse(),
    CardioSoft(),
    Philips(),
    Workbook(),
    Npz(),
    Zip(),
    Bids(),
    Gzipped(),
    Npy(),
    Biopac(),
    _TEXT,
]


def find_format(path: Path) -> Format:
    """Return the format that a file's content shows, or else its suffix, or else text."""
    file = UnknownFile(path)
    for each in FORMATS:
        if each.recognises(file):
            return each
    for each in FORMATS:
        if file.suffix in each.suffixes or file.suffix in each.shared_suffixes:
            return each
    return _TEXT


def likely_format(path: Path) -> Format:
    """Return `find_format` of a file, or text if it cannot be opened."""
    try:
        return find_format(path) if path.is_file() else _TEXT
    except OSError:
        return _TEXT


def has_recording_format(path: Path) -> bool:
    """Return whether a file is in a format for recordings, unlike a table or any other file."""
    return not likely_format(path).is_table


def may_hold_anything(path: Path) -> bool:
    """Return whether a file's format is for other data too, and the file does not say which."""
    try:
        return find_format(path).may_hold_anything(UnknownFile(path))
    except OSError:
        return False


def recording_suffixes() -> list[str]:
    """Return the suffixes that mark a recording in a folder."""
    return [suffix for each in FORMATS for suffix in each.suffixes]


def writers_by_suffix() -> dict[str, Format]:
    return {suffix: each for each in FORMATS if each.is_writable for suffix in each.suffixes}


def output_suffix(source_format: str | None) -> str:
    """Return the suffix with which a record from this format is written by default."""
    own = next((each for each in FORMATS if each.name == source_format), FORMATS[0])
    return own.suffixes[0] if own.is_writable else own.stand_in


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
