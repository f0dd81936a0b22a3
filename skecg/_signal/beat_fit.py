"""Fitting the beat model so that it and the residual together take the fewest bits.

Principal components of the bare windows would spend scores on baseline wander and on bursts of
noise, which the wavelet coder has to code anyway. So each round refits them to the model plus
only as much of the residual as is costly: each wavelet coefficient counts in inverse proportion
to the variance around it, as its bits do.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import median_high, median_low
from typing import NamedTuple

import numpy as np

from skecg._entropy.fields import log_value
from skecg._signal import estimates
from skecg._signal.beat_model import CodedBeats, coverage, gather, overlap_add
from skecg._signal.qrs_filters import moving_average
from skecg._utils import spec
from skecg._utils.arrays import Array

# All are tuned, unless their comment says otherwise.
# In seconds: a window's overlap with the next, and what is drift.
_FADE = 0.1
_DRIFT_SECONDS = 3.0
_BASELINE = 0.7  # Hz.
_LONG_INTERVAL_FACTOR = 1.2  # The longest window, over the following quantile of the intervals.
_LONG_INTERVAL_QUANTILE = 0.9
_LEAST_COVERAGE = 0.02  # Damps the mean beat where few windows reach.
# Of the residual, what has a variance under this counts in full when the beats are refitted.
_FULL_WEIGHT_VARIANCE = 4 * estimates.WATER_LEVEL
#: The numbers of components that are tried.
_COUNTS = (0, 1, 2, 4, 6, 9, 13, 18, 24, 32)
# A first choice is among fewer, but a lone ectopic beat needs just one. This many counts on either
# side of it are then tried again.
_ROUGH_COUNTS = (0, 1, 2, 6, 13, 24)
_COUNTS_RECONSIDERED = 2
_MODEL_BITS_WEIGHT = 1.1  # The coder does better on a residual than its estimate says.
_MANY_LEADS = 3
_SPARE_COMPONENTS = 4  # They make the subspace iteration converge sooner.
# The first guess at the model's size: this many components, and the bits of a score and of a peak.
_GUESSED_COMPONENTS = 4
_BITS_A_SCORE = 2
_BITS_A_PEAK = 7
_MOST_RESCALING = 2**6

#: Given the residual's coefficients, the model's bits, and the leads' steps, which are the
#: coefficients' units: the factor by which the steps are off.
Retune = Callable[[Array, float, Array], float]


class Fitted(NamedTuple):
    price: float
    model: CodedBeats
    residual: Array  # Its wavelet coefficients, in steps.


def _window_width(peaks: Array, fs: float, seconds: float) -> int:
    """Return the samples of a beat's window, which is shorter where the heart is fast."""
    width = seconds * fs
    if len(peaks) > 1:
        longest = _LONG_INTERVAL_FACTOR * np.quantile(np.diff(peaks), _LONG_INTERVAL_QUANTILE)
        width = min(width, longest + _FADE * fs)
    return int(np.clip(width, 2, spec.MAX_BEAT_WIDTH))


class Fit:
    """The state of fitting a model to `leads`, which are held in `steps` (logarithmic indices).

    The `window` is the seconds that a beat reaches before and after its peak.
    """

    def __init__(
        self, leads: Array, fs: float, peaks: Array, steps: Array, window: tuple[float, float]
    ) -> None:
        width = _window_width(peaks, fs, sum(window))
        before = round(width * window[0] / sum(window))
        fade = min(max(round(_FADE * fs), 1), width)
        self.fs = fs
        self.geometry = CodedBeats(peaks, before, width, fade, steps)
        centred = leads - leads.mean(axis=1, keepdims=True)
        self.leads = centred / log_value(steps, spec.BEAT_PER_OCTAVE)[:, None]
        self.beats = self._first_beats()

    def _first_beats(self) -> Array:
        """Return the mean beat, plus whatever else is in each window above the baseline."""
        windows = self.geometry.windows
        n_leads = len(self.leads)
        beats = np.zeros((len(windows.origins), n_leads * self.geometry.width))
        # Drift would give the mean a shape of its own wherever few windows reach.
        drift = moving_average(self.leads, _DRIFT_SECONDS, self.fs)
        gather(self.leads - drift, windows, beats)
        covered = coverage(windows, self.geometry.width) + _LEAST_COVERAGE
        mean = beats.mean(axis=0).reshape(n_leads, -1) / covered
        beats[:] = (mean - np.median(mean, axis=1, keepdims=True)).ravel()
        coefs = self.residual(beats)
        coefs[:, : int(2 * _BASELINE / self.fs * coefs.shape[1]) + 1] = 0
        gather(estimates.synthesise(coefs, self.fs), windows, beats)
        return beats

    def residual(self, beats: Array) -> Array:
        """Return the wavelet coefficients of what `beats` leave."""
        rest = self.leads.copy()
        overlap_add(beats, self.geometry.windows, -1.0, rest)
        return estimates.analyse(rest, self.fs)

    def components(self, count: int, start: Array | None = None) -> tuple[Array, Array]:
        """Return the beats' mean, and their first principal components, by subspace iteration."""
        mean = self.beats.mean(axis=0)
        centred = self.beats - mean
        if start is None:
            # Beats from all through the recording, among them the oddest.
            oddest = np.argsort(-np.einsum("ij,ij->i", centred, centred), kind="stable")
            n_taken = min(count + _SPARE_COMPONENTS, len(oddest))
            start = centred[oddest[np.linspace(0, len(oddest) - 1, n_taken).astype(int)]]
            start = np.linalg.qr(((centred @ start.T).T @ centred).T)[0].T
        basis = np.linalg.qr(((centred @ start.T).T @ centred).T)[0].T
        scores = centred @ basis.T
        return mean, (np.linalg.eigh(scores.T @ scores)[1].T[::-1] @ basis)[:count]

    def attempt(self, mean: Array, components: Array) -> Fitted:
        """Return the price of the model with these shapes, the model, and its residual."""
        model = self.geometry.quantised(self.beats, mean, components)
        coefs = self.residual(model.beats())
        # What many leads share costs only once, or it would seem to pay to model noise.
        rotated = estimates.decorrelated(coefs) if len(coefs) >= _MANY_LEADS else coefs
        price = estimates.total_cost(estimates.local_variances(rotated), 1)
        price += _MODEL_BITS_WEIGHT * model.n_bits()
        return Fitted(price, model, coefs)

    def refine(self, model: CodedBeats, coefs: Array) -> None:
        """Make the beats those of `model` plus the costly part of its residual."""
        variances = estimates.local_variances(coefs)
        weights = _FULL_WEIGHT_VARIANCE / np.maximum(variances, _FULL_WEIGHT_VARIANCE)
        costly = coefs * estimates.from_tiles(weights, coefs.shape[1])
        self.beats = model.beats()
        gather(estimates.synthesise(costly, self.fs), self.geometry.windows, self.beats)

    def rescale(self, retune: Retune, coefs: Array, bits: float) -> None:
        """Bring the steps near to what the coder will use.

        This is one move and no search for `solve`: each refit changes what the steps should be.
        """
        steps = log_value(self.geometry.steps, spec.BEAT_PER_OCTAVE)
        factor = retune(coefs, bits + _BITS_A_PEAK * len(self.beats), steps)
        factor = np.clip(factor, 1 / _MOST_RESCALING, _MOST_RESCALING)
        change = round(spec.BEAT_PER_OCTAVE * np.log2(factor))
        if change:
            self.geometry = replace(self.geometry, steps=self.geometry.steps + change)
            self.leads *= 2 ** (-change / spec.BEAT_PER_OCTAVE)
            self.beats *= 2 ** (-change / spec.BEAT_PER_OCTAVE)


def fit_model(
    fit: Fit, n_components: int | None, n_iter: int, retune: Retune | None = None
) -> Fitted:
    """Return the model with `n_components` or, if that is None, with as many as pay."""
    peaks = fit.geometry.peaks
    wanted = _COUNTS[-1] if n_components is None else n_components
    most = min(wanted, len(peaks) - 1, fit.beats.shape[1])
    mean, components = fit.components(most)
    if retune:
        guess = components[: min(most, _GUESSED_COMPONENTS)]
        beats = mean + (fit.beats @ guess.T - mean @ guess.T) @ guess
        fit.rescale(retune, fit.residual(beats), _BITS_A_SCORE * len(guess) * len(peaks))
        mean = fit.beats.mean(axis=0)
    counts = [len(components)]
    if n_components is None:
        counts = [count for count in _COUNTS if count <= len(components)]
    if n_iter and len(counts) > 1:
        rough = [count for count in counts if count in _ROUGH_COUNTS]
        best = _cheapest(fit, mean, components, rough, median_high(rough))
    else:
        best = _cheapest(fit, mean, components, counts, median_low(counts))

    # The first refit changes the beats and the steps most, so the count is settled only after it.
    for number in range(n_iter):
        count = len(best.model.gains) - 1
        reach = _COUNTS_RECONSIDERED if number == 0 else 0
        place = counts.index(count)
        counts = counts[max(place - reach, 0) : place + reach + 1]
        fit.refine(best.model, best.residual)
        if retune:
            fit.rescale(retune, best.residual, best.model.n_bits())
        mean, components = fit.components(counts[-1], components[: counts[-1]])
        best = _cheapest(fit, mean, components, counts, count)
    return best


def _cheapest(fit: Fit, mean: Array, components: Array, counts: list[int], first: int) -> Fitted:
    """Return the best attempt on a walk along `counts` from `first`, for as long as prices fall.

    This seeks a minimum, so it is no job for `solve`, which seeks where a limit is met.
    """
    start = counts.index(first)
    best = fit.attempt(mean, components[:first])
    for others in (counts[start + 1 :], counts[:start][::-1]):
        moved = False
        for count in others:
            other = fit.attempt(mean, components[:count])
            if other.price >= best.price:
                break
            best = other
            moved = True
        if moved:
            break
    return best
