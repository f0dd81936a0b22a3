"""The modified EZW coder: one dominant pass, then one quantiser."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from skecg._core.chain import Code
from skecg._core.frames import Frames
from skecg._core.layout import Layout, pack, unpack
from skecg._core.stage import SearchSpace, count_range, step_range
from skecg._entropy import symbols as maps
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._entropy.stream import has_ended
from skecg._entropy.symbols import ENTROPIES, Symbols, code_flag
from skecg._utils import spec
from skecg._utils.arrays import ROUNDING_MARGIN, Array
from skecg._utils.errors import require
from skecg._utils.jit import kernel
from skecg._utils.validation import at_most_one, check_choice, check_integer, check_positive
from skecg.base import Coder
from skecg.codecs._coefficients import check_not_quantised, keep_largest, row_peaks
from skecg.codecs._zerotree import (
    Pass,
    Planes,
    Tree,
    build_tree,
    dominant_pass,
    find_planes,
    new_queue,
    no_planes,
    no_signs,
    tree_bands,
)

# The default threshold is the largest magnitude over the first, and the quantiser's span is
# at least the threshold over the second.
_PEAK_OVER_THRESHOLD = 128
_THRESHOLD_OVER_SPAN = 256


def _significance_map(symbols: Symbols, tree: Tree, planes: Planes) -> tuple[Array, Array]:
    """Return the one dominant pass: the significant nodes in turn, and the sign of every node."""
    queue = new_queue(tree)
    found = np.empty(len(tree.depth), np.uint32)
    signs = no_signs(tree)
    queue[: len(tree.roots)] = 2 * tree.roots
    this = Pass(symbols, tree, planes, 0, signs, found)
    count = dominant_pass(this, True, queue, len(tree.roots), 0)
    return found[:count].astype(np.intp), signs[2:]


@kernel
def subordinate_pass(symbols: Symbols, levels: Array, bits: int) -> None:
    """Code each level in `bits` bits; the leading ones each in the context of those before."""
    for k in range(len(levels)):
        prefix = 1
        for shift in range(bits - 1, -1, -1):
            context = spec.MAP_CONTEXTS // 2 + (
                prefix if prefix < 1 << spec.MEZW_MODELLED_BITS else 0
            )
            prefix = 2 * prefix + code_flag(symbols, context, levels[k] >> shift & 1)
        levels[k] = prefix - (1 << bits)


@dataclass(frozen=True, eq=False)
class MEZWCode(Code):
    tag = spec.Tag.MEZW
    stage = "MEZWCoder"

    entropy: str
    bits: int
    unit: float
    thresholds: Array  # For each row, in `unit`s, as a logarithmic index.
    spans: Array  # For each signal: what the quantiser covers above the threshold, likewise.
    payloads: tuple[bytes, ...] = ()

    def _grid(self, signal: int, rows: slice, layout: Layout) -> tuple[Array, float]:
        """Return the threshold of each node of a signal, and the quantiser's step."""
        thresholds = self.unit * log_value(self.thresholds[rows], spec.MEZW_PER_OCTAVE)
        step = self.unit * log_value(self.spans[signal], spec.MEZW_PER_OCTAVE) / 2**self.bits
        return np.repeat(thresholds, layout.lengths[rows]), step

    def _write(self, symbols: Symbols, tree: Tree, flat: Array, floor: Array, step: float) -> None:
        excess = np.abs(flat) - floor
        planes = find_planes(tree, (excess >= 0).astype(np.int64), flat)
        found, _ = _significance_map(symbols, tree, planes)
        levels = np.minimum(excess[found] / step, 2**self.bits - 1).astype(np.int64)
        subordinate_pass(symbols, levels, self.bits)

    def coded(self, values: Array, layout: Layout) -> Self:
        """Return this code with the payloads of `values`."""
        bands = tree_bands(layout)
        payloads = []
        for signal, rows in enumerate(layout.signals()):
            tree = build_tree(bands[rows])
            flat = pack(values[rows], layout.lengths[rows])
            floor, step = self._grid(signal, rows, layout)
            write = partial(self._write, tree=tree, flat=flat, floor=floor, step=step)
            payloads.append(maps.encode(write, self.entropy, trees=True, width=0, budget=None))
        return replace(self, payloads=tuple(payloads))

    def decode(self, layout: Layout) -> Array:
        bands = tree_bands(layout)
        parts = []
        for signal, rows in enumerate(layout.signals()):
            symbols = maps.reader(self.payloads[signal], self.entropy, trees=True, width=0)
            found, signs = _significance_map(symbols, build_tree(bands[rows]), no_planes())
            levels = np.zeros(len(found), np.int64)
            subordinate_pass(symbols, levels, self.bits)
            require(not has_ended(symbols[0]), "a coded section ends early")
            floor, step = self._grid(signal, rows, layout)
            parts.append(np.zeros(len(floor)))
            parts[-1][found] = signs[found] * (floor[found] + (levels + 0.5) * step)
        flat = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return unpack(flat, layout.lengths, layout.width)

    def write(self, out: Writer) -> None:
        out.choice(self.entropy, ENTROPIES)
        out.uint(self.bits)
        out.real(self.unit)
        out.ints(self.thresholds)
        out.ints(self.spans)
        for payload in self.payloads:
            out.blob(payload)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        head = (
            source.choice(ENTROPIES),
            source.uint(1, spec.MAX_MEZW_BITS),
            source.real(positive=True),
        )
        thresholds = source.ints(len(before.lengths))
        spans = source.ints(len(before.signals()))
        return cls(*head, thresholds, spans, tuple(source.blob() for _ in spans))


class MEZWCoder(Coder):
    """Modified EZW: one dominant pass at any threshold, then one uniform quantiser.

    Parameters
    ----------
    threshold : float, optional
        Coefficients of a smaller magnitude become zero; in the unit of the input. If `n_coefs` is
        None too, 1/128 of the largest magnitude of each signal.
    n_coefs : int, optional
        Keep so many coefficients of each row instead, each row with a threshold of its own.
    bits : int, default=8
        Bits for the magnitude of each kept coefficient. With the true range, fewer than 8 leave
        an error of several percent at any threshold.
    n_std : float, optional
        The quantiser ends so many standard deviations of the kept coefficients above the
        threshold. Zhou uses 4, which clips QRS peaks. None covers the true range.
    entropy : {"arithmetic", "plain", "runlength", "huffman"}, default="arithmetic"
        As for `EZWCoder`. Only arithmetic coding also shrinks the magnitudes.

    References
    ----------
    Zhou, thesis on the compression of the ECG by EZW, MEZW and WBLP (2003), section 2.4.

    Examples
    --------
    >>> from skecg.codecs import MEZWCoder
    >>> MEZWCoder(threshold=4, bits=3).fit_transform([[20, -9, 3, 1]])[0]
    array([19., -9.,  0.,  0.])
    """

    def __init__(
        self,
        *,
        threshold: float | None = None,
        n_coefs: int | None = None,
        bits: int = 8,
        n_std: float | None = None,
        entropy: str = "arithmetic",
    ) -> None:
        self.threshold = threshold
        self.n_coefs = n_coefs
        self.bits = bits
        self.n_std = n_std
        self.entropy = entropy

    def check_params(self) -> None:
        check_positive("threshold", self.threshold, optional=True)
        check_integer("n_coefs", self.n_coefs, 1, optional=True)
        at_most_one(threshold=self.threshold, n_coefs=self.n_coefs)
        check_integer("bits", self.bits, 1, spec.MAX_MEZW_BITS)
        check_positive("n_std", self.n_std, optional=True)
        check_choice("entropy", self.entropy, ENTROPIES[:4])

    def learn(self, frames: Frames) -> None:
        check_not_quantised(self, frames)

    def encode(self, frames: Frames) -> Code:
        values = frames.matrix
        layout = frames.layout
        unit = float(self.threshold or 1)
        thresholds = np.zeros(len(values), np.int64)
        spans = []
        if self.n_coefs is not None:
            values, least = keep_largest(frames, self.n_coefs)
            smallest = np.nan_to_num(least, posinf=1) * (1 - ROUNDING_MARGIN)
            thresholds = log_index(smallest, spec.MEZW_PER_OCTAVE, np.floor)
        for rows in layout.signals():
            peaks = row_peaks(values[rows])
            if self.threshold is None and self.n_coefs is None:
                by_default = (peaks.max() or 1) / _PEAK_OVER_THRESHOLD
                thresholds[rows] = log_index(by_default, spec.MEZW_PER_OCTAVE)
            floor = unit * log_value(thresholds[rows], spec.MEZW_PER_OCTAVE)
            span = (peaks - floor).max()
            if self.n_std is not None and span > 0:
                kept = values[rows][np.abs(values[rows]) >= floor[:, None]]
                span = self.n_std * kept.std() or span
            spans.append(max(span, floor.min() / _THRESHOLD_OVER_SPAN) / unit)
        indices = log_index(spans, spec.MEZW_PER_OCTAVE, np.ceil)
        code = MEZWCode(self.entropy, int(self.bits), unit, thresholds, indices)
        return code.coded(values, layout)

    def search_space(self, frames: Frames) -> SearchSpace:
        space: SearchSpace = {"bits": range(4, 12)}
        if self.n_coefs is None:
            return space | {"threshold": step_range(frames)}
        return space | {"n_coefs": count_range(frames.shape[1])}
