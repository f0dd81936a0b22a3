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
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.times import parse_start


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


NO_METADATA = Metadata("", None, None, [], (), {})


def write_metadata(out: Writer, leads: Sequence[LeadInfo], record: Metadata) -> None:
    kinds: dict[tuple[Any, ...], int] = {}
    indices = [kinds.setdefault(event[1:], len(kinds)) for event in record.annotations]
    calibrations = [lead.calibration() for lead in leads]
    content: list[Any] = [
        record.name,
        record.source_format,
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
    out.blob(zlib.compress(text.encode(), 9, wbits=-15))
    out.uint(len(indices))
    if indices:
        out.ints(indices)
        onsets = np.array([event[0] for event in record.annotations], np.float64)
        rates = [*sorted({float(lead.fs) for lead in leads}), 1e3, 1e6]
        rate = next(
            (
                r
                for r in rates
                if (np.rint(onsets * r) / r == onsets).all() and np.abs(onsets * r).max() < 2**53
            ),
            0,
        )
        out.real(rate)
        if rate:
            out.ints(np.diff(np.rint(onsets * rate), prepend=0))
        else:
            out.raw(onsets.astype("<f8").tobytes())


def read_metadata(source: Reader, n_leads: int) -> tuple[tuple[LeadInfo, ...], Metadata]:
    deflated = source.blob()
    try:
        leads, record, kinds = _parse(
            json.loads(zlib.decompressobj(-15).decompress(deflated, spec.MAX_METADATA_BYTES))
        )
    except (zlib.error, ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise CorruptFileError(
            f"The data is damaged: its metadata cannot be read ({error})."
        ) from error
    require(len(leads) == n_leads, "its leads are miscounted")
    if count := source.uint(0, spec.MAX_ANNOTATIONS):
        indices = source.ints(count, 0, len(kinds) - 1)
        rate = source.real()
        onsets = (
            np.cumsum(source.ints(count)) / rate
            if rate
            else np.frombuffer(source.raw(8 * count), "<f8")
        )
        events = [
            (onset, *kinds[i]) for onset, i in zip(onsets.tolist(), indices.tolist(), strict=True)
        ]
        record = record._replace(annotations=events)
    return leads, record


def _typed(values: Any, *types: Any) -> list[Any]:
    if not all(isinstance(value, kind) for value, kind in zip(values, types, strict=True)):
        raise TypeError("a field has the wrong type")
    return list(values)


def _parse(content: Any) -> tuple[tuple[LeadInfo, ...], Metadata, list[list[Any]]]:
    text = str | None
    real = int | float
    fields = str, text, text, list, list, list, list
    [descriptions] = _typed(content[len(fields) :] or [{}], dict)
    name, source, start, comments, names, calibrations, kinds = _typed(
        content[: len(fields)], *fields
    )
    texts = [*comments, *names, *descriptions.values()]
    _typed(texts, *[str] * len(texts))
    leads: list[LeadInfo] = []
    for lead_name, calibration in zip(names, calibrations, strict=True):
        if leads and not calibration:
            leads.append(LeadInfo(lead_name, *leads[-1][1:]))
            continue
        basics = text, real, real, real, int | None, int
        unit, fs, gain, baseline, bits, length = _typed(calibration[: len(basics)], *basics)
        if details := calibration[len(basics) :]:
            _typed(details, int, str, str)
        if not 0 < length <= spec.MAX_FILE_SAMPLES:
            raise ValueError(f"a lead has {length} samples")
        if not (fs > 0 and gain and all(map(math.isfinite, (fs, gain, baseline)))):
            raise ValueError(f"a lead has the rate {fs}, the gain {gain}, the baseline {baseline}")
        leads.append(
            LeadInfo(lead_name, unit, fs, float(gain), float(baseline), bits, length, *details)
        )
    events = [_typed(kind, str, real | None, str, int, int, int) for kind in kinds]
    return (
        tuple(leads),
        Metadata(name, source, parse_start(start), comments, (), descriptions),
        events,
    )
