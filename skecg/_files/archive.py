"""From a recording's files to a `.skecg` file that gives them back byte for byte."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from skecg._files.compress import Job
from skecg._files.decompress import lazy_record, restored_record
from skecg._files.members import differing_members, store_files, unpack_members
from skecg._format.container import Container, frame_chunk, frame_header, open_container
from skecg._format.header import Header, Keeps
from skecg._targets.target import given_target
from skecg._utils.typing import FilePath
from skecg.io._formats import is_archivable, main_file, open_source, record_files
from skecg.io._lazy import iter_blocks
from skecg.io._record import Lead, Record
from skecg.io._weave import Source

LOSSLESS = given_target({"lossless": True})
_MOSTLY_GAPS = 64  # Samples for each byte of the files. A header can claim years of them.


def stored_leads(container: Container) -> list[Lead]:
    return lazy_record(container).leads if container.header.leads else []


def write_archive(
    path: Path,
    file: IO[bytes],
    read: Callable[[], Source],
    code: Callable[[Record, bytes], None],
    *,
    needs_samples: bool = False,
) -> tuple[Record | None, list[Path]]:
    """Write the archive into the empty `file`, and check it. Returns the record and its files.

    `code` writes a record and a chunk of files. Without `needs_samples`, the files are stored as
    they are where that is smaller.
    """
    files, record, is_coded, is_plain = record_files(path), None, False, False
    try:
        record, weaves = read()
        size = sum(part.stat().st_size for part in files)
        if needs_samples or sum(len(lead.samples) for lead in record.leads) < _MOSTLY_GAPS * size:
            # Long gaps, many segments and layouts that are not known may favour LZMA alone.
            is_plain = len(weaves) > 0 and sum(part.suffix == ".hea" for part in files) < 2
            is_plain &= not any(np.isnan(x).any() for block in iter_blocks(record) for x in block)
            code(record, store_files(files, weaves, record.leads))
            is_coded = True
    except (ValueError, FileNotFoundError, ImportError) as error:
        warnings.warn(f"{error} Its files are archived as they are.", stacklevel=3)
    if not (is_coded and (is_plain or needs_samples)):
        head = frame_header(Header((), 0, LOSSLESS, keeps=Keeps.FILES))
        whole = head + frame_chunk(head, 0, store_files(files, {}, ()))
        if not is_coded or len(whole) < file.tell():
            file.seek(0)
            file.truncate()
            file.write(whole)
    file.seek(0)
    container = Container(file)
    if changed := differing_members(container.files(), stored_leads(container), path.parent):
        raise ValueError(f"{changed[0]} would not come back as it is; was it being written?")
    file.seek(0, io.SEEK_END)
    return record, files


def archive(path: FilePath, *, effort: str = "default", n_jobs: int | None = None) -> bytes:
    """Compress the files of a recording so that `restore` gives them back byte for byte.

    That is checked before this returns. A recording that cannot be read is archived all the same,
    with a warning. The result holds all that the files do, patients' names included.

    Parameters
    ----------
    path : str or path
        A WFDB record, which brings its segments, signal files and annotation files; an EDF or BDF
        file; or a file in one of the hospital formats.
    effort : {"fast", "default", "max"}, default="default"
    n_jobs : int, optional
        Chunks to code at once.

    Returns
    -------
    bytes
        A `.skecg` file, from which `decompress` also returns the Record.
    """
    path, file = main_file(path), io.BytesIO()
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file, nor is there a WFDB header {path.name}.hea.")
    if not is_archivable(path):
        raise ValueError(f"{path} is a table; compress(read_record(path), lossless=True) keeps it.")

    def code(record: Record, chunk: bytes) -> None:
        job = Job(record, None, LOSSLESS, effort, keeps=Keeps.FILES, files=chunk)
        file.writelines(job.run(n_jobs))

    write_archive(path, file, lambda: open_source(path), code)
    return file.getvalue()


def restore(source: Any, folder: FilePath) -> list[Path]:
    """Write the files in an archive into `folder`, under their own names.

    No file is replaced: one that exists with other content is an error, and nothing is written.

    Parameters
    ----------
    source : bytes, path or binary file
        What `archive` or `skecg compress --lossless` made.
    folder : str or path

    Returns
    -------
    list of Path
        First the file to give to `read_record`.
    """
    with open_container(source) as container:
        if container.header.keeps != Keeps.FILES:
            raise ValueError(
                "This holds samples, not the files that they came from; use decompress and "
                "write_record."
            )
        return unpack_members(container.files(), stored_leads(container), Path(folder))


@contextmanager
def open_recording(source: Any, *, salvage: bool = False) -> Iterator[Container]:
    """`open_container`; but where that holds only files, one of the record in those."""
    with open_container(source, salvage=salvage) as container:
        if container.header.leads:
            yield container
            return
        with restored_record(container) as record, tempfile.TemporaryFile() as file:
            file.writelines(Job(record, None, LOSSLESS, "fast").run(None))
            file.seek(0)
            yield Container(file)
