"""Records whose samples stay in their file until a stretch of them is asked for."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from skecg._core.annotation import Events, LazyEvents
from skecg._core.layout import nth_part
from skecg._core.record import Record
from skecg._utils.arrays import Array
from skecg._utils.process import free_memory
from skecg._utils.validation import check_positive

_PIECE_SAMPLES = 2**20  # Samples in all leads together.
_LONGEST_SHIFT = 1e9  # In seconds, so that a date does not overflow.
#: What `decompress` returns at most by default. A week of twelve leads at 1 kHz is 7.3e9.
DEFAULT_MAX_SAMPLES = 2**33


@dataclass(frozen=True)
class LazySamples:
    """Stands in for `Lead.samples`. A slice of it calls `read(start, stop)`."""

    lazy: ClassVar[bool] = True

    length: int
    read: Callable[[int, int], Array]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> Array:
        start, stop, _ = span.indices(self.length)
        return self.read(start, stop) if start < stop else np.zeros(0)


def iter_pieces(record: Record, size: int = _PIECE_SAMPLES) -> Iterator[list[Array]]:
    """Yield the samples of all leads, a stretch of time at once."""
    n_parts = sum(len(lead.samples) for lead in record.leads) // size + 1
    for part in range(n_parts):
        yield [lead.samples[nth_part(len(lead.samples), n_parts, part)] for lead in record.leads]


def check_memory(n_samples: int, max_samples: float) -> None:
    """Refuse to hold more samples than are allowed, or than the memory can."""
    advice = "Decode a part, with start and stop, or use the command, which streams."
    if n_samples > max_samples:
        raise ValueError(
            f"The recording has {n_samples:,} samples, and max_samples is {max_samples:,}. {advice}"
        )
    if n_samples <= _PIECE_SAMPLES:
        return
    room = free_memory()
    if 8 * n_samples > room:
        raise ValueError(
            f"The recording's {n_samples:,} samples need {8e-9 * n_samples:.1f} GB, and "
            f"{1e-9 * room:.1f} GB is free, whatever max_samples allows. {advice}"
        )


def load(record: Record, max_samples: float = np.inf) -> Record:
    """Return the record with its samples in memory, and its annotations in a list."""
    is_lazy = any(isinstance(lead.samples, LazySamples) for lead in record.leads)
    if is_lazy:
        check_memory(sum(len(lead.samples) for lead in record.leads), max_samples)
    if not isinstance(record.annotations, list):
        record = replace(record, annotations=list(record.annotations))
    if not is_lazy:
        return record
    loaded = [np.empty(len(lead.samples)) for lead in record.leads]
    filled = [0] * len(loaded)
    for piece in iter_pieces(record, _PIECE_SAMPLES // 16):  # Small enough to stay in the cache.
        for i, samples in enumerate(piece):
            loaded[i][filled[i] : filled[i] + len(samples)] = samples
            filled[i] += len(samples)
    leads = [replace(lead, samples=x) for lead, x in zip(record.leads, loaded, strict=True)]
    return replace(record, leads=leads)


def sample_spans(record: Record, start: float | None, stop: float | None) -> list[slice]:
    """Return the samples that each lead has from `start` to `stop` seconds. Some lead has some."""
    check_positive("start", start, optional=True, zero=True)
    check_positive("stop", stop, optional=True)
    duration = record.duration
    times = min(start or 0.0, duration), min(stop or duration, duration)
    spans = []
    for lead in record.leads:
        first, last = (min(round(time * lead.fs), len(lead.samples)) for time in times)
        spans.append(slice(first, max(last, first)))
    if all(span.start == span.stop for span in spans):
        raise ValueError(
            f"There is no sample from start={start!r} to stop={stop!r}; the recording lasts "
            f"{duration:g} s."
        )
    return spans


def crop(record: Record, start: float | None, stop: float | None) -> Record:
    """Return the part of `record` from `start` to `stop` seconds, without reading its samples."""
    if start is None and stop is None:
        return record
    leads = []
    for lead, span in zip(record.leads, sample_spans(record, start, stop), strict=True):

        def read(i: int, j: int, samples: Array = lead.samples, first: int = span.start) -> Array:
            return samples[first + i : first + j]

        leads.append(replace(lead, samples=LazySamples(span.stop - span.start, read)))
    begin = round((start or 0.0) * leads[0].fs) / leads[0].fs
    end = min(stop or np.inf, record.duration)
    if isinstance(record.annotations, LazyEvents):
        inside = record.annotations.read((begin, end))
    else:
        inside = Events.of(record.annotations).between(begin, end)
    events: Any = replace(inside, onsets=inside.onsets - begin)
    return replace(record, leads=leads, annotations=events, start_time=_later(record, begin))


def _later(record: Record, seconds: float) -> datetime.datetime | datetime.time | None:
    start = record.start_time
    shift = datetime.timedelta(seconds=min(seconds, _LONGEST_SHIFT))
    if isinstance(start, datetime.time):
        return (datetime.datetime.combine(datetime.date(2000, 1, 1), start) + shift).timetz()
    return start and start + shift
