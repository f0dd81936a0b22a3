"""`skecg compress`."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import click

from skecg import pipelines
from skecg._files.archive import write_archive
from skecg._files.companions import store_companions
from skecg._files.compress import Job
from skecg._format.header import Keeps
from skecg._targets.target import Target
from skecg._utils.staging import check_replaceable, staged
from skecg.cli._batch import (
    Item,
    Report,
    conclude,
    files_below,
    find_files,
    output_namer,
    progress,
    read_input,
    read_target,
    say,
    work_through,
)
from skecg.cli._commands import METHODS
from skecg.io import Record
from skecg.io._formats import SUFFIXES, annotation_files, is_archivable, record_files
from skecg.io._weave import Source
from skecg.metrics import compression_ratio


def make_method(method: str) -> Any:
    return getattr(pipelines, f"make_{method.replace('-', '_')}")()


def _load_params(path: Path, method: str | None) -> Any:
    try:
        saved = json.loads(path.read_bytes())
        if saved["method"] not in METHODS[1:] or method not in (None, saved["method"]):
            raise ValueError(f"its method is {saved['method']!r}")
        return make_method(saved["method"]).set_params(**saved["params"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise click.UsageError(f"--params {path} cannot be used: {error}") from None


class Settings(NamedTuple):
    """What the options of `compress` and `pack` say about coding."""

    target: Target
    pipeline: Any
    options: dict[str, Any]
    alone: bool  # Whether there is just one input.

    @classmethod
    def of(cls, options: dict[str, Any], n_inputs: int) -> Self:
        target, method, pipeline = read_target(options), options["method"], None
        if options["params"]:
            pipeline = _load_params(options["params"], method)
        elif method not in (None, "ecg"):
            pipeline = make_method(method)
        if options["jobs"] == 0:
            raise click.UsageError(
                "--jobs must be a number of workers, or -1 for all cores; got 0."
            )
        return cls(target, pipeline, options, n_inputs == 1)

    def read(self, path: Path) -> Source:
        record, weaves = read_input(path, self.options, alone=self.alone)
        return Source(record.anonymize() if self.options["anonymize"] else record, weaves)

    def code(
        self, name: str, file: IO[bytes], keeps: Keeps, record: Record, files: bytes = b""
    ) -> None:
        """Write the record, and a chunk of the files that it `keeps`, into `file`."""
        options = self.options
        job = Job(
            record,
            None,
            self.target,
            options["effort"],
            self.pipeline,
            chunk_seconds=options["chunk_seconds"],
            promise=not options["params"],
            keeps=keeps,
            files=files,
        )
        with progress(job.header.n_chunks, name, "chunk") as bar:
            # Of the files of a batch only the long ones have chunks, and those go on threads.
            for count, part in enumerate(job.run(options["jobs"])):
                file.write(part)
                bar.update(0 < count <= job.header.n_chunks)

    def store(self, path: Path, file: IO[bytes]) -> tuple[Record | None, list[Path]]:
        """Write all that can be kept of a recording. Returns it, and the files that went in."""
        options, code = self.options, partial(self.code, path.name, file)
        is_exact = options["lossless"] and not (options["anonymize"] or options["leads"])
        if is_exact and self.pipeline is None and is_archivable(path):
            needs_samples = bool(options["fs"] or options["chunk_seconds"])
            steps = partial(self.read, path), partial(code, Keeps.FILES)
            return write_archive(path, file, *steps, needs_samples=needs_samples)
        record = self.read(path).record
        chunk, marks = store_companions(path, record, options["anonymize"])
        code(Keeps.ANNOTATIONS if chunk else Keeps.NOTHING, record, chunk)
        lost = set(annotation_files(path)) - set(marks)
        return record, [file for file in record_files(path) if file not in lost]


def _compress(settings: Settings, item: Item, path: Path) -> Report:
    # A temporary file has no name, so not even a killed process leaves it behind.
    with tempfile.TemporaryFile() as spool:
        (record, files), size = settings.store(item.path, spool), spool.tell()
        spool.seek(0)
        path.parent.mkdir(parents=True, exist_ok=True)
        with staged(path, overwrite=settings.options["force"]) as draft, draft.open("wb") as file:
            shutil.copyfileobj(spool, file)
    ratio = sum(file.stat().st_size for file in files) / size
    cr = ratio if record is None else compression_ratio(record, 8 * size)
    beside = annotation_files(item.path) if is_archivable(item.path) else []
    stored, left = list(map(str, files)), [str(file) for file in beside if file not in files]
    return {"output": str(path), "bytes": size, "cr": cr, "stored": stored, "left": left}


def run(inputs: list[Path], output: str | None, as_json: bool, **options: Any) -> int:
    read_target(options)
    items = find_files(inputs)
    settings, name = Settings.of(options, len(items)), output_namer(inputs, items, output)

    def place(item: Item) -> Path:
        path = name(item, ".skecg")
        if path.suffix.lower() in (*SUFFIXES, ".dat", ".atr", ".mat"):
            raise ValueError(f"{path} is the name of a recording; compressed files end in .skecg.")
        check_replaceable(path, overwrite=options["force"])
        return path

    left = dict.fromkeys(map(str, files_below(inputs)))
    not_stored: list[str] = []

    def reports() -> Iterator[Report]:
        for report in work_through(items, partial(_compress, settings), options["jobs"], place):
            left.update(dict.fromkeys(report.pop("left", ())))
            for stored in report.get("stored", ()):
                left.pop(stored, None)
            yield report
        not_stored.extend(left)

    line = "{input} -> {output}  {bytes:,} bytes, CR {cr:.1f}".format_map
    status = conclude(reports(), line, as_json, not_stored=not_stored)
    for file in () if as_json else not_stored:
        say(f"not stored: {file}")
    return status
