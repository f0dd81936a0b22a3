"""`RecordFeatures`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skecg._core.beats import (
    ChunkBeats,
    detect_beats,
    is_within,
    join_chunks,
    marked_as_if_detected,
)
from skecg._core.bitstream import Bitstream
from skecg._core.frames import find_frames
from skecg._core.record import Record
from skecg._core.signals import (
    File,
    LeadFacts,
    Recordings,
    as_recording,
    as_rows,
    find_leads,
    warn_of_unused_rate,
)
from skecg._core.stage import check_input_features, signals_of
from skecg._signal.beats import ReadLeads, known_intervals
from skecg._utils.arrays import Array
from skecg._utils.units import unit_factor
from skecg._utils.validation import check_axes, check_finite, check_rate, check_rows
from skecg.features import _columns as columns
from skecg.io._archiving import open_recording
from skecg.io._beats import beats_by_chunk, leads_reader, main_leads
from skecg.io._container.header import facts_of_leads, header_of

_FEWEST_SAMPLES = 16  # A narrower matrix is hardly signals of another length.


class _Beats(NamedTuple):
    """All that the columns of one record are made of."""

    leads: list[LeadFacts]
    #: In seconds; NaN where not known.
    intervals: Array
    #: Whether those leave out much of the record.
    is_partial: bool
    #: Some of the beats, and those of which the usual beat is taken.
    waveforms: Array
    for_usual_beat: Array


class RecordFeatures(TransformerMixin, BaseEstimator):
    """A row of named features for each record, the same from a compressed file as from its signal.

    The columns describe the rhythm (in seconds), how much the QRS complexes vary, and the usual
    beat on each lead (in its physical unit): the median beat, from 0.28 s before its QRS complex
    to 0.47 s after. :doc:`/classification` lists them. A file is the quicker, since it says where
    its beats are.

    NaN is for what is not known: the intervals of one beat, or the beat of a lead that is absent.
    Intervals across a gap, or across a stretch with activity but no beats, are left out, as in
    `read_beats`. If that is over a fifth of a record, its rate and its mean and median interval
    are NaN.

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
        record are matched to them by name, and it is refused if it has none of them. Leads
        without names go by position.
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

    # Pickles of 0.3 and before lack this. They keep the usual beat of a file's model, since the
    # estimators that were stored with them have learnt from that.
    _takes_modelled_beat = True

    def __init__(self, fs: float | None = None) -> None:
        self.fs = fs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the leads of the first record. `y` is ignored."""
        check_rate(self.fs, optional=True)
        self._takes_modelled_beat = False
        for beats in _each(self._checked(X, reset=True), self._read):
            self.leads_ = [lead.name.casefold() for lead in beats.leads]
            self.units_ = [lead.unit for lead in beats.leads]
            return self
        raise ValueError("X holds no record.")

    def transform(self, X: Any) -> Array:
        """Return the features, of shape (n_records, n_features_out)."""
        check_is_fitted(self)
        rows = [self._row(beats) for beats in _each(self._checked(X, reset=False), self._read)]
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
        rows = as_rows(X)
        if not _is_matrix(rows):
            return rows
        matrix = check_array(X, dtype=np.float64, ensure_all_finite=False, estimator=self)
        check_rows(matrix.shape)
        width = matrix.shape[1]
        if reset or width == getattr(self, "n_features_in_", None) or width < _FEWEST_SAMPLES:
            validate_data(self, X, reset=reset, skip_check_array=True)
        return matrix

    def _read(self, record: Any) -> _Beats:
        if isinstance(record, File):
            with open_recording(record) as container:
                header = container.header
                facts = facts_of_leads(header)
                leads = [facts[i] for i in main_leads(header)]
                read = leads_reader(container)
                chunks = beats_by_chunk(
                    container, read, waveforms=True, models=self._takes_modelled_beat
                )
                return self._gather(leads, chunks, read, container.n_chunks)
        if isinstance(record, Record):
            record = record.select(main_leads(header_of(record)))
        signals = as_recording(record, "A record's x")
        matrix = np.asarray(signals)
        check_finite(matrix, "A record's x", gaps=True)
        found = detect_beats(matrix, signals.facts[0].rate(self.fs, "RecordFeatures"))
        return self._gather(signals.facts, [(0, found)], partial(_part, matrix))

    def _gather(
        self,
        leads: list[LeadFacts],
        chunks: Iterable[tuple[int, ChunkBeats]],
        read: ReadLeads,
        n_chunks: int = 1,
    ) -> _Beats:
        """Return the intervals of all chunks, and a sample of their beats."""
        warn_of_unused_rate(self.fs, leads[:1])
        fs = leads[0].rate(self.fs, "RecordFeatures")
        places = []
        known = []
        waveforms = []
        modelled = []
        for start, found in chunks:
            assert found.leads is not None
            peaks = found.peaks[is_within(found.peaks, found.known)]
            places.append(start + peaks)
            known.append(start + found.known)
            cut = partial(columns.beats_for_shape, fs=fs, n_chunks=n_chunks)
            marks = marked_as_if_detected(found, fs)
            waveforms.append(cut(found.leads, marks[is_within(marks, found.known)]))
            if self._takes_modelled_beat and found.modelled:
                is_absent = np.isnan(found.leads[:, :1])
                modelled.append(cut(np.where(is_absent, np.nan, found.modelled()), peaks))
        if len(places) == 1:  # Then all is decoded already.
            read = partial(_part, found.leads)
        rhythm = join_chunks(places, known, fs, read)
        intervals = known_intervals(rhythm.peaks, rhythm.covered) / fs
        joined = np.concatenate(waveforms)
        for_usual_beat = np.concatenate(modelled) if modelled else joined
        return _Beats(leads, intervals, rhythm.is_partial, joined, for_usual_beat)

    def _row(self, beats: _Beats) -> Array:
        shape = columns.shape(self._as_in_fit(beats.leads, beats.waveforms))
        if beats.for_usual_beat is not beats.waveforms:
            usual = columns.shape(self._as_in_fit(beats.leads, beats.for_usual_beat))
            shape = columns.with_changes(usual, shape)
        return np.concatenate(
            [columns.rhythm(beats.intervals, beats.is_partial), *shape], axis=None
        )

    def _as_in_fit(self, leads: list[LeadFacts], beats: Array) -> Array:
        """Return the beats with the leads and the units of the first record; NaN if absent."""
        wanted = [LeadFacts(x, unit=unit) for x, unit in zip(self.leads_, self.units_, strict=True)]
        if [(x.name.casefold(), x.unit) for x in leads] == [(x.name, x.unit) for x in wanted]:
            return beats
        result = np.full((len(beats), len(wanted), beats.shape[2]), np.nan)
        for column, place in enumerate(find_leads(leads, wanted)):
            if place is not None:
                factor = unit_factor(leads[place].unit, wanted[column].unit)
                result[:, column] = beats[:, place] * factor
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags


def _part(leads: Any, start: int, stop: int) -> Array:
    return leads[:, start:stop]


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
    if isinstance(X, File):
        raise ValueError("X must hold records; put a single file into a list.")
    if isinstance(X, Record):
        return map(function, [X])
    if isinstance(X, Recordings):
        return map(partial(X.apply, function), range(len(X)))
    frames = X.decode() if isinstance(X, Bitstream) else find_frames(X)
    if frames is not None:
        while frames.sides:
            frames = frames.pop()
        return map(function, signals_of(frames.by_frame()).items())
    if getattr(X, "ndim", None) == 3:
        check_axes(X.shape, "X")
    return map(function, X)
