"""The physical values of a record as the rows of one table."""

import numpy as np

from skecg._core.record import Record
from skecg._utils.typing import Array


def common_length(record: Record) -> int:
    return round(record.duration * record.fs)


def physical_rows(record: Record, start: int, stop: int) -> Array:
    piece = np.full((len(record.leads), stop - start), np.nan)
    for row, lead in zip(piece, record.leads, strict=True):
        samples = lead.samples[start:stop]
        row[: len(samples)] = lead.physical(samples)
    return piece
