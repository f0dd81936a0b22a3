"""Iterated three-level quantisation with zerotree maps."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skecg._core.frames import Frames
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._entropy.stream import has_ended
from skecg._entropy.symbols import ENTROPIES, Symbols
from skecg._utils import spec
from skecg._utils.arrays import ROUNDING_MARGIN, Array
from skecg.codecs._progressive import ProgressiveCode, ProgressiveCoder, Schedule, queue_roots
from skecg.codecs._zerotree import Pass, Planes, Tree, dominant_pass, new_queue, no_signs


@dataclass(frozen=True, eq=False)
class ThreeLevelCode(ProgressiveCode):
    tag = spec.Tag.THREE_LEVEL
    stage = "ThreeLevelCoder"

    # Row r has the thresholds `unit * 2**(plane + offsets[r] / 32)`.
    offsets: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def own_planes(self, values: Array, schedule: Schedule) -> Array:
        # Taking the threshold from whatever exceeds it spells out a magnitude in binary.
        return np.abs(values).astype(np.int64)

    def run(self, symbols: Symbols, tree: Tree, schedule: Schedule, planes: Planes) -> Array:
        size = len(tree.depth)
        signs = no_signs(tree)
        queue = new_queue(tree)
        found = np.empty(size, np.uint32)
        values = np.zeros(size)
        for plane in reversed(range(schedule.n_planes)):
            if has_ended(symbols[0]):
                break
            n_roots = queue_roots(tree.roots, schedule, plane, queue)
            count = dominant_pass(
                Pass(symbols, tree, planes, plane, signs, found), False, queue, n_roots, 0
            )
            values[found[:count]] += 2.0**plane * signs[found[:count] + 2]
        return values

    def decode(self, layout: Layout) -> Array:
        return (
            super().decode(layout) * log_value(self.offsets, spec.THREE_LEVEL_PER_OCTAVE)[:, None]
        )

    def write(self, out: Writer) -> None:
        super().write(out)
        out.ints(self.offsets)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        code = super().read(source, before)
        return replace(
            code, offsets=source.ints(len(before.lengths), 0, spec.THREE_LEVEL_PER_OCTAVE - 1)
        )


class ThreeLevelCoder(ProgressiveCoder):
    """Quantise what is left of each coefficient to -1, 0 or +1, pass after pass.

    The first threshold of a row is half its largest magnitude (rounded up to a 32nd of an
    octave), and each pass halves it. The three levels are written as a zerotree map. There is no
    subordinate pass, and values are rebuilt as the sum of their levels, so always towards zero.
    The output is embedded: see `Bitstream.truncate`.

    Parameters
    ----------
    threshold, n_passes, n_coefs, cr, bits_per_sample
        As for `EZWCoder`. With `threshold`, all rows use its doubles.
    entropy : {"arithmetic", "fixed", "plain", "runlength", "huffman"}, default="arithmetic"
        "fixed" is the publication's code: Z `1`, T `01`, P `001`, N `000`. The others are as for
        `EZWCoder`.

    References
    ----------
    M. Azarbad and A. Ebrahimzadeh, "ECG compression using the three-level quantization and wavelet
    transform", International Journal of Computer Applications 59 (2012). The exponent of its
    equation 20 must be negative.

    Examples
    --------
    >>> from skecg.codecs import ThreeLevelCoder
    >>> ThreeLevelCoder(threshold=2).fit_transform([[15, -9, 3, 1]])[0]
    array([14., -8.,  2.,  0.])
    """

    _code = ThreeLevelCode
    _entropies = ENTROPIES

    def _plan(self, frames: Frames) -> tuple[ProgressiveCode, Array]:
        offsets = np.zeros(len(frames), np.int64)
        if self.threshold is None:
            peaks = np.abs(frames.matrix).max(axis=1) * (1 + ROUNDING_MARGIN)
            offsets = (
                log_index(peaks, spec.THREE_LEVEL_PER_OCTAVE, np.ceil) % spec.THREE_LEVEL_PER_OCTAVE
            )
        scaled = frames.matrix / log_value(offsets, spec.THREE_LEVEL_PER_OCTAVE)[:, None]
        code, values = super()._plan(frames.with_values(scaled))
        return replace(code, offsets=offsets), values  # type: ignore[call-arg]
