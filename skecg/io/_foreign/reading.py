"""`read_record` and `read_records`: finding and reading the recordings in files and folders."""

import math
import os
import re
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from skecg._core.annotation import stretched
from skecg._core.lazy import load
from skecg._core.record import LeadChoice, Record, generations_from_comment
from skecg._utils.arrays import FilePath
from skecg._utils.errors import holding_warnings
from skecg._utils.origins import Origin
from skecg._utils.urls import on_disk
from skecg._utils.validation import check_rate
from skecg.io._foreign.base import (
    READ_THEM_ALL,
    Format,
    MultiRecordFormat,
    Part,
    ReadOptions,
    SeveralRecordings,
    stem_of,
)
from skecg.io._foreign.folders import Zip, unpacked, walk, without_temporary_folder
from skecg.io._foreign.formats import (
    Listings,
    RecordFiles,
    find_format,
    has_recording_format,
    likely_format,
    may_hold_anything,
    record_files,
    recording_suffixes,
)
from skecg.io._foreign.interleaving import OpenRecord

_SUSPICIOUS_RATE = 50  # In Hz. An ECG is hardly ever sampled more slowly.
_PLAIN_NAME = re.compile(r"\w(?:[-\w .]{0,100}\w)?(?:/\w(?:[-\w .]{0,100}\w)?)*")

_UNREADABLE = ValueError, OverflowError, OSError, ImportError


def main_file(path: FilePath) -> Path:
    """Return `path`, or the header if it names a WFDB record or its data file."""
    path = on_disk(path)
    if path.suffix.lower() in recording_suffixes() and path.exists():
        return path
    names = [str(path)]
    if path.suffix.lower() in (".dat", ".mat", ".atr"):
        names.append(str(path.with_suffix("")))
    headers = (Path(name + suffix) for name in names for suffix in (".hea", ".HEA"))
    return next(filter(os.path.isfile, headers), path)


def open_record(
    path: FilePath, fs: float | None = None, leads: LeadChoice = None, **more: Any
) -> OpenRecord:
    """Return a record whose samples may stay in the file, with their places if all leads are kept.

    `more` are the other fields of `ReadOptions`.
    """
    path = main_file(path)
    own_format, options = _prepared(path, ReadOptions(fs, **more))
    source = _as_asked(path, own_format.read(path, options), options, leads)
    source.record.origin = Origin.of([path, *own_format.files(path)])
    return source


def open_parts(path: Path, options: ReadOptions, leads: LeadChoice = None) -> list[Part]:
    """Return every recording in a file, each of which reads as `open_record` would read it."""
    own_format, options = _prepared(path, options)
    parts = own_format.parts(path, options)
    origin = Origin.of([path, *own_format.files(path)])

    def read(part: Part, name: str) -> OpenRecord:
        source = _as_asked(path, part.read(), options, leads)
        source.record.origin = origin
        if len(parts) > 1:
            source.record.name = f"{stem_of(path)}/{name}"
        return source

    names = _distinct_names([part.name for part in parts])
    return [Part(x, partial(read, part, x)) for x, part in zip(names, parts, strict=True)]


def _distinct_names(names: list[str]) -> list[str]:
    """Return the names if files can have them, and else the numbers of the parts."""
    are_distinct = len({name.casefold() for name in names}) == len(names)
    return names if are_distinct and all(map(_PLAIN_NAME.fullmatch, names)) else numbers(len(names))


def numbers(count: int) -> list[str]:
    """Return the numbers from 0 as texts of one length, which sort as the numbers do."""
    return [str(number).zfill(len(str(count - 1))) for number in range(count)]


def _prepared(path: Path, options: ReadOptions) -> tuple[Format, ReadOptions]:
    """Return the format of a file and the options that are for it, having checked both."""
    check_rate(options.fs, optional=True)
    if not isinstance(options.variable, str | None):
        raise ValueError(f"variable must be a name or None; got {options.variable!r}.")
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder, not a recording; skecg.read_records reads it."
        )
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist, nor does a WFDB header {path.name}.hea.")
    if path.suffix.lower() == ".skecg":
        raise ValueError(f"{path} is compressed already; skecg.decompress reads it.")
    own_format = find_format(path)
    if options.variable is not None and options.strict and not own_format.has_variables:
        raise ValueError(
            f"{path} has no arrays, sheets or waveforms for variable= (--variable) to choose "
            "among; leads= (--leads) chooses leads."
        )
    return own_format, options


def _as_asked(
    path: Path, source: OpenRecord, options: ReadOptions, leads: LeadChoice
) -> OpenRecord:
    """Return the leads that are chosen, at the user's rate if that is meant for this very file."""
    fs = options.fs
    record = generations_from_comment(source.record).select(leads)
    rates = [lead.fs for lead in record.leads]
    if fs is None and max(rates) < _SUSPICIOUS_RATE:
        warnings.warn(
            f"{path} is read at {max(rates):g} Hz, which is too slow for an ECG; if that is wrong, "
            "give fs (--fs).",
            stacklevel=4,
        )
    if options.strict and fs is not None and not any(math.isclose(fs, rate) for rate in rates):
        warnings.warn(f"{path} states {rates[0]:g} Hz; fs={fs:g} overrides that.", stacklevel=4)
        record = _at_rate(record, fs)
    for lead in record.leads:
        check_rate(lead.fs)
    return OpenRecord(record, source.interleavings if leads is None else {})


def _at_rate(record: Record, fs: float) -> Record:
    """Return the record with its first lead at `fs`. Other rates and all times move with it."""
    stated = record.leads[0].fs
    leads = [replace(lead, fs=fs * (lead.fs / stated)) for lead in record.leads]
    return replace(record, leads=leads, annotations=stretched(record.annotations, stated / fs))


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Name the file in an error about a value that came from it."""
    try:
        yield
    except (ValueError, OverflowError) as error:
        if isinstance(error, ValueError) and str(path.parent / stem_of(path)) in str(error):
            raise
        raise ValueError(f"{path}: {error}") from error


class Located(NamedTuple):
    """Where one recording lies. It can be sent to another process, and read there."""

    files: RecordFiles
    #: Whether it was only found, in a format that holds other things as often as recordings.
    is_doubtful: bool = False
    #: Its name inside the zip or the file that has several, if it lies in one.
    inner_name: str = ""
    #: Likewise, with its number in place of any name that the file gives it.
    numbered_name: str = ""
    #: Its number, in a file that has several.
    part: int | None = None

    def open(self, options: ReadOptions, leads: LeadChoice = None) -> OpenRecord:
        path = self.files.main
        options = options._replace(is_doubtful=self.is_doubtful)
        if self.part is None:
            return open_record(path, leads=leads, **options._asdict())
        status = path.stat()
        version = os.path.abspath(path), status.st_size, status.st_mtime_ns
        chosen = tuple(leads) if isinstance(leads, list) else leads
        return _latest_parts(path, version, options, chosen)[self.part].read()


@lru_cache(maxsize=1)
def _latest_parts(path: Path, version: Any, options: ReadOptions, leads: LeadChoice) -> list[Part]:
    """Return `open_parts`, which is kept since the next part is mostly of the same file."""
    return open_parts(path, options, leads)


def is_zip(path: Path) -> bool:
    return isinstance(likely_format(path), Zip)


def find_recordings(paths: Iterable[Path], listings: Listings) -> list[Located]:
    """Return each of the files of a folder that may be a recording, and is no part of another."""
    found = []
    for path in paths:
        has_suffix = path.suffix.lower() in recording_suffixes()
        if has_suffix or (path.suffix != ".skecg" and has_recording_format(path)):
            found.append(Located(record_files(path, listings), may_hold_anything(path)))
    parts = {part for each in found for part in each.files.parts[1:]}
    return [each for each in found if each.files.main not in parts]


class Unpacked(NamedTuple):
    #: All that is in the zip.
    files: list[Path]
    recordings: list[Located]


class Opener(ExitStack):
    """Looks into zips and into files. What it finds can be read until it is closed."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self._options = options._replace(strict=False)
        self.callback(_latest_parts.cache_clear)

    def unzip(self, whole: Located) -> Unpacked:
        """Return what is in a zip. Zips in it are not opened, or a small one might never end."""
        path = whole.files.main
        folder = self.enter_context(unpacked(path))
        tree = walk(folder)
        paths = [file for file, is_aside in tree.files if not is_aside and not is_zip(file)]
        recordings = find_recordings(paths, Listings())
        if not recordings:
            raise ValueError(f"{path}: it holds no file that may be a recording.")
        if len(recordings) == 1 and not whole.is_doubtful:  # It is what the user means.
            recordings = [recordings[0]._replace(is_doubtful=False)]
        taken: set[str] = set()
        named = []
        for each in recordings:
            below = each.files.main.relative_to(folder)
            name = below.with_name(stem_of(below)).as_posix()
            name = below.as_posix() if name.casefold() in taken else name
            taken.add(name.casefold())
            named.append(each._replace(inner_name=name, numbered_name=name))
        return Unpacked([file for file, _ in tree.files], named)

    def split(self, whole: Located, *, fails_once: bool = False) -> list[Located]:
        """Return each recording of a file that has several, and else the file itself.

        That goes for a file that cannot be read too, whose error comes when it is opened. If the
        file is doubtful, or `fails_once`, the first recording stands for all that fail alike.
        """
        path = whole.files.main
        if not isinstance(likely_format(path), MultiRecordFormat):
            return [whole]
        try:
            with holding_warnings():  # They come again when it is opened.
                parts = open_parts(path, self._options._replace(is_doubtful=whole.is_doubtful))
        except _UNREADABLE:
            return [whole]
        if len(parts) == 1:
            return [whole]
        if (whole.is_doubtful or fails_once) and _fail_alike(parts[0], parts[-1]):
            return [whole._replace(part=0)]
        return [
            whole._replace(
                is_doubtful=False,
                inner_name=_below(whole.inner_name, part.name),
                numbered_name=_below(whole.numbered_name, number),
                part=index,
            )
            for index, (part, number) in enumerate(zip(parts, numbers(len(parts)), strict=True))
        ]

    def problem_with(self, located: Located) -> str | None:
        """Return why a recording cannot be opened, if it cannot."""
        return _problem(partial(located.open, self._options))


def _problem(read: Callable[[], OpenRecord]) -> str | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            read()
    except _UNREADABLE as error:
        return without_temporary_folder(str(error))
    return None


def _fail_alike(first: Part, last: Part) -> bool:
    """Return whether two recordings fail with one message, but for numbers such as their lines'."""
    problem = _problem(first.read)
    if problem is None:
        return False
    return re.sub(r"\d", "", problem) == re.sub(r"\d", "", _problem(last.read) or "")


def _below(folder: str, name: str) -> str:
    return f"{folder}/{name}" if folder else name


def read_record(
    path: FilePath,
    fs: float | None = None,
    leads: LeadChoice = None,
    *,
    variable: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    blank: str | None = None,
) -> Record:
    """Read the recording in a file, of any format that :doc:`/recordings` lists.

    Nothing is guessed: where a file is ambiguous, the error names the option that settles it. A
    file or a zip of several recordings is refused; `read_records` reads those.

    Parameters
    ----------
    path : str or path
        The file. A WFDB record may be named without a suffix, or by its data file; annotations
        are read from its ".atr" file. A file that is not known by its content is read as text.
    fs : float, optional
        The sampling rate in Hz, for a file that has none. It overrides, with a warning, one that
        the file states; other leads' rates and the times of events move with the first lead's.
    leads : str, int or a sequence of them, optional
        The leads to keep, by name or index.
    variable : str, optional
        What to read, where a file has several things. In MATLAB, HDF5 and NumPy files it is an
        array or a group, such as "ecg" or "visit2/ecg"; several arrays with commas between, which
        become leads; or an array with its axes, such as "ecg(times, leads)". In a workbook it is a
        sheet. In a hospital format it is a waveform, such as "median".
    sep, decimal, encoding : str, optional
        For text: the column separator, the decimal mark ("." or ","), and the text encoding.
    blank : {"skip", "gap"}, optional
        For text without a time column: what an empty line among the data is.

    Returns
    -------
    Record
    """
    path = main_file(path)
    options = ReadOptions(fs, True, sep, decimal, encoding, blank, variable)
    with naming_file(path):
        if not is_zip(path):
            return load(open_record(path, leads=leads, **options._asdict()).record)
        with closing(_of_zip(Located(RecordFiles.lone(path)), options, leads)) as records:
            found = list(islice(records, 2))
        if not found:
            raise ValueError("it holds no file that reads as a recording.")
        if len(found) > 1:
            raise SeveralRecordings(f"{path}: it holds several recordings. {READ_THEM_ALL}")
        return found[0]


def read_records(
    path: FilePath,
    fs: float | None = None,
    leads: LeadChoice = None,
    *,
    variable: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    blank: str | None = None,
) -> Iterator[Record]:
    """Read every recording in a file, a folder or a zip, one at a time.

    A file has several if it holds an array of three axes, a group or a sheet for each, a recording
    in each row, or several blocks or rhythm strips. Each is named after the file and its own name
    or number there, such as "exams/512". A folder is searched with its sub-folders, in the order of
    the names, and so is a zip, which is unpacked into a temporary folder.

    Parameters
    ----------
    path : str or path
    fs : float, optional
        The sampling rate in Hz, as for `read_record`. In a folder or a zip it is only for the files
        that state none.
    leads, variable, sep, decimal, encoding, blank : optional
        As for `read_record`. An array's axes may include its records: "ecg(records, times, leads)".

    Yields
    ------
    Record

    Warns
    -----
    UserWarning
        For a file in a folder or a zip that might have been a recording, such as a workbook, but
        does not read as one. Any other file that cannot be read raises an error.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import skecg
    >>> stack = [skecg.datasets.make_ecg(2, 100, n_leads=2, random_state=i) for i in range(3)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(path := pathlib.Path(folder, "day.npz"), ecg=stack, fs=100)
    ...     [(record.name, record.shape) for record in skecg.read_records(path)]
    [('day/0', (2, 200)), ('day/1', (2, 200)), ('day/2', (2, 200))]
    """
    path = main_file(path)
    if not path.exists():  # At once, and not when the first record is asked for.
        raise FileNotFoundError(f"{path} does not exist, nor does a WFDB header {path.name}.hea.")
    is_one_file = not (path.is_dir() or is_zip(path))
    options = ReadOptions(fs, is_one_file, sep, decimal, encoding, blank, variable)
    if path.is_dir():
        return _of_folder(path, options, leads)
    return _of_each([Located(RecordFiles.lone(path))], options, leads)


def _of_folder(folder: Path, options: ReadOptions, leads: LeadChoice) -> Iterator[Record]:
    tree = walk(folder)
    for path, reason in tree.faults.items():
        warnings.warn(f"{path} is passed over. {reason}", stacklevel=2)
    found = find_recordings((file for file, is_aside in tree.files if not is_aside), Listings())
    if not found:
        raise ValueError(f"{folder} holds no file that may be a recording.")
    yield from _of_each(found, options, leads)


def _of_each(found: list[Located], options: ReadOptions, leads: LeadChoice) -> Iterator[Record]:
    for each in found:
        read = _of_zip if is_zip(each.files.main) else _of_file
        has_records = False
        try:
            for record in read(each, options._replace(is_doubtful=each.is_doubtful), leads):
                has_records = True
                yield record
        except (ValueError, ImportError) as error:
            if has_records or not each.is_doubtful:
                raise
            warnings.warn(passed_over(without_temporary_folder(str(error))), stacklevel=2)


def passed_over(cause: str) -> str:
    """Return the warning about a doubtful file that does not read."""
    return f"{cause} The file is passed over, as no recording."


def _of_file(file: Located, options: ReadOptions, leads: LeadChoice) -> Iterator[Record]:
    path = file.files.main
    with naming_file(path):
        for part in open_parts(path, options, leads):
            yield load(part.read().record)


def _of_zip(
    file: Located, options: ReadOptions, leads: LeadChoice
) -> Generator[Record, None, None]:
    with Opener(options) as opener:
        try:
            origin = Origin.of([file.files.main])
            for record in _of_each(opener.unzip(file).recordings, options, leads):
                yield replace(record, origin=origin)
        except (ValueError, FileNotFoundError) as error:
            kind = ValueError if isinstance(error, ValueError) else FileNotFoundError
            raise kind(without_temporary_folder(str(error), file.files.main.parent)) from error
