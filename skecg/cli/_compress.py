"""`skecg compress`."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import click

from skecg import pipelines
from skecg._files.compress import Job
from skecg._utils.staging import refuse_to_overwrite, staged
from skecg.cli._batch import (
    Item,
    Report,
    find_files,
    output_namer,
    progress,
    read_input,
    read_target,
    run_batch,
)
from skecg.cli._commands import METHODS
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


def run(
    inputs: list[Path],
    output: str | None,
    method: str | None,
    params: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> int:
    target, pipeline = read_target(options), None
    if params:
        pipeline = _load_params(params, method)
    elif method not in (None, "ecg"):
        pipeline = make_method(str(method))
    if options["jobs"] == 0:
        raise click.UsageError("--jobs must be a number of workers, or -1 for all cores; got 0.")
    items = find_files(inputs)
    name = output_namer(inputs, items, output)

    def work(item: Item) -> Report:
        path = name(item, ".skecg")
        if path.suffix.lower() in (*SUFFIXES, ".dat", ".atr", ".mat"):
            raise ValueError(f"{path} is the name of a recording; compressed files end in .skecg.")
        if not force:
            refuse_to_overwrite(path)
        record = read_input(item.path, options, alone=len(items) == 1)
        record = record.anonymize() if options["anonymize"] else record
        job = Job(
            record,
            None,
            target,
            options["effort"],
            pipeline,
            chunk_seconds=options["chunk_seconds"],
            promise=not params,
        )
        # A temporary file has no name, so not even a killed process leaves it behind.
        with (
            tempfile.TemporaryFile() as spool,
            progress(job.header.n_chunks, item.path.name, "chunk") as bar,
        ):
            for count, part in enumerate(job.run(options["jobs"])):
                spool.write(part)
                bar.update(count > 0)
            size = spool.tell()
            spool.seek(0)
            path.parent.mkdir(parents=True, exist_ok=True)
            with staged(path, overwrite=force) as draft, draft.open("wb") as file:
                shutil.copyfileobj(spool, file)
        return {"output": str(path), "bytes": size, "cr": compression_ratio(record, 8 * size)}

    return run_batch(
        items, work, "{input} -> {output}  {bytes:,} bytes, CR {cr:.1f}".format_map, as_json
    )
