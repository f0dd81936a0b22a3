"""NumPy files and CSV output, with a JSON file beside them for what they cannot hold."""

import csv
import json
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._utils.times import parse_start
from skecg._utils.typing import Array
from skecg.io._lazy import LazySamples, iter_blocks
from skecg.io._record import MOST_LEADS, Annotation, Lead, Record

_BLOCK = 2**18
_NPY_ORIGIN = re.compile(r"npy (u?int(?:8|16|32|64)|float(?:16|32|64)) (flat|rows|columns)")
_LEAD_FIELDS = ("name", "fs", "unit", "gain", "baseline", "adc_bits")


def sidecar_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def _write_sidecar(record: Record, path: Path, n_times: int) -> None:
    content = {
        "skecg": 1,
        "n_times": n_times,
        "leads": [{key: getattr(lead, key) for key in _LEAD_FIELDS} for lead in record.leads],
        "start_time": record.start_time and record.start_time.isoformat(),
        "comments": record.comments,
        "annotations": record.annotations,
    }
    sidecar_path(path).write_text(json.dumps(content, default=lambda value: value.item()))


def read_sidecar(path: Path) -> dict[str, Any] | None:
    """What `write_record` noted about the table at `path`, if it wrote that."""
    try:
        content = json.loads(sidecar_path(path).read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    return content if isinstance(content, dict) and "skecg" in content else None


def apply_sidecar(record: Record, path: Path, content: dict[str, Any]) -> Record:
    """Give a record of physical values its calibration and its metadata back."""
    shape = len(record.leads), len(record.leads[0].samples)
    try:
        if shape != (len(content["leads"]), content["n_times"]):
            warnings.warn(
                f"{sidecar_path(path)} describes another table; it is ignored.", stacklevel=4
            )
            return record
        leads = []
        for old, fields in zip(record.leads, content["leads"], strict=True):
            leads.append(lead := Lead(samples=[], **fields))
            lead.samples = LazySamples(shape[1], partial(_recalibrate, old, lead))
        start = parse_start(content["start_time"])
        events = [Annotation(*event) for event in content["annotations"]]
        return replace(
            record, leads=leads, start_time=start, comments=content["comments"], annotations=events
        )
    except (KeyError, TypeError) as error:
        raise ValueError(f"{sidecar_path(path)} is damaged ({error!r}).") from error


def _recalibrate(old: Lead, new: Lead, start: int, stop: int) -> Array:
    physical = old.physical(old.samples[start:stop])
    counts = physical * new.gain + new.baseline
    return np.where(new.physical(np.rint(counts)) == physical, np.rint(counts), counts)


def open_npy(path: Path, fs: float | None) -> Record:
    """An array of one lead, or of several whose longer axis is time."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        shape, dtype = array.shape, array.dtype
    except OSError:
        raise
    except Exception as error:  # A bad header raises whatever parsing it as Python does.
        raise ValueError(
            f"{path}: not a NumPy file of numbers, or one cut short ({error})."
        ) from error
    if dtype.kind not in "iuf" or len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(
            f"{path}: expected a 1-D or 2-D array of real numbers; got {dtype} of shape {shape}."
        )
    sidecar = read_sidecar(path)
    if sidecar and fs is None:
        fs = sidecar["leads"][0]["fs"]
    if fs is None:
        raise ValueError(f"{path}: a NumPy file holds no sampling rate; give fs (--fs).")
    order = "flat" if len(shape) == 1 else "rows" if shape[0] <= shape[1] else "columns"
    if sidecar and order != "flat":
        order = "rows" if shape[0] == len(sidecar["leads"]) else "columns"
    elif min(shape) > MOST_LEADS and order == "columns":
        raise ValueError(
            f"{path}: in shape {shape} it is not clear which axis is time; save it as (n_leads, "
            "n_times)."
        )

    def as_rows(values: Array) -> Array:
        return values.T if order == "columns" else np.atleast_2d(values)

    def read(i: int, start: int, stop: int) -> Array:
        # Mapped anew each time, so that what has been read does not stay in memory.
        return exact_floats(as_rows(np.load(path, mmap_mode="r"))[i, start:stop])

    n_leads, n_times = as_rows(array).shape
    leads = [
        Lead(f"lead{i + 1}", LazySamples(n_times, partial(read, i)), fs) for i in range(n_leads)
    ]
    record = Record(leads, path.stem, source_format=f"npy {dtype.name} {order}")
    return apply_sidecar(record, path, sidecar) if sidecar else record


def exact_floats(values: Array) -> Array:
    """`values` as float64, which must hold them exactly."""
    floats = np.array(values, dtype=np.float64)
    if values.dtype.kind in "iu" and values.dtype.itemsize > 4 and (np.abs(floats) >= 2**53).any():
        raise ValueError("Integers must be smaller than 2**53 in magnitude.")
    return floats


def _common_length(record: Record) -> int:
    return round(record.duration * record.fs)


def _physical(record: Record, start: int, stop: int) -> Array:
    block = np.full((len(record.leads), stop - start), np.nan)
    for row, lead in zip(block, record.leads, strict=True):
        samples = lead.samples[start:stop]
        row[: len(samples)] = lead.physical(samples)
    return block


def write_npy(record: Record, path: Path) -> None:
    """Physical values of shape (n_leads, n_times), or laid out as the array that was read."""
    n_leads, n_times = len(record.leads), _common_length(record)
    dtype, order = np.dtype(np.float64), "rows"
    if origin := _NPY_ORIGIN.fullmatch(record.source_format or ""):
        order = "rows" if n_leads > 1 and origin[2] == "flat" else origin[2]
        dtype = np.dtype(origin[1]) if _fits(record, np.dtype(origin[1])) else dtype
    shape = {"flat": (n_times,), "rows": (n_leads, n_times), "columns": (n_times, n_leads)}[order]
    np.lib.format.open_memmap(path, "w+", dtype, shape).flush()
    for start in range(0, n_times, _BLOCK):
        stop, array = min(start + _BLOCK, n_times), np.load(path, mmap_mode="r+")
        (array.T if order == "columns" else np.atleast_2d(array))[:, start:stop] = _physical(
            record, start, stop
        )
        array.flush()
    _write_sidecar(record, path, n_times)


def _fits(record: Record, dtype: np.dtype) -> bool:
    if dtype == np.float64:
        return True
    with np.errstate(invalid="ignore", over="ignore"):
        return all(
            np.array_equal(values.astype(dtype), values, equal_nan=True)
            for block in iter_blocks(record)
            for values in map(Lead.physical, record.leads, block)
        )


def _heading(lead: Lead) -> str:
    text = " ".join((lead.name + (f" ({lead.unit})" if lead.unit else "")).split())
    # A spreadsheet would run a cell that starts like a formula; so might one of another locale,
    # which splits the line at semicolons. An apostrophe marks text.
    return re.sub(r"(^|;)(?=\s*[-+=@])", r"\1'", text)


def write_csv(record: Record, path: Path) -> None:
    """A column of times in seconds, then one of physical values for each lead; gaps are NaN."""
    n_times, fs = _common_length(record), record.fs
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(["time (s)", *map(_heading, record.leads)])
        for start in range(0, n_times, _BLOCK):
            stop = min(start + _BLOCK, n_times)
            times = (f"{time:.7f}" for time in (np.arange(start, stop) / fs).tolist())
            writer.writerows(zip(times, *_physical(record, start, stop).tolist(), strict=True))
    _write_sidecar(record, path, n_times)
