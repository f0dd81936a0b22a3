"""`skecg compress`."""

import json
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import click

from skecg import pipelines
from skecg._files.compress import Job
from skecg._targets.target import Target
from skecg._utils.staging import refuse_to_overwrite, staged
from skecg.cli._batch import (
    Item,
    Report,
    conclude,
    find_files,
    output_namer,
    progress,
    read_input,
    read_target,
    work_through,
)
from skecg.cli._commands import METHODS
from skecg.io import Record
from skecg.io._formats import SUFFIXES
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

    def code(self, path: Path, file: IO[bytes]) -> Record:
        """Write the recording at `path` into `file`, and return it."""
        options = self.options
        record = read_input(path, options, alone=self.alone)
        record = record.anonymize() if options["anonymize"] else record
        job = Job(
            record,
            None,
            self.target,
            options["effort"],
            self.pipeline,
            chunk_seconds=options["chunk_seconds"],
            promise=not options["params"],
        )
        with progress(job.header.n_chunks, path.name, "chunk") as bar:
            # Of the files of a batch only the long ones have chunks, and those go on threads.
            for count, part in enumerate(job.run(options["jobs"])):
                file.write(part)
                bar.update(count > 0)
        return record


def _compress(settings: Settings, item: Item, path: Path) -> Report:
    # A temporary file has no name, so not even a killed process leaves it behind.
    with tempfile.TemporaryFile() as spool:
        record, size = settings.code(item.path, spool), spool.tell()
        spool.seek(0)
        path.parent.mkdir(parents=True, exist_ok=True)
        with staged(path, overwrite=settings.options["force"]) as draft, draft.open("wb") as file:
            shutil.copyfileobj(spool, file)
    return {"output": str(path), "bytes": size, "cr": compression_ratio(record, 8 * size)}


def run(inputs: list[Path], output: str | None, as_json: bool, **options: Any) -> int:
    read_target(options)
    items = find_files(inputs)
    settings, name = Settings.of(options, len(items)), output_namer(inputs, items, output)

    def place(item: Item) -> Path:
        path = name(item, ".skecg")
        if path.suffix.lower() in (*SUFFIXES, ".dat", ".atr", ".mat"):
            raise ValueError(f"{path} is the name of a recording; compressed files end in .skecg.")
        if not options["force"]:
            refuse_to_overwrite(path)
        return path

    reports = work_through(items, partial(_compress, settings), options["jobs"], place)
    return conclude(
        reports, "{input} -> {output}  {bytes:,} bytes, CR {cr:.1f}".format_map, as_json
    )
