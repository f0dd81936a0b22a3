"""Rotations across leads, as lists of plane rotations.

However coarsely their angles are stored, the product is exactly orthogonal. They are found one at
a time, the most useful first, for as long as one saves more bits than it takes to store.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.jit import brief_kernel, inline, kernel
from skecg._utils.typing import Array

_NO_ROTATIONS = np.zeros((0, 3), np.int64)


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


def rotation_matrices(n_leads: int, shared: Array, own: Sequence[Array] = ()) -> Array:
    """Return the matrix of the `shared` rotations, and of those followed by each of the `own`."""
    lists = [shared, *own]
    matrices = np.zeros((len(lists), n_leads, n_leads))
    stops = np.array(list(accumulate(map(len, lists))))
    _fill_matrices(np.concatenate(lists), stops, matrices)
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


def read_rotations(source: Reader, n_leads: int) -> Array:
    count = source.uint(0, spec.MAX_ROTATIONS if n_leads > 1 else 0)
    if not count:
        return _NO_ROTATIONS
    number = int.from_bytes(source.raw(_size(count, n_leads)), "little")
    pairs = _lead_pairs(n_leads)
    base = len(pairs) * spec.ANGLES_A_TURN
    fields: list[int] = []  # Backwards, since the lowest digit is the last rotation.
    for _ in range(count):
        number, digit = divmod(number, base)
        fields.append(digit % spec.ANGLES_A_TURN)
        fields += pairs[digit // spec.ANGLES_A_TURN]
    return np.array(fields[::-1], np.int64).reshape(-1, 3)


@lru_cache(maxsize=8)
def _lead_pairs(n_leads: int) -> list[tuple[int, int]]:
    """Return the later lead and the earlier one of each pair, in the order of their numbers."""
    return [(j, i) for j in range(n_leads) for i in range(j)]


def _pairs(n_leads: int) -> int:
    return n_leads * (n_leads - 1) // 2


@lru_cache(maxsize=256)
def _size(count: int, n_leads: int) -> int:
    return (((_pairs(n_leads) * spec.ANGLES_A_TURN) ** count - 1).bit_length() + 7) // 8


@kernel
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
def _fill_matrices(rotations: Array, stops: Array, matrices: Array) -> None:
    n_leads = matrices.shape[1]
    for i in range(n_leads):
        matrices[0, i, i] = 1.0
    start = 0
    for number in range(len(matrices)):
        rows = matrices[number]
        for i in range(n_leads):
            for j in range(n_leads):
                rows[i, j] = matrices[0, i, j]
        for k in range(start, stops[number]):
            _rotate(rows[rotations[k, 0]], rows[rotations[k, 1]], rotations[k, 2])
        start = stops[number]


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
