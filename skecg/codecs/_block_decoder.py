"""Taking a chain apart into a model and sections, and decoding one block from those."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skecg._core.chain import Bundle, Chain, WrittenChain
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg.codecs._block_code import BlockCode


def block_codes(chain: Chain) -> list[BlockCode]:
    """Return the codes of a chain that have a section in each block, in order."""
    return [part for part, _, _ in chain.walk() if isinstance(part, BlockCode)]


def split_sections(chain: Chain) -> tuple[bytes, list[tuple[bytes, ...]]]:
    """Return an encoder's chain without its sections, and those of each of its `block_codes`."""
    return _model_of(chain).data, [code.sections for code in block_codes(chain)]


def _model_of(chain: Chain) -> WrittenChain:
    code = chain.code
    if isinstance(code, Bundle):
        parts = ((len(inner.layouts[0].lengths), _model_of(inner)) for inner in code.chains)
        code = Bundle(tuple(parts))
    elif isinstance(code, BlockCode):
        code = replace(code, sections=())
    return WrittenChain.of(*chain.sides, code)


class BlockDecoder:
    """Decodes blocks by the chain in a chunk's model, and keeps what they share."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.n_sections = len(block_codes(chain))
        inner = chain.code.chains if isinstance(chain.code, Bundle) else ()
        self._bundled = [BlockDecoder(each) for each in inner]

    @cached_property
    def _whole(self) -> Array:
        """All samples of a chain that has no sections, such as that of flat leads."""
        return self.chain.restore()

    def decode(self, span: slice, sections: Iterator[bytes]) -> Array:
        """Return the leads in the block that has the samples `span`, taking its `sections`."""
        if not self.n_sections:
            return self._whole[:, span]
        chain = self.chain
        if isinstance(chain.code, BlockCode):
            index = int(np.searchsorted(chain.code.edges, span.start))
            values = chain.code.decode_block(index, next(sections))
        else:
            values = np.vstack([each.decode(span, sections) for each in self._bundled])
        for side, before in zip(chain.sides[::-1], chain.layouts[-2::-1], strict=True):
            values = side.undo_within(values, before, span)
        return values
