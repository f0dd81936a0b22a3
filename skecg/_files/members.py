"""The files of a recording, into the chunk that holds them and out of it."""

import io
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from filecmp import cmp
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, Any

from skecg._format.files import Member, Patch, StoredFiles, is_plain_name, write_files
from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require
from skecg.io._record import Lead
from skecg.io._weave import PACKINGS, Strand, Weave, count_bytes


def _weave(entry: Any, leads: Sequence[Lead]) -> Weave:
    try:
        fmt, offset, n_frames, strands = entry
        weave = Weave(fmt, offset, n_frames, tuple(Strand(*strand) for strand in strands))
        whole = [fmt, offset, n_frames, *(n for strand in weave.strands for n in strand[:3])]
        is_valid = all(isinstance(n, int) and abs(n) < 2**53 for n in whole) and all(
            width > 0 and lead < len(leads) and 0 < abs(scale) < 1e300 and abs(shift) < 1e300
            for width, lead, _, scale, shift in weave.strands
        )
    except (TypeError, ValueError) as error:
        raise CorruptFileError(f"The data is damaged: a file's layout ({error}).") from error
    require(
        is_valid and fmt in PACKINGS and 0 < weave.width <= spec.MAX_FRAME_SAMPLES,
        "a file's layout is not valid",
    )
    return weave


def _expect(leads: Sequence[Lead], member: Member) -> Iterator[Patch]:
    require(isinstance(member.layout, list), "a file's layout is not valid")
    for weave in (_weave(entry, leads) for entry in member.layout):
        # A multiple of six frames fills whole bytes in every format.
        stride = 6 * max(spec.PATCH_SAMPLES // (6 * weave.width), 1)
        for start in range(0, weave.n_frames, stride):
            expected = weave.render(leads, start, min(start + stride, weave.n_frames))
            yield Patch(weave.offset + count_bytes(weave.fmt, start * weave.width), expected)


def _layout(weaves: Sequence[Weave]) -> list[Any]:
    return [
        [*weave[:3], [strand[:3] if strand[3:] == (1, 0) else strand for strand in weave.strands]]
        for weave in weaves
        if weave.width <= spec.MAX_FRAME_SAMPLES
    ]


def store_files(
    files: Sequence[Path], weaves: Mapping[Path, Sequence[Weave]], leads: Sequence[Lead]
) -> bytes:
    """The chunk of these files, less what the samples of the `leads` say."""
    for file in files:
        if not is_plain_name(file.name):
            raise ValueError(f"The name {file.name!r} cannot be stored; rename that file.")
    members = [Member(f.name, f.stat().st_size, _layout(weaves.get(f, ()))) for f in files]

    def open_member(member: Member) -> IO[bytes]:
        return files[0].with_name(member.name).open("rb")

    return write_files(members, open_member, partial(_expect, leads))


def store_bytes(files: Mapping[str, bytes]) -> bytes:
    members = [Member(name, len(data), []) for name, data in files.items()]
    return write_files(members, lambda m: io.BytesIO(files[m.name]), partial(_expect, ()))


def read_members(payload: bytes, leads: Sequence[Lead]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Each file's name and its blocks. They are checked when the last has been read."""
    blocks = StoredFiles(payload).blocks(partial(_expect, leads))
    return ((name, map(itemgetter(1), part)) for name, part in groupby(blocks, itemgetter(0)))


def unpack_members(
    payload: bytes, leads: Sequence[Lead], folder: Path, replaceable: str | None = None
) -> list[Path]:
    """Write the files into `folder`, all or none. One that is there already must be the same.

    Only files that have the stem `replaceable` are replaced, since the names come from outside.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".skecg-", dir=folder) as drafts:
        names = []
        for name, blocks in read_members(payload, leads):
            names.append(name)
            with Path(drafts, name).open("xb") as file:
                file.writelines(blocks)
                file.flush()
                os.fsync(file.fileno())
        moves = []
        for draft, path in ((Path(drafts, name), folder / name) for name in names):
            if path.is_file() and cmp(draft, path, shallow=False):
                continue
            is_own = replaceable is not None and path.name.startswith(f"{replaceable}.")
            if os.path.lexists(path) and (not is_own or path.is_dir()):
                raise FileExistsError(
                    f"{path} exists, with other content; choose another folder. (--force replaces "
                    "only files that are named as the .skecg file is.)"
                )
            moves.append((draft, path))
        for draft, path in reversed(moves):  # Whoever sees the header finds the others too.
            draft.replace(path)
    return [folder / name for name in names]


def differing_members(payload: bytes, leads: Sequence[Lead], folder: Path) -> list[str]:
    """The names of the stored files that `folder` does not hold, byte for byte."""
    names = []
    for name, blocks in read_members(payload, leads):
        is_same = os.path.isfile(path := folder / name)
        with path.open("rb") if is_same else io.BytesIO() as file:
            if not (is_same and all(file.read(len(b)) == b for b in blocks) and not file.read(1)):
                names.append(name)
    return names
