"""The inverse cosine transform of a spectrum that is zero but for a few runs of bins.

A narrow run is a carrier times a slow envelope. So its complex signal is computed only at *nodes*
that lie far apart, and the envelope is interpolated between them. That is far quicker than a
transform of all bins.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from skecg._signal.sums import sum_rows
from skecg._utils.jit import compilable, inline, vector_kernel
from skecg._utils.typing import Array

#: The first bin of a run, and its values.
Run = tuple[int, Array]

# With so many nodes around a sample, and an envelope that turns by no more than this angle from one
# to the next, the error is under the rounding of float32.
_N_NODES = 8
_MOST_ANGLE = 0.27
_FIRST_NODE = 1 - _N_NODES // 2  # Of those around the samples from node 0 to node 1.
_MOST_SPACING = 128  # Chosen, so that the weights of the nodes stay in the CPU's cache.
_VECTOR = 8  # The samples that a CPU takes at once.
# Tuned: the terms that may be summed for each sample before the transform is the quicker.
_MOST_TERMS_A_SAMPLE = 24


def add_cosines(signal: Array, runs: Sequence[Run], size: int, factor: float) -> None:
    """Add `factor` times the start of the orthonormal inverse DCT-II of `size` bins."""
    if are_narrow(runs, size):
        add_narrow_runs(signal, runs, size, factor)
    else:
        add_transform(signal, runs, size, factor)


def add_transform(signal: Array, runs: Sequence[Run], size: int, factor: float) -> None:
    """Do what `add_cosines` does, by a transform of all bins in float32."""
    spectrum = np.zeros(size, np.float32)
    for start, values in runs:
        spectrum[start : start + len(values)] = values
    wave = fft.idct(spectrum, norm="ortho", overwrite_x=True)[: len(signal)]
    signal += np.multiply(wave, factor, dtype=np.float64)


@compilable
def are_narrow(runs: Sequence[Run], size: int) -> bool:
    """Return whether `add_narrow_runs` takes these: they are narrow, apart, and without bin 0."""
    n_terms = 0.0
    for number, (start, values) in enumerate(runs):
        n_terms += len(values) / _node_spacing(len(values), size)
        if start == 0:
            return False
        for earlier in range(number):
            other_start, other = runs[earlier]
            if start < other_start + len(other) and other_start < start + len(values):
                return False
    return n_terms <= _MOST_TERMS_A_SAMPLE


@compilable
def _node_spacing(n_bins: int, size: int) -> int:
    angle_a_sample = math.pi * n_bins / (2 * size)
    spacing = min(max(int(_MOST_ANGLE / angle_a_sample), 1), _MOST_SPACING)
    return spacing if spacing < _VECTOR else spacing - spacing % _VECTOR


@compilable
def add_narrow_runs(signal: Array, runs: Sequence[Run], size: int, factor: float) -> None:
    """Do what `add_cosines` does, for runs that `are_narrow`."""
    for start, values in runs:
        spacing = _node_spacing(len(values), size)
        nodes = np.empty(2 * (len(signal) // spacing + _N_NODES))
        _fill_nodes(start, values, size, spacing, np.empty((4, len(values))), nodes)
        carrier = math.pi * (start + (len(values) - 1) / 2) / size
        work = np.empty((2 * _N_NODES + 1, spacing))
        _interpolate(nodes, carrier, factor * math.sqrt(2 / size), work, signal)


@vector_kernel
def _fill_nodes(
    start: int, values: Array, size: int, spacing: int, work: Array, nodes: Array
) -> None:
    """Fill in the real and the imaginary part of the run's signal at each node, in turn."""
    real = work[0]
    imaginary = work[1]
    turn_cos = work[2]
    turn_sin = work[3]
    for k in range(len(values)):
        frequency = math.pi * (start + k) / size
        phase = frequency * (_FIRST_NODE * spacing + 0.5)
        real[k] = values[k] * math.cos(phase)
        imaginary[k] = values[k] * math.sin(phase)
        turn_cos[k] = math.cos(frequency * spacing)
        turn_sin[k] = math.sin(frequency * spacing)
    for node in range(len(nodes) // 2):
        real_sum = 0.0
        imaginary_sum = 0.0
        for k in range(len(values)):
            x = real[k]
            y = imaginary[k]
            real_sum += x
            imaginary_sum += y
            real[k] = x * turn_cos[k] - y * turn_sin[k]
            imaginary[k] = x * turn_sin[k] + y * turn_cos[k]
        nodes[2 * node] = real_sum
        nodes[2 * node + 1] = imaginary_sum


@inline
def _turn(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@inline
def _lagrange_weight(node: int, place: float) -> float:
    """Return the share of a node, at a place, in the polynomial through all the nodes."""
    here = 1.0
    at_node = 1.0
    for other in range(_FIRST_NODE, _FIRST_NODE + _N_NODES):
        if other != node:
            here *= place - other
            at_node *= node - other
    return here / at_node


@vector_kernel
def _interpolate(nodes: Array, carrier: float, scale: float, work: Array, signal: Array) -> None:
    """Add the real signal between the nodes. `work` has a column for each sample of a spacing."""
    spacing = work.shape[1]
    back = _turn(-carrier * spacing)  # The carrier's turn back by one node.
    for t in range(spacing):
        turn = scale * _turn(carrier * (t - _FIRST_NODE * spacing))
        for number in range(_N_NODES):
            weight = _lagrange_weight(_FIRST_NODE + number, t / spacing)
            work[2 * number, t] = weight * turn.real
            work[2 * number + 1, t] = -weight * turn.imag
            turn *= back
    for tile, start in enumerate(range(0, len(signal), spacing)):
        part = signal[start : start + spacing]
        wave = work[2 * _N_NODES, : len(part)]
        sum_rows(nodes[2 * tile : 2 * (tile + _N_NODES)], work, 0, wave)
        for t in range(len(part)):
            part[t] += wave[t]
