"""The paths among the inputs of `compress_collection`, each of which may stand for many records."""

import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from skecg._io import Listings, Located, Opener, is_zip, main_file, passed_over, record_files
from skecg._utils.urls import is_url


class InFile(NamedTuple):
    #: The file that the user has named, as an absolute path.
    origin: Path
    located: Located

    def __str__(self) -> str:
        return str(self.origin / self.located.inner_name)


def with_files_opened(records: Any, opener: Opener) -> Any:
    """Return the records with an `InFile` for each that lies in a file, or the error about it.

    A list stays a list, so that its length is known. Any other iterable is read only on demand.
    """
    if _is_path(records) and os.path.isfile(main_file(records)):
        records = [records]
    if isinstance(records, list | tuple | set) or getattr(records, "ndim", None) == 1:
        return list(_opened(records, opener)) if any(map(_is_path, records)) else records
    is_of_arrays = hasattr(records, "ndim") or isinstance(records, str | bytes | os.PathLike)
    if isinstance(records, Iterable) and not is_of_arrays:
        return _opened(records, opener)
    return records


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) and not is_url(item)


def _opened(items: Iterable[Any], opener: Opener) -> Iterator[Any]:
    listings = Listings()
    for item in items:
        if not _is_path(item):
            yield item
            continue
        try:
            # A worker that is used again may still be in an earlier working folder.
            path = main_file(item).absolute()
            found = _recordings(path, opener, listings)
        except (ValueError, OSError) as error:
            yield error
        else:
            yield from (InFile(Path(os.path.normpath(path)), located) for located in found)


def _recordings(path: Path, opener: Opener, listings: Listings) -> list[Located]:
    whole = Located(record_files(path, listings))
    if not is_zip(path):
        return opener.split(whole)
    recordings = []
    for located in (each for file in opener.unzip(whole).recordings for each in opener.split(file)):
        problem = located.is_doubtful and opener.problem_with(located)
        if problem:
            warnings.warn(passed_over(problem), stacklevel=2)
        else:
            recordings.append(located)
    return recordings
