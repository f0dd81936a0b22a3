"""The targets that a user may give, and what is said when one is not enough or out of reach."""

from collections.abc import Iterable, Mapping
from typing import Any

from skecg._signal.waves import SAMPLE_FACTOR, WorstWave
from skecg._utils.errors import warn_of_result
from skecg._utils.units import microvolts
from skecg._utils.validation import check_choice, check_positive

#: Each limit by its name. "lossless" has the limit 0.
Target = dict[str, float]

#: docs/fidelity.md gives the reasons for these two.
DEFAULT_TARGET: Target = {"prdn": 5.0, "wave_error": 12.0}
# What the default adds for leads in a unit of voltage: limits on the error of each sample, and on
# its mean over any 40 ms.
_DEFAULT_TARGET_FOR_VOLTS: Target = {"max_microvolts": 50.0, "mean_microvolts": 100 / 3}

#: The limits that may be given together, and those that stay alone.
COMBINING_LIMITS = ("prdn", "prd", "wave_error", "max_error")
LONE_TARGETS = ("cr", "lossless")

_ALARMING = 100  # Chosen: a wave error at which a wave as large as the ECG may be gone.
# Chosen. The nearest target is named with four digits, and eased by this share so that it is met.
_EASING = 0.001


def given_target(options: Mapping[str, Any]) -> Target:
    """Return the target among some keywords, checked. It is empty if none is given."""
    check_choice("lossless", options.get("lossless", False), (True, False))
    given = {
        name: options[name] for name in (*COMBINING_LIMITS, "cr") if options.get(name) is not None
    }
    for name, limit in given.items():
        check_positive(name, limit, optional=True, zero=name == "max_error")
    if options.get("lossless"):
        given["lossless"] = True
    if len(given) > 1 and set(given) & set(LONE_TARGETS):
        values = " and ".join(f"{name}={limit!r}" for name, limit in given.items())
        raise ValueError(f"Give only one target where it is cr or lossless; got {values}.")
    return {name: 0.0 if name == "lossless" else float(limit) for name, limit in given.items()}


def default_target(units: Iterable[str | None]) -> Target:
    """Return the limits that hold without a target, for leads of these units."""
    if any(map(microvolts, units)):
        return DEFAULT_TARGET | _DEFAULT_TARGET_FOR_VOLTS
    return dict(DEFAULT_TARGET)


def with_mean_limit(target: Target) -> Target:
    """Return a stored target with the limit on means that version 2 implies and does not state."""
    if "max_microvolts" in target and "mean_microvolts" not in target:
        return target | {"mean_microvolts": target["max_microvolts"] / SAMPLE_FACTOR}
    return target


def describe_target(target: Target) -> str:
    return " with ".join(f"{name}={limit:g}" for name, limit in target.items())


def is_exact(target: Target) -> bool:
    return 0 in target.values()


def may_lose_waves(target: Target) -> bool:
    """Return whether `target` is one that leaves the wave error unbounded."""
    return "wave_error" not in target and any(target.values())


def warn_of_lost_waves(target: Target, leads: Iterable[tuple[str, float, WorstWave]]) -> None:
    """Warn of the worst of some leads, each with its name and rate, if a wave may be gone."""
    name, fs, worst = max(leads, key=lambda lead: lead[2].error)
    if worst.error > _ALARMING:
        warn_of_result(
            f"{describe_target(target)} is met, but lead {name} has a wave error of "
            f"{worst.error:.0f} at {worst.place / fs:.1f} s, so waves may be erased or invented "
            f"there. To prevent that, {'replace it by' if 'cr' in target else 'add'} "
            f"wave_error={DEFAULT_TARGET['wave_error']:g} (--wave-error), or give no target.",
        )


def warn_of_lossy_again(generations: int) -> None:
    """Warn that samples which have been through so many lossy codings are getting another."""
    times = "once" if generations == 1 else f"{generations} times"
    warn_of_result(
        f"These samples have been coded with loss {times} already, and the losses add up: the "
        "limits now hold against the decoded samples, not against the original. Compress the "
        "original, or use lossless=True (--lossless)."
    )


class OutOfReach(Exception):
    """A target cannot be met. `ratio` is the nearest result over its limit: a size, or an error."""

    def __init__(self, ratio: float) -> None:
        super().__init__(ratio)
        self.ratio = ratio

    def explain(self, target: Target, overhead: float = 0.0) -> ValueError:
        """Return the error for the user. `overhead` is the share of a size already spent."""
        if "cr" in target:
            factor = (1 - _EASING) / (self.ratio + overhead)
        else:
            factor = (1 + _EASING) * self.ratio
        nearest = " with ".join(f"{name}={limit * factor:.4g}" for name, limit in target.items())
        return ValueError(
            f"{describe_target(target)} cannot be met on this signal; the nearest that can is "
            f"{nearest}."
        )
