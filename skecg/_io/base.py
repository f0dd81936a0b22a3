"""The interface that every format has."""

import re
from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

from skecg._io.interleaving import Source
from skecg._records import Record
from skecg._utils.cached import cached_property

_HEAD_BYTES = 4096  # Chosen: enough for an XML file's root, after its comments.
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"


class UnknownFile:
    """A file whose format is to be found. Its start is read once, and only if it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.suffix = path.suffix.lower()

    @cached_property
    def head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(_HEAD_BYTES)

    def starts_with(self, pattern: bytes) -> bool:
        """Return whether the first bytes match a regular expression."""
        return re.match(pattern, self.head, re.DOTALL) is not None

    @cached_property
    def xml_root(self) -> str | None:
        """The name of the first element, in lower case; None if the file is no XML."""
        narrow = self.head.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS)  # It may be UTF-16.
        text = re.sub(rb"(?s)<!--.*?-->", b"", narrow)
        if not text.lstrip().startswith(b"<"):
            return None
        root = re.search(rb"<(?:\w+:)?(\w+)[\s>]", text)
        return root[1].decode().lower() if root else None


class ReadOptions(NamedTuple):
    """What the user has said about a file. Each format takes what it needs; see `read_record`."""

    fs: float | None = None
    #: Whether `fs` is meant for this very file, and not just for those of a batch that have none.
    strict: bool = True
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    blank: str | None = None


class Format(ABC):
    """One of other people's file formats. `formats.FORMATS` lists them all."""

    #: As `Record.source_format` has it.
    name: str
    #: Any file that ends in one of these is meant as a recording. The first is the usual one.
    suffixes: tuple[str, ...] = ()
    #: Files that hold other things end in these too.
    shared_suffixes: tuple[str, ...] = ()
    #: Whether `write` is implemented.
    is_writable = False
    #: A table holds nothing but its values, so `archive` does not keep its bytes.
    is_table = False

    @abstractmethod
    def recognises(self, file: UnknownFile) -> bool:
        """Return whether the file is of this format, whatever other formats' suffixes suggest."""

    def may_hold_anything(self, file: UnknownFile) -> bool:
        """Return whether the format is for other data too, and this file does not say which."""
        return False

    def files(self, path: Path) -> list[Path]:
        """Return the further files that `read` needs, as far as `path` tells."""
        return []

    @abstractmethod
    def read(self, path: Path, options: ReadOptions) -> Source:
        """Return the recording, whose samples may stay in the file until they are asked for."""

    def write(self, record: Record, path: Path) -> None:
        """Write `path`, and any further files beside it."""
        raise NotImplementedError(f"skecg does not write {self.name}.")
