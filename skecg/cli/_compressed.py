"""The inputs of `info`, `verify` and `decompress`: `.skecg` files, and collections."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.urls import StorageOptions, as_local, is_url, shown_url
from skecg.cli._batch import Report
from skecg.cli._inventory import COMPRESSED
from skecg.io._container.container import header_in
from skecg.io._foreign.folders import walk

PACKED = ".parquet"
_APPLE_DOUBLE = "._"  # macOS puts such a file beside each that it copies to another file system.


class Row(NamedTuple):
    """A record of a collection."""

    collection: Path
    read: Callable[[], bytes]
    #: What its column "record" says, if there is one.
    name: str | None = None
    folder: Path = Path()


class Item(NamedTuple):
    #: For a record of a collection and for a URL, this only names it.
    path: Path
    #: Below the folder that it was found in, without its suffix.
    stem: Path
    row: Row | None = None
    url: str | None = None
    storage_options: StorageOptions = None

    @property
    def shown(self) -> str:
        if self.url is None:
            return str(self.path)
        return str(self.path).replace(str(_name_of(self.url)), shown_url(self.url))

    @property
    def beside(self) -> Path:
        """The path beside which its output goes by default. For a URL, that is here."""
        return Path(self.path.name) if self.url else self.path

    @property
    def folder(self) -> Path:
        """Where the files that it keeps belong, below the folder of all outputs or originals."""
        return self.row.folder if self.row else self.stem.parent

    def origin(self) -> Origin:
        return NOWHERE if self.url else Origin.of([self.row.collection if self.row else self.path])

    def source(self) -> dict[str, Any]:
        """Return the arguments with which `open_container` opens it."""
        if self.row:
            return {"source": self.row.read()}
        return {"source": self.url or self.path, "storage_options": self.storage_options}


@dataclass
class Compressed:
    items: list[Item] = field(default_factory=list)
    #: The folders that hold every file of another, or that lie in one.
    whole_folders: list[Path] = field(default_factory=list)
    #: Those in the whole folders, each with its path below that.
    empty_folders: dict[Path, Path] = field(default_factory=dict)
    #: What has one of the suffixes, but is not taken.
    skipped: list[Path] = field(default_factory=list)

    def files(self) -> list[Path]:
        return list(dict.fromkeys(x.row.collection if x.row else x.path for x in self.items))

    def summary(self) -> Report:
        return {"skipped": list(map(str, self.skipped))}


def is_packed(path: Path) -> bool:
    return path.suffix.lower() == PACKED


def open_collection(item: Item, *, salvage: bool = False) -> Any:
    from skecg.io._collection.collection import read_collection

    return read_collection(
        item.url or item.path, salvage=salvage, storage_options=item.storage_options
    )


def is_other_parquet(path: Path) -> bool:
    """Return whether a file is sound Parquet, but no collection: a table of labels, say."""
    from skecg.io._collection.parquet import OtherParquet

    try:
        open_collection(Item(path, path))
    except (ValueError, OSError) as error:
        return isinstance(error, OtherParquet)
    return False


def _name_of(url: str) -> Path:
    return Path(shown_url(url))


def named_paths(inputs: Sequence[str]) -> list[Path]:
    """Return the path of each input. That of a URL only names it."""
    return [_name_of(x) if is_url(x) else Path(x) for x in map(as_local, inputs)]


def find_compressed(
    inputs: Sequence[str], storage_options: StorageOptions, *, may_be_empty: bool = False
) -> Compressed:
    """Return the files that are named, and the compressed ones in or below the folders."""
    found = Compressed()
    for text, given in zip(inputs, named_paths(inputs), strict=True):
        if is_url(as_local(text)):
            found.items.append(Item(given, _stem(Path(given.name)), None, text, storage_options))
            continue
        if not given.is_dir():
            found.items.append(Item(given, _stem(Path(given.name))))
            continue
        items = _search(given, found)
        if not (items or may_be_empty):
            raise click.ClickException(
                f"{given} holds no file that ends in {COMPRESSED}, {PACKED}."
            )
        found.items += items
    found.items = list({item.url or item.path.absolute(): item for item in found.items}.values())
    return found


def _search(folder: Path, found: Compressed) -> list[Item]:
    """Return the items of a folder, and note what else there is in `found`."""
    tree = walk(folder)
    files = [file for file in tree.files if file.path.name.lower().endswith((COMPRESSED, PACKED))]
    is_whole = any(_is_of_folder(path) for path, _ in files if not is_packed(path))
    if is_whole:
        found.whole_folders.append(folder)
        found.empty_folders |= {x: x.relative_to(folder) for x in tree.empty_folders()}
    # Files that cannot be opened are items too, so that each is reported as a failure.
    broken = [path for path in tree.faults if is_whole or path.suffix in (COMPRESSED, PACKED)]
    found.skipped += [path for path in tree.faults if path not in broken]
    paths = []
    for path, is_aside in files:
        if is_aside:
            is_taken = is_whole and (_is_of_folder(path) or not path.name.startswith(_APPLE_DOUBLE))
        else:
            is_taken = not (is_packed(path) and is_other_parquet(path))
        if is_taken:
            paths.append(path)
        else:
            found.skipped.append(path)
    return [Item(path, _stem(path.relative_to(folder))) for path in paths + broken]


def _is_of_folder(path: Path) -> bool:
    try:
        return header_in(path).is_of_folder
    except (ValueError, OSError):
        return False


def _stem(path: Path) -> Path:
    return path.with_name(path.stem) if path.stem.strip(".") else path


def with_rows(items: list[Item], inputs: Sequence[Path], *, salvage: bool = False) -> list[Item]:
    """Return the items, with each collection replaced by its records."""
    result = []
    for item in items:
        if not is_packed(item.path):
            result.append(item)
            continue
        try:
            collection = open_collection(item, salvage=salvage)
            folder = Path() if list(inputs) == [item.path] else item.stem
            table = collection.metadata
            names = list(map(str, table["record"])) if "record" in table else [None] * len(table)
            for index, stem in enumerate(_stems(names)):
                name = names[index]
                row = Row(
                    item.path, partial(collection.tobytes, index), name, folder / _folder(name)
                )
                path = Path(f"{item.path}[{index}]")
                result.append(item._replace(path=path, stem=folder / stem, row=row))
        except (OSError, ValueError) as error:
            result.append(item._replace(row=Row(item.path, partial(_fail, error))))
    return result


def _fail(error: Exception) -> bytes:
    raise error


def _folder(name: str | None) -> Path:
    """Return the folder in a record's name, unless it could lead anywhere but down."""
    path = Path(name or "")
    return Path() if path.anchor or ".." in path.parts else path.parent


def _stems(names: Sequence[str | None]) -> list[Path]:
    """Return where `pack` found each record, if that is a plain relative path; else its number."""
    digits = len(str(len(names) - 1))
    counts = Counter(name.casefold() for name in names if name)
    return [
        Path(name)
        if name and counts[name.casefold()] == 1 and re.fullmatch(r"\w[-\w .]*(/\w[-\w .]*)*", name)
        else Path(f"{index:0{digits}}")
        for index, name in enumerate(names)
    ]
