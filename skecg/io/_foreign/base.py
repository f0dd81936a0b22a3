"""The interface that every format has, and the limits and errors that their readers share."""

import gzip
import io
import re
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple, cast

from skecg._core.record import Record
from skecg._utils.display import listed
from skecg._utils.process import cached_property
from skecg.io._byte_sources import NamedFile, SourceFile
from skecg.io._foreign.interleaving import OpenRecord

GZIP_SUFFIX = ".gz"
READ_THEM_ALL = (
    "skecg.read_records reads them all, as do compress_collection and the commands compress and "
    "pack."
)

_HEAD_BYTES = 4096
_LONGEST_XML_PROLOGUE = 2**24
_PARTS_SHOWN = 8

_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"
# What may stand before the first element: declarations, comments and a document type.
_XML_ROOT = re.compile(
    rb"(?s)(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)*+<(?:\w+:)?(\w+)[\s/>]"
)

GZIP_SIGNATURE = b"\x1f\x8b\x08"

# Recordings expand 2 to 15 times, and a run of one byte about a thousand times.
_MOST_TIMES = 100
_ALWAYS_ALLOWED = 2**25
_PIECE_BYTES = 2**20
_BUFFER_BYTES = 2**16
_ENCRYPTED = 1  # The first of a zip entry's flags.


class Refusal(ValueError):
    """A file is not read for a reason of skecg's own, and may well be valid."""


@contextmanager
def parsing(path: Path, title: str, package: str | None = None) -> Iterator[None]:
    """Let whatever goes wrong name the file, or the `package` that has to be installed for it."""
    try:
        yield
    except ImportError as error:
        if package is None:
            raise
        raise ImportError(
            f"{path} is a file of the format {title}, which needs a package of the formats extra: "
            f'pip install "{package}"'
        ) from error
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from error
    except (Warning, PermissionError):  # The first, where the user has made warnings errors.
        raise
    except Exception as error:  # Bad files raise many kinds, which do not name the file.
        cause = str(error).removesuffix(".") or type(error).__name__
        raise ValueError(f"{path}: not a valid {title} file ({cause}).") from error


def decode_text(data: bytes) -> str:
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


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


class Allowance:
    """What is left of the bytes that one file may expand to."""

    def __init__(self, path: Path) -> None:
        self.limit = max(_ALWAYS_ALLOWED, _MOST_TIMES * path.stat().st_size)
        self._spent = 0

    def spend(self, n_bytes: int) -> None:
        self._spent += n_bytes
        if self._spent > self.limit:
            raise self.refusal()

    def refusal(self) -> Refusal:
        return Refusal(
            f"it expands to more than {self.limit:,} bytes, and the limit is {_MOST_TIMES} times a "
            f"file's size, or {_ALWAYS_ALLOWED >> 20} MiB if that is more. If you trust it, unpack "
            "it or save it without compression."
        )


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE


def open_for_long(path: Path) -> IO[bytes]:
    """Return a file that needs no closing, and whose position no forked process shares."""
    return io.BufferedReader(SourceFile(NamedFile(path)), _BUFFER_BYTES)


def open_plain(path: Path) -> IO[bytes]:
    """Open a file, or what is in it if it is gzip. Call `plain_size` before reading much."""
    file = open_for_long(path)
    return cast(IO[bytes], gzip.open(file)) if is_gzip(path) else file


def plain_size(path: Path) -> int:
    """Return the bytes that `open_plain` gives. Raises if gzip is damaged, or expands too far."""
    if not is_gzip(path):
        return path.stat().st_size
    allowance = Allowance(path)
    try:
        with gzip.open(path) as file:
            while piece := file.read(_PIECE_BYTES):
                allowance.spend(len(piece))
            return file.tell()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"not a valid gzip file ({error})") from error


def check_zip(archive: zipfile.ZipFile, path: Path) -> None:
    """Raise unless `zipfile` can unpack the whole archive within the limit.

    It gives no more of an entry than the size that is stated. But it unpacks bzip2 and LZMA in
    steps of unbounded size, so those are refused.
    """
    allowance = Allowance(path)
    for entry in archive.infolist():
        if entry.flag_bits & _ENCRYPTED:
            raise Refusal(f"{entry.filename!r} in it is encrypted; unpack it first.")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Refusal(
                f"{entry.filename!r} in it is not compressed by deflate; unpack it first."
            )
        allowance.spend(entry.file_size)
