"""EDF, EDF+ and BDF, through the edfio package.

These formats have no gaps, comments or odd lengths. The writer notes them in annotations that
start with "skecg:", and the reader turns those back.
"""

import datetime
import json
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from skecg._core.layout import runs
from skecg._utils.typing import Array
from skecg.io._counts import IntegerScale, fit_counts
from skecg.io._lazy import LazySamples, iter_blocks
from skecg.io._record import Annotation, Lead, Record

Spans = list[Any]  # Pairs of a start and a stop.

_MARK = "skecg:"
_FIELDS = {
    "EDF patient: ": "local_patient_identification",
    "EDF recording: ": "local_recording_identification",
}
_ANONYMOUS = re.compile(r"X X X X|Startdate \S+ X X X|")


def open_edf(path: Path) -> Record:
    """The record at `path`. The samples of an EDF file are lazy; a BDF file is read whole."""
    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        pieces = _pieces(path, edf, 3 if is_bdf else 2)
        gaps: list[Spans] = [[] for _ in edf.signals]
        leads = [_open_lead(*pair, pieces) for pair in zip(edf.signals, gaps, strict=True)]
        record = Record(leads, path.stem, _start(edf), source_format="bdf" if is_bdf else "edf")
        record.comments = [
            prefix + getattr(edf, name)
            for prefix, name in _FIELDS.items()
            if not _ANONYMOUS.fullmatch(getattr(edf, name))
        ]
        for event in edf.annotations:
            _take_annotation(record, gaps, event)
    except OSError:
        raise
    except Exception as error:
        raise ValueError(f"{path}: not a valid EDF or BDF file ({error}).") from error
    for warning in caught:
        # A count of -1 is legal: the recorder did not know how many records would follow.
        if "header indicates" in (text := str(warning.message)) and "indicates -1" not in text:
            raise ValueError(f"{path} does not match its header: {text.split('. ')[0]}.")
    return record


def _start(edf: Any) -> datetime.datetime | datetime.time:
    try:
        return datetime.datetime.combine(edf.startdate, edf.starttime)
    except edfio.AnonymizedDateError:
        return edf.starttime


def _pieces(path: Path, edf: Any, sample_size: int) -> list[tuple[float, float, float]]:
    """Each unbroken stretch: its start in time, its start in the file, and its duration."""
    if edf.is_continuous:
        return [(0.0, 0.0, edf.duration)]
    # edfio keeps to itself when each data record starts. That opens its first annotations.
    with path.open("rb") as file:
        header = file.read(edf.bytes_in_header_record)
        n = int(header[252:256])
        labels = [header[256 + 16 * i :][:16].strip() for i in range(n)]
        sizes = [sample_size * int(header[256 + 216 * n + 8 * i :][:8]) for i in range(n)]
        offset = sum(sizes[: [label[1:] for label in labels].index(b"DF Annotations")])
        onsets = np.array(
            [
                float(file.read(sum(sizes))[offset:].split(b"\x14")[0])
                for _ in range(edf.num_data_records)
            ]
        )
    length = edf.data_record_duration
    edges = [0, *np.flatnonzero(np.abs(np.diff(onsets) - length) > 1e-6) + 1, len(onsets)]
    return [(onsets[a] - onsets[0], a * length, (b - a) * length) for a, b in pairwise(edges)]


def _open_lead(signal: Any, gaps: Spans, pieces: list[tuple[float, float, float]]) -> Lead:
    fs = signal.sampling_frequency
    stretches = [[round(seconds * fs) for seconds in piece] for piece in pieces]

    def read(start: int, stop: int) -> Array:
        samples = np.full(stop - start, np.nan)
        for time, stored, size in stretches:
            low, high = max(start, time), min(stop, time + size)
            if low < high:
                span = (low - time + stored) / fs, (high - time + stored) / fs
                samples[low - start : high - start] = signal.get_digital_slice(*span)
        for low, high in gaps:
            samples[max(low - start, 0) : max(high - start, 0)] = np.nan
        return samples

    levels = signal.digital_max - signal.digital_min
    gain = float(f"{levels / (signal.physical_max - signal.physical_min):.14g}")
    baseline = round(signal.digital_min - signal.physical_min * gain, 8) + 0.0
    samples = LazySamples(max(time + size for time, _, size in stretches), read)
    return Lead(
        signal.label, samples, fs, signal.physical_dimension, gain, baseline, levels.bit_length()
    )


def _take_annotation(record: Record, gaps: list[Spans], event: Any) -> None:
    """Add an annotation to `record`, or apply it if it is one of the writer's notes."""
    if not event.text.startswith(_MARK):
        record.annotations.append(Annotation(event.onset, event.text, event.duration))
        return
    match json.loads(event.text.removeprefix(_MARK)):
        case {"comment": str(comment)}:
            record.comments.append(comment)
        case {"start": None}:
            record.start_time = None
        case {"event": [str(label), str(note), *numbers]}:
            record.annotations.append(
                Annotation(event.onset, label, event.duration, note, *numbers)
            )
        case {"gap": [int(i), int(start), int(stop)]}:
            gaps[i].append((start, stop))
        case {"lead": [int(i), name, unit, bits, int(length)]}:
            lead = record.leads[i]
            samples = replace(lead.samples, length=min(length, len(lead.samples)))
            record.leads[i] = replace(lead, name=name, unit=unit, adc_bits=bits, samples=samples)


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
    for prefix, name in _FIELDS.items():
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
    return edfio.EdfAnnotation(onset, duration, _MARK + json.dumps(content))


def _event(event: Annotation) -> Any:
    if (
        event.label
        and event.label.isprintable()
        and not any(event[3:])
        and _MARK not in event.label
    ):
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
