"""Estimates of size and distortion that are far cheaper than coding. They steer encoders only.

A *step* is the distance between neighbouring values of one quantiser. The constants are tuned,
unless their comment says otherwise.
"""

import math

import numpy as np
from scipy import fft

from skecg._signal.wavelets import decompose, filter_rows, polyphase, reconstruct
from skecg._utils.arrays import Array
from skecg._utils.jit import compilable

WAVELET = "bior6.8"
MODE = "reflect"
#: Below this variance, in squared steps, a coefficient is not worth any bits.
WATER_LEVEL = 0.1
DEFAULT_PRDN = 5  # That of the default target.
#: Not tuned: at this many times the largest coefficient, a step surely leaves only zeros.
ALL_ZERO_FACTOR = 8

_INVERSE_TAPS = polyphase(WAVELET, True)
_VARIANCE_TILE = 8
_SAMPLE_SIZE = 2**14  # Not tuned: coefficients that stand for all.
# The quantiser sets to zero what is under this many steps. The rest gets this error, in squared
# steps, which is about the 1/12 of plain rounding.
_DEAD_ZONE = 0.62
_ROUNDING_ERROR = 0.085
# What a value beyond the dead zone takes for its sign and its place.
_EXTRA_BITS = 3.3
_MOST_OCTAVES = 40  # Not tuned: by which a step may be finer than the least coefficient.
# The levels beyond log2(fs). Not tuned: the levels short of a single value, and the most of all.
_EXTRA_LEVELS = 1.5
_SPARED_LEVELS = 3
_MOST_LEVELS = 20


def wavelet_level(n_times: int, fs: float) -> int:
    """Return the levels that leave about a fifth of a hertz, and a few values, as approximation."""
    by_rate = max(round(math.log2(fs) + _EXTRA_LEVELS), 1)
    return min(by_rate, most_levels(n_times))


def most_levels(n_times: int) -> int:
    """Return the levels that leave a few values as approximation."""
    return min(max(n_times.bit_length() - _SPARED_LEVELS, 1), _MOST_LEVELS)


def analyse(leads: Array, fs: float) -> Array:
    """Replace `leads` by the wavelet coefficients of each less its mean."""
    leads -= leads.mean(axis=1, keepdims=True)
    return decompose(leads, WAVELET, wavelet_level(leads.shape[1], fs), MODE, overwrite=True)


def synthesise(coefs: Array, fs: float) -> Array:
    """Replace `coefs` by their signals."""
    return reconstruct(coefs, WAVELET, wavelet_level(coefs.shape[1], fs), MODE, overwrite=True)


@compilable
def undo_wavelets(coefs: Array, level: int) -> None:
    """Do what `reconstruct` does for `WAVELET` and `MODE`, in place."""
    lengths = np.full(len(coefs), coefs.shape[1], np.int64)
    filter_rows(coefs, lengths, level, _INVERSE_TAPS.copy(), True, True)


def local_variances(coefs: Array) -> Array:
    """Return the mean square of each tile of coefficients, for each row."""
    size = min(_VARIANCE_TILE, coefs.shape[1])
    tiles = coefs[:, : coefs.shape[1] // size * size].reshape(len(coefs), -1, size)
    return np.einsum("ijk,ijk->ij", tiles, tiles) / size


def from_tiles(per_tile: Array, n: int) -> Array:
    """Return a value for each of `n` coefficients, given one for each tile."""
    counts = np.full(per_tile.shape[1], min(_VARIANCE_TILE, n))
    counts[-1] += n - counts.sum()
    return np.repeat(per_tile, counts, axis=1)


def cost_in_bits(variances: Array, step: float) -> Array:
    """Return bits plus distortion in bits, for such Gaussians, by reverse water-filling."""
    ratio = variances / (WATER_LEVEL * step**2)
    return 0.5 * np.log2(np.maximum(ratio, 1)) + np.minimum(ratio, 1) / (2 * math.log(2))


def total_cost(variances: Array, step: float) -> float:
    """Return the `cost_in_bits` of all coefficients, given their `local_variances`."""
    return _VARIANCE_TILE * float(cost_in_bits(variances, step).sum())


def _sorted_sample(coefs: Array) -> tuple[Array, float]:
    flat = coefs.ravel()
    sample = np.sort(np.abs(flat[:: len(flat) // _SAMPLE_SIZE | 1]))
    return sample, len(flat) / len(sample)


def step_for_error(coefs: Array, squared_error: float) -> float:
    """Return the step at which quantising `coefs` gives about this total error."""
    sample, weight = _sorted_sample(coefs)
    # Each magnitude in turn is the edge of the dead zone: all below are lost, the rest rounded.
    steps = sample / _DEAD_ZONE
    errors = np.cumsum(sample**2) + np.arange(len(sample))[::-1] * _ROUNDING_ERROR * steps**2
    finest = math.sqrt(squared_error / coefs.size / _ROUNDING_ERROR)
    return max(float(np.interp(squared_error / weight, errors, steps, left=0)), finest)


def step_for_bits(coefs: Array, bits: float) -> float:
    """Return the step at which coding `coefs` takes about so many bits."""
    sample, weight = _sorted_sample(coefs)
    logs = np.log2(sample[sample > 0][::-1])
    if not len(logs):
        return 1.0
    spent = np.cumsum(logs) + np.arange(1, len(logs) + 1) * (_EXTRA_BITS - logs)
    beyond = max(bits / weight - spent[-1], 0) / len(logs)
    log_edge = np.interp(bits / weight, spent, logs) - min(beyond, _MOST_OCTAVES)
    return float(2**log_edge / _DEAD_ZONE)


def default_step(coefs: Array, energy: float) -> float:
    """Return the step that a stage takes when it is given none: that for a PRDN of about 5."""
    return step_for_error(coefs, energy * (DEFAULT_PRDN / 100) ** 2) or 1.0


def decorrelated(coefs: Array) -> Array:
    """Return the rows' principal components, which stand in for the rotations of a coder."""
    return np.linalg.eigh(coefs @ coefs.T).eigenvectors.T @ coefs


def usual_step(leads: Array, fs: float) -> float:
    """Return the `default_step` of some waveforms."""
    return default_step(analyse(leads.copy(), fs), leads.var(axis=1).sum() * leads.shape[1])


def bits_at_unit_step(leads: Array, fs: float) -> float:
    """Return about the bits of some leads, in wavelets or else in cosines, which suit hum."""
    transforms = fft.dct(leads, norm="ortho"), analyse(leads.copy(), fs)
    sizes = (np.abs(decorrelated(coefs)) / _DEAD_ZONE for coefs in transforms)
    return min(float((np.log2(own[own > 1]) + _EXTRA_BITS).sum()) for own in sizes)
