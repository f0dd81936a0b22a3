"""Collections among the inputs of `info`, `verify` and `decompress`."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from skecg.cli._batch import Item, find_files

PACKED = ".parquet"


def open_collection(path: Path, *, salvage: bool = False) -> Any:
    from skecg._collection import read_collection  # pyarrow is slow to import.

    return read_collection(path, salvage=salvage)


def find_compressed(inputs: Sequence[Path], *, salvage: bool = False) -> list[Item]:
    """The `.skecg` files among the inputs, and each record of the collections."""
    items = []
    for item in find_files(inputs, [".skecg", PACKED]):
        if item.path.suffix.lower() != PACKED:
            items.append(item)
            continue
        try:
            collection = open_collection(item.path, salvage=salvage)
            folder = Path() if list(inputs) == [item.path] else item.stem
            for index, stem in enumerate(_stems(collection)):
                name = Path(f"{item.path}[{index}]")
                items.append(Item(name, folder / stem, partial(collection.tobytes, index)))
        except (OSError, ValueError) as error:
            items.append(item._replace(read=partial(_fail, error)))
    return items


def _fail(error: Exception) -> bytes:
    raise error


def _stems(collection: Any) -> list[Path]:
    """Where `pack` found each record, if that is a plain relative path; otherwise its number."""
    table, digits = collection.metadata, len(str(len(collection) - 1))
    names = [str(name) for name in table["record"]] if "record" in table else [""] * len(table)
    counts = Counter(name.casefold() for name in names)
    return [
        Path(name)
        if counts[name.casefold()] == 1 and re.fullmatch(r"\w[-\w .]*(/\w[-\w .]*)*", name)
        else Path(f"{index:0{digits}}")
        for index, name in enumerate(names)
    ]
