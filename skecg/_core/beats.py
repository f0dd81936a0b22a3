"""The beats of a recording, found chunk by chunk, and the stretches in which all are known."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skecg._core.layout import runs
from skecg._core.sample_sides import FlatStretches
from skecg._core.signals import LeadFacts, Signals, warn_of_unused_rate
from skecg._core.vocabulary import names_other_signal
from skecg._signal import qrs
from skecg._signal.artefacts import without_artefacts
from skecg._signal.beat_model import CodedBeats
from skecg._signal.beats import (
    ReadLeads,
    align,
    known_intervals,
    leaves_out_much,
    shift_to_largest_swing,
    to_largest_swings,
    without_busy_stretches,
)
from skecg._signal.resampling import bridge_gaps
from skecg._utils.arrays import Array
from skecg._utils.units import microvolts
from skecg._utils.validation import check_finite

# In seconds. No beat fits into a shorter gap, and no two beats are so close.
_SHORTEST_GAP = 0.04
_SAME_BEAT = 0.15


class ChunkBeats(NamedTuple):
    """The beats of some leads in one chunk."""

    peaks: Array
    #: Of shape (n, 2): the spans of samples in which a beat would have been seen.
    known: Array
    #: In physical units, with their gaps bridged; NaN if a lead is all gap.
    leads: Array | None
    model: CodedBeats | None = None
    #: Returns what the model has of those leads: their usual beats, and often no odd one.
    modelled: Callable[[], Array] | None = None
    #: Whether the peaks are a model's, which marks another point of the complex than a detector.
    is_from_model: bool = False


def ecg_rows(leads: Sequence[Any]) -> list[int]:
    """Return all leads but those that a name or, beside a voltage, a unit shows to be no ECG."""
    ranks = [(not names_other_signal(x.name), bool(microvolts(x.unit))) for x in leads]
    best = max(ranks)
    return [row for row, rank in enumerate(ranks) if rank == best]


def detect_beats(leads: Array, fs: float) -> ChunkBeats:
    """Return the beats of samples, which may have gaps."""
    hidden = np.isnan(leads)
    flat = FlatStretches.lasting(leads, fs)
    if flat:
        for start, stop in flat.spans.tolist():
            hidden.ravel()[start:stop] = True
    bridged, _ = bridge_gaps(leads)
    sizes = bridged.std(axis=1)
    peaks = np.zeros(0, np.int64)
    is_live = sizes > 0
    if is_live.any():
        scaled = bridged[is_live] / sizes[is_live, None]
        peaks = to_largest_swings(scaled, qrs.find_beats(scaled, fs), fs)
        peaks = without_artefacts(scaled, align(scaled, peaks, fs)[0], fs)
    return ChunkBeats(peaks, known_spans(hidden, fs, leads.shape[1]), bridged_leads(leads))


def marked_as_if_detected(beats: ChunkBeats, fs: float) -> Array:
    """Return the peaks, at the point of each complex that `detect_beats` marks."""
    if beats.leads is None or not beats.is_from_model:
        return beats.peaks
    return beats.peaks + shift_to_largest_swing(beats.leads, beats.peaks, fs)


def bridged_leads(leads: Array) -> Array:
    bridged, missing = bridge_gaps(leads)
    if missing is None:
        return leads
    return np.where(missing.all(axis=1, keepdims=True), np.nan, bridged)


def known_spans(hidden: Array | None, fs: float, n_times: int) -> Array:
    """Return the spans that are left without those in which all leads are `hidden` for long."""
    unknown: Any = None if hidden is None else hidden.all(axis=0)
    if unknown is None or not unknown.any():
        return np.array([[0, n_times]])
    for start, stop in runs(unknown).tolist():
        unknown[start:stop] = stop - start >= _SHORTEST_GAP * fs
    return runs(~unknown)


class Rhythm(NamedTuple):
    """The beats of a whole recording, in samples."""

    peaks: Array
    #: Of shape (n, 2): the spans in which every beat is known.
    covered: Array
    #: Which of the chunks' beats those are.
    is_kept: Array
    #: Whether so much of the recording is not covered that those beats do not stand for it.
    is_partial: bool


def join_chunks(places: list[Array], known: list[Array], fs: float, read: ReadLeads) -> Rhythm:
    """Return the rhythm, given each chunk's beats and known spans, in the file's samples."""
    spans = _join_spans(np.concatenate(known))
    peaks = np.concatenate(places)
    is_kept = is_within(peaks, spans) & ~_found_twice(places, fs)
    peaks = peaks[is_kept]
    covered = without_busy_stretches(spans, peaks, fs, read)
    return Rhythm(peaks, covered, is_kept, leaves_out_much(spans, covered))


def is_within(peaks: Array, spans: Array) -> Array:
    return np.searchsorted(spans.ravel(), peaks, "right") % 2 == 1


def _join_spans(spans: Array) -> Array:
    """Return ascending spans, of shape (n, 2), with those that touch made one."""
    edges = spans.ravel()
    keep = np.ones(len(edges), np.bool_)
    keep[1:-1] = np.repeat(edges[1:-1:2] != edges[2::2], 2)
    return edges[keep].reshape(-1, 2)


def _found_twice(places: list[Array], fs: float) -> Array:
    """Mark, among the beats of successive chunks, those that the chunk before has found too."""
    chunks = np.repeat(np.arange(len(places)), list(map(len, places)))
    times = np.concatenate(places) / fs
    return (np.diff(times, prepend=-1) < _SAME_BEAT) & (np.diff(chunks, prepend=0) > 0)


#: Takes what some features need from a chunk, given the rate and the number of chunks.
Cut = Callable[[ChunkBeats, float, int], list[Any]]


class RecordBeats(NamedTuple):
    """All that the features of one record are made of."""

    leads: list[LeadFacts]
    #: In seconds; NaN where not known.
    intervals: Array
    #: Which of the chunks' beats, of those in their known spans, the intervals are between.
    is_kept: Array
    #: Whether the intervals leave out much of the record.
    is_partial: bool
    #: The share of the record in which every beat is known.
    covered_share: float
    #: What a `Cut` has taken from all chunks.
    cuts: list[Any]


def gather_beats(
    leads: list[LeadFacts],
    chunks: Iterable[tuple[int, ChunkBeats]],
    read: ReadLeads,
    cut: Cut,
    n_chunks: int = 1,
    only_ecg: bool = True,
) -> RecordBeats:
    """Return the intervals of all chunks, which are decoded, and what `cut` takes of each."""
    fs = leads[0].rate(None, "Finding beats")
    rows = ecg_rows(leads) if only_ecg else list(range(len(leads)))
    places = []
    known = []
    cuts: list[Any] = []
    for start, found in chunks:
        assert found.leads is not None
        samples = found.leads
        n_times = start + samples.shape[1]
        if len(rows) < len(leads):  # A pulse may have been taken for the complex.
            with_gaps = read(start, n_times)[rows]
            found = detect_beats(with_gaps, fs)._replace(leads=samples[rows])
        places.append(start + found.peaks[is_within(found.peaks, found.known)])
        known.append(start + found.known)
        cuts += cut(found, fs, n_chunks)
    if len(places) == 1:  # Then all is decoded already.
        read = partial(_part, samples)
    rhythm = join_chunks(places, known, fs, read)
    intervals = known_intervals(rhythm.peaks, rhythm.covered) / fs
    covered_share = np.diff(rhythm.covered).sum() / n_times if len(rhythm.peaks) else 0.0
    leads = [leads[row] for row in rows]
    return RecordBeats(leads, intervals, rhythm.is_kept, rhythm.is_partial, covered_share, cuts)


def beats_of_signals(
    signals: Signals, fs: float | None, cut: Cut, needed_for: str, only_ecg: bool = True
) -> RecordBeats:
    """Return the beats of one record, on the leads that a file would use. `fs` is for arrays."""
    warn_of_unused_rate(fs, signals.facts[:1])
    if signals.facts[0].fs:
        kinds = [(facts.fs, len(x)) for x, facts in zip(signals.leads, signals.facts, strict=True)]
        fastest = max((kinds[i] for i in ecg_rows(signals.facts)), key=lambda kind: kind[0] or 0)
        rows = [row for row, kind in enumerate(kinds) if kind == fastest]
        signals = Signals([signals.leads[i] for i in rows], [signals.facts[i] for i in rows])
    matrix = np.asarray(signals)
    check_finite(matrix, "A record's x", gaps=True)
    found = detect_beats(matrix, signals.facts[0].rate(fs, needed_for))
    leads = [facts.with_rate(fs) for facts in signals.facts]
    return gather_beats(leads, [(0, found)], partial(_part, matrix), cut, only_ecg=only_ecg)


def _part(leads: Any, start: int, stop: int) -> Array:
    return leads[:, start:stop]
