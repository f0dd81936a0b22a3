"""Coding integers exactly, or to within a tolerance, by linear prediction.

`code_lead` predicts the change from one sample to the next from earlier changes, from the same
place in earlier beats of the same shape, and from the leads that have been coded already. All of
these are rows of one matrix, the *series*; a *tap* is a row and a delay.

`code_lead_mixed` refines that prediction from its past errors, with a long and a short normalised
least-mean-squares filter. What is then left is coded in unary. Each decision has several counters,
in as many contexts, whose odds a small network mixes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg._entropy.integers import (
    INTEGER_MODEL,
    Magnitudes,
    bit_length,
    classify,
    clip,
    code_index,
    code_integer,
    rounded_shift,
    split_class,
)
from skecg._entropy.stream import ONE, Stream, code_even_bits, code_given, counters, ended, reading
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import inline, kernel, signed, unsigned

#: Columns of zeros at either end of the series.
MARGIN = 40
OWN, TEMPLATE, ERRORS, SIZES, LEADS = range(5)

# These sizes are part of the format. A context is a pair of classes.
_N_MODELS = 5
_N_CLASSES = 48
_N_SECOND = 48
_SKIPPED_CLASSES = 8  # The lowest, which are those of sizes under `_LEAST_CLASSED`.
_LEAST_CLASSED = 64
_COUNT_MASK = 2**spec.COUNT_BITS - 1
_RANGE = 2047  # Of the logarithm of the odds, in 256ths.
_GRID = np.arange(-_RANGE, _RANGE + 1)


class PredictedLead(NamedTuple):
    samples: Array  # Replaced by what decodes.
    low: int
    high: int
    tolerance: int
    taps: Array  # Offsets into the flattened series.
    weights: Array  # (n_sets, n_taps)
    edges: Array  # The classes of expected error at which the next set of weights takes over.
    classes: Array  # Filled in: the class of each sample's expected error.
    start: int  # The time of the first sample. The series may hold stored beats before it.
    previous: int  # What the first sample is predicted to be.


def beat_borders(peaks: Array) -> Array:
    """Return where each beat but the last ends, and the next begins."""
    return peaks[:-1] + spec.EARLIER_BEAT_FIFTHS * np.diff(peaks) // 5


def beat_links(peaks: Array, shapes: Array, n_times: int, stored: Sequence[int] = ()) -> Array:
    """Return, for each beat: where it ends, how far back its model is (or 0), and of how many.

    `stored` has, for each of the first shapes, the peak of a mean beat that lies before all others.
    The first beat is then that of a block, which may lack its start, and so is no model.
    """
    stops = np.append(beat_borders(peaks), n_times)
    links = np.zeros((len(stops), 3), np.int64)
    links[:, 0] = stops
    latest = {shape: (peak, spec.STORED_BEAT_COUNT) for shape, peak in enumerate(stored)}
    for beat, (peak, shape) in enumerate(zip(peaks.tolist(), shapes.tolist(), strict=True)):
        previous, count = latest.get(shape, (peak, 0))
        lag = peak - previous
        links[beat, 1] = lag if lag > spec.TEMPLATE_AHEAD else 0
        links[beat, 2] = min(count, spec.TEMPLATE_BEATS)
        is_cut_short = beat == 0 and len(stored) > 0
        if not is_cut_short:
            latest[shape] = peak, count + 1
    return links


@inline
def extend_template(series: Array, t: int, links: Array, link: int) -> int:
    """Add to the means over earlier beats: of sixteen times the change, and of the error's size.

    Returns the link of time `t`, given that of the time before.
    """
    while link + 1 < len(links) and t + spec.TEMPLATE_AHEAD >= links[link, 0]:
        link += 1
    column = t + MARGIN + spec.TEMPLATE_AHEAD
    lag = links[link, 1]
    count = links[link, 2]
    source = column - lag
    template = 0
    size = 0
    if lag and source >= 0:
        template = series[TEMPLATE, source]
        size = series[SIZES, source]
        rate = 256 // max(count, 1)
        template += rounded_shift((series[OWN, source] - template) * rate, 8)
        size += rounded_shift((series[ERRORS, source] - size) * rate, 8)
    series[TEMPLATE, column] = template
    series[SIZES, column] = size
    return link


@inline
def expected_error(series: Array, column: int, fast: int, slow: int, usual: int) -> tuple[int, int]:
    """Return the errors at this place in earlier beats; and the recent ones, adjusted by those."""
    here = (series[SIZES, column - 1] + 2 * series[SIZES, column] + series[SIZES, column + 1]) >> 2
    excess = (here - usual) >> (1 if here > usual else 2)
    recent = (spec.FAST_ERROR_EIGHTHS * fast + (8 - spec.FAST_ERROR_EIGHTHS) * slow) >> 3
    return here, max(recent + excess, slow >> 1, spec.LEAST_EXPECTATION)


@inline
def linear_prediction(lead: PredictedLead, flat: Array, column: int, size_class: int) -> int:
    """Return sixteen times the change to expect, in the unit of the weights for `size_class`."""
    chosen = 0
    while chosen < len(lead.edges) and size_class >= lead.edges[chosen]:
        chosen += 1
    weights = lead.weights[chosen]
    total = 0
    for j in range(len(weights)):
        total += weights[j] * flat[unsigned(lead.taps[j] + column)]
    return total


@kernel
def code_lead(
    stream: Stream, model: Magnitudes, lead: PredictedLead, series: Array, flat: Array, links: Array
) -> None:
    """Code `lead.samples`, filling the first rows of `series`, of which `flat` is a view."""
    width = 2 * lead.tolerance + 1
    previous = lead.previous
    link = 0
    fast = 1 << (spec.FRACTION + 2)
    slow = 1 << (spec.FRACTION + 2)
    usual = 0
    for t in range(len(lead.samples)):
        column = lead.start + t + MARGIN
        link = extend_template(series, lead.start + t, links, link)
        here, expected = expected_error(series, column, fast, slow, usual)
        size_class = classify(expected)
        lead.classes[t] = size_class
        total = linear_prediction(lead, flat, column, size_class)
        change = rounded_shift(total, spec.TAP_PRECISION + 4)
        remainder = total - (change << (spec.TAP_PRECISION + 4))
        prediction = clip(previous + change, lead.low, lead.high)
        direction = 1 if remainder >= 0 else -1

        # Errors are numbered 0, 1, -1, 2, ..., first towards where the unrounded prediction lay.
        index = 0
        if not reading(stream):
            error = (lead.samples[t] - prediction) * direction
            index = 2 * ((abs(error) + lead.tolerance) // width) if width > 1 else 2 * abs(error)
            if index > 0 and error > 0:
                index -= 1
        is_between = signed(abs(remainder) >> (spec.TAP_PRECISION + 2) > 0)  # Over 1/4 count.
        index = code_index(stream, model, size_class, is_between, index)
        error = min((index + 1) >> 1, (lead.high - lead.low) // width + 1) * width
        sample = clip(
            prediction + (error if index & 1 else -error) * direction, lead.low, lead.high
        )
        lead.samples[t] = sample
        series[OWN, column] = (
            16 * clip(sample - previous, -spec.CHANGE_CAP, spec.CHANGE_CAP) if t else 0
        )
        size = min(index + (index & 1), spec.CHANGE_CAP) << spec.FRACTION if t else slow
        series[ERRORS, column] = size
        fast += (size - fast) >> min(bit_length(t + 1), spec.FAST_ERROR_SHIFT)
        slow += (size - slow) >> min(bit_length(t + 1), spec.SLOW_ERROR_SHIFT)
        usual += (here - usual) >> spec.USUAL_ERROR_SHIFT
        previous = sample
        if ended(stream):
            return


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
