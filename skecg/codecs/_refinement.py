"""The list of significant coefficients, and the pass that refines them."""

import numpy as np

from skecg._entropy.stream import ended
from skecg._entropy.symbols import Symbols, code_flag
from skecg._utils import spec
from skecg._utils.jit import kernel, signed
from skecg._utils.typing import Array
from skecg.codecs._progressive import Schedule
from skecg.codecs._zerotree import Planes, Tree, no_signs, sign_of

# For the first refinement of a coefficient, and for later ones.
_FIRST_CONTEXT = spec.MAP_CONTEXTS - 2
_LATER_CONTEXT = spec.MAP_CONTEXTS - 1


@kernel
def refine(
    symbols: Symbols,
    plane: int,
    width: float,
    n_refined: int,
    last: Array,
    targets: Array,
    magnitudes: Array,
) -> None:
    """Halve the interval, `width` wide, that each magnitude is known to lie in."""
    for k in range(len(magnitudes)):
        if plane >= last[k]:
            context = _FIRST_CONTEXT if k >= n_refined else _LATER_CONTEXT
            upper = code_flag(symbols, context, signed(targets[k] >= magnitudes[k]))
            if ended(symbols[0]):
                return
            magnitudes[k] += width / 4 if upper else -width / 4


@kernel
def _look_up(nodes: Array, all_last: Array, values: Array, last: Array, targets: Array) -> None:
    for k in range(len(nodes)):
        last[k] = all_last[nodes[k]]
        targets[k] = abs(values[nodes[k]]) if len(values) else 0.0


@kernel
def _scatter(nodes: Array, magnitudes: Array, signs: Array, values: Array) -> None:
    for k in range(len(nodes)):
        values[nodes[k]] = magnitudes[k] * sign_of(signs, signed(nodes[k]))


class Significant:
    """The coefficients found so far, in that order, each in the middle of its interval."""

    def __init__(self, tree: Tree, schedule: Schedule, planes: Planes) -> None:
        size = len(tree.depth)
        self.schedule = schedule
        self.planes = planes
        self.nodes = np.empty(size, np.uint32)
        self.signs = no_signs(tree)
        self.count = 0
        self.magnitudes = np.empty(size)
        self.targets = np.empty(size)
        self.last = np.empty(size, np.int8)
        self.n_refined = 0  # The first refinement of a coefficient has odds of its own.

    def extend(self, count: int, threshold: float) -> None:
        """Take in `nodes[self.count : count]`, which have just passed `threshold`."""
        new = slice(self.count, count)
        self.count = count
        self.magnitudes[new] = 1.5 * threshold  # Halfway to the threshold before.
        _look_up(
            self.nodes[new],
            self.schedule.last,
            self.planes.values,
            self.last[new],
            self.targets[new],
        )

    def subordinate_pass(self, symbols: Symbols, plane: int, width: float, count: int) -> None:
        """Give the first `count` coefficients one more bit."""
        refine(
            symbols, plane, width, self.n_refined, self.last, self.targets, self.magnitudes[:count]
        )
        self.n_refined = count

    def values(self) -> Array:
        """Return all coefficients as decoded. An encoder has no use for them, and gets none."""
        if len(self.planes.values):
            return np.zeros(0)
        values = np.zeros(len(self.nodes))
        _scatter(self.nodes[: self.count], self.magnitudes, self.signs, values)
        return values
