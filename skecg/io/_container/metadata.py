"""What the header of a `.skecg` file says of a record and its leads. See docs/format.md."""

import datetime
import json
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from skecg._core.events import Event, EventTable
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import join_source, split_source
from skecg._utils.errors import require
from skecg.io._container.events import (
    as_damage,
    deflate,
    inflate,
    parse_kinds,
    read_events,
    to_json,
    typed,
    with_used_kinds,
    write_events,
)
from skecg.io._times import parse_start

# The types in the JSON list, in the order of the fields of `Metadata` and `LeadInfo`.
_Text = str | None
_Real = int | float
_RECORD_TYPES = (str, _Text, _Text, list, list, list, list)
_LEAD_TYPES = (_Text, _Real, _Real, _Real, int | None, int)
_DETAIL_TYPES = (int, str, str)


class LeadInfo(NamedTuple):
    """All that a file says of a lead. Those of an array have no name, and a gain of 1."""

    name: str
    unit: str | None
    fs: float
    gain: float
    baseline: float
    adc_bits: int | None
    length: int
    # These three are from version 3.
    adc_zero: int = 0
    transducer: str = ""
    prefilter: str = ""

    def calibration(self) -> tuple[Any, ...]:
        """Return the fields after the name, without the last three if they say nothing."""
        has_details = self.adc_zero or self.transducer or self.prefilter
        return self[1:] if has_details else self[1 : -len(self._field_defaults)]


class Metadata(NamedTuple):
    """What a file says of a record, besides its leads."""

    name: str
    source_format: str | None
    start_time: datetime.datetime | datetime.time | None
    comments: list[str]
    #: Each is an onset, a label, a duration, a note, a subtype, a channel and a number.
    annotations: Sequence[tuple[Any, ...]]
    label_descriptions: dict[str, str]  # From version 3.
    source_dtype: str | None = None
    source_layout: str | None = None


NO_METADATA = Metadata("", None, None, [], (), {})


def write_metadata(out: Writer, leads: Sequence[LeadInfo], record: Metadata) -> None:
    """Write a deflated JSON list, and then the kind and the onset of each annotation."""
    events = with_used_kinds(EventTable.of(record.annotations))
    calibrations = [lead.calibration() for lead in leads]
    content: list[Any] = [
        record.name,
        join_source(record.source_format, record.source_dtype, record.source_layout),
        record.start_time and record.start_time.isoformat(),
        record.comments,
        [lead.name for lead in leads],
        # A lead that is like the one before it says so with a null.
        [None if own == before else own for before, own in pairwise([None, *calibrations])],
        events.kinds,
    ]
    if record.label_descriptions:
        content.append(record.label_descriptions)
    out.blob(deflate(to_json(content)))
    write_events(out, events, [float(lead.fs) for lead in leads])


def read_metadata(source: Reader, n_leads: int) -> tuple[tuple[LeadInfo, ...], Metadata]:
    """Return the leads and the metadata that `write_metadata` was given."""
    deflated = source.blob()
    with as_damage("its metadata"):
        leads, record, kinds = _parse(json.loads(inflate(deflated)))
    require(len(leads) == n_leads, "its leads are miscounted")
    return leads, record._replace(annotations=read_events(source, kinds))


def _parse(content: Any) -> tuple[tuple[LeadInfo, ...], Metadata, list[Event]]:
    """Return the leads, the metadata without annotations, and their kinds, from the JSON list."""
    n_fields = len(_RECORD_TYPES)
    [descriptions] = typed(content[n_fields:] or [{}], [dict])
    fields = typed(content[:n_fields], _RECORD_TYPES)
    name, source, start, comments, lead_names, calibrations, kinds = fields
    texts = [*comments, *lead_names, *descriptions.values()]
    typed(texts, [str] * len(texts))
    leads = []
    described = None
    for lead_name, calibration in zip(lead_names, calibrations, strict=True):
        if calibration or not described:
            described = _parse_lead(lead_name, calibration)[1:]
        leads.append(LeadInfo._make((lead_name, *described)))
    source_format, dtype, layout = split_source(source)
    record = Metadata(
        name, source_format, parse_start(start), comments, (), descriptions, dtype, layout
    )
    return tuple(leads), record, parse_kinds(kinds)


def _parse_lead(name: str, calibration: Any) -> LeadInfo:
    unit, fs, gain, baseline, bits, length = typed(calibration[: len(_LEAD_TYPES)], _LEAD_TYPES)
    details = calibration[len(_LEAD_TYPES) :]
    if details:
        typed(details, _DETAIL_TYPES)
    if not 0 <= length <= spec.MAX_FILE_SAMPLES:
        raise ValueError(f"a lead has {length} samples")
    if not (fs > 0 and gain and all(map(math.isfinite, (fs, gain, baseline)))):
        raise ValueError(f"a lead has the rate {fs}, the gain {gain}, the baseline {baseline}")
    return LeadInfo(name, unit, fs, float(gain), float(baseline), bits, length, *details)
