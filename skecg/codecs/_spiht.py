"""Set partitioning in hierarchical trees, in one dimension."""

from typing import NamedTuple

import numpy as np

from skecg._entropy.stream import ended, has_ended, reading
from skecg._entropy.symbols import POS, ZTR, Symbols, code_flag, is_arithmetic
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import inline, kernel, signed
from skecg.codecs._progressive import ProgressiveCode, ProgressiveCoder, Schedule, Significant
from skecg.codecs._zerotree import (
    NEGATIVE,
    Pass,
    Planes,
    Tree,
    code_node,
    map_context,
    note_found,
    sign_of,
)

_POINTS, _SETS, _FOUND = range(3)


class Lists(NamedTuple):
    """The significant points (LSP) are `Pass.found`."""

    points: Array  # Insignificant points (LIP).
    sets: Array  # Insignificant sets (LIS): twice a node, plus 1 if its children are left out.
    sizes: Array


@inline
def _append(entries: Array, lists: Lists, which: int, entry: int) -> None:
    entries[lists.sizes[which]] = entry
    lists.sizes[which] += 1


@inline
def _code_point(this: Pass, lists: Lists, node: int, fresh: int) -> bool:
    """Code whether a point is significant and, if so, its sign."""
    symbols = this.symbols
    if is_arithmetic(symbols):
        symbol = code_node(this, True, node, fresh, True)
    else:
        symbol = ZTR
        own = 0 if reading(symbols[0]) else this.planes.own[node]
        if code_flag(symbols, 0, own >> this.plane & 1):
            symbol = POS + code_flag(symbols, 0, own >> NEGATIVE)
    if symbol == ZTR or ended(symbols[0]):
        return False
    lists.sizes[_FOUND] = note_found(this, node, symbol, lists.sizes[_FOUND])
    return True


@inline
def _code_set(this: Pass, entry: int) -> int:
    """Code whether a set has a significant member."""
    node = entry >> 1
    members = 0
    tree = this.tree
    if not reading(this.symbols[0]):
        if entry & 1:
            for child in range(tree.children[node, 0], tree.children[node, 1]):
                members |= this.planes.below[child]
        else:
            members = this.planes.below[node]
    context = (
        map_context(tree, this.signs, node) + 2 * (sign_of(this.signs, node) & 1) + (entry & 1)
    )
    return code_flag(this.symbols, spec.SET_CONTEXTS + context, members >> this.plane & 1)


@inline
def _is_active(this: Pass, schedule: Schedule, node: int) -> bool:
    return schedule.last[node] <= this.plane <= schedule.first[node] and not ended(this.symbols[0])


@kernel
def sort_points(this: Pass, schedule: Schedule, lists: Lists) -> None:
    """Test each insignificant point. This is the first half of a sorting pass."""
    count = lists.sizes[_POINTS]
    lists.sizes[_POINTS] = 0
    for k in range(count):
        node = signed(lists.points[k])
        if not (_is_active(this, schedule, node) and _code_point(this, lists, node, 0)):
            _append(lists.points, lists, _POINTS, node)


@kernel
def sort_sets(this: Pass, schedule: Schedule, lists: Lists) -> None:
    """Test each insignificant set, and partition those that no longer are: the second half."""
    head = 0
    kept = 0
    children = this.tree.children
    while head < lists.sizes[_SETS]:
        entry = signed(lists.sets[head])
        node = entry >> 1
        head += 1
        if not (_is_active(this, schedule, node) and _code_set(this, entry)):
            lists.sets[kept] = entry
            kept += 1
            continue
        has_grandchildren = False
        for child in range(signed(children[node, 0]), signed(children[node, 1])):
            is_parent = children[child, 0] < children[child, 1]
            if not entry & 1:
                has_grandchildren |= is_parent
                if not _code_point(this, lists, child, 1):
                    _append(lists.points, lists, _POINTS, child)
            elif is_parent:
                _append(lists.sets, lists, _SETS, 2 * child)
        if has_grandchildren:
            _append(lists.sets, lists, _SETS, entry + 1)
    lists.sizes[_SETS] = kept


class SPIHTCode(ProgressiveCode):
    tag = spec.Tag.SPIHT
    stage = "SPIHTCoder"

    def run(self, symbols: Symbols, tree: Tree, schedule: Schedule, planes: Planes) -> Array:
        size = len(tree.depth)
        parents = tree.roots[tree.children[tree.roots, 0] < tree.children[tree.roots, 1]]
        points = np.empty(size, np.uint32)
        sets = np.empty(2 * size, np.uint32)
        points[: len(tree.roots)] = tree.roots
        sets[: len(parents)] = 2 * parents
        known = Significant(tree, schedule, planes)
        sizes = np.array([len(tree.roots), len(parents), 0])
        lists = Lists(points, sets, sizes)
        for plane in reversed(range(schedule.n_planes)):
            if has_ended(symbols[0]):
                break
            threshold = 2.0**plane
            n_old = known.count
            this = Pass(symbols, tree, planes, plane, known.signs, known.nodes)
            sort_points(this, schedule, lists)
            sort_sets(this, schedule, lists)
            known.extend(sizes[_FOUND], threshold)
            known.subordinate_pass(symbols, plane, 2 * threshold, n_old)
        return known.values()


class SPIHTCoder(ProgressiveCoder):
    """Set partitioning in hierarchical trees, the usual baseline of ECG compression.

    The output is embedded: see `Bitstream.truncate`. The rows of a signal share one budget.

    Parameters
    ----------
    threshold, n_passes, n_coefs, cr, bits_per_sample
        As for `EZWCoder`.
    entropy : {"arithmetic", "plain"}, default="arithmetic"
        Adaptive arithmetic coding, or the decisions as plain bits, as published.

    References
    ----------
    Z. Lu, D. Y. Kim and W. A. Pearlman, "Wavelet compression of ECG signals by the set partitioning
    in hierarchical trees algorithm", IEEE Transactions on Biomedical Engineering 47 (2000).

    Examples
    --------
    >>> from skecg.codecs import SPIHTCoder
    >>> SPIHTCoder(n_passes=2).fit_transform([[22, 9, 7, -3]])[0]
    array([20., 12.,  0.,  0.])
    """

    _code = SPIHTCode
    _entropies = ("arithmetic", "plain")
