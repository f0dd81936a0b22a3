"""The ways to write the significance maps and the refinement bits of the embedded coders."""

import heapq
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from skecg._entropy import stream as streams
from skecg._entropy.integers import bit_length
from skecg._entropy.stream import (
    ENDED,
    Stream,
    code_bit,
    code_plain_bit,
    code_plain_bits,
    counters,
    reading,
)
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import inline, signed, subroutine

#: Zerotree root (or just zero, without trees), isolated zero, positive, negative.
ZTR, IZ, POS, NEG = range(4)

ENTROPIES = ("arithmetic", "plain", "runlength", "huffman", "fixed")
ARITHMETIC, PLAIN, RUNLENGTH, HUFFMAN, FIXED = range(5)

#: The stream, the registers below, and the model: counters, or a Huffman table.
Symbols: TypeAlias = tuple[Stream, Array, Array]
MODE, TREES, RUN_SYMBOL, RUN, SHORT_BITS, LONG_BITS = range(6)


# Huffman tokens: POS, NEG, then runs of ZTR and of IZ by their bit length.
_N_TOKENS = 2 + 2 * spec.RUN_CLASSES
_COUNTS, _LENGTHS, _CODES, _SORTED, _PER_LENGTH = (k * _N_TOKENS for k in range(5))


def _start(stream: Stream, entropy: str, trees: bool, width: int) -> Symbols:
    registers = np.zeros(6, np.int64)
    registers[MODE] = ENTROPIES.index(entropy)
    registers[TREES] = trees
    without_trees = spec.SHORT_RUN_BITS, max(width - 1, 1).bit_length()
    registers[SHORT_BITS:] = spec.TREE_RUN_BITS if trees else without_trees
    model = (
        counters(3 * spec.MAP_CONTEXTS)
        if entropy == "arithmetic"
        else np.zeros(5 * _N_TOKENS, np.int64)
    )
    return stream, registers, model


def encode(
    code: Callable[[Symbols], Any], entropy: str, *, trees: bool, width: int, budget: int | None
) -> bytes:
    """Return what `code` writes, cut to `budget` bytes. `code` must start afresh on each call."""
    arithmetic = entropy == "arithmetic"
    # Huffman coding takes two rounds: one with codes of equal length, to count the tokens.
    counts = np.ones(_N_TOKENS, np.int64)

    def write(stream: Stream) -> None:
        symbols = _start(stream, entropy, trees, width)
        if entropy == "huffman":
            _code_table(symbols, _code_lengths(counts[: _n_tokens(trees)]))
        code(symbols)
        if entropy == "huffman":
            counts[:] = symbols[2][_COUNTS:_LENGTHS]

    def attempt(limit: int | None) -> bytes:
        if limit is None:
            return streams.encode(write, 1 << 20, arithmetic=arithmetic)
        stream = streams.writer(limit)
        write(stream)
        return streams.finish(stream, arithmetic=arithmetic)

    if entropy == "huffman":
        attempt(None if budget is None else budget + budget // 4)
    return attempt(budget)


def reader(data: bytes, entropy: str, *, trees: bool, width: int) -> Symbols:
    """Return the symbols to be read from `data`, for as long as it lasts."""
    stream = streams.reader(data, arithmetic=entropy == "arithmetic")
    symbols = _start(stream, entropy, trees, width)
    if entropy == "huffman":
        _code_table(symbols, [0] * _n_tokens(trees))
    return symbols


def _n_tokens(trees: bool) -> int:
    return 2 + spec.RUN_CLASSES * (1 + trees)


def _code_lengths(counts: Array) -> list[int]:
    """Return Huffman's code lengths. Every token gets a code, of at most `MAX_CODE_LENGTH`."""
    floor = max(int(counts.sum()) >> 10, 1)
    heap = [(max(count, floor), [token]) for token, count in enumerate(counts.tolist())]
    heapq.heapify(heap)
    lengths = [0] * len(counts)
    while len(heap) > 1:
        (first, these) = heapq.heappop(heap)
        (second, those) = heapq.heappop(heap)
        for token in these + those:
            lengths[token] += 1
        heapq.heappush(heap, (first + second, these + those))
    return lengths


def _code_table(symbols: Symbols, lengths: list[int]) -> None:
    """Write or read the code lengths, and build the canonical code from them."""
    stream, _, table = symbols
    lengths = [code_plain_bits(stream, 4, length) for length in lengths]
    used = sorted((length, token) for token, length in enumerate(lengths) if length)
    code = 0
    previous = 0
    for rank, (length, token) in enumerate(used):
        code <<= length - previous
        table[_LENGTHS + token] = length
        table[_CODES + token] = code
        table[_SORTED + rank] = token
        table[_PER_LENGTH + length] += 1
        code += 1
        previous = length


@subroutine
def _code_token(stream: Stream, table: Array, token: int) -> int:
    if not reading(stream):
        table[_COUNTS + token] += 1
        code_plain_bits(stream, table[_LENGTHS + token], table[_CODES + token])
        return token
    offset = 0  # The offset is from the first code of the current length.
    rank = 0
    for length in range(1, spec.MAX_CODE_LENGTH + 1):
        offset = 2 * offset + code_plain_bit(stream, 0)
        count = table[_PER_LENGTH + length]
        if offset < count:
            return table[_SORTED + rank + offset]
        offset -= count
        rank += count
    stream[0][ENDED] = 1
    return 0


@inline
def _longest_run(registers: Array) -> int:
    if registers[MODE] == HUFFMAN:
        return (1 << spec.RUN_CLASSES) - 1
    return (1 << registers[SHORT_BITS]) + (1 << registers[LONG_BITS]) - 1


@subroutine
def _code_run(symbols: Symbols, symbol: int, run: int) -> tuple[int, int]:
    """Code one POS or NEG, or a `run` of ZTR or IZ."""
    stream, registers, table = symbols
    if registers[MODE] == HUFFMAN:
        token = symbol - POS if symbol >= POS else 1 + symbol * spec.RUN_CLASSES + bit_length(run)
        token = _code_token(stream, table, token)
        if token < 2:
            return POS + token, 1
        extra = (token - 2) % spec.RUN_CLASSES
        return (token - 2) // spec.RUN_CLASSES, 1 << extra | code_plain_bits(stream, extra, run)
    if code_plain_bit(stream, signed(symbol >= POS)):
        return NEG - code_plain_bit(stream, signed(symbol == POS)), 1
    symbol = code_plain_bit(stream, symbol) if registers[TREES] else ZTR
    overflow = (1 << registers[SHORT_BITS]) - 1
    short = code_plain_bits(stream, registers[SHORT_BITS], min(run - 1, overflow))
    if short < overflow:
        return symbol, short + 1
    return symbol, overflow + 1 + code_plain_bits(stream, registers[LONG_BITS], run - 1 - overflow)


@subroutine
def end_map(symbols: Symbols) -> None:
    """Write the run that is still open. Call it at the end of each significance map."""
    stream, registers, _ = symbols
    if registers[RUN] and not reading(stream):
        _code_run(symbols, registers[RUN_SYMBOL], registers[RUN])
    registers[RUN] = 0


@inline
def _code_in_runs(symbols: Symbols, symbol: int) -> int:
    stream, registers, _ = symbols
    if reading(stream):
        if not registers[RUN]:
            registers[RUN_SYMBOL], registers[RUN] = _code_run(symbols, ZTR, 1)
        registers[RUN] -= 1
        return registers[RUN_SYMBOL]
    if (
        symbol != registers[RUN_SYMBOL]
        or symbol >= POS
        or registers[RUN] == _longest_run(registers)
    ):
        end_map(symbols)
    registers[RUN_SYMBOL] = symbol
    registers[RUN] += 1
    return symbol


@subroutine
def _code_alone(symbols: Symbols, symbol: int) -> int:
    stream, registers, _ = symbols
    if registers[MODE] == PLAIN:
        return code_plain_bits(stream, 2, symbol)
    # The three-level paper's code: IZ 1, ZTR 01, POS 001, NEG 000.
    if code_plain_bit(stream, signed(symbol == IZ)):
        return IZ
    if code_plain_bit(stream, signed(symbol == ZTR)):
        return ZTR
    return NEG - code_plain_bit(stream, signed(symbol == POS))


@inline
def is_arithmetic(symbols: Symbols) -> bool:
    return symbols[1][MODE] == ARITHMETIC


@inline
def code_significance(symbols: Symbols, context: int, bit: int) -> int:
    """Code whether a symbol is POS or NEG: the first of its two decisions in arithmetic coding."""
    return code_bit(symbols[0], symbols[2], 3 * context, bit)


@inline
def code_sign(symbols: Symbols, context: int, bit: int) -> int:
    """Code whether a symbol that is POS or NEG is the latter."""
    return code_bit(symbols[0], symbols[2], 3 * context + 1, bit)


@inline
def code_isolation(symbols: Symbols, context: int, bit: int) -> int:
    """Code whether a symbol that is neither POS nor NEG is IZ."""
    return code_bit(symbols[0], symbols[2], 3 * context + 2, bit)


@inline
def code_symbol(symbols: Symbols, symbol: int) -> int:
    """Code one symbol of a significance map, in any but arithmetic coding."""
    if symbols[1][MODE] == RUNLENGTH or symbols[1][MODE] == HUFFMAN:
        return _code_in_runs(symbols, symbol)
    return _code_alone(symbols, symbol)


@inline
def code_flag(symbols: Symbols, context: int, bit: int) -> int:
    """Code a bit outside a significance map: adaptively, or else as it is."""
    stream, registers, model = symbols
    if registers[MODE] == ARITHMETIC:
        return code_bit(stream, model, 3 * context, bit)
    return code_plain_bit(stream, bit)
