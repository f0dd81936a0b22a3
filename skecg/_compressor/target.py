"""The targets that a user may give, and what is said when one is not enough or out of reach."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from skecg._core.signals import Signals
from skecg._signal.waves import SAMPLE_FACTOR, WorstWave
from skecg._utils.errors import warn_of_result
from skecg._utils.units import is_unknown, microvolts, split_quantity
from skecg._utils.validation import check_choice, check_positive

#: Each limit by its name. "lossless" has the limit 0.
Target = dict[str, float]

#: docs/fidelity.md gives the reasons for these two.
DEFAULT_TARGET: Target = {"prdn": 5.0, "wave_error": 12.0}
# What the default adds for leads in a unit of voltage: limits on the error of each sample, and on
# its mean over any 40 ms.
_DEFAULT_TARGET_FOR_VOLTS: Target = {"max_microvolts": 50.0, "mean_microvolts": 100 / 3}
# And for leads whose unit is not known: a limit on each sample, in percent of the height of the
# usual complex. That is 50 uV for a complex of 3.6 mV, which few exceed, and less for the rest.
_DEFAULT_TARGET_WITHOUT_UNIT: Target = {"height_error": 1.4}

#: The limits that may be given together, and those that stay alone.
COMBINING_LIMITS = ("prdn", "prd", "wave_error", "max_error")
LONE_TARGETS = ("cr", "lossless")

_ALARMING = 100  # A wave error at which a wave as large as the ECG may be gone.
# The nearest target is named with four digits, and eased by this share so that it is met.
_EASING = 0.001


def given_target(options: Mapping[str, Any]) -> Target:
    """Return the target among some keywords, checked. It is empty if none is given."""
    check_choice("lossless", options.get("lossless", False), (True, False))
    given = {
        name: options[name] for name in (*COMBINING_LIMITS, "cr") if options.get(name) is not None
    }
    target: Target = {}
    for name, limit in given.items():
        if name == "max_error":
            target |= error_limit(limit)
        else:
            check_positive(name, limit, optional=True)
            target[name] = float(limit)
    if options.get("lossless"):
        given["lossless"] = True
        target["lossless"] = 0.0
    if len(given) > 1 and set(given) & set(LONE_TARGETS):
        values = " and ".join(f"{name}={limit!r}" for name, limit in given.items())
        raise ValueError(f"Give only one target where it is cr or lossless; got {values}.")
    return target


def error_limit(max_error: Any) -> Target:
    """Return the target that a `max_error` stands for: a number, or a text such as "50uV"."""
    limit, unit = split_quantity("max_error", max_error)
    check_positive("max_error", limit, optional=True, zero=True)
    if unit is None or not limit:
        return {"max_error": float(limit)}
    size = microvolts(unit)
    if size is None:
        raise ValueError(
            f'max_error takes a unit of voltage, as in "50uV", or a bare number in each lead\'s '
            f"own unit; got {max_error!r}."
        )
    # A file that states no limit on means would imply a tighter one than the samples have.
    return {"max_microvolts": limit * size, "mean_microvolts": limit * size}


def default_target(units: Iterable[str | None], generations: int = 0) -> Target:
    """Return the limits that hold without a target, for leads of these units.

    There are none for samples that have been through some `generations` of lossy coding.
    """
    if generations:
        raise ValueError(
            f"{_coded_before(generations)}, so the default limits cannot hold against the "
            "original. Compress the original, or use lossless=True (--lossless). To add more "
            "loss, give a target such as prdn=5 (--prdn)."
        )
    target = dict(DEFAULT_TARGET)
    for unit in dict.fromkeys(units):
        if microvolts(unit):
            target |= _DEFAULT_TARGET_FOR_VOLTS
        elif is_unknown(unit):
            target |= _DEFAULT_TARGET_WITHOUT_UNIT
    return target


def target_for_signals(given: Target, signals: Signals) -> Target:
    """Return the `given` target or else the default, if these signals state all that it needs."""
    units = [facts.unit for facts in signals.facts]
    target = given or default_target(units, max(facts.generations for facts in signals.facts))
    if "wave_error" in target:
        for facts in signals.facts:
            facts.rate(None, "The wave error" if given else "The default target")
    check_error_limit_of(target, signals)
    return target


def check_error_limit_of(target: Target, signals: Signals) -> None:
    """Do `check_error_limit` for the waveforms among some signals."""
    rows = [row for row, facts in enumerate(signals.facts) if not facts.has_codes]
    units = [signals.facts[row].unit for row in rows]
    check_error_limit(target, units, (np.ptp(signals.leads[row]) for row in rows))


def check_error_limit(target: Target, units: Sequence[str | None], spans: Iterable[float]) -> None:
    """Raise if a `max_error` that the user has given cannot be meant for leads of these units.

    `spans` has the range of each lead, and is read only if needed. A lead that is off may lie
    within the limit, but if all leads of a unit do, the number is meant in another unit.
    """
    if "max_microvolts" in target and not _is_default(target):
        for unit in units:
            if not microvolts(unit):
                cause = f"is in {unit}" if unit else "has no unit, which units= (--units) gives it"
                raise ValueError(
                    f"max_error is in a unit of voltage, but a lead {cause}. A bare number is in "
                    "each lead's own unit."
                )
    limit = target.get("max_error")
    if not limit or len(target) > 1:  # Any other limit keeps the waves.
        return
    widest: dict[str | None, float] = {}
    for unit, span in zip(units, spans, strict=False):
        widest[unit] = max(widest.get(unit, 0.0), span)
    for unit, span in widest.items():
        if 0 < span <= 2 * limit:
            raise ValueError(
                f"max_error={limit:g} is in each lead's own unit, so it would leave a flat line of "
                f"a lead that spans only {span:.3g} {unit or 'units'}. Give the limit its unit, "
                'as in "50uV" (--max-error 50uV).'
            )


def _is_default(target: Target) -> bool:
    """Return whether the limits in microvolts are the default's, which pass over other leads."""
    return target.get("mean_microvolts", np.inf) < target["max_microvolts"]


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
    warn_of_result(
        f"{_coded_before(generations)}, and the losses add up: the limits now hold against the "
        "decoded samples, not against the original."
    )


def _coded_before(generations: int) -> str:
    times = "once" if generations == 1 else f"{generations} times"
    return f"These samples have been coded with loss {times} already"


class TargetMissed(ValueError):
    """What `OutOfReach` becomes for the user. A search takes it for a candidate that misses."""


class OutOfReach(Exception):
    """A target cannot be met. `ratio` is the nearest result over its limit: a size, or an error."""

    def __init__(self, ratio: float) -> None:
        super().__init__(ratio)
        self.ratio = ratio

    def explain(self, target: Target, overhead: float = 0.0) -> TargetMissed:
        """Return the error for the user. `overhead` is the share of a size already spent."""
        if "cr" in target:
            factor = (1 - _EASING) / (self.ratio + overhead)
        else:
            factor = (1 + _EASING) * self.ratio
        nearest = " with ".join(f"{name}={limit * factor:.4g}" for name, limit in target.items())
        return TargetMissed(
            f"{describe_target(target)} cannot be met on this signal; the nearest that can is "
            f"{nearest}."
        )
