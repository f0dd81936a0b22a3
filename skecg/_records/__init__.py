"""Recordings in memory.

It offers `Record`, `Lead` and `Annotation`, which are public; samples that stay in their file until
they are needed; and what is known about the names of leads and the codes of annotations.
"""

from skecg._records.annotation import Annotation, stretched
from skecg._records.anonymize import anonymous_events
from skecg._records.checks import checked
from skecg._records.generations import generations_from_comment, generations_to_comment
from skecg._records.lazy import (
    DEFAULT_MAX_SAMPLES,
    LazySamples,
    check_memory,
    crop,
    iter_blocks,
    load,
)
from skecg._records.lead import Lead, lead_fields, lead_from_values
from skecg._records.record import MOST_LEADS, LeadChoice, Record, with_units
from skecg._records.vocabulary import CODES, SYMBOLS, is_standard_annotator, names_no_waveform
from skecg._records.wfdb_objects import from_wfdb, is_wfdb_record

__all__ = [
    "CODES",
    "DEFAULT_MAX_SAMPLES",
    "MOST_LEADS",
    "SYMBOLS",
    "Annotation",
    "LazySamples",
    "Lead",
    "LeadChoice",
    "Record",
    "anonymous_events",
    "check_memory",
    "checked",
    "crop",
    "from_wfdb",
    "generations_from_comment",
    "generations_to_comment",
    "is_standard_annotator",
    "is_wfdb_record",
    "iter_blocks",
    "lead_fields",
    "lead_from_values",
    "load",
    "names_no_waveform",
    "stretched",
    "with_units",
]
