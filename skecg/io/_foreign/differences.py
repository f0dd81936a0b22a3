"""What a written file has lost, found by reading it back."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from skecg._core.annotation import Annotation, by_onset
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg.io._foreign.edf.header import with_agreeing_dates

# All are chosen.
_HALF_A_STEP = 0.501  # With room for floating point.
_PRECISION = 1e-9  # Of a rate or a sample; and, in seconds, of a time.
_SAMPLES_COMPARED = 2**14  # Of each lead. A wrong layout or calibration shows at once.
_SHOWN = 60  # Characters of a value.
_LEAD_FACTS = {
    "name": "name",
    "unit": "unit",
    "adc_bits": "ADC resolution",
    "adc_zero": "ADC zero",
    "transducer": "transducer",
    "prefilter": "prefilter",
}


def check_samples(record: Record, copy: Record) -> None:
    """Raise unless the copy has the record's leads, each starting with its samples."""
    if len(copy.leads) != len(record.leads):
        raise ValueError(f"it would have {len(copy.leads)} leads, not {len(record.leads)}")
    for lead, other in zip(record.leads, copy.leads, strict=True):
        count = min(len(lead.samples), _SAMPLES_COMPARED)
        expected = lead.physical(lead.samples[:count])
        found = other.physical(other.samples[:count])
        half_step = _HALF_A_STEP / abs(other.gain)  # The writer has warned of any rounding.
        if len(found) != count or not np.allclose(found, expected, _PRECISION, half_step, True):
            raise ValueError(f"lead {lead.name!r} would have other samples")


def differences(record: Record, copy: Record) -> list[str]:
    """Return a phrase for each kind of fact that the copy does not have as the record does."""
    found: dict[str, list[str]] = {}
    for i, (lead, other) in enumerate(zip(record.leads, copy.leads, strict=True)):
        for fact, old, new in _lead_differences(lead, other):
            found.setdefault(fact, []).append(f"the {fact} of lead {i} {_change(old, new)}")
    phrases = [cases[0] + _and_more(len(cases), "leads") for cases in found.values()]
    if copy.start_time != record.start_time:
        phrases.append(f"the start time {_change(str(record.start_time), str(copy.start_time))}")
    if copy.comments not in (
        record.comments,
        with_agreeing_dates(record.comments, copy.start_time),
    ):
        changed = (text for text in record.comments if text not in copy.comments)
        phrases.append(f"the comments change, such as {_short(next(changed, record.comments))}")
    if copy.label_descriptions != record.label_descriptions:
        phrases.append("the descriptions of the annotations' labels change")
    return phrases + annotation_differences(record.annotations, copy.annotations)


def _lead_differences(lead: Lead, copy: Lead) -> Iterator[tuple[str, object, object]]:
    for name, fact in _LEAD_FACTS.items():
        old = getattr(lead, name)
        new = getattr(copy, name)
        is_filled_in = name == "adc_bits" and old is None
        if old != new and not is_filled_in:
            yield fact, old, new
    if not math.isclose(lead.fs, copy.fs, rel_tol=_PRECISION):
        yield "sampling rate", lead.fs, copy.fs
    if len(lead.samples) != len(copy.samples):
        yield "length in samples", len(lead.samples), len(copy.samples)


def annotation_differences(events: Sequence[Annotation], copies: Sequence[Annotation]) -> list[str]:
    """Return a phrase for each field in which some events differ. Their order does not count."""
    if len(events) != len(copies):
        return [f"the number of annotations {_change(len(events), len(copies))}"]
    found: dict[str, list[tuple[Annotation, Annotation]]] = {}
    for event, copy in zip(by_onset(events), by_onset(copies), strict=True):
        if event != copy:
            for field in _differing_fields(event, copy):
                found.setdefault(field, []).append((event, copy))
    phrases = []
    for field, pairs in found.items():
        event, copy = pairs[0]
        change = _change(getattr(event, field), getattr(copy, field))
        more = _and_more(len(pairs), "annotations")
        phrases.append(f"the {field} of the annotation at {event.onset:g} s {change}{more}")
    return phrases


def _differing_fields(event: Annotation, copy: Annotation) -> Iterator[str]:
    if abs(event.onset - copy.onset) > _PRECISION:
        yield "onset"
    for field in Annotation._fields[1:]:
        if getattr(event, field) != getattr(copy, field):
            yield field


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}... ({len(str(value))} characters)"


def _change(old: object, new: object) -> str:
    return f"becomes {_short(new)}, not {_short(old)}"


def _and_more(count: int, things: str) -> str:
    return f" (so for {count} {things} in all)" if count > 1 else ""
