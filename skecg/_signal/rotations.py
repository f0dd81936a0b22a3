"""Rotations across leads, as lists of plane rotations.

However coarsely their angles are stored, the product is exactly orthogonal. They are found one at
a time, the most useful first, for as long as one saves more bits than it takes to store.
"""

import math
from collections.abc import Sequence

import numpy as np

from skecg._entropy.fields import Reader, Writer
from skecg._entropy.stream import byte_array
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.jit import brief_kernel, compilable, inline, kernel, subroutine

_MOST_LEADING = 2**40  # Times any base of `write_rotations`, it still fits 63 bits.


def find_rotations(covariances: Array, counts: Array) -> Array:
    """Return rotations, of shape (n, 3), that serve all `covariances`, and rotate those.

    `covariances` has shape (n_bands, n_leads, n_leads), in units of the variance below which a
    value costs nothing, and `counts` gives the values of each band. A row of the result holds two
    leads and an angle.
    """
    n = covariances.shape[1]
    rotations = np.zeros((min(2 * n * n, spec.MAX_ROTATIONS), 3), np.int64)
    price = math.log2(n * n * spec.ANGLES_A_TURN) - 1
    count = _search(covariances, counts.astype(np.float64), price, np.zeros((n, n, 2)), rotations)
    return rotations[:count]


@compilable
def rotation_matrices(n_leads: int, lists: Sequence[Array]) -> Array:
    """Return the matrix of the first list of rotations, and of that followed by each other."""
    matrices = np.empty((len(lists), n_leads, n_leads))
    for number, rotations in enumerate(lists):
        _fill_matrix(rotations, number, matrices)
    return matrices


def write_rotations(out: Writer, rotations: Array, n_leads: int) -> None:
    """Store all of them as one number, whose digits are the rotations."""
    number = 0
    for i, j, angle in rotations.tolist():
        pair = j * (j - 1) // 2 + i
        number = number * _pairs(n_leads) + pair
        number = number * spec.ANGLES_A_TURN + angle % spec.ANGLES_A_TURN
    out.uint(len(rotations))
    out.raw(number.to_bytes(_size(len(rotations), n_leads), "little"))


@compilable
def read_rotations(source: Reader, n_leads: int) -> Array:
    count = source.uint(0, spec.MAX_ROTATIONS if n_leads > 1 else 0)
    rotations = np.zeros((count, 3), np.int64)
    if count:
        number = byte_array(source.raw(_size(count, n_leads))).copy()
        _take_digits(number, _pairs(n_leads), rotations)
    return rotations


@brief_kernel
def _take_digits(number: Array, n_pairs: int, rotations: Array) -> None:
    """Fill in the rotations that are the digits of a little-endian `number`, which is used up."""
    base = n_pairs * spec.ANGLES_A_TURN
    size = len(number)
    for k in range(len(rotations) - 1, -1, -1):
        digit = 0
        for place in range(size - 1, -1, -1):
            quotient, digit = divmod(digit << 8 | number[place], base)
            number[place] = quotient
        if size and not number[size - 1]:
            size -= 1
        pair, angle = divmod(digit, spec.ANGLES_A_TURN)
        j = 1
        while pair >= j:
            pair -= j
            j += 1
        rotations[k, 0] = pair
        rotations[k, 1] = j
        rotations[k, 2] = angle


@compilable
def _pairs(n_leads: int) -> int:
    return n_leads * (n_leads - 1) // 2


@brief_kernel
def _size(count: int, n_leads: int) -> int:
    """Return the bytes of the largest number of so many digits.

    Only the leading bytes of the power are kept. A test shows that no count needs more.
    """
    n_bytes = 0
    leading = 1
    for k in range(count):
        leading *= n_leads * (n_leads - 1) // 2 * spec.ANGLES_A_TURN
        while leading > (_MOST_LEADING if k + 1 < count else 1):
            leading = (leading + 255) >> 8
            n_bytes += 1
    return n_bytes


@subroutine
def _best_angle(covariances: Array, counts: Array, i: int, j: int, result: Array) -> None:
    """Fill in the bits that rotating leads `i` and `j` saves, and the angle; `i` gets more."""
    cross = 0.0
    gap = 0.0
    for band in range(len(counts)):
        c = covariances[band]
        weight = counts[band] / (c[i, i] + c[j, j] + 2)
        cross += weight * 2 * c[i, j]
        gap += weight * (c[i, i] - c[j, j])
    angle = np.rint(math.atan2(cross, gap) * spec.ANGLES_A_TURN / (4 * np.pi))
    cos = math.cos(2 * np.pi * angle / spec.ANGLES_A_TURN)
    sin = math.sin(2 * np.pi * angle / spec.ANGLES_A_TURN)
    saving = 0.0
    for band in range(len(counts)):
        c = covariances[band]
        first = cos * cos * c[i, i] + 2 * cos * sin * c[i, j] + sin * sin * c[j, j]
        second = max(c[i, i] + c[j, j] - first, 0.0)
        gain = (1 + c[i, i]) * (1 + c[j, j]) / ((1 + abs(first)) * (1 + second))
        saving += counts[band] / 2 * math.log2(gain)
    result[0] = saving
    result[1] = angle


@inline
def _rotate(first: Array, second: Array, angle: float) -> None:
    cos = math.cos(2 * np.pi * angle / spec.ANGLES_A_TURN)
    sin = math.sin(2 * np.pi * angle / spec.ANGLES_A_TURN)
    for k in range(len(first)):
        x = first[k]
        y = second[k]
        first[k] = cos * x + sin * y
        second[k] = cos * y - sin * x


@brief_kernel
def _fill_matrix(rotations: Array, number: int, matrices: Array) -> None:
    """Fill in matrix `number`. The first starts as the identity, and any other as the first."""
    rows = matrices[number]
    for i in range(len(rows)):
        for j in range(len(rows)):
            rows[i, j] = matrices[0, i, j] if number else i == j
    for k in range(len(rotations)):
        _rotate(rows[rotations[k, 0]], rows[rotations[k, 1]], rotations[k, 2])


@kernel
def _search(
    covariances: Array, counts: Array, price: float, options: Array, rotations: Array
) -> int:
    first = -1
    second = -1
    for count in range(len(rotations)):
        changed = (first, second)
        best = price
        for j in range(len(options)):
            for i in range(j):
                if count == 0 or i in changed or j in changed:
                    _best_angle(covariances, counts, i, j, options[i, j])
                if options[i, j, 0] > best:
                    first = i
                    second = j
                    best = options[i, j, 0]
        if best == price:
            return count
        angle = options[first, second, 1]
        rotations[count, 0] = first
        rotations[count, 1] = second
        rotations[count, 2] = angle
        for band in range(len(counts)):
            _rotate(covariances[band, first], covariances[band, second], angle)
            _rotate(covariances[band, :, first], covariances[band, :, second], angle)
    return len(rotations)
