"""Writing EDF+ and BDF+, through the edfio package.

These formats have no gaps, comments or odd lengths. The writer notes them in annotations that
start with "skecg:", and the reader turns those back.
"""

import datetime
import json
import math
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from skecg._core.layout import runs
from skecg._utils.typing import Array
from skecg.io._counts import IntegerScale, fit_counts
from skecg.io._edf_read import FIELDS, MARK, Spans
from skecg.io._lazy import iter_blocks
from skecg.io._record import Annotation, Lead, Record


def write_edf(record: Record, path: Path) -> None:
    """Write EDF+, or BDF+ if the suffix is ".bdf". It takes 2 or 4 bytes of memory a sample."""
    is_bdf = path.suffix.lower() == ".bdf"
    limit, advice = (2**23, "WFDB holds more.") if is_bdf else (2**15, "BDF and WFDB hold more.")
    counts = fit_counts(record, -limit, limit - 1, whole_baseline=False, advice=advice)
    rates = [Fraction(lead.fs).limit_denominator(10_000) for lead in record.leads]
    seconds = math.lcm(*(rate.denominator for rate in rates))
    n_records = max(
        math.ceil(len(lead.samples) / rate / seconds)
        for lead, rate in zip(record.leads, rates, strict=True)
    )
    digital, gaps = _digitise(
        record, counts, [int(rate * seconds * n_records) for rate in rates], is_bdf
    )
    signals = [
        _signal(edfio.BdfSignal if is_bdf else edfio.EdfSignal, *parts, limit)
        for parts in zip(record.leads, digital, counts, map(float, rates), strict=True)
    ]
    start = record.start_time
    in_range = isinstance(start, datetime.datetime) and 1985 <= start.year <= 2084
    # Every data record gets as much room for annotations as the fullest, so notes are spread out.
    notes = list(_notes(record, signals, digital))
    spacing = min(seconds, record.duration / (len(notes) + 1))
    events = [_note(round(i * spacing, 6), **note) for i, note in enumerate(notes)]
    events += map(_event, record.annotations)
    for i, rate in enumerate(rates):
        events += [_note(float(a / rate), float((b - a) / rate), gap=[i, a, b]) for a, b in gaps[i]]
    edf = (edfio.Bdf if is_bdf else edfio.Edf)(
        signals,
        recording=edfio.Recording(startdate=start.date() if in_range else None),  # type: ignore[union-attr]
        starttime=start.time() if isinstance(start, datetime.datetime) else start,
        data_record_duration=seconds,
        annotations=events,
    )
    for comment in record.comments:
        if field := _header_field(comment):
            setattr(edf, *field)
    edf.write(path)


def _header_field(comment: str) -> tuple[str, str] | None:
    for prefix, name in FIELDS.items():
        text = comment.removeprefix(prefix)
        if text != comment and text == _ascii(text, 80):
            return name, text
    return None


def _ascii(text: str, size: int) -> str:
    return re.sub(r"[^ -~]", "?", text)[:size].strip()


def _digitise(
    record: Record, counts: list[IntegerScale], sizes: list[int], is_bdf: bool
) -> tuple[list[Array], list[Spans]]:
    """The padded integers of each lead, and its gaps."""
    dtype = np.int32 if is_bdf else np.int16
    digital = [
        np.full(n, np.clip(round(c.baseline), c.low, c.high), dtype)
        for n, c in zip(sizes, counts, strict=True)
    ]
    gaps: list[Spans] = [[] for _ in counts]
    filled = [0] * len(counts)
    for block in iter_blocks(record):
        for i, samples in enumerate(block):
            target, missing = digital[i][filled[i] :][: len(samples)], np.isnan(samples)
            np.copyto(target, counts[i].convert(samples), "unsafe", where=~missing)
            gaps[i] += (runs(missing) + filled[i]).tolist()
            filled[i] += len(samples)
    return digital, gaps


def _range_end(counts: IntegerScale, inner: int, outer: int) -> tuple[int, float]:
    """The count between these whose physical value EDF's 8 characters hold best, and that value."""
    way = 1 if outer >= inner else -1
    candidates = np.r_[inner : outer + way : way][: 2**16]
    candidates = np.r_[outer, candidates[::-1]]
    physical = (candidates - counts.baseline) / counts.gain
    digits = np.floor(np.log10(np.maximum(np.abs(physical), 1))) + 1
    unit = 10.0 ** np.maximum(7 - digits - (physical < 0), 0)
    best = np.argmin(
        np.round(np.abs(np.rint(physical * unit) / unit - physical) * abs(counts.gain), 8)
    )
    return int(candidates[best]), float(np.rint(physical * unit)[best] / unit[best])


def _signal(
    kind: Any, lead: Lead, digital: Array, counts: IntegerScale, fs: float, limit: int
) -> Any:
    low, bottom = _range_end(counts, max(counts.low - 1, -limit), -limit)
    high, top = _range_end(counts, min(counts.high + 1, limit - 1), limit - 1)
    error = max(abs(p * counts.gain + counts.baseline - d) for p, d in ((bottom, low), (top, high)))
    if error > 0.5 or max(abs(bottom), abs(top)) >= 1e7:
        raise ValueError(
            f"EDF's 8 characters cannot hold the range of lead {lead.name!r} in {lead.unit}; "
            "change its unit, or write WFDB."
        )
    # edfio rounds the limits outwards, so they are handed over a hair inwards.
    limits = (
        p if p.is_integer() else p + abs(p) * way for p, way in ((bottom, 1e-13), (top, -1e-13))
    )
    return kind.from_digital(
        digital,
        fs,
        label=_ascii(lead.name, 16),
        physical_dimension=_ascii(lead.unit or "", 8),
        physical_range=tuple(limits),
        digital_range=(low, high),
    )


def _note(onset: float, duration: float | None = None, **content: Any) -> Any:
    return edfio.EdfAnnotation(onset, duration, MARK + json.dumps(content))


def _event(event: Annotation) -> Any:
    if event.label and event.label.isprintable() and not any(event[3:]) and MARK not in event.label:
        return edfio.EdfAnnotation(event.onset, event.duration, event.label)
    return _note(event.onset, event.duration, event=[event.label, *event[3:]])


def _notes(record: Record, signals: list[Any], digital: list[Array]) -> Iterator[dict[str, Any]]:
    """What the format has no field for."""
    if record.start_time is None:
        yield {"start": None}
    yield from ({"comment": text} for text in record.comments if not _header_field(text))
    for i, (lead, signal) in enumerate(zip(record.leads, signals, strict=True)):
        bits = (signal.digital_max - signal.digital_min).bit_length()
        actual = [lead.name, lead.unit, lead.adc_bits, len(lead.samples)]
        if actual != [signal.label, signal.physical_dimension or None, bits, len(digital[i])]:
            yield {"lead": [i, *actual]}
