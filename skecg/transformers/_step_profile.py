"""A step that varies with time, for leads whose limits do."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import InPlaceSide
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer, log_value
from skecg._utils import spec
from skecg._utils.jit import vector_kernel
from skecg._utils.typing import Array


@vector_kernel
def scale_bands(row: Array, bands: Array, window: int, gains: Array, way: int, work: Array) -> None:
    """Multiply (`way` 1) or divide (-1) each coefficient by the largest gain that reaches it."""
    n_times = len(row)
    start = 0
    top = 1.0
    for gain in gains:
        top = max(top, gain)
    for number, size in enumerate(bands):
        band = row[start : start + size]
        largest = work[:size]
        start += size
        # The lowest band holds the offset, of which unequal gains would make large steps.
        largest[:] = 1.0 if number else top
        for k in range(len(gains) if number else 0):
            stop = size if k + 1 == len(gains) else (k + 1) * window * size // n_times
            first = max(k * window * size // n_times - spec.PROFILE_REACH, 0)
            part = largest[first : stop + spec.PROFILE_REACH]
            for i in range(len(part)):
                part[i] = max(part[i], gains[k])
        for i in range(size):
            band[i] = band[i] * largest[i] if way > 0 else band[i] / largest[i]


@dataclass(frozen=True, eq=False)
class StepProfile(InPlaceSide):
    """Enlarges the coefficients of some windows of time, so that one step is finer there."""

    tag = spec.Tag.STEP_PROFILE
    stage = "step profile"

    window: int  # In samples. The last window of a row takes what is left over.
    gains: Array  # (n_rows, n_windows), logarithmic indices of 0 or more.

    def apply(self, values: Array, before: Layout) -> Array:
        result = values.copy()
        self._scale(result, before, 1)
        return result

    def undo_in_place(self, values: Array, before: Layout) -> None:
        self._scale(values, before, -1)

    def _scale(self, values: Array, before: Layout, way: int) -> None:
        work = np.empty(before.width)
        gains = log_value(self.gains, spec.PROFILE_PER_OCTAVE)
        for row, bands, own in zip(values, before.band_sizes().copy(), gains, strict=True):
            scale_bands(row[: bands.sum()], bands, self.window, own, way, work)

    def write(self, out: Writer) -> None:
        out.uint(self.window)
        out.ints(self.gains)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        window = source.uint(1, spec.MAX_ROW_LENGTH)
        shape = len(before.lengths), max(before.width // window, 1)
        gains = source.ints(shape[0] * shape[1], 0, spec.MAX_PROFILE_INDEX)
        return cls(window, gains.reshape(shape))
