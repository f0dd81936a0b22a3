"""A record's annotation files, in a `.skecg` file that cannot give its other files back."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from itertools import count
from pathlib import Path, PurePosixPath

from skecg._core.annotation import stretched
from skecg._core.anonymize import anonymous_events
from skecg._core.lazy import crop
from skecg._core.record import Record
from skecg._core.vocabulary import is_standard_annotator
from skecg._utils.errors import warn_of_result
from skecg.io._container.container import Container
from skecg.io._container.header import Attached
from skecg.io._container.stored_files import is_plain_name
from skecg.io._foreign.formats import RecordFiles
from skecg.io._foreign.reading import open_record
from skecg.io._foreign.wfdb import annotation_bytes, frame_rate, reference_annotations
from skecg.io._foreign.wfdb_annotations import read_annotations
from skecg.io._foreign.wfdb_header import is_header, read_header
from skecg.io._foreign.writing import annotation_differences
from skecg.io._members import NOTHING, Attachment, attach_annotations, read_members

Span = tuple[float | None, float | None]  # A start and a stop in seconds.
WHOLE: Span = None, None

_REFERENCE = "atr"  # The record itself has the events of this file.
_OF_SAMPLES = (".hea", ".dat", ".mat", ".json")
_SLACK = 60  # The seconds by which an annotation may lie outside its record.
# Any bytes that end in two zeros can be read as annotations, and would be written as they came.
_TEXT = re.compile(rb"[\t\n\r -~]{6}|^[\t\n\r -~]{3}")


def store_annotation_files(
    files: RecordFiles, record: Record, anonymize: bool
) -> tuple[Attachment, list[Path]]:
    """Return the annotation files of a record as an attachment, and those that are thereby kept."""
    if not is_header(files.main):
        return NOTHING, []
    fs = read_header(files.main).fs
    is_retimed = frame_rate(record)[0] != fs  # By a choice of leads, or by an `fs` that was given.
    stretch = record.duration / open_record(files.main).record.duration if is_retimed else 1.0
    reference = reference_annotations(files.main)
    contents: dict[str, bytes] = {}
    kept = []
    for file in files.annotations:
        data = file.read_bytes()
        suffix = file.suffix[1:]
        if reference and suffix.lower() == _REFERENCE and file.samefile(reference):
            kept.append(file)
            if not anonymize and _says_more(data, record):
                contents[_REFERENCE] = data
            continue
        annotated = _annotated(record, data, fs, anonymize) if is_plain_name(suffix) else None
        if annotated:
            kept.append(file)
            if anonymize or is_retimed:
                annotated.annotations = stretched(annotated.annotations, stretch)
                data = _rewritten(annotated, file.name)
            if anonymize:
                suffix = _free_suffix(suffix, contents)
            contents[suffix] = data
    return attach_annotations(contents), kept


def load_annotation_files(
    container: Container, record: Record, anonymize: bool, span: Span = WHOLE
) -> dict[str, bytes]:
    """Return, by suffix, the annotation files for a `span` of the container's whole `record`.

    A warning names the other files that the container holds, since they are left behind.
    """
    if not container.header.attached:
        return {}
    stored = container.files()
    suffixes = _annotation_suffixes(container)
    is_unchanged = not anonymize and span == WHOLE
    contents: dict[str, bytes] = {}
    left = []
    for name, pieces in read_members(stored, record.leads):
        if name not in suffixes:
            continue
        data = b"".join(pieces)
        suffix = suffixes[name]
        if suffix and suffix.lower() == _REFERENCE and record.source_format == "wfdb":
            if is_unchanged and _says_more(data, record):
                contents[_REFERENCE] = data
            continue
        annotated = _annotated(record, data, frame_rate(record)[0], anonymize) if suffix else None
        if suffix and annotated:
            if not is_unchanged:
                data = _rewritten(crop(annotated, *span), f"*.{suffix}")
            if anonymize:
                suffix = _free_suffix(suffix, contents)
            contents[suffix] = data
        else:
            left.append(name)
    if left:
        which = f"{len(left)} other files" if anonymize else ", ".join(left)
        warnings.warn(f"A conversion leaves out {which}; restoring gives all back.", stacklevel=2)
    return contents


def _annotation_suffixes(container: Container) -> dict[str, str | None]:
    """Return each stored file that is no part of the samples, with its suffix as an annotator."""
    members = container.files().members
    if container.header.attached == Attached.ANNOTATIONS:
        return {member.name: member.name for member in members}
    main = PurePosixPath(members[0].name)
    stem = main.stem if main.suffix.lower() == ".hea" else main.name
    suffixes: dict[str, str | None] = {}
    for member in members[1:]:
        path = PurePosixPath(member.name)
        if not member.layout and path.suffix.lower() not in _OF_SAMPLES:
            is_own = member.name == stem + path.suffix and is_plain_name(path.suffix[1:])
            suffixes[member.name] = path.suffix[1:] if is_own else None
    return suffixes


def _annotated(record: Record, data: bytes, fs: float, anonymize: bool) -> Record | None:
    """Return the record with the annotations of a file, or None if the file is something else."""
    try:
        events, descriptions = read_annotations(data, fs)
    except ValueError:
        return None
    annotated = replace(record, annotations=events, label_descriptions=descriptions)
    if not anonymize:
        return annotated
    annotated = replace(annotated, annotations=anonymous_events(events), label_descriptions={})
    are_inside = all(-_SLACK <= event.onset <= record.duration + _SLACK for event in events)
    has_notes = any(event.note for event in events) or b"## " in data
    return annotated if are_inside and (has_notes or not _TEXT.search(data)) else None


def _rewritten(annotated: Record, name: str) -> bytes:
    """Return the record's annotations as a file, and warn of what that does not hold."""
    data = annotation_bytes(annotated)
    copy = read_annotations(data, frame_rate(annotated)[0])
    lost = annotation_differences(annotated.annotations, copy.events)
    if lost:
        warn_of_result(f"{name} is written anew, and {'; '.join(lost)}.")
    return data


def _says_more(data: bytes, record: Record) -> bool:
    """Return whether a file has the record's events more exactly than one that is written anew."""
    fs = frame_rate(record)[0]
    try:
        own = read_annotations(data, fs).events
    except ValueError:
        return False
    if annotation_differences(record.annotations, own):
        return False
    return bool(annotation_differences(own, read_annotations(annotation_bytes(record), fs).events))


def _free_suffix(suffix: str, taken: Collection[str]) -> str:
    """Return the suffix if it is a usual one, and otherwise one that names nobody."""
    if is_standard_annotator(suffix) and suffix not in taken:
        return suffix
    free = next(f"ann{n}" for n in count(1) if f"ann{n}" not in taken)
    warn_of_result(f"Anonymising gave an annotation file the suffix .{free}.")
    return free
