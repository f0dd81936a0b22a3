"""Reading EDF, EDF+ and BDF, by the specifications at edfplus.info.

edfio is not used for this: it refuses a whole file for one odd field, and does not say where in
the file the samples lie.
"""

import datetime
import json
import re
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lazy import LazySamples
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.typing import Array
from skecg.io._foreign.edf import header as edf
from skecg.io._foreign.encoding import decode_text
from skecg.io._foreign.interleaving import Channel, Interleaving, OpenRecord
from skecg.io._foreign.libraries import Refusal
from skecg.io._times import find_date, parse_start

Spans = list[Any]  # Pairs of a start and a stop.

_LIST = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\x14\0")


#: What a note of the writer may say of a lead, besides its name, unit, bits and length.
_DETAILS = {
    "fs": int | float,
    "gain": int | float,
    "baseline": int | float,
    "adc_zero": int,
    "transducer": str,
    "prefilter": str,
}


def _split(data: bytes, sizes: tuple[int, ...], count: int) -> list[list[str]]:
    """Return the fields of `count` entries, which are stored field by field."""
    starts = count * np.cumsum([0, *sizes])
    return [
        [
            decode_text(data[start + i * size : start + (i + 1) * size]).strip(" \0")
            for start, size in zip(starts, sizes, strict=False)
        ]
        for i in range(count)
    ]


def open_edf(path: Path) -> OpenRecord:
    """Return the record at `path`, with lazy samples."""
    try:
        return _open(path)
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from error
    except (ValueError, ArithmeticError, LookupError, TypeError, RecursionError) as error:
        raise ValueError(f"{path}: not a valid EDF or BDF file ({error}).") from error


def _open(path: Path) -> OpenRecord:
    with path.open("rb") as file:
        head = file.read(edf.HEADER_BYTES)
        [fields] = _split(head, edf.FILE_FIELDS, 1)
        _, patient, recording, date, time, _, _, stated, seconds, n = fields
        count = max(int(n), 0)
        duration = edf.real(seconds)
        is_bdf = head.startswith(b"\xff")
        rows = _split(file.read(edf.HEADER_BYTES * count), edf.SIGNAL_FIELDS, count)
    signals = [edf.SignalFields(*row) for row in rows]
    ordinary = [i for i, signal in enumerate(signals) if not signal.holds_annotations]
    widths = [int(signal.width) for signal in signals]
    if not ordinary or min(widths) < 1 or not duration > 0:
        raise ValueError("it has no signal, or one without samples")
    if any(signal.unit == "Filtered" and "LN[" in signal.prefilter for signal in signals):
        raise Refusal("a signal is stored as logarithms, which skecg does not undo.")
    bits = 24 if is_bdf else 16
    edges = bits // 8 * np.cumsum([0, *widths])
    offset = edf.HEADER_BYTES * (count + 1)
    n_records = _count_records(path, int(stated), (path.stat().st_size - offset) / edges[-1])
    notes = [slice(edges[i], edges[i + 1]) for i in range(count) if i not in ordinary]
    onsets = duration * np.arange(n_records)
    events = []
    for index, opens, event in _read_lists(path, offset, int(edges[-1]), n_records, notes):
        if opens:
            onsets[index] = event.onset
        if event.label:
            events.append(event)

    interleavings = []
    for a, b in _unbroken(onsets, duration, 0.5 * duration / max(widths[i] for i in ordinary)):
        channels = list(map(Channel, widths))
        for lead, i in enumerate(ordinary):
            channels[i] = Channel(
                widths[i], lead, round((onsets[a] - onsets[0]) / duration * widths[i])
            )
        interleavings.append(
            Interleaving(bits, offset + a * int(edges[-1]), b - a, tuple(channels))
        )
    frames = lru_cache(maxsize=2)(
        lambda interleaving, start, stop: interleaving.read(path, start, stop)
    )
    gaps: list[Spans] = [[] for _ in ordinary]
    leads = [
        _lead(path, signals[i], duration, _samples(interleavings, i, frames, spans))
        for i, spans in zip(ordinary, gaps, strict=True)
    ]
    start = _start(path, recording, date, time, float(onsets[0]))
    record = Record(leads, path.stem, start, source_format="bdf" if is_bdf else "edf")
    record.comments = edf.comments_of(patient, recording)
    for event in sorted(events, key=lambda event: event.onset):
        _take_annotation(
            record, gaps, event._replace(onset=round(event.onset - onsets.item(0), 12))
        )
    return OpenRecord(record, {path: interleavings})


def _count_records(path: Path, stated: int, held: float) -> int:
    if held < 1:
        raise ValueError("it does not hold one whole data record")
    # A count of -1 is legal: the recorder did not know how many records would follow.
    if held != (int(held) if stated == -1 else stated):
        warnings.warn(
            f"{path} does not match its header, which gives {stated} data records where it holds "
            f"{held:.2f}; the whole ones are read.",
            stacklevel=2,
        )
    return int(held)


def _read_lists(
    path: Path, offset: int, size: int, n_records: int, places: list[slice]
) -> Iterator[tuple[int, bool, Annotation]]:
    """Yield each annotation, with its data record and whether it says when that one starts."""
    with path.open("rb") as file:
        file.seek(offset)
        for index in range(n_records if places else 0):
            data = file.read(size)
            lists = _LIST.findall(b"".join(data[place] + b"\0" for place in places))
            for k, (onset, lasting, texts) in enumerate(lists):
                for text in texts.split(b"\x14"):
                    duration = float(lasting) if lasting else None
                    yield (
                        index,
                        not (k or text),
                        Annotation(float(onset), decode_text(text), duration),
                    )


def _unbroken(onsets: Array, duration: float, tolerance: float) -> Iterator[tuple[int, int]]:
    """Return the runs of data records that follow each other without a gap."""
    pauses = np.diff(onsets) - duration
    if (pauses < -tolerance).any():
        raise ValueError(f"data record {pauses.argmin() + 1} starts before the one before it ends")
    return pairwise([0, *(np.flatnonzero(pauses > tolerance) + 1).tolist(), len(onsets)])


def _samples(
    interleavings: list[Interleaving],
    place: int,
    frames: Callable[[Interleaving, int, int], list[Array]],
    gaps: Spans,
) -> LazySamples:
    firsts = [w.channels[place].first for w in interleavings]
    width = interleavings[0].channels[place].width

    def read(start: int, stop: int) -> Array:
        samples = np.full(stop - start, np.nan)
        for k in range(bisect_right(firsts, start) - 1, bisect_right(firsts, stop)):
            low = max(start - firsts[k], 0)
            high = min(stop - firsts[k], interleavings[k].n_frames * width)
            if low < high:
                stored = frames(interleavings[k], low // width, -(-high // width))[place][
                    low % width :
                ]
                samples[firsts[k] + low - start :][: high - low] = stored[: high - low]
        for low, high in gaps:
            samples[max(low - start, 0) : max(high - start, 0)] = np.nan
        return samples

    return LazySamples(firsts[-1] + interleavings[-1].n_frames * width, read)


def _lead(path: Path, signal: edf.SignalFields, seconds: float, samples: LazySamples) -> Lead:
    try:
        return edf.lead_of(signal, seconds, samples)
    except (ValueError, ArithmeticError):
        warnings.warn(
            f"{path}: {signal.label!r} has no valid range, so it is read as counts without a unit.",
            stacklevel=2,
        )
        return edf.bare_lead(signal, seconds, samples)


def _start(
    path: Path, recording: str, date: str, time: str, delay: float
) -> datetime.datetime | datetime.time | None:
    try:
        hour, minute, second = map(int, re.findall(r"\d+", time))
        clock = datetime.time(hour, minute, second)
        whole = find_date(recording[:21]) if recording.startswith("Startdate ") else None
        is_hidden = recording.startswith("Startdate X")
        if is_hidden:
            whole = datetime.date(2000, 1, 1)
        elif whole is None:
            day, month, year = map(int, re.findall(r"\d+", date))
            whole = datetime.date(edf.FIRST_YEAR + (year - edf.FIRST_YEAR) % 100, month, day)
        start = datetime.datetime.combine(whole, clock) + datetime.timedelta(seconds=delay)
    except (ValueError, OverflowError):
        warnings.warn(f"{path}: {date} {time} is no valid start; it is left out.", stacklevel=2)
        return None
    return start.time() if is_hidden else start


def _take_annotation(record: Record, gaps: list[Spans], event: Annotation) -> None:
    """Add an annotation to `record`, or apply it if it is one of the writer's notes."""
    if not event.label.startswith(edf.MARK):
        record.annotations.append(event)
        return
    match json.loads(event.label.removeprefix(edf.MARK)):
        case {"comment": str(comment)}:
            record.comments.append(comment)
        case {"comments": None}:  # Those that the header's fields gave are not the record's.
            record.comments.clear()
        case {"start": str() | None as start}:
            record.start_time = parse_start(start)
        case {"labels": dict(descriptions)}:
            record.label_descriptions = descriptions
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
        case {"details": [int(i), dict(details)]}:
            if not all(isinstance(value, _DETAILS[name]) for name, value in details.items()):
                raise ValueError("a note on a lead has a value of the wrong type")
            record.leads[i] = replace(record.leads[i], **details)
