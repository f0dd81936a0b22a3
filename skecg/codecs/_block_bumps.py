"""The corrections of a chunk that has blocks. A bump that lies across a border is in both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.magnitudes import Magnitudes, new_magnitudes
from skecg._signal.bumps import CENTRE, HALF_WIDTHS, SHAPE, SIZE, STRIDES, add_bumps, empty_bumps
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.errors import require
from skecg._utils.typing import Array
from skecg.codecs._block_numbers import code_numbers
from skecg.codecs._block_priors import moved_counters, odds_steps, read_odds_steps
from skecg.transformers._corrections import code_bumps

_REACH = int(HALF_WIDTHS[-1])
_STRIDE = int(STRIDES[-1])
_FRESH = new_magnitudes()
_FRESH_TREE = streams.counters(2**spec.BUMP_SHAPE_BITS)
# The counters of the gaps, of the sizes and of the shapes, end to end.
_FRESH_COUNTERS = np.concatenate([_FRESH.unary, _FRESH.unary, _FRESH_TREE])


def bumps_within(rows: Sequence[Array], span: slice) -> list[Array]:
    """Return the bumps of each row that reach into a block, with centres counted from `_origin`."""
    result = []
    for bumps in rows:
        reach = span.start - _REACH, span.stop + _REACH
        near = bumps[slice(*np.searchsorted(bumps[:, CENTRE], reach))]
        half_widths = HALF_WIDTHS[near[:, SHAPE]]
        starts = near[:, CENTRE] - half_widths + 1
        stops = near[:, CENTRE] + half_widths
        own = near[(starts < span.stop) & (stops > span.start)]
        own[:, CENTRE] -= _origin(span)
        result.append(own)
    return result


def add_bumps_within(leads: Array, rows: Sequence[Array], span: slice) -> None:
    """Add what `bumps_within` returns to the leads of that block."""
    for lead, bumps in zip(leads, rows, strict=True):
        moved = bumps.copy()
        moved[:, CENTRE] += _origin(span) - span.start
        add_bumps(lead, moved)


def _origin(span: slice) -> int:
    """Return a time before all centres of a block, from which they keep their strides."""
    return int(span.start - _REACH) // _STRIDE * _STRIDE


@dataclass(frozen=True, eq=False)
class BumpCoder:
    """Codes the bumps of one block after another, each from the same start."""

    #: The usual number of bumps that a row has in a block.
    count: int
    #: About the size of a bump.
    size: int
    #: The `odds_steps` of the counters.
    priors: Array

    @classmethod
    def of(cls, rows: Sequence[Array], edges: Array) -> Self:
        """Return the coder for the bumps of each row of a chunk."""
        n_bumps = sum(map(len, rows))
        size = round(np.concatenate(rows)[:, SIZE].mean())
        counters = _FRESH_COUNTERS.copy()
        _code_rows(streams.discarding(), counters, rows, int(edges[-1]), size)
        count = n_bumps // (len(rows) * (len(edges) - 1))
        return cls(count, size, odds_steps(counters, _FRESH_COUNTERS))

    def without_priors(self) -> Self:
        return replace(self, priors=np.zeros_like(self.priors))

    @cached_property
    def _start(self) -> Array:
        return moved_counters(_FRESH_COUNTERS, self.priors)

    def code(self, stream: streams.Stream, rows: Sequence[Array], span: slice) -> Sequence[Array]:
        """Return the `bumps_within` a block. Reading takes only the number of `rows`."""
        n_times = span.stop + _REACH - _origin(span)
        misses = [len(bumps) - self.count for bumps in rows]
        counts = self.count + code_numbers(stream, misses, self.count // 2 + 1)
        if streams.is_reading(stream):
            n_bits = 8 * len(stream[1])
            require(0 <= counts.min() <= counts.sum() <= n_bits, "it has more bumps than bits")
            rows = [empty_bumps(count) for count in counts]
        return _code_rows(stream, self._start.copy(), rows, n_times, self.size)

    def write(self, out: Writer) -> None:
        out.uint(self.count)
        out.sint(self.size)
        out.ints(self.priors)

    @classmethod
    def read(cls, source: Reader) -> Self:
        count = source.uint(0, spec.MAX_NUMBER)
        size = source.sint(spec.MAX_EXPONENT)
        return cls(count, size, read_odds_steps(source, len(_FRESH_COUNTERS)))


def _code_rows(
    stream: streams.Stream, counters: Array, rows: Sequence[Array], n_times: int, size: int
) -> list[Array]:
    """Return the bumps of each row, coded with these `counters`, which go on learning."""
    n_unary = len(_FRESH.unary)
    of_gaps = Magnitudes(counters[:n_unary], _FRESH.escapes.copy())
    of_sizes = Magnitudes(counters[n_unary : 2 * n_unary], _FRESH.escapes.copy())
    tree = counters[2 * n_unary :]
    bumps = np.concatenate(rows)
    counts = np.array(list(map(len, rows)))
    code_bumps(stream, (of_gaps, of_sizes), tree, bumps, counts, np.full(len(rows), n_times), size)
    return np.split(bumps, counts.cumsum()[:-1])
