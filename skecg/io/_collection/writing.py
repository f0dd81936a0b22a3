"""Compressing a data set."""

import inspect
import math
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skecg._core.record import Record, with_units
from skecg._utils.arrays import FilePath
from skecg._utils.display import progress_bar
from skecg._utils.errors import holding_warnings, warn_of_result
from skecg._utils.urls import StorageOptions, is_url
from skecg._utils.validation import check_axes, check_choice
from skecg.io._annotation_files import store_annotation_files
from skecg.io._collection.collection import Collection
from skecg.io._collection.inputs import InFile, Inputs, NamedBytes, with_files_opened
from skecg.io._collection.labels import is_counter
from skecg.io._collection.parquet import check_round_trip, metadata_table, write_parquet
from skecg.io._collection.stores import (
    MemoryStore,
    Store,
    check_destination,
    describe,
    local_file,
    save,
)
from skecg.io._compressing import Compression, as_given_by_user, compress
from skecg.io._container.container import header_in
from skecg.io._foreign.base import ReadOptions
from skecg.io._foreign.folders import without_temporary_folder
from skecg.io._foreign.reading import Opener
from skecg.io._options import CodingOptions
from skecg.io._recode import recode_if_asked

_MESSAGES_SHOWN = 5


class Outcome(NamedTuple):
    blob: bytes | None
    problem: str | None = None  # Why there is no blob, or else a warning.


class Spool:
    """Coded records in a file, until the columns that go with them are known."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._sizes: list[int] = []

    def append(self, blob: bytes) -> None:
        self._sizes.append(self._file.write(blob))

    def __iter__(self) -> Iterator[bytes]:
        self._file.seek(0)
        return map(self._file.read, self._sizes)


def compress_collection(
    records: Any,
    path: FilePath | IO[bytes] | None = None,
    fs: float | None = None,
    *,
    metadata: pd.DataFrame | None = None,
    n_jobs: int | None = None,
    errors: str = "raise",
    overwrite: bool = False,
    verbose: bool | None = None,
    storage_options: StorageOptions = None,
    **options: Any,
) -> Collection:
    """Compress a data set, record by record, into memory or into one Parquet file.

    Parameters
    ----------
    records : array-like of shape (n_records, n_leads, n_times), iterable, or path
        Each item is an array, a Record, the path of a recording, which brings its annotation files,
        or a `.skecg` file as bytes, a path, a URL or an open file. A zip, or a file of several
        recordings, stands for all that are in it, and may be given alone. An iterable is read once,
        a few items at a time. Records that are coded already, such as those of a `Collection`, keep
        their bytes unless another target is given.
    path : str, path, URL or binary file, optional
        The file, which is written when all records are coded; on a disk it appears whole or not at
        all, with no rights that an input lacks. Without it, or with an open file, the collection
        that is returned is in memory.
    fs : float, optional
        The sampling rate in Hz, for arrays and for files that state none. Nothing is resampled: a
        Record or a coded record of another rate is refused, and a file of one gives a warning.
    metadata : DataFrame, optional
        A row for each record, joined by name as in `Collection.with_metadata`, and stored as
        ordinary columns. For a list it is checked before any record is coded. By default a
        `Collection` keeps its own, and paths get the columns of `skecg pack`: "record", and
        clinical fields of their headers such as "Age". Anonymising drops both, and the
        names by which a table is joined.
    n_jobs : int, optional
        Records to code at once, through joblib. The bytes are the same for any number.
    errors : {"raise", "skip"}, default="raise"
        What a record that cannot be read or coded does. Those that are skipped are listed in a
        warning and in `Collection.skipped`, and their rows of `metadata` are left out.
    overwrite : bool, default=False
        Whether an existing file may be replaced. One of the inputs never is.
    verbose : bool, optional
        Whether to show a progress bar; by default only on a terminal or in a notebook.
    storage_options : dict, optional
        For URLs: the options of their file system.
    **options
        Those of `compress`, such as `units`, `prdn` or `lossless`. Arrays are smaller with
        their `units`; a file that states a unit keeps it.

    Returns
    -------
    Collection

    Examples
    --------
    >>> import skecg
    >>> records = (skecg.datasets.make_ecg(3 + i, n_leads=2, random_state=i) for i in range(3))
    >>> skecg.compress_collection(records, fs=360, units="mV", lossless=True).shape
    (3, 2, None)
    """
    check_choice("errors", errors, ("raise", "skip"))
    inspect.signature(compress).bind(None, **options)
    coding = CodingOptions.of(options)
    anonymize = bool(options.get("anonymize"))
    if isinstance(records, Collection) and metadata is None:
        metadata = _inherited(records.metadata, anonymize)
    with Opener(ReadOptions(fs)) as opener, ExitStack() as stack:
        # 1. Check all that can be, before any record is coded.
        opened = with_files_opened(records, opener)
        total = _count(opened, metadata)
        inputs = Inputs(opened, local_file(path), storage_options)
        if path is not None:
            check_destination(path, overwrite, storage_options if is_url(path) else None)
        if metadata is not None and inputs.are_named:
            metadata = inputs.joined(metadata, anonymize)
        if path is not None and metadata is not None:
            check_round_trip(metadata)

        # 2. Code the records.
        blobs: Spool | list[bytes] = []
        if isinstance(path, str | os.PathLike):
            folder = inputs.output and inputs.output.parent
            blobs = Spool(stack.enter_context(tempfile.TemporaryFile(dir=folder)))
        tasks = (delayed(_code)(x, fs, coding, anonymize) for x in inputs.items())
        with progress_bar(verbose, total=total, unit="record") as bar:
            results = Parallel(n_jobs, return_as="generator")(tasks)
            count, skipped = _collect(results, blobs.append, bar.update, errors == "skip")

        # 3. Give each its row, and store them.
        kept = np.delete(np.arange(count), [index for index, _ in skipped])
        if metadata is None:
            table = inputs.own_columns(kept, None if anonymize else blobs)
        elif inputs.are_named:
            table = metadata.iloc[kept]
        else:
            table = inputs.joined(metadata, anonymize).iloc[kept]
        store: Store | None = None
        if path is not None:
            write = partial(write_parquet, blobs=blobs, facts=describe(blobs), metadata=table)
            store = save(write, path, overwrite, storage_options, inputs.rights)
        collection = Collection([store or MemoryStore(list(blobs), table, inputs.rights)])
    collection.skipped = skipped
    return collection


def _count(records: Any, metadata: Any) -> int | None:
    """Return the number of records, if it is known, having checked all that can be so early."""
    if isinstance(records, str | bytes | os.PathLike | Record) or not isinstance(records, Iterable):
        raise TypeError(
            "records must be an array of three axes, the path of a file, or a list of arrays, "
            f"Records or paths; got {type(records).__name__}. For a folder, give "
            "sorted(folder.glob('*.hea')), or skecg.read_records(folder)."
        )
    if getattr(records, "ndim", 3) != 3 and np.asarray(records).dtype != object:
        shape = np.asarray(records).shape
        raise ValueError(
            f"records must have shape (n_records, n_leads, n_times); got {shape}. For records of "
            "one lead give X[:, None], and for one record use skecg.compress."
        )
    if getattr(records, "ndim", None) == 3 and not isinstance(records, Collection):
        check_axes(records.shape, "records")  # type: ignore[attr-defined]
    if metadata is not None:
        if not isinstance(metadata, pd.DataFrame):
            raise TypeError(f"metadata must be a DataFrame; got {type(metadata).__name__}.")
        metadata_table(metadata)
    return len(records) if isinstance(records, Sized) else None


def _inherited(metadata: pd.DataFrame, anonymize: bool) -> pd.DataFrame | None:
    if not anonymize:
        return metadata
    is_numbered = isinstance(metadata.index, pd.RangeIndex) or is_counter(metadata.index)
    if len(metadata.columns) or not is_numbered:
        warnings.warn(
            "Anonymising leaves out the collection's metadata; give the columns that may stay as "
            "metadata=.",
            stacklevel=3,
        )
    return None


def _code(x: Any, fs: float | None, coding: CodingOptions, anonymize: bool) -> Outcome:
    name = f" ({x})" if isinstance(x, InFile) else ""
    if isinstance(x, Record) and x.name:
        name = f" ({x.name})"
    try:
        with holding_warnings() as held:
            blob = _blob_of(x, fs, coding, anonymize)
        return Outcome(blob, f"{name}: {' '.join(held)}" if held else None)
    except (ValueError, TypeError, OSError) as error:
        return Outcome(None, f"{name}: {without_temporary_folder(str(error))}")


def _blob_of(x: Any, fs: float | None, coding: CodingOptions, anonymize: bool) -> bytes:
    if isinstance(x, Exception):
        raise x
    if isinstance(x, NamedBytes):
        x = x.blob
    if isinstance(x, InFile) and x.error:
        raise x.error
    if isinstance(x, InFile) and x.path.suffix == ".skecg":
        x = x.path.read_bytes()
    if isinstance(x, bytes | bytearray):
        blob = recode_if_asked(bytes(x), coding, anonymize, fs)
        if fs is not None:
            _check_coded_rate(blob, fs)
        return blob
    files = None
    if isinstance(x, InFile):
        files = x.located.files
        x = x.located.open(ReadOptions(fs, strict=False)).record
        if fs is not None and not any(math.isclose(lead.fs, fs) for lead in x.leads):
            warn_of_result(f"It keeps its own rate, {x.leads[0].fs:g} Hz, and not fs={fs:g}.")
    x = as_given_by_user(x)
    if not isinstance(x, Record):
        return Compression(x, fs, coding).tobytes()
    record = with_units(x, coding.units, strict=files is None)
    coding = replace(coding, units=None)
    if anonymize:
        record = record.anonymize()
    if files is None:
        return Compression(record, fs, coding).tobytes()
    attachment, kept = store_annotation_files(files, record, anonymize)
    left = [file.name for file in files.archived() if file not in (*files.parts, *kept)]
    if left:
        warn_of_result(f"These files of the record are not stored: {', '.join(left)}.")
    return Compression(record, None, coding, attachment).tobytes()


def _check_coded_rate(blob: bytes, fs: float) -> None:
    header = header_in(blob)
    if not header.has_fs:
        raise ValueError("It was coded without a rate, which fs gives it only with a new target.")
    if any(lead.fs != fs for lead in header.leads):
        raise ValueError(
            f"It has its own rate, {header.leads[0].fs:g} Hz; got fs={fs!r}. Nothing is resampled "
            "here, but Collection.read(fs=) does."
        )


def _collect(
    results: Iterable[Outcome], add: Callable[[bytes], Any], step: Callable[[], Any], skip: bool
) -> tuple[int, list[tuple[int, str]]]:
    """Add each blob; return the number of records, and those that were skipped."""
    count = 0
    skipped = []
    doubtful = []
    for blob, problem in results:
        if blob is not None:
            add(blob)
            doubtful += [f"Record {count}{problem}"] if problem else []
        elif skip:
            skipped.append((count, f"Record {count}{problem}"))
        else:
            raise ValueError(
                f"Record {count}{problem} With errors='skip' such records are left out."
            )
        count += 1
        step()
    if len(skipped) == count:
        raise ValueError(f"There is no record to store. {skipped[0][1] if skipped else ''}".strip())
    for what, messages in (("were skipped", [x for _, x in skipped]), ("gave a warning", doubtful)):
        if messages:
            first = " ".join(messages[:_MESSAGES_SHOWN])
            warnings.warn(f"{len(messages)} of {count} records {what}. {first}", stacklevel=5)
    return count, skipped
