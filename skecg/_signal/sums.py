"""Weighted sums of rows, and of a few runs of cosines, for decoders.

BLAS would take a call for each of their many small products, and could not skip what is zero.

A narrow run of cosines is a carrier times a slow envelope. So its complex signal is computed only
at *nodes* that lie far apart, and the envelope is interpolated between them. That is far quicker
than a transform of all bins.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from skecg._utils.arrays import Array
from skecg._utils.jit import compilable, fill, inline, is_zero, vector_kernel

_TILE = 256  # This many columns of twelve leads stay in the CPU's cache.
_ROWS_AT_ONCE = 4  # As many as `sum_rows` spells out.

#: The first bin of a run, and its values.
Run = tuple[int, Array]

# With these nodes around a sample, and an envelope that turns by no more than this angle from one
# to the next, the error is under the rounding of float32.
_N_NODES = 8
_MOST_ANGLE = 0.27
_FIRST_NODE = 1 - _N_NODES // 2  # Of those around the samples from node 0 to node 1.
_MOST_SPACING = 128  # So that the weights of the nodes stay in the CPU's cache.
_VECTOR = 8  # The samples that a CPU takes at once.
# Tuned: the terms that may be summed for each sample before the transform is the quicker.
_MOST_TERMS_A_SAMPLE = 24


@inline
def sum_rows(weights: Array, rows: Array, start: int, total: Array) -> None:
    """Fill `total` with the sum of each weight times its row, from the column `start` on."""
    fill(total, 0.0)
    n_grouped = len(weights) // _ROWS_AT_ONCE * _ROWS_AT_ONCE
    for k in range(0, n_grouped, _ROWS_AT_ONCE):
        by = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        a = rows[k, start:]
        b = rows[k + 1, start:]
        c = rows[k + 2, start:]
        d = rows[k + 3, start:]
        for i in range(len(total)):
            total[i] += by[0] * a[i] + by[1] * b[i] + by[2] * c[i] + by[3] * d[i]
    for k in range(n_grouped, len(weights)):
        weight = weights[k]
        row = rows[k, start:]
        for i in range(len(total)):
            total[i] += weight * row[i]


@compilable
def unmix(rows: Array, bands: Array, matrices: Array, scales: Array) -> None:
    """Multiply each band of the leads, in place, by the transpose of its matrix.

    The rows are one or more groups of leads, and empty bands have no matrix. Each row is then
    divided by its entry in `scales`, and is zero beyond the bands.
    """
    n_leads = matrices.shape[1]
    work = np.empty((n_leads, _TILE)), np.zeros(n_leads, np.int64), np.empty(n_leads)
    _unmix(rows, bands, matrices, scales, work)


@inline
def _unmix_tile(
    rows: Array, start: int, stop: int, matrix: Array, scales: Array, work: tuple[Array, ...]
) -> None:
    tile, sources, weights = work
    count = 0
    for source in range(len(rows)):
        part = rows[source, start:stop]
        if not is_zero(part):  # In the finest bands, most components are.
            for i in range(len(part)):
                tile[count, i] = part[i]
            sources[count] = source
            count += 1
    for lead in range(len(rows) if count else 0):
        factor = 1 / scales[lead]
        for k in range(count):
            weights[k] = matrix[sources[k], lead] * factor
        sum_rows(weights[:count], tile, 0, rows[lead, start:stop])


@vector_kernel
def _unmix(
    rows: Array, bands: Array, matrices: Array, scales: Array, work: tuple[Array, ...]
) -> None:
    n_leads = matrices.shape[1]
    for first_row in range(0, len(rows), n_leads):
        leads = rows[first_row : first_row + n_leads]
        n_done = 0
        stop = 0
        for size in bands:
            first = stop
            stop += size
            for start in range(first, stop, _TILE):
                end = min(start + _TILE, stop)
                _unmix_tile(leads, start, end, matrices[n_done], scales[first_row:], work)
            if size:
                n_done += 1
        for lead in range(n_leads):
            fill(leads[lead, stop:], 0.0)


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
