"""Choosing a reader by a file's content or suffix, and a writer by the suffix."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from skecg._io.formats import find_format
from skecg._io.interleaving import Source
from skecg._io.npy import open_npy
from skecg._io.text.writer import open_written_table
from skecg._records.annotation import stretched
from skecg._records.lazy import load
from skecg._records.record import LeadChoice, Record
from skecg._utils.typing import FilePath
from skecg._utils.validation import check_positive

_SUSPICIOUS_RATE = 50  # Hz. An ECG is hardly ever sampled more slowly.
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
#: The suffixes that mark a recording in a folder.
SUFFIXES = (".hea", ".edf", ".bdf", ".npy", *TEXT_SUFFIXES)

# Imported on use, since some libraries take a while to load.
_READERS = {"wfdb": "wfdb.reader.open_wfdb", "edf": "edf.reader.open_edf"}
WRITERS = {
    ".hea": "wfdb.writer.write_wfdb",
    ".edf": "edf.writer.write_edf",
    ".bdf": "edf.writer.write_edf",
    ".npy": "npy.write_npy",
    **dict.fromkeys(TEXT_SUFFIXES, "text.writer.write_csv"),
}


def function_named(name: str) -> Any:
    module, function = name.rsplit(".", 1)
    return getattr(import_module(f"skecg._io.{module}"), function)


def main_file(path: FilePath) -> Path:
    """`path`, or the header if it names a WFDB record or its data file."""
    path = Path(path)
    if path.suffix.lower() in SUFFIXES and path.exists():
        return path
    names = [str(path)]
    if path.suffix.lower() in (".dat", ".mat", ".atr"):
        names.append(str(path.with_suffix("")))
    headers = (Path(name + suffix) for name in names for suffix in (".hea", ".HEA"))
    return next(filter(os.path.isfile, headers), path)


def open_record(path: FilePath, *args: Any, **options: Any) -> Record:
    """`read_record`, but samples stay in the file where its format allows."""
    return open_source(path, *args, **options).record


def open_source(
    path: FilePath,
    fs: float | None = None,
    leads: LeadChoice = None,
    *,
    strict: bool = True,
    **text_options: Any,
) -> Source:
    """`open_record`, with the places of the samples if all leads are kept.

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
    record, interleavings = open_file(path, fs, strict, text_options)
    record = record.select(leads)
    rates = [lead.fs for lead in record.leads]
    if fs is None and max(rates) < _SUSPICIOUS_RATE:
        warnings.warn(
            f"{path} is read at {max(rates):g} Hz, which is too slow for an ECG; if that is wrong, "
            "give fs (--fs).",
            stacklevel=3,
        )
    if strict and fs is not None and not any(math.isclose(fs, r, rel_tol=1e-9) for r in rates):
        warnings.warn(f"{path} states {rates[0]:g} Hz; fs={fs:g} overrides that.", stacklevel=3)
        leads_at = [replace(lead, fs=fs * (lead.fs / rates[0])) for lead in record.leads]
        record = replace(
            record, leads=leads_at, annotations=stretched(record.annotations, rates[0] / fs)
        )
    return Source(record, interleavings if leads is None else {})


def open_file(path: Path, fs: float | None, strict: bool, text_options: dict[str, Any]) -> Source:
    kind = find_format(path)
    if kind in _READERS:
        return function_named(_READERS[kind])(path)
    if kind == "matlab":
        return function_named("matlab.open_matlab")(path, fs)
    if kind:
        return function_named("hospital.parsing.open_hospital")(path, kind)
    if path.suffix.lower() == ".npy":
        return Source(open_npy(path, fs), {})
    record = open_written_table(path)
    return Source(record or function_named("text.read_text")(path, fs, strict, **text_options), {})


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
