"""Weighted sums of rows, for decoders.

BLAS would take a call for each of their many small products, and could not skip what is zero.
"""

import numpy as np

from skecg._utils.jit import compilable, fill, inline, is_zero, vector_kernel
from skecg._utils.typing import Array

_TILE = 256  # Chosen: so many columns of twelve leads stay in the CPU's cache.
_ROWS_AT_ONCE = 4  # As many as `sum_rows` spells out.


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
