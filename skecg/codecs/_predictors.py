"""Fitting the linear predictors of integer leads, and coding with them.

The constants are tuned, unless their comment says otherwise.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skecg._core.chain import Code
from skecg._entropy import stream as streams
from skecg._entropy.fields import Writer
from skecg._entropy.integers import class_centres
from skecg._entropy.prediction import LEADS, MARGIN
from skecg._signal import qrs
from skecg._signal.beats import align
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg.codecs._predictive import MixedCode, PredictiveCode, Predictor, Series

# For each effort: the order of a predictor, and how often it is fitted.
_ORDERS = {"fast": 8, "default": 32, "max": 32}
_FITS = {"fast": 1, "default": 2, "max": 4}
_LEADS_FOR_BEATS = 3
_MOST_FITS = 4
# A shorter lead does not pay for any weights. A longer one gets an order of about the root of its
# length over 2 to the power of this shift.
_SHORTEST_PREDICTED = 256
_ORDER_SHIFT = 3

# Each range of the expected error has a set of weights. The ranges narrow, by this power, towards
# the large errors, which are those of the QRS complexes.
_SAMPLES_A_SET = 30_000
_MOST_SETS = 6
_QUANTILE_POWER = 1.7
# The weights are stored with this many bits after the point, plus half those of the lead's length.
_LEAST_WEIGHT_BITS = 2

# Not tuned: for speed, the quantiles and the fit skip samples.
_QUANTILE_STRIDE = 7
_MOST_FITTED_SAMPLES = 2**17
# Not tuned: just enough to keep the equations solvable where taps repeat each other or are zero.
_RELATIVE_RIDGE = 1e-7
_ABSOLUTE_RIDGE = 1e-30

_EMPTY = np.zeros(0, np.int64)


class PredictorOptions(NamedTuple):
    fs: float
    effort: str
    #: Whether a sample is predicted from earlier beats too, and from the leads before its own.
    beats: bool
    leads: bool
    #: For a chunk with blocks: what makes their code of the counts and of the code without blocks.
    in_blocks: Callable[[Array, PredictiveCode], Code] | None = None


class _CodedLead(NamedTuple):
    predictor: Predictor
    payload: bytes
    #: The class of each sample's expected error.
    classes: Array

    def n_bytes(self) -> int:
        out = Writer()
        self.predictor.write(out)
        return len(out.getvalue()) + len(self.payload)


def encode_counts(counts: Array, tolerances: tuple[int, ...], options: PredictorOptions) -> Code:
    """Return the code of `counts`, and leave in them what decodes."""
    if options.in_blocks:
        return options.in_blocks(counts, _encode_whole(counts.copy(), tolerances, options))
    code = _encode_whole(counts, tolerances, options)
    if options.effort == "max" and not any(tolerances):
        # The mixing coder has much to learn, so it loses on short leads.
        mixed = _encode_mixed(counts, code)
        if sum(map(len, mixed.payloads)) < sum(map(len, code.payloads)):
            return mixed
    return code


def _encode_whole(
    counts: Array, tolerances: tuple[int, ...], options: PredictorOptions
) -> PredictiveCode:
    """Do as `encode_counts`, with neither blocks nor the mixing coder."""
    peaks, shapes = _find_beats(counts, options.fs) if options.beats else (_EMPTY, _EMPTY)
    series = Series(len(counts), counts.shape[1], peaks, shapes)
    coded = []
    for samples, tolerance in zip(counts, tolerances, strict=True):
        coded.append(_encode_lead(series, samples, tolerance, options))
        series.advance()
    predictors = tuple(lead.predictor for lead in coded)
    return PredictiveCode(peaks, shapes, predictors, tuple(lead.payload for lead in coded))


def _find_beats(counts: Array, fs: float) -> tuple[Array, Array]:
    """Return the sample of each beat, and the number of its shape."""
    centred = counts - counts.mean(axis=1, keepdims=True)
    scaled = centred / np.maximum(centred.std(axis=1, keepdims=True), 1)
    leads = scaled[:_LEADS_FOR_BEATS]
    return align(leads, qrs.find_beats(leads, fs), fs)


def _encode_mixed(counts: Array, code: PredictiveCode) -> MixedCode:
    """Return the mixing coder's code of `counts`, with the beats and the predictors of `code`."""
    series = Series(len(counts), counts.shape[1], code.peaks, code.shapes)
    payloads = []
    for samples, predictor in zip(counts, code.predictors, strict=True):
        write = partial(series.code, samples=samples, predictor=predictor, mixed=True)
        payloads.append(streams.encode(write, 2 * len(samples)))
        series.advance()
    return MixedCode(code.peaks, code.shapes, code.predictors, tuple(payloads))


def _encode_lead(
    series: Series, samples: Array, tolerance: int, options: PredictorOptions
) -> _CodedLead:
    """Return the shortest of a few codings of a lead, and leave in `samples` what that decodes to.

    Each has the weights that would have been best for the one before.
    """
    original = samples.copy()

    def code_with(predictor: Predictor) -> _CodedLead:
        classes = np.zeros(len(samples), np.uint8)

        def write(stream: streams.Stream) -> None:
            samples[:] = original
            classes[:] = series.code(stream, samples, predictor)

        return _CodedLead(predictor, streams.encode(write, 2 * len(samples)), classes)

    low = int(samples.min())
    high = int(samples.max())
    no_weights = np.zeros((1, 0), np.int64)
    unfitted = Predictor(low, high, tolerance, order=0, edges=_EMPTY, shift=0, weights=no_weights)
    codings = [code_with(unfitted)]

    unfitted = unfitted._replace(order=_choose_order(len(samples), options.effort))
    if unfitted.order:
        for n_sets in _sets_of_each_fit(len(samples), tolerance, options.effort):
            classes = codings[-1].classes
            fitted = _fit(series, original, samples, classes, unfitted, n_sets, options.leads)
            codings.append(code_with(fitted))
    best = min(codings, key=_CodedLead.n_bytes)
    if best is not codings[-1]:
        code_with(best.predictor)  # The next lead is predicted from what this leaves in `series`.
    return best


def _choose_order(n_times: int, effort: str) -> int:
    if n_times < _SHORTEST_PREDICTED:
        return 0
    return min(_ORDERS[effort], 2 ** (n_times.bit_length() // 2 - _ORDER_SHIFT))


def _sets_of_each_fit(n_times: int, tolerance: int, effort: str) -> list[int]:
    """Return the number of sets of weights for each fit in turn. The first has one."""
    n_fits = _FITS[effort]
    if tolerance:  # The past that it predicts from then changes with the weights.
        n_fits = min(n_fits + 1, _MOST_FITS)
    n_sets = min(max(n_times // _SAMPLES_A_SET, 1), _MOST_SETS)
    return [1] + [n_sets] * (n_fits - 1)


def _fit(
    series: Series,
    original: Array,
    decoded: Array,
    classes: Array,
    predictor: Predictor,
    n_sets: int,
    use_leads: bool,
) -> Predictor:
    """Return `predictor` with weights by least squares, for each range of the expected error."""
    quantiles = 1 - np.linspace(1, 0, n_sets + 1)[1:-1] ** _QUANTILE_POWER
    edges = np.quantile(classes[::_QUANTILE_STRIDE], quantiles, method="higher")
    edges = np.unique(edges).astype(np.int64)
    sets = np.searchsorted(edges, classes, "right")

    taps = series.taps(predictor.order)
    is_of_own_lead = taps < (LEADS - 0.5) * series.values.shape[1]
    is_used = use_leads | is_of_own_lead
    flat_series = series.values.reshape(-1)
    weights = np.zeros((len(edges) + 1, len(taps)))
    for index, row in enumerate(weights):
        times = np.flatnonzero(sets[1:] == index) + 1
        times = times[:: len(times) * len(weights) // _MOST_FITTED_SAMPLES + 1]
        # A sample counts in inverse proportion to the error that is expected of it.
        expected = class_centres(classes[times].astype(np.int64))
        importance = 1 / (expected + 2.0**spec.FRACTION)
        inputs = flat_series[times[:, None] + (taps[is_used] + MARGIN)] * importance[:, None]
        changes = 16.0 * (original[times] - decoded[times - 1])  # The series is in sixteenths.
        row[is_used] = _least_squares(inputs, changes * importance)
    shift, rounded = _round_weights(weights, len(original))
    return predictor._replace(edges=edges, shift=shift, weights=rounded)


def _least_squares(inputs: Array, targets: Array) -> Array:
    gram = inputs.T @ inputs
    gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + _RELATIVE_RIDGE) + _ABSOLUTE_RIDGE
    return np.linalg.solve(gram, inputs.T @ targets)


def _round_weights(weights: Array, n_times: int) -> tuple[int, Array]:
    """Return the low bits that the weights of a lead of this length can lose, and the rest."""
    shift = spec.TAP_PRECISION - _LEAST_WEIGHT_BITS - n_times.bit_length() // 2
    if len(weights) > 1:  # Each set then serves fewer samples.
        shift += 1
    shift = min(max(shift, 0), spec.MAX_TAP_SHIFT)
    fixed_point = np.nan_to_num(weights) * 2**spec.TAP_PRECISION
    fixed_point = np.clip(fixed_point, -spec.MAX_TAP_WEIGHT, spec.MAX_TAP_WEIGHT)
    return shift, np.rint(fixed_point / 2**shift).astype(np.int64)
