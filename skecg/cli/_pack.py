"""`skecg pack`."""

import hashlib
import io
import os
import sqlite3
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from skecg import __version__
from skecg._utils.display import listed
from skecg._utils.origins import Origin
from skecg._utils.staging import (
    check_replaceable,
    draft_folder,
    is_same_content,
    make_folder,
    naming_output,
    protecting,
    publish,
)
from skecg._utils.urls import is_url, shown_url
from skecg.cli._batch import Report, conclude, explain, work_through
from skecg.cli._compressed import PACKED, is_other_parquet
from skecg.cli._inventory import Entry, Inventory, require_entries, take_inventory
from skecg.cli._labels import Labels, with_labels
from skecg.cli._settings import NoRecording, Settings
from skecg.cli._storing import Destination, Ledger, changed_at, destination, store, stored_already
from skecg.io._collection.inputs import NamedBytes, columns_of_files
from skecg.io._collection.labels import NAME
from skecg.io._collection.writing import compress_collection

#: The options that do not change a record's bytes.
_INCIDENTAL = (
    "jobs",
    "force",
    "resume",
    "all_files",
    "skip_bad",
    "storage_options",
    "metadata",
    "on",
)
_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS coded (key BLOB PRIMARY KEY, blob BLOB, as_of INTEGER);
"""
_SHOWN = 5


class _Coded(NamedTuple):
    blob: bytes = b""
    #: What `changed_at` was before it was coded.
    as_of: int = 0


class _Progress:
    """The records that have been coded so far, in a database that outlasts a kill."""

    def __init__(self, database: sqlite3.Connection, settings: Settings) -> None:
        self._database = database
        options = {name: x for name, x in settings.options.items() if name not in _INCIDENTAL}
        self._options = __version__, sorted(options.items()), settings.alone
        database.executescript(_SCHEMA)

    def _key(self, entry: Entry) -> bytes:
        return hashlib.sha256(ascii((self._options, entry.shown)).encode()).digest()

    def add(self, entry: Entry, coded: _Coded) -> None:
        self._database.execute("REPLACE INTO coded VALUES (?, ?, ?)", (self._key(entry), *coded))

    def get(self, entry: Entry) -> _Coded:
        query = "SELECT blob, as_of FROM coded WHERE key = ?"
        return _Coded(*self._database.execute(query, [self._key(entry)]).fetchone() or ())


@contextmanager
def _keeping_progress(file: Path, settings: Settings) -> Iterator[_Progress]:
    """Give the progress, and leave its files only if the command is interrupted."""
    files = [file, Path(f"{file}-wal"), Path(f"{file}-journal")]
    if not settings.options["resume"]:
        _remove(files)
    try:
        database = sqlite3.connect(file, isolation_level=None, check_same_thread=False)
        with closing(database):
            yield _Progress(database, settings)
    except (KeyboardInterrupt, SystemExit):
        files = []
        raise
    except sqlite3.Error as error:
        # SQLite does not say why a write has failed, but the system does for one more.
        with file.open("ab") as end:
            end.write(bytes(io.DEFAULT_BUFFER_SIZE))
        raise OSError(f"The coded records cannot be kept: {error}.") from error
    finally:
        _remove(files)


def _remove(files: Iterable[Path]) -> None:
    for file in files:
        file.unlink(missing_ok=True)


def _code(settings: Settings, entry: Entry, earlier: _Coded) -> Report:
    stored = stored_already(settings, entry, *earlier) if earlier.blob else None
    if stored:
        return stored.report(settings, entry)
    as_of = changed_at(settings, entry)
    file = io.BytesIO()
    try:
        stored = store(settings, entry, file)
    except NoRecording as error:
        return {"no_recording": explain(error, entry.shown)}
    return stored.report(settings, entry) | {"coded": _Coded(file.getvalue(), as_of)}


def _code_all(
    entries: list[Entry], settings: Settings, progress: _Progress, ledger: Ledger
) -> Generator[Report, None, list[int]]:
    """Yield a report on each record that is left out, and return the numbers of the others."""
    stored = []
    reports = work_through(
        entries, partial(_code, settings), settings.options["jobs"], progress.get
    )
    with closing(reports):
        for number, (entry, report) in enumerate(zip(entries, reports, strict=True)):
            if not ledger.note(entry, report):
                continue
            if "coded" in report:
                progress.add(entry, report["coded"])
            if "error" not in report:
                stored.append(number)
            elif settings.options["skip_bad"]:
                yield report
            else:
                raise ValueError(
                    f"{report['error']} Nothing is written; --skip-bad leaves such records out."
                )
    if not stored:
        raise ValueError("There is no record to store.")
    return stored


def _pack(entries: list[Entry], path: Path, settings: Settings, ledger: Ledger) -> Iterator[Report]:
    """Yield a report on each record that fails, and then one on the collection."""
    resume = settings.options["resume"]
    force = settings.options["force"]
    check_replaceable(path, overwrite=force or resume)
    labels = None
    if settings.options["metadata"]:  # Before any record is coded, since it may not fit them.
        labels = Labels(settings.options["metadata"], settings.options["on"], entries)
    origin = Origin.of([*(x for entry in entries for x in entry.sources()), *_tables(settings)])
    make_folder(path.parent, origin)
    with (
        naming_output(path),
        draft_folder(path) as folder,
        _keeping_progress(folder.with_name("progress"), settings) as progress,
    ):
        stored = yield from _code_all(entries, settings, progress, ledger)

        def records() -> Iterator[NamedBytes]:
            for entry in map(entries.__getitem__, stored):
                name = "" if settings.hides_names else entry.record_name
                yield NamedBytes(name, progress.get(entry).blob)

        table = columns_of_files(records())
        if settings.hides_names:
            del table[NAME]
        if labels:
            table = with_labels(table, labels.columns_for(stored, anonymize=settings.hides_names))
        draft = folder / path.name
        compress_collection(records(), draft, metadata=table, n_jobs=1, verbose=False)
        if not (resume and is_same_content(draft, path)):
            check_replaceable(path, overwrite=force)
            publish([(draft, path)], origin)
    unmatched = labels.report(stored) if labels else {}
    yield {"output": str(path), "records": len(stored), "bytes": path.stat().st_size} | unmatched


def run(inputs: list[Path], output: str, as_json: bool, **options: Any) -> int:
    shown = shown_url(output) if is_url(output) else output
    if Path(shown).suffix != PACKED:
        raise click.UsageError(f"The name of a collection ends in {PACKED}; got {shown}.")
    if options["on"] is not None and not options["metadata"]:
        raise click.UsageError("--on names a column of --metadata, which is not given.")
    with destination(output, options) as place:
        settings = Settings.of(options, as_rows=True)
        inventory = take_inventory(inputs, takes_compressed=True)
        require_entries(inventory, inputs)
        inventory.leave_unread(_tables(settings))
        with settings.looking_inside(inventory) as own_settings:
            return _run(inputs, inventory, place, as_json, own_settings)


def _tables(settings: Settings) -> list[Path]:
    return [settings.options["metadata"]] if settings.options["metadata"] else []


def _not_kept(inventory: Inventory, ledger: Ledger, settings: Settings) -> Iterator[Report]:
    """Yield a failure if some input would not come back byte for byte."""
    tables = {os.path.realpath(table) for table in _tables(settings)}
    others = [x for x in ledger.summary()["not_stored"] if os.path.realpath(x) not in tables]
    split = [str(entry.origin) for entry in inventory.entries if entry.whole]
    lost = list(dict.fromkeys([*split, *others]))
    if lost:
        error = (
            f"The collection cannot give back {listed(lost, _SHOWN)} byte for byte, since it holds "
            "only recordings. compress --lossless keeps every file, and --recordings-only says "
            "that this is meant."
        )
        yield {"input": lost[0], "error": error}


def _run(
    inputs: list[Path], inventory: Inventory, to: Destination, as_json: bool, settings: Settings
) -> int:
    assert to.local is not None
    output = Path(to.local)
    if not is_other_parquet(output):
        inventory.leave_out([output])
    ledger = Ledger(inventory)

    def reports() -> Iterator[Report]:
        given = {"input": ", ".join(map(str, inputs))}
        try:
            for report in _pack(inventory.entries, output, settings, ledger):
                delivered = to.deliver(given | report)
                if "output" in report and "error" in delivered:
                    ledger.forget_stored()
                yield delivered
            if settings.all_files and ledger.has_stored():
                yield from _not_kept(inventory, ledger, settings)
        except (OSError, ValueError) as error:
            ledger.forget_stored()
            yield given | {"error": explain(error, output)}

    def summary() -> Report:
        # Where nothing is written, the error has said so.
        return ledger.summary() if as_json or ledger.has_stored() else {}

    line = "{input} -> {output}  {records:,} records, {bytes:,} bytes"
    with protecting([*inventory.files(), *_tables(settings), *settings.other_inputs()]):
        return conclude(reports(), line.format_map, as_json, summary)
