"""Coding without loss, or with a bound on every sample's error."""

from collections.abc import Collection

import numpy as np

from skecg._compressor.effort import Effort
from skecg._compressor.grids import NoGrid, choose_grid
from skecg._compressor.predictors import encode_counts
from skecg._compressor.structure import take_structure
from skecg._core.chain import write_chain
from skecg._core.frames import Side, build_frames
from skecg._core.layout import Layout
from skecg._core.sample_sides import Gaps
from skecg._signal.grid import Grid
from skecg._targets.reference import Reference
from skecg._targets.target import OutOfReach
from skecg._utils.typing import Array
from skecg.codecs._predictive import (
    GridValues,
    RawCode,
)


def encode_exact(
    reference: Reference, bounds: Array, effort: Effort, tools: Collection[str]
) -> bytes:
    """The chain of leads of which no sample may be further off than the lead's bound."""
    leads = reference.leads
    budget = reference.budget
    floats = budget.dtype if budget.dtype.kind == "f" else np.dtype(np.float64)
    try:
        plans = [
            choose_grid(lead, bound, floats, is_integer)
            for lead, bound, is_integer in zip(leads, bounds, budget.is_integer, strict=True)
        ]
    except NoGrid:
        if budget.calibration is None:
            raise
        return write_chain([RawCode.of(leads)])
    grids, exceptions, tolerances = zip(*plans, strict=True)
    counts = np.array(list(map(Grid.counts, grids, _hold_gaps(reference)))).astype(np.int64)
    structure: list[Side] = []
    if any(tolerances):
        code = encode_counts(counts, tolerances, budget.fs, effort, tools)
    else:
        structure, rest = take_structure(counts)
        code = encode_counts(rest.copy(), tolerances[: len(rest)], budget.fs, effort, tools)
        if structure and not np.array_equal(_undo(structure, rest, counts.shape), counts):
            raise AssertionError("The structure that was found does not give the samples back.")

    # Rounding to the range of the samples is left to the predictor.
    sides: list[Side] = [
        side for side in reference.sides if isinstance(side, Gaps) or floats != np.float64
    ]
    if not bounds.any() and (zeros := (leads == 0) & np.signbit(leads)).any():
        sides.insert(0, Gaps.of(zeros, negative_zero=True))
    table = GridValues(grids, exceptions)
    if any(grid != Grid(1.0) for grid in grids):
        sides.append(table)
    decoded = table.undo(counts.astype(np.float64), Layout.of_shape(*leads.shape))
    worst = np.abs(reference.errors(decoded)).max(axis=1)
    if (worst > bounds).any():
        raise OutOfReach(float((worst / np.maximum(bounds, 1e-300)).max()))
    return write_chain([*sides, *structure, code])


def _hold_gaps(reference: Reference) -> Array:
    """The leads with each gap at the value before it, which costs least and is on any lattice."""
    missing = reference.missing
    if missing is None:
        return reference.leads
    places = np.where(missing, missing.argmin(axis=1)[:, None], np.arange(missing.shape[1]))
    return np.take_along_axis(reference.bridged, np.maximum.accumulate(places, axis=1), axis=1)


def _undo(sides: list[Side], values: Array, shape: tuple[int, ...]) -> Array:
    layouts = [Layout.of_shape(*shape)]
    for side in sides:
        layouts.append(side.layout(layouts[-1]))
    return build_frames(values, tuple(layouts), tuple(sides)).restore()
