"""The check that every Record passes before it is written, in whatever format.

A Record's attributes can be set to anything after it is made, and a file must not hold what its
reader would refuse.
"""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from skecg._core.annotation import Annotation, Events
from skecg._core.lazy import LazyEvents
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils import spec
from skecg._utils.arrays import DTYPES, LAYOUTS, split_source
from skecg._utils.validation import check_count, check_rate


def checked(record: Record) -> Record:
    """Return the record with plain Python values, or raise a ValueError that names the field."""
    if not isinstance(record.start_time, datetime.datetime | datetime.time | None):
        raise _wrong("start_time", "a datetime, a time or None", record.start_time)
    if isinstance(record.comments, str | None):
        raise _wrong("comments", "a list of strings", record.comments)
    if not isinstance(record.label_descriptions, Mapping):
        raise _wrong("label_descriptions", "a dict", record.label_descriptions)
    if record.source_dtype not in (None, *DTYPES):
        raise _wrong("source_dtype", f"None or one of {DTYPES}", record.source_dtype)
    if record.source_layout not in (None, *LAYOUTS):
        raise _wrong("source_layout", f"None or one of {LAYOUTS}", record.source_layout)
    if isinstance(record.annotations, list):
        check_count("annotations", len(record.annotations), spec.MAX_ANNOTATIONS)
    comments = [_text(f"comments[{i}]", text) for i, text in enumerate(record.comments)]
    check_count("characters of comments", sum(map(len, comments)), spec.MAX_METADATA_BYTES)
    generations = _whole("generations", record.generations)
    if generations < 0:
        raise _wrong("generations", "0 or more", generations)
    source_format = record.source_format
    if source_format is not None:
        source_format = _text("source_format", source_format)
    if split_source(source_format)[0] != source_format:  # A file has all three in one such text.
        raise _wrong("source_format", "without source_dtype and source_layout", source_format)
    return replace(
        record,
        leads=[_lead(f"leads[{i}]", lead) for i, lead in enumerate(record.leads)],
        name=_text("name", record.name),
        comments=comments,
        annotations=_annotations(record.annotations),
        source_format=source_format,
        generations=generations,
        label_descriptions={
            _text("label_descriptions", label): _text("label_descriptions", text)
            for label, text in record.label_descriptions.items()
        },
    )


def _lead(where: str, lead: Any) -> Lead:
    if not isinstance(lead, Lead):
        raise _wrong(where, "a Lead", lead)
    lead = replace(  # Which checks the numbers and the samples again.
        lead,
        name=_text(f"{where}.name", lead.name),
        fs=_real(f"{where}.fs", lead.fs),
        unit=None if lead.unit is None else _text(f"{where}.unit", lead.unit),
        gain=_real(f"{where}.gain", lead.gain),
        baseline=_real(f"{where}.baseline", lead.baseline),
        adc_bits=None if lead.adc_bits is None else _whole(f"{where}.adc_bits", lead.adc_bits),
        adc_zero=_whole(f"{where}.adc_zero", lead.adc_zero),
        transducer=_text(f"{where}.transducer", lead.transducer),
        prefilter=_text(f"{where}.prefilter", lead.prefilter),
    )
    check_rate(lead.fs)
    if not len(lead.samples):
        raise ValueError(f"Lead {lead.name!r} is empty.")
    return lead


# What readers make. A Holter has millions, which need no closer look.
_USUAL_TYPES = (float, str, type(None), str, int, int, int)


def _annotations(events: Any) -> Any:
    if isinstance(events, Events):  # Only readers make those.
        return events
    plain = (checked_annotation(x, f"annotations[{i}]") for i, x in enumerate(events))
    return Events.of(plain) if isinstance(events, LazyEvents) else list(plain)


def checked_annotation(event: Any, where: str = "annotation") -> Annotation:
    if isinstance(event, Annotation) and tuple(map(type, event)) == _USUAL_TYPES:
        return event
    try:
        onset, label, duration, note, subtype, channel, number = Annotation(*event)
    except TypeError:
        raise _wrong(where, "an Annotation", event) from None
    return Annotation(
        _real(f"{where}.onset", onset),
        _text(f"{where}.label", label),
        None if duration is None else _real(f"{where}.duration", duration),
        _text(f"{where}.note", note),
        _whole(f"{where}.subtype", subtype),
        _whole(f"{where}.channel", channel),
        _whole(f"{where}.number", number),
    )


def _text(where: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _wrong(where, "a string", value)
    return str.__str__(value)  # Of a string in an Enum, str() would give the name.


def _real(where: str, value: Any) -> float:
    if not isinstance(value, Real):
        raise _wrong(where, "a number", value)
    return int(value) if isinstance(value, Integral) else float(value)


def _whole(where: str, value: Any) -> int:
    if not (isinstance(value, Real) and float(value).is_integer()):
        raise _wrong(where, "a whole number", value)
    return int(value)  # type: ignore[call-overload]


def _wrong(where: str, expected: str, value: Any) -> ValueError:
    return ValueError(f"A Record's {where} must be {expected}; got {value!r}.")
