"""Reading a recording in whatever format it has."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from skecg._io.base import ReadOptions
from skecg._io.formats import find_format, recording_suffixes
from skecg._io.interleaving import Source
from skecg._records import LeadChoice, Record, generations_from_comment, load, stretched
from skecg._utils.typing import FilePath
from skecg._utils.validation import check_positive

_SUSPICIOUS_RATE = 50  # Chosen, in Hz. An ECG is hardly ever sampled more slowly.


def main_file(path: FilePath) -> Path:
    """Return `path`, or the header if it names a WFDB record or its data file."""
    path = Path(path)
    if path.suffix.lower() in recording_suffixes() and path.exists():
        return path
    names = [str(path)]
    if path.suffix.lower() in (".dat", ".mat", ".atr"):
        names.append(str(path.with_suffix("")))
    headers = (Path(name + suffix) for name in names for suffix in (".hea", ".HEA"))
    return next(filter(os.path.isfile, headers), path)


def open_record(path: FilePath, *args: Any, **options: Any) -> Record:
    """Return what `read_record` does, but leave the samples in the file where that can be."""
    return open_source(path, *args, **options).record


def open_source(
    path: FilePath,
    fs: float | None = None,
    leads: LeadChoice = None,
    *,
    strict: bool = True,
    **text_options: Any,
) -> Source:
    """Return what `open_record` does, with the places of the samples if all leads are kept.

    Unless `strict`, a file that has a rate of its own keeps it, whatever `fs` says.
    """
    check_positive("fs", fs, optional=True)
    path = main_file(path)
    suffix = path.suffix.lower()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a recording.")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist, nor does a WFDB header {path.name}.hea.")
    if suffix == ".skecg":
        raise ValueError(f"{path} is compressed already; skecg.decompress reads it.")
    record, interleavings = find_format(path).read(path, ReadOptions(fs, strict, **text_options))
    record = generations_from_comment(record).select(leads)
    rates = [lead.fs for lead in record.leads]
    if fs is None and max(rates) < _SUSPICIOUS_RATE:
        warnings.warn(
            f"{path} is read at {max(rates):g} Hz, which is too slow for an ECG; if that is wrong, "
            "give fs (--fs).",
            stacklevel=3,
        )
    if strict and fs is not None and not any(math.isclose(fs, rate) for rate in rates):
        warnings.warn(f"{path} states {rates[0]:g} Hz; fs={fs:g} overrides that.", stacklevel=3)
        record = _at_rate(record, fs)
    return Source(record, interleavings if leads is None else {})


def _at_rate(record: Record, fs: float) -> Record:
    """Return the record with its first lead at `fs`. Other rates and all times move with it."""
    stated = record.leads[0].fs
    leads = [replace(lead, fs=fs * (lead.fs / stated)) for lead in record.leads]
    return replace(record, leads=leads, annotations=stretched(record.annotations, stated / fs))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Name the file in an error about a value that came from it."""
    try:
        yield
    except (ValueError, OverflowError) as error:
        if isinstance(error, ValueError) and str(path.parent / path.stem) in str(error):
            raise
        raise ValueError(f"{path}: {error}") from error


def read_record(
    path: FilePath,
    fs: float | None = None,
    leads: LeadChoice = None,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    blank: str | None = None,
) -> Record:
    """Read a recording in WFDB, EDF, BDF, NumPy or text format, or in one of the hospital formats.

    Nothing is guessed: where a file is ambiguous, the error names the option that settles it.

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
    sep, decimal, encoding : str, optional
        For text: the column separator, the decimal mark ("." or ","), and the text encoding.
    blank : {"skip", "gap"}, optional
        For text without a time column: what an empty line among the data is.

    Returns
    -------
    Record
    """
    options: dict[str, Any] = {"sep": sep, "decimal": decimal, "encoding": encoding, "blank": blank}
    with _naming(main_file(path)):
        return load(open_record(path, fs, leads, **options))
