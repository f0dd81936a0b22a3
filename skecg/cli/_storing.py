"""From an entry of the inventory to the bytes of a `.skecg` file, for `compress` and `pack`."""

import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from skecg._files import (
    Attachment,
    Job,
    check_complete,
    has_digest_of,
    lazy_record,
    store_annotation_files,
    write_archive,
)
from skecg._format import Attached, Container, open_container
from skecg._io import has_recording_format
from skecg._records import Record
from skecg.cli._batch import Report, progress
from skecg.cli._inventory import Entry, Inventory
from skecg.cli._settings import Settings, warn_of_no_recording


class StoredEntry(NamedTuple):
    #: None if the files are stored without being read.
    record: Record | None
    files: list[Path]

    def lacks_unit(self, settings: Settings) -> bool:
        """Return whether --units would loosen the limits that it was coded to."""
        coding = settings.coding
        is_default = not (coding.target or coding.runs_as_it_is)
        return bool(is_default and self.record and not all(self.record.units))


def store(
    settings: Settings, entry: Entry, file: IO[bytes], *, as_row: bool = False
) -> StoredEntry:
    """Write all that can be kept of an entry. A row of a collection must hold coded samples."""
    code = partial(_code, settings, entry.path.name, file)
    if not settings.archives(entry):
        record = settings.read(entry).record
        attachment, kept = store_annotation_files(
            entry.files, record, settings.options["anonymize"]
        )
        code(record, attachment)
        return StoredEntry(record, [*entry.files.parts, *entry.files.inherited, *kept])
    is_of_folder = _is_of_folder(settings, entry) and not as_row
    if not is_of_folder:
        check_complete(entry.files)
    needs_samples = as_row or settings.needs_samples
    # Without `all_files`, a table has to be read to tell whether it is a recording.
    must_be_read = as_row or not (settings.all_files or has_recording_format(entry.path))
    is_read = entry.may_be_recording and (
        needs_samples or not settings.all_files or has_recording_format(entry.path)
    )
    read = write_archive(
        entry.files,
        file,
        partial(settings.read, entry) if is_read else None,
        code,
        needs_samples=needs_samples,
        must_be_read=must_be_read,
        is_of_folder=is_of_folder,
    )
    return StoredEntry(read, entry.files.archived())


def _is_of_folder(settings: Settings, entry: Entry) -> bool:
    return settings.all_files and entry.root is not None


def _code(
    settings: Settings, name: str, file: IO[bytes], record: Record, attachment: Attachment
) -> None:
    job = Job(record, None, settings.coding, attachment)
    with progress(job.header.n_chunks, name, "chunk") as bar:
        # Of the files of a batch only the long ones have chunks, and those go on threads.
        for count, part in enumerate(job.run(settings.options["jobs"])):
            file.write(part)
            if 0 < count <= job.header.n_chunks:  # The first part is the header.
                bar.update()


def stored_already(settings: Settings, entry: Entry, path: Path) -> StoredEntry | None:
    """Return what `store` did, if it can be told without coding that `path` is its output."""
    try:
        with open_container(path) as container, warnings.catch_warnings(action="ignore"):
            container.check_sums()
            if settings.archives(entry):
                return _archived_already(settings, entry, container)
            # Anonymous headers may be equal, and a number does not say which input it is of.
            if not settings.hides_names and _changed_at(entry.sources()) < path.stat().st_mtime_ns:
                return _coded_already(settings, entry, container)
    except (ValueError, OSError):
        pass
    return None


def _changed_at(files: list[Path]) -> int:
    """Return when a file was last written, or put in place."""
    return max(max(status.st_mtime_ns, status.st_ctime_ns) for status in map(Path.stat, files))


def _archived_already(settings: Settings, entry: Entry, container: Container) -> StoredEntry | None:
    header = container.header
    if header.attached != Attached.FILES or header.is_of_folder != _is_of_folder(settings, entry):
        return None
    if not has_digest_of(container.files(), entry.files.archived()):
        return None
    return StoredEntry(lazy_record(container) if header.leads else None, entry.files.archived())


def _coded_already(settings: Settings, entry: Entry, container: Container) -> StoredEntry | None:
    record = settings.read(entry).record
    attachment, kept = store_annotation_files(entry.files, record, settings.options["anonymize"])
    job = Job(record, None, settings.coding, attachment)
    if job.header.tobytes() != container.header.tobytes():
        return None
    if job.extents[0] != container.chunk(0).extent:
        return None
    if attachment.attached and attachment.payload != container.files().payload:
        return None
    return StoredEntry(record, [*entry.files.parts, *entry.files.inherited, *kept])


class Ledger:
    """Keeps account of the input files that are not stored."""

    def __init__(self, inventory: Inventory) -> None:
        unzipped = [file for file in inventory.in_folders if file not in inventory.zipped]
        zipped = (name for names in inventory.zipped.values() for name in names)
        self._left = dict.fromkeys([*map(str, unzipped), *zipped])
        self._stored: set[str] = set()
        #: Files of several recordings, of which one or more are not stored.
        self._incomplete: set[str] = set()
        self._without_unit: list[str] = []

    def follow(self, entries: Iterable[Entry], reports: Iterable[Report]) -> Iterator[Report]:
        """Note what each report says was stored. Yield those that are about recordings."""
        for entry, report in zip(entries, reports, strict=True):
            stored = report.get("stored")
            if stored:
                self._stored.update(stored)
                self._left.update(dict.fromkeys(map(entry.shown_file, entry.files.archived())))
            elif entry.is_part:
                self._incomplete.add(entry.shown_file(entry.path))
            if report.pop("lacks_unit", False):
                self._without_unit.append(entry.shown)
            if "no_recording" in report:
                warn_of_no_recording(report["no_recording"])
            else:
                yield report

    def forget_stored(self) -> None:
        """Take it that nothing was stored after all."""
        self._stored.clear()

    def has_stored(self) -> bool:
        return bool(self._stored)

    def summary(self) -> Report:
        whole = self._stored - self._incomplete
        advice = {"without_unit": self._without_unit} if self._without_unit else {}
        return {"not_stored": [file for file in self._left if file not in whole]} | advice
