"""Models, wavelets and the context coder, brought to a distortion or a size."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from skecg import _rate
from skecg._beats.model import PER_OCTAVE
from skecg._chain import write_chain
from skecg._compressor.goal import Effort, Outer, moments
from skecg._entropy.fields import log_value
from skecg._frames import Frames, Side
from skecg._solve import Attempt, solve
from skecg._typing import Array
from skecg.codecs._context import ContextCode, Part, Quantiser, finest_step
from skecg.transformers._beat_model import BeatModel, BeatShapes
from skecg.transformers._decorrelator import band_covariances, find_mixing
from skecg.transformers._dwt import Decomposition
from skecg.transformers._mains import MainsModel

# A lead whose squared error is this share of its allowance is within 2 % of its PRD.
_USED = 0.965
_MAX_BALANCING = 30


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
        self.quantiser = Quantiser(
            self.frames._layout, slice(0, self.n_leads), self.effort.n_states
        )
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
        frames, mains = Frames(leads), MainsModel(self.fs)
        coefs = _rate.analyse(leads if self.n_leads == 1 else leads / scales, self.fs)
        step = max(self._estimate(coefs, 0), float(np.abs(coefs[:, :64]).max()) * 2**-26)
        if "beats" in self.tools:
            frames, step = self._with_beats(frames, coefs, step)
        if "mains" in self.tools:
            hum = mains._model(frames._values, step * self.scales)
            if any(lines.runs for lines in hum.lines):
                frames = frames._push(hum, frames._values - hum.waveform(frames._layout))
        return frames, step

    def _with_beats(self, frames: Frames, bare: Array, step: float) -> tuple[Frames, float]:
        leads, layout, scales = frames._values, frames._layout, self.scales
        if "mains" in self.tools and self.effort.n_iter:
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
        if self._price(fitted.residual, 1) + bits >= self._price(bare, unit) or bits > 7 * (
            self.goal.n_bytes or np.inf
        ):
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
        return write_chain([*sides, ContextCode(self.effort.n_states, (part,))])

    def _try(self, step: float) -> tuple[Array, Draft]:
        """Quantise at `step`, and measure: the size, or each lead's error as it will decode."""
        part, levels = self.quantiser.quantise(self.frames._values, step)
        if self.goal.n_bytes is not None:
            draft = Draft(self.frames, self.quantiser.code(part, levels), levels)
            return np.array([len(self._chain(draft)) / max(self.goal.n_bytes, 1e-9)]), draft
        decoded = self.frames.with_values(part.values(levels, self.quantiser.bands))._restore()
        return self.outer.strains(decoded), Draft(self.frames, part, levels)

    def _search(self, step: float) -> Attempt[Draft]:
        values = self.frames._values
        low = finest_step(self.frames)
        high = max(8 * max(values.max(), -values.min()), 2 * low)
        by_size = self.goal.n_bytes is not None
        slope = -1.0 if by_size else 1.3

        def moved(step: float, strain: float) -> float:
            return float(
                np.clip(step * np.clip(max(strain, 1e-9) ** (-1 / slope), 0.5, 2), low, high)
            )

        step = float(np.clip(step, low, high))
        for _ in range(0 if by_size else self.effort.n_surveys):
            strains, draft = self._try(step)
            self.quantiser.code(draft.part, draft.levels)
            step = (
                self._balance(step, strains, slope) if self.n_leads > 1 else moved(step, strains[0])
            )
        balanced = None
        if self.n_leads > 1 and not by_size:
            balanced, step = self._balanced(float(np.clip(step, low, high)), slope, low, high)
            if balanced:
                return balanced

        def attempt(step: float) -> tuple[float, Draft]:
            strains, draft = self._try(step)
            return float(strains.max()), draft

        # A short signal's error is too jagged for a fine search, and a byte is a large part of it.
        tolerance = max(
            self.effort.tolerance,
            min(100 / values.size, 0.015),
            min(2 / (self.goal.n_bytes or np.inf), 0.02),
        )
        return solve(attempt, step, low, high, slope=slope, tolerance=tolerance)

    def _balance(self, step: float, strains: Array, slope: float) -> float:
        """Move each lead's scale toward using its allowance, and return the step to go with that."""
        change = np.clip(np.maximum(strains / (0.5 + _USED / 2), 1e-9) ** (-1 / slope), 0.6, 1.6)
        self.scales = self.scales * change / change[0]
        self._mix(step * change[0])
        return float(step * change[0])

    def _balanced(
        self, step: float, slope: float, low: float, high: float
    ) -> tuple[Attempt[Draft] | None, float]:
        """A draft in which every lead is just within its allowance; else the best start for one."""
        best, start = (np.inf, self.frames, step, self.scales), self.scales
        for turn in range(_MAX_BALANCING if self.frames.size < 2**18 else 8):
            strains, draft = self._try(step)
            if strains.min() >= _USED and strains.max() <= 1:
                return Attempt(step, float(strains.max()), draft), step
            spread = strains.max() / max(strains.min(), 1e-9)
            best = min(best, (spread, self.frames, step, self.scales), key=lambda option: option[0])
            if turn % 4 == 1:
                self.quantiser.code(draft.part, draft.levels)
            # Later moves are smaller, as what is left is mostly the quantiser's noise.
            step = float(np.clip(self._balance(step, strains, slope * (1 + turn / 10)), low, high))
            if np.ptp(np.log2(self.scales / start)) > 8:
                break
        _, self.frames, step, self.scales = best
        return None, step
