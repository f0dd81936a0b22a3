"""Between a `Record` and what the header of a file says of it."""

from collections.abc import Iterable
from typing import Any

from skecg._format.header import Header, LeadInfo, Metadata
from skecg.io import Annotation, Lead, Record


def header_of(record: Record) -> Header:
    leads = tuple(
        LeadInfo(x.name, x.unit, x.fs, x.gain, x.baseline, x.adc_bits, len(x.samples))
        for x in record.leads
    )
    facts = record.name, record.source_format, record.start_time, record.comments
    return Header(leads, metadata=Metadata(*facts, record.annotations))


def record_of(header: Header, samples: Iterable[Any]) -> Record:
    """The record that `header` describes, with these samples for its leads."""
    leads = [
        Lead(x.name, values, x.fs, x.unit, x.gain, x.baseline, x.adc_bits)
        for x, values in zip(header.leads, samples, strict=True)
    ]
    name, source_format, start_time, comments, events = header.metadata
    annotations = [Annotation(*event) for event in events]
    return Record(leads, name, start_time, list(comments), annotations, source_format)
