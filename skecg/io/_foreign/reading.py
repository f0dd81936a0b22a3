"""Reading a recording in whatever format it has."""

import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from skecg._core.annotation import stretched
from skecg._core.generations import generations_from_comment
from skecg._core.record import LeadChoice, Record
from skecg._utils.origins import Origin
from skecg._utils.typing import FilePath
from skecg._utils.urls import on_disk
from skecg._utils.validation import check_rate
from skecg.io._foreign.base import Format, Part, ReadOptions, stem_of
from skecg.io._foreign.formats import find_format, recording_suffixes
from skecg.io._foreign.interleaving import OpenRecord

_SUSPICIOUS_RATE = 50  # Chosen, in Hz. An ECG is hardly ever sampled more slowly.
_PLAIN_NAME = re.compile(r"\w(?:[-\w .]{0,100}\w)?(?:/\w(?:[-\w .]{0,100}\w)?)*")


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
