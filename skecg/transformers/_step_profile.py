"""A step that varies with time, for leads whose limits do."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import InPlaceSide
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer, log_values
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import compilable, vector_kernel


@vector_kernel
def _scale_row(row: Array, bands: Array, window: int, gains: Array, way: int, work: Array) -> None:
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


@compilable
def scale_bands(values: Array, bands: Array, window: int, gains: Array, way: int) -> None:
    """Multiply (`way` 1) or divide (-1) each coefficient by the largest gain that reaches it."""
    work = np.empty(values.shape[1])
    for row in range(len(values)):
        own = log_values(gains[row], spec.PROFILE_PER_OCTAVE)
        _scale_row(values[row, : bands[row].sum()], bands[row], window, own, way, work)


@compilable
def read_profile(source: Reader, n_rows: int, width: int) -> tuple[int, Array]:
    """Return the fields of `StepProfile`."""
    window = source.uint(1, spec.MAX_ROW_LENGTH)
    n_windows = max(width // window, 1)
    gains = source.ints(n_rows * n_windows, 0, spec.MAX_PROFILE_INDEX)
    return window, gains.reshape(n_rows, n_windows)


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
        gains = np.array(self.gains, np.int64, order="C")
        scale_bands(values, before.band_sizes().copy(), self.window, gains, way)

    def write(self, out: Writer) -> None:
        out.uint(self.window)
        out.ints(self.gains)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls(*read_profile(source, *before.shape))
