"""What an encoder must achieve on some leads, and how that is measured."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._core.sample_sides import Gaps, Rounding, bridge_gaps
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.typing import Array

# So that the limit also holds when it is measured in float32.
_SAFETY = 1 - 2e-5


class Effort(NamedTuple):
    name: str
    n_components: int | None
    n_iter: int
    n_surveys: int  # Times that the quantiser's contexts are brought up to date.
    n_balancings: int  # Tries at sharing the error out among the leads of a short recording.
    tolerance: float  # Of the squared error or the size.
    order: int  # Of the exact modes' predictor.


EFFORTS = {
    "fast": Effort("fast", 3, 0, 0, 5, 0.02, 8),
    "default": Effort("default", None, 3, 1, 14, 0.006, 32),
    "max": Effort("max", None, 16, 3, 50, 0.001, 32),
}


@dataclass(frozen=True, eq=False)
class Budget:
    """One of `squared_error`, `n_bytes` and `max_error` is set; an error of 0 means exact."""

    fs: float
    dtype: np.dtype  # That the samples come back as.
    whole: Array  # For each lead, whether it comes back as whole numbers.
    squared_error: Array | None = None  # For each lead, summed over its samples.
    max_error: Array | None = None  # For each lead.
    n_bytes: float | None = None
    share: float = 1.0  # `n_bytes` before the file's overhead was taken off.
    bits_per_sample: float = BITS_PER_SAMPLE
    calibration: Array | None = None  # Of a Record: each lead's gain and baseline.

    def of_leads(self, which: Any) -> Self:
        """The budget of some of the leads."""
        arrays = {
            name: value[which]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        part = len(arrays["whole"]) / len(self.whole)
        # A bundle takes a byte for its tag, and one for each of its chains.
        n_bytes = self.n_bytes and self.n_bytes * part - 2
        return replace(self, **arrays, n_bytes=n_bytes, share=self.share * part)


class OutOfReach(Exception):
    """A budget cannot be met. `ratio` is the nearest result over it: a size, or a squared error."""

    def __init__(self, ratio: float) -> None:
        super().__init__(ratio)
        self.ratio = ratio

    def explain(self, target: str, limit: float, overhead: float = 0.0) -> ValueError:
        if target == "cr":
            nearest = limit / (self.ratio + overhead) * 0.999
        else:
            nearest = limit * self.ratio ** (1 if target == "max_error" else 0.5) * 1.001
        return ValueError(
            f"{target}={limit:g} cannot be met on this signal; the nearest that can is "
            f"{target}={nearest:.4g}."
        )


class Reference:
    """The first sides of a chain, which restore gaps and precision, and the final measure."""

    def __init__(self, leads: Array, budget: Budget) -> None:
        self.leads, self.budget = leads, budget
        self.bridged, self.missing = bridge_gaps(leads)
        self.sides: list[Side] = [] if self.missing is None else [Gaps.of(self.missing)]
        if rounding := Rounding.of(leads, budget.dtype, budget.whole):
            self.sides.append(rounding)

    def errors(self, decoded: Array) -> Array:
        """Each sample's error once `decoded` has been through the sides; 0 in a gap."""
        layout = Layout.of_shape(*self.leads.shape)
        for side in reversed(self.sides):
            decoded = side.undo(decoded, layout)
        errors = decoded - self.leads
        return errors if self.missing is None else np.where(self.missing, 0, errors)

    def error_shares(self, decoded: Array) -> Array:
        """Each lead's squared error over what it may have."""
        assert self.budget.squared_error is not None
        errors, allowed = self.errors(decoded), self.budget.squared_error * _SAFETY
        return np.einsum("ij,ij->i", errors, errors) / np.maximum(allowed, 1e-300)


def moments(leads: Array) -> tuple[Array, Array, Array]:
    """For each lead: its samples that are not NaN, their mean, and their energy around it."""
    result = np.zeros((3, len(leads)))
    for i, lead in enumerate(leads):
        present = lead[~np.isnan(lead)] if np.isnan(lead.sum()) else lead
        if len(present):
            shifted = present - present[0]  # So that a constant has exactly no energy.
            shifted -= (mean := shifted.mean())
            result[:, i] = len(present), present[0] + mean, shifted @ shifted
    return result[0], result[1], result[2]


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which sums do not depend on the number of cores, and so neither do the bytes."""
    return _controller().limit(limits=1, user_api="blas")
