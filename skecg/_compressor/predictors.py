"""Fitting the linear predictors of integer leads, and coding with them."""

from collections.abc import Collection
from functools import partial

import numpy as np

from skecg._beats import align
from skecg._compressor.effort import Effort
from skecg._entropy import stream as streams
from skecg._entropy.fields import Writer
from skecg._entropy.magnitudes import class_centres
from skecg._entropy.prediction import LEADS, MARGIN
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.codecs._predictive import MixedCode, PredictiveCode, Predictor, Series

_FIT_ROWS = 2**16
_NONE = np.zeros(0, np.int64)


def encode_counts(
    counts: Array, tolerances: tuple[int, ...], fs: float, effort: Effort, tools: Collection[str]
) -> PredictiveCode:
    """Code `counts`, and leave in them what decodes."""
    peaks = shapes = _NONE
    if "beats" in tools:
        centred = counts - counts.mean(axis=1, keepdims=True)
        leads = (centred / np.maximum(centred.std(axis=1, keepdims=True), 1))[:3]
        peaks, shapes = align.align(leads, align.detect(leads, fs), fs)
    series = Series(len(counts), counts.shape[1], peaks, shapes)
    predictors = []
    payloads = []
    for samples, tolerance in zip(counts, tolerances, strict=True):
        predictor, payload = _code_lead(series, samples, tolerance, effort, "leads" in tools)
        predictors.append(predictor)
        payloads.append(payload)
        series.advance()
    if effort.name == "max" and not any(tolerances):
        series = Series(len(counts), counts.shape[1], peaks, shapes)
        mixed = []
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
    original = samples.copy()
    n = len(samples)
    low = int(samples.min())
    high = int(samples.max())
    no_weights = np.zeros((1, 0), np.int64)
    predictor = Predictor(low, high, tolerance, order=0, edges=_NONE, shift=0, weights=no_weights)
    order = min(effort.order, 2 ** (n.bit_length() // 2 - 3) if n >= 256 else 0)
    results: list[tuple[int, int, Predictor, bytes]] = []

    def run(predictor: Predictor) -> Array:
        def write(stream: streams.Stream) -> None:
            samples[:] = original
            classes[:] = series.code(stream, samples, predictor)

        classes = np.zeros(n, np.uint8)
        payload = streams.encode(write, 2 * n)
        out = Writer()
        predictor.write(out)
        results.append((len(payload) + len(out.getvalue()), len(results), predictor, payload))
        return classes

    classes = run(predictor)
    blank = predictor._replace(order=order)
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
    taps = series.taps(predictor.order)
    n = len(original)
    quantiles = 1 - np.linspace(1, 0, n_sets + 1)[1:-1] ** 1.7
    edges = np.unique(np.quantile(classes[::7], quantiles, method="higher")).astype(np.int64)
    sets = np.searchsorted(edges, classes, "right")
    weights = np.zeros((len(edges) + 1, len(taps)))
    flat = series.values.reshape(-1)
    usable = use_leads | (taps < (LEADS - 0.5) * series.values.shape[1])
    for index, row in enumerate(weights):
        times = np.flatnonzero(sets[1:] == index) + 1
        times = times[:: len(times) * len(weights) // (2 * _FIT_ROWS) + 1]
        trust = 1 / (class_centres(classes[times].astype(np.int64)) + 2.0**12)
        inputs = flat[times[:, None] + (taps[usable] + MARGIN)] * trust[:, None]
        gram = inputs.T @ inputs
        target = 16.0 * (original[times] - decoded[times - 1]) * trust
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
