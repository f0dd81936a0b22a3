"""Where the bits went."""

from collections.abc import Mapping
from typing import Any, Self

from skecg._compressor.running import encode_with
from skecg._core.bitstream import Bitstream
from skecg._utils.urls import StorageOptions
from skecg.io._container.container import open_container
from skecg.plotting._axes import get_axes


class BitsDisplay:
    """The size of each stage's part of a bitstream or a file, as bars.

    Parameters
    ----------
    bits : mapping of str to int
        Bits for each stage, as from `Bitstream.bits_by_stage`.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(self, bits: Mapping[str, int]) -> None:
        self.bits = bits

    def plot(self, ax: Any = None) -> Self:
        """Draw the bars, in the order of the stages."""
        self.ax_ = get_axes(ax, (1, 1), (7, 1.2 + 0.4 * len(self.bits)))[0, 0]
        sizes = [bits // 8 for bits in self.bits.values()]
        bars = self.ax_.barh(list(self.bits), sizes)
        self.ax_.bar_label(
            bars, [f"{size:,} ({size / sum(sizes):.1%})" for size in sizes], padding=3
        )
        self.ax_.set(
            xlabel="Bytes", title=f"{sum(sizes):,} bytes, by stage", xlim=(0, 1.3 * max(sizes))
        )
        self.ax_.yaxis.set_inverted(True)
        self.figure_ = self.ax_.figure
        return self

    @classmethod
    def from_compressed(
        cls, compressed: Any, *, ax: Any = None, storage_options: StorageOptions = None
    ) -> Self:
        """Draw a `Bitstream`, or a `.skecg` file given as `decompress` takes it."""
        if isinstance(compressed, Bitstream):
            return cls(compressed.bits_by_stage()).plot(ax)
        with open_container(compressed, storage_options=storage_options) as container:
            return cls(container.bits_by_stage()).plot(ax)

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, ax: Any = None) -> Self:
        """Code `X` with a fitted pipeline, and draw that."""
        return cls.from_compressed(encode_with(estimator, X), ax=ax)
