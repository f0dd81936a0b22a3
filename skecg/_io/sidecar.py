"""The JSON file beside a table, for what the table cannot hold."""

import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._io.base import without_gzip
from skecg._records import Annotation, LazySamples, Lead, Record, lead_fields
from skecg._utils.times import parse_start
from skecg._utils.typing import Array

_LEAD_FIELDS = ("name", "fs", "unit", "gain", "baseline", "adc_bits")


def sidecar_path(path: Path) -> Path:
    return path.with_name(without_gzip(path).name + ".json")


def write_sidecar(record: Record, path: Path, n_times: int, **of_table: Any) -> None:
    content = {
        "skecg": 1,
        "n_times": n_times,
        "leads": list(map(_noted_fields, record.leads)),
        "start_time": record.start_time and record.start_time.isoformat(),
        "comments": record.comments,
        "annotations": list(record.annotations),
        "label_descriptions": record.label_descriptions,
    }
    sidecar_path(path).write_text(json.dumps(content | of_table))


def _noted_fields(lead: Lead) -> dict[str, Any]:
    """Return the lead's fields, without empty ones that earlier releases do not know."""
    return {key: x for key, x in lead_fields(lead).items() if x or key in _LEAD_FIELDS}


def read_sidecar(path: Path) -> dict[str, Any] | None:
    """Return what `write_record` noted about the table at `path`, if it wrote that."""
    try:
        content = json.loads(sidecar_path(path).read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    return content if isinstance(content, dict) and "skecg" in content else None


def sidecars_of(path: Path) -> list[Path]:
    """Return the companion of a table, if there is one that can be read."""
    try:
        return [] if read_sidecar(path) is None else [sidecar_path(path)]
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
