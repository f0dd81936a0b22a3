"""Finding, in the integers themselves, what makes them fewer or smaller than they look.

That is leads which follow from others, as III does from I and II, and lattices. The constants are
chosen. They only decide what is tried: whatever is found is exact, by its list of exceptions.
"""

import numpy as np

from skecg._core.frames import Side
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.codecs._lattices import MOST_EXCEPTIONS, NO_EXCEPTIONS, find_lattice
from skecg.codecs._structure import (
    CASES_A_REMAINDER,
    Derivation,
    DerivedLeads,
    Exceptions,
    Lattices,
    ListedLattices,
)

_SHORTEST_LEAD = 64  # Samples.
_COVARIANCE_SAMPLES = 2**14
# A derived lead is off only by its rounding: by this variance in counts, and this share of its own.
_MOST_ROUNDING_VARIANCE = 0.5
_MOST_UNEXPLAINED_SHARE = 0.25
# How far a fitted weight may be from the fraction that it is taken for.
_WEIGHT_TOLERANCE = 0.03


def take_structure(leads: Array, *, for_blocks: bool = False) -> tuple[list[Side], Array]:
    """Return the sides that rebuild integer `leads`, and the integers that are left to code."""
    if leads.shape[1] < _SHORTEST_LEAD or np.abs(leads).max() >= spec.MAX_STRUCTURED:
        return [], leads
    sides, leads = _without_derived(leads)
    lattices, counts = zip(*map(find_lattice, leads), strict=True)
    if not any(lattices):
        return sides, leads
    # Leads may have been computed from each other before their counts were scaled, too.
    inner_sides, rest = _without_derived(np.array(counts))
    side = ListedLattices.of(lattices, counts) if for_blocks else Lattices(lattices)
    return [*sides, side, *inner_sides], rest


def _without_derived(leads: Array) -> tuple[list[Side], Array]:
    """Return the side for the leads that follow from earlier ones, if any do, and the others."""
    if len(leads) == 1:
        return [], leads
    some = leads[:, :: leads.shape[1] // _COVARIANCE_SAMPLES + 1].astype(np.float64)
    covariance = np.cov(np.diff(some))  # Of the changes, which drift does not swamp.
    rules: list[Derivation | None] = [None]
    for i in range(1, len(leads)):
        kept = [k for k, rule in enumerate(rules) if rule is None]
        weights = np.linalg.lstsq(covariance[np.ix_(kept, kept)], covariance[kept, i])[0]
        unexplained = covariance[i, i] - weights @ covariance[kept, i]
        if unexplained < min(_MOST_ROUNDING_VARIANCE, _MOST_UNEXPLAINED_SHARE * covariance[i, i]):
            rules.append(_derive(leads[i], leads[kept], weights))
        else:
            rules.append(None)
    sides: list[Side] = [DerivedLeads(tuple(rules))] if any(rules) else []
    return sides, leads[[rule is None for rule in rules]]


def _derive(lead: Array, others: Array, weights: Array) -> Derivation | None:
    """Return the rule by which `lead` is about `weights` times the `others`, if a simple one is."""
    for divisor in range(1, spec.MAX_DIVISOR + 1):
        numerators = np.rint(weights * divisor)
        if np.abs(weights - numerators / divisor).max() > _WEIGHT_TOLERANCE:
            continue
        if np.abs(numerators).max() > spec.MAX_LEAD_WEIGHT:
            continue
        no_rounding = np.zeros(CASES_A_REMAINDER * divisor, np.int64)
        rule = Derivation(divisor, numerators.astype(np.int64), no_rounding, NO_EXCEPTIONS)
        quotients, cases = rule.quotients(others)
        for case in np.unique(cases):
            rule.rounding[case] = np.median((lead - quotients)[cases == case])
        exceptions = Exceptions.of(lead - quotients - rule.rounding[cases])
        if len(exceptions.places) <= MOST_EXCEPTIONS * len(lead):
            return rule._replace(exceptions=exceptions)
    return None
