"""Coding without loss, or with a bound on every sample's error, by prediction in integers."""

from collections.abc import Collection

import numpy as np

from skecg._blocks import raw_code
from skecg._compressor.effort import Effort
from skecg._compressor.predictors import encode_counts
from skecg._core.chain import write_chain
from skecg._core.frames import Side, Stored, build_frames
from skecg._core.layout import Layout
from skecg._core.sample_sides import Gaps
from skecg._signal.grid import Grid
from skecg._targets import Budget, OutOfReach, Reference
from skecg._utils.floats import TINY
from skecg._utils.typing import Array
from skecg.codecs._internal import GridValues, NoGrid, choose_grid, take_structure


def encode_exact(
    reference: Reference, bounds: Array, effort: Effort, tools: Collection[str]
) -> bytes:
    """Return the chain of leads of which no sample may be further off than the lead's bound."""
    leads = reference.leads
    budget = reference.budget

    # 1. Turn each lead into whole counts of a grid.
    try:
        choices = [
            choose_grid(lead, bound, budget.float_dtype, is_integer)
            for lead, bound, is_integer in zip(leads, bounds, budget.is_integer, strict=True)
        ]
    except NoGrid:
        if budget.calibration is None:
            raise
        # A Record is never refused for its values.
        return write_chain([raw_code(leads, budget.block_edges)])
    grids, exceptions, tolerances = zip(*choices, strict=True)
    counts = np.array(list(map(Grid.counts, grids, _hold_gaps(reference)))).astype(np.int64)

    # 2. Code the counts. Where some may change, `counts` become those that decode.
    parts: list[Stored]
    if any(tolerances):
        parts = [encode_counts(counts, tolerances, budget, effort, tools)]
    else:
        parts = _encode_with_structure(counts, budget, effort, tools)

    # 3. Check the bounds on what would decode.
    grid_values = GridValues(grids, exceptions)
    decoded = grid_values.undo(counts.astype(np.float64), Layout.of_shape(*leads.shape))
    worst = np.abs(reference.errors(decoded)).max(axis=1)
    if (worst > bounds).any():
        raise OutOfReach(float((worst / np.maximum(bounds, TINY)).max()))
    return write_chain([*_sides_above_counts(reference, bounds, grid_values), *parts])


def negative_zeros(leads: Array) -> list[Side]:
    """Return the side that restores each -0.0, which no integer stands for, if there is any."""
    is_negative_zero = (leads == 0) & np.signbit(leads)
    return [Gaps.of(is_negative_zero, negative_zero=True)] if is_negative_zero.any() else []


def _hold_gaps(reference: Reference) -> Array:
    """Return the leads with each gap at the value before it: that is cheap, and on any lattice."""
    missing = reference.missing
    if missing is None:
        return reference.leads
    first_present = missing.argmin(axis=1)[:, None]
    places = np.where(missing, first_present, np.arange(missing.shape[1]))
    return np.take_along_axis(reference.bridged, np.maximum.accumulate(places, axis=1), axis=1)


def _encode_with_structure(
    counts: Array, budget: Budget, effort: Effort, tools: Collection[str]
) -> list[Stored]:
    """Return the sides of any derived leads and lattices, and the lossless code of the rest."""
    sides, rest = take_structure(counts, for_blocks=budget.block_edges is not None)
    if sides and not np.array_equal(_undo(sides, rest, counts.shape), counts):
        raise AssertionError("The structure that was found does not give the samples back.")
    no_tolerances = (0,) * len(rest)
    return [*sides, encode_counts(rest.copy(), no_tolerances, budget, effort, tools)]


def _undo(sides: list[Side], values: Array, shape: tuple[int, ...]) -> Array:
    """Return the leads of this `shape` that a decoder would make of `values` and the `sides`."""
    layouts = [Layout.of_shape(*shape)]
    for side in sides:
        layouts.append(side.layout(layouts[-1]))
    return build_frames(values, tuple(layouts), tuple(sides)).restore()


def _sides_above_counts(reference: Reference, bounds: Array, grid_values: GridValues) -> list[Side]:
    """Return the sides that lead from the counts back to the samples."""
    sides = [] if bounds.any() else negative_zeros(reference.leads)
    # The predictor keeps to the range of the samples, so only narrow floats need rounding.
    needs_rounding = reference.budget.float_dtype != np.float64
    sides += [side for side in reference.sides if needs_rounding or isinstance(side, Gaps)]
    if any(grid != Grid(1.0) for grid in grid_values.grids):
        sides.append(grid_values)
    return sides
