"""Set partitioning in hierarchical trees, in one dimension."""

from typing import NamedTuple

import numpy as np

from skecg._entropy.stream import ended, has_ended, reading
from skecg._entropy.symbols import POS, ZTR, Symbols, code_flag, code_symbol, is_arithmetic
from skecg._jit import inline, kernel
from skecg._typing import Array
from skecg.codecs._ezw import scatter, subordinate_pass
from skecg.codecs._progressive import ProgressiveCode, ProgressiveCoder, Schedule
from skecg.codecs._zerotree import (
    Planes,
    Tree,
    map_context,
    no_signs,
    set_sign,
    sign_context,
    sign_of,
)

_POINTS, _SETS, _FOUND = range(3)
_SET_CONTEXTS = 256


class Lists(NamedTuple):
    points: Array  # Insignificant points (LIP).
    sets: Array  # Insignificant sets (LIS): twice a node, plus 1 if its children are left out.
    found: Array  # Significant points (LSP).
    sizes: Array
    signs: Array


@inline
def _append(entries: Array, lists: Lists, which: int, entry: int) -> None:
    entries[lists.sizes[which]] = entry
    lists.sizes[which] += 1


@inline
def _code_point(
    symbols: Symbols, tree: Tree, planes: Planes, plane: int, lists: Lists, node: int, fresh: int
) -> bool:
    """Code whether a point is significant and, if so, its sign."""
    symbol = ZTR
    if not reading(symbols[0]) and planes.own[node] >> plane & 1:
        symbol = POS + (planes.values[node] < 0)
    if is_arithmetic(symbols):
        context = map_context(tree, lists.signs, node) + fresh
        symbol = code_symbol(symbols, context, sign_context(tree, lists.signs, node), True, symbol)
    elif code_flag(symbols, 0, symbol >> 1):
        symbol = POS + code_flag(symbols, 0, symbol & 1)
    if symbol == ZTR or ended(symbols[0]):
        return False
    set_sign(lists.signs, node, symbol != POS)
    _append(lists.found, lists, _FOUND, node)
    return True


@inline
def _code_set(
    symbols: Symbols, tree: Tree, planes: Planes, plane: int, lists: Lists, entry: int
) -> int:
    """Code whether a set has a significant member."""
    node, members = entry >> 1, 0
    if not reading(symbols[0]):
        if entry & 1:
            for child in range(tree.children[node, 0], tree.children[node, 1]):
                members |= planes.below[child]
        else:
            members = planes.below[node]
    context = map_context(tree, lists.signs, node) + 2 * (sign_of(lists.signs, node) & 1)
    return code_flag(symbols, _SET_CONTEXTS + context + (entry & 1), members >> plane & 1)


@inline
def _has_children(tree: Tree, node: int) -> bool:
    return tree.children[node, 0] < tree.children[node, 1]


@kernel
def sort_points(
    symbols: Symbols, tree: Tree, planes: Planes, schedule: Schedule, plane: int, lists: Lists
) -> None:
    """The first half of a sorting pass: test each insignificant point."""
    count, lists.sizes[_POINTS] = lists.sizes[_POINTS], 0
    for k in range(count):
        node = np.int64(lists.points[k])
        active = schedule.last[node] <= plane <= schedule.first[node] and not ended(symbols[0])
        if not (active and _code_point(symbols, tree, planes, plane, lists, node, 0)):
            _append(lists.points, lists, _POINTS, node)


@kernel
def sort_sets(
    symbols: Symbols, tree: Tree, planes: Planes, schedule: Schedule, plane: int, lists: Lists
) -> None:
    """The second half: test each insignificant set, and partition those that no longer are."""
    head = kept = 0
    while head < lists.sizes[_SETS] and not ended(symbols[0]):
        entry = np.int64(lists.sets[head])
        node, head = entry >> 1, head + 1
        active = schedule.last[node] <= plane <= schedule.first[node]
        if not (active and _code_set(symbols, tree, planes, plane, lists, entry)):
            lists.sets[kept] = entry
            kept += 1
            continue
        grandchildren = False
        for child in range(np.int64(tree.children[node, 0]), np.int64(tree.children[node, 1])):
            if entry & 1:
                if _has_children(tree, child):
                    _append(lists.sets, lists, _SETS, 2 * child)
                continue
            grandchildren |= _has_children(tree, child)
            if not _code_point(symbols, tree, planes, plane, lists, child, 1):
                _append(lists.points, lists, _POINTS, child)
        if grandchildren:
            _append(lists.sets, lists, _SETS, entry + 1)
    lists.sizes[_SETS] = kept


class SPIHTCode(ProgressiveCode):
    tag = 19
    stage = "SPIHTCoder"

    def run(self, symbols: Symbols, tree: Tree, schedule: Schedule, planes: Planes) -> Array:
        size = len(tree.depth)
        parents = tree.roots[tree.children[tree.roots, 0] < tree.children[tree.roots, 1]]
        points, sets, found = (np.empty(n, np.uint32) for n in (size, 2 * size, size))
        points[: len(tree.roots)], sets[: len(parents)] = tree.roots, 2 * parents
        sizes = np.array([len(tree.roots), len(parents), 0])
        lists, magnitudes = Lists(points, sets, found, sizes, no_signs(tree)), np.empty(size)
        for plane in reversed(range(schedule.n_planes)):
            if has_ended(symbols[0]):
                break
            threshold, n_old = 2.0**plane, sizes[_FOUND]
            sort_points(symbols, tree, planes, schedule, plane, lists)
            sort_sets(symbols, tree, planes, schedule, plane, lists)
            magnitudes[n_old : sizes[_FOUND]] = 1.5 * threshold
            subordinate_pass(
                symbols, planes, schedule.last, plane, 2 * threshold, found[:n_old], magnitudes
            )
        values = np.zeros(size)
        scatter(found[: sizes[_FOUND]], magnitudes, lists.signs, values)
        return values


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
    Lu, Kim and Pearlman, "Wavelet compression of ECG signals by the set partitioning in
    hierarchical trees algorithm", IEEE Trans. Biomed. Eng. 47 (2000).

    Examples
    --------
    >>> from skecg.codecs import SPIHTCoder
    >>> SPIHTCoder(n_passes=2).fit_transform([[22, 9, 7, -3]])[0]
    array([20., 12.,  0.,  0.])
    """

    _code = SPIHTCode
    _entropies = ("arithmetic", "plain")
