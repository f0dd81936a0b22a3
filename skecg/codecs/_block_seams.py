"""Hiding the borders of blocks.

Each block has its own error, so the decoded trace would have a small jump at each border. Half of
it is taken off either side, by a ramp that each of the two blocks stores for itself.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._utils import spec
from skecg._utils.cached import cached_property
from skecg._utils.floats import TINY
from skecg._utils.typing import Array
from skecg.codecs._block_code import block_spans

# Chosen. A ramp lasts so long, and a jump is judged against so many samples on either side.
_RAMP_SECONDS = 0.05
_NEIGHBOURS = 8
_LEAST_JUMP = 0.02  # Chosen, in steps of the quantiser. Finer ramps would waste bits.


@dataclass(frozen=True, eq=False)
class Seams:
    """A part of `TransformBlocks`. Only an encoder knows all `heights`."""

    #: The samples of a ramp.
    width: int
    #: For each lead: the unit of its heights, as a logarithmic index.
    units: Array
    #: Of shape (n_blocks, n_leads, 2): the ramp at the start of each block, and that at its end.
    heights: Array | None = None

    @classmethod
    def of(cls, decoded: Array, original: Array, edges: Array, steps: Array, fs: float) -> Self:
        """Return the ramps for leads that were quantised at these `steps`."""
        # A jump that is larger than the quantiser's step is the signal's own.
        jumps = np.clip(np.nan_to_num(_jumps(decoded, original, edges[1:-1])), -steps, steps)
        usual_sizes = np.maximum(np.abs(jumps).mean(axis=0), _LEAST_JUMP * steps)
        units = log_index(usual_sizes / (2 * spec.USUAL_SEAM), spec.SEAM_PER_OCTAVE)
        counts = np.rint(jumps / log_value(units, spec.SEAM_PER_OCTAVE)).astype(np.int64)
        heights = np.zeros((len(edges) - 1, len(decoded), 2), np.int64)
        heights[:-1, :, 1] = counts // 2
        heights[1:, :, 0] = counts // 2 - counts
        return cls(min(max(round(_RAMP_SECONDS * fs), 1), spec.MAX_BEAT_WIDTH), units, heights)

    def add_to(self, leads: Array, heights: Array) -> None:
        """Add the ramps of one block to its leads."""
        width = min(self.width, leads.shape[1])
        ramp = 1 - np.arange(width) / width
        sizes = heights * self._unit_sizes
        leads[:, :width] += sizes[:, :1] * ramp
        leads[:, -width:] += sizes[:, 1:] * ramp[::-1]

    def add_to_chunk(self, leads: Array, edges: Array) -> None:
        assert self.heights is not None
        for span, heights in zip(block_spans(edges), self.heights, strict=True):
            self.add_to(leads[:, span], heights)

    @cached_property
    def _unit_sizes(self) -> Array:
        return log_value(self.units, spec.SEAM_PER_OCTAVE)[:, None]

    def write(self, out: Writer) -> None:
        out.uint(self.width)
        out.ints(self.units)

    @classmethod
    def read(cls, source: Reader, n_rows: int) -> Self:
        return cls(source.uint(1, spec.MAX_BEAT_WIDTH), source.ints(n_rows))


def _jumps(decoded: Array, original: Array, borders: Array) -> Array:
    """Return the jump that coding has made at each border, of shape (n_borders, n_leads).

    The change of the error there shows it, but for the original's noise. So does the change of the
    trace beyond its slope, but for its curvature. Each counts as far as it is steady nearby.
    """
    times = borders[:, None] + np.arange(-_NEIGHBOURS - 2, _NEIGHBOURS + 2)
    times = np.clip(times, 0, decoded.shape[1] - 1)
    changes = np.diff(decoded[:, times])
    by_error = (changes - np.diff(original[:, times]))[..., 1:-1]
    by_slope = changes[..., 1:-1] - (changes[..., :-2] + changes[..., 2:]) / 2
    is_away = np.abs(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)) > 1
    noise = np.square(by_error[..., is_away]).sum(axis=2)
    curvature = np.square(by_slope[..., is_away]).sum(axis=2)
    trust_in_slope = noise / np.maximum(noise + curvature, TINY)
    at_border = by_error + trust_in_slope[..., None] * (by_slope - by_error)
    return at_border[..., _NEIGHBOURS].T
