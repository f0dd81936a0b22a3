"""Decoding many records into one array, at once or as PyTorch's `DataLoader` asks for them.

All records of a batch are brought into one `Form`: its leads, units, rate and length.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skecg._core.record import LeadChoice, lead_indices
from skecg._signal.resampling import resample, resampler
from skecg._utils.arrays import Array
from skecg._utils.errors import CorruptFileError
from skecg._utils.jit import fill, kernel
from skecg._utils.process import free_memory
from skecg._utils.units import microvolts, unit_factor
from skecg._utils.validation import check_choice, check_positive, check_rate
from skecg.io._byte_sources import open_bytes
from skecg.io._container.container import Container
from skecg.io._container.header import Header, LeadInfo
from skecg.io._container.usual_chain import restore_usual
from skecg.io._decompressing import lazy_record

#: The name and the unit of each lead of a record.
LeadUnits = list[tuple[str, str | None]]

#: Returns the `.skecg` bytes of the record with an index.
Fetch = Callable[[int], bytes]

# Tuned. Records are opened this many at a time, and only then decoded, which keeps Python in the
# CPU's cache. Threads take fewer, so that none holds the GIL for long.
_RECORDS_A_TURN = 32
_RECORDS_A_SHARED_TURN = 4
_SURELY_FREE_BYTES = 2**27  # Asking for the free memory takes as long as a record.

_NUMBERS = "biuf"  # As kinds of dtype.


@dataclass(frozen=True)
class BatchOptions:
    """Those of `Collection.read`, checked."""

    leads: LeadChoice = None
    start: float | None = None
    stop: float | None = None
    fs: float | None = None
    dtype: Any = "float32"
    channels_last: bool = False

    def __post_init__(self) -> None:
        check_positive("start", self.start, optional=True, zero=True)
        check_positive("stop", self.stop, optional=True)
        check_rate(self.fs, optional=True)
        check_choice("channels_last", self.channels_last, (True, False))
        if self.stop is not None and self.stop <= (self.start or 0):
            raise ValueError(f"stop must be after start; got {self.stop!r} and {self.start!r}.")
        if np.dtype(self.dtype).kind != "f":
            raise ValueError(
                f"dtype must be one of floats, for physical units; got {self.dtype!r}."
            )
        if self.leads is not None and not np.size(self.leads):
            raise ValueError("leads must name at least one lead.")


class Conversion(NamedTuple):
    """How the leads of one record become the rows of the array."""

    #: For each row: the index of its lead, and that lead's baseline and counts in one unit.
    leads: Array
    baselines: Array
    gains: Array


def lead_names(header: Header) -> list[str]:
    """Return the names of a file's leads. Those of an array are numbered."""
    if header.dtype is None:
        return [lead.name for lead in header.leads]
    return [f"lead{number}" for number in range(1, len(header.leads) + 1)]


def lead_units(header: Header) -> LeadUnits:
    return [(name, lead.unit) for name, lead in zip(lead_names(header), header.leads, strict=True)]


@dataclass(frozen=True)
class Form:
    """What one record gives under some options, and all others have to give too."""

    options: BatchOptions
    names: list[str]
    units: list[str | None]
    fs: float
    has_fs: bool
    #: The first sample of the array, counted from the start of a record, and their number.
    first: int
    n_times: int

    @classmethod
    def of(cls, options: BatchOptions, header: Header) -> Self:
        all_names = lead_names(header)
        chosen = lead_indices(all_names, options.leads)
        leads = [header.leads[i] for i in chosen]
        fs = options.fs or leads[0].fs
        first = round((options.start or 0) * fs)
        stop = _n_samples(leads, fs) if options.stop is None else round(options.stop * fs)
        names = [all_names[i] for i in chosen]
        units = [lead.unit for lead in leads]
        form = cls(options, names, units, fs, header.has_fs, first, stop - first)
        form.conversion(header)
        if stop <= first:
            raise ValueError(
                f"There is no sample from start={options.start!r} to stop={options.stop!r}; it "
                f"lasts {header.duration:g} s."
            )
        return form

    def in_order_of(self, other: LeadUnits) -> "Form":
        """Return the form with the order of leads and the units of another record, if it can."""
        all_names = [name for name, _ in other]
        all_units = [unit for _, unit in other]
        try:
            chosen = lead_indices(all_names, self.options.leads)
            names = [all_names[i] for i in chosen]
            order = self._order(names) if self.options.leads is None else range(len(names))
            units = [all_units[i] for i in chosen]
            for own_unit, row in zip(self.units, order, strict=True):
                _units_in_one(own_unit, units[row], "")
        except ValueError:
            return self
        return replace(self, names=names, units=units)

    def conversion(self, header: Header) -> Conversion:
        """Return how a record is brought into this form, or raise a ValueError with the reason."""
        names = lead_names(header)
        options = self.options
        chosen = self._order(names) if options.leads is None else lead_indices(names, options.leads)
        leads = [header.leads[i] for i in chosen]
        self._check_times(leads, header.has_fs)
        gains = [
            header.leads[i].gain * _units_in_one(header.leads[i].unit, unit, names[i])
            for i, unit in zip(chosen, self.units, strict=True)
        ]
        baselines = [lead.baseline for lead in leads]
        return Conversion(np.array(chosen), np.array(baselines), np.array(gains))

    def _order(self, names: list[str]) -> list[int]:
        """Return where each of the form's leads is among these, which must be the same leads."""
        own = [name.casefold() for name in names]
        wanted = [name.casefold() for name in self.names]
        if own == wanted:
            return list(range(len(own)))
        if sorted(own) != sorted(set(wanted)) or len(own) != len(wanted):
            raise ValueError(
                f"Its leads are {', '.join(names)}, where the batch has {', '.join(self.names)}. "
                "Choose leads that all records have with leads=, by name or by index."
            )
        return lead_indices(names, self.names)

    def _check_times(self, leads: list[LeadInfo], has_fs: bool) -> None:
        options = self.options
        if not has_fs and (options.start, options.stop, options.fs) != (None, None, None):
            raise ValueError("start, stop and fs need a rate, but it was compressed without fs.")
        if has_fs != self.has_fs:
            raise ValueError("Only some records of the batch were compressed with a rate.")
        for lead in leads:
            if options.fs is None and lead.fs != self.fs:
                raise ValueError(
                    f"It has a lead at {lead.fs:g} Hz, where the batch is at {self.fs:g} Hz. Give "
                    "fs= to resample all to one rate."
                )
        n_samples = _n_samples(leads, self.fs)
        if options.stop is None and n_samples != self.first + self.n_times:
            raise ValueError(
                f"It has {n_samples} samples, where the batch has {self.first + self.n_times}. "
                "Give stop= to cut all to one length, and to fill shorter ones with NaN."
            )


def length_at(lead: LeadInfo, fs: float) -> int:
    """Return the samples that a lead has at a rate."""
    return lead.length if lead.fs == fs else resampler(lead.fs, fs).length(lead.length)


def _n_samples(leads: list[LeadInfo], fs: float) -> int:
    return max(length_at(lead, fs) for lead in leads)


def _units_in_one(unit: str | None, wanted: str | None, lead: str) -> float:
    """Return how many of a lead's `unit` make one of the `wanted`."""
    if unit != wanted and not (microvolts(unit) and microvolts(wanted)):
        raise ValueError(
            f"Its lead {lead} is in {unit or 'no known unit'}, where the batch has "
            f"{wanted or 'no known unit'}. Only units of voltage are converted."
        )
    return unit_factor(wanted, unit)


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


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Sequence[Any]):
    """A sequence of `x` or `(x, y)`, each decoded when it is asked for."""

    #: Returns an `x` for each of some indices.
    _read: Callable[[Array], Array]
    #: The records of the collection that it has, and a label for each of all of them.
    _indices: range
    _labels: Array | None

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return replace(self, _indices=self._indices[key])
        return self.__getitems__([key])[0]

    def __getitems__(self, keys: Sequence[int]) -> list[Any]:
        """Return several items at once, which is quicker. A `DataLoader` calls this."""
        for key in keys:
            if not -len(self) <= key < len(self):
                raise IndexError(f"There is no record {key} among {len(self)}.")
        indices = np.array([self._indices[key] for key in keys], np.intp)
        signals = self._read(indices)
        if self._labels is None:
            return list(signals)
        return list(zip(signals, self._labels[indices], strict=True))

    def __repr__(self) -> str:
        labels = (
            "no labels" if self._labels is None else f"labels of shape {self._labels.shape[1:]}"
        )
        return f"Dataset({len(self)} records, {labels})"


def labels_of(y: Any, metadata: pd.DataFrame, aligned: Callable[[Any], Any]) -> Array:
    """Return a row for each record, of numbers or texts. `aligned` orders the rows of a table."""
    is_list_of_texts = isinstance(y, list | tuple) and all(isinstance(each, str) for each in y)
    if np.isscalar(y):
        table = _columns(metadata, [y]).iloc[:, 0]
    elif is_list_of_texts and (len(y) != len(metadata) or any(name in metadata for name in y)):
        table = _columns(metadata, list(y))
    elif isinstance(y, pd.Series | pd.DataFrame):
        table = aligned(y)
    else:
        table = None
    labels = np.array(y) if table is None else _values(table)
    if labels.shape[:1] != (len(metadata),):
        raise ValueError(f"y has the shape {labels.shape}, for {len(metadata)} records.")
    return _collatable(labels)


def _columns(metadata: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    for name in names:
        if name not in metadata:
            raise KeyError(f"There is no column {name!r}; the columns are {list(metadata)}.")
    if not names:
        raise ValueError("y must name at least one column.")
    return metadata[names]


def _values(table: pd.Series | pd.DataFrame) -> Array:
    """Return the values of a table. Among numbers, NaN is for those that are missing."""
    if isinstance(table, pd.DataFrame):
        columns = [_values(column) for _, column in table.items()]
        if len(columns) > 1 and any(column.dtype.kind not in _NUMBERS for column in columns):
            raise ValueError(f"Several columns of y must all hold numbers; got {list(table)}.")
        return np.column_stack(columns)
    is_nullable = not isinstance(table.dtype, np.dtype) and pd.api.types.is_numeric_dtype(table)
    if is_nullable and table.hasnans:
        return table.to_numpy(np.float64, na_value=np.nan)
    return np.array(table.to_numpy())


def _collatable(labels: Array) -> Array:
    """Return labels that a `DataLoader` can stack: numbers, rows of numbers, or texts."""
    if labels.dtype.kind in _NUMBERS:
        return labels
    items = labels.tolist()
    if all(isinstance(item, str) for item in items):
        return labels.astype(object)
    shape = np.shape(items[0])
    for index, item in enumerate(items):
        if isinstance(item, str):
            continue
        if np.asarray(item).dtype.kind not in _NUMBERS or np.shape(item) != shape:
            raise ValueError(
                f"The label of record {index} is {item!r}. Labels must be texts, numbers, or rows "
                "of numbers of one length; convert them, or leave such records out."
            )
    numbers = np.array(items)
    if numbers.dtype.kind not in _NUMBERS:
        raise ValueError("y holds texts among numbers or missing values; convert it to one kind.")
    return numbers
