"""What each `effort` spends its time on. The numbers are tuned."""

from typing import NamedTuple


class Effort(NamedTuple):
    name: str

    #: The principal components of the beat model; None for as many as pay.
    n_components: int | None
    #: How often the beat model is fitted again.
    n_refits: int
    #: Whether mains hum is modelled. Its long transform would take a fifth of the fast effort.
    models_hum: bool

    #: Rounds in which the steps are adjusted, for any number of leads.
    n_rounds: int
    #: Further rounds for several leads, and as many again while one of them is over its limit.
    n_balancing_rounds: int
    #: In so many of the first rounds the trial is coded, to bring the contexts up to date.
    n_context_updates: int
    #: The share of the squared error, or of the size, that may be left unused.
    tolerance: float

    #: The order of the exact modes' predictor, and how often it is fitted.
    predictor_order: int
    n_predictor_fits: int
    #: Whether lossless coding tries the slow mixing coder as well.
    tries_mixing: bool


EFFORTS = {
    "fast": Effort(
        name="fast",
        n_components=3,
        n_refits=0,
        models_hum=False,
        n_rounds=0,
        n_balancing_rounds=2,
        n_context_updates=0,
        tolerance=0.006,
        predictor_order=8,
        n_predictor_fits=1,
        tries_mixing=False,
    ),
    "default": Effort(
        name="default",
        n_components=None,
        n_refits=3,
        models_hum=True,
        n_rounds=1,
        n_balancing_rounds=2,
        n_context_updates=2,
        tolerance=0.006,
        predictor_order=32,
        n_predictor_fits=2,
        tries_mixing=False,
    ),
    "max": Effort(
        name="max",
        n_components=None,
        n_refits=16,
        models_hum=True,
        n_rounds=3,
        n_balancing_rounds=10,
        n_context_updates=4,
        tolerance=0.001,
        predictor_order=32,
        n_predictor_fits=4,
        tries_mixing=True,
    ),
}
