"""NumPy files and CSV output, with a JSON file beside them for what they cannot hold."""

import csv
import hashlib
import json
import re
import warnings
from dataclasses import replace
from functools import lru_cache, partial
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

import numpy as np

from skecg._records.lazy import LazySamples, iter_blocks
from skecg._records.record import MOST_LEADS, Annotation, Lead, Record, lead_fields
from skecg._utils.times import parse_start
from skecg._utils.typing import Array

_BLOCK = 2**18
_TEXT_BLOCK = 2**14  # Rows that are parsed at once.
_CACHED_SAMPLES = 2**22  # More than a chunk has, whose leads are asked for one after another.
_NPY_ORIGIN = re.compile(r"npy (u?int(?:8|16|32|64)|float(?:16|32|64)) (flat|rows|columns)")
_LEAD_FIELDS = ("name", "fs", "unit", "gain", "baseline", "adc_bits")


def sidecar_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def _write_sidecar(record: Record, path: Path, n_times: int, **of_table: Any) -> None:
    content = {
        "skecg": 1,
        "n_times": n_times,
        "leads": list(map(_noted_fields, record.leads)),
        "start_time": record.start_time and record.start_time.isoformat(),
        "comments": record.comments,
        "annotations": record.annotations,
        "label_descriptions": record.label_descriptions,
    }
    sidecar_path(path).write_text(json.dumps(content | of_table))


def _noted_fields(lead: Lead) -> dict[str, Any]:
    """Return the lead's fields, without empty ones that earlier releases do not know."""
    return {key: x for key, x in lead_fields(lead).items() if x or key in _LEAD_FIELDS}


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
            record,
            leads=leads,
            start_time=start,
            comments=content["comments"],
            annotations=events,
            label_descriptions=content.get("label_descriptions", {}),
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
        is_square_by_columns = shape[0] == shape[1] and sidecar.get("order") == "columns"
        is_by_rows = shape[0] == len(sidecar["leads"]) and not is_square_by_columns
        order = "rows" if is_by_rows else "columns"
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
    # Not through a memory map, with which a full disk ends the process.
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        first_byte = file.tell()
        for start in range(0, n_times, _BLOCK):
            block = _physical(record, start, min(start + _BLOCK, n_times)).astype(dtype)
            if order == "columns":
                file.write(block.T.tobytes())
                continue
            for i, row in enumerate(block):
                file.seek(first_byte + (i * n_times + start) * dtype.itemsize)
                file.write(row.tobytes())
    _write_sidecar(record, path, n_times, order=order)


def _fits(record: Record, dtype: np.dtype) -> bool:
    if dtype == np.float64:
        return True
    if dtype.kind != "f" and len({len(lead.samples) for lead in record.leads}) > 1:
        return False  # The shorter leads end in a gap.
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
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter=_separator(path), lineterminator="\n")
        writer.writerow(["time (s)", *map(_heading, record.leads)])
        for start in range(0, n_times, _BLOCK):
            stop = min(start + _BLOCK, n_times)
            times = (f"{time:.7f}" for time in (np.arange(start, stop) / fs).tolist())
            writer.writerows(zip(times, *_physical(record, start, stop).tolist(), strict=True))
    _write_sidecar(record, path, n_times, sha256=_digest(path), separator=_separator(path))


def _separator(path: Path) -> str:
    return "," if path.suffix.lower() == ".csv" else "\t"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def open_written_table(path: Path) -> Record | None:
    """Return the record in a text file that is as `write_csv` left it; None for any other file.

    Nothing about such a file has to be found out, whatever its leads are called.
    """
    sidecar = read_sidecar(path)
    if not (sidecar and "sha256" in sidecar and sidecar["sha256"] == _digest(path)):
        return None
    with path.open("rb") as file:
        ends_of_lines = accumulate(map(len, file))
        block_starts = list(islice(ends_of_lines, 0, None, _TEXT_BLOCK))

    @lru_cache(maxsize=2 + _CACHED_SAMPLES // _TEXT_BLOCK // len(sidecar["leads"]))
    def read_block(index: int) -> Array:
        with path.open("rb") as file:
            file.seek(block_starts[index])
            lines = [line.decode() for line in islice(file, _TEXT_BLOCK)]
        return np.loadtxt(lines, delimiter=sidecar["separator"], ndmin=2).T

    def read(column: int, start: int, stop: int) -> Array:
        indices = range(start // _TEXT_BLOCK, (stop - 1) // _TEXT_BLOCK + 1)
        values = np.concatenate([read_block(index)[column] for index in indices])
        return values[start % _TEXT_BLOCK :][: stop - start]

    leads = [
        Lead("", LazySamples(sidecar["n_times"], partial(read, column)), fields["fs"])
        for column, fields in enumerate(sidecar["leads"], 1)
    ]
    return apply_sidecar(Record(leads, path.stem, source_format="csv"), path, sidecar)
