"""Decoding many records into one array."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import effective_n_jobs

from skecg._signal.resampling import resample, resampler
from skecg._utils.errors import CorruptFileError
from skecg._utils.jit import fill, kernel
from skecg._utils.memory import free_memory
from skecg._utils.typing import Array
from skecg.io._byte_sources import open_bytes
from skecg.io._collection.form import BatchOptions, Conversion, Form, length_at
from skecg.io._container.container import Container
from skecg.io._container.header import Header
from skecg.io._container.metadata import LeadInfo
from skecg.io._container.usual_chain import restore_usual
from skecg.io._decompressing import lazy_record

#: Returns the `.skecg` bytes of the record with an index.
Fetch = Callable[[int], bytes]

# Tuned. Records are opened so many at a time, and only then decoded, which keeps Python in the
# CPU's cache. Threads take fewer, so that none holds the GIL for long.
_RECORDS_A_TURN = 32
_RECORDS_A_SHARED_TURN = 4
_SURELY_FREE_BYTES = 2**27  # Chosen. Asking for the free memory takes as long as a record.


class _Placement(NamedTuple):
    """How some leads of one rate and length get into their rows."""

    #: The samples of the leads that are needed. It is empty if they end before the rows start.
    span: slice
    #: Takes a matrix of counts that has those, the sample of its first column, and the rows.
    write: Callable[[Array, int, Array], None]


class _Task(NamedTuple):
    """All that decoding a record needs."""

    number: int
    container: Container
    conversion: Conversion
    #: Its chain, if it has just one; and then the placement of all its leads.
    chain: bytes
    placement: _Placement


def _open(blob: bytes, index: int) -> Container:
    with _naming(index, None):
        return Container(open_bytes(blob))


@contextmanager
def _naming(index: int, header: Header | None) -> Iterator[None]:
    """Let an error name the record that it is about."""
    try:
        yield
    except ValueError as error:
        name = f" ({header.metadata.name})" if header and header.metadata.name else ""
        kind = CorruptFileError if isinstance(error, CorruptFileError) else ValueError
        raise kind(f"Record {index}{name} cannot be read. {error}") from error


def form_of(fetch: Fetch, index: int, options: BatchOptions) -> Form:
    """Return the form that this record has under the options."""
    header = _open(fetch(index), index).header
    with _naming(index, header):
        return Form.of(options, header)


def read_batch(fetch: Fetch, indices: Array, form: Form, n_jobs: int | None) -> Array:
    """Return these records in one array."""
    n_threads = effective_n_jobs(n_jobs)
    batch = _empty_batch(len(indices), form)
    by_lead = batch.transpose(0, 2, 1) if form.options.channels_last else batch
    read = partial(_read_turn, fetch, indices, form, by_lead)
    order = np.argsort(indices, kind="stable").tolist()  # Neighbours are fetched together.
    size = _RECORDS_A_TURN if n_threads == 1 else _RECORDS_A_SHARED_TURN
    turns = [order[start : start + size] for start in range(0, len(order), size)]
    with ThreadPoolExecutor(n_threads) as pool:
        list(map(read, turns) if n_threads == 1 else pool.map(read, turns))
    return batch


def _empty_batch(n_records: int, form: Form) -> Array:
    dtype = np.dtype(form.options.dtype)
    n_bytes = n_records * len(form.names) * form.n_times * dtype.itemsize
    if n_bytes > _SURELY_FREE_BYTES and n_bytes > (room := free_memory()):
        raise ValueError(
            f"These {n_records:,} records need {1e-9 * n_bytes:.1f} GB, and {1e-9 * room:.1f} GB "
            "is free. Read fewer at a time, or use the collection's dataset."
        )
    if form.options.channels_last:
        return np.empty((n_records, form.n_times, len(form.names)), dtype)
    return np.empty((n_records, len(form.names), form.n_times), dtype)


def _read_turn(fetch: Fetch, indices: Array, form: Form, batch: Array, places: list[int]) -> None:
    """Fill in some places of the batch."""
    tasks: list[_Task] = []
    numbers = indices[places].tolist()
    blobs = list(map(fetch, numbers))
    for index, blob in zip(numbers, blobs, strict=True):
        container = _open(blob, index)
        with _naming(index, container.header):
            tasks.append(_task_of(index, container, form, tasks[-1] if tasks else None))
    for place, task in zip(places, tasks, strict=True):
        leads = task.container.header.leads
        counts = restore_usual(task.chain, len(leads), leads[0].length)
        if counts is None:
            with _naming(task.number, task.container.header):
                _decode_each_lead(task, form, batch[place])
        else:
            task.placement.write(counts, 0, batch[place])


def _task_of(index: int, container: Container, form: Form, previous: _Task | None) -> _Task:
    header = container.header
    has_one_chain = not header.is_indexed and header.n_chunks == 1 and len(header.groups()) == 1
    chain = container.chunk(0).model if has_one_chain else b""
    if previous and _have_same_leads(header, previous.container.header):
        return _Task(index, container, previous.conversion, chain, previous.placement)
    conversion = form.conversion(header)
    return _Task(index, container, conversion, chain, _placement(header.leads[0], conversion, form))


def _have_same_leads(header: Header, other: Header) -> bool:
    are_alike = (header.has_fs, header.dtype is None) == (other.has_fs, other.dtype is None)
    return are_alike and header.leads == other.leads


def _decode_each_lead(task: _Task, form: Form, rows: Array) -> None:
    """Fill in the rows of any record. Only the blocks and the groups of leads in them decode."""
    record = lazy_record(task.container)
    leads, baselines, gains = task.conversion
    for row, lead in enumerate(leads.tolist()):
        own = slice(row, row + 1)
        alone = Conversion(np.zeros(1, np.int64), baselines[own], gains[own])
        span, write = _placement(task.container.header.leads[lead], alone, form)
        write(record.leads[lead].samples[span][None], span.start, rows[own])


def _placement(lead: LeadInfo, conversion: Conversion, form: Form) -> _Placement:
    """Return the placement of leads that have the rate and the length of `lead`."""
    stop = min(form.first + form.n_times, length_at(lead, form.fs))
    count = max(stop - form.first, 0)
    if lead.fs == form.fs or not count:

        def write(counts: Array, start: int, rows: Array) -> None:
            _write_physical(counts, conversion, form.first - start, count, rows)

        return _Placement(slice(form.first, form.first + count), write)

    how = resampler(lead.fs, form.fs)
    in_order = conversion._replace(leads=np.arange(len(conversion.leads)))

    def write_resampled(counts: Array, start: int, rows: Array) -> None:
        resampled = resample(counts[conversion.leads], how, form.first * how.step - start, count)
        _write_physical(resampled, in_order, 0, count, rows)

    return _Placement(how.context(form.first, stop, lead.length), write_resampled)


def _write_physical(
    counts: Array, conversion: Conversion, first: int, count: int, rows: Array
) -> None:
    is_direct = rows.flags.c_contiguous and rows.dtype.char in "fd" and rows.dtype.isnative
    physical = rows if is_direct else np.empty(rows.shape)
    _to_physical(counts, *conversion, first, count, physical)
    if not is_direct:
        rows[:] = physical


@kernel
def _to_physical(
    counts: Array, leads: Array, baselines: Array, gains: Array, first: int, count: int, rows: Array
) -> None:
    """Fill each row with `count` values of its lead, from `first` on, and then with NaN."""
    for row in range(len(rows)):
        source = counts[leads[row], first : first + count]
        target = rows[row]
        baseline = baselines[row]
        gain = gains[row]
        for t in range(len(source)):
            target[t] = (source[t] - baseline) / gain
        fill(target[len(source) :], np.nan)
