"""The files of a recording, into the chunk that holds them and out of it."""

import hashlib
import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, Any, NamedTuple

from skecg._core.lead import Lead
from skecg._utils import spec
from skecg._utils.arrays import EXACT_INTEGERS
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.origins import Origin
from skecg._utils.staging import (
    check_replaceable,
    draft_folder,
    is_same_content,
    make_folder,
    naming_output,
    publish,
)
from skecg.io._container.header import Attached, Header
from skecg.io._container.stored_files import (
    Member,
    Patch,
    StoredFiles,
    is_plain_name,
    write_files,
)
from skecg.io._foreign.interleaving import PACKINGS, Channel, Interleaving, count_bytes

# A multiple of this many frames fills whole bytes in every packing.
_WHOLE_BYTES_FRAMES = 6
_MOST_SCALE = 1e300  # So that a damaged one cannot overflow.


def _read_interleaving(entry: Any, leads: Sequence[Lead]) -> Interleaving:
    """Return the interleaving that an entry of a stored layout describes, having checked it."""
    try:
        fmt, offset, n_frames, channels = entry
        interleaving = Interleaving(fmt, offset, n_frames, tuple(Channel(*x) for x in channels))
        is_valid = _are_integers(fmt, offset, n_frames) and all(
            _is_valid_channel(channel, len(leads)) for channel in interleaving.channels
        )
    except (TypeError, ValueError) as error:
        raise CorruptFileError(f"The data is damaged: a file's layout ({error}).") from error
    require(
        is_valid and fmt in PACKINGS and 0 < interleaving.width <= spec.MAX_FRAME_SAMPLES,
        "a file's layout is not valid",
    )
    return interleaving


def _are_integers(*numbers: Any) -> bool:
    return all(isinstance(number, int) and abs(number) < EXACT_INTEGERS for number in numbers)


def _is_valid_channel(channel: Channel, n_leads: int) -> bool:
    return (
        _are_integers(channel.width, channel.lead, channel.first)
        and channel.width > 0
        and channel.lead < n_leads
        and 0 < abs(channel.scale) < _MOST_SCALE
        and abs(channel.shift) < _MOST_SCALE
    )


def _expected_patches(leads: Sequence[Lead], member: Member) -> Iterator[Patch]:
    """Yield the bytes that the samples of the leads imply for a file, each with their place."""
    require(isinstance(member.layout, list), "a file's layout is not valid")
    for entry in member.layout:
        interleaving = _read_interleaving(entry, leads)
        n_groups = max(spec.PATCH_SAMPLES // (_WHOLE_BYTES_FRAMES * interleaving.width), 1)
        stride = _WHOLE_BYTES_FRAMES * n_groups
        for start in range(0, interleaving.n_frames, stride):
            expected = interleaving.render(leads, start, min(start + stride, interleaving.n_frames))
            skipped = count_bytes(interleaving.fmt, start * interleaving.width)
            yield Patch(interleaving.offset + skipped, expected)


def _layout(interleavings: Sequence[Interleaving]) -> list[Any]:
    """Return the interleavings as they are stored, without any whose frames are too wide."""
    return [
        [each.fmt, each.offset, each.n_frames, list(map(_stored_channel, each.channels))]
        for each in interleavings
        if each.width <= spec.MAX_FRAME_SAMPLES
    ]


def _stored_channel(channel: Channel) -> tuple[float, ...]:
    if channel.scale == 1 and channel.shift == 0:
        return channel.width, channel.lead, channel.first
    return channel


class Attachment(NamedTuple):
    """The chunk of files that follows the samples, and what the header says of it."""

    attached: Attached
    payload: bytes
    has_paths: bool = False
    is_of_folder: bool = False

    def announced_in(self, header: Header) -> Header:
        return replace(
            header, attached=self.attached, has_paths=self.has_paths, is_of_folder=self.is_of_folder
        )

    def checked_payload(self) -> bytes:
        """Return the payload, once a reader has accepted it."""
        if self.attached:
            StoredFiles(self.payload, self.has_paths)
        return self.payload


NOTHING = Attachment(Attached.NOTHING, b"")


def member_names(files: Sequence[Path]) -> list[str]:
    """Return the path of each file from the folder of the first."""
    return [file.relative_to(files[0].parent).as_posix() for file in files]


def attach_files(
    files: Sequence[Path],
    interleavings: Mapping[Path, Sequence[Interleaving]],
    leads: Sequence[Lead],
) -> Attachment:
    """Store these files, less what the samples of the `leads` say."""
    names = member_names(files)
    members = [
        Member(name, file.stat().st_size, _layout(interleavings.get(file, ())))
        for name, file in zip(names, files, strict=True)
    ]

    def open_member(member: Member) -> IO[bytes]:
        return (files[0].parent / member.name).open("rb")

    payload = write_files(members, open_member, partial(_expected_patches, leads))
    return Attachment(Attached.FILES, payload, has_paths=not all(map(is_plain_name, names)))


def attach_annotations(files: Mapping[str, bytes]) -> Attachment:
    """Store annotation files, each under its suffix."""
    return Attachment(Attached.ANNOTATIONS, store_bytes(files)) if files else NOTHING


def store_bytes(files: Mapping[str, bytes]) -> bytes:
    members = [Member(name, len(data), []) for name, data in files.items()]
    return write_files(members, lambda m: io.BytesIO(files[m.name]), partial(_expected_patches, ()))


def read_members(
    stored: StoredFiles, leads: Sequence[Lead]
) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield each file's name and its pieces. They are checked when the last has been read."""
    pieces = stored.pieces(partial(_expected_patches, leads))
    return ((name, map(itemgetter(1), part)) for name, part in groupby(pieces, itemgetter(0)))


def unpack_members(
    stored: StoredFiles,
    leads: Sequence[Lead],
    folder: Path,
    origin: Origin,
    replaceable: str | None = None,
    names: Sequence[str] | None = None,
) -> list[Path]:
    """Write the files into `folder`, all or none. One that is there already must be the same.

    Only files that are named after `replaceable` are replaced, since the names come from outside.
    The files get their own names, unless others are given.
    """
    paths = [_place(folder, name) for name in names or stored.names]
    make_folder(folder, origin)
    with naming_output(paths[0]), draft_folder(folder / paths[0].name) as drafts:
        for number, (_, pieces) in enumerate(read_members(stored, leads)):
            with (drafts / str(number)).open("xb") as file:
                file.writelines(pieces)
        moves = [(drafts / str(number), path) for number, path in enumerate(paths)]
        moves = [(draft, path) for draft, path in moves if not is_same_content(draft, path)]
        for _, path in moves:
            _check_place(path, folder, replaceable)
        for _, path in moves:
            make_folder(path.parent, origin)
        publish(moves[::-1], origin)  # Whoever sees the header finds the others too.
    return paths


def _place(folder: Path, name: str) -> Path:
    if os.name == "nt" and re.search(r"[\\:]", name):  # Either would lead somewhere else.
        raise ValueError(f"Windows cannot have a file named {name!r}.")
    return folder / name


def _check_place(path: Path, folder: Path, replaceable: str | None) -> None:
    if not path.parent.resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"{path} lies behind a link that leads out of {folder}.")
    is_own = replaceable is not None and f"{path.name}.".startswith(f"{replaceable}.")
    if os.path.lexists(path) and not (is_own and path.parent == folder):
        raise FileExistsError(
            f"{path} exists, with other content; choose another folder. (--force replaces only "
            "files that are named as the .skecg file is.)"
        )
    check_replaceable(path, overwrite=True)


def differing_members(stored: StoredFiles, leads: Sequence[Lead], folder: Path) -> list[str]:
    """Return the names of the stored files that `folder` does not hold, byte for byte."""
    members = read_members(stored, leads)
    return [name for name, pieces in members if not consists_of(folder / name, pieces)]


def consists_of(path: Path, pieces: Iterator[bytes]) -> bool:
    if not os.path.isfile(path):
        return False
    with path.open("rb") as file:
        return all(file.read(len(piece)) == piece for piece in pieces) and not file.read(1)


def has_digest_of(stored: StoredFiles, files: Sequence[Path]) -> bool:
    """Return whether these are the stored files, by name, size and digest. Nothing is decoded."""
    sizes = [file.stat().st_size for file in files]
    if stored.names != member_names(files) or sizes != [member.size for member in stored.members]:
        return False
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as handle:
            hashlib.file_digest(handle, lambda: digest)
    return digest.digest().startswith(stored.digest)
