"""What the header of a `.skecg` file says. See docs/format.md."""

from __future__ import annotations

import json
import zlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.errors import CorruptFileError, require
from skecg.io._lazy import LazySamples
from skecg.io._record import Annotation, Lead, Record, parse_start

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
TARGETS = (None, "prdn", "prd", "cr", "max_error", "lossless")
_RECORD, _FLAT, _MATRIX = range(3)


def _unread(start: int, stop: int) -> Any:
    raise AssertionError("A header holds no samples.")


@dataclass(frozen=True)
class Header:
    """An array is described as a record whose leads have no names."""

    record: Record
    n_chunks: int
    target: str | None = None
    limit: float = 0.0
    #: These three describe an array; a Record has no `dtype`.
    dtype: np.dtype | None = None
    flat: bool = False
    has_fs: bool = True

    def groups(self) -> list[list[int]]:
        """The leads that share a rate and a length, and so are coded together."""
        groups: dict[tuple[float, int], list[int]] = {}
        for i, lead in enumerate(self.record.leads):
            groups.setdefault((lead.fs, len(lead.samples)), []).append(i)
        return list(groups.values())

    def check_limits(self) -> str | None:
        """What is too large for the format, if anything."""
        lengths = [len(lead.samples) for lead in self.record.leads]
        sizes = {
            "leads": (len(lengths), spec.MAX_LEADS),
            "samples": (sum(lengths), spec.MAX_SAMPLES),
            "chunks": (self.n_chunks, min(spec.MAX_CHUNKS, max(lengths))),
            "samples in a chunk": (
                sum(-(-n // self.n_chunks) for n in lengths),
                spec.MAX_CHUNK_SAMPLES,
            ),
            "annotations": (len(self.record.annotations), spec.MAX_ANNOTATIONS),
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
        out, leads = Writer(), self.record.leads
        out.uint(self.n_chunks)
        out.choice(self.target, TARGETS)
        out.real(self.limit)
        out.uint(_RECORD if self.dtype is None else _FLAT if self.flat else _MATRIX)
        out.uint(len(leads))
        if self.dtype is None:
            _write_record(out, self.record)
        else:
            out.choice(self.dtype.name, DTYPES)
            out.uint(len(leads[0].samples))
            out.real(leads[0].fs if self.has_fs else 0)
        return out.getvalue()

    @classmethod
    def frombytes(cls, data: bytes) -> Self:
        source = Reader(data, max_values=spec.MAX_ANNOTATIONS)
        head = source.uint(1, spec.MAX_CHUNKS), source.choice(TARGETS), source.real()
        kind, n_leads = source.uint(0, _MATRIX), source.uint(1, spec.MAX_LEADS)
        if kind == _RECORD:
            header = cls(_read_record(source, n_leads), *head)
        else:
            dtype = np.dtype(source.choice(DTYPES))
            length = source.uint(1, spec.MAX_SAMPLES)
            fs = source.real()
            require(fs >= 0 and (kind == _MATRIX or n_leads == 1), "its array is described wrongly")
            record = Record([Lead("", LazySamples(length, _unread), fs or 1.0)] * n_leads)
            header = cls(record, *head, dtype, kind == _FLAT, fs > 0)
        source.check_end()
        require(not (excess := header.check_limits()), f"it claims {excess}")
        return header


def _write_record(out: Writer, record: Record) -> None:
    kinds: dict[tuple[Any, ...], int] = {}
    indices = [kinds.setdefault(event[1:], len(kinds)) for event in record.annotations]
    calibrations = [
        (lead.unit, lead.fs, lead.gain, lead.baseline, lead.adc_bits, len(lead.samples))
        for lead in record.leads
    ]
    content = [
        record.name,
        record.source_format,
        record.start_time and record.start_time.isoformat(),
        record.comments,
        record.lead_names,
        # A lead that is like the one before it says so with a null.
        [
            None if i and this == calibrations[i - 1] else this
            for i, this in enumerate(calibrations)
        ],
        list(kinds),
    ]
    text = json.dumps(content, separators=(",", ":"), default=lambda value: value.item())
    out.blob(zlib.compress(text.encode(), 9, wbits=-15))
    out.uint(len(indices))
    if indices:
        out.ints(indices)
        onsets = np.array([event.onset for event in record.annotations], np.float64)
        rates = [*sorted({float(lead.fs) for lead in record.leads}), 1e3, 1e6]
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


def _read_record(source: Reader, n_leads: int) -> Record:
    deflated = source.blob()
    try:
        record, kinds = _parse(
            json.loads(zlib.decompressobj(-15).decompress(deflated, spec.MAX_METADATA_BYTES))
        )
    except (zlib.error, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise CorruptFileError(
            f"The data is damaged: its metadata cannot be read ({error})."
        ) from error
    require(len(record.leads) == n_leads, "its leads are miscounted")
    if count := source.uint(0, spec.MAX_ANNOTATIONS):
        indices, rate = source.ints(count, 0, len(kinds) - 1), source.real()
        onsets = (
            np.cumsum(source.ints(count)) / rate
            if rate
            else np.frombuffer(source.raw(8 * count), "<f8")
        )
        record.annotations = [
            Annotation(onset, *kinds[i])
            for onset, i in zip(onsets.tolist(), indices.tolist(), strict=True)
        ]
    return record


def _typed(values: Any, *types: Any) -> list[Any]:
    if not all(isinstance(value, kind) for value, kind in zip(values, types, strict=True)):
        raise TypeError("a field has the wrong type")
    return list(values)


def _parse(content: Any) -> tuple[Record, list[list[Any]]]:
    text, real = str | None, int | float
    name, source, start, comments, names, calibrations, kinds = _typed(
        content, str, text, text, list, list, list, list
    )
    _typed(comments + names, *[str] * (len(comments) + len(names)))
    leads: list[Lead] = []
    previous: Any = None
    for lead_name, calibration in zip(names, calibrations, strict=True):
        previous = calibration or previous
        unit, fs, gain, baseline, bits, length = _typed(
            previous, text, real, real, real, int | None, int
        )
        if not 0 < length <= spec.MAX_SAMPLES:
            raise ValueError(f"a lead has {length} samples")
        leads.append(
            Lead(
                lead_name,
                LazySamples(length, _unread),
                fs,
                unit,
                float(gain),
                float(baseline),
                bits,
            )
        )
    record = Record(leads, name, parse_start(start), comments, source_format=source)
    return record, [_typed(kind, str, real | None, str, int, int, int) for kind in kinds]
