"""Reading a file's beats, where possible without decoding its waveform."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from skecg._beats import align
from skecg._beats.coded import CodedBeats
from skecg._beats.cutting import OFFSETS, cut_beats, middle
from skecg._beats.intervals import rr_intervals
from skecg._core.chain import Chain
from skecg._core.layout import runs
from skecg._core.sample_sides import FlatLeads, FlatStretches, Gaps, Rounding
from skecg._entropy.fields import log_value
from skecg._files.archiving import open_recording
from skecg._format.container import Container
from skecg._format.header import Header
from skecg._signal.gaps import bridge_gaps
from skecg._utils import spec
from skecg._utils.typing import Array
from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._corrections import Corrections

# Seconds. No beat fits into a shorter gap, and no two beats are so close.
_SHORTEST_GAP = 0.04
_SAME_BEAT = 0.15
_FLAT_SECONDS = 1.0


class ChunkBeats(NamedTuple):
    """The beats of some leads in one chunk."""

    peaks: Array
    known: Array  # (n, 2): the samples in which a beat would have been seen.
    leads: Array | None  # In physical units: as the model has them, or as they decode.
    model: CodedBeats | None = None


def detect_beats(leads: Array, fs: float) -> ChunkBeats:
    """The beats of samples, which may have gaps."""
    hidden = np.isnan(leads)
    if flat := FlatStretches.of(leads, max(round(_FLAT_SECONDS * fs), 64)):
        for start, stop in flat.spans.tolist():
            hidden.ravel()[start:stop] = True
    bridged, _ = bridge_gaps(leads)
    sizes = bridged.std(axis=1)
    peaks = np.zeros(0, np.int64)
    live = sizes > 0
    if live.any():
        scaled = bridged[live] / sizes[live, None]
        peaks, _ = align.align(scaled, align.detect(scaled, fs), fs)
    absent = np.isnan(leads).all(axis=1, keepdims=True)
    return _within(
        ChunkBeats(peaks, peaks, np.where(absent, np.nan, bridged)), hidden, fs, leads.shape[1]
    )


def _within(beats_found: ChunkBeats, hidden: Array | None, fs: float, n_times: int) -> ChunkBeats:
    """`beats_found`, knowing where all leads are `hidden`."""
    unknown: Any = None if hidden is None else hidden.all(axis=0)
    if unknown is None or not unknown.any():
        return beats_found._replace(known=np.array([[0, n_times]]))
    for start, stop in runs(unknown).tolist():
        unknown[start:stop] = stop - start >= _SHORTEST_GAP * fs
    return beats_found._replace(known=runs(~unknown))


def main_leads(header: Header) -> list[int]:
    """The leads that the beats are read from: of those that share a rate, the fastest."""
    if not header.has_fs:
        raise ValueError("Beats need a sampling rate, but this file was compressed without fs.")
    return max(header.groups(), key=lambda group: header.leads[group[0]].fs)


def beats_by_chunk(container: Container, *, waveforms: bool) -> Iterator[tuple[int, ChunkBeats]]:
    """For each chunk, its first sample and its beats."""
    header = container.header
    group = main_leads(header)
    leads = [header.leads[i] for i in group]
    gains, baselines = np.array([(lead.gain, lead.baseline) for lead in leads]).T[..., None]
    for index in range(header.n_chunks):
        for chain in (chain for members, chain in container.chains(index) if members == group):
            with np.errstate(all="ignore"):
                beats_found = _from_model(chain, leads[0].fs, waveforms)
                if beats_found is None:
                    beats_found = detect_beats((chain.restore() - baselines) / gains, leads[0].fs)
                elif beats_found.leads is not None:
                    beats_found = beats_found._replace(leads=beats_found.leads / gains)
            yield header.span(group[0], index).start, beats_found


def _from_model(chain: Chain, fs: float, waveforms: bool) -> ChunkBeats | None:
    """The beats of a chain in which one model spans the untransformed leads, if it is such."""
    shape = chain.layouts[0].shape
    hidden = None
    rows = np.arange(chain.layouts[0].shape[0])
    for side, before in zip(chain.sides, chain.layouts, strict=False):
        if isinstance(side, Gaps | FlatStretches | FlatLeads):
            hidden = np.zeros(shape, np.bool_) if hidden is None else hidden
            if isinstance(side, FlatLeads):
                hidden[rows[side.flat]] = True
                rows = rows[~side.flat]
            elif isinstance(side, FlatStretches) or not side.negative_zero:
                hidden[rows] |= side.undo(np.full(before.shape, np.inf), before) != np.inf
        elif isinstance(side, BeatShapes) and len(side.models) == 1 and (model := side.models[0]):
            leads = None
            if waveforms:
                leads = np.zeros(shape)
                leads[rows] = side.waveform(before)
                for gaps in (
                    s for s in chain.sides[:1] if isinstance(s, Gaps) and not s.negative_zero
                ):
                    leads[np.isnan(gaps.undo(leads, chain.layouts[0])).all(axis=1)] = np.nan
            return _within(ChunkBeats(model.peaks, model.peaks, leads, model), hidden, fs, shape[1])
        elif not isinstance(side, Rounding | Corrections):
            break
    return None


def join_spans(spans: Array) -> Array:
    """Ascending spans, of shape (n, 2), with those that touch made one."""
    edges = spans.ravel()
    keep = np.ones(len(edges), np.bool_)
    keep[1:-1] = np.repeat(edges[1:-1:2] != edges[2::2], 2)
    return edges[keep].reshape(-1, 2)


def found_twice(places: list[Array], fs: float) -> Array:
    """Mark, among the beats of successive chunks, those that the chunk before has found too."""
    chunks = np.repeat(np.arange(len(places)), list(map(len, places)))
    times = np.concatenate(places) / fs
    return (np.diff(times, prepend=-1) < _SAME_BEAT) & (np.diff(chunks, prepend=0) > 0)


def read_beats(source: Any, *, waveforms: bool = False) -> Bunch:
    """Read the beats of a `.skecg` file.

    Where a chunk has a beat model, as most of those of `ECGCompressor` do, no coefficient is
    decoded. Any other chunk is decoded, and its beats are detected.

    Parameters
    ----------
    source : bytes, path or binary file
    waveforms : bool, default=False
        Whether to return each beat's waveform too.

    Returns
    -------
    Bunch
        times : ndarray of shape (n_beats,)
            In seconds.
        rr : ndarray of shape (n_beats, 3)
            The interval before each beat, that after it and the local mean, in seconds. One across
            unknown time is NaN. The file's first and last beat take their one interval for both.
        covered : ndarray of shape (n_stretches, 2)
            From when to when beats can be seen: all but where every lead is a gap or is flat.
        leads : list of int
            The leads that are used: those of the highest rate.
        scores : ndarray of shape (n_beats, n_components)
            How much of each principal shape a beat has, in the unit of the first lead's samples,
            padded with zeros. NaN for a beat that no model holds.
        models : ndarray of shape (n_beats,)
            Each chunk has its own shapes, and only scores of one model compare; -1 is none.
        waveforms : ndarray of shape (n_beats, n_leads, n_points)
            If asked for: each beat as the model has it, in physical units, less its median. These
            compare across chunks, files and rates.
        offsets : ndarray of shape (n_points,)
            With those: each point's time from R, in seconds.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(heart_rate=60, ectopic=0, random_state=0)
    >>> round(float(skecg.io.read_beats(skecg.compress(x, fs=360)).rr.mean()), 1)
    1.0
    """
    places = []
    known = []
    scores = []
    models = []
    beats = []
    n_models = 0
    with open_recording(source) as container:
        group = main_leads(container.header)
        fs = container.header.leads[group[0]].fs
        for start, beats_found in beats_by_chunk(container, waveforms=waveforms):
            places.append(start + beats_found.peaks)
            known.append(start + beats_found.known)
            models.append(np.full(len(beats_found.peaks), n_models if beats_found.model else -1))
            scores.append(np.zeros((len(beats_found.peaks), 0)))
            if model := beats_found.model:
                scores[-1] = model.scores * log_value(model.steps[0], spec.BEAT_PER_OCTAVE)
                n_models += 1
            if waveforms and beats_found.leads is not None:
                cut = cut_beats(beats_found.leads, beats_found.peaks, fs)
                beats.append(cut)
                cut -= middle(cut, 2)[..., None]
    times = np.concatenate(places) / fs
    covered = join_spans(np.concatenate(known)) / fs
    kept = ~found_twice(places, fs) & (np.searchsorted(covered.ravel(), times, "right") % 2 == 1)
    width = max(part.shape[1] for part in scores)
    numbers = np.concatenate(models)[kept]
    padded = np.concatenate([np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in scores])[kept]
    padded[numbers < 0] = np.nan
    found = Bunch(
        times=times[kept],
        rr=rr_intervals(times[kept], covered),
        covered=covered,
        leads=group,
        scores=padded,
        models=numbers,
    )
    if waveforms:
        found.update(waveforms=np.concatenate(beats)[kept], offsets=OFFSETS.copy())
    return found
