"""The inverse cosine transform of a spectrum that is zero but for a few runs of bins."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from skecg._utils.typing import Array

#: The first bin of a run, and its values.
Run = tuple[int, Array]

# A narrow run is a carrier times a slow envelope. So it is computed at nodes that lie far apart,
# and the envelope is interpolated from so many of them. If the envelope turns by no more than this
# angle from one node to the next, the error is under the rounding of float32.
_N_NODES = 6
_MOST_ANGLE = 0.13
# Tuned. With closer nodes, or fewer samples, the plain transform is as quick.
_LEAST_SPACING = 16
_LEAST_SAMPLES = 2**15
# Chosen, so that the arrays of the interpolation stay in the CPU's cache.
_MOST_SPACING = 256
_SAMPLES_AT_ONCE = 2**14


def add_cosines(signal: Array, runs: Sequence[Run], size: int, factor: float) -> None:
    """Add `factor` times the start of the orthonormal inverse DCT-II of `size` bins."""
    spacing = _node_spacing(runs, size)
    if spacing >= _LEAST_SPACING and len(signal) >= _LEAST_SAMPLES:
        _add_by_interpolation(signal, runs, size, factor, spacing)
        return
    spectrum = np.zeros(size, np.float32)
    for start, values in runs:
        spectrum[start : start + len(values)] = values
    wave = fft.idct(spectrum, norm="ortho", overwrite_x=True)[: len(signal)]
    signal += np.multiply(wave, factor, dtype=np.float64)


def _node_spacing(runs: Sequence[Run], size: int) -> int:
    """Return the samples from one node to the next, or 1 for runs that overlap or have bin 0."""
    stop = 1
    for start, values in sorted(runs, key=lambda run: run[0]):
        if start < stop:
            return 1
        stop = start + len(values)
    angle_a_sample = math.pi * max(len(values) for _, values in runs) / (2 * size)
    return _divisor_up_to(2 * size, int(min(_MOST_ANGLE / angle_a_sample, _MOST_SPACING)))


@lru_cache(maxsize=256)
def _divisor_up_to(number: int, most: int) -> int:
    return next((k for k in range(most, 0, -1) if number % k == 0), 1)


def _add_by_interpolation(
    signal: Array, runs: Sequence[Run], size: int, factor: float, spacing: int
) -> None:
    n_blocks = -(-len(signal) // spacing)
    nodes = np.arange(_N_NODES) - (_N_NODES // 2 - 1)  # Around a block, which starts at node 0.
    weights = _lagrange_weights(nodes, np.arange(spacing) / spacing)
    delays = np.arange(spacing) - spacing * nodes[:, None]
    windows = []
    bases = []
    for start, values in runs:
        at_nodes = _analytic_signal(start, values, size, spacing)
        at_nodes = at_nodes.take(np.arange(nodes[0], n_blocks + nodes[-1]), mode="wrap")
        carrier = np.exp(1j * np.pi * (start + (len(values) - 1) / 2) / size * delays)
        basis = factor * weights * carrier
        windows += [sliding_window_view(part, _N_NODES) for part in (at_nodes.real, at_nodes.imag)]
        bases += [basis.real, -basis.imag]
    basis = np.concatenate(bases)
    blocks_at_once = _SAMPLES_AT_ONCE // spacing
    for first in range(0, n_blocks, blocks_at_once):
        some = slice(first, first + blocks_at_once)
        wave = np.concatenate([window[some] for window in windows], axis=1) @ basis
        part = signal[spacing * some.start : spacing * some.stop]
        part += wave.ravel()[: len(part)]


def _analytic_signal(start: int, values: Array, size: int, spacing: int) -> Array:
    """Return one period of a run's complex signal, at each `spacing`th sample."""
    bins = start + np.arange(len(values))
    spectrum = np.zeros(2 * size // spacing, np.complex128)
    spectrum[bins % len(spectrum)] = values * np.exp(0.5j * np.pi * bins / size)
    return math.sqrt(2 / size) * fft.ifft(spectrum, norm="forward", overwrite_x=True)


def _lagrange_weights(nodes: Array, places: Array) -> Array:
    """Return the weight of each node, at each place, in the polynomial through all of them."""
    weights = np.empty((len(nodes), len(places)))
    for i, node in enumerate(nodes):
        others = np.delete(nodes, i)[:, None]
        weights[i] = ((places - others) / (node - others)).prod(axis=0)
    return weights
