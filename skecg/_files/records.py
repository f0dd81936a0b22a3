"""Between a `Record` and what the header of a file says of it."""

from collections.abc import Iterable
from typing import Any

from skecg._format.header import Header
from skecg._format.metadata import LeadInfo, Metadata
from skecg._records.record import Annotation, Lead, Record, lead_fields


def header_of(record: Record) -> Header:
    leads = tuple(LeadInfo(length=len(lead.samples), **lead_fields(lead)) for lead in record.leads)
    facts = record.name, record.source_format, record.start_time, record.comments
    return Header(leads, metadata=Metadata(*facts, record.annotations, record.label_descriptions))


def record_of(header: Header, samples: Iterable[Any]) -> Record:
    """The record that `header` describes, with these samples for its leads."""
    leads = [
        Lead(samples=values, **lead_fields(lead))
        for lead, values in zip(header.leads, samples, strict=True)
    ]
    name, source_format, start_time, comments, events, descriptions = header.metadata
    annotations = [Annotation(*event) for event in events]
    return Record(
        leads, name, start_time, list(comments), annotations, source_format, dict(descriptions)
    )
