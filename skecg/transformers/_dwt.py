"""The discrete wavelet transform."""

from dataclasses import dataclass, replace
from typing import Self

from skecg._core.frames import Frames, InPlaceSide, Side
from skecg._core.layout import Layout
from skecg._core.stage import SearchSpace
from skecg._entropy.fields import Reader, Writer
from skecg._signal import estimates, wavelets
from skecg._signal.wavelets import decompose, reconstruct
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require
from skecg._utils.jit import compilable
from skecg._utils.validation import check_choice, check_integer
from skecg.base import Transformer
from skecg.transformers._common import tuning_rates


def read_wavelet(source: Reader, mode: str = "periodization") -> str:
    """Read and check the name of a wavelet."""
    name = source.text()
    known = wavelets.SYMMETRIC if mode == "reflect" else wavelets.WAVELETS
    require(name in known, f"the wavelet {name[:20]!r} is unknown")
    return name


@compilable
def read_level(source: Reader, n_rows: int) -> tuple[int, int]:
    """Return the level of a `Decomposition`, and the number of its mode among `MODES`."""
    level, mode = divmod(source.uint(0, 2 * spec.MAX_WAVELET_LEVEL + 1), 2)
    source.check_size(n_rows, level + 1)
    return level, mode


@dataclass(frozen=True)
class Decomposition(InPlaceSide):
    tag = spec.Tag.DWT
    stage = "DWTTransformer"

    wavelet: str
    level: int
    mode: str

    def layout(self, before: Layout) -> Layout:
        bands = wavelets.band_sizes(before.lengths, self.level, self.mode)
        return replace(before, bands=bands, quantised=False)

    def apply(self, values: Array, before: Layout) -> Array:
        return decompose(values, self.wavelet, self.level, self.mode, lengths=before.lengths)

    def undo_in_place(self, values: Array, before: Layout) -> None:
        transform = self.wavelet, self.level, self.mode
        reconstruct(values, *transform, lengths=before.lengths, overwrite=True)

    def write(self, out: Writer) -> None:
        out.uint(2 * self.level + wavelets.MODES.index(self.mode))
        out.text(self.wavelet)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        level, mode = read_level(source, len(before.lengths))
        return cls(read_wavelet(source, wavelets.MODES[mode]), level, wavelets.MODES[mode])


class DWTTransformer(Transformer):
    """The discrete wavelet transform of each row, with as many coefficients as samples.

    A row of the output holds the approximation, then the details from the coarsest to the
    finest, as `numpy.concatenate(pywt.wavedec(...))` does. Rows may have any length: where a
    band of odd length is split, its last value passes into the detail as it is.

    Parameters
    ----------
    wavelet : str, default="bior4.4"
        Any discrete wavelet of PyWavelets that is invertible, which "dmey" is not.
    level : int or None, default=5
        Levels of decomposition. A row that is too short for them gets as many as it can take.
        None goes down to about 0.2 Hz, at the rate of Records or `ECGCompressor`, or else 360 Hz.
    mode : {"periodization", "reflect", "auto"}, default="periodization"
        How a row continues beyond its ends. "reflect" makes no jump there, which saves bits,
        but needs a wavelet of the families bior2, bior4 or bior6. "auto" reflects with those.

    Examples
    --------
    >>> from skecg.transformers import DWTTransformer
    >>> coefs = DWTTransformer("haar", level=2).fit_transform([[1, 1, 3, 3]])
    >>> (coefs.round(6) + 0).tolist(), coefs.bands.tolist()
    ([[4.0, -2.0, 0.0, 0.0]], [[1, 1, 2]])
    """

    needs = "the level that it has chosen"

    def __init__(
        self, wavelet: str = "bior4.4", level: int | None = 5, *, mode: str = "periodization"
    ) -> None:
        self.wavelet = wavelet
        self.level = level
        self.mode = mode

    def check_params(self) -> None:
        check_choice("mode", self.mode, (*wavelets.MODES, "auto"))
        wavelets.check_wavelet(self.wavelet, self.mode)
        check_integer("level", self.level, 1, spec.MAX_WAVELET_LEVEL, optional=True)

    def _side(self, level: int) -> Decomposition:
        mode = self.mode
        if mode == "auto":
            mode = "reflect" if self.wavelet in wavelets.SYMMETRIC else "periodization"
        return Decomposition(str(self.wavelet), int(level), mode)

    def fixed_side(self) -> Decomposition | None:
        return None if self.level is None else self._side(self.level)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        level = self.level
        if level is None:
            level = estimates.wavelet_level(frames.layout.width, max(tuning_rates(frames, None)))
        side = self._side(level)
        return side, side.apply(frames.matrix, frames.layout)

    def search_space(self, frames: Frames) -> SearchSpace:
        usable = wavelets.SYMMETRIC if self.mode == "reflect" else wavelets.WAVELETS
        names = dict.fromkeys([*wavelets.CANDIDATES, self.wavelet])
        return {"wavelet": [name for name in names if name in usable], "level": range(3, 10)}
