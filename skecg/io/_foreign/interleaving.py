"""How the samples of leads are interleaved and packed in a binary file.

The formats have their numbers from WFDB's signal(5). EDF is format 16, and BDF format 24.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.arrays import Array


class Packing(NamedTuple):
    bits: int
    n_bytes: int  # Of the smallest group of samples that fills whole bytes.
    #: For each sample of a group, its runs of bits, lowest first: a place in the group, a length.
    runs: tuple[tuple[tuple[int, int], ...], ...]
    is_offset: bool = False  # Whether it is offset binary, and not two's complement.


PACKINGS = {
    8: Packing(8, 1, (((0, 8),),)),
    16: Packing(16, 2, (((0, 16),),)),
    24: Packing(24, 3, (((0, 24),),)),
    32: Packing(32, 4, (((0, 32),),)),
    61: Packing(16, 2, (((8, 8), (0, 8)),)),
    80: Packing(8, 1, (((0, 8),),), is_offset=True),
    160: Packing(16, 2, (((0, 16),),), is_offset=True),
    212: Packing(12, 3, (((0, 12),), ((16, 8), (12, 4)))),
    310: Packing(10, 4, (((1, 10),), ((17, 10),), ((11, 5), (27, 5)))),
    311: Packing(10, 4, (((0, 10),), ((10, 10),), ((20, 10),))),
}
_SOUGHT_FRAMES = 512  # Enough to find the samples in a file.


def count_bytes(fmt: int, n_samples: int) -> int:
    """Return the bytes of the groups that hold this many samples."""
    return -(-n_samples // len(PACKINGS[fmt].runs)) * PACKINGS[fmt].n_bytes


def count_samples(fmt: int, n_bytes: int) -> int:
    return max(n_bytes, 0) * len(PACKINGS[fmt].runs) // PACKINGS[fmt].n_bytes


def unpack_samples(fmt: int, data: bytes) -> Array:
    """Return the samples in `data`, whose last group may be cut short."""
    bits, n_bytes, runs, is_offset = PACKINGS[fmt]
    groups = np.frombuffer(data + bytes(-len(data) % n_bytes), np.uint8).reshape(-1, n_bytes)
    wide = np.zeros((len(groups), 4), np.uint8)
    wide[:, :n_bytes] = groups
    words = wide.view("<u4")[:, 0].astype(np.int64)
    half = 1 << (bits - 1)
    samples = np.zeros((len(runs), len(words)), np.int64)
    for row, parts in zip(samples, runs, strict=True):
        for place, length in reversed(parts):
            row[:] = (row << length) | ((words >> place) & ((1 << length) - 1))
    return (samples if is_offset else samples ^ half).T.ravel() - half


def pack_samples(fmt: int, samples: Array) -> bytes:
    bits, n_bytes, runs, is_offset = PACKINGS[fmt]
    offset = 1 << (bits - 1) if is_offset else 0
    padded = np.r_[samples + offset, np.zeros(-len(samples) % len(runs), int)]
    words = np.zeros(len(padded) // len(runs), np.int64)
    for values, parts in zip(padded.reshape(-1, len(runs)).T, runs, strict=True):
        for place, length in parts:
            words |= (values & ((1 << length) - 1)) << place
            values = values >> length
    return words.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :n_bytes].tobytes()


class Channel(NamedTuple):
    """The part of every frame that one signal has."""

    width: int  # Samples in a frame.
    lead: int = -1  # -1 if it holds none of the record's leads.
    first: int = 0  # The lead's sample that is first in the first frame.
    #: The lead has `scale` times what the file stores, plus `shift`.
    scale: float = 1.0
    shift: float = 0.0


class Interleaving(NamedTuple):
    """A stretch of a file that is a series of frames."""

    fmt: int
    offset: int
    n_frames: int
    channels: tuple[Channel, ...]

    @property
    def width(self) -> int:
        return sum(channel.width for channel in self.channels)

    def read(self, path: Path, start: int, stop: int) -> list[Array]:
        """Return the stored integers of each channel in these frames."""
        skipped = start * self.width % len(PACKINGS[self.fmt].runs)
        count = (stop - start) * self.width
        with path.open("rb") as file:
            file.seek(self.offset + count_bytes(self.fmt, start * self.width - skipped))
            samples = unpack_samples(self.fmt, file.read(count_bytes(self.fmt, skipped + count)))
        if len(samples) < skipped + count:
            raise ValueError(f"{path} has become shorter while it was being read.")
        frames = samples[skipped : skipped + count].reshape(-1, self.width)
        edges = np.cumsum([channel.width for channel in self.channels])
        return [part.ravel() for part in np.hsplit(frames, edges[:-1])]

    def render(self, leads: Sequence[Lead], start: int, stop: int) -> bytes:
        """Return the bytes of these frames, as far as the leads tell. A gap is the lowest value."""
        columns = []
        lowest = -(2 ** (PACKINGS[self.fmt].bits - 1))
        for width, lead, first, scale, shift in self.channels:
            low = first + start * width
            column = np.zeros((stop - start) * width, np.int64)
            if lead >= 0 and low + len(column) > 0:
                with np.errstate(all="ignore"):
                    values = (leads[lead].samples[max(low, 0) : low + len(column)] - shift) / scale
                stored = np.clip(np.rint(np.nan_to_num(values, nan=lowest)), lowest, -lowest)
                column[max(-low, 0) :][: len(values)] = stored
            columns.append(column.reshape(-1, width))
        return pack_samples(self.fmt, np.hstack(columns).ravel())


class OpenRecord(NamedTuple):
    """A record, and where in its files its samples lie, as far as its reader can say."""

    record: Record
    interleavings: dict[Path, list[Interleaving]]


def find_interleaving(path: Path, leads: list[Lead]) -> dict[Path, list[Interleaving]]:
    """Return where the file has the leads as interleaved 16-bit integers, if it has."""
    n_frames = min(len(lead.samples) for lead in leads)
    interleaving = Interleaving(16, 0, n_frames, tuple(Channel(1, i) for i in range(len(leads))))
    data = path.read_bytes()
    offset = data.find(interleaving.render(leads, 0, min(n_frames, _SOUGHT_FRAMES)))
    is_there = 0 <= offset <= len(data) - 2 * interleaving.width * n_frames
    return {path: [interleaving._replace(offset=offset)]} if is_there else {}
