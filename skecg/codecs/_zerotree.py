"""Trees over sub-bands, and the significance maps that the zerotree coders share.

The rows of one signal lie end to end, and a node is an index into that.
"""

from typing import NamedTuple

import numpy as np

from skecg._entropy.stream import ended, reading
from skecg._entropy.symbols import IZ, POS, ZTR, Symbols, code_symbol, end_map, is_arithmetic
from skecg._jit import inline, kernel
from skecg._layout import Layout
from skecg._typing import Array
from skecg._wavelets import band_sizes

MAX_DEPTH = 9


class Tree(NamedTuple):
    roots: Array
    children: Array  # (n_nodes, 2): the first child, and the node after the last.
    depth: Array  # The band, counted up to MAX_DEPTH.


class Planes(NamedTuple):
    """What an encoder knows; a decoder has empty arrays. Bit p stands for bit plane p."""

    own: Array  # The planes in which a node's symbol is POS or NEG.
    below: Array  # The planes in which that of a descendant is.
    values: Array


def tree_bands(layout: Layout) -> Array:
    """The sub-bands to build trees on; rows without any are taken for a full dyadic transform."""
    if layout.bands is not None:
        return np.ascontiguousarray(layout.bands)
    return band_sizes(layout.lengths, (layout.width - 1).bit_length(), "periodization")


def build_tree(bands: Array, *, linked: bool = True) -> Tree:
    """Share the nodes of each band out evenly among those of the band before it.

    In a wavelet transform that gives an approximation coefficient one child, and a detail
    coefficient two. Unless `linked`, every node is a root.
    """
    size = int(bands.sum())
    tree = Tree(np.empty(size, np.uint32), np.empty((size, 2), np.uint32), np.empty(size, np.uint8))
    return tree._replace(roots=tree.roots[: _link(bands, linked, tree)])


def no_planes() -> Planes:
    return Planes(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def find_planes(tree: Tree, own: Array, values: Array) -> Planes:
    """Find all zerotrees of all planes, in one sweep from the leaves up."""
    below = np.empty_like(own)
    _sweep(tree.children, own, below)
    return Planes(own, below, values)


@kernel
def _link(bands: Array, linked: bool, tree: Tree) -> int:
    start = n_roots = 0
    for sizes in bands:
        depth = n_parents = 0
        for size in sizes:
            if size == 0:
                continue
            for node in range(start, start + size):
                tree.children[node, 0] = tree.children[node, 1] = 0
                tree.depth[node] = min(depth, MAX_DEPTH)
            if n_parents == 0 or not linked:
                for node in range(start, start + size):
                    tree.roots[n_roots] = node
                    n_roots += 1
            else:
                child, share, spare, owed = start, size // n_parents, size % n_parents, 0
                for node in range(start - n_parents, start):
                    owed += spare
                    tree.children[node, 0] = child
                    child += share + (owed >= n_parents)
                    owed -= n_parents * (owed >= n_parents)
                    tree.children[node, 1] = child
            start, n_parents, depth = start + size, size, depth + 1
    return n_roots


@kernel
def _sweep(children: Array, own: Array, below: Array) -> None:
    for node in range(len(own) - 1, -1, -1):
        planes = 0
        for child in range(children[node, 0], children[node, 1]):
            planes |= own[child] | below[child]
        below[node] = planes


def no_signs(tree: Tree) -> Array:
    """Room for the sign of each node (0 until it is significant), and for two at either end."""
    return np.zeros(len(tree.depth) + 4, np.int8)


@inline
def sign_of(signs: Array, node: int) -> int:
    return np.int64(signs[np.uint64(node + 2)])


@inline
def set_sign(signs: Array, node: int, negative: bool) -> None:
    signs[np.uint64(node + 2)] = 1 - 2 * negative


@inline
def map_context(tree: Tree, signs: Array, node: int) -> int:
    """The band, and which neighbours are significant."""
    near = (sign_of(signs, node - 1) & 1) + (sign_of(signs, node + 1) & 1)
    far = (sign_of(signs, node - 2) | sign_of(signs, node + 2)) & 1
    return 4 * (6 * np.int64(tree.depth[np.uint64(node)]) + 2 * near + far)


@inline
def sign_context(tree: Tree, signs: Array, node: int) -> int:
    """The band, and the signs of the node and its two neighbours, where they are known."""
    around = 9 * sign_of(signs, node) + 3 * sign_of(signs, node - 1) + sign_of(signs, node + 1)
    return 27 * np.int64(tree.depth[np.uint64(node)]) + around + 13


@kernel
def dominant_pass(
    symbols: Symbols,
    tree: Tree,
    planes: Planes,
    plane: int,
    skip_significant: bool,
    queue: Array,
    n_queued: int,
    signs: Array,
    found: Array,
    n_found: int,
) -> int:
    """Code one significance map, band by band from the roots in `queue[:n_queued]`.

    Each node coded as POS or NEG gets its sign in `signs`, and joins `found`, whose
    new length is returned. An entry of `queue` is twice a node, plus 1 if its parent is
    significant.
    """
    stream, head = symbols[0], 0
    while head < n_queued:
        entry = np.int64(queue[np.uint64(head)])
        node, head = entry >> 1, head + 1
        index = np.uint64(node)
        first, stop = tree.children[index, 0], tree.children[index, 1]
        significant = sign_of(signs, node) != 0
        if not (significant and skip_significant):
            symbol, context, of_sign = ZTR, 0, 0
            if not reading(stream):
                symbol = planes.below[index] >> plane & IZ
                if planes.own[index] >> plane & 1:
                    symbol = POS + (planes.values[index] < 0)
            if is_arithmetic(symbols):
                context = map_context(tree, signs, node) + 2 * significant + (entry & 1)
                of_sign = sign_context(tree, signs, node)
            symbol = code_symbol(symbols, context, of_sign, first == stop, symbol)
            if ended(stream):
                return n_found
            if symbol == ZTR:
                continue
            if symbol >= POS:
                set_sign(signs, node, symbol != POS)
                found[n_found], significant = node, True
                n_found += 1
        for child in range(first, stop):
            queue[np.uint64(n_queued)] = 2 * child + significant
            n_queued += 1
    end_map(symbols)
    return n_found
