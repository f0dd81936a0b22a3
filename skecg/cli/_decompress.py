"""`skecg decompress`."""

from dataclasses import replace
from pathlib import Path

from skecg._files.decompress import open_part
from skecg._format.container import open_container
from skecg._format.header import Header
from skecg.cli._batch import Item, Report, output_namer, progress, run_batch
from skecg.cli._packed import find_compressed
from skecg.io import Record, write_record

_SUFFIXES = {"wfdb": ".hea", "edf": ".edf", "bdf": ".bdf", "csv": ".csv", "npy": ".npy"}


def named(record: Record, header: Header) -> Record:
    """The record, or for an array one with numbered leads that is written as that array."""
    if header.dtype is None:
        return record
    leads = [replace(lead, name=f"lead{i + 1}") for i, lead in enumerate(record.leads)]
    return replace(
        record,
        leads=leads,
        source_format=f"npy {header.dtype.name} {'flat' if header.flat else 'rows'}",
    )


def run(
    inputs: list[Path],
    output: str | None,
    form: str | None,
    start: float | None,
    stop: float | None,
    salvage: bool,
    anonymize: bool,
    force: bool,
    as_json: bool,
) -> int:
    items = find_compressed(inputs, salvage=salvage)
    name = output_namer(inputs, items, output)

    def work(item: Item) -> Report:
        with (
            open_container(item.source(), salvage=salvage) as container,
            progress(container.header.n_chunks, item.path.name, "chunk") as bar,
        ):
            record = open_part(
                container, start, stop, salvage, lambda index: bar.update(index + 1 - bar.n)
            )
            record = named(record, container.header)
            suffix = _SUFFIXES.get(form or (record.source_format or "").partition(" ")[0], ".hea")
            path = name(item, suffix)
            if not path.suffix and form:
                path = path.with_suffix(suffix)
            if not container.header.has_fs and path.suffix != ".npy":
                raise ValueError(
                    "it was compressed without a sampling rate, so only .npy can hold it."
                )
            path.parent.mkdir(parents=True, exist_ok=True)
            path = write_record(record, path, anonymize=anonymize, overwrite=force)
        return {"output": str(path), "leads": len(record.leads), "seconds": record.duration}

    return run_batch(items, work, "{input} -> {output}".format_map, as_json)
