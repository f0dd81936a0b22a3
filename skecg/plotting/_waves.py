"""The usual beat with its marks, before and after compression."""

import math
from typing import Any, Self

import numpy as np

from skecg._core.measurements import OF_A_RECORD, Measured
from skecg._core.signals import as_recording
from skecg._signal.usual_beat import TIMES
from skecg._utils.units import microvolts
from skecg.metrics._measurements import measured_pairs
from skecg.plotting._axes import get_axes

_INTERVALS = "pr", "qrs", "qt"
_LOOKS = {"Original": ("0.1", 1.5, "-"), "Reconstruction": ("C0", 0.9, "--")}
_MOST_ROWS = 3  # Twelve leads then stand as on paper.
_MARGINS = 0.3, 0.1  # Seconds that are drawn at least before the complex, and beside the marks.


class MedianBeatDisplay:
    """Each lead's usual beat with the marks of `WaveFeatures`, before and after compression.

    The marks are the onset of P, the onset and the end of QRS, and the end of T. The legend has the
    intervals.

    Parameters
    ----------
    original, decoded
        The measurements, as `from_signals` makes them.

    Attributes
    ----------
    figure_ : Figure
    ax_ : ndarray of Axes
        One for each lead.
    """

    def __init__(self, original: Measured, decoded: Measured) -> None:
        self.original = original
        self.decoded = decoded

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, which holds axes for each lead, or else on new ones."""
        leads = self.original.leads
        if ax is None:
            shape = min(len(leads), _MOST_ROWS), math.ceil(len(leads) / _MOST_ROWS)
            size = max(3.2 * shape[1], 7), 1.5 + 2.2 * shape[0]
            ax, unused = np.split(get_axes(None, shape, size).T.ravel(), [len(leads)])
            for axes in unused:
                axes.set_visible(False)
        self.ax_ = get_axes(ax, (len(leads), 1), (0, 0))[:, 0]
        self.figure_ = self.ax_[0].figure
        marks = np.r_[self.original.marks, self.decoded.marks]
        first = min(np.nanmin(marks) - _MARGINS[1], -_MARGINS[0])
        shown = (first <= TIMES) & (np.nanmax(marks) + _MARGINS[1] >= TIMES)
        for (name, look), measured in zip(
            _LOOKS.items(), (self.original, self.decoded), strict=True
        ):
            color, width, dashes = look
            label = f"{name}: {_described(measured)}"
            for axes, wave in zip(self.ax_, measured.waves, strict=True):
                axes.plot(TIMES[shown], wave[shown], color=color, linewidth=width, label=label)
                for mark in measured.marks[np.isfinite(measured.marks)]:
                    axes.axvline(mark, color=color, linewidth=0.7, linestyle=dashes)
        for axes, lead in zip(self.ax_, leads, strict=True):
            axes.set_title(lead.name, loc="left", size="small", pad=2, parse_math=False)
            axes.set_ylabel("mV" if microvolts(lead.unit) else lead.unit or "", parse_math=False)
        self.figure_.supxlabel("Time from the middle of the complex (s)", size="medium")
        self.figure_.legend(*self.ax_[0].get_legend_handles_labels(), loc="outside upper center")
        return self

    @classmethod
    def from_signals(cls, x: Any, x_hat: Any, fs: float | None = None, *, ax: Any = None) -> Self:
        """Draw two Records, or two arrays of shape (n_times,) or (n_leads, n_times)."""
        [(original, decoded)] = measured_pairs(as_recording(x), x_hat, fs)
        if np.isnan(original.marks).all():
            raise ValueError("x has no beat to draw.")
        return cls(original, decoded).plot(ax)


def _described(measured: Measured) -> str:
    values = {name.upper(): measured.of_record[OF_A_RECORD.index(name)] for name in _INTERVALS}
    known = (f"{name} {1000 * value:.0f} ms" for name, value in values.items() if value > 0)
    return ", ".join(known) or "no beat"
