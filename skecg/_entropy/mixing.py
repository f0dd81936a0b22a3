"""Coding integers exactly with cascaded adaptive filters and a mixture of models.

Two normalised least-mean-squares filters, a long and a short one, refine the linear prediction of
prediction.py from its past errors. What is then left is coded in unary.
Each decision has several counters, in as many contexts, whose odds a small network mixes.
"""

from typing import NamedTuple

import numpy as np

from skecg._entropy.integers import INTEGER_MODEL, bit_length, clip, code_integer, rounded_shift
from skecg._entropy.magnitudes import classify, split_class
from skecg._entropy.prediction import (
    ERRORS,
    MARGIN,
    OWN,
    PredictedLead,
    expected_error,
    extend_template,
    linear_prediction,
)
from skecg._entropy.stream import ONE, Stream, code_even_bits, code_given, counters, ended, reading
from skecg._utils import spec
from skecg._utils.jit import inline, kernel, signed, unsigned
from skecg._utils.typing import Array

# These sizes are part of the format. A context is a pair of classes.
_N_MODELS = 5
_N_CLASSES = 48
_N_SECOND = 48
_SKIPPED_CLASSES = 8  # The lowest, which are those of sizes under `_LEAST_CLASSED`.
_LEAST_CLASSED = 64
_COUNT_MASK = 2**spec.COUNT_BITS - 1
_RANGE = 2047  # Of the logarithm of the odds, in 256ths.
_GRID = np.arange(-_RANGE, _RANGE + 1)


def _squash_table() -> Array:
    """Return a logistic curve in integers: `ONE` over 1 plus a power of 65280/65536."""
    powers = [1 << 40]
    for _ in range(_RANGE):
        powers.append(powers[-1] * 65280 >> 16)
    upper = np.array([(ONE << 40) // ((1 << 40) + power) for power in powers])
    return np.r_[ONE - upper[:0:-1], upper]


_SQUASH = _squash_table()
_STRETCH = _GRID[np.minimum(np.searchsorted(_SQUASH, 16 * np.arange(4096) + 8), 2 * _RANGE)]


class Mixture(NamedTuple):
    chances: Array  # (model, context, step): a 22-bit probability above a 10-bit count.
    weights: Array  # (class, step, model), in 65536ths.
    biases: Array  # For each value: converters favour some.
    contexts: Array
    inputs: Array
    escapes: Array
    short: Array  # The filters' weights.
    long: Array
    history: Array  # Twice over, so that the last `LONG_TAPS` errors always lie side by side.


def new_mixture() -> Mixture:
    def zeros(size: int) -> Array:
        return np.zeros(size, np.int64)

    return Mixture(
        counters(_N_MODELS, _N_CLASSES * _N_SECOND, spec.MIXED_STEPS).astype(np.uint32),
        np.full((_N_CLASSES, spec.MIXED_STEPS, _N_MODELS), ONE // (_N_MODELS - 1)),
        zeros(spec.VALUE_SLOTS),
        zeros(_N_MODELS),
        zeros(_N_MODELS),
        counters(INTEGER_MODEL),
        zeros(spec.SHORT_TAPS),
        zeros(spec.LONG_TAPS),
        zeros(2 * spec.LONG_TAPS),
    )


@inline
def _filter(weights: Array, inputs: Array) -> tuple[int, int]:
    """Return the filter's output, and the energy of its inputs."""
    total = 0
    energy = 0
    for j in range(len(weights)):
        total += weights[j] * inputs[j]
        energy += inputs[j] * inputs[j]
    return clip(total >> spec.FILTER_SHIFT, -spec.FILTER_INPUT_CAP, spec.FILTER_INPUT_CAP), energy


@inline
def _adapt(weights: Array, inputs: Array, error: int, energy: int, shift: int) -> None:
    gain = (error << (spec.FILTER_SHIFT + 16 - shift)) // (energy + (len(weights) << 16) + 1)
    for j in range(len(weights)):
        moved = weights[j] + rounded_shift(gain * inputs[j], 16)
        weights[j] = clip(moved, -spec.MOST_FILTER_WEIGHT, spec.MOST_FILTER_WEIGHT)


@inline
def _decide(stream: Stream, mixture: Mixture, group: int, step: int, slot: int, bit: int) -> int:
    """Code whether the index goes beyond `step`. `slot` is that of the value at stake, or -1."""
    weights = mixture.weights[group, step]
    total = 0
    for k in range(_N_MODELS):
        state = signed(mixture.chances[k, mixture.contexts[k], step])
        # A counter that has seen little says little.
        say = min(state & _COUNT_MASK, 1 << spec.TRUSTED_COUNT_BITS)
        mixture.inputs[k] = _STRETCH[unsigned(state >> 20)] * say >> spec.TRUSTED_COUNT_BITS
        total += weights[k] * mixture.inputs[k]
    bias = mixture.biases[slot] >> 8 if slot >= 0 else 0
    chance = _SQUASH[unsigned(clip((total >> 16) + bias, -_RANGE, _RANGE) + _RANGE)]
    bit = code_given(stream, chance, bit)
    error = bit * ONE - chance
    if slot >= 0:
        mixture.biases[slot] += rounded_shift(error, spec.BIAS_RATE_SHIFT - 2)
    for k in range(_N_MODELS):
        weights[k] += rounded_shift(error * mixture.inputs[k], spec.MIXER_RATE_SHIFT)
        state = signed(mixture.chances[k, mixture.contexts[k], step])
        probability = state >> spec.COUNT_BITS
        count = state & _COUNT_MASK
        probability += ((bit << spec.COUNTER_BITS) - bit - probability) // (count + 2)
        state = (probability << spec.COUNT_BITS) | min(count + 1, _COUNT_MASK)
        mixture.chances[k, mixture.contexts[k], step] = state
    return bit


@inline
def _offset(index: int) -> int:
    """Return the errors 0, 1, -1, 2, ... for the indices 0, 1, 2, 3, ..."""
    return (index + 1) >> 1 if index & 1 else -(index >> 1)


@inline
def _class(size: int, shift: int) -> int:
    """Return the class of a size, as the second of a context's pair."""
    if size >> shift < _LEAST_CLASSED:
        return 0
    return min(classify(size >> shift) - _SKIPPED_CLASSES, _N_SECOND - 1)


@inline
def _code_error(
    stream: Stream, mixture: Mixture, size_class: int, prediction: int, direction: int, sample: int
) -> int:
    """Code a sample's error, and return its index. The errors toward `direction` come first."""
    group, shift = split_class(size_class)
    index = 0
    if not reading(stream):
        error = (sample - prediction) * direction
        index = 2 * error - 1 if error > 0 else -2 * error
    high = index >> shift
    count = 0
    while count < spec.MIXED_STEPS:
        slot = -1 if shift else (prediction + direction * _offset(count)) % spec.VALUE_SLOTS
        if not _decide(stream, mixture, group, count, slot, signed(high > count)):
            break
        count += 1
    if count == spec.MIXED_STEPS:
        beyond = abs(code_integer(stream, mixture.escapes, 0, 0, high - count))
        count += min(beyond, spec.MAX_INDEX >> shift)
    if shift:
        count = (count << shift) | code_even_bits(stream, shift, index)
    return count


@kernel
def code_lead_mixed(
    stream: Stream,
    mixture: Mixture,
    lead: PredictedLead,
    series: Array,
    flat: Array,
    links: Array,
    beside: Array,
) -> None:
    """Do as `code_lead` without a tolerance. `beside` has the last lead's errors, or zeros."""
    previous = lead.previous
    link = 0
    cap = spec.FILTER_INPUT_CAP
    fast = 1 << (spec.FRACTION + 2)
    slow = 1 << (spec.FRACTION + 2)
    quick = 1 << (spec.FRACTION + 2)
    usual = 0
    last = 0
    for t in range(len(lead.samples)):
        # 1. Predict the sample, and refine that with the two filters.
        column = lead.start + t + MARGIN
        link = extend_template(series, lead.start + t, links, link)
        here, expected = expected_error(series, column, fast, slow, usual)
        size_class = classify(expected)
        linear = linear_prediction(lead, flat, column, size_class)
        linear >>= spec.TAP_PRECISION + 4 - spec.REFINED_BITS
        place = t % spec.LONG_TAPS
        past = mixture.history[place : place + spec.LONG_TAPS]
        by_short, short_energy = _filter(mixture.short, past[spec.LONG_TAPS - spec.SHORT_TAPS :])
        by_long, long_energy = _filter(mixture.long, past)
        refined = linear + by_short + by_long
        change = rounded_shift(refined, spec.REFINED_BITS)
        remainder = refined - (change << spec.REFINED_BITS)
        prediction = clip(previous + change, lead.low, lead.high)
        direction = 1 if remainder >= 0 else -1

        # 2. Give each model its context.
        group, shift = split_class(size_class)
        fraction = min(
            abs(remainder) * spec.MIXED_FRACTIONS >> (spec.REFINED_BITS - 1),
            spec.MIXED_FRACTIONS - 1,
        )
        near = (beside[column - 1] + 2 * beside[column] + beside[column + 1]) >> 2
        mixture.contexts[0] = group * _N_SECOND + fraction
        mixture.contexts[1] = (_class(here, shift) >> 1) * _N_SECOND + _class(slow, shift)
        coarse = (group >> 1) * _N_SECOND
        last_agrees = 1 if last * direction > 0 else 0
        change_agrees = 1 if refined * direction > 0 else 0
        change_bits = min(bit_length(abs(refined) >> 6), spec.MOST_CHANGE_BITS)
        mixture.contexts[2] = coarse + (_class(quick, shift) & ~1)
        mixture.contexts[3] = coarse + (_class(near, 0) & ~1) + last_agrees
        mixture.contexts[4] = coarse + 2 * change_bits + change_agrees

        # 3. Code the error.
        index = _code_error(stream, mixture, size_class, prediction, direction, lead.samples[t])
        sample = clip(prediction + direction * _offset(index), lead.low, lead.high)
        lead.samples[t] = sample

        # 4. Adapt the filters.
        moved = clip(sample - previous, -spec.CHANGE_CAP, spec.CHANGE_CAP) if t else 0
        left = clip((moved << spec.REFINED_BITS) - linear, -cap, cap)
        last = clip(left - by_short - by_long, -cap, cap)
        most = min(slow >> spec.OUTLIER_SHIFT, cap)  # A QRS complex must not throw the filters.
        recent = past[spec.LONG_TAPS - spec.SHORT_TAPS :]
        long_error = clip(left - by_long, -most, most)
        _adapt(mixture.long, past, long_error, long_energy, spec.LONG_RATE_SHIFT)
        _adapt(mixture.short, recent, clip(last, -most, most), short_energy, spec.SHORT_RATE_SHIFT)
        mixture.history[place] = clip(left, -most, most)
        mixture.history[place + spec.LONG_TAPS] = clip(left, -most, most)

        # 5. Note the change and the error, for the samples to come.
        series[OWN, column] = 16 * moved
        size = min(index + (index & 1), spec.CHANGE_CAP) << spec.FRACTION if t else slow
        series[ERRORS, column] = size
        fast += (size - fast) >> min(bit_length(t + 1), spec.FAST_ERROR_SHIFT)
        slow += (size - slow) >> min(bit_length(t + 1), spec.SLOW_ERROR_SHIFT)
        quick += (size - quick) >> spec.QUICK_ERROR_SHIFT
        usual += (here - usual) >> spec.USUAL_ERROR_SHIFT
        previous = sample
        if ended(stream):
            return
