"""The table of formats, and the ways to look one up."""

from pathlib import Path

from skecg.io._foreign.arrays.hdf5 import Hdf5
from skecg.io._foreign.arrays.matlab import Matlab
from skecg.io._foreign.arrays.npz import Npz
from skecg.io._foreign.base import Format, UnknownFile
from skecg.io._foreign.biopac import Biopac
from skecg.io._foreign.edf import Bdf, Edf
from skecg.io._foreign.gzipped import Gzipped
from skecg.io._foreign.hospital.aecg import AnnotatedEcg
from skecg.io._foreign.hospital.cardiosoft import CardioSoft
from skecg.io._foreign.hospital.dicom import Dicom
from skecg.io._foreign.hospital.ishne import Ishne
from skecg.io._foreign.hospital.kardia import Kardia
from skecg.io._foreign.hospital.muse import Muse
from skecg.io._foreign.hospital.philips import Philips
from skecg.io._foreign.hospital.scp import Scp
from skecg.io._foreign.npy import Npy
from skecg.io._foreign.text import Text
from skecg.io._foreign.text.bids import Bids
from skecg.io._foreign.wfdb import Wfdb
from skecg.io._foreign.workbook import Workbook
from skecg.io._foreign.zips import Zip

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
