"""A chunk of a file: its model, its annotations and its blocks. See docs/format.md."""

import zlib
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# Importing a kind puts it into `KINDS`, and these two import all others.
import skecg.codecs._block_predictive
import skecg.codecs._block_transform  # noqa: F401
from skecg._core.annotation import EventTable
from skecg._core.chain import Chain, most_values
from skecg._core.frames import KINDS
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import CorruptFileError, damage, require
from skecg._utils.process import cached_property
from skecg.codecs._blocks import BlockDecoder, split_sections
from skecg.io._byte_sources import ByteSource
from skecg.io._container.envelopes import Place, read_envelope
from skecg.io._container.events import NumberedEvents
from skecg.io._container.header import Header

_CRC = spec.CHECKSUM_BYTES


class Extent(NamedTuple):
    """The ticks of a chunk."""

    start: int
    stop: int
    #: The ticks of each block but the last. A chunk that is no longer has a single block.
    block_length: int

    @property
    def edges(self) -> list[int]:
        """The first tick of each block, and `stop`."""
        return [*range(self.start, self.stop, self.block_length), self.stop]

    @property
    def has_blocks(self) -> bool:
        return self.block_length < self.stop - self.start

    def moved(self, ticks: int) -> "Extent":
        return Extent(self.start + ticks, self.stop + ticks, self.block_length)

    def sample_edges(self, header: Header, lead: int) -> list[int]:
        """Return the `edges` in samples of a lead, from the chunk's first. Some may be equal."""
        first = header.sample_at(lead, self.start)
        return [header.sample_at(lead, tick) - first for tick in self.edges]


class CodedChunk(NamedTuple):
    """A chunk without its framing."""

    extent: Extent
    #: A chain for each group of leads that has samples in the chunk.
    model: bytes
    #: Empty unless the extent has blocks.
    blocks: Sequence[bytes] = ()
    #: As `NumberedEvents.for_chunk` gives them.
    events: bytes = b""

    def fields(self) -> bytes:
        """Return the payload of its envelope, in a file with an index. The `pieces` follow that."""
        out = Writer()
        out.uint(self.extent.start)
        out.uint(self.extent.stop - self.extent.start)
        out.uint(self.extent.block_length)
        out.uint(len(self.events))
        out.ints(list(map(len, self.blocks)))
        for piece in filter(None, self.pieces()):
            out.raw(zlib.crc32(piece).to_bytes(_CRC, "little"))
        out.raw(self.model)
        return out.getvalue()

    def pieces(self) -> list[bytes]:
        return [self.events, *self.blocks]


class Group(NamedTuple):
    """Leads that share a rate and a length, in one chunk."""

    leads: list[int]
    chain: Chain
    #: The `sample_edges` of the blocks.
    edges: list[int]


def read_groups(
    header: Header, extent: Extent, model: bytes, *, has_sections: bool = False
) -> list[Group]:
    """Parse the chain of each group of leads that has samples in a chunk."""
    source = Reader(model, KINDS)
    source.foreign = list(header.models)
    source.has_sections = has_sections
    groups = []
    for leads in header.groups():
        edges = extent.sample_edges(header, leads[0])
        n_times = edges[-1]
        if n_times:
            source.max_values = most_values(len(leads), n_times)
            source.block_edges = np.unique(edges) if extent.has_blocks else None
            chain = Chain.read(source, Layout.of_shape(len(leads), n_times))
            groups.append(Group(leads, chain, edges))
    source.check_end()
    return groups


def into_blocks(extent: Extent, groups: Sequence[Group]) -> CodedChunk:
    """Return the chunk of an encoder's chains, with each section moved into its block."""
    models = []
    by_block: list[list[bytes]] = [[] for _ in extent.edges[1:]]
    for group in groups:
        model, by_code = split_sections(group.chain)
        models.append(model)
        for sections in by_code:
            for block, section in zip(np.flatnonzero(np.diff(group.edges)), sections, strict=True):
                by_block[block].append(section)
    return CodedChunk(extent, b"".join(models), list(map(_join_sections, by_block)))


def _join_sections(sections: list[bytes]) -> bytes:
    """Return a block. Its last section needs no length."""
    out = Writer()
    for section in sections[:-1]:
        out.blob(section)
    return b"".join([out.getvalue(), *sections[-1:]])


def _split_sections(block: bytes, count: int) -> list[bytes]:
    source = Reader(block)
    sections = [source.blob() for _ in range(count - 1)]
    return [*sections, block[source.position :]]


class Chunk:
    """A chunk that is open for reading. It reads its model at once, and a block when asked to."""

    def __init__(self, source: ByteSource, header: Header, seed: int, place: Place) -> None:
        self._source = source
        self._header = header
        self.place = place
        source.expect(place.offset, place.blocks_offset)
        envelope = read_envelope(source, place.offset, seed)
        is_sound = (
            envelope and envelope.checksum == place.checksum and envelope.number == place.number
        )
        require(is_sound, f"the checksum of chunk {place.number} is wrong")
        assert envelope is not None
        self.extent = Extent(place.start, place.stop, place.stop - place.start)
        self.model = envelope.payload
        # Of the pieces: the annotations, and then each block.
        self._offsets = [envelope.stop, envelope.stop]
        self._checksums = [0]
        if header.is_indexed:
            self._read_fields(Reader(envelope.payload), envelope.stop)
        #: The first tick of each block, and the one after the last.
        self.edges = self.extent.edges
        self._events: NumberedEvents | None = None

    def _read_fields(self, fields: Reader, offset: int) -> None:
        start = fields.uint()
        length = fields.uint()
        require((start, start + length) == self.extent[:2], "a chunk is not where its index says")
        n_samples = sum(lead.length for lead in self._header.leads) * length // self._header.n_ticks
        require(n_samples <= spec.MAX_CHUNK_SAMPLES, "a chunk has too many samples")
        least_block = -(-length // spec.MAX_BLOCKS)
        self.extent = self.extent._replace(block_length=fields.uint(least_block, length))
        n_blocks = len(self.extent.edges) - 1 if self.extent.has_blocks else 0
        sizes = [fields.uint(0, spec.MAX_CHUNK_BYTES)]
        sizes += fields.ints(n_blocks, 0, spec.MAX_CHUNK_BYTES).tolist()
        self._offsets = np.cumsum([offset, *sizes]).tolist()
        self._checksums = [int.from_bytes(fields.raw(_CRC), "little") if n else 0 for n in sizes]
        self.model = fields.data[fields.position :]

    def _piece(self, number: int, name: str) -> bytes:
        """Return the annotations or a block, checked against its checksum."""
        start, stop = self._offsets[number : number + 2]
        # Where salvage finds that bytes were lost or gained, the later pieces lie that far off.
        for shift in dict.fromkeys([0, self.place.end - self._offsets[-1]]):
            data = self._source.read(max(start + shift, 0), stop - start)
            if len(data) == stop - start and zlib.crc32(data) == self._checksums[number]:
                return data
        raise damage(f"the checksum of {name} of chunk {self.place.number} is wrong")

    def block(self, number: int) -> bytes:
        return self._piece(number + 1, f"block {number}")

    def bytes_of_tick(self, tick: int) -> tuple[int, int]:
        """Return where the block lies that is nearest to a tick: its first byte and its end."""
        if not self.extent.has_blocks:
            return self.place.end, self.place.end
        block = bisect_right(self.edges, tick, 1, len(self.edges) - 1) - 1
        return self._offsets[block + 1], self._offsets[block + 2]

    def events(self) -> NumberedEvents:
        if self._events is None:
            self._events = NumberedEvents.from_chunk(self._piece(0, "the annotations"))
        return self._events

    def coded(self) -> CodedChunk:
        """Return all of the chunk, checked against its checksums."""
        if not self.extent.has_blocks:
            return CodedChunk(self.extent, self.model, (), self._piece(0, "the annotations"))
        self._source.expect(self.place.offset, self.place.end)
        blocks = list(map(self.block, range(len(self.edges) - 1)))
        return CodedChunk(self.extent, self.model, blocks, self._piece(0, "the annotations"))

    @cached_property
    def groups(self) -> list[Group]:
        return read_groups(self._header, self.extent, self.model)

    @cached_property
    def _decoders(self) -> list[BlockDecoder]:
        return [BlockDecoder(group.chain) for group in self.groups]

    def sections(self, block: int) -> list[list[bytes]]:
        """Return the sections that each of the `groups` has in a block."""
        counts = [
            decoder.n_sections if group.edges[block] < group.edges[block + 1] else 0
            for group, decoder in zip(self.groups, self._decoders, strict=True)
        ]
        sections = iter(_split_sections(self.block(block), sum(counts)))
        return [[next(sections) for _ in range(count)] for count in counts]

    def decode(self, block: int, lead: int) -> dict[int, Array]:
        """Return a block's samples of a lead that has some, and of the others of its group."""
        which = next(i for i, group in enumerate(self.groups) if lead in group.leads)
        leads, chain, edges = self.groups[which]
        # A checksum can be right for numbers that no encoder wrote; they may overflow.
        with np.errstate(all="ignore"):
            if not self.extent.has_blocks:
                return dict(zip(leads, chain.restore(), strict=True))
            span = slice(edges[block], edges[block + 1])
            rows = self._decoders[which].decode(span, iter(self.sections(block)[which]))
        return dict(zip(leads, rows, strict=True))


def without_events(header: Header) -> tuple[Header, NumberedEvents]:
    """Return the header without its annotations, and those."""
    events = NumberedEvents.of(EventTable.of(header.metadata.annotations))
    return replace(header, metadata=header.metadata._replace(annotations=())), events


def events_by_chunk(
    header: Header, events: NumberedEvents, starts: Sequence[int]
) -> list[NumberedEvents]:
    """Return the events of each chunk, given its first tick. The last has all later ones too."""
    chunks = np.searchsorted(starts[1:], header.ticks_of(events.events.onsets), "right")
    order = np.argsort(chunks, kind="stable")
    edges = np.searchsorted(chunks[order], np.arange(len(starts) + 1))
    return [events.take(order[first:last]) for first, last in pairwise(edges)]


def stored_events(header: Header, events: NumberedEvents, starts: Sequence[int]) -> list[bytes]:
    """Return the bytes of the `events_by_chunk`."""
    if not len(events.events):
        return [b""] * len(starts)
    return [events_bytes(header, own) for own in events_by_chunk(header, events, starts)]


def events_bytes(header: Header, events: NumberedEvents) -> bytes:
    """Return the annotations of one chunk as they are stored, once a reader has accepted them."""
    data = events.for_chunk([float(lead.fs) for lead in header.leads])
    try:
        NumberedEvents.from_chunk(data)
    except CorruptFileError as error:
        raise ValueError(f"A file cannot hold this recording's annotations. ({error})") from None
    return data
