"""Between a `Record` and what the header of a file says of it."""

from collections.abc import Iterable
from typing import Any

from skecg._core.annotation import Events
from skecg._core.lead import Lead, facts_of_lead, lead_fields
from skecg._core.leads import LeadFacts
from skecg._core.record import Record
from skecg.io._container.header import Header
from skecg.io._container.metadata import LeadInfo, Metadata


def header_of(record: Record) -> Header:
    """Return a header with the record's leads and metadata, and as yet no target."""
    leads = tuple(LeadInfo(length=len(lead.samples), **lead_fields(lead)) for lead in record.leads)
    metadata = Metadata(**{name: getattr(record, name) for name in Metadata._fields})
    return Header(leads, metadata=metadata, earlier_generations=record.generations)


def record_of(header: Header, samples: Iterable[Any]) -> Record:
    """Return the record that `header` describes, with these samples for its leads."""
    leads = [
        Lead(samples=values, **lead_fields(lead))
        for lead, values in zip(header.leads, samples, strict=True)
    ]
    metadata = header.metadata
    copied = metadata._replace(
        comments=list(metadata.comments),
        annotations=Events.of(metadata.annotations),
        label_descriptions=dict(metadata.label_descriptions),
    )
    return Record(leads, generations=header.generations, **copied._asdict())


def facts_of_leads(header: Header) -> list[LeadFacts]:
    """Return what the stages are told of each lead of a file, once it is decoded."""
    facts = [facts_of_lead(lead, header.generations) for lead in header.leads]
    return facts if header.has_fs else [lead._replace(fs=None) for lead in facts]
