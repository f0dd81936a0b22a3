"""EDF and EDF+, and BDF, which has samples of 24 bits, by the specifications at edfplus.info.

These formats have no gaps, comments or odd lengths, and only eight characters for a number. The
writer notes what does not fit in annotations that start with "skecg:", and the reader turns those
back.

edfio is not used. It refuses a whole file for one odd field, does not say where in the file the
samples lie, writes only from memory, and times data records that are no whole seconds too roughly
for strict readers.
"""

import datetime
import json
import math
import re
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lazy import LazySamples
from skecg._core.lead import Lead, lead_fields
from skecg._core.record import Record
from skecg._utils.arrays import Array
from skecg.io._foreign.base import Format, ReadOptions, Refusal, UnknownFile, decode_text
from skecg.io._foreign.counts import IntegerScale, SampleRange, fit_counts, measure_leads
from skecg.io._foreign.interleaving import Channel, Interleaving, OpenRecord, pack_samples
from skecg.io._times import find_date, parse_start

Start = datetime.datetime | datetime.time | None

#: Starts the annotations in which the writer notes what the format has no field for.
MARK = "skecg:"
#: The sizes of the fields. Those of a signal are followed by 32 reserved bytes.
FILE_FIELDS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
HEADER_BYTES = 256  # Bytes of the header for the file, and for each signal.
LARGEST_NUMBER = 1e7  # That a field holds with a sign.

# These start the comments that stand for two fields.
_PATIENT = "EDF patient: "
_RECORDING = "EDF recording: "
_IDENTIFICATION_SIZE = FILE_FIELDS[1]
_ANONYMOUS = re.compile(r"X X X X|Startdate \S+ X X X|")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = rf"(?:X|(?:0[1-9]|[12]\d|3[01])-(?:{'|'.join(_MONTHS)})-\d{{4}})"
# The subfields that EDF+ demands. Strict readers refuse a file without them.
_VALID_PATIENT = re.compile(rf"\S+ [FMX] {_DATE} \S")
_VALID_RECORDING = re.compile(rf"Startdate {_DATE} \S+ \S+ \S")
_STARTDATE = re.compile(rf"(?i)(?<=^{_RECORDING}Startdate ){_DATE}(?= |$)")
FIRST_YEAR = 1985
_LAST_YEAR = 2084

Spans = list[Any]  # Pairs of a start and a stop.


class SignalFields(NamedTuple):
    """The fields of one signal, as text."""

    label: str
    transducer: str
    unit: str
    physical_min: str
    physical_max: str
    digital_min: str
    digital_max: str
    prefilter: str
    width: str  # Its samples in a data record.

    @property
    def holds_annotations(self) -> bool:
        return self.label[1:] == "DF Annotations"


def real(text: str) -> float:
    return float(text.replace(",", "."))


def number(value: float) -> str:
    return np.format_float_positional(value + 0.0, trim="-")


def fit_field(values: Array) -> Array:
    """Return the nearest numbers that eight characters hold."""
    whole_digits = np.floor(np.log10(np.maximum(np.abs(values), 1))) + 1
    room = np.where(values < 0, 6, 7)  # Less the point, and the sign.
    scale = 10.0 ** np.maximum(room - whole_digits, 0)
    return np.rint(values * scale) / scale


def plain_text(text: str, size: int) -> str:
    """Return as much of `text` as a field of this size holds."""
    return re.sub(r"[^ -~]", "?", text).strip()[:size].strip()


def bare_lead(signal: SignalFields, seconds: float, samples: Any) -> Lead:
    """Return the lead of a signal in data records of so many seconds, without its calibration."""
    fs = float(f"{int(signal.width) / seconds:.14g}")
    return Lead(signal.label, samples, fs, transducer=signal.transducer, prefilter=signal.prefilter)


def lead_of(signal: SignalFields, seconds: float, samples: Any) -> Lead:
    """Return `bare_lead` with its calibration. Raises if the signal's ranges are not valid."""
    bottom = real(signal.physical_min)
    top = real(signal.physical_max)
    low = real(signal.digital_min)
    high = real(signal.digital_max)
    gain = float(f"{(high - low) / (top - bottom):.14g}")
    return replace(
        bare_lead(signal, seconds, samples),
        unit=signal.unit,
        gain=gain,
        baseline=round(low - bottom * gain, 8) + 0.0,
        adc_bits=int(high - low).bit_length(),
    )


def comments_of(patient: str, recording: str) -> list[str]:
    """Return the comments that stand for these fields, unless they say nothing."""
    fields = (_PATIENT, patient), (_RECORDING, recording)
    return [prefix + text for prefix, text in fields if not _ANONYMOUS.fullmatch(text)]


def start_in_header(start: Start) -> datetime.datetime | datetime.time:
    """Return as much of a start as the header and the first data record hold."""
    if not isinstance(start, datetime.datetime):
        return (start or datetime.time()).replace(tzinfo=None)
    if FIRST_YEAR <= start.year <= _LAST_YEAR:
        return datetime.datetime.combine(start.date(), start.time())
    return start.time()


def _startdate(start: Start) -> str:
    start = start_in_header(start)
    if not isinstance(start, datetime.datetime):
        return "X"
    return f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"


def with_agreeing_dates(comments: Iterable[str], start: Start) -> list[str]:
    """Return the comments, with the date of `start` in any that came from a recording field."""
    return [_STARTDATE.sub(_startdate(start), comment) for comment in comments]


def identification(record: Record) -> tuple[str, str]:
    """Return the patient and the recording field. Free text goes behind the usual subfields."""
    comments = with_agreeing_dates(record.comments, record.start_time)
    patient = _field_text(comments, _PATIENT)
    if not _VALID_PATIENT.match(patient):
        patient = f"X X X X {patient}"
    recording = _field_text(comments, _RECORDING)
    date = f"Startdate {_startdate(record.start_time)}"
    if not (_VALID_RECORDING.match(recording) and recording.startswith(date)):
        recording = f"{date} X X X {recording.removeprefix(date).strip()}"
    return plain_text(patient, _IDENTIFICATION_SIZE), plain_text(recording, _IDENTIFICATION_SIZE)


def _field_text(comments: list[str], prefix: str) -> str:
    texts = (text.removeprefix(prefix) for text in comments if text.startswith(prefix))
    return plain_text(next(texts, ""), _IDENTIFICATION_SIZE)


def annotation_signal(is_bdf: bool, width: int) -> SignalFields:
    label = "BDF Annotations" if is_bdf else "EDF Annotations"
    limit = 2**23 if is_bdf else 2**15
    return SignalFields(label, "", "", "-1", "1", str(-limit), str(limit - 1), "", str(width))


def header_bytes(
    record: Record, signals: list[SignalFields], n_records: int, seconds: Decimal, is_bdf: bool
) -> bytes:
    start = start_in_header(record.start_time)
    date = start if isinstance(start, datetime.datetime) else datetime.date(FIRST_YEAR, 1, 1)
    size = HEADER_BYTES * (len(signals) + 1)
    texts = (
        "\xffBIOSEMI" if is_bdf else "0",
        *identification(record),
        f"{date:%d.%m.%y}",
        f"{start:%H.%M.%S}",
        str(size),
        "BDF+C" if is_bdf else "EDF+C",
        str(n_records),
        f"{seconds:f}",
        str(len(signals)),
    )
    fields = list(zip(texts, FILE_FIELDS, strict=True))
    for column, width in zip(zip(*signals, strict=True), SIGNAL_FIELDS, strict=True):
        fields += [(text, width) for text in column]
    for text, width in fields:
        if len(text) > width:
            raise ValueError(f"EDF's {width} characters cannot hold the number {text}; write WFDB.")
    return "".join(text.ljust(width) for text, width in fields).ljust(size).encode("latin-1")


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
        head = file.read(HEADER_BYTES)
        [fields] = _split(head, FILE_FIELDS, 1)
        _, patient, recording, date, time, _, _, stated, seconds, n = fields
        count = max(int(n), 0)
        duration = real(seconds)
        is_bdf = head.startswith(b"\xff")
        rows = _split(file.read(HEADER_BYTES * count), SIGNAL_FIELDS, count)
    signals = [SignalFields(*row) for row in rows]
    ordinary = [i for i, signal in enumerate(signals) if not signal.holds_annotations]
    widths = [int(signal.width) for signal in signals]
    if not ordinary or min(widths) < 1 or not duration > 0:
        raise ValueError("it has no signal, or one without samples")
    if any(signal.unit == "Filtered" and "LN[" in signal.prefilter for signal in signals):
        raise Refusal("a signal is stored as logarithms, which skecg does not undo.")
    bits = 24 if is_bdf else 16
    edges = bits // 8 * np.cumsum([0, *widths])
    offset = HEADER_BYTES * (count + 1)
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
    record.comments = comments_of(patient, recording)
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


_LIST = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\x14\0")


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


def _lead(path: Path, signal: SignalFields, seconds: float, samples: LazySamples) -> Lead:
    try:
        return lead_of(signal, seconds, samples)
    except (ValueError, ArithmeticError):
        warnings.warn(
            f"{path}: {signal.label!r} has no valid range, so it is read as counts without a unit.",
            stacklevel=2,
        )
        return bare_lead(signal, seconds, samples)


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
            whole = datetime.date(FIRST_YEAR + (year - FIRST_YEAR) % 100, month, day)
        start = datetime.datetime.combine(whole, clock) + datetime.timedelta(seconds=delay)
    except (ValueError, OverflowError):
        warnings.warn(f"{path}: {date} {time} is no valid start; it is left out.", stacklevel=2)
        return None
    return start.time() if is_hidden else start


#: What a note of the writer may say of a lead, besides its name, unit, bits and length.
_DETAILS = {
    "fs": int | float,
    "gain": int | float,
    "baseline": int | float,
    "adc_zero": int,
    "transducer": str,
    "prefilter": str,
}


def _take_annotation(record: Record, gaps: list[Spans], event: Annotation) -> None:
    """Add an annotation to `record`, or apply it if it is one of the writer's notes."""
    if not event.label.startswith(MARK):
        record.annotations.append(event)
        return
    match json.loads(event.label.removeprefix(MARK)):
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


def write_edf(record: Record, path: Path) -> None:
    """Write EDF+, or BDF+ if the suffix is ".bdf", a piece of data records at a time."""
    is_bdf = path.suffix.lower() == ".bdf"
    bits = 24 if is_bdf else 16
    limit = 2 ** (bits - 1)
    extents = measure_leads(record)
    advice = "WFDB holds more." if is_bdf else "BDF and WFDB hold more."
    scales = fit_counts(record, extents, -limit, limit - 1, whole_baseline=False, advice=advice)

    seconds, widths = _plan_data_records(record)
    lengths = (len(lead.samples) for lead in record.leads)
    n_records = max(math.ceil(n / width) for n, width in zip(lengths, widths, strict=True))
    signals = [
        _signal(lead, scale, width, limit)
        for lead, scale, width in zip(record.leads, scales, widths, strict=True)
    ]
    notes = list(_record_notes(record))
    for i, (lead, scale, signal) in enumerate(zip(record.leads, scales, signals, strict=True)):
        notes += _lead_notes(i, lead, scale, signal, float(seconds), n_records)
    lists = _annotation_lists(record, notes, extents, seconds, n_records)

    list_width = math.ceil(max(map(len, lists)) / (bits // 8))
    signals.append(annotation_signal(is_bdf, list_width))
    with path.open("wb") as file:
        file.write(header_bytes(record, signals, n_records, seconds, is_bdf))
        padded_lists = np.array(lists, f"S{list_width * bits // 8}")
        _write_data_records(file, record, scales, widths, padded_lists, bits)


# A data record may last two seconds, or a hundredth of the recording, up to a minute. The last one
# is padded, and other programs show the padding.
_SHORT_SECONDS = 2.0
_PADDING_SHARE = 0.01
_LONG_SECONDS = 60.0
_DURATION_CANDIDATES = 2**16
_RATE_DIGITS = 12  # To which the errors of two durations are compared.
_NOTICEABLE_RATE_ERROR = 1e-5  # A second a day, which is less than a recorder's own clock errs.


def _plan_data_records(record: Record) -> tuple[Decimal, list[int]]:
    """Return the duration of a data record that best states the rates, and each lead's samples."""
    rates = np.array([lead.fs for lead in record.leads], np.float64)
    longest = np.clip(_PADDING_SHARE * record.duration, _SHORT_SECONDS, _LONG_SECONDS)
    longest = max(longest, 1 / rates.min())
    most_samples = math.ceil(longest * rates.max())
    counts = np.arange(most_samples, 0, -1)[:_DURATION_CANDIDATES]
    durations = np.append(fit_field(counts / rates.max()), 1.0)
    durations = durations[durations > 0]

    errors = np.zeros(len(durations))
    for rate in np.unique(rates):
        samples = np.maximum(np.rint(rate * durations), 1)
        errors = np.maximum(errors, np.abs(samples / (rate * durations) - 1))
    # Of equally good durations, whole seconds are the most usual, and then those nearest to one.
    ranks = np.lexsort((np.abs(np.log(durations)), durations % 1 > 0, errors.round(_RATE_DIGITS)))
    best = ranks[0]
    if errors[best] > _NOTICEABLE_RATE_ERROR:
        warnings.warn(
            f"EDF cannot state these sampling rates exactly; other programs will see them up to "
            f"{100 * errors[best]:.2g} % off.",
            stacklevel=5,
        )
    widths = np.maximum(np.rint(rates * durations[best]), 1).astype(np.int64)
    return Decimal(number(durations[best])), widths.tolist()


_WRITTEN_AT_ONCE = 2**20  # Samples in all leads together.
_RANGE_CANDIDATES = 2**16  # Counts that are tried as an end of the digital range.


def _range_end(scale: IntegerScale, inner: int, outer: int) -> tuple[int, float]:
    """Return the count between these whose physical value a field holds best, and that value."""
    way = 1 if outer >= inner else -1
    nearest = inner + way * np.arange(min(abs(outer - inner) + 1, _RANGE_CANDIDATES))
    candidates = np.r_[outer, nearest[::-1]]
    physical = (candidates - scale.baseline) / scale.gain
    stated = fit_field(physical)
    best = np.argmin(np.round(np.abs(stated - physical) * abs(scale.gain), 8))
    return int(candidates[best]), float(stated[best])


def _signal(lead: Lead, scale: IntegerScale, width: int, limit: int) -> SignalFields:
    low, bottom = _range_end(scale, max(scale.low - 1, -limit), -limit)
    high, top = _range_end(scale, min(scale.high + 1, limit - 1), limit - 1)
    ends = (bottom, low), (top, high)
    error = max(abs(physical * scale.gain + scale.baseline - count) for physical, count in ends)
    if error > 0.5 or bottom == top or max(abs(bottom), abs(top)) >= LARGEST_NUMBER:
        raise ValueError(
            f"EDF's 8 characters cannot hold the range of lead {lead.name!r} in {lead.unit}; "
            "change its unit, or write WFDB."
        )
    numbers = map(number, (bottom, top, low, high))
    texts = lead.name, lead.transducer, lead.unit or "", *numbers, lead.prefilter, str(width)
    signal = SignalFields(*map(plain_text, texts, SIGNAL_FIELDS))
    return signal._replace(label="Annotations") if signal.holds_annotations else signal


def _record_notes(record: Record) -> Iterator[dict[str, Any]]:
    """Yield what the header's fields do not say of the record."""
    start = record.start_time
    if start is None or start_in_header(start) != start:
        yield {"start": start and start.isoformat()}
    comments = with_agreeing_dates(record.comments, start)
    in_header = comments_of(*identification(record))
    if comments[: len(in_header)] == in_header:
        comments = comments[len(in_header) :]
    else:
        yield {"comments": None}
    yield from ({"comment": text} for text in comments)
    if record.label_descriptions:
        yield {"labels": record.label_descriptions}


def _lead_notes(
    index: int,
    lead: Lead,
    scale: IntegerScale,
    signal: SignalFields,
    seconds: float,
    n_records: int,
) -> Iterator[dict[str, Any]]:
    """Yield what the signal's fields do not say of the lead."""
    stated = lead_fields(lead_of(signal, seconds, []))
    stated["length"] = n_records * int(signal.width)
    actual = lead_fields(lead) | {"gain": scale.gain, "baseline": scale.baseline}
    actual["length"] = len(lead.samples)
    differing = [name for name in actual if actual[name] != stated[name]]
    basics = ["name", "unit", "adc_bits", "length"]
    if set(differing) & set(basics):
        yield {"lead": [index, *(actual[name] for name in basics)]}
    details = {name: actual[name] for name in differing if name not in basics}
    if details:
        yield {"details": [index, details]}


def _annotation_lists(
    record: Record,
    notes: list[dict[str, Any]],
    extents: list[SampleRange],
    seconds: Decimal,
    n_records: int,
) -> list[bytes]:
    """Return the bytes of the annotation signal in each data record."""
    start = record.start_time or datetime.time()
    delay = Decimal(start.microsecond).scaleb(-6)  # The header has only whole seconds.
    lists = [[_encoded(delay + k * seconds, None, "")] for k in range(n_records)]
    # Every data record gets as much room as the fullest, so the notes are spread out.
    for i, note in enumerate(notes):
        k = i * n_records // len(notes)
        lists[k].append(_encoded(delay + k * seconds, None, _note(note)))
    for event in [*map(_as_text, record.annotations), *_gap_events(record, extents)]:
        k = min(max(int(event.onset / float(seconds)), 0), n_records - 1)
        onset = delay + Decimal(repr(event.onset))
        lists[k].append(_encoded(onset, event.duration, event.label))
    return [b"".join(parts) for parts in lists]


def _gap_events(record: Record, extents: list[SampleRange]) -> Iterator[Annotation]:
    for i, (lead, extent) in enumerate(zip(record.leads, extents, strict=True)):
        for start, stop in extent.gaps.tolist():
            label = _note({"gap": [i, start, stop]})
            yield Annotation(start / lead.fs, label, (stop - start) / lead.fs)


def _as_text(event: Annotation) -> Annotation:
    """Return the event with all that it says in its label, and with a duration that EDF allows."""
    has_duration = event.duration is not None and 0 <= event.duration < math.inf
    is_plain = event.label and event.label.isprintable() and MARK not in event.label
    label = event.label
    if not is_plain or any(event[3:]):
        label = _note({"event": [event.label, *event[3:]]})
    return Annotation(event.onset, label, event.duration if has_duration else None)


def _note(content: dict[str, Any]) -> str:
    return MARK + json.dumps(content)


def _encoded(onset: Decimal, duration: float | None, text: str) -> bytes:
    """Return a time-stamped annotation list of one text."""
    timing = f"{onset.normalize():+f}"
    if duration is not None:
        timing += f"\x15{number(duration)}"
    return f"{timing}\x14{text}\x14\0".encode()


def _write_data_records(
    file: IO[bytes],
    record: Record,
    scales: list[IntegerScale],
    widths: list[int],
    lists: Any,
    bits: int,
) -> None:
    """Write the samples, with the baseline in gaps and as padding, and the annotation `lists`."""
    stride = max(_WRITTEN_AT_ONCE // sum(widths), 1)
    for first in range(0, len(lists), stride):
        own_lists = lists[first : first + stride]
        count = len(own_lists)
        columns = []
        for lead, scale, width in zip(record.leads, scales, widths, strict=True):
            values = scale.convert(lead.samples[first * width : (first + count) * width])
            column = np.full(count * width, min(max(round(scale.baseline), scale.low), scale.high))
            np.copyto(column[: len(values)], values, "unsafe", where=~np.isnan(values))
            columns.append(np.frombuffer(pack_samples(bits, column), np.uint8).reshape(count, -1))
        columns.append(own_lists.view(np.uint8).reshape(count, -1))
        file.write(np.hstack(columns).tobytes())


# After the version come the fields of the patient and the recording, and then the start.
_UP_TO_THE_START = rb".{160}[ \d]\d.[ \d]\d.\d\d"


class Edf(Format):
    name = "edf"
    suffixes = (".edf",)
    is_writable = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb"0 {7}" + _UP_TO_THE_START)

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        return open_edf(path)

    def write(self, record: Record, path: Path) -> None:
        write_edf(record, path)


class Bdf(Edf):
    name = "bdf"
    suffixes = (".bdf",)

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb"\xffBIOSEMI" + _UP_TO_THE_START)
