"""Finding, in the integers themselves, what makes them fewer or smaller than they look."""

import math

import numpy as np

from skecg._core.frames import Side
from skecg._entropy.fields import Writer
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.codecs._structure import Derivation, DerivedLeads, Exceptions, Lattice, Lattices

_SHORTEST = 64  # Samples.
_FINEST = 1.08  # A lattice's spacing.
_MOST_EXCEPTIONS = 0.03  # Of the samples.
_SAMPLE = 2**14


def take_structure(leads: Array) -> tuple[list[Side], Array]:
    """The sides that rebuild integer `leads`, and the integers that are then left to code."""
    sides: list[Side] = []
    if leads.shape[1] < _SHORTEST or np.abs(leads).max() >= spec.MAX_STRUCTURED:
        return sides, leads
    # Leads may have been computed before their counts were scaled, or after.
    leads = _without_derived(leads, sides)
    found = list(map(find_lattice, leads))
    if any(found):
        sides.append(Lattices(tuple(x and x[0] for x in found)))
        leads = np.array([x[1] if x else lead for x, lead in zip(found, leads, strict=True)])
        leads = _without_derived(leads, sides)
    return sides, leads


def _without_derived(leads: Array, sides: list[Side]) -> Array:
    if len(leads) == 1:
        return leads
    some = leads[:, :: leads.shape[1] // _SAMPLE + 1].astype(np.float64)
    covariance = np.cov(np.diff(some))  # Of the changes, which drift does not swamp.
    rows: list[Derivation | None] = [None]
    for i in range(1, len(leads)):
        kept = [k for k, row in enumerate(rows) if row is None]
        weights = np.linalg.lstsq(covariance[np.ix_(kept, kept)], covariance[kept, i])[0]
        is_near = covariance[i, i] - weights @ covariance[kept, i] < min(0.5, covariance[i, i] / 4)
        rows.append(_derive(leads[i], leads[kept], weights) if is_near else None)
    if any(rows):
        sides.append(DerivedLeads(tuple(rows)))
    return leads[[row is None for row in rows]]


def _derive(lead: Array, others: Array, weights: Array) -> Derivation | None:
    """The rule by which `lead` is about `weights` times the `others`, if there is a simple one."""
    for divisor in range(1, spec.MAX_DIVISOR + 1):
        whole = np.rint(weights * divisor)
        if (
            np.abs(weights - whole / divisor).max() > 0.03
            or np.abs(whole).max() > spec.MAX_LEAD_WEIGHT
        ):
            continue
        rule = Derivation(
            divisor,
            whole.astype(np.int64),
            np.zeros(4 * divisor, np.int64),
            Exceptions.of(lead[:0]),
        )
        quotients, cases = rule.quotients(others)
        for case in np.unique(cases):
            rule.rounding[case] = np.median((lead - quotients)[cases == case])
        exceptions = Exceptions.of(lead - quotients - rule.rounding[cases])
        if len(exceptions.places) <= _MOST_EXCEPTIONS * len(lead):
            return rule._replace(exceptions=exceptions)
    return None


def find_lattice(lead: Array) -> tuple[Lattice, Array] | None:
    """The lattice of a lead and its counts on that, if storing it pays."""
    levels, counts = np.unique(lead, return_counts=True)
    line = _rough_line(levels, counts)
    if line is None:
        return None
    spacing = line[0]
    origin = line[1] - round(line[1] / line[0]) * line[0]
    indices = np.rint((levels - origin) / spacing).astype(np.int64)
    # Of the levels that share an index, the commonest is on the lattice.
    order = np.lexsort((-counts, indices))
    chosen = order[np.unique(indices[order], return_index=True)[1]]
    if len(lead) - counts[chosen].sum() > _MOST_EXCEPTIONS * len(lead):
        return None
    lattice = Lattice(
        *_exact_line(levels[chosen], indices[chosen], spacing), lead[:0], Exceptions.of(lead[:0])
    )
    offsets = levels[chosen] - lattice.formula(indices[chosen])
    if offsets.any():
        lattice = lattice._replace(offsets=offsets)
    own = np.rint((lead - origin) / spacing).astype(np.int64)
    lattice = lattice._replace(exceptions=Exceptions.of(lead - lattice.values(own)))
    out = Writer()
    lattice.write(out)
    saving = np.count_nonzero(np.diff(lead)) * math.log2(spacing)
    return (lattice, own) if saving > 2 * 8 * len(out.getvalue()) else None


def _rough_line(levels: Array, counts: Array) -> tuple[float, float] | None:
    """A spacing and an origin: from where the samples are dense, and then from ever more levels."""
    first, last = np.searchsorted(counts.cumsum(), np.multiply([0.1, 0.9], counts.sum()))
    start = max(min(first, last - 12), 0)
    stop = max(last, first + 12) + 1
    core = levels[start:stop]
    seen = counts[start:stop]
    core = core[seen >= 0.1 * np.median(seen)]
    gaps = np.diff(core)
    if len(gaps) < 6:
        return None
    usual = np.quantile(gaps, 0.4, method="lower")
    is_single = gaps <= max(1.7 * usual, usual + 1)
    spacing = gaps[is_single].mean()
    if spacing < _FINEST:
        return None
    steps = np.where(is_single, 1, np.rint(gaps / spacing))
    # The longest stretch in which no level is missing cannot be miscounted.
    breaks = np.r_[-1, np.flatnonzero(~is_single), len(gaps)]
    longest = int(np.diff(breaks).argmax())
    part = (
        slice(breaks[longest] + 1, breaks[longest + 1] + 1)
        if np.diff(breaks).max() > 12
        else slice(None)
    )
    values = core[part]
    indices = np.r_[0, steps.cumsum()][part]
    centre = values.mean()
    reach = np.ptp(values) / 2
    while True:
        centred = indices - indices.mean()
        spacing = centred @ values / (centred @ centred)
        origin = values.mean() - spacing * indices.mean()
        if len(values) == len(levels) or spacing < _FINEST:
            return (spacing, origin) if spacing >= _FINEST else None
        reach *= 3
        values = levels[np.abs(levels - centre) <= reach]
        indices = np.rint((values - origin) / spacing)


def _exact_line(levels: Array, indices: Array, spacing: float) -> tuple[int, int]:
    """The line that all `levels` lie just under, or else those on the commoner side of zero.

    Rounding to the nearest or downwards makes one such line, and truncating makes two.
    """
    unit = 2**spec.LATTICE_SHIFT
    for part in (slice(None), levels > 0 if np.median(levels) > 0 else levels < 0):
        values = levels[part]
        counts = indices[part]
        if len(values) < 2:
            break
        best = spacing
        reach = 2 / max(np.ptp(counts), 1)
        for _ in range(3):
            tried = best + reach * np.linspace(-1, 1, 33)
            spreads = np.ptp(values - tried[:, None] * counts, axis=1)
            best = tried[spreads.argmin()]
            reach = reach / 12
        misses = values * unit - round(best * unit) * counts
        if np.ptp(misses) < unit:
            return round(best * unit), int(misses.max())
    return round(spacing * unit), round(np.median(levels - spacing * indices) * unit + unit / 2)
