"""Recordings in memory.

It offers `Record`, `Lead` and `Annotation`, which are public; samples that stay in their file until
they are needed; and what is known about the names of leads and the codes of annotations.
"""

from skecg._records.annotation import Annotation, Events, by_onset, stretched
from skecg._records.anonymize import anonymous_events
from skecg._records.checks import checked, checked_annotation
from skecg._records.generations import generations_from_comment, generations_to_comment
from skecg._records.lazy import (
    DEFAULT_MAX_SAMPLES,
    LazyEvents,
    LazySamples,
    check_memory,
    crop,
    iter_pieces,
    load,
    sample_spans,
)
from skecg._records.lead import Lead, facts_of_lead, lead_fields, lead_from_values
from skecg._records.record import MOST_LEADS, LeadChoice, Record, lead_indices, with_units
from skecg._records.vocabulary import (
    CODES,
    SYMBOLS,
    is_standard_annotator,
    is_standard_name,
    names_ecg_lead,
    names_no_waveform,
)
from skecg._records.wfdb_objects import from_wfdb, is_wfdb_record
