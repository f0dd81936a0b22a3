"""Coding integers exactly, or to within a tolerance, by linear prediction.

The change from one sample to the next is predicted from earlier changes, from the same place in
earlier beats of the same shape, and from the leads that have been coded already. All of these
are rows of one matrix, the *series*; a *tap* is a row and a delay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg._entropy.integers import bit_length, clip, rounded_shift
from skecg._entropy.magnitudes import Magnitudes, classify, code_index
from skecg._entropy.stream import Stream, ended, reading
from skecg._utils import spec
from skecg._utils.jit import inline, kernel, signed, unsigned
from skecg._utils.typing import Array

#: Columns of zeros at either end of the series.
MARGIN = 40
OWN, TEMPLATE, ERRORS, SIZES, LEADS = range(5)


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
