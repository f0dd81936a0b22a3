"""Period and amplitude normalisation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout
from skecg._core.stage import SearchSpace, check_time_domain
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.validation import check_integer
from skecg.base import Transformer

_JUST_UNDER_ONE = 1 - 1e-12  # A peak that is a rounding error over a scale still gets that scale.


def _next_power_of_two(n: Array | int) -> Array:
    return 2 ** np.frexp(np.subtract(n, 1))[1].astype(np.int64)


def resample(rows: Array, length: int) -> Array:
    """Stretch each row by padding or cutting its cosine series, which has no edge to ring at."""
    return fft.idct(fft.dct(rows, norm="forward"), n=length, norm="forward", overwrite_x=True)


@dataclass(frozen=True, eq=False)
class Normalisation(Side):
    tag = spec.Tag.PAN
    stage = "PANNormalizer"

    length: int  # 0 for the next power of two.
    scales: Array  # Logarithmic indices.

    def layout(self, before: Layout) -> Layout:
        if self.length:
            lengths = np.full_like(before.lengths, self.length)
            width = self.length
        else:
            lengths = _next_power_of_two(before.lengths)
            width = int(_next_power_of_two(before.width))
        return Layout(lengths, before.sources, width, joint=before.joint)

    def undo(self, values: Array, before: Layout) -> Array:
        beats = np.zeros(before.shape)
        scales = log_value(self.scales, spec.PAN_PER_OCTAVE)
        for n, rows in before.by_length():
            normalised = values[rows, : self.length or _next_power_of_two(n)]
            beats[rows, :n] = resample(normalised, n) * scales[rows, None]
        return beats

    def write(self, out: Writer) -> None:
        out.uint(self.length)
        out.ints(self.scales)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls(source.uint(0, spec.MAX_ROW_LENGTH), source.ints(len(before.lengths)))


class PANNormalizer(Transformer):
    """Resample each beat to a common length, and divide it by its largest magnitude.

    This is period and amplitude normalisation (PAN).

    A beat that is no longer than the target comes back exactly. A longer one loses all that lies
    above `length / 2` cycles a beat. The scale is rounded up to a sixteenth of an octave, so each
    row's peak is between 0.957 and 1.

    Parameters
    ----------
    length : int or None, default=256
        Samples in a normalised beat. None takes each beat to its next power of two.

    References
    ----------
    Zhou, thesis on the compression of the ECG by EZW, MEZW and WBLP (2003), section 2.2.1.

    Examples
    --------
    >>> from skecg.transformers import PANNormalizer
    >>> PANNormalizer(length=4).fit_transform([[8, 8, 8]]).round(6).tolist()
    [[1.0, 1.0, 1.0, 1.0]]
    """

    needs = "the length and the scale of each beat"
    keeps_scale = False

    def __init__(self, length: int | None = 256) -> None:
        self.length = length

    def check_params(self) -> None:
        check_integer("length", self.length, 1, spec.MAX_ROW_LENGTH, optional=True)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def output_width(self, layout: Layout) -> int:
        return int(self.length or _next_power_of_two(layout.width))

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        result = np.zeros((len(frames), self.output_width(frames.layout)))
        scales = np.zeros(len(frames), np.int64)
        for n, rows in frames.layout.by_length():
            beats = resample(frames[rows, :n], int(self.length or _next_power_of_two(n)))
            peaks = np.abs(beats).max(axis=1) * _JUST_UNDER_ONE
            scales[rows] = log_index(np.where(peaks > 0, peaks, 1), spec.PAN_PER_OCTAVE, np.ceil)
            result[rows, : beats.shape[1]] = beats / log_value(
                scales[rows, None], spec.PAN_PER_OCTAVE
            )
        return Normalisation(int(self.length or 0), scales), result

    def search_space(self, frames: Frames) -> SearchSpace:
        return {} if self.length is None else {"length": [256, 384, 512]}
