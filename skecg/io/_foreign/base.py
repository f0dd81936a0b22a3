"""The interface that every format has."""

import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from skecg._core.record import Record
from skecg._utils.cached import cached_property
from skecg._utils.html import listed
from skecg.io._foreign.interleaving import OpenRecord

GZIP_SUFFIX = ".gz"
READ_THEM_ALL = (
    "skecg.read_records reads them all, as do compress_collection and the commands compress and "
    "pack."
)

# All are chosen.
_HEAD_BYTES = 4096
_LONGEST_XML_PROLOGUE = 2**24
_PARTS_SHOWN = 8

_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"
# What may stand before the first element: declarations, comments and a document type.
_XML_ROOT = re.compile(
    rb"(?s)(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)*+<(?:\w+:)?(\w+)[\s/>]"
)


def without_gzip(path: Path) -> Path:
    """Return the path that a file had before it was compressed by gzip, if it was."""
    return path.with_suffix("") if path.suffix.lower() == GZIP_SUFFIX else path


def stem_of(path: Path) -> str:
    """Return the name of a file without its suffix, which may be one such as ".csv.gz"."""
    return without_gzip(path).stem


class UnknownFile:
    """A file whose format is to be found. Its start is read once, and only if it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.suffix = path.suffix.lower()

    @cached_property
    def head(self) -> bytes:
        return self._start(_HEAD_BYTES)

    def _start(self, size: int) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)

    def starts_with(self, pattern: bytes) -> bool:
        """Return whether the first bytes match a regular expression."""
        return re.match(pattern, self.head, re.DOTALL) is not None

    @cached_property
    def xml_root(self) -> str | None:
        """The name of the first element, in lower case; None if the file is no XML."""
        text = _narrow(self.head)
        root = _XML_ROOT.match(text)
        if not root and text.lstrip().startswith((b"<?", b"<!")):
            root = _XML_ROOT.match(_narrow(self._start(_LONGEST_XML_PROLOGUE)))
        return root[1].decode().lower() if root else None

    @cached_property
    def zipped_names(self) -> list[str]:
        """The names in the file if it is a zip, as workbooks and NumPy's archives are."""
        if not self.starts_with(rb"PK\x03\x04"):
            return []
        try:
            with zipfile.ZipFile(self.path) as archive:
                return archive.namelist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            return []


def _narrow(text: bytes) -> bytes:
    """Return the ASCII characters of a text that may be UTF-16, as one byte each."""
    return text.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS)


class ReadOptions(NamedTuple):
    """What the user has said about a file. Each format takes what it needs; see `read_record`."""

    fs: float | None = None
    #: Whether `fs` and `variable` are meant for this very file, and not for those of a batch that
    #: have use for them.
    strict: bool = True
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    blank: str | None = None
    variable: str | None = None
    #: Whether the file was only found in a folder, and may hold anything.
    is_doubtful: bool = False


class Part(NamedTuple):
    """One of the recordings in a file, which is not read until `read` is called."""

    #: What the file calls it; "" if nothing.
    name: str
    read: Callable[[], OpenRecord]
    #: How it is listed, if `variable` can choose it.
    choice: str = ""


class Format(ABC):
    """One of other people's file formats. `formats.FORMATS` lists them all."""

    #: As `Record.source_format` has it.
    name: str
    #: Any file that ends in one of these is meant as a recording. The first is the usual one.
    suffixes: tuple[str, ...] = ()
    #: Files that hold other things end in these too.
    shared_suffixes: tuple[str, ...] = ()
    #: Whether `write` is implemented. If not, `decompress` writes a file of the `stand_in` suffix.
    is_writable = False
    stand_in = ".hea"
    #: A table holds nothing but its values, and needs a companion for all else.
    is_table = False
    #: Whether `ReadOptions.variable` means anything to it.
    has_variables = False
    #: Whether it is for other data too.
    is_general = False
    #: A file of such a format leaves its stem to a namesake of any other, and may be one of its
    #: files. So what becomes of that recording does not depend on whether this one can be read.
    gives_way = False

    @abstractmethod
    def recognises(self, file: UnknownFile) -> bool:
        """Return whether the file is of this format, whatever other formats' suffixes suggest."""

    def may_hold_anything(self, file: UnknownFile) -> bool:
        """Return whether the format is for other data too, and this file does not say which."""
        return self.is_general

    def files(self, path: Path) -> list[Path]:
        """Return the further files that `read` needs, as far as `path` tells."""
        return []

    def inherited_files(self, path: Path) -> list[Path]:
        """Return the files in folders above that describe the recording, but hold no samples."""
        return []

    @abstractmethod
    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        """Return the recording, whose samples may stay in the file until they are asked for."""

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        """Return every recording in the file. There is at least one."""
        return [Part("", lambda: self.read(path, options))]

    def write(self, record: Record, path: Path) -> None:
        """Write `path`, and any further files beside it."""
        raise NotImplementedError(f"skecg does not write {self.name}.")


class SeveralRecordings(ValueError):
    """One recording is asked for, of a file that has several."""


class MultiRecordFormat(Format):
    """A format whose files may hold several recordings, of which none is the main one."""

    @abstractmethod
    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]: ...

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        parts = self.parts(path, options)
        if len(parts) == 1:
            return parts[0].read()
        message = f"{path}: it holds several recordings ({len(parts):,}). {READ_THEM_ALL}"
        choices = list(dict.fromkeys(part.choice for part in parts if part.choice))
        if choices:
            message += f" variable= (--variable) chooses among {listed(choices, _PARTS_SHOWN)}."
        raise SeveralRecordings(message)
