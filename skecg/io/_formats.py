"""Choosing a reader or a writer by a file's suffix."""

import math
import re
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from skecg._utils.staging import staged
from skecg._utils.typing import FilePath
from skecg._utils.validation import check_positive
from skecg.io._lazy import load
from skecg.io._record import LeadChoice, Record

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
#: The suffixes that mark a recording in a folder.
SUFFIXES = (".hea", ".edf", ".bdf", ".npy", *TEXT_SUFFIXES)

# Imported on use, since wfdb and edfio take a while to load.
_WRITERS = {
    ".hea": "_wfdb_write.write_wfdb",
    ".edf": "_edf.write_edf",
    ".bdf": "_edf.write_edf",
    ".npy": "_tables.write_npy",
    **dict.fromkeys(TEXT_SUFFIXES, "_tables.write_csv"),
}


def _function(name: str) -> Any:
    module, function = name.split(".")
    return getattr(import_module(f"skecg.io.{module}"), function)


def main_file(path: FilePath) -> Path:
    """`path`, or the header if it names a WFDB record or its data file."""
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES or not path.exists():
        for header in (
            Path(f"{path}.hea"),
            *[path.with_suffix(".hea")] * (path.suffix in (".dat", ".mat", ".atr")),
        ):
            if header.is_file():
                return header
    return path


def open_record(
    path: FilePath,
    fs: float | None = None,
    leads: LeadChoice = None,
    *,
    strict: bool = True,
    **text_options: Any,
) -> Record:
    """`read_record`, but samples stay in the file where its format allows.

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
    if suffix == ".hea":
        record = _function("_wfdb_read.open_wfdb")(path)
    elif suffix in (".edf", ".bdf"):
        record = _function("_edf.open_edf")(path)
    elif suffix == ".npy":
        record = _function("_tables.open_npy")(path, fs)
    else:
        record = _function("_text.read_text")(path, fs, **text_options)
    record = record.select(leads)
    if (
        strict
        and fs is not None
        and not any(math.isclose(fs, lead.fs, rel_tol=0.01) for lead in record.leads)
    ):
        raise ValueError(
            f"{path} is sampled at {record.leads[0].fs:g} Hz, not at fs={fs:g}; leave fs (--fs) "
            "out."
        )
    return record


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
    """Read a recording in WFDB, EDF, EDF+, BDF, NumPy or delimited text format.

    Nothing is guessed: where a file is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file. A WFDB record may be named without a suffix, or by its data file; annotations
        are read from its ".atr" file. A file with an unknown suffix is read as text.
    fs : float, optional
        The sampling rate in Hz, for a file that has none. It must agree with one that has.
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
    path = output_file(path)
    record = record.anonymize() if anonymize else record
    with staged(path, overwrite=overwrite) as draft:
        _function(_WRITERS[path.suffix.lower()])(record, draft)
    if path.suffix == ".hea" and not record.annotations and path.with_suffix(".atr").exists():
        warnings.warn(
            f"{path.with_suffix('.atr')} was there before and is left as it is; it will be read "
            "as this record's annotations.",
            stacklevel=2,
        )
    return path
