"""From an input to the bytes of a `.skecg` file, and on to a URL, for `compress` and `pack`."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import click

from skecg._core.record import Record
from skecg._utils.urls import Remote, as_local, is_url, shown_url, url_below
from skecg.cli._batch import Report, explain, progress
from skecg.cli._inventory import Entry, Inventory
from skecg.cli._settings import Settings, warn_of_no_recording
from skecg.io._annotation_files import store_annotation_files
from skecg.io._archiving import check_self_contained, write_archive
from skecg.io._compressing import Compression
from skecg.io._container.container import Container, open_container
from skecg.io._container.header import Attached
from skecg.io._decompressing import lazy_record
from skecg.io._foreign.formats import has_recording_format
from skecg.io._members import Attachment, has_digest_of
from skecg.io._recode import recode_if_asked


class StoredEntry(NamedTuple):
    #: The Record, or None if the files are stored without being read.
    record: Any
    files: list[Path]

    def report(self, settings: Settings, entry: Entry) -> Report:
        """Return the files, and whether --units would loosen the limits, for the `Ledger`."""
        coding = settings.coding
        is_default = not (coding.target or coding.runs_as_it_is)
        lacks_unit = bool(is_default and self.record and not all(self.record.units))
        return {"stored": list(map(entry.shown_file, self.files)), "lacks_unit": lacks_unit}


def store(settings: Settings, entry: Entry, file: IO[bytes]) -> StoredEntry:
    """Write all that can be kept of an entry."""
    if settings.is_coded(entry):
        file.write(_passed_on(settings, entry))
        return StoredEntry(None, [entry.path])
    code = partial(_code, settings, entry.path.name, file)
    if not settings.archives(entry):
        stored, attachment = _read(settings, entry)
        code(stored.record, attachment)
        return stored

    if not settings.is_of_folder(entry):
        check_self_contained(entry.files)
    # Without `all_files`, a table has to be read to tell whether it is a recording.
    is_unsettled = not (settings.all_files or has_recording_format(entry.path))
    is_read = entry.may_be_recording and (
        settings.needs_samples or not settings.all_files or has_recording_format(entry.path)
    )
    read = write_archive(
        entry.files,
        file,
        partial(settings.read, entry) if is_read else None,
        code,
        needs_samples=settings.needs_samples,
        must_be_read=settings.as_rows or is_unsettled,
        is_of_folder=settings.is_of_folder(entry),
    )
    return StoredEntry(read, entry.files.archived())


def _passed_on(settings: Settings, entry: Entry) -> bytes:
    options = settings.options
    if options["leads"]:
        raise ValueError("--leads is for recordings, and this is compressed already.")
    coding = replace(settings.coding, units=settings.units)
    return recode_if_asked(entry.path.read_bytes(), coding, options["anonymize"], options["fs"])


def _read(settings: Settings, entry: Entry) -> tuple[StoredEntry, Attachment]:
    """Return a recording that is not archived, and its annotation files."""
    record = settings.read(entry).record
    attachment, kept = store_annotation_files(entry.files, record, settings.options["anonymize"])
    return StoredEntry(record, [*entry.files.parts, *entry.files.inherited, *kept]), attachment


def _code(
    settings: Settings, name: str, file: IO[bytes], record: Record, attachment: Attachment
) -> None:
    compression = Compression(record, None, settings.coding, attachment)
    with progress(compression.header.n_chunks, name, "chunk") as bar:
        # Of the files of a batch only the long ones have chunks, and those go on threads.
        for count, part in enumerate(compression.run(settings.options["jobs"])):
            file.write(part)
            if 0 < count <= compression.header.n_chunks:  # The first part is the header.
                bar.update()


def stored_already(
    settings: Settings, entry: Entry, output: Path | bytes, as_of: int
) -> StoredEntry | None:
    """Return what `store` did, if it can be told without coding that this is its `output`.

    That is known to be of the inputs as they were at the time `as_of`, if it is of them at all.
    """
    is_current = changed_at(settings, entry) <= as_of
    try:
        with open_container(output) as container, warnings.catch_warnings(action="ignore"):
            container.check_sums()
            if settings.is_coded(entry):
                return StoredEntry(None, [entry.path]) if is_current else None
            if settings.archives(entry):
                return _archived_already(settings, entry, container)
            return _coded_already(settings, entry, container) if is_current else None
    except (ValueError, OSError):
        return None


def changed_at(settings: Settings, entry: Entry) -> int:
    """Return when an input of the entry was last written, or put in place."""
    files = filter(os.path.exists, [*entry.sources(), *settings.other_inputs()])
    return max((max(x.st_mtime_ns, x.st_ctime_ns) for x in map(os.stat, files)), default=0)


def _archived_already(settings: Settings, entry: Entry, container: Container) -> StoredEntry | None:
    header = container.header
    if header.attached != Attached.FILES or header.is_of_folder != settings.is_of_folder(entry):
        return None
    if not has_digest_of(container.files(), entry.files.archived()):
        return None
    return StoredEntry(lazy_record(container) if header.leads else None, entry.files.archived())


def _coded_already(settings: Settings, entry: Entry, container: Container) -> StoredEntry | None:
    stored, attachment = _read(settings, entry)
    compression = Compression(stored.record, None, settings.coding, attachment)
    if compression.header.tobytes() != container.header.tobytes():
        return None
    if compression.extents[0] != container.chunk(0).extent:
        return None
    if attachment.attached and attachment.payload != container.files().payload:
        return None
    return stored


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

    def note(self, entry: Entry, report: Report) -> bool:
        """Note what a report says was stored, and return whether it is about a recording."""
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
        return "no_recording" not in report

    def forget_stored(self) -> None:
        """Take it that nothing was stored after all."""
        self._stored.clear()

    def has_stored(self) -> bool:
        return bool(self._stored)

    def summary(self) -> Report:
        whole = self._stored - self._incomplete
        advice = {"without_unit": self._without_unit} if self._without_unit else {}
        return {"not_stored": [file for file in self._left if file not in whole]} | advice


@dataclass(frozen=True)
class Destination:
    #: What stands in for `-o`.
    local: str | None
    url: str | None
    options: dict[str, Any]

    def deliver(self, report: Report) -> Report:
        """Return the report, once its output is where the user wants it."""
        if self.url is None or "output" not in report:
            return report
        assert self.local is not None
        file = Path(report["output"])
        below = file.relative_to(self.local)
        url = url_below(self.url, below) if below.parts else self.url
        remote = Remote(url, self.options["storage_options"])
        try:
            remote.upload(file, overwrite=self.options["force"])
        except (OSError, ValueError, ImportError) as error:
            return {"input": report["input"], "error": explain(error, remote.name)}
        finally:
            file.unlink(missing_ok=True)
        return report | {"output": remote.name}


@contextmanager
def destination(output: str | None, options: dict[str, Any]) -> Iterator[Destination]:
    """Give the place for what `-o` names."""
    ending = "/" if output and output.endswith("/") else ""
    if not is_url(as_local(output)):
        yield Destination(
            f"{as_local(output)}{ending}" if is_url(output) else output, None, options
        )
        return
    assert output is not None
    if options["resume"]:
        raise click.UsageError("--resume needs an output on a disk, not a URL.")
    with tempfile.TemporaryDirectory() as folder:
        name = PurePosixPath(shown_url(output)).name
        yield Destination(f"{Path(folder, name)}{ending}", output, options)
