"""What the header of a `.skecg` file says. See docs/format.md."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Self

import numpy as np

from skecg._core.layout import spans
from skecg._entropy.fields import Reader, Writer
from skecg._format.metadata import NO_METADATA, LeadInfo, Metadata, read_metadata, write_metadata
from skecg._utils import spec
from skecg._utils.arrays import DTYPES
from skecg._utils.errors import require

#: Version 1 has the number of one of these, from 1; version 2 has a bit for each.
TARGETS = (
    "prdn",
    "prd",
    "cr",
    "max_error",
    "lossless",
    "wave_error",
    "max_microvolts",
    "mean_microvolts",
)
_RECORD, _FLAT, _MATRIX, _WITH_ANNOTATIONS, _WITH_FILES, _ONLY_FILES = range(6)
#: From version 3, these bits may be added to the kind of header.
_HAS_PATHS = 8
_IS_OF_FOLDER = 16
_KIND_BITS = _HAS_PATHS - 1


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
    version: int = spec.PLAIN_VERSION
    #: A file that keeps files may have no leads, and no chunk of samples.
    attached: Attached = Attached.NOTHING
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
        """Return the leads that share a rate and a length, and so are coded together."""
        groups: dict[tuple[float, int], list[int]] = {}
        for i, lead in enumerate(self.leads):
            groups.setdefault((lead.fs, lead.length), []).append(i)
        return list(groups.values())

    def span(self, lead: int, chunk: int) -> slice:
        """Return the samples of a lead that a chunk holds."""
        return spans(self.leads[lead].length, self.n_chunks, chunk)

    def chunk_at(self, lead: int, sample: int) -> int:
        """Return the chunk whose `span` has a sample of a lead."""
        return ((sample + 1) * self.n_chunks - 1) // self.leads[lead].length

    def excess(self) -> str | None:
        """Return in words what is too large for the format, or None if nothing is."""
        lengths = [lead.length for lead in self.leads]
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
            out.real(self.target[name])
        out.uint(self._kind())
        if not leads:
            return out.getvalue()
        out.uint(len(leads))
        if self.dtype is None:
            write_metadata(out, leads, self.metadata)
        else:
            out.choice(self.dtype.name, DTYPES)
            out.uint(leads[0].length)
            out.real(leads[0].fs if self.has_fs else 0)
        return out.getvalue()

    def _kind(self) -> int:
        if self.dtype is not None:
            return _FLAT if self.flat else _MATRIX
        kind = int(self.attached) if self.leads else _ONLY_FILES
        if self.has_paths:
            kind |= _HAS_PATHS
        if self.is_of_folder:
            kind |= _IS_OF_FOLDER
        return kind

    @classmethod
    def frombytes(cls, data: bytes, version: int) -> Self:
        source = Reader(data, max_values=spec.MAX_ANNOTATIONS)
        n_chunks = source.uint(0, spec.MAX_CHUNKS)
        target = _read_target(source, version)
        kind, flags = _read_kind(source, version)
        require((n_chunks == 0) == (kind == _ONLY_FILES), "its chunks are miscounted")
        if kind == _ONLY_FILES:
            source.check_end()
            return cls((), n_chunks, target, version=version, attached=Attached.FILES, **flags)
        n_leads = source.uint(1, spec.MAX_LEADS)
        if kind in (_FLAT, _MATRIX):
            dtype = np.dtype(source.choice(DTYPES))
            length = source.uint(1, spec.MAX_FILE_SAMPLES)
            fs = source.real()
            require(fs >= 0 and (kind == _MATRIX or n_leads == 1), "its array is described wrongly")
            lead = LeadInfo(
                "", None, fs or 1.0, gain=1.0, baseline=0.0, adc_bits=None, length=length
            )
            header = cls(
                (lead,) * n_leads,
                n_chunks,
                target,
                dtype=dtype,
                flat=kind == _FLAT,
                has_fs=fs > 0,
                version=version,
            )
        else:
            leads, metadata = read_metadata(source, n_leads)
            header = cls(
                leads, n_chunks, target, metadata, version=version, attached=Attached(kind), **flags
            )
        source.check_end()
        excess = header.excess()
        require(not excess, f"it claims {excess}")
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
        number = source.uint(0, TARGETS.index("lossless") + 1)
        limit = source.real()
        return {TARGETS[number - 1]: limit} if number else {}
    bits = source.uint(0, 2 ** len(TARGETS) - 1)
    return {name: source.real() for i, name in enumerate(TARGETS) if (bits >> i) & 1}
