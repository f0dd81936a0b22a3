"""Cutting signals into blocks of one length."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout, pack, unpack
from skecg._core.stage import SearchSpace, check_time_domain
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.validation import check_integer
from skecg.base import Transformer


@dataclass(frozen=True)
class Blocks(Side):
    tag = spec.Tag.BLOCKS
    stage = "BlockSegmenter"

    length: int  # 0 leaves each signal whole.

    @property
    def keeps_rows(self) -> bool:
        return not self.length

    def layout(self, before: Layout) -> Layout:
        length = self.length or before.width
        counts = -(-before.lengths // length)
        lengths = np.full(counts.sum(), length)
        lengths[np.cumsum(counts) - 1] = before.lengths - (counts - 1) * length
        return Layout(lengths, np.repeat(before.sources, counts), length, joint=before.joint)

    def undo(self, values: Array, before: Layout) -> Array:
        return unpack(pack(values, self.layout(before).lengths), before.lengths, before.width)

    def write(self, out: Writer) -> None:
        out.uint(self.length)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls(source.uint(0, spec.MAX_ROW_LENGTH))


class BlockSegmenter(Transformer):
    """Cut each signal into consecutive blocks.

    Takes `(n_signals, n_times)` or a list of 1-D signals, of any length, and returns `Frames` of
    shape `(n_blocks, length)`. The last block of a signal is as short as it needs to be.

    Parameters
    ----------
    length : int or None, default=1024
        Samples in a block. None makes each signal one block.

    Examples
    --------
    >>> from skecg.transformers import BlockSegmenter
    >>> BlockSegmenter(length=2).fit_transform([[1, 2, 3]]).tolist()
    [[1.0, 2.0], [3.0, 0.0]]
    """

    any_length = True

    def __init__(self, length: int | None = 1024) -> None:
        self.length = length

    def check_params(self) -> None:
        check_integer("length", self.length, 1, spec.MAX_ROW_LENGTH, optional=True)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def fixed_side(self) -> Blocks:
        return Blocks(int(self.length or 0))

    def leads_out(self, frames: Frames) -> int:
        return 1 if self.length else super().leads_out(frames)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        side = self.fixed_side()
        after = side.layout(frames.layout)
        flat = pack(frames.matrix, frames.layout.lengths)
        blocks = unpack(flat, after.lengths, after.width)
        return side, blocks.copy() if np.may_share_memory(blocks, frames) else blocks

    def search_space(self, frames: Frames) -> SearchSpace:
        return {} if self.length is None else {"length": [512, 1024, 2048, 4096]}
