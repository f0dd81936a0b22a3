"""Where the files in several archives would take each other's places."""

import hashlib
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from skecg.cli._compressed import Item
from skecg.io._archiving import stored_leads
from skecg.io._container.container import open_container
from skecg.io._container.header import Attached
from skecg.io._foreign.base import stem_of
from skecg.io._members import read_members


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
