"""What the embedded coders share: bit planes, stopping rules, and a stream that can be cut.

Plane p has the threshold `unit * 2**p`. Each row starts at the plane of its largest magnitude,
and all rows of a signal go through a plane before any goes on to the next. So the stream of a
signal can be cut anywhere, and its bits go to the blocks that need them most.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from skecg._core.bitstream import Bitstream
from skecg._core.chain import Code
from skecg._core.frames import Frames, sample_bits
from skecg._core.layout import Layout, pack, unpack
from skecg._core.stage import CR_RANGE, SearchSpace, count_range, step_range
from skecg._entropy import symbols as maps
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.stream import ended
from skecg._entropy.symbols import ENTROPIES, Symbols, code_flag
from skecg._utils import spec
from skecg._utils.arrays import SAFE_EXPONENT, Array, clamp
from skecg._utils.errors import warn_of_result
from skecg._utils.jit import kernel, signed, unsigned
from skecg._utils.validation import at_most_one, check_choice, check_integer, check_positive
from skecg.base import Coder
from skecg.codecs._coefficients import check_not_quantised, keep_largest, row_peaks
from skecg.codecs._zerotree import (
    Planes,
    Tree,
    build_tree,
    find_planes,
    no_planes,
    no_signs,
    sign_of,
    tree_bands,
)

_STOPS = ("n_passes", "threshold", "n_coefs", "cr")
# The passes by default, and those that a search tries first.
_DEFAULT_PASSES = 8
_USUAL_PASSES = (5, 12)
# As bounds that no real case reaches: the bytes of a payload for each value and besides,
# and the bytes of any payload.
_MOST_BYTES_A_VALUE = 32
_SPARE_BYTES = 64
_MOST_BYTES = 2**40
# A signal sets aside up to one part in this many of its bytes for the header's fixed part.
_RESERVE_PARTS = 100
_FIXED_BYTES = 32  # No more than this of a header is taken not to depend on the data.

# For the first refinement of a coefficient, and for later ones.
_FIRST_CONTEXT = spec.MAP_CONTEXTS - 2
_LATER_CONTEXT = spec.MAP_CONTEXTS - 1


class Schedule(NamedTuple):
    """The planes of each node, counted up from the lowest plane of its signal."""

    first: Array
    last: Array
    n_planes: int
    edges: Array  # Where the rows start and end.


@kernel
def queue_roots(roots: Array, schedule: Schedule, plane: int, queue: Array) -> int:
    """Start a dominant pass at the roots of the rows that take part in `plane`."""
    count = 0
    stop = 0
    active = False
    row = 0
    for root in roots:
        if root >= stop:
            active = schedule.last[root] <= plane <= schedule.first[root]
            row += 1
            stop = schedule.edges[row]
        queue[unsigned(count)] = 2 * root
        count += 1 if active else 0
    return count


@kernel
def leading_planes(values: Array, own: Array) -> None:
    """Set in `own` the bit of the plane in which each value becomes significant."""
    exponents = values.view(np.int64)
    for node in range(len(values)):
        plane = (exponents[node] >> 52 & 0x7FF) - 1023  # The fields of a float64.
        own[node] = 1 << min(plane, spec.MAX_PLANES) if plane >= 0 else 0


def _exponent(magnitude: Array) -> Array:
    """Return the floor of log2, exactly."""
    return np.frexp(magnitude)[1].astype(np.int64) - 1


@dataclass(frozen=True, eq=False)
class ProgressiveCode(Code):
    #: Whether the significance maps have zerotrees.
    trees: ClassVar[bool] = True

    entropy: str
    stop: str
    n_passes: int  # 0 unless that is the stopping rule.
    unit: float
    signals: list[slice]
    first: Array  # The first and last plane of each row.
    last: Array
    payloads: tuple[bytes, ...]  # One for each signal.

    @abstractmethod
    def run(self, symbols: Symbols, tree: Tree, schedule: Schedule, planes: Planes) -> Array:
        """Code the passes of one signal, and return its values in units of the lowest plane."""

    def own_planes(self, values: Array, schedule: Schedule) -> Array:
        own = np.empty(len(values), np.int64)
        leading_planes(values, own)
        return own

    def _prepare(self, layout: Layout, bands: Array, rows: slice) -> tuple[Tree, Schedule, int]:
        """Return the tree and the schedule of one signal, and the number of its lowest plane."""
        first = self.first[rows]
        last = self.last[rows]
        top = int(first.max())
        lowest = max(int(last.min()), top - spec.MAX_PLANES + 1)

        def of_nodes(planes: Array) -> Array:
            from_lowest = np.clip(planes - lowest, -1, spec.MAX_PLANES).astype(np.int8)
            return np.repeat(from_lowest, layout.lengths[rows])

        edges = np.concatenate([[0], layout.lengths[rows].cumsum()])
        schedule = Schedule(of_nodes(first), of_nodes(last), max(top - lowest + 1, 0), edges)
        return build_tree(bands[rows], linked=self.trees), schedule, lowest

    def coded(self, values: Array, layout: Layout, budgets: Array | None) -> Self:
        """Return this code with the payloads of `values`, which are in `unit`s."""
        bands = tree_bands(layout)
        payloads = []
        for signal, rows in enumerate(self.signals):
            tree, schedule, lowest = self._prepare(layout, bands, rows)
            flat = pack(values[rows], layout.lengths[rows]) * 2.0 ** min(-lowest, SAFE_EXPONENT)
            planes = find_planes(tree, self.own_planes(flat, schedule), flat)
            budget = None
            if budgets is not None:
                budget = min(budgets[signal], _MOST_BYTES_A_VALUE * len(flat) + _SPARE_BYTES)
            run = partial(self.run, tree=tree, schedule=schedule, planes=planes)
            payloads.append(
                maps.encode(run, self.entropy, trees=self.trees, width=layout.width, budget=budget)
            )
        return replace(self, payloads=tuple(payloads))

    def decode(self, layout: Layout) -> Array:
        bands = tree_bands(layout)
        parts = []
        for rows, payload in zip(self.signals, self.payloads, strict=True):
            tree, schedule, lowest = self._prepare(layout, bands, rows)
            symbols = maps.reader(payload, self.entropy, trees=self.trees, width=layout.width)
            parts.append(self.run(symbols, tree, schedule, no_planes()))
            parts[-1] *= self.unit * 2.0 ** clamp(lowest, -SAFE_EXPONENT, SAFE_EXPONENT)
        flat = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return unpack(flat, layout.lengths, layout.width)

    def overheads(self, frames: Frames) -> tuple[int, Array]:
        """Return the bytes, besides payloads, that all signals share, and those of each one."""
        own = np.zeros(len(self.signals), np.int64)
        for signal, rows in enumerate(self.signals):
            out = Writer()
            self._write_planes(out, rows)
            own[signal] = len(out.getvalue())
        empty = Bitstream(frames, replace(self, payloads=(b"",) * len(own)))
        return empty.nbits // 8 - int(own.sum()) - len(own), own

    def budgets(
        self, frames: Frames, bits_a_sample: Array, fixed: int = 0, n_sharing: int = 1
    ) -> Array:
        """Return the bytes that the payload of each signal may take.

        A signal's budget must not depend on which others come with it, or a classifier would see
        other features in `predict` than in `fit`. So each signal pays for the `fixed` part of the
        header as one of `n_sharing`, however many there are.
        """
        starts = [rows.start for rows in frames.layouts[0].signals()]
        samples = np.add.reduceat(frames.layouts[0].lengths, starts)
        total = samples * bits_a_sample / 8
        shared, own = self.overheads(frames)
        reserve = np.maximum(fixed / n_sharing, np.minimum(fixed, total / _RESERVE_PARTS))
        room = np.floor(total - own - reserve - max(shared - fixed, 0) * samples / samples.sum())
        room -= 1 + np.floor(np.log2(np.maximum(room, 1)) / 7)  # Its length, at 7 bits a byte.
        if (room < 1).any():
            warn_of_result(
                f"cr cannot be met: it allows {total[room < 1][0]:.1f} bytes for a signal of "
                f"{samples[room < 1][0]} samples, and the side information alone takes that. The "
                "coefficients get that many on top.",
            )
        return np.minimum(np.where(room < 1, np.ceil(total), room), _MOST_BYTES).astype(np.int64)

    def truncated(self, frames: Frames, bits_a_sample: Array) -> Self:
        budgets = self.budgets(frames, bits_a_sample)
        return replace(
            self, payloads=tuple(p[:n] for p, n in zip(self.payloads, budgets, strict=True))
        )

    def _write_planes(self, out: Writer, rows: slice) -> None:
        out.ints(self.first[rows])
        if self.stop == "n_coefs":
            out.ints(self.last[rows])

    def write(self, out: Writer) -> None:
        out.uint(len(_STOPS) * ENTROPIES.index(self.entropy) + _STOPS.index(self.stop))
        out.uint(self.n_passes)
        out.real(self.unit)
        for rows, payload in zip(self.signals, self.payloads, strict=True):
            self._write_planes(out, rows)
            out.blob(payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        entropy, rule = divmod(source.uint(0, len(_STOPS) * len(ENTROPIES) - 1), len(_STOPS))
        n_passes = source.uint(0, spec.MAX_PLANES)
        unit = source.real(positive=True)
        stop = _STOPS[rule]
        signals = before.signals()
        payloads = []
        first = np.zeros(len(before.lengths), np.int64)
        last = np.zeros(len(before.lengths), np.int64)
        for rows in signals:
            first[rows] = _read_planes(source, rows)
            if stop == "n_coefs":
                last[rows] = _read_planes(source, rows)
            payloads.append(source.blob())
        if stop != "n_coefs":
            last = _last_planes(stop, first, n_passes)
        return cls(ENTROPIES[entropy], stop, n_passes, unit, signals, first, last, tuple(payloads))


def _read_planes(source: Reader, rows: slice) -> Array:
    return source.ints(rows.stop - rows.start, -spec.MAX_EXPONENT, spec.MAX_EXPONENT)


def _last_planes(stop: str, first: Array, n_passes: int) -> Array:
    if stop == "threshold":
        return np.zeros_like(first)
    return first - (n_passes or spec.MAX_PLANES) + 1


class ProgressiveCoder(Coder):
    """The base of the coders that refine all coefficients pass by pass."""

    _code: ClassVar[type[ProgressiveCode]]
    _entropies: ClassVar[tuple[str, ...]] = ("arithmetic", "plain", "runlength", "huffman")

    def __init__(
        self,
        *,
        threshold: float | None = None,
        n_passes: int | None = None,
        n_coefs: int | None = None,
        cr: float | None = None,
        entropy: str = "arithmetic",
        bits_per_sample: float | None = None,
    ) -> None:
        self.threshold = threshold
        self.n_passes = n_passes
        self.n_coefs = n_coefs
        self.cr = cr
        self.entropy = entropy
        self.bits_per_sample = bits_per_sample

    def _stop(self) -> str:
        return at_most_one(**{name: getattr(self, name) for name in _STOPS}) or "n_passes"

    def check_params(self) -> None:
        check_positive("threshold", self.threshold, optional=True)
        check_integer("n_passes", self.n_passes, 1, spec.MAX_PLANES, optional=True)
        check_integer("n_coefs", self.n_coefs, 1, optional=True)
        check_positive("cr", self.cr, optional=True)
        check_choice("entropy", self.entropy, self._entropies)
        check_positive("bits_per_sample", self.bits_per_sample, optional=True)
        self._stop()

    def learn(self, frames: Frames) -> None:
        check_not_quantised(self, frames)
        self._header = 0, 1  # The `fixed` and `n_sharing` of `budgets`.
        if self.cr is not None:
            shared, own = self._plan(frames)[0].overheads(frames)
            self._header = min(shared, _FIXED_BYTES), len(own)

    def _plan(self, frames: Frames) -> tuple[ProgressiveCode, Array]:
        """Return the code without its payloads, and the values to code, in its unit."""
        stop = self._stop()
        values = frames.matrix
        unit = float(self.threshold or 1)
        if self.n_coefs is not None:
            values, least = keep_largest(frames, self.n_coefs)
        if unit != 1:
            values = values / unit
        peaks = row_peaks(values)
        first = np.where(peaks > 0, _exponent(peaks), -spec.MAX_EXPONENT)
        n_passes = int(self.n_passes or _DEFAULT_PASSES) if stop == "n_passes" else 0
        if stop == "threshold":
            first = np.maximum(first, -1)
        if stop == "n_coefs":
            last = np.where(peaks > 0, _exponent(least), first + 1)
        else:
            last = _last_planes(stop, first, n_passes)
        signals = frames.layout.signals()
        return self._code(self.entropy, stop, n_passes, unit, signals, first, last, ()), values

    def encode(self, frames: Frames) -> Code:
        code, values = self._plan(frames)
        budgets = None
        if self.cr is not None:
            bits_a_sample = sample_bits(frames, self.bits_per_sample) / self.cr
            budgets = code.budgets(frames, bits_a_sample, *self._header)
        return code.coded(values, frames.layout, budgets)

    def search_space(self, frames: Frames) -> SearchSpace:
        if self.n_coefs is not None:
            return {"n_coefs": count_range(frames.shape[1])}
        if self.n_passes is not None:
            return {"n_passes": count_range(spec.MAX_PLANES, _USUAL_PASSES)}
        return {"threshold": step_range(frames)} if self.cr is None else {"cr": CR_RANGE}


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
