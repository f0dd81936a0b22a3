"""Trees over sub-bands, and the significance maps that the zerotree coders share.

The rows of one signal lie end to end, and a node is an index into that.
"""

from typing import NamedTuple

import numpy as np

from skecg._core.layout import Layout
from skecg._entropy.stream import ended, reading
from skecg._entropy.symbols import (
    IZ,
    POS,
    ZTR,
    Symbols,
    code_isolation,
    code_sign,
    code_significance,
    code_symbol,
    end_map,
    is_arithmetic,
)
from skecg._signal.wavelets import band_sizes
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import inline, kernel, signed, subroutine, unsigned

#: The bit of `Planes.own` that marks a negative value.
NEGATIVE = 62


class Tree(NamedTuple):
    roots: Array
    children: Array  # (n_nodes, 2): the first child, and the node after the last.
    depth: Array  # The band, counted up to spec.MAX_TREE_DEPTH.


class Planes(NamedTuple):
    """What an encoder knows; a decoder has empty arrays. Bit p stands for bit plane p."""

    own: Array  # The planes in which a node's symbol is POS or NEG.
    below: Array  # The planes in which that of a descendant is.
    values: Array


def tree_bands(layout: Layout) -> Array:
    """Return the sub-bands to build trees on; a row without any counts as fully decomposed."""
    if layout.bands is not None:
        return np.ascontiguousarray(layout.bands)
    return band_sizes(layout.lengths, (layout.width - 1).bit_length(), "periodization")


def build_tree(bands: Array, *, linked: bool = True) -> Tree:
    """Share the nodes of each band out evenly among those of the band before it.

    In a wavelet transform that gives an approximation coefficient one child, and a detail
    coefficient two. Unless `linked`, every node is a root.
    """
    size = int(bands.sum())
    tree = Tree(np.empty(size, np.uint32), np.zeros((size, 2), np.uint32), np.empty(size, np.uint8))
    return tree._replace(roots=tree.roots[: _link(bands, linked, tree)])


def no_planes() -> Planes:
    return Planes(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def find_planes(tree: Tree, own: Array, values: Array) -> Planes:
    """Find all zerotrees of all planes, in one sweep from the leaves up."""
    below = np.empty_like(own)
    _sweep(tree.children, values, own, below)
    return Planes(own, below, values)


@kernel
def _link(bands: Array, linked: bool, tree: Tree) -> int:
    start = 0
    n_roots = 0
    for sizes in bands:
        depth = 0
        n_parents = 0
        for size in sizes:
            if size == 0:
                continue
            tree.depth[start : start + size] = min(depth, spec.MAX_TREE_DEPTH)
            if n_parents == 0 or not linked:
                for node in range(start, start + size):
                    tree.roots[n_roots] = node
                    n_roots += 1
            else:
                child = start
                share = size // n_parents
                spare = size % n_parents
                owed = 0
                for node in range(start - n_parents, start):
                    owed += spare
                    tree.children[node, 0] = child
                    child += share
                    if owed >= n_parents:
                        child += 1
                        owed -= n_parents
                    tree.children[node, 1] = child
            start += size
            n_parents = size
            depth += 1
    return n_roots


@kernel
def _sweep(children: Array, values: Array, own: Array, below: Array) -> None:
    for node in range(len(own) - 1, -1, -1):
        index = unsigned(node)
        planes = 0
        for child in range(children[index, 0], children[index, 1]):
            planes |= own[child] | below[child]
        below[index] = planes
        own[index] |= signed(values[index] < 0) << NEGATIVE


def no_signs(tree: Tree) -> Array:
    """Return room for each node's sign (0 until it is significant), and two at either end."""
    return np.zeros(len(tree.depth) + 4, np.int8)


@inline
def sign_of(signs: Array, node: int) -> int:
    return signed(signs[unsigned(node + 2)])


@inline
def set_sign(signs: Array, node: int, negative: bool) -> None:
    signs[unsigned(node + 2)] = -1 if negative else 1


@inline
def map_context(tree: Tree, signs: Array, node: int) -> int:
    """Return a number for the band, and for which neighbours are significant."""
    near = (sign_of(signs, node - 1) & 1) + (sign_of(signs, node + 1) & 1)
    far = (sign_of(signs, node - 2) | sign_of(signs, node + 2)) & 1
    return 4 * (6 * signed(tree.depth[unsigned(node)]) + 2 * near + far)


@inline
def sign_context(tree: Tree, signs: Array, node: int) -> int:
    """Return a number for the band, and for the known signs of the node and its neighbours."""
    around = 9 * sign_of(signs, node) + 3 * sign_of(signs, node - 1) + sign_of(signs, node + 1)
    return 27 * signed(tree.depth[unsigned(node)]) + around + 13  # Three digits of base 3.


class Pass(NamedTuple):
    """What stays the same throughout one significance map."""

    symbols: Symbols
    tree: Tree
    planes: Planes
    plane: int
    signs: Array  # Filled in as nodes are coded POS or NEG.
    found: Array  # And those nodes, in turn.


@inline
def code_node(this: Pass, arithmetic: bool, node: int, context: int, leaf: bool) -> int:
    """Code the symbol of one node. `context` is below 4, and adds to what the neighbours say."""
    symbols = this.symbols
    own = 0
    below = 0
    if not reading(symbols[0]):
        own = this.planes.own[unsigned(node)]
        below = 0 if leaf else this.planes.below[unsigned(node)]
    significant = own >> this.plane & 1
    isolated = below >> this.plane & 1
    if not arithmetic:
        return code_symbol(symbols, POS + (own >> NEGATIVE) if significant else isolated)
    context += map_context(this.tree, this.signs, node)
    if code_significance(symbols, context, significant):
        return POS | code_sign(symbols, sign_context(this.tree, this.signs, node), own >> NEGATIVE)
    return ZTR if leaf else code_isolation(symbols, context, isolated) & IZ


@inline
def note_found(this: Pass, node: int, symbol: int, n_found: int) -> int:
    set_sign(this.signs, node, symbol != POS)
    this.found[unsigned(n_found)] = node
    return n_found + 1


def new_queue(tree: Tree) -> Array:
    return np.empty(len(tree.depth) + 2, np.uint32)


@kernel
def dominant_pass(
    this: Pass, skip_significant: bool, queue: Array, n_queued: int, n_found: int
) -> int:
    """Code one significance map, band by band from the roots in `queue[:n_queued]`.

    Returns the new length of `this.found`. An entry of `queue` is twice a node, plus 1 if its
    parent is significant.
    """
    # The loop is compiled once for each case, which makes it a quarter faster.
    if is_arithmetic(this.symbols):
        return _scan(this, True, skip_significant, queue, n_queued, n_found)
    return _scan(this, False, skip_significant, queue, n_queued, n_found)


@inline
def _scan(
    this: Pass, arithmetic: bool, skip_significant: bool, queue: Array, n_queued: int, n_found: int
) -> int:
    head = 0
    children = this.tree.children
    while head < n_queued:
        entry = signed(queue[unsigned(head)])
        node = entry >> 1
        head += 1
        first = children[unsigned(node), 0]
        stop = children[unsigned(node), 1]
        significant = sign_of(this.signs, node) & 1
        symbol = IZ
        if not (significant and skip_significant):
            symbol = code_node(this, arithmetic, node, 2 * significant + (entry & 1), first == stop)
            if ended(this.symbols[0]):
                return n_found
            if symbol >= POS:
                n_found = note_found(this, node, symbol, n_found)
                significant = 1
        # Two children are the rule, and writing them unasked is faster than asking.
        count = 0 if symbol == ZTR else signed(stop) - first
        queue[unsigned(n_queued)] = 2 * first + significant
        queue[unsigned(n_queued + 1)] = 2 * first + 2 + significant
        if count > 2:
            _queue_rest(queue[n_queued : n_queued + count])
        n_queued += count
    end_map(this.symbols)
    return n_found


@subroutine
def _queue_rest(entries: Array) -> None:
    for k in range(2, len(entries)):
        entries[k] = entries[0] + 2 * k
