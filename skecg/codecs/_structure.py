"""What makes integers fewer or smaller than they look, for lossless files.

That is leads which follow from others, as III does from I and II; and *lattices*, which are a
converter's counts times some factor, so that their distinct values lie near a line. The constants
only decide what is tried: whatever is found is exact, by its list of exceptions, and is undone in
integers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeGuard

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer, read_positions, write_positions
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import require

#: A derived lead's rounding depends on the remainder, and on the quotient's sign and parity.
CASES_A_REMAINDER = 4

_SHORTEST_LEAD = 64  # Samples.
_COVARIANCE_SAMPLES = 2**14
# A derived lead is off only by its rounding: by this variance in counts, and this share of its own.
_MOST_ROUNDING_VARIANCE = 0.5
_MOST_UNEXPLAINED_SHARE = 0.25
# How far a fitted weight may be from the fraction that it is taken for.
_WEIGHT_TOLERANCE = 0.03


class Exceptions(NamedTuple):
    """The samples that a rule misses, and by how much."""

    places: Array
    misses: Array

    @classmethod
    def of(cls, misses: Array) -> Self:
        places = np.flatnonzero(misses)
        return cls(places, misses[places])

    def within(self, span: slice) -> Self:
        """Return those among some samples, counted from the first of these."""
        inside = slice(*np.searchsorted(self.places, [span.start, span.stop]))
        return type(self)(self.places[inside] - span.start, self.misses[inside])

    def added_to(self, values: Array) -> Array:
        values[self.places] += self.misses
        return values

    def write(self, out: Writer) -> None:
        write_positions(out, self.places)
        out.ints(self.misses)

    @classmethod
    def read(cls, source: Reader, n_times: int) -> Self:
        places = read_positions(source, n_times)
        return cls(places, source.ints(len(places)))


def _integers(values: Array) -> Array:
    return np.clip(np.nan_to_num(values), -spec.MAX_STRUCTURED, spec.MAX_STRUCTURED).astype(
        np.int64
    )


class Lattice(NamedTuple):
    """Integers that are a converter's counts times some factor, rounded in some way."""

    spacing: int
    origin: int
    #: For each count that occurs, from the least: what its value is beyond the formula's.
    offsets: Array
    exceptions: Exceptions
    #: Those counts, where a block does not have them all.
    levels: Array | None = None

    def formula(self, counts: Array) -> Array:
        return (self.spacing * counts + self.origin) >> spec.LATTICE_SHIFT

    def values(self, counts: Array) -> Array:
        values = self.formula(counts)
        if self.levels is not None:
            ranks = np.minimum(np.searchsorted(self.levels, counts), len(self.levels) - 1)
            values += self.offsets[ranks]
        elif len(self.offsets):
            levels, ranks = np.unique(counts, return_inverse=True)
            require(len(levels) == len(self.offsets), "a lattice has other levels than its lead")
            values += self.offsets[ranks]
        return self.exceptions.added_to(values)

    def write(self, out: Writer) -> None:
        out.uint(self.spacing)
        out.sint(self.origin)
        out.uint(len(self.offsets))
        out.ints(self.offsets)
        self.exceptions.write(out)


@dataclass(frozen=True, eq=False)
class Lattices(Side):
    tag = spec.Tag.LATTICE
    stage = "lattice"

    rows: tuple[Lattice | None, ...]

    def undo(self, values: Array, before: Layout) -> Array:
        result = values.copy()
        for row, lattice in zip(result, self.rows, strict=True):
            if lattice is not None:
                row[:] = lattice.values(_integers(row))
        return result

    def write(self, out: Writer) -> None:
        for lattice in self.rows:
            if lattice is None:
                out.uint(0)
            else:
                lattice.write(out)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        rows: list[Lattice | None] = []
        for _ in before.lengths:
            spacing = source.uint()
            if spacing:
                origin = source.sint()
                offsets = source.ints(source.uint(0, before.width))
                exceptions = Exceptions.read(source, before.width)
                rows.append(Lattice(spacing, origin, offsets, exceptions))
            else:
                rows.append(None)
        return cls(tuple(rows))


class ListedLattices(Lattices):
    """Lattices that list the counts to which their offsets belong, so that a block can use them."""

    tag = spec.Tag.LISTED_LATTICE

    @classmethod
    def of(cls, lattices: Sequence[Lattice | None], counts: Sequence[Array]) -> Self:
        rows = [
            lattice._replace(levels=np.unique(own)) if _has_offsets(lattice) else lattice
            for lattice, own in zip(lattices, counts, strict=True)
        ]
        return cls(tuple(rows))

    def within(self, span: slice, width: int) -> Side:
        return ListedLattices(_with_exceptions_within(self.rows, span))

    def write(self, out: Writer) -> None:
        super().write(out)
        for lattice in self.rows:
            if lattice is not None and lattice.levels is not None:
                out.ints(lattice.levels)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        rows = []
        for lattice in super().read(source, before).rows:
            if _has_offsets(lattice):
                lattice = lattice._replace(levels=source.ints(len(lattice.offsets)))
            rows.append(lattice)
        return cls(tuple(rows))


def _with_exceptions_within(rows: tuple[Any, ...], span: slice) -> tuple[Any, ...]:
    return tuple(row and row._replace(exceptions=row.exceptions.within(span)) for row in rows)


def _has_offsets(lattice: Lattice | None) -> TypeGuard[Lattice]:
    return lattice is not None and len(lattice.offsets) > 0


class Derivation(NamedTuple):
    """A lead that is a weighted sum of earlier ones over a divisor, rounded in some way."""

    divisor: int
    weights: Array
    #: What is added to the quotient, by its remainder, its sign and its parity.
    rounding: Array
    exceptions: Exceptions

    def quotients(self, leads: Array) -> tuple[Array, Array]:
        """Return the quotients of `leads`, rounded down, and each one's place in `rounding`."""
        used = np.flatnonzero(self.weights)
        quotients, remainders = np.divmod(self.weights[used] @ leads[used], self.divisor)
        by_sign = np.where(quotients < 0, 2, 0)
        return quotients, CASES_A_REMAINDER * remainders + by_sign + (quotients & 1)

    def values(self, leads: Array) -> Array:
        quotients, cases = self.quotients(leads)
        return self.exceptions.added_to(quotients + self.rounding[cases])


@dataclass(frozen=True, eq=False)
class DerivedLeads(Side):
    """Takes out the rows that follow from earlier ones."""

    tag = spec.Tag.DERIVED_LEADS
    stage = "derived leads"

    rows: tuple[Derivation | None, ...]

    def layout(self, before: Layout) -> Layout:
        return Layout.of_shape(sum(row is None for row in self.rows), before.width)

    def undo(self, values: Array, before: Layout) -> Array:
        kept = iter(values)
        leads = _integers(values)
        rows = [next(kept) if row is None else row.values(leads) for row in self.rows]
        return np.array(rows, np.float64)

    def within(self, span: slice, width: int) -> Side:
        return DerivedLeads(_with_exceptions_within(self.rows, span))

    def write(self, out: Writer) -> None:
        for row in self.rows:
            out.uint(0 if row is None else row.divisor)
            if row is not None:
                out.ints(row.weights)
                out.ints(row.rounding)
                row.exceptions.write(out)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        rows: list[Derivation | None] = []
        n_kept = 0
        for _ in before.lengths:
            # The first lead has none to follow from.
            divisor = source.uint(0, spec.MAX_DIVISOR if n_kept else 0)
            if divisor:
                weights = source.ints(n_kept, -spec.MAX_LEAD_WEIGHT, spec.MAX_LEAD_WEIGHT)
                rounding = source.ints(CASES_A_REMAINDER * divisor)
                exceptions = Exceptions.read(source, before.width)
                rows.append(Derivation(divisor, weights, rounding, exceptions))
            else:
                rows.append(None)
                n_kept += 1
        return cls(tuple(rows))


#: The share of its samples that a rule may miss.
MOST_EXCEPTIONS = 0.03
NO_EXCEPTIONS = Exceptions.of(np.zeros(0, np.int64))

_LEAST_SPACING = 1.08
# A lattice must save this many times the bits that it takes to store.
_LEAST_RETURN = 2

# The first line goes through the values between two quantiles of the samples, and through this many
# at least. Those that are seen less than a share as often as the usual one may be exceptions.
_DENSE_QUANTILES = (0.1, 0.9)
_LEAST_DENSE_VALUES = 12
_RARE_SHARE = 0.1
_LEAST_DISTANCES = 6
# Two values are neighbours on the lattice if their distance is within a factor of this quantile.
_USUAL_DISTANCE_QUANTILE = 0.4
_NEIGHBOUR_FACTOR = 1.7
# Each further line goes through a range of values that is this many times as wide.
_WIDENING = 3

# The exact spacing is the best of this many, in each of a few ever narrower ranges.
_N_SPACINGS = 33
_N_NARROWINGS = 3
_NARROWING = 12


def find_lattice(lead: Array) -> tuple[Lattice | None, Array]:
    """Return the lattice of a lead and its counts on that; or None and the lead, if none pays."""
    values, frequencies = np.unique(lead, return_counts=True)
    line = _rough_line(values, frequencies)
    if line is None:
        return None, lead
    spacing, origin = line
    origin -= round(origin / spacing) * spacing
    indices = np.rint((values - origin) / spacing).astype(np.int64)

    # Of the values that share an index, the commonest is on the lattice.
    order = np.lexsort((-frequencies, indices))
    chosen = order[np.unique(indices[order], return_index=True)[1]]
    if len(lead) - frequencies[chosen].sum() > MOST_EXCEPTIONS * len(lead):
        return None, lead

    exact_spacing, exact_origin = _exact_line(values[chosen], indices[chosen], spacing)
    lattice = Lattice(exact_spacing, exact_origin, np.zeros(0, np.int64), NO_EXCEPTIONS)
    offsets = values[chosen] - lattice.formula(indices[chosen])
    if offsets.any():
        lattice = lattice._replace(offsets=offsets)
    counts = np.rint((lead - origin) / spacing).astype(np.int64)
    lattice = lattice._replace(exceptions=Exceptions.of(lead - lattice.values(counts)))

    out = Writer()
    lattice.write(out)
    saved_bits = np.count_nonzero(np.diff(lead)) * math.log2(spacing)
    if saved_bits > _LEAST_RETURN * 8 * len(out.getvalue()):
        return lattice, counts
    return None, lead


def _rough_line(values: Array, frequencies: Array) -> tuple[float, float] | None:
    """Return a spacing and an origin, fitted to the dense values and then to ever more of them."""
    numbered = _number_neighbours(_dense_values(values, frequencies))
    if numbered is None:
        return None
    fitted, indices = numbered
    centre = fitted.mean()
    reach = np.ptp(fitted) / 2
    while True:
        centred = indices - indices.mean()
        spacing = centred @ fitted / (centred @ centred)
        origin = fitted.mean() - spacing * indices.mean()
        if len(fitted) == len(values) or spacing < _LEAST_SPACING:
            return (spacing, origin) if spacing >= _LEAST_SPACING else None
        reach *= _WIDENING
        fitted = values[np.abs(values - centre) <= reach]
        indices = np.rint((fitted - origin) / spacing)


def _dense_values(values: Array, frequencies: Array) -> Array:
    """Return the values among which the samples are so dense that few of a lattice are missing."""
    ranks = np.multiply(_DENSE_QUANTILES, frequencies.sum())
    first, last = np.searchsorted(frequencies.cumsum(), ranks)
    start = max(min(first, last - _LEAST_DENSE_VALUES), 0)
    stop = max(last, first + _LEAST_DENSE_VALUES) + 1
    seen = frequencies[start:stop]
    return values[start:stop][seen >= _RARE_SHARE * np.median(seen)]


def _number_neighbours(values: Array) -> tuple[Array, Array] | None:
    """Return some of the `values` and their indices on a lattice; None if they suggest none."""
    distances = np.diff(values)
    if len(distances) < _LEAST_DISTANCES:
        return None
    usual = np.quantile(distances, _USUAL_DISTANCE_QUANTILE, method="lower")
    are_neighbours = distances <= max(_NEIGHBOUR_FACTOR * usual, usual + 1)
    spacing = distances[are_neighbours].mean()
    if spacing < _LEAST_SPACING:
        return None
    steps = np.where(are_neighbours, 1, np.rint(distances / spacing))
    indices = np.r_[0, steps.cumsum()]

    # The longest stretch in which no value is missing cannot be miscounted.
    breaks = np.r_[-1, np.flatnonzero(~are_neighbours), len(distances)]
    if np.diff(breaks).max() <= _LEAST_DENSE_VALUES:
        return values, indices
    longest = int(np.diff(breaks).argmax())
    stretch = slice(breaks[longest] + 1, breaks[longest + 1] + 1)
    return values[stretch], indices[stretch]


def _exact_line(values: Array, indices: Array, spacing: float) -> tuple[int, int]:
    """Return the spacing and the origin, in fixed point, of a line just above the `values`.

    Rounding to the nearest or downwards makes one such line. Truncating makes two, and then that
    on the commoner side of zero is taken. Failing both, the line goes through the middle.
    """
    unit = 2**spec.LATTICE_SHIFT
    on_commoner_side = values > 0 if np.median(values) > 0 else values < 0
    for some in (slice(None), on_commoner_side):
        if len(values[some]) < 2:
            break
        best = round(_tightest_spacing(values[some], indices[some], spacing) * unit)
        misses = values[some] * unit - best * indices[some]
        if np.ptp(misses) < unit:
            return best, int(misses.max())
    return round(spacing * unit), round(np.median(values - spacing * indices) * unit + unit / 2)


def _tightest_spacing(values: Array, indices: Array, spacing: float) -> float:
    """Return the spacing, near this one, at which the values scatter least about a line.

    That is a minimum, and `solve` finds only where a measure crosses a limit.
    """
    reach = 2 / max(np.ptp(indices), 1)
    for _ in range(_N_NARROWINGS):
        tried = spacing + reach * np.linspace(-1, 1, _N_SPACINGS)
        scatters = np.ptp(values - tried[:, None] * indices, axis=1)
        spacing = tried[scatters.argmin()]
        reach /= _NARROWING
    return spacing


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
