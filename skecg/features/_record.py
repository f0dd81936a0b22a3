"""`RecordFeatures`."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skecg._beats.intervals import known_intervals
from skecg._beats.pauses import ReadLeads
from skecg._core.bitstream import Bitstream
from skecg._core.frames import build_frames, find_frames
from skecg._core.signals import Recordings, warn_of_unused_rate
from skecg._core.stage import as_output, check_input_features
from skecg._files import (
    ChunkBeats,
    beats_by_chunk,
    detect_beats,
    header_of,
    is_within,
    join_chunks,
    leads_reader,
    main_leads,
    open_recording,
)
from skecg._format import Header
from skecg._records import Record
from skecg._utils.typing import Array
from skecg._utils.units import microvolts
from skecg._utils.validation import check_finite, check_positive, warn_if_transposed
from skecg.features import _columns as columns

_File = bytes | bytearray | str | os.PathLike | io.IOBase
_FEWEST_SAMPLES = 16  # Chosen. A narrower matrix is hardly signals of another length.


class _Leads(NamedTuple):
    """What a record's leads are. Those of an array have no names."""

    names: list[str]
    units: list[str | None]

    @classmethod
    def of(cls, header: Header) -> Self:
        leads = [header.leads[i] for i in main_leads(header)]
        return cls([lead.name.casefold() for lead in leads], [lead.unit for lead in leads])


class RecordFeatures(TransformerMixin, BaseEstimator):
    """A row of named features for each record, read from compressed records without decoding them.

    The columns describe the rhythm (in seconds), how much the QRS complexes vary, and the usual
    beat on each lead (in its physical unit): the median beat, from 0.28 s before its QRS complex
    to 0.47 s after. :doc:`/classification` lists them. A file that has no beat model is decoded,
    and from plain signals the same columns are computed. NaN is for what does not exist: the
    intervals of one beat, or the beat of a lead that is absent. Intervals across a gap, or across
    a stretch with activity but no beats, are left out, as in `read_beats`.

    Takes a `Collection`; a list, or a column, of `.skecg` bytes, their paths or URLs, Records or
    arrays; or an array of shape `(n_records, n_leads, n_times)`, or `(n_records, n_times)` for one
    lead.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz, for arrays. Files and Records have their own.

    Attributes
    ----------
    leads_ : list of str
        The leads of the first record in `fit`, in the order of the columns. Those of another
        record are matched to them by name where any name is shared, and otherwise by position.
    units_ : list of str or None
        Theirs. Other units of voltage are converted to these.
    n_features_in_ : int
        The samples of each signal, if `fit` was given a matrix.
    feature_names_in_ : ndarray of str
        The columns, if that matrix was a table with texts for them.

    Examples
    --------
    >>> import skecg
    >>> from skecg.features import RecordFeatures
    >>> x = skecg.datasets.make_ecg(10, 500, heart_rate=90, ectopic=0, random_state=0)
    >>> features = RecordFeatures().set_output(transform="pandas")
    >>> table = features.fit_transform([skecg.compress(x, 500, units="mV")])
    >>> round(table["beats_a_minute"].item(), -1)
    90.0
    """

    def __init__(self, fs: float | None = None) -> None:
        self.fs = fs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the leads of the first record. `y` is ignored."""
        check_positive("fs", self.fs, optional=True)
        for leads, _, _ in _each(self._checked(X, reset=True), self._read):
            self.leads_, self.units_ = leads
            return self
        raise ValueError("X holds no record.")

    def transform(self, X: Any) -> Array:
        """Return the features, of shape (n_records, n_features_out)."""
        check_is_fitted(self)
        rows = [self._row(*record) for record in _each(self._checked(X, reset=False), self._read)]
        return np.reshape(rows, (len(rows), len(self.get_feature_names_out())))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns. Those of a lead start with its number."""
        check_is_fitted(self)
        check_input_features(self, input_features)
        own = (f"lead{i}_{name}" for i in range(len(self.leads_)) for name in columns.OF_A_LEAD)
        return np.array([*columns.RHYTHM, *columns.SHAPE, *own], dtype=object)

    def _checked(self, X: Any, *, reset: bool) -> Any:
        """Return `X`. A matrix is checked as in scikit-learn, but signals may be of any length."""
        if reset:
            for name in ("n_features_in_", "feature_names_in_"):
                self.__dict__.pop(name, None)
        if not _is_matrix(X):
            return X
        matrix = check_array(X, dtype=np.float64, ensure_all_finite=False, estimator=self)
        width = matrix.shape[1]
        if reset or width == getattr(self, "n_features_in_", None) or width < _FEWEST_SAMPLES:
            validate_data(self, X, reset=reset, skip_check_array=True)
        return matrix

    def _read(self, record: Any) -> tuple[_Leads, Array, Array]:
        """Return a record's leads, its intervals, and some of its beats."""
        if isinstance(record, _File):
            with open_recording(record) as container:
                header = container.header
                read = leads_reader(container)
                chunks = beats_by_chunk(container, read, waveforms=True)
                fs = header.leads[main_leads(header)[0]].fs
                warn_of_unused_rate(self.fs, [fs])
                return _Leads.of(header), *_gather(chunks, fs, read, container.n_chunks)
        if isinstance(record, Record):
            header = header_of(record)
            record = record.select(main_leads(header))
            warn_of_unused_rate(self.fs, [record.fs])
            return _Leads.of(header), *_from_signal(record.signal, record.fs)
        if np.iscomplexobj(record):
            raise ValueError("Complex data not supported.")
        signal = np.atleast_2d(np.asarray(record, np.float64))
        if signal.ndim != 2 or np.ndim(record) == 0 or not signal.size:
            raise ValueError(
                f"A record must have shape (n_leads, n_times); got {np.shape(record)}."
            )
        if self.fs is None:
            raise ValueError("RecordFeatures needs fs, in Hz, for arrays.")
        check_finite(signal, "A record's x", gaps=True)
        leads = _Leads([""] * len(signal), [None] * len(signal))
        return leads, *_from_signal(signal, self.fs)

    def _row(self, leads: _Leads, intervals: Array, beats: Array) -> Array:
        if leads != (self.leads_, self.units_):
            beats = self._as_in_fit(leads, beats)
        whole, of_leads = columns.shape(beats)
        return np.concatenate([columns.rhythm(intervals), whole, of_leads.ravel()])

    def _as_in_fit(self, leads: _Leads, beats: Array) -> Array:
        by_name = len(set(self.leads_)) == len(self.leads_) and (
            set(leads.names) & set(self.leads_)
        ) - {""}
        if not by_name and len(leads.names) != len(self.leads_):
            raise ValueError(
                f"A record has {len(leads.names)} leads, but RecordFeatures is expecting "
                f"{len(self.leads_)}, and they share no name."
            )
        result = np.full((len(beats), len(self.leads_), beats.shape[2]), np.nan)
        for column, (name, unit) in enumerate(zip(self.leads_, self.units_, strict=True)):
            if not by_name or name in leads.names:
                i = leads.names.index(name) if by_name else column
                own = microvolts(leads.units[i])
                wanted = microvolts(unit)
                result[:, column] = beats[:, i] * (own / wanted if own and wanted else 1)
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags


def _is_matrix(X: Any) -> bool:
    """Return whether `X` is an array or a table of numbers, without an axis of leads."""
    if isinstance(X, Recordings | Record | Bitstream) or find_frames(X) is not None:
        return False
    if not hasattr(X, "__array__"):
        return issparse(X)
    if getattr(X, "ndim", 2) > 2:  # It may be on a disk, and too large to load.
        return False
    array = np.asarray(X)
    return array.ndim <= 2 and array.dtype.kind in "biufc"


def _each(X: Any, function: Callable[[Any], Any]) -> Iterator[Any]:
    """Yield `function` of each record of `X`."""
    if isinstance(X, _File | Record):
        raise ValueError("X must hold records; put a single one into a list.")
    if isinstance(X, Recordings):
        return map(partial(X.apply, function), range(len(X)))
    frames = X.decode() if isinstance(X, Bitstream) else find_frames(X)
    if frames is not None:
        X = as_output(build_frames(frames.restore(), frames.layouts[:1]))
    if hasattr(X, "to_numpy"):
        X = X.to_numpy()
    if getattr(X, "ndim", None) == 3:
        warn_if_transposed(X.shape)
    is_column = getattr(X, "dtype", None) == "O" and X.shape[1:] == (1,)
    return map(function, X[:, 0] if is_column else X)


def _from_signal(signal: Array, fs: float) -> tuple[Array, Array]:
    """Return what `_gather` does, for leads in memory."""
    return _gather([(0, detect_beats(signal, fs))], fs, lambda start, stop: signal[:, start:stop])


def _gather(
    chunks: Iterable[tuple[int, ChunkBeats]], fs: float, read: ReadLeads, n_chunks: int = 1
) -> tuple[Array, Array]:
    """Return the intervals of all chunks, and a sample of their beats."""
    places = []
    known = []
    beats = []
    for start, found in chunks:
        assert found.leads is not None
        peaks = found.peaks[is_within(found.peaks, found.known)]
        places.append(start + peaks)
        known.append(start + found.known)
        beats.append(columns.beats_for_shape(found.leads, peaks, fs)[:: n_chunks // 8 + 1].copy())
    peaks, covered, _ = join_chunks(places, known, fs, read)
    return known_intervals(peaks, covered) / fs, np.concatenate(beats)
