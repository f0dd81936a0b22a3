"""Decoding many records into one array."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import effective_n_jobs

from skecg._collection.form import Conversion, Form, ReadOptions, length_at
from skecg._files import lazy_record
from skecg._format import Container, Header, LeadInfo, restore_usual
from skecg._signal.resampling import resample, resampler
from skecg._utils.byte_sources import open_bytes
from skecg._utils.errors import CorruptFileError
from skecg._utils.jit import fill, kernel
from skecg._utils.memory import free_memory
from skecg._utils.typing import Array

#: Returns the `.skecg` bytes of the record with an index.
Fetch = Callable[[int], bytes]

# Tuned. Records are opened so many at a time, and only then decoded, which keeps Python in the
# CPU's cache. Threads take fewer, so that each has so many turns and all end together.
_RECORDS_A_TURN = 16
_TURNS_A_THREAD = 12
_SURELY_FREE_BYTES = 2**27  # Chosen. Asking for the free memory takes as long as a record.


class _Opened(NamedTuple):
    number: int
    container: Container
    conversion: Conversion


def _open(fetch: Fetch, index: int) -> Container:
    blob = fetch(index)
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


def form_of(fetch: Fetch, index: int, options: ReadOptions) -> Form:
    """Return the form of a batch that starts with this record.

    It has the order of leads and the units of the collection's first record where it can, so that
    one batch is like another.
    """
    header = _open(fetch, index).header
    with _naming(index, header):
        form = Form.of(options, header)
    try:
        return form.in_order_of(_open(fetch, 0).header) if index else form
    except CorruptFileError:
        return form


def read_batch(fetch: Fetch, indices: Array, form: Form, n_jobs: int | None) -> Array:
    """Return these records in one array."""
    n_threads = effective_n_jobs(n_jobs)
    batch = _empty_batch(len(indices), form)
    by_lead = batch.transpose(0, 2, 1) if form.options.channels_last else batch
    read = partial(_read_turn, fetch, indices, form, by_lead)
    size = _RECORDS_A_TURN
    if n_threads > 1:
        size = min(len(indices) // (n_threads * _TURNS_A_THREAD) + 1, size)
    order = np.argsort(indices, kind="stable").tolist()  # Neighbours are fetched together.
    turns = [order[start : start + size] for start in range(0, len(order), size)]
    if n_threads == 1:
        for turn in turns:
            read(turn)
    else:
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(read, turns))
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
    records: list[_Opened] = []
    for index in indices[places].tolist():
        container = _open(fetch, index)
        header = container.header
        if records and _have_same_leads(header, records[-1].container.header):
            conversion = records[-1].conversion
        else:
            with _naming(index, header):
                conversion = form.conversion(header)
        records.append(_Opened(index, container, conversion))
    for place, (index, container, conversion) in zip(places, records, strict=True):
        with _naming(index, container.header):
            _decode_into(batch[place], container, conversion, form)


def _have_same_leads(header: Header, other: Header) -> bool:
    are_alike = (header.has_fs, header.dtype is None) == (other.has_fs, other.dtype is None)
    return are_alike and header.leads == other.leads


def _decode_into(rows: Array, container: Container, conversion: Conversion, form: Form) -> None:
    """Fill in the rows of one record."""
    header = container.header
    counts = _usual_counts(container)
    if counts is not None:
        _convert(lambda span: (counts, 0), header.leads[0], conversion, form, rows)
        return
    record = lazy_record(container)
    for row, lead in enumerate(conversion.leads.tolist()):
        own = slice(row, row + 1)
        alone = Conversion(np.zeros(1, np.int64), conversion.baselines[own], conversion.gains[own])
        read = partial(_lead_counts, record.leads[lead].samples)
        _convert(read, header.leads[lead], alone, form, rows[own])


def _usual_counts(container: Container) -> Array | None:
    """Return all leads of a record that is one chain of the usual kind, and otherwise None."""
    header = container.header
    if header.is_indexed or header.n_chunks > 1 or len(header.groups()) > 1:
        return None
    return restore_usual(container.chunk(0).model, len(header.leads), header.leads[0].length)


def _lead_counts(samples: Array, span: slice) -> tuple[Array, int]:
    return samples[span][None], span.start


def _convert(
    read: Callable[[slice], tuple[Array, int]],
    lead: LeadInfo,
    conversion: Conversion,
    form: Form,
    rows: Array,
) -> None:
    """Fill in the rows of leads that have the rate and the length of `lead`.

    `read` returns their counts in at least a span of samples, and where those start.
    """
    stop = min(form.first + form.n_times, length_at(lead, form.fs))
    count = stop - form.first
    if count <= 0:
        rows[:] = np.nan
        return
    if lead.fs == form.fs:
        counts, start = read(slice(form.first, stop))
        first = form.first - start
    else:
        how = resampler(lead.fs, form.fs)
        counts, start = read(how.context(form.first, stop, lead.length))
        if len(conversion.leads) < len(counts):
            counts = counts[conversion.leads]
            conversion = conversion._replace(leads=np.arange(len(counts)))
        counts = resample(counts, how, form.first * how.step - start, count)
        first = 0
    is_direct = rows.flags.c_contiguous and rows.dtype in (np.float32, np.float64)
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
