"""A record's annotation files, in a `.skecg` file that cannot give its other files back."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from skecg._files.members import read_members, store_bytes
from skecg._format.files import is_plain_name
from skecg.io._formats import annotation_files, open_record
from skecg.io._lazy import crop
from skecg.io._record import Record, stretched
from skecg.io._wfdb_annotations import read_annotations, write_annotations
from skecg.io._wfdb_header import read_header
from skecg.io._wfdb_write import frame_rate


def _rewritten(
    data: bytes,
    fs: float,
    record: Record,
    anonymize: bool,
    span: tuple[float | None, float | None] = (None, None),
    stretch: float = 1.0,
) -> bytes:
    marked = crop(
        replace(record, annotations=stretched(read_annotations(data, fs), stretch)), *span
    )
    rate, per_frame = frame_rate(record)
    events = (marked.anonymize() if anonymize else marked).annotations
    return write_annotations(events, rate, max(per_frame))


def store_companions(path: Path, record: Record, anonymize: bool) -> tuple[bytes, list[Path]]:
    """The chunk for the annotation files of the record at `path`, if any; and those files.

    Each is stored under its suffix alone. The record itself has the events of the `.atr` file.
    """
    if path.suffix.lower() != ".hea":
        return b"", []
    fs, stored, files = read_header(path).fs, {}, []
    is_retimed = frame_rate(record)[0] != fs  # By a choice of leads, or by an `fs` that was given.
    stretch = record.duration / open_record(path).duration if is_retimed else 1.0
    for file in annotation_files(path):
        with suppress(ValueError):  # Then it is something else, which might name the patient.
            data = file.read_bytes()
            rewritten = _rewritten(data, fs, record, anonymize, stretch=stretch)
            if file.suffix != ".atr" and is_plain_name(suffix := file.suffix[1:]):
                stored[suffix] = rewritten if anonymize or is_retimed else data
            files += [file] * (file.suffix == ".atr" or file.suffix[1:] in stored)
    return store_bytes(stored) if stored else b"", files


def load_companions(
    payload: bytes,
    record: Record,
    anonymize: bool,
    span: tuple[float | None, float | None],
    suffixes: bool = True,
) -> dict[str, bytes]:
    """By suffix, the annotation files for the part `span` of the whole `record`."""
    files, fs = {}, frame_rate(record)[0]
    for name, blocks in read_members(payload, record.leads):
        if suffixes or Path(name).suffix not in (".hea", ".dat", ".mat"):
            suffix, data = name if suffixes else Path(name).suffix[1:], b"".join(blocks)
            with suppress(ValueError):
                rewritten = _rewritten(data, fs, record, anonymize, span)
                files[suffix] = rewritten if anonymize or span != (None, None) else data
    return {s: data for s, data in files.items() if s not in ("", "hea", "dat", "atr")}
