"""`skecg pack`."""

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from skecg import __version__
from skecg._collection import COLUMNS, facts_of, header_fields, table_of_fields, write_parquet
from skecg._files import recode_if_asked
from skecg._format import open_container
from skecg._labels import NAME
from skecg._utils.drafts import draft_folder
from skecg._utils.html import listed
from skecg._utils.origins import Origin
from skecg._utils.staging import (
    check_replaceable,
    is_same_content,
    make_folder,
    naming_output,
    protecting,
    publish,
)
from skecg._utils.urls import is_url, shown_url
from skecg.cli._batch import Report, conclude, explain, work_through
from skecg.cli._compressed import PACKED, is_other_parquet
from skecg.cli._inventory import Entry, Inventory, is_compressed, require_entries, take_inventory
from skecg.cli._journal import Journal
from skecg.cli._labels import Labels, with_labels
from skecg.cli._settings import NoRecording, Settings
from skecg.cli._storing import Ledger, StoredEntry, store
from skecg.cli._uploads import Destination, destination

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
_SHOWN = 5  # Chosen: the examples in a message.


def _code(settings: Settings, entry: Entry) -> Report:
    options = settings.options
    if is_compressed(entry.path):
        if options["leads"]:
            raise ValueError("--leads is for recordings, and this is compressed already.")
        coding = replace(settings.coding, units=settings.units)
        blob = recode_if_asked(entry.path.read_bytes(), coding, options["anonymize"], options["fs"])
        stored = StoredEntry(None, [entry.path])
    else:
        file = io.BytesIO()
        try:
            stored = store(settings, entry, file, as_row=True)
        except NoRecording as error:
            return {"no_recording": explain(error, entry.shown)}
        blob = file.getvalue()
    with open_container(blob) as container:
        header = container.header
    name = {} if settings.hides_names else {NAME: entry.record_name}
    return {
        "blob": blob,
        "fields": name | header_fields(header),
        "facts": facts_of(header, len(blob)),
        "stored": list(map(entry.shown_file, stored.files)),
        "lacks_unit": stored.lacks_unit(settings),
    }


def _key(settings: Settings, entry: Entry) -> bytes:
    """Return a hash of all that a coded record depends on."""
    options = {name: x for name, x in settings.options.items() if name not in _INCIDENTAL}
    stamps = []
    for file in (*entry.sources(), *settings.other_inputs()):
        with suppress(OSError):
            status = file.stat()
            stamps.append((file, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    facts = __version__, sorted(options.items()), settings.alone, entry.shown, entry.stem, stamps
    return hashlib.sha256(ascii(facts).encode()).digest()


def _code_all(
    entries: list[Entry], keys: list[bytes], settings: Settings, journal: Journal
) -> Iterator[Report]:
    """Yield a report on each entry, after coding it into the journal unless it is there."""
    are_new = [key not in journal for key in keys]
    new = [entry for entry, is_new in zip(entries, are_new, strict=True) if is_new]
    reports = work_through(new, partial(_code, settings), settings.options["jobs"])
    with closing(reports):
        for key, is_new in zip(keys, are_new, strict=True):
            report = next(reports) if is_new else journal.notes(key)
            if "blob" in report:
                blob = report.pop("blob")
                journal.add(key, report, blob)
            yield report


def _write(draft: Path, journal: Journal, keys: list[bytes], labels: pd.DataFrame | None) -> None:
    notes = list(map(journal.notes, keys))
    table = table_of_fields([each["fields"] for each in notes])
    if labels is not None:
        table = with_labels(table, labels)
    facts = pd.DataFrame([each["facts"] for each in notes], columns=COLUMNS[1:])
    with draft.open("wb") as file:
        write_parquet(file, map(journal.blob, keys), facts, table)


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
    keys = [_key(settings, entry) for entry in entries]
    with (
        naming_output(path),
        draft_folder(path, resumable=True, resume=resume) as folder,
        (folder / "journal").open("a+b") as file,
    ):
        journal = Journal(file)
        for report in ledger.follow(entries, _code_all(entries, keys, settings, journal)):
            if "error" in report and not settings.options["skip_bad"]:
                raise ValueError(
                    f"{report['error']} Nothing is written; --skip-bad leaves such records out."
                )
            if "error" in report:
                yield report
        stored = [number for number, key in enumerate(keys) if key in journal]
        if not stored:
            raise ValueError("There is no record to store.")
        draft = folder / "collection"
        columns = labels and labels.columns_for(stored, anonymize=settings.hides_names)
        _write(draft, journal, [keys[number] for number in stored], columns)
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
        settings = Settings.of(options)
        inventory = take_inventory(inputs, takes_compressed=True)
        require_entries(inventory, inputs)
        inventory.leave_unread(_tables(settings))
        with settings.looking_inside(inventory, as_rows=True) as own_settings:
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
                [delivered] = to.deliver([given | report])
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
