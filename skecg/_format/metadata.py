"""What the header of a `.skecg` file says of a record and its leads. See docs/format.md."""

import datetime
import json
import math
import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import join_source, split_source
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.times import parse_start
from skecg._utils.typing import Array

# Onsets that fall on no lead's samples are often whole milliseconds or microseconds.
_DECIMAL_RATES = (1e3, 1e6)

# The types in the JSON list, in the order of the fields of `Metadata` and `LeadInfo`.
_Text = str | None
_Real = int | float
_RECORD_TYPES = (str, _Text, _Text, list, list, list, list)
_LEAD_TYPES = (_Text, _Real, _Real, _Real, int | None, int)
_DETAIL_TYPES = (int, str, str)
_KIND_TYPES = (str, _Real | None, str, int, int, int)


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

    @property
    def has_details(self) -> bool:
        return bool(self.adc_zero or self.transducer or self.prefilter)

    def calibration(self) -> tuple[Any, ...]:
        """Return the fields after the name, without those of version 3 if they say nothing."""
        return self[1:] if self.has_details else self[1 : -len(self._field_defaults)]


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
    kinds: dict[tuple[Any, ...], int] = {}  # A kind is all of an annotation but its onset.
    indices = [kinds.setdefault(event[1:], len(kinds)) for event in record.annotations]
    calibrations = [lead.calibration() for lead in leads]
    content: list[Any] = [
        record.name,
        join_source(record.source_format, record.source_dtype, record.source_layout),
        record.start_time and record.start_time.isoformat(),
        record.comments,
        [lead.name for lead in leads],
        # A lead that is like the one before it says so with a null.
        [None if own == before else own for before, own in pairwise([None, *calibrations])],
        list(kinds),
    ]
    if record.label_descriptions:
        content.append(record.label_descriptions)
    text = json.dumps(content, separators=(",", ":"), default=lambda value: value.item())
    out.blob(zlib.compress(text.encode(), zlib.Z_BEST_COMPRESSION, wbits=spec.RAW_DEFLATE))
    out.uint(len(indices))
    if indices:
        out.ints(indices)
        _write_onsets(out, np.array([event[0] for event in record.annotations], np.float64), leads)


def _write_onsets(out: Writer, onsets: Array, leads: Sequence[LeadInfo]) -> None:
    """Write times as ticks of the first clock that has them all exactly, or else as floats."""
    lead_rates = sorted({float(lead.fs) for lead in leads})
    for rate in (*lead_rates, *_DECIMAL_RATES):
        ticks = np.rint(onsets * rate)
        if (ticks / rate == onsets).all() and np.abs(ticks).max() < spec.MAX_COUNT:
            out.real(rate)
            out.ints(np.diff(ticks, prepend=0))
            return
    out.real(0)
    out.raw(onsets.astype("<f8").tobytes())


def _read_onsets(source: Reader, count: int) -> Array:
    rate = source.real()
    if rate:
        return np.cumsum(source.ints(count)) / rate
    return np.frombuffer(source.raw(8 * count), "<f8")


def read_metadata(source: Reader, n_leads: int) -> tuple[tuple[LeadInfo, ...], Metadata]:
    """Return the leads and the metadata that `write_metadata` was given."""
    deflated = source.blob()
    try:
        text = zlib.decompressobj(spec.RAW_DEFLATE).decompress(deflated, spec.MAX_METADATA_BYTES)
        leads, record, kinds = _parse(json.loads(text))
    except (zlib.error, ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise CorruptFileError(
            f"The data is damaged: its metadata cannot be read ({error})."
        ) from error
    require(len(leads) == n_leads, "its leads are miscounted")
    count = source.uint(0, spec.MAX_ANNOTATIONS)
    if count:
        indices = source.ints(count, 0, len(kinds) - 1).tolist()
        onsets = _read_onsets(source, count).tolist()
        events = [(onset, *kinds[i]) for onset, i in zip(onsets, indices, strict=True)]
        record = record._replace(annotations=events)
    return leads, record


def _typed(values: Any, types: Sequence[Any]) -> list[Any]:
    """Return the values as a list, or raise unless each is of its type."""
    if not all(isinstance(value, kind) for value, kind in zip(values, types, strict=True)):
        raise TypeError("a field has the wrong type")
    return list(values)


def _parse(content: Any) -> tuple[tuple[LeadInfo, ...], Metadata, list[list[Any]]]:
    """Return the leads, the metadata without annotations, and their kinds, from the JSON list."""
    n_fields = len(_RECORD_TYPES)
    [descriptions] = _typed(content[n_fields:] or [{}], [dict])
    fields = _typed(content[:n_fields], _RECORD_TYPES)
    name, source, start, comments, lead_names, calibrations, kinds = fields
    texts = [*comments, *lead_names, *descriptions.values()]
    _typed(texts, [str] * len(texts))
    leads: list[LeadInfo] = []
    for lead_name, calibration in zip(lead_names, calibrations, strict=True):
        if leads and not calibration:
            leads.append(LeadInfo(lead_name, *leads[-1][1:]))
        else:
            leads.append(_parse_lead(lead_name, calibration))
    source_format, dtype, layout = split_source(source)
    record = Metadata(
        name, source_format, parse_start(start), comments, (), descriptions, dtype, layout
    )
    return tuple(leads), record, [_typed(kind, _KIND_TYPES) for kind in kinds]


def _parse_lead(name: str, calibration: Any) -> LeadInfo:
    unit, fs, gain, baseline, bits, length = _typed(calibration[: len(_LEAD_TYPES)], _LEAD_TYPES)
    details = calibration[len(_LEAD_TYPES) :]
    if details:
        _typed(details, _DETAIL_TYPES)
    if not 0 < length <= spec.MAX_FILE_SAMPLES:
        raise ValueError(f"a lead has {length} samples")
    if not (fs > 0 and gain and all(map(math.isfinite, (fs, gain, baseline)))):
        raise ValueError(f"a lead has the rate {fs}, the gain {gain}, the baseline {baseline}")
    return LeadInfo(name, unit, fs, float(gain), float(baseline), bits, length, *details)
