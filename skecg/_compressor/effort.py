"""What each `effort` spends on meeting a target. The stages have numbers of their own for it."""

from typing import NamedTuple


class Effort(NamedTuple):
    name: str
    #: Rounds in which the steps are adjusted, for any number of leads.
    n_rounds: int
    #: Further rounds for several leads, and as many again while one of them is over its limit.
    n_balancing_rounds: int
    #: In so many of the first rounds the trial is coded, for the quantiser to learn from.
    n_context_updates: int
    #: The share of the squared error, or of the size, that may be left unused.
    tolerance: float


# Tuned.
EFFORTS = {
    "fast": Effort("fast", n_rounds=0, n_balancing_rounds=2, n_context_updates=0, tolerance=0.006),
    "default": Effort(
        "default", n_rounds=1, n_balancing_rounds=2, n_context_updates=2, tolerance=0.006
    ),
    "max": Effort("max", n_rounds=3, n_balancing_rounds=10, n_context_updates=4, tolerance=0.001),
}
