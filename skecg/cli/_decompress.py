"""`skecg decompress`."""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from skecg._core.record import Record
from skecg._utils.errors import CorruptFileError
from skecg._utils.staging import make_folder, protecting, staged
from skecg._utils.urls import StorageOptions
from skecg.cli._batch import (
    OutputNames,
    Report,
    check_keep_names,
    conclude,
    listed_leads,
    make_folders,
    numbered_stems,
    progress,
    work_through,
)
from skecg.cli._compressed import Item, find_compressed, named_paths, with_rows
from skecg.io._annotation_files import Span, load_annotation_files
from skecg.io._archiving import open_recording, stored_leads
from skecg.io._container.container import Container, open_container
from skecg.io._container.header import Attached, Header
from skecg.io._decompressing import StoredRecord, lazy_record
from skecg.io._foreign.base import stem_of
from skecg.io._foreign.formats import output_suffix
from skecg.io._foreign.wfdb import frame_rate
from skecg.io._foreign.writing import write_with_annotation_files
from skecg.io._members import read_members, unpack_members


def find_colliding(items: list[Item], folder_of: Callable[[Item], Path]) -> set[Path]:
    """Return the paths of the items that hold different files for one place."""
    if len(items) < 2:
        return set()
    claims: dict[Path, list[tuple[Item, str]]] = defaultdict(list)
    for item in items:
        for name in _stored_names(item):
            claims[folder_of(item).absolute() / name].append((item, name))
    colliding: set[Path] = set()
    for rivals in claims.values():
        if len(rivals) > 1 and len({_digest(item, name) for item, name in rivals} - {None}) > 1:
            colliding.update(item.path for item, _ in rivals)
    return colliding


def _stored_names(item: Item) -> list[str]:
    """Return the names of an archive's files. Damage is reported when they are restored."""
    with suppress(ValueError, OSError), open_container(**item.source()) as container:
        if container.header.attached == Attached.FILES:
            return container.files().names
    return []


def _digest(item: Item, name: str) -> bytes | None:
    with suppress(ValueError, OSError), open_container(**item.source()) as container:
        digest = hashlib.sha256()
        for own_name, pieces in read_members(container.files(), stored_leads(container)):
            for piece in pieces if own_name == name else ():
                digest.update(piece)
        return digest.digest()
    return None


def names_after(stem: str, names: list[str]) -> list[str] | None:
    """Return the names of a recording's files with another stem, or None if they cannot change.

    Those of a WFDB record cannot, since its header names them; nor can one that others share.
    """
    main = PurePosixPath(names[0])
    own_stem = stem_of(Path(main))
    if own_stem == stem or main.name == stem:
        return names
    if main.suffix.lower() == ".hea" or not all(name.startswith(own_stem) for name in names):
        return None
    return [stem + name.removeprefix(own_stem) for name in names]


def named(record: Record, header: Header) -> Record:
    """Return the record, or for an array one that is written as that array."""
    if header.dtype is None:
        return record
    return replace(
        record,
        source_format="npy",
        source_dtype=header.dtype.name,
        source_layout="flat" if header.flat else "rows",
    )


@dataclass
class _Run:
    """One call of the command."""

    names: OutputNames
    output: str | None
    form: str | None
    span: Span
    leads: list[str] | None
    salvage: bool
    anonymize: bool
    force: bool
    #: Those of all the items.
    stems: set[Path]
    #: The items whose files cannot have their own names.
    colliding: set[Path] = field(default_factory=set)

    @property
    def is_plain(self) -> bool:
        """Whether nothing is asked for but the original files."""
        is_whole = self.span == (None, None) and self.leads is None
        return is_whole and not (self.form or self.salvage or self.anonymize)

    def place(self, item: Item, suffix: str) -> Path:
        stem = item.stem
        # `x.edf.skecg` has its name because `x.skecg` was taken.
        if stem.suffix == suffix and stem.with_suffix("") in self.stems:
            stem = stem.with_suffix("")
        if item.row:  # The records of a collection go into a folder of its name.
            return self.names.place(item.beside.with_suffix("") / stem.parent, stem, suffix)
        return self.names.place(item.beside.parent, stem, suffix)

    def folder_of(self, item: Item) -> Path:
        """Return where the files that an item keeps are restored."""
        return self.place(item._replace(stem=item.folder / item.stem.name), ".hea").parent

    def work(self, item: Item) -> Report:
        with open_container(**item.source(), salvage=self.salvage) as container:
            paths = None
            if self.is_plain and container.header.attached == Attached.FILES:
                paths = self._restore(item, container)
        if paths is None:
            return self._convert(item)
        header = container.header
        return {
            "output": str(paths[0]),
            "leads": len(header.leads) or None,
            "seconds": header.duration if header.leads else None,
            "restored": list(map(str, paths)),
        }

    def _restore(self, item: Item, container: Container) -> list[Path] | None:
        """Write an archive's files. Return None if only a conversion can do what is asked."""
        stored = container.files()
        leads = stored_leads(container)
        path = self.place(item, ".hea")
        origin = item.origin()
        main = Path(stored.names[0])
        names_one_file = self.output is not None and path == Path(self.output)
        if names_one_file and path.name not in (main.name, main.name.removesuffix(".hea")):
            if len(stored.names) == 1 and path.suffix and path.suffix == main.suffix:
                make_folder(path.parent, origin)
                with (
                    staged(path, overwrite=self.force, origin=origin) as draft,
                    draft.open("wb") as file,
                ):
                    for _, pieces in read_members(stored, leads):
                        file.writelines(pieces)
                return [path]
            if not path.suffix:
                _warn(f"It is written anew as {path}; -o {path}/ restores the original files.")
            return None
        names: list[str] | None = stored.names
        if item.path in self.colliding:
            names = names_after(item.stem.name, stored.names)
        if names is None:
            _warn(
                f"Another archive holds other files of the same names, so it is written anew as "
                f"{path}; a folder of its own restores the original files."
            )
            return None
        folder = self.folder_of(item)
        if item.path in self.colliding:
            for name in names:
                self.names.claim(folder / name, item.path)
        replaceable = item.stem.name if self.force else None
        if self.force and main.name == item.stem.name and main.suffix.lower() == ".hea":
            replaceable = main.stem
        return unpack_members(stored, leads, folder, origin, replaceable, names)

    def _convert(self, item: Item) -> Report:
        with (
            open_recording(**item.source(), salvage=self.salvage) as container,
            progress(container.header.n_chunks, item.path.name, "chunk") as bar,
        ):
            stored = StoredRecord(
                container, self.salvage, on_chunk=lambda index: bar.update(index + 1 - bar.n)
            )
            record = named(stored.part(*self.span, self.leads), container.header)
            suffix = output_suffix(self.form or record.source_format)
            path = self.names.claim(self.place(item, suffix), item.path)
            if not path.suffix and self.form:
                path = path.with_suffix(suffix)
            if not container.header.has_fs and path.suffix != ".npy":
                raise ValueError(
                    "it was compressed without a sampling rate, so only .npy can hold it."
                )
            record = replace(record, origin=item.origin())
            make_folder(path.parent, record.origin)
            annotation_files = self._annotation_files(container, record)
            written = record.anonymize() if self.anonymize else record
            path = write_with_annotation_files(written, path, self.force, annotation_files)
        return {"output": str(path), "leads": len(record.leads), "seconds": record.duration}

    def _annotation_files(self, container: Container, part: Record) -> dict[str, bytes]:
        whole = lazy_record(container)
        span = self.span
        if self.leads and frame_rate(part)[0] != frame_rate(whole)[0]:
            span = (span[0] or 0.0, span[1])  # Files of a span are written anew, with their rate.
        try:
            return load_annotation_files(container, whole, self.anonymize, span)
        except CorruptFileError as error:
            if not self.salvage:
                raise
            _warn(f"Any annotation files but the .atr are lost. {error}")
            return {}


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def run(
    inputs: list[str],
    output: str | None,
    form: str | None,
    start: float | None,
    stop: float | None,
    leads: str | None,
    salvage: bool,
    anonymize: bool,
    keep_names: bool,
    storage_options: StorageOptions,
    force: bool,
    as_json: bool,
) -> int:
    check_keep_names(anonymize, keep_names)
    found = find_compressed(inputs, storage_options)
    paths = named_paths(inputs)
    items = with_rows(found.items, paths, salvage=salvage)
    are_many = len(items) > 1 or any(item.row for item in items) or any(map(Path.is_dir, paths))
    names = OutputNames(output, are_many=are_many)
    stems = {item.stem for item in items}
    job = _Run(
        names, output, form, (start, stop), listed_leads(leads), salvage, anonymize, force, stems
    )
    if anonymize and not keep_names:
        folders = [job.place(item._replace(stem=Path("any")), "").parent for item in items]
        numbered = zip(items, numbered_stems(folders), strict=True)
        items = [item._replace(stem=stem) for item, stem in numbered]
    if job.is_plain:
        job.colliding = find_colliding(items, job.folder_of)

    def reports() -> Iterator[Report]:
        yield from work_through(items, job.work)
        if output is not None and job.is_plain:
            copies = found.empty_folders.items()
            yield from make_folders((Path(output, below), folder) for folder, below in copies)

    with protecting(found.files()):
        return conclude(reports(), "{input} -> {output}".format_map, as_json, found.summary)
