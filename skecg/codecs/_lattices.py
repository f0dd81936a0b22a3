"""Finding that the integers of a lead are a converter's counts times some factor.

Its distinct values then lie near a line over their counts. The constants are chosen.
"""

import math

import numpy as np

from skecg._entropy.fields import Writer
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.codecs._structure import Exceptions, Lattice

#: The share of its samples that a rule may miss.
MOST_EXCEPTIONS = 0.03
NO_EXCEPTIONS = Exceptions.of(np.zeros(0, np.int64))

_LEAST_SPACING = 1.08
# A lattice must save so many times the bits that it takes to store.
_LEAST_RETURN = 2

# The first line goes through the values between two quantiles of the samples, and through so many
# at least. Those that are seen less than a share as often as the usual one may be exceptions.
_DENSE_QUANTILES = (0.1, 0.9)
_LEAST_DENSE_VALUES = 12
_RARE_SHARE = 0.1
_LEAST_DISTANCES = 6
# Two values are neighbours on the lattice if their distance is within a factor of this quantile.
_USUAL_DISTANCE_QUANTILE = 0.4
_NEIGHBOUR_FACTOR = 1.7
# Each further line goes through a range of values that is so many times as wide.
_WIDENING = 3

# The exact spacing is the best of so many, in each of a few ever narrower ranges.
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
