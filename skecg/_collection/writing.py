"""Compressing a data set."""

import inspect
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skecg._collection.collection import Collection, MemoryStore, describe, read_collection
from skecg._collection.parquet import COLUMNS, is_intact, metadata_table, write_parquet
from skecg._files.compress import compress
from skecg._targets.target import given_target
from skecg._utils.errors import holding_warnings
from skecg._utils.progress import progress_bar
from skecg._utils.staging import staged
from skecg._utils.typing import FilePath
from skecg._utils.validation import check_choice
from skecg.io import Record
from skecg.io._formats import open_record


class Coded(NamedTuple):
    blob: bytes | None
    problem: str | None = None  # Why there is no blob, or else a warning.


class Spool:
    """Coded records in a file, until the columns that go with them are known."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._facts: list[tuple[int, int, float, int]] = []

    def add(self, blob: bytes) -> None:
        self._facts.append(describe(blob))
        self._file.write(blob)

    def __len__(self) -> int:
        return len(self._facts)

    def __iter__(self) -> Iterator[bytes]:
        self._file.seek(0)
        return (self._file.read(facts[-1]) for facts in self._facts)

    def write(self, path: Path, metadata: pd.DataFrame) -> None:
        write_parquet(path, self, pd.DataFrame(self._facts, columns=COLUMNS[1:]), metadata)


def compress_collection(
    records: Any,
    path: FilePath | None = None,
    fs: float | None = None,
    *,
    metadata: pd.DataFrame | None = None,
    n_jobs: int | None = None,
    errors: str = "raise",
    overwrite: bool = True,
    verbose: bool | None = None,
    **options: Any,
) -> Collection:
    """Compress a data set, record by record, into memory or into one Parquet file.

    Parameters
    ----------
    records : array-like of shape (n_records, n_leads, n_times), or iterable
        Each item is an array, a Record, the path of a recording, or the bytes of a `.skecg` file,
        which are stored as they are. An iterable is read once, a few items at a time.
    path : str or path, optional
        The file, which appears whole or not at all. Without it the collection is in memory.
    fs : float, optional
        The sampling rate in Hz, for arrays and for files that state none.
    metadata : DataFrame, optional
        A row for each record. It is stored as ordinary columns.
    n_jobs : int, optional
        Records to code at once, through joblib. The bytes are the same for any number.
    errors : {"raise", "skip"}, default="raise"
        What a record that cannot be read or coded does. Those that are skipped are listed in a
        warning and in `Collection.skipped`, and their rows of `metadata` are left out.
    overwrite : bool, default=True
        Whether an existing file may be replaced.
    verbose : bool, optional
        Whether to show a progress bar; by default only on a terminal or in a notebook.
    **options
        Those of `compress`, such as `prdn` or `lossless`.

    Returns
    -------
    Collection

    Examples
    --------
    >>> import skecg
    >>> records = (skecg.datasets.make_ecg(3 + i, n_leads=2, random_state=i) for i in range(3))
    >>> skecg.compress_collection(records, fs=360, lossless=True).shape
    (3, 2, None)
    """
    check_choice("errors", errors, ("raise", "skip"))
    inspect.signature(compress).bind(None, **options)
    given_target(options)
    total = _count(records, metadata)
    if isinstance(records, Collection):
        metadata = records.metadata if metadata is None else metadata
    rated = records.rated() if isinstance(records, Collection) else ((x, None) for x in records)
    tasks = (delayed(_code)(_anchored(x), own or fs, options) for x, own in rated)

    def collect(add: Callable[[bytes], Any]) -> tuple[pd.DataFrame, list[tuple[int, str]]]:
        with progress_bar(verbose, total=total, unit="record") as bar:
            results = Parallel(n_jobs, return_as="generator")(tasks)
            count, skipped = _collect(results, add, bar.update, errors == "skip")
        _check_rows(metadata, count)
        kept = np.delete(np.arange(count), [index for index, _ in skipped])
        return pd.DataFrame(index=pd.RangeIndex(len(kept))) if metadata is None else metadata.iloc[
            kept
        ], skipped

    if path is None:
        blobs: list[bytes] = []
        table, skipped = collect(blobs.append)
        collection = Collection([MemoryStore(blobs, table)])
    else:
        with (
            staged(Path(path), overwrite=overwrite) as draft,
            tempfile.TemporaryFile(dir=draft.parent) as file,
        ):
            table, skipped = collect((spool := Spool(file)).add)
            spool.write(draft, table)
        collection = read_collection(path)
    collection.skipped = skipped
    return collection


def _count(records: Any, metadata: Any) -> int | None:
    """The number of records, if that is known. All that can be is checked before any is coded."""
    if isinstance(records, str | bytes | os.PathLike | Record) or not isinstance(records, Iterable):
        raise TypeError(
            "records must be an array of three axes, or a list of arrays, Records or paths; got "
            f"{type(records).__name__}. For a folder, give sorted(folder.glob('*.hea'))."
        )
    if getattr(records, "ndim", 3) != 3 and np.asarray(records).dtype != object:
        shape = np.asarray(records).shape
        raise ValueError(
            f"records must have shape (n_records, n_leads, n_times); got {shape}. For records of "
            "one lead give X[:, None], and for one record use skecg.compress."
        )
    if metadata is not None:
        if not isinstance(metadata, pd.DataFrame):
            raise TypeError(f"metadata must be a DataFrame; got {type(metadata).__name__}.")
        metadata_table(metadata)
    if not isinstance(records, Sized):
        return None if metadata is None else len(metadata)
    _check_rows(metadata, len(records))
    return len(records)


def _check_rows(metadata: pd.DataFrame | None, count: int) -> None:
    if metadata is not None and len(metadata) != count:
        raise ValueError(f"metadata has {len(metadata)} rows for {count} records.")


def _anchored(x: Any) -> Any:
    """A worker that is used again may still be in an earlier working folder."""
    return Path(x).absolute() if isinstance(x, str | os.PathLike) else x


def _code(x: Any, fs: float | None, options: dict[str, Any]) -> Coded:
    name = f" ({x})" if isinstance(x, str | os.PathLike) else ""
    try:
        if isinstance(x, bytes):
            return Coded(x) if is_intact(x) else Coded(None, ": it is no intact .skecg file.")
        x = open_record(x, fs, strict=False) if name else x
        name = name or (f" ({x.name})" if isinstance(x, Record) and x.name else "")
        with holding_warnings() as held:
            blob = compress(x, None if isinstance(x, Record) else fs, **options)
        return Coded(blob, f"{name}: {held[0]}" if held else None)
    except (ValueError, TypeError, OSError) as error:
        return Coded(None, f"{name}: {error}")


def _collect(
    results: Iterable[Coded], add: Callable[[bytes], Any], step: Callable[[], Any], skip: bool
) -> tuple[int, list[tuple[int, str]]]:
    """Add each blob; return the number of records, and those that were skipped."""
    count, skipped, doubtful = 0, [], []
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
            warnings.warn(
                f"{len(messages)} of {count} records {what}. {' '.join(messages[:5])}", stacklevel=4
            )
    return count, skipped
