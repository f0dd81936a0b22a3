"""What lossless files store of the structure of their integers. It is undone in integers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeGuard

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer, read_positions, write_positions
from skecg._utils import spec
from skecg._utils.errors import require
from skecg._utils.typing import Array

#: A derived lead's rounding depends on the remainder, and on the quotient's sign and parity.
CASES_A_REMAINDER = 4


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
