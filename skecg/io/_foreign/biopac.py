"""The `.acq` files of Biopac's AcqKnowledge, through bioread."""

import io
import logging
import math
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skecg._core.annotation import Annotation
from skecg._core.lazy import check_memory
from skecg._core.lead import Lead, lead_from_values
from skecg._core.record import Record
from skecg._utils.arrays import exact_floats
from skecg.io._foreign.base import Format, ReadOptions, UnknownFile, parsing
from skecg.io._foreign.interleaving import OpenRecord, find_interleaving
from skecg.io._foreign.scales import scaled_lead, without_noise
from skecg.io._foreign.text.headings import spelt_unit

# A file starts with its revision, the length of its first header, the number of its channels, and
# the milliseconds between samples. Its byte order is that of the computer that wrote it.
_START = "2xiih4xd"
_REVISIONS = range(30, 256)
_REVISION_3_8_1 = 41
# Bioread trusts a file, and would take hours or gigabytes over a damaged one.
_HEADER_BYTES = range(100, 2**20)
_CHANNELS = range(1, 257)
_INTERVALS = (1e-4, 1e5)
_LONGEST_PATTERN = 2**22  # Samples, after which the order of the channels repeats.
_LEAST_READS = 10_000
_BYTES_A_READ = 16  # A marker takes more.
_MOST_EXPANSION = 1100  # Of zlib.


class Biopac(Format):
    name = "biopac"
    shared_suffixes = (".acq",)
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        head = file.head.ljust(struct.calcsize(f"<{_START}"), b"\0")
        return any(_is_plausible(*struct.unpack_from(order + _START, head)) for order in "<>")

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        with parsing(path, "Biopac", "bioread"), _complaints() as complaints:
            import bioread

            if not self.recognises(UnknownFile(path)):
                raise ValueError(
                    f"it does not start as one, or has more than {_CHANNELS[-1]} channels"
                )
            with _Impatient(path) as file:
                headers = bioread.read_headers(file)
            if headers is None:
                raise ValueError(complaints[0] if complaints else "its headers cannot be read")
            _check_sizes(headers, path.stat().st_size)
            content = bioread.read(str(path))
            channels = [channel for channel in content.channels if channel.point_count]
            leads = [_lead(channel, i) for i, channel in enumerate(channels)]
            record = Record(leads, path.stem, source_format=self.name)
            record.annotations = _markers(content)
        _warn_of_doubtful_end(path, content)
        if complaints:
            warnings.warn(
                f"{path}: its samples are read, but what follows them may be damaged, and markers "
                f"may be missing ({complaints[0]}).",
                stacklevel=4,
            )
        return OpenRecord(record, find_interleaving(path, leads))


def _is_plausible(revision: int, header_bytes: int, n_channels: int, interval: float) -> bool:
    has_known_sizes = header_bytes in _HEADER_BYTES and n_channels in _CHANNELS
    return revision in _REVISIONS and has_known_sizes and _INTERVALS[0] < interval < _INTERVALS[1]


class _Impatient(io.FileIO):
    """A file that ends bioread's search for a header, which would otherwise take minutes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._n_left = _LEAST_READS + path.stat().st_size // _BYTES_A_READ

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._n_left -= 1
        if self._n_left < 0:  # Of a kind that bioread does not catch.
            raise RuntimeError("its headers do not follow one another")
        return super().seek(offset, whence)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what bioread would write to the terminal."""
    messages: list[str] = []

    def collect(entry: logging.LogRecord) -> bool:
        if entry.levelno >= logging.ERROR:
            messages.append(entry.getMessage())
        return False

    logger = logging.getLogger("bioread")
    logger.addFilter(collect)
    try:
        yield messages
    finally:
        logger.removeFilter(collect)


def _check_sizes(headers: Any, file_size: int) -> None:
    channels = headers.channels
    dividers = [channel.frequency_divider for channel in channels]
    if min(dividers) < 1 or math.lcm(*dividers) * len(channels) > _LONGEST_PATTERN:
        raise ValueError(f"its channels have the rate dividers {dividers}")
    room = file_size * _MOST_EXPANSION if headers.is_compressed else file_size
    n_bytes = [channel.data_length for channel in channels]
    if min(n_bytes) < 0 or sum(n_bytes) > room:
        raise ValueError("it is shorter than its headers say")
    check_memory(sum(channel.point_count for channel in channels), math.inf)


def _warn_of_doubtful_end(path: Path, content: Any) -> None:
    """Warn of a fault of AcqKnowledge 3.8.1, which bioread's pairs of sample files show.

    When it compresses channels of several rates, it spoils what follows their last whole turn.
    """
    dividers = [channel.frequency_divider for channel in content.channels]
    n_ticks = max(channel.point_count * channel.frequency_divider for channel in content.channels)
    n_spoilt = n_ticks % math.lcm(*dividers)
    if content.is_compressed and content.graph_header.file_revision == _REVISION_3_8_1 and n_spoilt:
        warnings.warn(
            f"{path}: its last {n_spoilt / content.samples_per_second:.3g} s may be wrong, as "
            "AcqKnowledge 3.8.1 writes them when it compresses channels of several rates.",
            stacklevel=5,
        )


def _lead(channel: Any, index: int) -> Lead:
    name = channel.name.strip() or f"lead{index + 1}"
    if channel.raw_data is None or len(channel.raw_data) != channel.point_count:
        raise ValueError(f"channel {name} has other samples than its header says")
    fs = without_noise(channel.samples_per_second)
    unit = spelt_unit(channel.units.strip())
    if channel.raw_data.dtype.kind == "f":
        return lead_from_values(name, exact_floats(channel.raw_data), unit, fs)
    return scaled_lead(
        name, channel.raw_data, fs, unit, channel.raw_scale_factor, channel.raw_offset
    )


def _markers(content: Any) -> list[Annotation]:
    markers = [
        Annotation(marker.sample_index / content.samples_per_second, marker.text or "marker")
        for marker in content.event_markers or ()
    ]
    return sorted(markers, key=lambda marker: marker.onset)
