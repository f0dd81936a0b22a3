"""What the header of a `.skecg` file says of its record and its leads. See docs/format.md."""

from __future__ import annotations

import datetime
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._compressor.target import is_exact
from skecg._core.annotation import Event, Events, EventTable
from skecg._core.lead import Lead, facts_of_lead, lead_fields
from skecg._core.record import Record
from skecg._core.shared import Model, read_models
from skecg._core.signals import LeadFacts
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import DTYPES, Array, join_source, split_source
from skecg._utils.errors import as_damage, require
from skecg._utils.process import cached_property
from skecg.io._container.events import (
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

#: Version 1 has the number of one of these, from 1; later ones have a bit for each.
TARGETS = (
    "prdn",
    "prd",
    "cr",
    "max_error",
    "lossless",
    "wave_error",
    "max_microvolts",
    "mean_microvolts",  # From version 3.
    "height_error",  # From version 4.
)
#: A limit is stored times this, so that the usual one is whole, and takes two bytes and not nine.
_STORED_TIMES = {"mean_microvolts": 3, "height_error": 100}
_RECORD, _FLAT, _MATRIX, _WITH_ANNOTATIONS, _WITH_FILES, _ONLY_FILES = range(6)
#: From version 3, these bits may be added to the kind of header.
_HAS_PATHS = 8
_IS_OF_FOLDER = 16
_HAS_UNITS = 32
_WAS_CODED = 64
_IS_INDEXED = 128
_IS_LIVE = 256
_HAS_MODELS = 512  # From version 4.
_KIND_BITS = _HAS_PATHS - 1
_HIGHEST_KIND = {1: _MATRIX, 2: _ONLY_FILES, 3: 2 * _IS_LIVE - 1}  # By version.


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


class Attached(IntEnum):
    """What a file holds besides samples, in one more chunk. The values are kinds of header."""

    NOTHING = _RECORD
    ANNOTATIONS = _WITH_ANNOTATIONS
    FILES = _WITH_FILES


@dataclass(frozen=True)
class Header:
    leads: tuple[LeadInfo, ...]
    n_chunks: int = 1
    #: Each limit that the file keeps. Decoding needs none.
    target: dict[str, float] = field(default_factory=dict)
    metadata: Metadata = NO_METADATA
    #: These three describe an array; a record has no `dtype`.
    dtype: np.dtype | None = None
    flat: bool = False
    has_fs: bool = True
    #: That of the file that this was read from.
    version: int = spec.VERSION
    #: A file that keeps files may have no leads, and no chunk of samples.
    attached: Attached = Attached.NOTHING
    #: Whether those files may have any name, and lie in folders.
    has_paths: bool = False
    #: Whether it is one of the archives that together hold every file of a folder.
    is_of_folder: bool = False
    #: The lossy codings that the samples had been through before this file was made of them.
    earlier_generations: int = 0
    #: Whether the file has an index, and its chunks have their own lengths, blocks and annotations.
    is_indexed: bool = False
    #: For a live file, which has an index and ends in a journal: where its checksums start from.
    journal_seed: int | None = None
    #: What the shared stages of its chains have learnt.
    model_data: bytes = field(default=b"", repr=False)

    @cached_property
    def models(self) -> list[Model]:
        return read_models(self.model_data)

    @property
    def is_live(self) -> bool:
        return self.journal_seed is not None

    @property
    def generations(self) -> int:
        """The lossy codings that the decoded samples have been through."""
        return self.earlier_generations + (0 if is_exact(self.target) else 1)

    @property
    def duration(self) -> float:
        return max(lead.length / lead.fs for lead in self.leads)

    def groups(self) -> list[list[int]]:
        """Return the leads that share a rate and a length, and so are coded together."""
        groups: dict[tuple[float, int], list[int]] = {}
        for i, lead in enumerate(self.leads):
            groups.setdefault((lead.fs, lead.length), []).append(i)
        return list(groups.values())

    @cached_property
    def longest(self) -> LeadInfo:
        """The first lead of those that have the most samples."""
        return max(self.leads, key=lambda lead: lead.length)

    @property
    def n_ticks(self) -> int:
        """A tick is a sample of the `longest` lead; in a file without an index, a whole chunk."""
        return self.longest.length if self.is_indexed else self.n_chunks

    def sample_at(self, lead: int, tick: int) -> int:
        """Return the first sample of a lead that belongs to this tick or to a later one."""
        return self.leads[lead].length * tick // self.n_ticks

    def span(self, lead: int, start: int, stop: int) -> slice:
        """Return the samples of a lead that belong to some ticks."""
        return slice(self.sample_at(lead, start), self.sample_at(lead, stop))

    def tick_at(self, lead: int, sample: int) -> int:
        """Return the tick that a sample of a lead belongs to."""
        return ((sample + 1) * self.n_ticks - 1) // self.leads[lead].length

    def ticks_of(self, onsets: Array) -> Array:
        """Return the ticks of events, in a file with an index. They may lie beyond its end."""
        with np.errstate(over="ignore"):
            ticks = np.nan_to_num(np.floor(onsets * self.longest.fs))
        return np.clip(ticks, 0, spec.MAX_FILE_SAMPLES).astype(np.int64)

    def excess(self) -> str | None:
        """Return in words what is too large for the format, or None if nothing is."""
        lengths = [lead.length for lead in self.leads]
        in_a_chunk = sum(lengths)
        if self.n_chunks > 1:
            in_a_chunk = sum(math.ceil(n / self.n_chunks) for n in lengths)
        counts_and_limits = {
            "leads": (len(lengths), spec.MAX_LEADS),
            "samples": (sum(lengths), spec.MAX_FILE_SAMPLES),
            "chunks": (self.n_chunks, min(spec.MAX_CHUNKS, max(lengths))),
            "samples in a chunk": (in_a_chunk, spec.MAX_CHUNK_SAMPLES),
            "annotations": (len(self.metadata.annotations), spec.MAX_ANNOTATIONS),
        }
        for what, (count, limit) in counts_and_limits.items():
            if count > limit:
                return f"{count} {what}, where the limit is {limit}"
        return None

    def tobytes(self) -> bytes:
        out = Writer()
        leads = self.leads
        out.uint(self.n_chunks)
        out.uint(sum(1 << TARGETS.index(name) for name in self.target))
        for name in sorted(self.target, key=TARGETS.index):
            out.real(self.target[name] * _STORED_TIMES.get(name, 1))
        kind = self._kind()
        out.uint(kind)
        if kind & _WAS_CODED:
            out.uint(self.earlier_generations)
        if self.journal_seed is not None:
            out.uint(self.journal_seed)
        if kind & _HAS_MODELS:
            out.blob(self.model_data)
        if not leads:
            return out.getvalue()
        out.uint(len(leads))
        if self.dtype is None:
            write_metadata(out, leads, self.metadata)
        else:
            out.choice(self.dtype.name, DTYPES)
            out.uint(leads[0].length)
            out.real(leads[0].fs if self.has_fs else 0)
        if kind & _HAS_UNITS:
            _write_units(out, leads)
        return out.getvalue()

    def _kind(self) -> int:
        if self.dtype is None:
            kind = int(self.attached) if self.leads else _ONLY_FILES
        else:
            kind = _FLAT if self.flat else _MATRIX
            if any(lead.unit for lead in self.leads):
                kind |= _HAS_UNITS
        if self.earlier_generations:
            kind |= _WAS_CODED
        if self.has_paths:
            kind |= _HAS_PATHS
        if self.is_of_folder:
            kind |= _IS_OF_FOLDER
        if self.is_indexed:
            kind |= _IS_INDEXED
        if self.is_live:
            kind |= _IS_LIVE
        if self.model_data:
            kind |= _HAS_MODELS
        return kind

    @classmethod
    def frombytes(cls, data: bytes, version: int) -> Self:
        source = Reader(data, max_values=spec.MAX_ANNOTATIONS)
        n_chunks = source.uint(0, spec.MAX_CHUNKS)
        target = _read_target(source, version)
        kind, additions = _read_kind(source, version)
        is_live = bool(additions & _IS_LIVE)
        require(is_live or (n_chunks == 0) == (kind == _ONLY_FILES), "its chunks are miscounted")
        fields: dict[str, Any] = {
            "n_chunks": n_chunks,
            "target": target,
            "version": version,
            "has_paths": bool(additions & _HAS_PATHS),
            "is_of_folder": bool(additions & _IS_OF_FOLDER),
            "earlier_generations": source.uint(1) if additions & _WAS_CODED else 0,
            "is_indexed": bool(additions & _IS_INDEXED),
            "journal_seed": source.uint(0, spec.MAX_SEED) if is_live else None,
            "model_data": source.blob() if additions & _HAS_MODELS else b"",
        }
        if kind == _ONLY_FILES:
            source.check_end()
            return cls((), attached=Attached.FILES, **fields)
        n_leads = source.uint(1, spec.MAX_LEADS)
        if kind in (_FLAT, _MATRIX):
            dtype = np.dtype(source.choice(DTYPES))
            length = source.uint(1, spec.MAX_FILE_SAMPLES)
            fs = source.real()
            require(fs >= 0 and (kind == _MATRIX or n_leads == 1), "its array is described wrongly")
            lead = LeadInfo(
                "", None, fs or 1.0, gain=1.0, baseline=0.0, adc_bits=None, length=length
            )
            leads = (lead,) * n_leads
            if additions & _HAS_UNITS:
                leads = _read_units(source, leads)
            header = cls(leads, dtype=dtype, flat=kind == _FLAT, has_fs=fs > 0, **fields)
        else:
            leads, metadata = read_metadata(source, n_leads)
            header = cls(leads, metadata=metadata, attached=Attached(kind), **fields)
        source.check_end()
        if is_live:
            require(len(header.groups()) == 1, "its journal is of unlike leads")
        else:
            require(all(lead.length for lead in leads), "a lead has no samples")
        require(not (header.is_indexed and header.metadata.annotations), "its header has events")
        excess = header.excess()
        require(not excess, f"it claims {excess}")
        return header


def _read_kind(source: Reader, version: int) -> tuple[int, int]:
    """Return the kind of header, and the bits that are added to it."""
    number = source.uint(0, _HIGHEST_KIND.get(version, 2 * _HAS_MODELS - 1))
    kind = number & _KIND_BITS
    additions = number - kind
    allowed = _WAS_CODED
    if kind != _ONLY_FILES:
        allowed |= _IS_INDEXED | _HAS_MODELS
    if kind == _RECORD and additions & _IS_INDEXED:
        allowed |= _IS_LIVE
    if kind in (_FLAT, _MATRIX):
        allowed |= _HAS_UNITS
    if kind in (_WITH_FILES, _ONLY_FILES):
        allowed |= _HAS_PATHS | _IS_OF_FOLDER
    require(kind <= _ONLY_FILES and not additions & ~allowed, "its kind is not known")
    return kind, additions


def _write_units(out: Writer, leads: tuple[LeadInfo, ...]) -> None:
    """Write the units of an array's leads; just one, if they share it."""
    units = [lead.unit or "" for lead in leads]
    if len(set(units)) == 1:
        units = units[:1]
    out.uint(len(units))
    for unit in units:
        out.text(unit)


def _read_units(source: Reader, leads: tuple[LeadInfo, ...]) -> tuple[LeadInfo, ...]:
    count = source.uint(1, len(leads))
    require(count in (1, len(leads)), "its units are miscounted")
    with_units = tuple(lead._replace(unit=source.text() or None) for lead in leads[:count])
    return with_units * (len(leads) // count)


def _read_target(source: Reader, version: int) -> dict[str, float]:
    if version == 1:
        number = source.uint(0, TARGETS.index("lossless") + 1)
        limit = source.real()
        return {TARGETS[number - 1]: limit} if number else {}
    bits = source.uint(0, 2 ** len(TARGETS) - 1)
    names = [name for i, name in enumerate(TARGETS) if (bits >> i) & 1]
    return {name: source.real() / _STORED_TIMES.get(name, 1) for name in names}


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
