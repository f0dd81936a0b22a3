"""What all codes share whose blocks decode alone. See docs/format-blocks.md.

A chunk's model is a chain that ends in a `BlockCode`, which has a *section* of bytes in each block.
What an entropy coder has learnt of the chunk is stored once, as the *priors* that each block starts
from.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np

from skecg._core.chain import Bundle, Chain, Code, WrittenChain, write_chain
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.integers import Magnitudes, classify, code_index, new_magnitudes
from skecg._entropy.stream import HALF, ONE, Stream, check_complete, code_given, ended, is_reading
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.jit import kernel, signed
from skecg._utils.process import cached_property
from skecg.codecs._predictive import RawCode

NO_BEATS = np.zeros(0, np.int64)

_FRESH = new_magnitudes()
# Part of the format: the count of a block's beats is expected to be off by this many, and the first
# interval by this share of the usual one.
_COUNT_MISS = 2
_INTERVAL_MISS_DIVISOR = 16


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


@kernel
def _code_numbers(stream: Stream, model: Magnitudes, values: Array, size: int) -> None:
    """Code signed `values`, whose magnitudes are expected at `size` sixteenths to begin with."""
    for i in range(len(values)):
        size_class = classify(max(size << (spec.FRACTION - 3), spec.LEAST_EXPECTATION))
        magnitude = min(code_index(stream, model, size_class, 0, abs(values[i])), spec.MAX_NUMBER)
        is_negative = code_given(stream, HALF, signed(values[i] < 0)) if magnitude else 0
        values[i] = -magnitude if is_negative else magnitude
        size += (16 * magnitude + 2 - size) >> spec.NUMBER_SHIFT
        if ended(stream):
            return


def code_numbers(stream: Stream, values: Sequence[int] | Array, usual: int) -> Array:
    """Return signed numbers of about the `usual` size. Reading only counts the `values`."""
    numbers = np.array(values, np.int64)
    _code_numbers(stream, _FRESH.copy(), numbers, 16 * usual)
    if is_reading(stream):
        check_complete(stream)
    return numbers


def code_peaks(stream: Stream, peaks: Array, n_times: int, interval: int, reach: int) -> Array:
    """Return the peaks of a block, which may lie up to `reach` samples beyond its ends.

    `interval` is the usual one. Reading ignores `peaks`.
    """
    usual_count = n_times // interval + 1
    count = usual_count + int(code_numbers(stream, [len(peaks) - usual_count], _COUNT_MISS)[0])
    require(0 <= count <= n_times + 2 * reach, "a block's beats are miscounted")
    if is_reading(stream):
        peaks = np.zeros(count, np.int64)
    if not count:
        return peaks
    first = code_numbers(stream, peaks[:1], interval // 2)
    changes = np.diff(np.diff(peaks), prepend=interval)
    changes = code_numbers(stream, changes, interval // _INTERVAL_MISS_DIVISOR)
    intervals = interval + np.cumsum(changes)
    peaks = np.cumsum(np.concatenate([first, intervals]))
    are_in_order = count == 1 or 0 < intervals.min() <= intervals.max() <= n_times + 2 * reach
    are_inside = -reach <= peaks[0] and peaks[-1] < n_times + reach
    require(are_in_order and are_inside, "a beat lies beyond the ends of its block")
    return peaks


def usual_interval(peaks: Array) -> int:
    """Return the mean interval of two or more peaks."""
    return int(peaks[-1] - peaks[0]) // (len(peaks) - 1)


Coded = TypeVar("Coded", bound=BlockCode)

_STEPS_AN_OCTAVE = len(spec.ODDS_ROOTS)
_ROOTS = np.array(spec.ODDS_ROOTS)
_LOWEST_OCTAVE = spec.MAX_ODDS_STEPS // _STEPS_AN_OCTAVE
_COUNT_MASK = 2**spec.COUNT_BITS - 1
_ROUGH_ROOTS = np.array([16, 23])  # Half an octave apart. Part of the format.

# Tuned: about the bits that storing a counter takes.
_BITS_A_COUNTER = 6
# Priors surely pay if they are less than this share of the sections.
_SURE_SHARE = 0.04


def odds_steps(learnt: Array, fresh: Array) -> Array:
    """Return how far the odds of `learnt` counters lie from `fresh` ones, where that pays."""
    new = _probabilities(learnt) / ONE
    old = _probabilities(fresh) / ONE
    octaves = np.log2(new / (1 - new) * (1 - old) / old)
    bits_a_use = new * np.log2(new / old) + (1 - new) * np.log2((1 - new) / (1 - old))
    counts = learnt & _COUNT_MASK
    pays = (counts == _COUNT_MASK) | (counts * bits_a_use > _BITS_A_COUNTER)
    steps = np.where(pays, np.rint(_STEPS_AN_OCTAVE * octaves), 0)
    return np.clip(steps, -spec.MAX_ODDS_STEPS, spec.MAX_ODDS_STEPS).astype(np.int64)


def moved_counters(fresh: Array, steps: Array) -> Array:
    """Return the counters whose odds lie so many `steps` from those of the `fresh` ones."""
    old = _probabilities(fresh)
    octaves, roots = np.divmod(steps, _STEPS_AN_OCTAVE)
    ones = old * _ROOTS[roots] << (octaves + _LOWEST_OCTAVE)
    zeros = (ONE - old) * _ROOTS[0] << _LOWEST_OCTAVE
    new = ONE * ones // (ones + zeros)
    return np.where(steps != 0, new << spec.PROBABILITY_BITS | spec.STORED_COUNT, fresh)


def read_odds_steps(source: Reader, count: int) -> Array:
    return source.ints(count, -spec.MAX_ODDS_STEPS, spec.MAX_ODDS_STEPS)


def _probabilities(counters: Array) -> Array:
    least = spec.LEAST_PROBABILITY
    return np.clip(counters >> spec.PROBABILITY_BITS, least, ONE - least)


def rough_index(sizes: Array) -> Array:
    """Return the index of the nearest `rough_size`."""
    half_octaves = 2 * np.log2(np.maximum(sizes / _ROUGH_ROOTS[0], 1))
    return np.minimum(np.rint(half_octaves), spec.MAX_ROUGH_INDEX).astype(np.int64)


def rough_size(indices: Array) -> Array:
    """Return sizes that lie half an octave apart."""
    return _ROUGH_ROOTS[indices & 1] << (indices >> 1)


def with_priors_that_pay(
    primed: Coded, fresh: Coded, sections_of: Callable[[Coded], tuple[bytes, ...]]
) -> Coded:
    """Return one of two codes, with its sections. Few blocks do not repay the priors."""
    prior_bytes = _n_bytes(primed) - _n_bytes(fresh)
    primed = replace(primed, sections=sections_of(primed))
    if prior_bytes < _SURE_SHARE * _n_bytes(primed):
        return primed
    return min(primed, replace(fresh, sections=sections_of(fresh)), key=_n_bytes)


def _n_bytes(code: BlockCode) -> int:
    return len(write_chain([code]))
