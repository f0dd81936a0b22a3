"""Writing EDF+ and BDF+, by the specifications at edfplus.info.

These formats have no gaps, comments or odd lengths, and only eight characters for a number. The
writer notes what does not fit in annotations that start with "skecg:", and the reader turns those
back. edfio is not used: it needs the whole recording in memory, and times data records that are no
whole seconds too roughly for strict readers.
"""

import datetime
import json
import math
import warnings
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lead import Lead, lead_fields
from skecg._core.record import Record
from skecg.io._foreign.counts import IntegerScale, SampleRange, fit_counts, measure_leads
from skecg.io._foreign.edf import header as edf
from skecg.io._foreign.interleaving import pack_samples

# All are chosen.
_WRITTEN_AT_ONCE = 2**20  # Samples in all leads together.
_RANGE_CANDIDATES = 2**16  # Counts that are tried as an end of the digital range.

# A data record may last two seconds, or a hundredth of the recording, up to a minute. The last one
# is padded, and other programs show the padding.
_SHORT_SECONDS = 2.0
_PADDING_SHARE = 0.01
_LONG_SECONDS = 60.0
_DURATION_CANDIDATES = 2**16
_RATE_DIGITS = 12  # To which the errors of two durations are compared.
_NOTICEABLE_RATE_ERROR = 1e-5  # A second a day, which is less than a recorder's own clock errs.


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
    signals.append(edf.annotation_signal(is_bdf, list_width))
    with path.open("wb") as file:
        file.write(edf.header_bytes(record, signals, n_records, seconds, is_bdf))
        padded_lists = np.array(lists, f"S{list_width * bits // 8}")
        _write_data_records(file, record, scales, widths, padded_lists, bits)


def _plan_data_records(record: Record) -> tuple[Decimal, list[int]]:
    """Return the duration of a data record that best states the rates, and each lead's samples."""
    rates = np.array([lead.fs for lead in record.leads], np.float64)
    longest = np.clip(_PADDING_SHARE * record.duration, _SHORT_SECONDS, _LONG_SECONDS)
    longest = max(longest, 1 / rates.min())
    most_samples = math.ceil(longest * rates.max())
    counts = np.arange(most_samples, 0, -1)[:_DURATION_CANDIDATES]
    durations = np.append(edf.fit_field(counts / rates.max()), 1.0)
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
    return Decimal(edf.number(durations[best])), widths.tolist()


def _range_end(scale: IntegerScale, inner: int, outer: int) -> tuple[int, float]:
    """Return the count between these whose physical value a field holds best, and that value."""
    way = 1 if outer >= inner else -1
    nearest = inner + way * np.arange(min(abs(outer - inner) + 1, _RANGE_CANDIDATES))
    candidates = np.r_[outer, nearest[::-1]]
    physical = (candidates - scale.baseline) / scale.gain
    stated = edf.fit_field(physical)
    best = np.argmin(np.round(np.abs(stated - physical) * abs(scale.gain), 8))
    return int(candidates[best]), float(stated[best])


def _signal(lead: Lead, scale: IntegerScale, width: int, limit: int) -> edf.SignalFields:
    low, bottom = _range_end(scale, max(scale.low - 1, -limit), -limit)
    high, top = _range_end(scale, min(scale.high + 1, limit - 1), limit - 1)
    ends = (bottom, low), (top, high)
    error = max(abs(physical * scale.gain + scale.baseline - count) for physical, count in ends)
    if error > 0.5 or bottom == top or max(abs(bottom), abs(top)) >= edf.LARGEST_NUMBER:
        raise ValueError(
            f"EDF's 8 characters cannot hold the range of lead {lead.name!r} in {lead.unit}; "
            "change its unit, or write WFDB."
        )
    numbers = map(edf.number, (bottom, top, low, high))
    texts = lead.name, lead.transducer, lead.unit or "", *numbers, lead.prefilter, str(width)
    signal = edf.SignalFields(*map(edf.plain_text, texts, edf.SIGNAL_FIELDS))
    return signal._replace(label="Annotations") if signal.holds_annotations else signal


def _record_notes(record: Record) -> Iterator[dict[str, Any]]:
    """Yield what the header's fields do not say of the record."""
    start = record.start_time
    if start is None or edf.start_in_header(start) != start:
        yield {"start": start and start.isoformat()}
    comments = edf.with_agreeing_dates(record.comments, start)
    in_header = edf.comments_of(*edf.identification(record))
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
    signal: edf.SignalFields,
    seconds: float,
    n_records: int,
) -> Iterator[dict[str, Any]]:
    """Yield what the signal's fields do not say of the lead."""
    stated = lead_fields(edf.lead_of(signal, seconds, []))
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
    is_plain = event.label and event.label.isprintable() and edf.MARK not in event.label
    label = event.label
    if not is_plain or any(event[3:]):
        label = _note({"event": [event.label, *event[3:]]})
    return Annotation(event.onset, label, event.duration if has_duration else None)


def _note(content: dict[str, Any]) -> str:
    return edf.MARK + json.dumps(content)


def _encoded(onset: Decimal, duration: float | None, text: str) -> bytes:
    """Return a time-stamped annotation list of one text."""
    timing = f"{onset.normalize():+f}"
    if duration is not None:
        timing += f"\x15{edf.number(duration)}"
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
