"""`Collection`, a data set that stays compressed."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import IO, Any

import numpy as np
import pandas as pd

from skecg._compressor.target import is_exact
from skecg._core.record import LeadChoice, Record
from skecg._core.signals import LeadFacts, Recordings, Signals
from skecg._utils.arrays import Array, FilePath
from skecg._utils.display import html_table, listed
from skecg._utils.errors import CorruptFileError, holding_warnings
from skecg._utils.origins import NOWHERE, Origin
from skecg._utils.urls import StorageOptions, check_no_options, is_url
from skecg.io._collection.batches import (
    BatchOptions,
    Dataset,
    Form,
    LeadUnits,
    form_of,
    labels_of,
    lead_names,
    lead_units,
    read_batch,
)
from skecg.io._collection.labels import NAME, Named, NameIndex, is_counter, rows_for, take_rows
from skecg.io._collection.metadata import HeldFrame, join_frames
from skecg.io._collection.parquet import (
    N_LEADS,
    N_TIMES,
    RATE,
    SIZE,
    check_round_trip,
    metadata_table,
    write_parquet,
)
from skecg.io._collection.stores import MemoryStore, Store, check_destination, open_stores, save
from skecg.io._container.container import header_in, open_container
from skecg.io._container.header import Header, facts_of_leads
from skecg.io._decompressing import decompress
from skecg.io._options import CodingOptions
from skecg.io._recode import recode_if_asked

_IN_REPR = ("Rate", "Leads", "Limits", "Columns")
_SAMPLED_RECORDS = 8  # Those whose leads and limits a collection shows.
_KEPT_FOOTERS = 64  # Each takes up to 16 MB of memory.


def summarise(
    facts: pd.DataFrame, columns: Sequence[object], headers: list[Header]
) -> dict[str, str]:
    """Return a collection in words, given its own columns and the headers of some records."""
    sample = "" if len(headers) == len(facts) else f" (in {len(headers)} sampled)"
    rates = (f"{fs:g} Hz" if fs > 0 else "unknown or mixed" for fs in facts[RATE].unique())
    leads = dict.fromkeys(listed(lead_names(header)) for header in headers)
    units = dict.fromkeys(lead.unit or "unknown" for header in headers for lead in header.leads)
    limits = dict.fromkeys(map(_limits, headers))
    return {
        "Records": f"{len(facts):,}, in {facts[SIZE].sum():,} bytes",
        "Rate": listed(rates),
        "Samples": _span(facts[N_TIMES]),
        "Leads": f"{'; or '.join(leads)}{sample}",
        "Units": f"{listed(units)}{sample}",
        "Limits": f"{'; or '.join(limits)}{sample}",
        "Columns": listed(columns) or "none",
    }


def _span(counts: pd.Series) -> str:
    return " to ".join(f"{count:,}" for count in sorted({counts.min(), counts.max()}))


def _limits(header: Header) -> str:
    limits = (f"{name}={limit:.3g}" for name, limit in header.target.items())
    return "lossless" if is_exact(header.target) else listed(limits) or "none"


class Collection(Recordings):
    """Compressed records with a table of metadata, from `compress_collection` or `read_collection`.

    `c[i]` and `c["name"]` are what `decompress` gives for that record. A slice, a mask or a list of
    indices or names gives a `Collection`, still compressed, with its rows of `metadata`; a boolean
    Series goes by its index, which may have the records' names. `read` decodes records into one
    array, and `dataset` hands them to PyTorch. A collection goes wherever an array of shape
    `(n_records, n_leads, n_times)` does. A pickle of one that has a path or a URL holds no records,
    and that of any other holds only its own.

    Attributes
    ----------
    skipped : list of (int, str)
        After `compress_collection(errors="skip")`: each bad record's place in the input, and why.

    Examples
    --------
    >>> import numpy as np
    >>> import skecg
    >>> X = np.array([skecg.datasets.make_ecg(4, n_leads=2, random_state=i) for i in range(3)])
    >>> collection = skecg.compress_collection(X, fs=360, units="mV")
    >>> collection.shape, collection[0].shape, collection[1:].shape
    ((3, 2, 1440), (2, 1440), (2, 2, 1440))
    """

    __module__ = "skecg"

    ndim = 3

    # Collections from older pickles lack these.
    _held: HeldFrame | None = None
    _name_index: tuple[pd.Series | None, NameIndex] | None = None
    _first_leads: LeadUnits | None = None

    def __init__(self, stores: Sequence[Store]) -> None:
        self._stores = list(stores)
        self._starts = np.cumsum([0, *map(len, stores)])
        self._rows: Array = np.arange(self._starts[-1])
        self._tables: dict[bool, pd.DataFrame] = {}  # Of all stores; shared with each part.
        self.skipped: list[tuple[int, str]] = []

    def _view(self, rows: Array, metadata: pd.DataFrame | None) -> Collection:
        """Return these rows of the stores. Without `metadata`, it is read when it is needed."""
        view = object.__new__(type(self))
        vars(view).update(vars(self), _rows=rows, _name_index=None, skipped=[])
        view._held = None if metadata is None else HeldFrame(metadata)
        return view

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = vars(self) | {"_tables": {}, "_name_index": None}
        if self._held is not None and self._held.is_as_in_files():
            state["_held"] = None
        is_part = len(np.unique(self._rows)) < self._starts[-1]
        if not (is_part and any(store.is_in_memory for store in self._stores)):
            return state
        stores = []
        rows = self._rows.copy()
        n_kept = 0
        for store, start in zip(self._stores, self._starts.tolist(), strict=False):
            is_own = (start <= self._rows) & (self._rows < start + len(store))
            own_rows = self._rows[is_own] - start
            if store.is_in_memory:
                used, own_rows = np.unique(own_rows, return_inverse=True)
                store = MemoryStore([store[row] for row in used.tolist()], origin=store.origin)
            rows[is_own] = n_kept + own_rows
            n_kept += len(store)
            stores.append(store)
        starts = np.cumsum([0, *map(len, stores)])
        held = HeldFrame(self.metadata)
        state |= {"_stores": stores, "_starts": starts, "_rows": rows, "_held": held}
        return state | {"_first_leads": self._leads_of_first()}

    def _table(self, *, own: bool) -> pd.DataFrame:
        if own not in self._tables:
            self._tables[own] = join_frames([store.table(own=own) for store in self._stores])
        return self._tables[own].iloc[self._rows].copy()

    @property
    def metadata(self) -> pd.DataFrame:
        """The user's columns, with a row for each record.

        Columns and cells may be changed in place, and a table may be assigned as for
        `with_metadata`. That changes this collection and the parts taken from it afterwards, but
        no file: `save` does.
        """
        if self._held is None:
            is_from_files = not any(store.is_in_memory for store in self._stores)
            self._held = HeldFrame(self._table(own=False), is_from_files=is_from_files)
        return self._held.frame

    @metadata.setter
    def metadata(self, frame: pd.DataFrame) -> None:
        self._held = HeldFrame(self._checked_metadata(frame))

    def rows_for(self, labels: pd.DataFrame | pd.Series) -> Array:
        """Return the number of each record's row in a table."""
        try:
            return rows_for(labels, self._named(), self._index())
        except ValueError:
            if not self._is_metadata_with_more(labels):
                raise
        # Its own columns are in order already, even if they have names that two records share.
        return rows_for(labels.drop(columns=self.metadata.columns), self._named(), self._index())

    def _is_metadata_with_more(self, labels: Any) -> bool:
        with contextlib.suppress(ValueError, KeyError):
            own = self.metadata
            return not own.empty and own.equals(labels[own.columns])
        return False

    def _index(self) -> pd.Index:
        return self.metadata.index if self._held is None else self._held.index

    def _aligned(self, labels: Any) -> Any:
        return take_rows(labels, self.rows_for(labels), self._index())

    def _checked_metadata(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"metadata must be a DataFrame; got {type(frame).__name__}.")
        table = self._aligned(frame).copy()
        metadata_table(table.iloc[:0])  # Refuses the names of the collection's own columns.
        return table

    def with_metadata(self, frame: pd.DataFrame) -> Collection:
        """Return the same records, still coded, with `frame` in place of their metadata.

        To add columns, give `collection.metadata.assign(...)` or `.join(...)`.

        Parameters
        ----------
        frame : DataFrame
            If its index or a column has the records' `names`, with or without folder and suffix,
            each record gets the row of its name, and other rows are left out. The same goes for an
            index with the labels of the present metadata. Only otherwise are the rows taken in
            their order. A table that leaves any doubt is refused.

        Returns
        -------
        Collection
        """
        return self._view(self._rows, self._checked_metadata(frame))

    def anonymize(self) -> Collection:
        """Return the same records, each as `Record.anonymize` makes it, and without metadata.

        Their samples are not coded again, so nothing more is lost. The result is in memory until
        it is saved, and `with_metadata` gives it, in the same order, the labels that may stay.

        Returns
        -------
        Collection
        """
        anonymous = partial(recode_if_asked, coding=CodingOptions({}), anonymize=True)
        with holding_warnings() as remarks:
            blobs = [self.apply(anonymous, index) for index in range(len(self))]
        for remark in dict.fromkeys(remarks):
            warnings.warn(remark, stacklevel=2)
        return Collection([MemoryStore(blobs, origin=self._rights())])

    def _rights(self) -> Origin:
        return NOWHERE.with_rights_of(*self.origins())

    def origins(self) -> list[Origin]:
        """Return where the records of each of its files came from."""
        return [store.origin for store in self._stores]

    @property
    def names(self) -> list[str]:
        """Each record's entry in the column "record", or else its own name. An array has none."""
        return list(self._named().names)

    def _named(self) -> NameIndex:
        column = None
        with contextlib.suppress(ValueError):  # Metadata whose rows were moved has no names.
            column = self.metadata.get(NAME)
        if not isinstance(column, pd.Series):
            column = pd.Series(None, index=range(len(self)), dtype=object)
        if self._name_index is None or not column.equals(self._name_index[0]):
            is_missing = column.isna().tolist()
            names = [
                self.apply(header_in, i).metadata.name if is_missing[i] else str(name)
                for i, name in enumerate(column.tolist())
            ]
            records = [Named(x, identity=row) for x, row in zip(names, self._rows, strict=True)]
            self._name_index = column.copy(), NameIndex(records)
        return self._name_index[1]

    @property
    def shape(self) -> tuple[int, int | None, int | None]:
        """`(n_records, n_leads, n_times)`, with None where the records differ."""
        facts = self._table(own=True)
        n_leads, n_times = (
            int(facts[name].iloc[0]) if facts[name].nunique() == 1 else None
            for name in (N_LEADS, N_TIMES)
        )
        return len(self), n_leads, n_times

    @property
    def nbytes(self) -> int:
        """The size of the records' `.skecg` bytes."""
        return int(self._table(own=True)[SIZE].sum())

    @property
    def nbits(self) -> int:
        """The size of the records in bits, as a `Bitstream` has it."""
        return 8 * self.nbytes

    def __len__(self) -> int:
        return len(self._rows)

    def _summary(self) -> dict[str, str]:
        if not len(self):
            return {"Records": "0"}
        headers = []
        for index in np.unique(np.linspace(0, len(self) - 1, _SAMPLED_RECORDS, dtype=int)).tolist():
            with contextlib.suppress(CorruptFileError):
                headers.append(self.apply(header_in, index))
        columns = self._table(own=False).columns if self._held is None else self._held.columns
        return summarise(self._table(own=True), list(columns), headers)

    def __repr__(self) -> str:
        facts = self._summary()
        shown = "".join(f", {name.lower()}=[{facts[name]}]" for name in _IN_REPR if name in facts)
        return f"Collection(shape={self.shape}, nbytes={self.nbytes}{shown})"

    def _repr_html_(self) -> str:
        return html_table("Collection", self._summary())

    def _place(self, index: int) -> tuple[Store, int]:
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no record {index} among {len(self)}.")
        row = int(self._rows[index])
        number = int(self._starts.searchsorted(row, "right")) - 1
        return self._stores[number], row - int(self._starts[number])

    def apply(self, function: Any, index: int) -> Any:
        """Return `function` of a record's `.skecg` bytes. An error for damage names the record."""
        store, row = self._place(index)
        try:
            return function(store[row])
        except CorruptFileError as error:
            where = f" of {store.path}" if store.path else ""
            raise CorruptFileError(f"Record {row}{where} cannot be read. {error}") from error
        finally:
            if len(self._stores) > _KEPT_FOOTERS:
                store.close()

    def tobytes(self, index: int) -> bytes:
        """Return one record as the bytes of a `.skecg` file."""
        return self.apply(bytes, index)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            key, *others = key
            if not all(
                other is Ellipsis or (isinstance(other, slice) and other == slice(None))
                for other in others
            ):
                raise IndexError("A Collection is indexed by record only; index what that returns.")
        indices = self._indices(key)
        if indices.ndim == 0:
            record = self.apply(decompress, int(indices))
            if isinstance(record, Record):
                record.origin = self._place(int(indices))[0].origin
            return record
        metadata = None if self._held is None else self.metadata.iloc[indices].copy()
        return self._view(self._rows[indices], metadata)

    def _indices(self, key: Any) -> Array:
        """Return the index of each record that a key selects; with no axis, if it is one's own."""
        if isinstance(key, slice):
            return np.arange(*key.indices(len(self)))
        if isinstance(key, pd.Series) and pd.api.types.is_bool_dtype(key):
            key = self._mask_of(key)
        if isinstance(key, Integral):
            key = int(key)
        keys = np.asarray(key)
        if keys.dtype.kind in "UO" and all(isinstance(each, str) for each in keys.flat):
            found = list(map(self._named().find, keys.ravel().tolist()))
            keys = np.array(found, np.intp).reshape(keys.shape)
        if keys.ndim > 1 or (keys.size and keys.dtype.kind not in "biu"):
            raise IndexError("A Collection takes indices or names, a slice or a mask.")
        if keys.dtype == np.bool_ and keys.ndim:
            return np.arange(len(self))[keys]
        keys = keys.astype(np.intp)
        outside = keys[(keys < -len(self)) | (keys >= len(self))]
        if outside.size:
            raise IndexError(f"There is no record {outside[0]} among {len(self)}.")
        return np.where(keys < 0, keys + len(self), keys)

    def _mask_of(self, mask: pd.Series) -> pd.Series:
        """Return a boolean Series in the order of the records, which its index has to say."""
        has_labels = mask.index.isin(self.metadata.index).any()
        if not (has_labels or is_counter(mask.index) or self._named().is_named_in(mask.index)):
            raise ValueError(
                "The mask's index has neither the records' names nor the labels of the metadata; "
                "mask.to_numpy() goes by position."
            )
        return self._aligned(mask)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(self._named().matches(name))

    def _leads_of_first(self) -> LeadUnits:
        """Return the leads of the first record of the whole collection that this is a part of."""
        if self._first_leads is None:
            first = self._view(np.zeros(1, np.intp), None)
            try:
                self._first_leads = lead_units(first.apply(header_in, 0))
            except CorruptFileError:
                return []
        return self._first_leads

    def _form(self, index: int, options: BatchOptions) -> Form:
        """Return the form of a batch that starts with this record: like the others', if it can."""
        return form_of(self.tobytes, index, options).in_order_of(self._leads_of_first())

    def read(
        self,
        indices: Any = None,
        *,
        leads: LeadChoice = None,
        start: float | None = None,
        stop: float | None = None,
        fs: float | None = None,
        dtype: Any = "float32",
        channels_last: bool = False,
        n_jobs: int | None = None,
    ) -> Array:
        """Decode records into one array, in physical units.

        The array has the units of the collection's first record, to which other units of voltage
        are converted. The parts of a collection go by the first record of the whole, so that a
        training set is like its test set. A record that cannot be brought into the array's form
        raises a ValueError that names it.

        Parameters
        ----------
        indices : int, str, slice, mask, or sequence of int or str, optional
            The records, as for indexing. By default all.
        leads : str, int or a sequence of them, optional
            By index, or by name in any letter case, wherever each record has them. By default all,
            in the order of the first record.
        start, stop : float, optional
            In seconds. A record that ends before `stop` is filled with NaN. Without `stop`, all
            must be equally long.
        fs : float, optional
            The rate in Hz to resample to, after a low-pass filter. Without it, all chosen leads
            must have one rate.
        dtype : str or dtype, default="float32"
            One of floats.
        channels_last : bool, default=False
            Whether the leads are the last axis, and time the one before.
        n_jobs : int, optional
            Threads to decode on; -1 is one for each core.

        Returns
        -------
        ndarray of shape (n_records, n_leads, n_times)
            Without the first axis, if `indices` is one index or name.

        Examples
        --------
        >>> import skecg
        >>> X = [skecg.datasets.make_ecg(4, 500, n_leads=3, random_state=i) for i in range(2)]
        >>> collection = skecg.compress_collection(X, fs=500, units="mV", lossless=True)
        >>> collection.read(leads=[0, 2], stop=2.5, fs=100).shape
        (2, 2, 250)
        """
        options = BatchOptions(leads, start, stop, fs, dtype, channels_last)
        chosen = self._indices(slice(None) if indices is None else indices)
        if not len(self):
            return np.empty((0, 0, 0), dtype)
        form = self._form(int(chosen.flat[0]) if chosen.size else 0, options)
        batch = read_batch(self.tobytes, chosen.ravel(), form, n_jobs)
        return batch if chosen.ndim else batch[0]

    def dataset(self, y: Any = None, transformer: Any = None, **read_options: Any) -> Sequence[Any]:
        """Return a sequence of `x`, or of `(x, y)`, that PyTorch's `DataLoader` takes as it is.

        Each `x` is decoded when it is asked for, and has the shape that the first record has. The
        sequence can be sent to workers, whether they are forked or spawned.

        Parameters
        ----------
        y : str, list of str, or array-like, optional
            The name of a column of `metadata`, a list of such names, or a label for each record.
            The rows of a Series or a DataFrame are matched as for `with_metadata`.
        transformer : estimator, optional
            A fitted one of `skecg.features`, such as `MedianBeat`. Each `x` is then its output
            for the record, as float32, and records may differ in length and rate.
        **read_options
            Those of `read`, if there is no `transformer`.

        Returns
        -------
        sequence of ndarray, or of tuple

        Examples
        --------
        >>> import skecg
        >>> X = [skecg.datasets.make_ecg(4, 500, n_leads=3, random_state=i) for i in range(2)]
        >>> collection = skecg.compress_collection(X, fs=500, units="mV", lossless=True)
        >>> x, y = collection.dataset([0, 1], fs=100)[1]
        >>> x.shape, int(y)
        ((3, 400), 1)
        """
        if transformer is not None and read_options:
            raise ValueError(f"A transformer reads whole records; leave out {list(read_options)}.")
        n_jobs = read_options.pop("n_jobs", None)
        options = BatchOptions(**read_options)
        if not len(self):
            raise ValueError("The collection holds no record.")
        labels = None if y is None else labels_of(y, self.metadata, self._aligned)
        records = self._view(self._rows, pd.DataFrame(index=range(len(self))))  # Less to send.
        read = partial(_transformed, transformer, records)
        if transformer is None:
            read = partial(read_batch, records.tobytes, form=self._form(0, options), n_jobs=n_jobs)
        dataset = Dataset(read, range(len(self)), labels)
        dataset[0]  # Loads the kernels now, or each forked worker would in each epoch.
        return dataset

    def save(
        self,
        path: FilePath | IO[bytes],
        *,
        overwrite: bool = False,
        storage_options: StorageOptions = None,
    ) -> Collection:
        """Write the records, with the bytes that they have, and the metadata into one file.

        Parameters
        ----------
        path : str, path, URL or binary file
            On a disk the file appears whole or not at all, with no rights that the records' own
            files lacked. A damaged record is an error.
        overwrite : bool, default=False
            Whether an existing file may be replaced.
        storage_options : dict, optional
            For a URL: the options of its file system.

        Returns
        -------
        Collection
            That of the new file; or this one, for an open file. Go on with it after replacing the
            file that this collection is read from.
        """
        if not is_url(path):
            check_no_options(storage_options)
        check_destination(path, overwrite, storage_options)
        if not len(self):
            raise ValueError("There is no record to store.")
        metadata = self.metadata
        check_round_trip(metadata)
        facts = self._table(own=True).reset_index(drop=True)
        blobs = (self.apply(_checked, index) for index in range(len(self)))
        write = partial(write_parquet, blobs=blobs, facts=facts, metadata=metadata)
        store = save(write, path, overwrite, storage_options, self._rights())
        return Collection([store]) if store else self

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def physical_leads(self, index: int) -> Signals:
        """Return one record as stages take it. An array has the rate and units of its file."""
        record = self[index]
        if isinstance(record, Record):
            return record.physical_leads()
        rows = list(np.atleast_2d(record).astype(np.float64))
        return Signals(rows, facts_of_leads(self.apply(header_in, index)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        _, n_leads, n_times = self.shape if len(self) else (0, 0, 0)
        if n_leads is None or n_times is None:
            raise ValueError(
                "The records differ in their leads or lengths, so they make no array; "
                "list(collection) decodes them."
            )
        result = np.empty((len(self), n_leads, n_times), dtype or np.float64)
        leads = self._leads_of_first() if len(self) else []
        first = [LeadFacts(name, unit=unit) for name, unit in leads]
        for index, row in enumerate(result):
            row[:] = np.asarray(self.physical_leads(index).like(first))
        return result


def _transformed(transformer: Any, records: Collection, indices: Array) -> Array:
    return np.asarray(transformer.transform(records[indices]), np.float32)


def _checked(blob: bytes) -> bytes:
    with open_container(blob) as container:
        container.check_sums()
    return blob


def concat_collections(collections: Iterable[Collection]) -> Collection:
    """Return the records of several collections in one, without reading or decoding any.

    They stay where they are until the result is saved.

    Parameters
    ----------
    collections : iterable of Collection
        Their metadata is joined as by `pandas.concat`, so a column that one lacks is empty in its
        rows. An index of row numbers is counted afresh.

    Returns
    -------
    Collection

    Examples
    --------
    >>> import skecg
    >>> data = skecg.compress_collection([[[1, 2, 3]], [[4, 5, 6]]], fs=250, lossless=True)
    >>> skecg.concat_collections([data, data[:1]]).shape
    (3, 1, 3)
    """
    parts = [collections] if isinstance(collections, Collection) else list(collections)
    if not parts or isinstance(collections, Collection):
        raise ValueError("concat_collections takes a list of one or more collections.")
    for part in parts:
        if not isinstance(part, Collection):
            raise TypeError(f"Only collections can be joined; got {type(part).__name__}.")
    stores: list[Store] = []
    offsets: dict[int, int] = {}  # Parts of one collection share their list of stores.
    rows = []
    for part in parts:
        if id(part._stores) not in offsets:
            offsets[id(part._stores)] = sum(map(len, stores))
            stores += part._stores
        rows.append(offsets[id(part._stores)] + part._rows)
    frames = [part.metadata for part in parts]
    if all(x.index.name is None and x.index.dtype.kind == "i" for x in frames):
        frames = [frame.reset_index(drop=True) for frame in frames]
    joined = Collection(stores)._view(np.concatenate(rows), join_frames(frames).copy())
    joined._first_leads = parts[0]._first_leads
    return joined


def read_collection(
    path: FilePath | IO[bytes], *, salvage: bool = False, storage_options: StorageOptions = None
) -> Collection:
    """Open what `compress_collection` wrote, without reading its records.

    Parameters
    ----------
    path : str, path, URL or binary file
        A Parquet file, or a folder of them, which are joined in the order of their names. A
        sub-folder such as `site=A` (Hive's partitions) adds that column to the metadata. From a
        URL only what is needed is fetched. A file that is given has to stay open.
    salvage : bool, default=False
        Whether to check every record now and leave out, with a warning, those that are damaged.
        Those of a file that is cut short are found too, and held in memory without metadata.
    storage_options : dict, optional
        For a URL: the options of its file system. A pickle of the collection holds them, and
        the whole URL.

    Returns
    -------
    Collection
    """
    return Collection(open_stores(path, salvage, storage_options))
