"""Writing a record in the format that a path names, and reading it back."""

import math
import os
import re
import warnings
from dataclasses import replace
from pathlib import Path

from skecg._core.checks import checked
from skecg._core.generations import generations_to_comment
from skecg._core.record import Record
from skecg._utils.origins import NOWHERE
from skecg._utils.typing import FilePath
from skecg._utils.urls import on_disk
from skecg.io._foreign.base import ReadOptions
from skecg.io._foreign.differences import check_samples, differences
from skecg.io._foreign.formats import find_format, writers_by_suffix
from skecg.io._foreign.sidecar import sidecar_path
from skecg.io._staging import check_replaceable, staged


def output_file(path: FilePath) -> Path:
    """Return `path`, or the header if it names a WFDB record."""
    path = on_disk(path)
    if path.suffix == ".dat":
        return path.with_suffix(".hea")
    suffixes = list(writers_by_suffix())
    if path.suffix.lower() in suffixes:
        return path.with_suffix(".hea") if path.suffix.lower() == ".hea" else path
    if re.fullmatch(r"\.[a-zA-Z]{3,7}", path.suffix):
        raise ValueError(
            f"{path}: skecg writes {', '.join(suffixes)}, not {path.suffix}. For a WFDB record of "
            "that name, add .hea."
        )
    return Path(f"{path}.hea")


def write_record(
    record: Record, path: FilePath, *, anonymize: bool = False, overwrite: bool = False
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
    overwrite : bool, default=False
        Whether existing files may be replaced, the companions of `path` too. Either way, files
        appear whole or not at all, with no rights that the record's own files lacked.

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
    # The name is the file's. Whoever says `overwrite` may mean the record's own files.
    record = checked(replace(record, name="", origin=NOWHERE.with_rights_of(record.origin)))
    return write_with_annotation_files(
        record.anonymize() if anonymize else record, path, overwrite, {}
    )


def write_with_annotation_files(
    record: Record, path: FilePath, overwrite: bool, annotation_files: dict[str, bytes]
) -> Path:
    """Do what `write_record` does, with further files of the same stem, by their suffixes."""
    path = output_file(path)
    if not all(math.isfinite(event.onset) for event in record.annotations):
        raise ValueError("The onset of every annotation must be a finite number of seconds.")
    record = generations_to_comment(record)
    for file in (path, *_companions(path)):
        check_replaceable(file, overwrite=overwrite)
    with staged(path, overwrite=overwrite, origin=record.origin) as draft:
        writers_by_suffix()[path.suffix.lower()].write(record, draft)
        for suffix, data in annotation_files.items():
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


def _companions(path: Path) -> list[Path]:
    """Return the files that would be read with `path`, whether they are written anew or not."""
    if path.suffix == ".hea":
        return [path.with_suffix(".dat"), path.with_suffix(".atr")]
    return [sidecar_path(path)] if writers_by_suffix()[path.suffix.lower()].is_table else []


def _read_back(record: Record, draft: Path, path: Path) -> None:
    """Raise if the draft of `path` does not read as the record, and warn of what it has lost."""
    try:
        copy = find_format(draft).read(draft, ReadOptions()).record
        check_samples(record, copy)
    except ValueError as error:
        cause = str(error).replace(f"{draft.parent}{os.sep}", "")
        raise ValueError(f"{path} is not written, since it would not read back: {cause}") from None
    lost = differences(record, copy)
    if lost:
        warnings.warn(f"{path} cannot hold all of the record: {'; '.join(lost)}.", stacklevel=4)
