"""Reading a file's beats, and their times where possible without decoding."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skecg._core.beats import (
    ChunkBeats,
    bridged_leads,
    detect_beats,
    ecg_rows,
    join_chunks,
    known_spans,
)
from skecg._core.chain import Chain
from skecg._core.sample_sides import FlatLeads, FlatStretches, Gaps, Rounding
from skecg._core.signals import Recordings
from skecg._entropy.fields import log_value
from skecg._signal.beat_model import CodedBeats
from skecg._signal.beats import (
    OFFSETS,
    ReadLeads,
    cut_beats,
    middle,
    rr_intervals,
)
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.urls import StorageOptions
from skecg.codecs._block_transform import TransformBlocks
from skecg.io._archiving import open_recording
from skecg.io._container.chunks import Chunk
from skecg.io._container.container import Container
from skecg.io._container.header import Header, LeadInfo
from skecg.io._container.journal import Journal
from skecg.io._container.usual_chain import restore_with_peaks
from skecg.io._decompressing import lazy_record
from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._corrections import Corrections
from skecg.transformers._mains import Hum

_NO_MODEL = -1


def main_leads(header: Header) -> list[int]:
    """Return the leads that the beats are read from: those at the highest rate of an ECG."""
    if not header.has_fs:
        raise ValueError("Beats need a sampling rate, but this file was compressed without fs.")
    fastest = max(ecg_rows(header.leads), key=lambda row: header.leads[row].fs)
    return next(group for group in header.groups() if fastest in group)


def beats_by_chunk(
    container: Container, read: ReadLeads, *, waveforms: bool, models: bool = True
) -> Iterator[tuple[int, ChunkBeats]]:
    """Yield, for each chunk, the number of its first sample and its beats.

    `read` is the container's `leads_reader`. A chunk is decoded for its `waveforms`, since a model
    may leave out just the beats that are not like the others; and if it has no model. Without
    `models`, those may be left unread.
    """
    header = container.header
    group = main_leads(header)
    leads = [header.leads[i] for i in group]
    for start, stop, row in container.stretches(0, header.n_ticks):
        span = header.span(group[0], start, stop)
        assert row is not None
        if span.start == span.stop:
            continue
        chunk = container.part(row)
        restored = _restore_quickly(chunk, header, span) if waveforms else None
        counts, peaks = restored or (None, ())
        beats: ChunkBeats | None
        if len(peaks) and not models:  # The usual chain has no gap.
            beats = ChunkBeats(np.array(peaks), np.array([[0, span.stop - span.start]]), None)
        else:
            beats = _modelled_beats(chunk, group, leads)
        if beats is None or waveforms:
            samples = _physical(read(span.start, span.stop) if counts is None else counts, leads)
            if beats is None:
                beats = detect_beats(samples, leads[0].fs)
            else:
                beats = beats._replace(leads=bridged_leads(samples), is_from_model=True)
        yield span.start, beats


def _restore_quickly(
    chunk: Chunk | Journal, header: Header, span: slice
) -> tuple[Array, Array] | None:
    """Return the samples and the peaks of a chunk that is one usual chain, and else None."""
    if isinstance(chunk, Journal) or chunk.extent.has_blocks or len(header.groups()) > 1:
        return None
    return restore_with_peaks(chunk.model, len(header.leads), span.stop - span.start)


def _gains(leads: list[LeadInfo]) -> Array:
    return np.array([[lead.gain] for lead in leads])


def _physical(counts: Array, leads: list[LeadInfo]) -> Array:
    """Turn counts into physical values, in place."""
    with np.errstate(all="ignore"):
        counts -= np.array([[lead.baseline] for lead in leads])
        counts /= _gains(leads)
    return counts


def _modelled_beats(
    chunk: Chunk | Journal, group: list[int], leads: list[LeadInfo]
) -> ChunkBeats | None:
    """Return the beats of a model that spans all untransformed leads, or None if there is none."""
    if isinstance(chunk, Journal):
        return None
    which = [each.leads for each in chunk.groups].index(group)
    chain = chunk.groups[which].chain
    with np.errstate(all="ignore"):
        hidden, rows, model = _before_model(chain)
        if isinstance(model, TransformBlocks):
            blocks = (chunk.sections(block)[which] for block in range(len(chunk.edges) - 1))
            model = model.beat_model([sections[0] for sections in blocks if sections])
    if model is None:
        return None
    known = known_spans(hidden, leads[0].fs, chain.layouts[0].width)
    modelled = partial(_modelled_leads, model, chain.layouts[0].shape, rows, _gains(leads))
    return ChunkBeats(model.peaks, known, None, model, modelled)


def _modelled_leads(model: CodedBeats, shape: tuple[int, int], rows: Array, gains: Array) -> Array:
    waveform = np.zeros((len(rows), shape[1]))
    model.add_to(waveform)
    leads = np.zeros(shape)
    leads[rows] = waveform
    return leads / gains


def _before_model(chain: Chain) -> tuple[Array | None, Array, CodedBeats | TransformBlocks | None]:
    """Return the samples that gaps and flat parts hide, the rows that are left, and their model."""
    shape = chain.layouts[0].shape
    hidden = None
    rows = np.arange(shape[0])
    blocks = chain.code if isinstance(chain.code, TransformBlocks) else None
    for side, before in zip(chain.sides, chain.layouts, strict=False):
        if isinstance(side, Gaps | FlatStretches | FlatLeads):
            if hidden is None:
                hidden = np.zeros(shape, np.bool_)
            if isinstance(side, FlatLeads):
                hidden[rows[side.flat]] = True
                rows = rows[~side.flat]
            elif isinstance(side, FlatStretches) or not side.negative_zero:
                hidden[rows] |= side.undo(np.full(before.shape, np.inf), before) != np.inf
        elif isinstance(side, BeatShapes):
            return hidden, rows, side.models[0] if len(side.models) == 1 else None
        elif not (isinstance(side, Rounding | Corrections) or (blocks and isinstance(side, Hum))):
            return hidden, rows, None
    return hidden, rows, blocks


def leads_reader(container: Container) -> ReadLeads:
    """Return what reads the `main_leads`. It decodes nothing until it is called."""
    record = cache(lambda: lazy_record(container).select(main_leads(container.header)))
    return lambda start, stop: np.array([lead.samples[start:stop] for lead in record().leads])


def read_beats(
    source: Any, *, waveforms: bool = False, storage_options: StorageOptions = None
) -> Any:
    """Read the beats of a `.skecg` file, or of each record of a collection.

    Where a chunk has a beat model, as most of those of `ECGCompressor` do, their times are read
    from that. Any other chunk is decoded, and its beats are detected. A long interval is checked
    against the decoded signal, so that it is given only if the signal is at rest.

    Parameters
    ----------
    source : bytes, path, URL, binary file or Collection
    waveforms : bool, default=False
        Whether to return each beat's waveform too, for which the file is decoded.
    storage_options : dict, optional
        As for `decompress`.

    Returns
    -------
    Bunch, or a list of them for a Collection
        times : ndarray of shape (n_beats,)
            In seconds. Beats of one shape are marked at the same point of their complex, near R.
        rr : ndarray of shape (n_beats, 3)
            The interval before each beat, that after it and the local mean, in seconds. One that is
            not all `covered` is NaN. The first and last beat take their one interval for both.
        covered : ndarray of shape (n_stretches, 2)
            From when to when the beats are known: all but where every lead is a gap or is flat,
            and long stretches with activity but no beats, such as noise or fibrillation.
        leads : list of int
            The leads that are used: those at the highest rate that an ECG has.
        scores : ndarray of shape (n_beats, n_components)
            How much of each principal shape a beat has, in the unit of the first lead's samples,
            padded with zeros. NaN for a beat that no model holds.
        models : ndarray of shape (n_beats,)
            Each chunk has its own shapes, and only scores of one model compare; -1 is none.
        waveforms : ndarray of shape (n_beats, n_leads, n_points)
            If asked for: each beat as it decodes, in physical units, less its median. These
            compare across chunks, files and rates.
        offsets : ndarray of shape (n_points,)
            With those: each point's time from R, in seconds.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(heart_rate=60, ectopic=0, random_state=0)
    >>> beats = skecg.io.read_beats(skecg.compress(x, fs=360, units="mV"))
    >>> round(float(beats.rr.mean()), 1)
    1.0
    """
    if isinstance(source, Recordings):
        of_record = partial(read_beats, waveforms=waveforms)
        return [source.apply(of_record, index) for index in range(len(source))]
    places = []
    known = []
    scores = []
    models = []
    cuts = []
    n_models = 0
    with open_recording(source, storage_options=storage_options) as container:
        group = main_leads(container.header)
        fs = container.header.leads[group[0]].fs
        read = leads_reader(container)
        for start, beats in beats_by_chunk(container, read, waveforms=waveforms):
            places.append(start + beats.peaks)
            known.append(start + beats.known)
            scores.append(_scores(beats))
            models.append(np.full(len(beats.peaks), n_models if beats.model else _NO_MODEL))
            if beats.model:
                n_models += 1
            if waveforms and beats.leads is not None:
                cut = cut_beats(beats.leads, beats.peaks, fs)
                cut -= middle(cut, 2)[..., None]
                cuts.append(cut)
        peaks, covered, kept, _ = join_chunks(places, known, fs, read)

    model_numbers = np.concatenate(models)[kept]
    width = max(part.shape[1] for part in scores)
    padded = np.concatenate([np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in scores])[kept]
    padded[model_numbers == _NO_MODEL] = np.nan
    found = Bunch(
        times=peaks / fs,
        rr=rr_intervals(peaks, covered) / fs,
        covered=covered / fs,
        leads=group,
        scores=padded,
        models=model_numbers,
    )
    if waveforms:
        found.update(waveforms=np.concatenate(cuts)[kept], offsets=OFFSETS.copy())
    return found


def _scores(beats: ChunkBeats) -> Array:
    """Return a row for each beat, with a column for each of the model's shapes if there is one."""
    if not beats.model:
        return np.zeros((len(beats.peaks), 0))
    return beats.model.scores * log_value(beats.model.steps[0], spec.BEAT_PER_OCTAVE)
