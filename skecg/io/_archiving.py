"""From a recording's files to a `.skecg` file that gives them back byte for byte."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from joblib import effective_n_jobs

from skecg._core.lazy import iter_pieces
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.arrays import FilePath
from skecg._utils.urls import StorageOptions, on_disk
from skecg.io._compressing import Compression
from skecg.io._container.container import Container, assemble_file, open_container
from skecg.io._container.header import Attached, Header
from skecg.io._decompressing import lazy_record, restored_record
from skecg.io._foreign.base import SeveralRecordings
from skecg.io._foreign.formats import RecordFiles, record_files
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.reading import main_file, open_record
from skecg.io._foreign.wfdb_header import is_header
from skecg.io._members import Attachment, attach_files, differing_members, unpack_members
from skecg.io._options import LOSSLESS

_MOSTLY_GAPS = 64  # Samples for each byte of the files. A header can claim years of them.
_FEW_GAPS = 0.5  # As a share of the samples. With this many real ones, coding beats LZMA.


def stored_leads(container: Container) -> list[Lead]:
    return lazy_record(container).leads if container.header.leads else []


def write_archive(
    files: RecordFiles,
    file: IO[bytes],
    read: Callable[[], OpenRecord] | None,
    code: Callable[[Record, Attachment], None],
    *,
    needs_samples: bool = False,
    must_be_read: bool = False,
    is_of_folder: bool = False,
) -> Record | None:
    """Write an archive into the empty `file`, and check it. Returns the record, if it can be read.

    `read` opens the recording, if the files are one, and `code` writes it with its attachment.
    Without `needs_samples`, the files are stored as they are where that is smaller. So are those
    that cannot be read, unless they `must_be_read`.
    """
    paths = files.archived()
    if files.inherited:  # Once restored, the files alone would not read.
        needs_samples = True
    if files.inherited and not is_of_folder:
        warnings.warn(
            f"{files.inherited[-1]} describes the recording from a folder above, so the archive "
            "has what it says, but not that file.",
            stacklevel=3,
        )
    record = None
    is_coded = False
    is_smallest = False
    try:
        if read is not None:
            record, interleavings = read()
            if needs_samples or (interleavings and not _is_mostly_gaps(record, paths)):
                is_smallest = needs_samples or _has_plain_layout(record, paths)
                attachment = attach_files(paths, interleavings, record.leads)
                code(record, attachment._replace(is_of_folder=is_of_folder))
                is_coded = True
    except (ValueError, OverflowError, FileNotFoundError, ImportError) as error:
        if must_be_read:
            raise
        has_several = isinstance(error, SeveralRecordings)
        cause = f"{files.main} holds several recordings." if has_several else error
        warnings.warn(f"{cause} Its files are archived as they are.", stacklevel=3)
    if not (is_coded and is_smallest):
        plain = _without_samples(paths, is_of_folder)
        if not is_coded or len(plain) < file.tell():
            file.seek(0)
            file.truncate()
            file.write(plain)
    _check_archive(file, files.main.parent)
    file.seek(0, io.SEEK_END)
    return record


def _without_samples(paths: list[Path], is_of_folder: bool) -> bytes:
    """Return an archive that holds the files as they are, and no coded samples."""
    attachment = attach_files(paths, {}, ())._replace(is_of_folder=is_of_folder)
    header = attachment.announced_in(Header((), 0, LOSSLESS.target))
    return b"".join(assemble_file(header, (), attachment.checked_payload()))


def _check_archive(file: IO[bytes], folder: Path) -> None:
    """Raise unless the archive gives back the files that are in `folder`."""
    file.seek(0)
    with open_container(file) as container:
        changed = differing_members(container.files(), stored_leads(container), folder)
    if changed:
        raise ValueError(f"{changed[0]} would not come back as it is; was it being written?")


def _is_mostly_gaps(record: Record, files: list[Path]) -> bool:
    n_bytes = sum(file.stat().st_size for file in files)
    return sum(len(lead.samples) for lead in record.leads) >= _MOSTLY_GAPS * n_bytes


def _has_plain_layout(record: Record, files: list[Path]) -> bool:
    """Return whether a record has neither segments nor many gaps, which may favour LZMA alone."""
    if sum(map(is_header, files)) > 1:
        return False
    n_missing = sum(np.isnan(samples).sum() for piece in iter_pieces(record) for samples in piece)
    return n_missing <= _FEW_GAPS * sum(len(lead.samples) for lead in record.leads)


def check_self_contained(files: RecordFiles) -> None:
    """Raise if an archive of these files would lack samples that exist."""
    if files.outside:
        raise ValueError(
            f"{files.main} names {files.outside[0]}, which is outside the record's folder, so its "
            "samples cannot be archived with it. Archive a folder that holds both, with "
            "skecg compress --lossless."
        )


def archive(path: FilePath, *, effort: str = "default", n_jobs: int | None = None) -> bytes:
    """Compress the files of a recording so that `restore` gives them back byte for byte.

    That is checked before this returns. A recording that cannot be read is archived all the same,
    with a warning. The result holds all that the files do, patients' names included.

    Parameters
    ----------
    path : str or path
        A WFDB record, which brings its segments, signal files and annotation files, or a file of
        any other format.
    effort : {"fast", "default", "max"}, default="default"
        More effort takes longer, and makes a smaller archive.
    n_jobs : int, optional
        Chunks to code at once.

    Returns
    -------
    bytes
        A `.skecg` file, from which `decompress` also returns the Record.
    """
    coding = replace(LOSSLESS, effort=effort)
    effective_n_jobs(n_jobs)  # A wrong number must not be taken for a fault of the recording.
    path = main_file(path)
    file = io.BytesIO()
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file, nor is there a WFDB header {path.name}.hea.")
    files = record_files(path)
    check_self_contained(files)

    def code(record: Record, attachment: Attachment) -> None:
        file.writelines(Compression(record, None, coding, attachment).run(n_jobs))

    write_archive(files, file, lambda: open_record(path), code)
    return file.getvalue()


def restore(source: Any, folder: FilePath, *, storage_options: StorageOptions = None) -> list[Path]:
    """Write the files in an archive into `folder`, under their own names.

    No file is replaced: one that exists with other content is an error, and nothing is written.
    The files get no rights that the archive lacks.

    Parameters
    ----------
    source : bytes, path, URL or binary file
        What `archive` or `skecg compress --lossless` made.
    folder : str or path
        Where the files go.
    storage_options : dict, optional
        As for `decompress`.

    Returns
    -------
    list of Path
        First the file to give to `read_record`.
    """
    with open_container(source, storage_options=storage_options) as container:
        if container.header.attached != Attached.FILES:
            raise ValueError(
                "This holds samples, not the files that they came from; use decompress and "
                "write_record."
            )
        origin = container.source.origin()
        return unpack_members(container.files(), stored_leads(container), on_disk(folder), origin)


@contextmanager
def open_recording(
    source: Any, *, salvage: bool = False, storage_options: StorageOptions = None
) -> Iterator[Container]:
    """Open a file's container or, if that holds only files, one of the record in those."""
    with open_container(source, salvage=salvage, storage_options=storage_options) as container:
        if container.header.leads:
            yield container
            return
        with restored_record(container) as record, tempfile.TemporaryFile() as file:
            file.writelines(Compression(record, None, replace(LOSSLESS, effort="fast")).run(None))
            file.seek(0)
            with open_container(file) as coded:
                yield coded
