"""What `compress` takes as a recording."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skecg._core.checks import checked
from skecg._core.lazy import LazySamples
from skecg._core.lead import Lead
from skecg._core.record import Record, with_units
from skecg._core.signals import as_rows, has_records, is_ragged
from skecg._core.wfdb_objects import from_wfdb, is_wfdb_record
from skecg._utils import spec
from skecg._utils.arrays import DTYPES, exact_floats
from skecg._utils.typing import Array
from skecg._utils.units import Units
from skecg._utils.validation import check_axes, check_count
from skecg.io._container.header import Header
from skecg.io._records import header_of


def as_record(
    x: Any, fs: float | None, units: Units, *, needs_fs: bool, generations: int
) -> tuple[Record, Header]:
    """Turn every accepted input into a record and its header. `generations` is for an array."""
    if isinstance(x, Record):
        x = with_units(checked(x), units, strict=True)
        if fs is not None and any(lead.fs != fs for lead in x.leads):
            raise ValueError(f"The Record has its own rate, {x.leads[0].fs:g} Hz; got fs={fs!r}.")
        return x, header_of(x)
    if isinstance(x, str | os.PathLike):
        raise TypeError(
            f"x must be an array or a Record; to compress a file, pass read_record({str(x)!r})."
        )
    array = _as_array(x)
    check_count("leads", len(np.atleast_2d(array)), spec.MAX_LEADS)
    if fs is None and needs_fs:
        raise ValueError("An array needs its sampling rate: give fs, in Hz.")
    leads = [
        Lead("", LazySamples(len(row), partial(_read_row, row)), fs or 1.0)
        for row in np.atleast_2d(array)
    ]
    record = with_units(Record(leads, generations=generations), units, strict=True)
    flat = array.ndim == 1
    return record, replace(header_of(record), dtype=array.dtype, flat=flat, has_fs=fs is not None)


def as_given_by_user(x: Any) -> Any:
    """Return a Record or an array for one recording, unless its axes are the wrong way round."""
    if is_wfdb_record(x):
        return from_wfdb(x)
    if isinstance(x, Record | str | os.PathLike):
        return x
    array = _as_array(as_rows(x))
    check_axes(array.shape)
    return array


def _as_array(x: Any) -> Array:
    """Return the leads of one recording as an array, with NaN for what is masked."""
    if has_records(x):
        shape = f" of shape {x.shape}" if isinstance(x, np.ndarray) else ""
        raise ValueError(
            f"compress takes one recording, and these are several{shape}. "
            "skecg.compress_collection takes (n_records, n_leads, n_times), or any list of them."
        )
    if is_ragged(x):
        raise ValueError(
            "Leads that are given together must have one length; compress them one by one, or as a "
            "Record."
        )
    array = x.astype(np.float64).filled(np.nan) if np.ma.is_masked(x) else np.asarray(x)
    if array.dtype.name not in DTYPES:
        raise ValueError(f"x must hold real numbers of up to 64 bits; got dtype {array.dtype}.")
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            "x must have shape (n_times,) or (n_leads, n_times), and not be empty; got "
            f"{array.shape}."
        )
    return array


def _read_row(row: Array, start: int, stop: int) -> Array:
    return exact_floats(row[start:stop])
