"""`skecg decompress`."""

import warnings
from dataclasses import replace
from pathlib import Path

from skecg._files.archive import open_recording, stored_leads
from skecg._files.companions import load_companions
from skecg._files.decompress import lazy_record, open_part
from skecg._files.members import read_members, unpack_members
from skecg._format.container import Container, open_container
from skecg._format.files import StoredFiles
from skecg._format.header import Header, Keeps
from skecg._utils.errors import CorruptFileError
from skecg._utils.staging import staged
from skecg.cli._batch import Item, Report, output_namer, progress, run_batch
from skecg.cli._packed import find_compressed
from skecg.io import Lead, Record
from skecg.io._formats import write_with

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


def _companions(
    container: Container, anonymize: bool, span: tuple[float | None, float | None], salvage: bool
) -> dict[str, bytes]:
    header = container.header
    if not header.keeps or header.metadata.source_format != "wfdb":
        return {}
    try:
        suffixes = header.keeps == Keeps.ANNOTATIONS
        return load_companions(container.files(), lazy_record(container), anonymize, span, suffixes)
    except CorruptFileError as error:
        if not salvage:
            raise
        warnings.warn(f"Any annotation files but the .atr are lost. {error}", stacklevel=2)
        return {}


def _names_of(name: str) -> tuple[str, str]:
    """What `-o` may call the file of this name."""
    return name, name.removesuffix(".hea")


def _restore_as(path: Path, payload: bytes, leads: list[Lead], force: bool) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with staged(path, overwrite=force) as draft, draft.open("wb") as file:
        for _, blocks in read_members(payload, leads):
            file.writelines(blocks)
    return path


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

    is_plain = (form, start, stop, salvage, anonymize) == (None, None, None, False, False)

    def work(item: Item) -> Report:
        """Give the original files back, unless something else is asked for."""
        with open_container(item.source(), salvage=salvage) as container:
            if not (is_plain and container.header.keeps == Keeps.FILES):
                return convert(item)
            path, files = name(item, ".hea"), StoredFiles(payload := container.files()).members
            leads, own = stored_leads(container), item.stem.name if force else None
            if output is None or path != Path(output) or path.name in _names_of(files[0].name):
                paths = unpack_members(payload, leads, path.parent, own)
            elif len(files) == 1 and path.suffix == Path(files[0].name).suffix != "":
                paths = [_restore_as(path, payload, leads, force)]
            else:
                if not path.suffix:
                    warnings.warn(
                        f"It is written anew as {path}; -o {path}/ restores the original files.",
                        stacklevel=2,
                    )
                return convert(item)
        seconds = container.header.duration if leads else None
        facts = {"leads": len(leads) or None, "seconds": seconds}
        return {"output": str(paths[0]), **facts, "restored": list(map(str, paths))}

    def convert(item: Item) -> Report:
        with (
            open_recording(item.source(), salvage=salvage) as container,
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
            marks = _companions(container, anonymize, (start, stop), salvage)
            path = write_with(record.anonymize() if anonymize else record, path, force, marks)
        return {"output": str(path), "leads": len(record.leads), "seconds": record.duration}

    return run_batch(items, work, "{input} -> {output}".format_map, as_json)
