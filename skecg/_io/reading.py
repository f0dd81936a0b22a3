"""Choosing a reader by a file's content or suffix, and a writer by the suffix."""

import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from skecg._io.differences import check_samples, differences
from skecg._io.formats import find_format
from skecg._io.interleaving import Source
from skecg._io.npy import open_npy, open_written_table
from skecg._records.checks import checked
from skecg._records.lazy import load
from skecg._records.record import LeadChoice, Record, stretched
from skecg._utils.staging import staged
from skecg._utils.typing import FilePath
from skecg._utils.validation import check_positive

_SLOWEST = 50  # Hz. An ECG is hardly ever sampled more slowly.
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
#: The suffixes that mark a recording in a folder.
SUFFIXES = (".hea", ".edf", ".bdf", ".npy", *TEXT_SUFFIXES)

# Imported on use, since some libraries take a while to load.
_READERS = {"wfdb": "wfdb.reader.open_wfdb", "edf": "edf.reader.open_edf"}
_WRITERS = {
    ".hea": "wfdb.writer.write_wfdb",
    ".edf": "edf.writer.write_edf",
    ".bdf": "edf.writer.write_edf",
    ".npy": "npy.write_npy",
    **dict.fromkeys(TEXT_SUFFIXES, "npy.write_csv"),
}


def _function(name: str) -> Any:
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
    record, weaves = _open_file(path, fs, strict, text_options)
    record = record.select(leads)
    rates = [lead.fs for lead in record.leads]
    if fs is None and max(rates) < _SLOWEST:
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
    return Source(record, weaves if leads is None else {})


def _open_file(path: Path, fs: float | None, strict: bool, text_options: dict[str, Any]) -> Source:
    if (kind := find_format(path)) in _READERS:
        return _function(_READERS[kind])(path)
    if kind == "matlab":
        return _function("hospital.open_matlab")(path, fs)
    if kind:
        return _function("hospital.open_hospital")(path, kind)
    if path.suffix.lower() == ".npy":
        return Source(open_npy(path, fs), {})
    record = open_written_table(path)
    return Source(record or _function("text.read_text")(path, fs, strict, **text_options), {})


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


def output_file(path: FilePath) -> Path:
    """`path`, or the header if it names a WFDB record."""
    path = Path(path)
    if path.suffix == ".dat":
        return path.with_suffix(".hea")
    if path.suffix.lower() in _WRITERS:
        return path.with_suffix(".hea") if path.suffix.lower() == ".hea" else path
    if re.fullmatch(r"\.[a-zA-Z]{3,7}", path.suffix):
        raise ValueError(
            f"{path}: skecg writes {', '.join(_WRITERS)}, not {path.suffix}. For a WFDB record of "
            "that name, add .hea."
        )
    return Path(f"{path}.hea")


def write_record(
    record: Record, path: FilePath, *, anonymize: bool = False, overwrite: bool = True
) -> Path:
    """Write a recording in the format that the suffix of `path` names.

    The file is read back before it gets its name, and a warning names whatever it does not hold.

    Parameters
    ----------
    record : Record
    path : str or path
        ".hea" or no suffix for WFDB, ".edf", ".bdf", ".npy", ".csv", or ".tsv" or ".txt" for text
        with tabs. NumPy and text files get a companion, `path` plus ".json", with the metadata.
    anonymize : bool, default=False
        Whether to write `record.anonymize()` instead.
    overwrite : bool, default=True
        Whether existing files may be replaced. Either way, files appear whole or not at all.

    Returns
    -------
    Path
        The file to give to `read_record`.
    """
    if not isinstance(record, Record):
        raise TypeError(
            "record must be a Record, such as Record.from_signal(x, fs); got "
            f"{type(record).__name__}."
        )
    record = checked(replace(record, name=""))  # It is the file's.
    return write_with(record.anonymize() if anonymize else record, path, overwrite, {})


def write_with(
    record: Record, path: FilePath, overwrite: bool, companions: dict[str, bytes]
) -> Path:
    """`write_record`, with further files of the same stem, by their suffixes."""
    path = output_file(path)
    if not all(math.isfinite(event.onset) for event in record.annotations):
        raise ValueError("The onset of every annotation must be a finite number of seconds.")
    with staged(path, overwrite=overwrite) as draft:
        _function(_WRITERS[path.suffix.lower()])(record, draft)
        for suffix, data in companions.items():
            if suffix == "atr" and draft.suffix != ".hea":
                continue  # The other formats hold those events themselves.
            stem = draft.stem if draft.suffix == ".hea" else draft.name
            draft.with_name(f"{stem}.{suffix}").write_bytes(data)
        _read_back(record, draft, path)
        has_own_annotations = draft.with_suffix(".atr").exists()
    if path.suffix == ".hea" and not has_own_annotations and path.with_suffix(".atr").exists():
        warnings.warn(
            f"{path.with_suffix('.atr')} was there before and is left as it is; it will be read "
            "as this record's annotations.",
            stacklevel=2,
        )
    return path


def _read_back(record: Record, draft: Path, path: Path) -> None:
    """Raise if the draft of `path` does not read as the record, and warn of what it has lost."""
    try:
        copy = _open_file(draft, None, True, {}).record
        check_samples(record, copy)
    except ValueError as error:
        cause = str(error).replace(f"{draft.parent}{os.sep}", "")
        raise ValueError(f"{path} is not written, since it would not read back: {cause}") from None
    if lost := differences(record, copy):
        warnings.warn(f"{path} cannot hold all of the record: {'; '.join(lost)}.", stacklevel=4)
