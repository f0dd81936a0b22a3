"""The JSON file beside a table, for what the table cannot hold."""

import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lazy import LazySamples
from skecg._core.lead import Lead, lead_fields
from skecg._core.record import Record
from skecg._utils.arrays import Array
from skecg._utils.validation import check_rate
from skecg.io._foreign.base import without_gzip
from skecg.io._times import parse_start


def sidecar_path(path: Path) -> Path:
    return path.with_name(without_gzip(path).name + ".json")


def write_sidecar(record: Record, path: Path, n_times: int, **of_table: Any) -> None:
    content = {
        "skecg": 1,
        "n_times": n_times,
        "leads": list(map(lead_fields, record.leads)),
        "start_time": record.start_time and record.start_time.isoformat(),
        "comments": record.comments,
        "annotations": list(record.annotations),
        "label_descriptions": record.label_descriptions,
    }
    sidecar_path(path).write_text(json.dumps(content | of_table))


def read_sidecar(path: Path) -> dict[str, Any] | None:
    """Return what `write_record` noted about the table at `path`, if it wrote that."""
    file = sidecar_path(path)
    try:
        data = file.read_bytes()
        content = json.loads(data)
        if not (isinstance(content, dict) and "skecg" in content):
            return None
        check_rate(content["leads"][0]["fs"])
    except FileNotFoundError:
        return None
    except RecursionError:
        raise ValueError(f"{file} is nested too deeply to be read as JSON.") from None
    except (ValueError, LookupError, TypeError) as error:
        if b'"skecg"' not in data:  # It is another program's.
            return None
        raise ValueError(f"{file} is damaged ({error!r}).") from error
    return content


def sidecars_of(path: Path) -> list[Path]:
    """Return the companion of a table, if it has one, even if that is damaged."""
    try:
        return [] if read_sidecar(path) is None else [sidecar_path(path)]
    except ValueError:
        return [sidecar_path(path)]
    except OSError:
        return []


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
            lead = Lead(samples=[], **fields)
            leads.append(lead)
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
