"""`skecg compress`."""

import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from skecg._utils.origins import Origin
from skecg._utils.staging import (
    check_replaceable,
    clear_drafts,
    make_folder,
    naming_output,
    protecting,
    staged,
)
from skecg.cli._batch import (
    OutputNames,
    Report,
    conclude,
    explain,
    make_folders,
    numbered_from,
    numbered_stems,
    work_through,
)
from skecg.cli._inventory import (
    COMPRESSED,
    Entry,
    Inventory,
    is_compressed,
    require_entries,
    take_inventory,
)
from skecg.cli._settings import NoRecording, Settings
from skecg.cli._storing import Destination, Ledger, StoredEntry, destination, store, stored_already
from skecg.io._foreign.formats import recording_suffixes
from skecg.io._members import consists_of
from skecg.metrics import compression_ratio

_PIECE_BYTES = 2**20
_NEVER = 0  # A time before that of any file.


class _Output(NamedTuple):
    path: Path
    #: Other outputs that are the same file, where a file system ignores letter case.
    rivals: list[Path]


def _known_as_of(settings: Settings, output: Path) -> int:
    """Return the latest time at which an input may have changed, if `output` is still of it."""
    # Anonymous headers may be equal, and a number does not say which input it is of.
    if settings.hides_names or not output.exists():
        return _NEVER
    return output.stat().st_mtime_ns - 1  # An input of the same time may be the later one.


def _compress(settings: Settings, entry: Entry, output: _Output) -> Report:
    path = output.path
    resume = settings.options["resume"]
    force = settings.options["force"]
    if os.path.lexists(path) and (resume or not force):
        clear_drafts(path)
        stored = stored_already(settings, entry, path, _known_as_of(settings, path))
        if stored and resume:
            return _report(settings, entry, stored, path) | {"resumed": True}
        if not resume:
            error = FileExistsError(
                f"{path} exists; --force replaces it, and --resume keeps what is finished."
            )
            files = list(map(entry.shown_file, stored.files)) if stored else []
            return {"error": explain(error, entry.shown), "stored": files}
    # A temporary file has no name, so not even a killed process leaves it behind.
    with naming_output(path), _spool_near(path) as spool:
        try:
            stored = store(settings, entry, spool)
        except NoRecording as error:
            return {"no_recording": explain(error, entry.shown)}
        spool.seek(0)
        if resume and consists_of(path, iter(partial(spool.read, _PIECE_BYTES), b"")):
            return _report(settings, entry, stored, path) | {"resumed": True}
        origin = Origin.of(entry.sources())
        make_folder(path.parent, origin)
        with protecting(output.rivals), staged(path, overwrite=force, origin=origin) as draft:
            spool.seek(0)
            with draft.open("wb") as file:
                shutil.copyfileobj(spool, file)
    return _report(settings, entry, stored, path)


def _spool_near(path: Path) -> IO[bytes]:
    """Return a temporary file on the disk of `path`, since that is where there has to be room."""
    folder = next(filter(Path.is_dir, path.absolute().parents))
    try:
        return tempfile.TemporaryFile(dir=folder)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def _report(settings: Settings, entry: Entry, stored: StoredEntry, path: Path) -> Report:
    size = path.stat().st_size
    if stored.record is None:
        cr = sum(file.stat().st_size for file in stored.files) / size
    else:
        cr = compression_ratio(stored.record, 8 * size)
    return {"output": str(path), "bytes": size, "cr": cr} | stored.report(settings, entry)


def _show(report: Report) -> str:
    line = "{input} -> {output}  {bytes:,} bytes, CR {cr:.1f}".format_map(report)
    return f"{line} (finished before)" if report.get("resumed") else line


def _rest_of_folders(inventory: Inventory, to: Destination) -> Iterator[Report]:
    """Do for every file what has no entry: make the empty folders, and report the faults."""
    if to.url:
        for folder in inventory.empty_folders:
            yield {"input": str(folder), "error": f"{folder} is empty, which no URL can hold."}
    elif to.local is not None:
        copies = inventory.empty_folders.items()
        yield from make_folders((Path(to.local, below), folder) for folder, below in copies)
    for path, reason in inventory.faults.items():
        yield {"input": str(path), "error": f"{path} cannot be stored. {reason}"}


def run(inputs: list[Path], output: str | None, as_json: bool, **options: Any) -> int:
    with destination(output, options) as place:
        settings = Settings.of(options)
        folders = list(filter(Path.is_dir, inputs))
        archives = folders if place.local is None else [Path(place.local)]
        inventory = take_inventory(inputs, all_files=settings.all_files, archives=archives)
        require_entries(inventory, inputs)
        with settings.looking_inside(inventory) as own_settings:
            return _run(inventory, place, as_json, own_settings)


def _outputs(entries: list[Entry], names: OutputNames, settings: Settings) -> list[Path]:
    if not settings.hides_names:
        return [names.place(entry.beside, entry.stem, COMPRESSED) for entry in entries]
    folders = [entry.root or entry.origin.parent for entry in entries]
    if settings.options["resume"]:
        stems = numbered_from(1, len(entries))
    else:
        stems = numbered_stems(list(map(names.folder_for, folders)))
    return [names.place(*place, COMPRESSED) for place in zip(folders, stems, strict=True)]


def _run(inventory: Inventory, to: Destination, as_json: bool, settings: Settings) -> int:
    output = to.local
    entries = inventory.entries
    are_many = len(entries) > 1 or any(entry.root or entry.whole for entry in entries)
    names = OutputNames(output, are_many=are_many)
    paths = dict(zip((x.shown for x in entries), _outputs(entries, names, settings), strict=True))
    inventory.leave_out(filter(is_compressed, paths.values()))
    by_folded_name: dict[str, list[Path]] = defaultdict(list)

    def place(entry: Entry) -> _Output:
        path = names.claim(paths[entry.shown], Path(entry.shown))
        if path.suffix.lower() in (*recording_suffixes(), ".dat", ".atr", ".mat"):
            raise ValueError(f"{path} is the name of a recording; compressed files end in .skecg.")
        check_replaceable(path, overwrite=True)
        alike = by_folded_name[str(path).casefold()]
        alike.append(path)
        return _Output(path, alike[:-1])

    ledger = Ledger(inventory)

    def reports() -> Iterator[Report]:
        done = work_through(entries, partial(_compress, settings), settings.options["jobs"], place)
        for entry, report in zip(entries, map(to.deliver, done), strict=True):
            if ledger.note(entry, report):
                yield report
        if settings.all_files:
            yield from _rest_of_folders(inventory, to)

    with protecting([*inventory.files(), *settings.other_inputs()]):
        return conclude(reports(), _show, as_json, ledger.summary)
