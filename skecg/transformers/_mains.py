"""Modelling mains hum."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from skecg._core.frames import AddedSide, Frames, Side
from skecg._core.layout import Layout
from skecg._core.stage import check_time_domain
from skecg._entropy.fields import Reader, Writer, log_index, log_value
from skecg._signal import estimates
from skecg._signal.sums import Run, add_cosines, add_transform
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import brief_kernel, compilable, kernel
from skecg._utils.validation import check_positive, check_rate
from skecg.base import Hint, Transformer
from skecg.transformers._common import model_steps, tuning_rates

# Half the frequency, and its odd multiples, come from tapes that were played at double speed.
_HARMONICS = (1, 2, 3, 4, 5, 0.5, 1.5, 2.5)
_MAINS = (50, 60)
_SMALL_PRIMES = (2, 3, 5, 7, 11, 13)  # Part of the format.
_MARK: Run = (0, np.zeros(1, np.int64))  # Likewise: a run that adds nothing. See `Hum.is_marked`.
_MOST_STEPS = 1e12  # So that float32 does not overflow.

# All others are tuned.
_REACH = 2.0  # Hz on either side of a harmonic.
_LOWEST_LINE = 5 * _REACH  # Hz. Below lies the ECG itself.
_BITS_A_LINE = 56
_BIN_ROUNDING = 0.42  # What is added to a bin's magnitude before it is rounded down.
_TILES_A_REACH = 100  # In which the bins on either side are judged.
_LONGEST_TILE = 24  # In bins.
_FEWEST_TILES = 8  # On both sides together. Fewer tell nothing.
# The floor is taken from these shares of a run's frequencies.
_FLOOR_FROM = 0.75
_FLOOR_TO = 1.25
# The bits that a bin costs the wavelet coder for each time that it has the floor's power (about
# 1 / (2 ln 2)), and those that any bin of a run costs.
_BITS_A_POWER = 0.72
_BITS_A_BIN = 0.3


class Lines(NamedTuple):
    """The hum of one signal: runs of quantised coefficients of one long cosine transform."""

    step: int  # A logarithmic index.
    runs: tuple[Run, ...]  # Of indices.


@brief_kernel
def transform_size(n_times: int) -> int:
    """Return the least length from `n_times` on that has no prime factor above 13, so is fast."""
    size = max(n_times, 1) - 1
    rest = 0
    while rest != 1:
        size += 1
        rest = size
        for prime in _SMALL_PRIMES:
            while rest % prime == 0:
                rest //= prime
    return size


@compilable
def read_lines(source: Reader, n_times: int) -> tuple[int, list[Run], bool]:
    """Return the fields of the `Lines` of one row, and whether its runs come after `_MARK`."""
    count = source.uint(0, spec.MAX_HUM_RUNS)
    step = source.sint() if count else 0
    size = transform_size(n_times) if count else 0
    runs = []
    for number in range(count):
        start = source.uint(0, size - 1)
        indices = source.ints(source.uint(1, size - start))
        is_mark = number == 0 and start == 0 and len(indices) == 1 and indices[0] == 0
        if not is_mark:
            runs.append((start, indices))
    return step, runs, len(runs) < count


def _best_run(spectrum: Array, centre: int, reach: int) -> tuple[float, int, int]:
    """Return the bits that the best run of bins near `centre` saves, its start and its stop."""
    tile = min(max(reach // _TILES_A_REACH, 1), _LONGEST_TILE)
    start = max(centre - reach, 0)
    stop = min(centre + reach, len(spectrum))
    start += (stop - start) % tile
    power = np.square(spectrum[start:stop], dtype=np.float64).reshape(-1, tile).sum(axis=1) / tile
    if len(power) < _FEWEST_TILES:
        return 0.0, 0, 0
    ordered = np.sort(power)
    median = (ordered[len(power) // 2] + ordered[(len(power) - 1) // 2]) / 2
    floor = _floor_around(spectrum, start, stop, tile)
    gain, first, last = _best_stretch(power, median, max(floor, estimates.WATER_LEVEL))
    return tile * gain, start + first * tile, start + last * tile


@kernel
def _floor_around(spectrum: Array, start: int, stop: int, stride: int) -> float:
    """Return the mean power of the bins for a quarter of their frequency below and above some."""
    total = 0.0
    count = 0
    below = (int(_FLOOR_FROM * start), start)
    above = (stop, min(int(_FLOOR_TO * stop), len(spectrum)))
    for first, last in (below, above):
        for k in range(first, last, stride):
            total += float(spectrum[k]) ** 2
            count += 1
    return total / max(count, 1)


@kernel
def _best_stretch(power: Array, median: float, floor: float) -> tuple[float, int, int]:
    """Return the most that a stretch of `power` gains, in bits a bin; its start; its stop."""
    best = 0.0
    best_start = 0
    best_stop = 0
    total = 0.0
    start = 0
    for k in range(len(power)):
        # Left in, a bin adds to the variance of a wide wavelet band; taken out, it is coded alone.
        ratio = power[k] / estimates.WATER_LEVEL
        price = 0.5 * math.log2(max(ratio, 1)) + min(ratio, 1) / (2 * math.log(2))
        gain = power[k] * _BITS_A_POWER / floor - price - _BITS_A_BIN
        total += gain if power[k] > 2 * median else min(gain, -_BITS_A_BIN)
        if total < 0:
            total = 0.0
            start = k + 1
        elif total > best:
            best = total
            best_start = start
            best_stop = k + 1
    return best, best_start, best_stop


def find_lines(x: Array, fs: float, step: float, frequency: float | None) -> Lines:
    """Return the hum of `x` that pays, at `frequency` or else at the better of 50 and 60 Hz."""
    index = int(log_index(step, spec.HUM_PER_OCTAVE))
    size = transform_size(len(x))
    in_steps = (x - x.mean()) / log_value(index, spec.HUM_PER_OCTAVE)
    scaled = np.clip(in_steps, -_MOST_STEPS, _MOST_STEPS, out=in_steps)
    spectrum = fft.dct(scaled.astype(np.float32), n=size, norm="ortho", overwrite_x=True)
    options = []
    for mains in _MAINS if frequency is None else (frequency,):
        found: list[tuple[float, int, int]] = []
        for alias in dict.fromkeys(abs((k * mains + fs / 2) % fs - fs / 2) for k in _HARMONICS):
            gain, start, stop = _best_run(
                spectrum, round(2 * size * alias / fs), round(2 * size * _REACH / fs)
            )
            apart = all(stop <= a or start >= b for _, a, b in found)
            if gain > _BITS_A_LINE and alias > _LOWEST_LINE and apart:
                found.append((gain - _BITS_A_LINE, start, stop))
        options.append(found)
    best = max(options, key=lambda found: sum(gain for gain, _, _ in found))
    runs = []
    for _, start, stop in best:
        bins = spectrum[start:stop]
        runs.append((start, np.trunc(bins + np.copysign(_BIN_ROUNDING, bins)).astype(np.int64)))
    return Lines(index, tuple(runs))


@dataclass(frozen=True, eq=False)
class Hum(AddedSide):
    tag = spec.Tag.HUM
    stage = "MainsModel"

    lines: tuple[Lines, ...]  # For each row.
    #: Whether the encoder summed narrow runs, which is quicker than the transform but differs in
    #: the last digits. Those decide how a few samples round, so decoding has to go the same way.
    is_marked: bool = False

    @classmethod
    def of(
        cls,
        frames: Frames,
        fs: float | None,
        steps: Iterable[float],
        frequency: float | None = None,
    ) -> Self:
        """Return the hum that is worth storing in each row, at that row's step."""
        lines = tuple(
            find_lines(x, rate, step, frequency)
            for x, rate, step in zip(frames.rows(), tuning_rates(frames, fs), steps, strict=True)
        )
        return cls(lines, is_marked=any(runs for _, runs in lines))

    @property
    def is_silent(self) -> bool:
        return not any(runs for _, runs in self.lines)

    def undo_within(self, values: Array, before: Layout, span: slice) -> Array:
        return values + self.waveform(before)[:, span]

    def undo_in_place(self, values: Array, before: Layout) -> None:
        add = add_cosines if self.is_marked else add_transform
        for row, (step, runs) in enumerate(self.lines):
            if runs:
                n = int(before.lengths[row])
                factor = log_value(step, spec.HUM_PER_OCTAVE)
                add(values[row, :n], runs, transform_size(n), factor)

    def write(self, out: Writer) -> None:
        for row, (step, own_runs) in enumerate(self.lines):
            runs = (_MARK, *own_runs) if self.is_marked and row == 0 else own_runs
            out.uint(len(runs))
            if runs:
                out.sint(step)
            for start, indices in runs:
                out.uint(start)
                out.uint(len(indices))
                out.ints(indices)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        rows = [read_lines(source, n) for n in before.lengths.tolist()]
        lines = tuple(Lines(step, tuple(runs)) for step, runs, _ in rows)
        return cls(lines, is_marked=any(has_mark for _, _, has_mark in rows[:1]))


class MainsModel(Transformer):
    """Take out mains hum, and leave the rest for later stages.

    Hum is spread over all the wavelet coefficients of a band, but lies in a few bins of one long
    cosine transform. Those bins, around the mains frequency and its harmonics (aliased ones too),
    become side information if that saves bits. The hum is modelled, not filtered out: the inverse
    adds it again, and is exact. Takes signals of any length, and learns nothing in `fit`.
    `ECGCompressor` leaves it out at `effort="fast"`, of whose time it would take a fifth.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays; Records have their own. Without it 360 is assumed,
        which can only cost bits.
    frequency : float, optional
        Of the mains. By default 50 or 60 Hz, whichever each signal has.
    step : float, optional
        As for `BeatModel`.

    Examples
    --------
    >>> import numpy as np
    >>> from skecg.transformers import MainsModel
    >>> hum = np.sin(2 * np.pi * 50 * np.arange(5000) / 500)
    >>> bool(MainsModel(fs=500).fit_transform([hum]).std() < hum.std() / 5)
    True
    """

    any_length = True
    needs = "the hum of each signal"
    is_optional = True

    def __init__(
        self, fs: float | None = None, *, frequency: float | None = None, step: float | None = None
    ) -> None:
        self.fs = fs
        self.frequency = frequency
        self.step = step

    def check_params(self) -> None:
        check_rate(self.fs, optional=True)
        check_positive("frequency", self.frequency, optional=True)
        check_positive("step", self.step, optional=True)

    def learn(self, frames: Frames) -> None:
        check_time_domain(self, frames)

    def forward(self, frames: Frames) -> tuple[Side, Array]:
        pairs = zip(frames.rows(), tuning_rates(frames, self.fs), strict=True)
        steps = [model_steps(x[None], fs, self.step)[0] for x, fs in pairs]
        side = Hum.of(frames, self.fs, steps, self.frequency)
        return side, side.subtracted_from(frames)

    def transform_at(self, frames: Frames, hint: Hint) -> Frames:
        if hint.effort == "fast":
            return frames
        side = Hum.of(frames, self.fs, hint.steps, self.frequency)
        return frames if side.is_silent else frames.push(side, side.subtracted_from(frames))
