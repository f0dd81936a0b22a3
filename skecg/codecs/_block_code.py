"""What all codes share whose blocks decode alone, and the plainest of them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from skecg._core.chain import Code
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.errors import require
from skecg._utils.typing import Array
from skecg.codecs._predictive import RawCode

NO_BEATS = np.zeros(0, np.int64)


def block_spans(edges: Array) -> list[slice]:
    """Return the samples of each block."""
    return [slice(start, stop) for start, stop in pairwise(edges.tolist())]


@dataclass(frozen=True, eq=False)
class BlockCode(Code):
    """A code whose fields serve all blocks of a chunk, each of which has a section of its own.

    An encoder hands over a chain in which the sections follow the fields, so that its length is
    its size. In a file they lie in the blocks instead.
    """

    #: The first sample of each block, and the number of samples.
    edges: Array
    n_rows: int
    sections: tuple[bytes, ...] = field(default=(), kw_only=True)

    @abstractmethod
    def decode_block(self, index: int, section: bytes) -> Array:
        """Return the rows of one block."""

    @abstractmethod
    def write_model(self, out: Writer) -> None:
        """Append the fields that all blocks share."""

    @classmethod
    @abstractmethod
    def read_model(cls, source: Reader, edges: Array, n_rows: int) -> Self:
        """Read and check those fields."""

    def span(self, index: int) -> slice:
        """Return the samples of the chunk that a block has."""
        return slice(int(self.edges[index]), int(self.edges[index + 1]))

    def length(self, index: int) -> int:
        """Return the samples that a row has in a block."""
        return int(self.edges[index + 1] - self.edges[index])

    def decode(self, layout: Layout) -> Array:
        return np.hstack([self.decode_block(*block) for block in enumerate(self.sections)])

    def write(self, out: Writer) -> None:
        self.write_model(out)
        for section in self.sections:
            out.blob(section)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        edges = source.block_edges
        require(edges is not None, "it has a code for blocks, but no blocks")
        assert edges is not None
        require((before.lengths == edges[-1]).all(), "its blocks are not those of its leads")
        code = cls.read_model(source, edges, len(before.lengths))
        if source.has_sections:
            return replace(code, sections=tuple(source.blob() for _ in edges[1:]))
        return code


@dataclass(frozen=True, eq=False)
class RawBlocks(BlockCode):
    """Floats that lie on no grid. Each section is what a `RawCode` holds."""

    tag = spec.Tag.RAW_BLOCKS
    stage = RawCode.stage

    def decode_block(self, index: int, section: bytes) -> Array:
        return RawCode(section).decode(Layout.of_shape(self.n_rows, self.length(index)))

    def write_model(self, out: Writer) -> None:
        pass

    @classmethod
    def read_model(cls, source: Reader, edges: Array, n_rows: int) -> Self:
        return cls(edges, n_rows)


def raw_code(leads: Array, block_edges: Sequence[int] | None) -> Code:
    """Return the deflated bytes of `leads`, in blocks if there are any."""
    if block_edges is None:
        return RawCode.of(leads)
    edges = np.array(block_edges)
    sections = (RawCode.of(leads[:, span]).payload for span in block_spans(edges))
    return RawBlocks(edges, len(leads), sections=tuple(sections))
