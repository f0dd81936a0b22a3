"""Coding without loss, or with a bound on every sample's error."""

from collections.abc import Collection
from functools import partial

import numpy as np

from skecg._beats import align
from skecg._compressor.effort import Effort
from skecg._compressor.structure import take_structure
from skecg._core.chain import write_chain
from skecg._core.frames import Side, build_frames
from skecg._core.layout import Layout
from skecg._core.sample_sides import Gaps
from skecg._entropy import stream as streams
from skecg._entropy.fields import Writer
from skecg._entropy.magnitudes import class_centres
from skecg._entropy.prediction import LEADS, MARGIN
from skecg._signal.grid import Grid, find_grid
from skecg._targets.reference import Reference
from skecg._targets.target import OutOfReach
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.codecs._predictive import (
    GridValues,
    MixedCode,
    PredictiveCode,
    Predictor,
    RawCode,
    Series,
)

_FINE = 15  # Steps of a grid made for floats, in the interval that a sample may move in.
_FIT_ROWS = 2**16
_NONE = np.zeros(0, np.int64)


class NoGrid(ValueError):
    """Floats cannot be stored exactly as whole numbers."""


def encode_exact(
    reference: Reference, bounds: Array, effort: Effort, tools: Collection[str]
) -> bytes:
    """The chain of leads of which no sample may be further off than the lead's bound."""
    leads, budget = reference.leads, reference.budget
    floats = budget.dtype if budget.dtype.kind == "f" else np.dtype(np.float64)
    try:
        plans = [
            _plan(lead, bound, floats, whole)
            for lead, bound, whole in zip(leads, bounds, budget.whole, strict=True)
        ]
    except NoGrid:
        if budget.calibration is None:
            raise
        return write_chain([RawCode.of(leads)])
    grids, exceptions, tolerances = zip(*plans, strict=True)
    counts = np.array(list(map(Grid.counts, grids, _hold_gaps(reference)))).astype(np.int64)
    structure: list[Side] = []
    if any(tolerances):
        code = _predict(counts, tolerances, budget.fs, effort, tools)
    else:
        structure, rest = take_structure(counts)
        code = _predict(rest.copy(), tolerances[: len(rest)], budget.fs, effort, tools)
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
    if (missing := reference.missing) is None:
        return reference.leads
    places = np.where(missing, missing.argmin(axis=1)[:, None], np.arange(missing.shape[1]))
    return np.take_along_axis(reference.bridged, np.maximum.accumulate(places, axis=1), axis=1)


def _undo(sides: list[Side], values: Array, shape: tuple[int, ...]) -> Array:
    layouts = [Layout.of_shape(*shape)]
    for side in sides:
        layouts.append(side.layout(layouts[-1]))
    return build_frames(values, tuple(layouts), tuple(sides)).restore()


def _plan(
    lead: Array, bound: float, floats: np.dtype, whole: bool
) -> tuple[Grid, tuple[Array, Array], int]:
    """A lead's grid, the exceptions to it, and its tolerance in counts."""
    grid, exact = find_grid(lead, floats) or (None, False)
    levels = np.unique(lead[~np.isnan(lead)])
    rounding = 0.0 if whole else 2 * float(np.spacing(floats.type(np.abs(levels).max(initial=0))))
    if grid is not None:
        tolerance = int(min(max(bound - rounding, 0) / grid.step * (1 + 1e-12 * whole), 2**52))
        # A bound just short of a whole number of counts is better used by a finer grid.
        if whole or not bound or (exact and 2 * tolerance + 1 >= 1.9 * bound / grid.step):
            counts = grid.counts(levels)
            missed = grid.values(counts).astype(floats) != levels
            if len(np.unique(counts)) == len(counts) and not (missed.any() and tolerance):
                return grid, (counts[missed].astype(np.int64), levels[missed]), tolerance
    if whole:
        return Grid(1.0), (_NONE, _NONE), int(min(bound, 2**52))
    if bound > 16 * rounding and bound:
        return Grid(2 * (bound - rounding) / _FINE, divides=False), (_NONE, _NONE), _FINE // 2
    if bound and grid is not None:
        return _plan(lead, 0.0, floats, whole)
    if bound:
        raise NoGrid(
            f"max_error={bound:g} is finer than the precision of these floats; the nearest that "
            f"can be met is max_error={17 * rounding:.3g}."
        )
    for gain in 10.0 ** np.arange(13):  # Printed to so many decimals; a lattice may lie beneath.
        counts = (grid := Grid(gain)).counts(levels)
        if np.abs(counts).max() < spec.MAX_STRUCTURED and (grid.values(counts) == levels).all():
            return grid, (_NONE, _NONE), 0
    raise NoGrid(
        "These floats lie on no ADC grid (they may have been filtered or resampled), so they "
        "cannot be coded without loss. Compress the original counts, or give max_error."
    )


def _predict(
    counts: Array, tolerances: tuple[int, ...], fs: float, effort: Effort, tools: Collection[str]
) -> PredictiveCode:
    """Code `counts`, and leave in them what decodes."""
    peaks = shapes = _NONE
    if "beats" in tools:
        centred = counts - counts.mean(axis=1, keepdims=True)
        leads = (centred / np.maximum(centred.std(axis=1, keepdims=True), 1))[:3]
        peaks, shapes = align.align(leads, align.detect(leads, fs), fs)
    series, predictors, payloads = Series(len(counts), counts.shape[1], peaks, shapes), [], []
    for samples, tolerance in zip(counts, tolerances, strict=True):
        predictor, payload = _code_lead(series, samples, tolerance, effort, "leads" in tools)
        predictors.append(predictor)
        payloads.append(payload)
        series.advance()
    if effort.name == "max" and not any(tolerances):
        series, mixed = Series(len(counts), counts.shape[1], peaks, shapes), []
        for samples, predictor in zip(counts, predictors, strict=True):
            write = partial(series.code, samples=samples, predictor=predictor, mixed=True)
            mixed.append(streams.encode(write, 2 * len(samples)))
            series.advance()
        if sum(map(len, mixed)) < sum(map(len, payloads)):  # It has much to learn.
            return MixedCode(peaks, shapes, tuple(predictors), tuple(mixed))
    return PredictiveCode(peaks, shapes, tuple(predictors), tuple(payloads))


def _code_lead(
    series: Series, samples: Array, tolerance: int, effort: Effort, use_leads: bool
) -> tuple[Predictor, bytes]:
    """Code a lead a few times, each with the weights that would have been best the time before."""
    original, n = samples.copy(), len(samples)
    low, high, no_weights = int(samples.min()), int(samples.max()), np.zeros((1, 0), np.int64)
    predictor = Predictor(low, high, tolerance, order=0, edges=_NONE, shift=0, weights=no_weights)
    order = min(effort.order, 2 ** (n.bit_length() // 2 - 3) if n >= 256 else 0)
    results: list[tuple[int, int, Predictor, bytes]] = []

    def run(predictor: Predictor) -> Array:
        def write(stream: streams.Stream) -> None:
            samples[:] = original
            classes[:] = series.code(stream, samples, predictor)

        classes = np.zeros(n, np.uint8)
        payload = streams.encode(write, 2 * n)
        predictor.write(out := Writer())
        results.append((len(payload) + len(out.getvalue()), len(results), predictor, payload))
        return classes

    classes, blank = run(predictor), predictor._replace(order=order)
    for turn in range(min(effort.n_surveys + 1 + (tolerance > 0), 4) if order else 0):
        n_sets = 1 if turn == 0 else min(max(n // 30_000, 1), 6)
        classes = run(_fit(series, original, samples, classes, blank, n_sets, use_leads))
    _, index, predictor, payload = min(results)
    if index < len(results) - 1:
        run(predictor)
    return predictor, payload


def _fit(
    series: Series,
    original: Array,
    decoded: Array,
    classes: Array,
    predictor: Predictor,
    n_sets: int,
    use_leads: bool,
) -> Predictor:
    """Weighted least squares, for each range of the expected error."""
    taps, n = series.taps(predictor.order), len(original)
    quantiles = 1 - np.linspace(1, 0, n_sets + 1)[1:-1] ** 1.7
    edges = np.unique(np.quantile(classes[::7], quantiles, method="higher")).astype(np.int64)
    sets, weights = np.searchsorted(edges, classes, "right"), np.zeros((len(edges) + 1, len(taps)))
    flat = series.values.reshape(-1)
    usable = use_leads | (taps < (LEADS - 0.5) * series.values.shape[1])
    for index, row in enumerate(weights):
        times = np.flatnonzero(sets[1:] == index) + 1
        times = times[:: len(times) * len(weights) // (2 * _FIT_ROWS) + 1]
        trust = 1 / (class_centres(classes[times].astype(np.int64)) + 2.0**12)
        inputs = flat[times[:, None] + (taps[usable] + MARGIN)] * trust[:, None]
        gram, target = inputs.T @ inputs, 16.0 * (original[times] - decoded[times - 1]) * trust
        gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + 1e-7) + 1e-30
        row[usable] = np.linalg.solve(gram, inputs.T @ target)
    shift = int(
        np.clip(
            spec.TAP_PRECISION - 2 - n.bit_length() // 2 + (len(weights) > 1), 0, spec.MAX_TAP_SHIFT
        )
    )
    fixed = np.clip(
        np.nan_to_num(weights) * 2**spec.TAP_PRECISION, -spec.MAX_TAP_WEIGHT, spec.MAX_TAP_WEIGHT
    )
    rounded = np.rint(fixed / 2**shift).astype(np.int64)
    return predictor._replace(edges=edges, shift=shift, weights=rounded)
