"""The wavelet transform of each block by itself, laid out as if it were that of the chunk."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout, pack, unpack
from skecg._entropy.fields import Reader, Writer
from skecg._signal import estimates
from skecg._signal.wavelets import band_sizes, decompose, reconstruct
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array


@dataclass(frozen=True, eq=False)
class BlockWavelets(Side):
    """A part of `TransformBlocks`. A band of its output is that band of each block in turn.

    So the stages that follow, and the rate control, treat a chunk with blocks as any other.
    """

    stage = "DWTTransformer"

    edges: Array
    level: int

    @cached_property
    def bands(self) -> Array:
        """The size of each band in each block, of shape (n_blocks, n_bands)."""
        return band_sizes(np.diff(self.edges), self.level, estimates.MODE)

    @cached_property
    def _shifts(self) -> Array:
        """For each band of each block: its first column in the output, less that in the block."""
        by_band = self.bands.T
        in_output = (by_band.cumsum() - by_band.ravel()).reshape(by_band.shape).T
        return in_output - (self.bands.cumsum(axis=1) - self.bands)

    def columns(self, block: int) -> Array:
        """Return where in the output each coefficient of a block lies."""
        shifts = np.repeat(self._shifts[block], self.bands[block])
        return shifts + np.arange(len(shifts))

    @cached_property
    def order(self) -> Array:
        """The `columns` of all blocks in turn."""
        return np.concatenate([self.columns(block) for block in range(len(self.bands))])

    def layout(self, before: Layout) -> Layout:
        return replace(before, bands=np.tile(self.bands.sum(axis=0), (len(before.lengths), 1)))

    def apply(self, values: Array) -> Array:
        result = np.empty(values.shape)
        for row, own in zip(result, values, strict=True):
            row[self.order] = self._by_block(decompose, own)
        return result

    def undo(self, values: Array, before: Layout) -> Array:
        result = np.empty(values.shape)
        for row, own in zip(result, values, strict=True):
            row[:] = self._by_block(reconstruct, own.take(self.order))
        return result

    def undo_block(self, coefs: Array) -> Array:
        """Return the rows of one block, given its coefficients."""
        return reconstruct(coefs, estimates.WAVELET, self.level, estimates.MODE, overwrite=True)

    def _by_block(self, transform: Any, row: Array) -> Array:
        lengths = np.diff(self.edges)
        blocks = unpack(row, lengths, int(lengths.max()))
        done = transform(blocks, estimates.WAVELET, self.level, estimates.MODE, lengths=lengths)
        return pack(done, lengths)

    def write(self, out: Writer) -> None:
        out.uint(self.level)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        assert source.block_edges is not None
        return cls(source.block_edges, source.uint(0, spec.MAX_WAVELET_LEVEL))
