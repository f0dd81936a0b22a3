"""`RecordReader`."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from skecg._core.lazy import DEFAULT_MAX_SAMPLES
from skecg._core.record import LeadChoice
from skecg._utils.blas import ProcessLock
from skecg._utils.floats import ROUNDING_MARGIN
from skecg._utils.urls import StorageOptions, is_url
from skecg._utils.validation import check_positive
from skecg.io._byte_sources import open_bytes
from skecg.io._container.container import Container
from skecg.io._decompressing import StoredRecord, check_max_samples, restored_record


class RecordReader:
    """Read any number of windows from one `.skecg` file, wherever it is.

    Opening reads the header and the index. A read then fetches and decodes only the blocks that
    it needs, and the model of their chunk, which is kept for the next. Of a file that is still
    being written, it sees what was there when it was opened. Threads may share a reader, and one
    of a path or a URL can be pickled, which opens the file again.

    Parameters
    ----------
    source : bytes, path, URL or binary file
        A URL is any that fsspec knows, such as "https://..." or "s3://...". A file that is given
        stays open.
    salvage, max_samples, storage_options
        As for `decompress`.

    Attributes
    ----------
    duration : float
        In seconds.
    lead_names : list of str
        Those of an array are "lead1", "lead2" and so on.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(60, fs=250, n_leads=2, random_state=0)
    >>> blob = skecg.compress(x, fs=250, units="mV", block_seconds=10)
    >>> with skecg.RecordReader(blob) as reader:
    ...     print(reader.duration, reader.read(30, 35, leads=[1]).shape, len(reader.windows(10)))
    60.0 (1, 1250) 6
    """

    __module__ = "skecg"

    def __init__(
        self,
        source: Any,
        *,
        salvage: bool = False,
        max_samples: float = DEFAULT_MAX_SAMPLES,
        storage_options: StorageOptions = None,
    ) -> None:
        check_max_samples(max_samples)
        is_path = isinstance(source, str | os.PathLike) and not is_url(source)
        self._source = os.path.abspath(source) if is_path else source
        self._options: dict[str, Any] = {
            "salvage": salvage,
            "max_samples": max_samples,
            "storage_options": storage_options,
        }
        self._lock = ProcessLock()
        with ExitStack() as stack:
            opened = stack.enter_context(open_bytes(source, storage_options))
            container = Container(opened, salvage=salvage)
            restored = None
            if not container.header.leads:
                restored = stack.enter_context(restored_record(container))
            stored = StoredRecord(container, salvage, restored)
            self._stack = stack.pop_all()
        self._stored: StoredRecord | None = stored
        self.duration = stored.whole.duration
        self.lead_names = stored.whole.lead_names

    def _opened(self) -> StoredRecord:
        if self._stored is None:
            raise ValueError("This RecordReader is closed.")
        return self._stored

    def read(
        self, start: float | None = None, stop: float | None = None, leads: LeadChoice = None
    ) -> Any:
        """Return what `decompress` does for these seconds and leads: a Record, or an array."""
        with self._lock:
            stored = self._opened()
            with stored.container.noticing_change():
                return stored.read(start, stop, leads, self._options["max_samples"])

    def windows(
        self, seconds: float, step: float | None = None, leads: LeadChoice = None
    ) -> Sequence[Any]:
        """Return a sequence of windows, each of which is read when it is asked for.

        Parameters
        ----------
        seconds : float
            The length of each window. What is left at the end, too short for one, is left out.
        step : float, optional
            The seconds from one window's start to the next; by default their length.
        leads : str, int or a sequence of them, optional

        Returns
        -------
        sequence of Record or ndarray
            Window `i` is `read(i * step, i * step + seconds, leads)`. Where those times fall
            between samples, the windows' lengths may differ by one.
        """
        check_positive("seconds", seconds)
        check_positive("step", step, optional=True)
        step = step or seconds
        duration = self._opened().whole.select(leads).duration
        spare = duration * (1 + ROUNDING_MARGIN) - seconds
        return _Windows(self, seconds, step, leads, range(math.floor(spare / step) + 1))

    def close(self) -> None:
        """Let go of the file. Leaving a `with` block does the same."""
        with self._lock:
            self._stored = None
            self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._options), (self._source,)

    def __repr__(self) -> str:
        return f"RecordReader(leads={self.lead_names}, duration={self.duration:g} s)"


@dataclass(frozen=True, eq=False)
class _Windows(Sequence[Any]):
    reader: RecordReader
    seconds: float
    step: float
    leads: LeadChoice
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return replace(self, numbers=self.numbers[key])
        if not -len(self) <= key < len(self):
            raise IndexError(f"There is no window {key} among {len(self)}.")
        start = self.numbers[key] * self.step
        return self.reader.read(start, start + self.seconds, self.leads)
