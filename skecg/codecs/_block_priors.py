"""Storing what an entropy coder has learnt of a chunk, so that no block has to learn it again."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from skecg._core.chain import write_chain
from skecg._entropy.fields import Reader
from skecg._entropy.stream import ONE
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.codecs._block_code import BlockCode

Coded = TypeVar("Coded", bound=BlockCode)

_STEPS_AN_OCTAVE = len(spec.ODDS_ROOTS)
_ROOTS = np.array(spec.ODDS_ROOTS)
_LOWEST_OCTAVE = spec.MAX_ODDS_STEPS // _STEPS_AN_OCTAVE
_COUNT_MASK = 2**spec.COUNT_BITS - 1
_ROUGH_ROOTS = np.array([16, 23])  # Half an octave apart. Part of the format.

# Tuned: about the bits that storing a counter takes.
_BITS_A_COUNTER = 6
# Chosen. Priors surely pay if they are less than this share of the sections.
_SURE_SHARE = 0.04


def odds_steps(learnt: Array, fresh: Array) -> Array:
    """Return how far the odds of `learnt` counters lie from `fresh` ones, where that pays."""
    new = _probabilities(learnt) / ONE
    old = _probabilities(fresh) / ONE
    octaves = np.log2(new / (1 - new) * (1 - old) / old)
    bits_a_use = new * np.log2(new / old) + (1 - new) * np.log2((1 - new) / (1 - old))
    counts = learnt & _COUNT_MASK
    pays = (counts == _COUNT_MASK) | (counts * bits_a_use > _BITS_A_COUNTER)
    steps = np.where(pays, np.rint(_STEPS_AN_OCTAVE * octaves), 0)
    return np.clip(steps, -spec.MAX_ODDS_STEPS, spec.MAX_ODDS_STEPS).astype(np.int64)


def moved_counters(fresh: Array, steps: Array) -> Array:
    """Return the counters whose odds lie so many `steps` from those of the `fresh` ones."""
    old = _probabilities(fresh)
    octaves, roots = np.divmod(steps, _STEPS_AN_OCTAVE)
    ones = old * _ROOTS[roots] << (octaves + _LOWEST_OCTAVE)
    zeros = (ONE - old) * _ROOTS[0] << _LOWEST_OCTAVE
    new = ONE * ones // (ones + zeros)
    return np.where(steps != 0, new << spec.PROBABILITY_BITS | spec.STORED_COUNT, fresh)


def read_odds_steps(source: Reader, count: int) -> Array:
    return source.ints(count, -spec.MAX_ODDS_STEPS, spec.MAX_ODDS_STEPS)


def _probabilities(counters: Array) -> Array:
    least = spec.LEAST_PROBABILITY
    return np.clip(counters >> spec.PROBABILITY_BITS, least, ONE - least)


def rough_index(sizes: Array) -> Array:
    """Return the index of the nearest `rough_size`."""
    half_octaves = 2 * np.log2(np.maximum(sizes / _ROUGH_ROOTS[0], 1))
    return np.minimum(np.rint(half_octaves), spec.MAX_ROUGH_INDEX).astype(np.int64)


def rough_size(indices: Array) -> Array:
    """Return sizes that lie half an octave apart."""
    return _ROUGH_ROOTS[indices & 1] << (indices >> 1)


def with_priors_that_pay(
    primed: Coded, fresh: Coded, sections_of: Callable[[Coded], tuple[bytes, ...]]
) -> Coded:
    """Return one of two codes, with its sections. Few blocks do not repay the priors."""
    prior_bytes = _n_bytes(primed) - _n_bytes(fresh)
    primed = replace(primed, sections=sections_of(primed))
    if prior_bytes < _SURE_SHARE * _n_bytes(primed):
        return primed
    return min(primed, replace(fresh, sections=sections_of(fresh)), key=_n_bytes)


def _n_bytes(code: BlockCode) -> int:
    return len(write_chain([code]))
