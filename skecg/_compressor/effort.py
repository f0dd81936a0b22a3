"""What each `effort` spends its time on."""

from typing import NamedTuple


class Effort(NamedTuple):
    name: str
    n_components: int | None
    n_iter: int
    n_surveys: int  # Trials that bring a lone lead's step, and the contexts, up to date.
    n_balancings: int  # Further trials for several leads; as many again while a limit is passed.
    tolerance: float  # Of the squared error or the size.
    order: int  # Of the exact modes' predictor.


EFFORTS = {
    "fast": Effort("fast", 3, 0, 0, 2, 0.02, 8),
    "default": Effort("default", None, 3, 1, 2, 0.006, 32),
    "max": Effort("max", None, 16, 3, 10, 0.001, 32),
}
