"""Cutting signals at their beats."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skecg._core.frames import Frames, Side
from skecg._core.layout import Layout, pack, unpack
from skecg._core.stage import check_time_domain
from skecg._entropy.fields import (
    Reader,
    Writer,
    log_index,
    log_value,
    read_positions,
    write_positions,
)
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.validation import check_choice, check_rate, check_window
from skecg.base import Transformer
from skecg.transformers._detection import Detector, check_detector, run_detector

_MAX_BEAT = 2.0  # In seconds.
# Tuned.
_KNOT_SECONDS = 0.4
_KNOT_STEPS = 8  # Of a knot, in the standard deviation of what the baseline leaves.


def _fill(edges: Array, longest: int, block: int) -> Array:
    """Add edges, `block` apart, wherever two are more than `longest` apart."""
    long = np.flatnonzero(np.diff(edges) > longest)
    return np.unique(
        np.concatenate([edges, *(np.arange(edges[i], edges[i + 1], block) for i in long)])
    )


@dataclass(frozen=True, eq=False)
class Beats(Side):
    tag = spec.Tag.BEATS
    stage = "BeatSegmenter"

    fs: float
    width: int
    lead_in: int | None  # Samples of a window before its R peak; None from R to R.
    peaks: tuple[Array, ...]

    @property
    def keeps_rows(self) -> bool:
        return False

    def spans(self, peaks: Array, n_times: int) -> tuple[Array, Array]:
        """Return where the rows of one signal start, and their lengths."""
        if self.lead_in is None:
            block = min(
                max(round(spec.FILLER_SECONDS * min(self.fs, spec.MAX_ROW_LENGTH)), 1), self.width
            )
            edges = _fill(np.unique(np.r_[0, peaks, n_times]), self.width, block)
            return edges[:-1], np.diff(edges)
        windows = peaks - self.lead_in
        uncovered = zip(np.r_[0, windows + self.width], np.r_[windows, n_times], strict=True)
        fillers = [np.arange(start, stop, self.width) for start, stop in uncovered if start < stop]
        starts = np.sort(np.concatenate([windows, *fillers]))
        room = np.diff(starts, append=n_times)
        return starts, np.where(np.isin(starts, windows), self.width, np.minimum(room, self.width))

    def all_spans(self, before: Layout) -> list[tuple[Array, Array]]:
        return [self.spans(*pair) for pair in zip(self.peaks, before.lengths, strict=True)]

    def layout(self, before: Layout) -> Layout:
        lengths = [lengths for _, lengths in self.all_spans(before)]
        sources = np.repeat(before.sources, [len(part) for part in lengths])
        return Layout(np.concatenate(lengths), sources, self.width, joint=before.joint)

    def cut(self, values: Array, before: Layout) -> Array:
        if self.lead_in is None:
            return unpack(
                pack(values, before.lengths).copy(), self.layout(before).lengths, self.width
            )
        columns = np.arange(self.width)
        rows = []
        for x, n, (starts, lengths) in zip(
            values, before.lengths, self.all_spans(before), strict=True
        ):
            windows = x[np.clip(starts[:, None] + columns, 0, n - 1)]
            rows.append(np.where(columns < lengths[:, None], windows, 0))
        return np.concatenate(rows)

    def undo(self, values: Array, before: Layout) -> Array:
        if self.lead_in is None:
            return unpack(pack(values, self.layout(before).lengths), before.lengths, before.width)
        signals = np.zeros(before.shape)
        columns = np.arange(self.width)
        row = 0
        for x, n, (starts, lengths) in zip(
            signals, before.lengths, self.all_spans(before), strict=True
        ):
            times = starts[:, None] + columns
            used = (columns < lengths[:, None]) & (times >= 0) & (times < n)
            total = np.bincount(times[used], values[row : row + len(starts)][used], n)
            x[:n] = total / np.bincount(times[used], minlength=n)
            row += len(starts)
        return signals

    def write(self, out: Writer) -> None:
        out.real(self.fs)
        out.uint(self.width)
        out.uint(0 if self.lead_in is None else self.lead_in + 1)
        for peaks in self.peaks:
            write_positions(out, peaks)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        fs = source.real(positive=True)
        width = source.uint(1, spec.MAX_ROW_LENGTH)
        lead_in = source.uint(0, width) - 1
        peaks = tuple(read_positions(source, n) for n in before.lengths)
        return cls(fs, width, None if lead_in < 0 else lead_in, peaks)


@dataclass(frozen=True, eq=False)
class BeatsOverBaseline(Beats):
    """Beats that were cut after a broken line had been taken from each signal."""

    tag = spec.Tag.BEATS_OVER_BASELINE

    spacing: int  # Of the knots, in samples.
    #: For each signal: an origin, a step as a logarithmic index, and each knot in steps.
    baselines: tuple[tuple[float, int, Array], ...]

    def baseline(self, before: Layout) -> Array:
        result = np.zeros(before.shape)
        for x, n, (origin, step, knots) in zip(result, before.lengths, self.baselines, strict=True):
            line = np.interp(np.arange(n), self.spacing * np.arange(len(knots)), knots)
            x[:n] = origin + line * log_value(step, spec.BASELINE_PER_OCTAVE)
        return result

    def cut(self, values: Array, before: Layout) -> Array:
        return super().cut(values - self.baseline(before), before)

    def undo(self, values: Array, before: Layout) -> Array:
        return super().undo(values, before) + self.baseline(before)

    def write(self, out: Writer) -> None:
        super().write(out)
        out.uint(self.spacing)
        for origin, step, knots in self.baselines:
            out.real(origin)
            out.sint(step)
            out.ints(knots)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        beats = Beats.read(source, before)
        spacing = source.uint(1, spec.MAX_ROW_LENGTH)
        baselines = tuple(
            (source.real(), source.sint(), source.ints(n // spacing + 1)) for n in before.lengths
        )
        return cls(beats.fs, beats.width, beats.lead_in, beats.peaks, spacing, baselines)


def _fit_baseline(x: Array, spacing: int) -> tuple[float, int, Array]:
    """Fit knots at the median of the samples around each, which QRS complexes hardly move."""
    origin = float(np.median(x))
    around = np.arange(len(x) // spacing + 1)[:, None] * spacing + np.arange(
        -spacing // 2, spacing // 2 + 1
    )
    windows = x[np.clip(around, 0, len(x) - 1)] - origin
    levels = np.median(windows, axis=1)
    step = int(
        log_index((windows - levels[:, None]).std() / _KNOT_STEPS or 1, spec.BASELINE_PER_OCTAVE)
    )
    return (
        origin,
        step,
        np.rint(levels / log_value(step, spec.BASELINE_PER_OCTAVE)).astype(np.int64),
    )


class BeatSegmenter(Transformer):
    """Cut each signal into beats, losing no sample.

    Takes `(n_signals, n_times)` or a list of 1-D signals, of any length, and returns `Frames` with
    a row per beat. What lies before the first beat and after the last gets rows of its own, and a
    stretch without beats is cut into blocks, so the width depends on the parameters alone.

    A Pipeline never resamples `y`: for a label per signal, follow this with `FramePooler`.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays; Records have their own, which they must share. A
        `window` needs it. Otherwise 360 is assumed, which moves the cuts and loses no sample.
    window : (float, float) or None, default=None
        None cuts from R peak to R peak, in rows of up to 2 s. `(before, after)` takes so many
        seconds around each R peak; samples between windows get rows of their own, and the
        inverse averages where windows overlap.
    detector : callable or None, default=None
        `detector(x, fs)` returns the sample indices of the beats. None means `detect_qrs`.
    baseline : bool, default=False
        Whether to take offset and wander out first, as a broken line with a knot every 0.4 s. It
        is side information, and the inverse adds it again.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import BeatSegmenter
    >>> x = make_ecg(duration=10, fs=250, random_state=0)
    >>> beats = BeatSegmenter(fs=250).fit_transform([x])
    >>> beats.shape[1], int(beats.lengths.sum())
    (500, 2500)
    """

    any_length = True
    needs = "the position of each beat"

    def __init__(
        self,
        fs: float | None = None,
        *,
        window: tuple[float, float] | None = None,
        detector: Detector | None = None,
        baseline: bool = False,
    ) -> None:
        self.fs = fs
        self.window = window
        self.detector = detector
        self.baseline = baseline

    def check_params(self) -> None:
        check_rate(self.fs, optional=True)
        check_detector(self.detector)
        check_choice("baseline", self.baseline, (True, False))
        if self.window is not None:
            check_window(self.window)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)
        self._width, _ = self._geometry(self._rate(frames))

    def _rate(self, frames: Frames) -> float:
        if self.window is None:
            rates = {facts.rate_for_tuning(self.fs) for facts in frames.facts}
        else:
            rates = {facts.rate(self.fs, "BeatSegmenter's window") for facts in frames.facts}
        if len(rates) > 1:
            raise ValueError(
                "BeatSegmenter makes rows of one width, so all signals need one rate; got "
                f"{min(rates):g} to {max(rates):g} Hz."
            )
        return float(rates.pop())

    def _geometry(self, fs: float) -> tuple[int, int | None]:
        if self.window is None:
            return max(round(_MAX_BEAT * fs), 1), None
        before, after = (round(seconds * fs) for seconds in self.window)
        return before + max(after, 1), before

    def output_width(self, layout: Layout) -> int:
        return self._width

    def leads_out(self, frames: Frames) -> int:
        return 1

    def transform_frames(self, frames: Frames) -> Frames:
        # Later stages can tell a rate that was given from one that was assumed.
        facts = tuple(each.with_rate(self.fs) for each in frames.facts)
        return super().transform_frames(frames.with_first_layout(facts=facts))

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        fs = self._rate(frames)
        peaks = tuple(run_detector(self.detector, x, fs) for x in frames.rows())
        side = Beats(fs, *self._geometry(fs), peaks)
        if self.baseline:
            spacing = max(round(_KNOT_SECONDS * fs), 1)
            baselines = tuple(_fit_baseline(x, spacing) for x in frames.rows())
            side = BeatsOverBaseline(side.fs, side.width, side.lead_in, peaks, spacing, baselines)
        return side, side.cut(frames.matrix, frames.layout)
