"""Models, wavelets and the context coder, brought to a distortion or a size."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skecg import _rate
from skecg._beats.model import PER_OCTAVE
from skecg._chain import write_chain
from skecg._compressor.goal import Effort, Outer, moments
from skecg._compressor.trim import PRICES, Trimmer
from skecg._entropy.fields import log_value
from skecg._frames import Frames, Side
from skecg._solve import Attempt, solve
from skecg._typing import Array
from skecg.codecs._context import ContextCode, Part, Quantiser, finest_step
from skecg.transformers._beat_model import BeatModel, BeatShapes
from skecg.transformers._decorrelator import Mixing, band_covariances, find_mixing
from skecg.transformers._dwt import Decomposition
from skecg.transformers._mains import MainsModel

# A lead whose squared error is this share of its allowance is within 2 % of its PRD.
_USED = 0.965
_SLOPE = 1.3  # Of the squared error against the step, on logarithmic scales.
_NUDGES = (1, 1.04, 0.96, 1.09, 0.92, 1.15, 0.87, 1.02, 0.98, 1.22, 0.82)
_SHORT = 2**18  # Samples in all leads.


class Draft(NamedTuple):
    frames: Frames  # The coder's input, with all side information.
    part: Part
    levels: Array


class LossyEncoder:
    """Codes some leads, none of them constant, to the `squared_error` or `n_bytes` of a goal.

    Lead i is coded at the step `step * scales[i]`: the scales share the error out among the leads,
    and the step meets the goal.
    """

    def __init__(self, outer: Outer, effort: Effort, tools: Collection[str]) -> None:
        self.outer, self.goal, self.effort, self.tools = outer, outer.goal, effort, tools
        if effort.name == "fast":  # Its long transform would take a fifth of the time.
            self.tools = set(tools) - {"mains"}
        self.fs, self.n_leads = outer.goal.fs, len(outer.leads)
        allowed = (
            self.goal.squared_error if self.goal.n_bytes is None else moments(outer.bridged)[2]
        )
        assert allowed is not None
        self.scales = np.sqrt(allowed / allowed[0])
        self.total_error = float(allowed[0]) * self.n_leads

    def encode(self) -> tuple[bytes, float, float]:
        """The chain, the measure over its limit, and the smallest step of any lead."""
        frames, step = self._models()
        side = Decomposition(_rate.WAVELET, _rate.depth(frames.shape[1], self.fs), _rate.MODE)
        self.coefs = frames._push(side, side.apply(frames._values, frames._layout))
        self.frames = self.coefs
        if self.n_leads > 1:
            self.covariances = band_covariances(self.coefs)
            self._mix(step)
        self.quantiser = Quantiser(self.frames._layout, slice(0, self.n_leads), self.effort.name)
        best = self._search(
            self._estimate(self.frames._values, 8 * len(write_chain(self.frames._sides)))
        )
        return self._chain(best.result), best.ratio, best.value * float(self.scales.min())

    def _estimate(self, coefs: Array, side_bits: float, unit: float = 1.0) -> float:
        """The step, in `unit`s, that should meet the goal for these scaled coefficients."""
        if self.goal.n_bytes is None:
            return _rate.step_for_error(coefs, self.total_error / unit**2)
        return _rate.step_for_bits(
            coefs, max(8 * self.goal.n_bytes - side_bits, self.goal.n_bytes, 1)
        )

    def _models(self) -> tuple[Frames, float]:
        """The leads less those models that pay, and the step that they were made for."""
        leads, scales = self.outer.bridged, self.scales[:, None]
        frames = Frames(leads)
        coefs = _rate.analyse(leads / scales, self.fs)
        step = max(self._estimate(coefs, 0), float(np.abs(coefs[:, :64]).max()) * 2**-26)
        if "beats" in self.tools:
            frames, step = self._with_beats(frames, coefs, step)
        if "mains" in self.tools:
            hum = MainsModel(self.fs)._model(frames._values, step * self.scales)
            if any(lines.runs for lines in hum.lines):
                frames = frames._push(hum, frames._values - hum.waveform(frames._layout))
        return frames, step

    def _with_beats(self, frames: Frames, bare: Array, step: float) -> tuple[Frames, float]:
        leads, layout, scales = frames._values, frames._layout, self.scales
        if "mains" in self.tools:
            # Hum that is left in would be taken for a part of the beats.
            hum = MainsModel(self.fs)._model(leads, step * scales)
            if any(lines.runs for lines in hum.lines):
                leads = leads - hum.waveform(layout)
                bare = _rate.analyse(leads / scales[:, None], self.fs)
        stage = BeatModel(self.fs, n_components=self.effort.n_components, n_iter=self.effort.n_iter)
        fitted = stage._model(leads, step * scales, self._estimate)
        if fitted is None:
            return frames, step
        side = BeatShapes((fitted.model,))
        unit = float(log_value(fitted.model.steps[0], PER_OCTAVE))
        bits = 8 * len(write_chain([side]))
        # With the model the goal is met at a larger step, so the two are compared in between.
        between = step * min(unit / step, 4) ** 0.5
        saving = self._price(bare, between) - self._price(fitted.residual, between / unit)
        if bits >= min(saving, 7 * (self.goal.n_bytes or np.inf)):
            return frames, step
        residual = frames._push(side, frames._values - side.waveform(layout))
        return residual, unit * self._estimate(fitted.residual, bits, unit)

    def _price(self, coefs: Array, step: float) -> float:
        if self.n_leads > 1 and "leads" in self.tools:
            coefs = np.linalg.eigh(coefs @ coefs.T)[1].T @ coefs
        return _rate.total_price(_rate.local_variances(coefs), step)

    def _mix(self, step: float) -> None:
        side = find_mixing(*self.covariances, 1 / self.scales, step, "leads" in self.tools)
        self.frames = self.coefs._push(side, side.apply(self.coefs._values, self.coefs._layout))

    def _chain(self, draft: Draft) -> bytes:
        part = draft.part if draft.part.payload else self.quantiser.code(draft.part, draft.levels)
        sides: list[Side] = [*self.outer.sides, *draft.frames._sides]
        return write_chain([*sides, ContextCode(self.effort.name, (part,))])

    def _try(self, step: float, price: float = 1.0) -> tuple[Array, Draft]:
        """Quantise at `step`, and measure: the size, or each lead's error as it will decode."""
        part, levels = self.quantiser.quantise(self.frames._values, step, price)
        if self.goal.n_bytes is not None:
            draft = Draft(
                self.frames, self.quantiser.code(part, levels, keep_contexts=True), levels
            )
            return np.array([len(self._chain(draft)) / max(self.goal.n_bytes, 1e-9)]), draft
        return self._strains(draft := Draft(self.frames, part, levels)), draft

    def _strains(self, draft: Draft) -> Array:
        decoded = draft.frames.with_values(draft.part.values(draft.levels, self.quantiser.bands))
        return self.outer.strains(decoded._restore())

    def _search(self, step: float) -> Attempt[Draft]:
        values, n_bytes = self.frames._values, self.goal.n_bytes
        low = finest_step(self.frames)
        self.range = low, max(8 * max(values.max(), -values.min()), 2 * low)
        step, slope = float(np.clip(step, *self.range)), _SLOPE if n_bytes is None else -1.2
        if n_bytes is None and self.n_leads > 1:
            balanced, step = self._balance(step)
            if balanced:
                return balanced
        else:
            for _ in range(self.effort.n_surveys + (n_bytes is not None)):
                strains, draft = self._try(step)
                self.quantiser.code(draft.part, draft.levels)
                step = float(np.clip(step * _correction(strains[0], slope), *self.range))

        # A short signal's error is too jagged for a fine search, and a byte is a large part of it.
        coarse = min(max(100 / values.size, 2 / (n_bytes or np.inf)), 0.018)
        tolerance = max(self.effort.tolerance, coarse)
        best = solve(self._worst, step, *self.range, slope=slope, tolerance=tolerance)
        # Where the result jumps across the target, the price of a bit is a second way to it.
        centre, enough = best.value, _USED if n_bytes is None else 0.982
        for nudge in _NUDGES[: None if values.size < _SHORT else 5]:
            step = centre * nudge
            if best.ratio >= enough or not self.range[0] <= step <= self.range[1]:
                break
            attempt = partial(self._worst, step)
            other = solve(attempt, 1, 0.3, 3, slope=slope / 6, tolerance=tolerance, max_steps=8)
            best = other._replace(value=step) if best.ratio < other.ratio <= 1 else best
        return best

    def _worst(self, step: float, price: float = 1.0) -> tuple[float, Draft]:
        strains, draft = self._try(step, price)
        return float(strains.max()), draft

    def _balance(self, step: float) -> tuple[Attempt[Draft] | None, float]:
        """Move the scales until each lead just meets its limit, and return that draft and its step.

        Some leads may have to stay short of theirs: those that are sums of others, as four of
        the usual twelve are. If no draft meets all limits, only the step to go on from is returned.
        """
        is_short = self.frames.size < _SHORT
        is_jagged = is_short or self.n_leads > 2
        used = _USED if is_jagged else 1 - 2 * max(self.effort.tolerance, 0.006)
        start, gains, last = self.scales, np.ones(self.n_leads), np.zeros(self.n_leads)
        starts = []
        for turn in range(self.effort.n_balancings if is_short else 10):
            strains, draft = self._try(step)
            is_settled = turn >= self.effort.n_surveys
            if strains.max() <= 1 and strains.min() >= used and is_settled:
                return Attempt(step, strains.max(), draft), step
            size = len(self._chain(draft)) if is_jagged or not is_settled else 1
            # About the size once the worst lead is brought to its limit, and more if others lag.
            merit = size * strains.max() ** 0.8 * (1 + strains.std() / 2)
            if is_settled:
                starts.append(
                    (
                        merit,
                        turn,
                        self.frames,
                        step * _correction(np.quantile(strains, 0.8), _SLOPE),
                    )
                )
                starts = sorted(starts)[: 6 if is_short else 1]
            # A lead whose error is mostly noise that goes uncoded responds slowly: push it harder.
            miss = 2 * strains / (1 + used)
            gains *= np.where((miss - 1) * last > 0, 1.5, np.where(last, 0.6, 1))
            gains, last = np.clip(gains, 0.3, 4), miss - 1
            steps = step * self.scales * _correction(miss, _SLOPE / gains)
            steps = np.minimum(steps, 16 * start * (steps / start).min())
            self.scales, step = steps / steps.min(), float(np.clip(steps.min(), *self.range))
            self._mix(step)
        trimmed: list[tuple[float, int, Attempt[Draft]]] = []
        for *_, self.frames, step in starts if is_jagged else ():
            for _ in range(4):
                found, strains = self._trim(step := float(np.clip(step, *self.range)))
                if found.ratio <= 1:
                    # Each lead that stays short of its limit counts as a few bytes more.
                    size = len(self._chain(found.result)) * (1 + 0.15 * np.mean(strains < _USED))
                    trimmed.append((size, len(trimmed), found))
                    break
                step *= 0.99 * _correction(found.ratio, _SLOPE / 2)
            if found.ratio <= 1 and strains.min() >= _USED:
                break
        *_, self.frames, step = starts[0]
        return min(trimmed)[2] if trimmed else None, step

    def _trim(self, step: float) -> tuple[Attempt[Draft], Array]:
        """The draft at `step` that trimming brings nearest to the limits, and its strains."""
        values, mixing, quantiser = self.frames._values, self.frames._sides[-1], self.quantiser
        assert isinstance(mixing, Mixing)
        part = quantiser.code(*quantiser.quantise(values, step))
        part = replace(part, payload=b"")
        versions = np.array([quantiser.quantise(values, step, price)[1] for price in PRICES])
        errors = np.array([part.values(levels, quantiser.bands) - values for levels in versions])
        trimmer, attempts = Trimmer(errors, mixing.unmixing(self.coefs._layout)), []
        for _ in range(4):
            strains = self._strains(draft := Draft(self.frames, part, trimmer.pick(versions)))
            attempts.append((Attempt(step, float(strains.max()), draft), strains))
            trimmer.improve(strains)
        return min(reversed(attempts), key=lambda pair: max(pair[0].ratio, 1))


def _correction(strains: Any, slope: Any) -> Any:
    """The factor for a step that should bring each strain to 1."""
    return np.clip(np.maximum(strains, 1e-9) ** (-1 / slope), 0.5, 2)
