"""Plots of signals against time."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skecg._beats.qrs import detect_qrs
from skecg._records import Record
from skecg._targets import encode_with
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive
from skecg.metrics import compression_ratio, prdn
from skecg.plotting._axes import get_axes

_MILLIVOLTS = {"V": 1e3, "mV": 1.0, "mv": 1.0, "uV": 1e-3}


def _window(n_times: int, fs: float, start: float, stop: float | None) -> tuple[slice, Array]:
    first = max(round(start * fs), 0)
    last = n_times if stop is None else min(round(stop * fs), n_times)
    if first >= last:
        raise ValueError(
            f"There is no sample from start={start} to stop={stop}; the signal lasts "
            f"{n_times / fs:g} s."
        )
    return slice(first, last), np.arange(first, last) / fs


class ReconstructionDisplay:
    """One lead, its reconstruction and the error, one above the other.

    Parameters
    ----------
    x, x_hat : array-like of shape (n_times,)
    fs : float
        Sampling rate in Hz.
    unit : str or None, default="mV"
        Of `x`. Volts and microvolts are drawn as mV.
    cr : float, optional
        For the title, which also gives the PRDN of the whole lead.
    name : str, optional

    Attributes
    ----------
    figure_ : Figure
    ax_ : ndarray of 3 Axes
    """

    def __init__(
        self,
        x: ArrayLike,
        x_hat: ArrayLike,
        fs: float,
        *,
        unit: str | None = "mV",
        cr: float | None = None,
        name: str | None = None,
    ) -> None:
        check_positive("fs", fs)
        self.x, self.x_hat = (np.squeeze(np.asarray(a, dtype=np.float64)) for a in (x, x_hat))
        if self.x.ndim != 1 or self.x.shape != self.x_hat.shape:
            raise ValueError(
                f"x and x_hat must be one lead each, of one length; got shapes {self.x.shape} and "
                f"{self.x_hat.shape}."
            )
        self.fs = fs
        self.unit = unit
        self.cr = cr
        self.name = name

    def plot(self, ax: Any = None, *, start: float = 0, stop: float | None = None) -> Self:
        """Draw from `start` to `stop` seconds (by default ten of them) on three axes."""
        window, time = _window(len(self.x), self.fs, start, start + 10 if stop is None else stop)
        scale, unit = (_MILLIVOLTS[self.unit], "mV") if self.unit in _MILLIVOLTS else (1, self.unit)
        x = self.x[window] * scale
        x_hat = self.x_hat[window] * scale
        self.ax_ = get_axes(ax, (3, 1), (10, 6))[:, 0]
        curves = {"Original": x, "Reconstruction": x_hat, "Error": x - x_hat}
        for axes, (label, values), color in zip(
            self.ax_, curves.items(), ("0.15", "C0", "C3"), strict=True
        ):
            axes.plot(time, values, color=color, linewidth=0.8)
            axes.set_ylabel(f"{label} ({unit})" if unit else label)
            axes.margins(x=0)
            axes.locator_params(axis="y", nbins=5)
        self.ax_[1].set_ylim(self.ax_[0].get_ylim())
        self.ax_[2].set_xlabel("Time (s)")
        parts = self.name, self.cr and f"CR {self.cr:.1f}", f"PRDN {prdn(self.x, self.x_hat):.2f} %"
        self.ax_[0].set_title(", ".join(part for part in parts if part), parse_math=False)
        self.figure_ = self.ax_[0].figure
        return self

    @classmethod
    def from_signals(
        cls,
        x: Any,
        x_hat: Any,
        fs: float | None = None,
        *,
        lead: str | int = 0,
        unit: str | None = "mV",
        cr: float | None = None,
        **plot_options: Any,
    ) -> Self:
        """Draw one `lead` of two arrays or two Records. Other keywords go to `plot`."""
        if isinstance(x, Record):
            [original] = x.select(lead).leads
            [copy] = x_hat.select(lead).leads
            display = cls(
                original.signal,
                copy.signal,
                original.fs,
                unit=original.unit,
                cr=cr,
                name=original.name,
            )
        else:
            if fs is None:
                raise ValueError("Arrays need their sampling rate: give fs, in Hz.")
            x, x_hat = (np.atleast_2d(np.asarray(a))[int(lead)] for a in (x, x_hat))
            display = cls(x, x_hat, fs, unit=unit, cr=cr)
        return display.plot(**plot_options)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        fs: float,
        *,
        bits_per_sample: float = BITS_PER_SAMPLE,
        **options: Any,
    ) -> Self:
        """Code `X` with a fitted pipeline, and draw it. Other keywords go to `from_signals`."""
        X = np.atleast_2d(np.asarray(X))
        bits = encode_with(estimator, X)
        cr = compression_ratio(X, bits, bits_per_sample)
        return cls.from_signals(X, bits.decode().restore(), fs, cr=cr, **options)


class DetectorDisplay:
    """The stages of `detect_qrs`, and the beats that it found.

    Parameters
    ----------
    x : array-like of shape (n_times,)
    fs : float
    peaks, stages
        As `detect_qrs(x, fs, return_stages=True)` returns them.

    Attributes
    ----------
    figure_ : Figure
    ax_ : ndarray of 5 Axes
    """

    def __init__(self, x: ArrayLike, fs: float, peaks: Array, stages: dict[str, Array]) -> None:
        self.x = np.asarray(x)
        self.fs = fs
        self.peaks = peaks
        self.stages = stages

    def plot(
        self, ax: Any = None, *, start: float = 0, stop: float | None = None, unit: str = "mV"
    ) -> Self:
        """Draw from `start` to `stop` seconds (by default ten of them) on five axes."""
        window, time = _window(len(self.x), self.fs, start, start + 10 if stop is None else stop)
        curves = {"signal": self.x, **self.stages}
        peaks = self.peaks[(self.peaks >= window.start) & (self.peaks < window.stop)]
        self.ax_ = get_axes(ax, (len(curves), 1), (10, 8))[:, 0]
        for i, (axes, (name, values)) in enumerate(zip(self.ax_, curves.items(), strict=True)):
            axes.plot(time, values[window], color="0.15" if i == 0 else "C0", linewidth=0.8)
            own_unit = unit if name in ("signal", "filtered") else f"{unit}/s"
            axes.set_ylabel(f"{name.capitalize()}\n({own_unit})")
            axes.margins(x=0)
        self.ax_[0].plot(peaks / self.fs, self.x[peaks], "o", color="C3", markersize=4)
        self.ax_[0].set_title("QRS detection: beats in red")
        self.ax_[-1].set_xlabel("Time (s)")
        self.figure_ = self.ax_[0].figure
        return self

    @classmethod
    def from_signal(cls, x: ArrayLike, fs: float, **plot_options: Any) -> Self:
        """Run the detector on one lead, and draw it. Keywords go to `plot`."""
        if np.ndim(x) != 1:
            raise ValueError(f"x must be one lead, 1-D; got shape {np.shape(x)}.")
        return cls(x, fs, *detect_qrs(x, fs, return_stages=True)).plot(**plot_options)
