"""What the header of a `.skecg` file says. See docs/format.md."""

from __future__ import annotations

import datetime
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._core.layout import spans
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.times import parse_start

DTYPES = (
    "float64",
    "float32",
    "float16",
    "int8",
    "int16",
    "int32",
    "int64",
    "uint8",
    "uint16",
    "uint32",
    "uint64",
)
#: Version 1 has the number of one of these, from 1; version 2 has a bit for each.
TARGETS = ("prdn", "prd", "cr", "max_error", "lossless", "wave_error", "max_microvolts")
_RECORD, _FLAT, _MATRIX, _WITH_ANNOTATIONS, _WITH_FILES, _ONLY_FILES = range(6)
#: From version 3, these bits may be added to the kind of header.
_HAS_PATHS, _IS_OF_FOLDER = 8, 16
_KIND_BITS = _HAS_PATHS - 1


class Keeps(IntEnum):
    """What a file holds besides samples, in one more chunk. The values are kinds of header."""

    NOTHING = _RECORD
    ANNOTATIONS = _WITH_ANNOTATIONS
    FILES = _WITH_FILES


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
    version: int = spec.PLAIN_VERSION
    #: A file that keeps files may have no leads, and no chunk of samples.
    keeps: Keeps = Keeps.NOTHING
    #: Whether those files may have any name, and lie in folders.
    has_paths: bool = False
    #: Whether it is one of the archives that together hold every file of a folder.
    is_of_folder: bool = False

    @property
    def needed_version(self) -> int:
        """The oldest version that this is written in."""
        has_details = any(lead.has_details for lead in self.leads)
        if has_details or self.metadata.label_descriptions or self.has_paths or self.is_of_folder:
            return spec.VERSION
        return spec.PLAIN_VERSION

    @property
    def duration(self) -> float:
        return max(lead.length / lead.fs for lead in self.leads)

    def groups(self) -> list[list[int]]:
        """The leads that share a rate and a length, and so are coded together."""
        groups: dict[tuple[float, int], list[int]] = {}
        for i, lead in enumerate(self.leads):
            groups.setdefault((lead.fs, lead.length), []).append(i)
        return list(groups.values())

    def span(self, lead: int, chunk: int) -> slice:
        """The samples of a lead that a chunk holds."""
        return spans(self.leads[lead].length, self.n_chunks, chunk)

    def check_limits(self) -> str | None:
        """What is too large for the format, if anything."""
        lengths = [lead.length for lead in self.leads]
        sizes = {
            "leads": (len(lengths), spec.MAX_LEADS),
            "samples": (sum(lengths), spec.MAX_SAMPLES),
            "chunks": (self.n_chunks, min(spec.MAX_CHUNKS, max(lengths))),
            "samples in a chunk": (
                sum(-(-n // self.n_chunks) for n in lengths),
                spec.MAX_CHUNK_SAMPLES,
            ),
            "annotations": (len(self.metadata.annotations), spec.MAX_ANNOTATIONS),
        }
        return next(
            (
                f"{n} {what}, where the limit is {most}"
                for what, (n, most) in sizes.items()
                if n > most
            ),
            None,
        )

    def tobytes(self) -> bytes:
        out, leads = Writer(), self.leads
        out.uint(self.n_chunks)
        out.uint(sum(1 << TARGETS.index(name) for name in self.target))
        for name in sorted(self.target, key=TARGETS.index):
            out.real(self.target[name])
        out.uint(self._kind())
        if not leads:
            return out.getvalue()
        out.uint(len(leads))
        if self.dtype is None:
            _write_record(out, leads, self.metadata)
        else:
            out.choice(self.dtype.name, DTYPES)
            out.uint(leads[0].length)
            out.real(leads[0].fs if self.has_fs else 0)
        return out.getvalue()

    def _kind(self) -> int:
        if self.dtype is not None:
            return _FLAT if self.flat else _MATRIX
        kind = int(self.keeps) if self.leads else _ONLY_FILES
        if self.has_paths:
            kind |= _HAS_PATHS
        if self.is_of_folder:
            kind |= _IS_OF_FOLDER
        return kind

    @classmethod
    def frombytes(cls, data: bytes, version: int) -> Self:
        source = Reader(data, max_values=spec.MAX_ANNOTATIONS)
        head = source.uint(0, spec.MAX_CHUNKS), _read_target(source, version)
        kind, flags = _read_kind(source, version)
        require((head[0] == 0) == (kind == _ONLY_FILES), "its chunks are miscounted")
        if kind == _ONLY_FILES:
            source.check_end()
            return cls((), *head, version=version, keeps=Keeps.FILES, **flags)
        n_leads = source.uint(1, spec.MAX_LEADS)
        if kind not in (_FLAT, _MATRIX):
            leads, metadata = _read_record(source, n_leads)
            header = cls(leads, *head, metadata, version=version, keeps=Keeps(kind), **flags)
        else:
            dtype = np.dtype(source.choice(DTYPES))
            length = source.uint(1, spec.MAX_SAMPLES)
            fs = source.real()
            require(fs >= 0 and (kind == _MATRIX or n_leads == 1), "its array is described wrongly")
            leads = (LeadInfo("", None, fs or 1.0, 1.0, 0.0, None, length),) * n_leads
            header = cls(leads, *head, NO_METADATA, dtype, kind == _FLAT, fs > 0, version)
        source.check_end()
        require(not (excess := header.check_limits()), f"it claims {excess}")
        require(header.needed_version <= max(version, spec.PLAIN_VERSION), "its version is wrong")
        return header


def _read_kind(source: Reader, version: int) -> tuple[int, dict[str, Any]]:
    """Return the kind of header, and the fields of `Header` that its further bits set."""
    largest = {1: _MATRIX, 2: _ONLY_FILES}.get(version, _ONLY_FILES | _HAS_PATHS | _IS_OF_FOLDER)
    number = source.uint(0, largest)
    kind = number & _KIND_BITS
    require(number <= _ONLY_FILES or kind in (_WITH_FILES, _ONLY_FILES), "its kind is not known")
    return kind, {
        "has_paths": bool(number & _HAS_PATHS),
        "is_of_folder": bool(number & _IS_OF_FOLDER),
    }


def _read_target(source: Reader, version: int) -> dict[str, float]:
    if version == 1:
        number, limit = source.uint(0, TARGETS.index("lossless") + 1), source.real()
        return {TARGETS[number - 1]: limit} if number else {}
    bits = source.uint(0, 2 ** len(TARGETS) - 1)
    return {name: source.real() for i, name in enumerate(TARGETS) if (bits >> i) & 1}


def _write_record(out: Writer, leads: Sequence[LeadInfo], record: Metadata) -> None:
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


def _read_record(source: Reader, n_leads: int) -> tuple[tuple[LeadInfo, ...], Metadata]:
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
        indices, rate = source.ints(count, 0, len(kinds) - 1), source.real()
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
    text, real = str | None, int | float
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
        if not 0 < length <= spec.MAX_SAMPLES:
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
