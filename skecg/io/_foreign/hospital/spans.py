"""Leads that a cart has recorded one after another, put on one axis of time."""

import datetime
from dataclasses import replace

import numpy as np

from skecg._core.lead import Lead
from skecg.io._foreign.hospital.parsing import Waveform

_MOST_GAPS = 20  # Chosen: how many times longer than all its pieces a recording may be.


def in_spans(pieces: list[tuple[float, Lead]]) -> list[Lead] | None:
    """Return leads of pieces that start at these seconds, with gaps where none has samples.

    Returns None if the pieces are not of one recording: if they lie far apart, or if two of one
    lead contradict each other.
    """
    earliest = min(start for start, _ in pieces)
    latest = max(start + len(lead.samples) / lead.fs for start, lead in pieces)
    recorded = sum(len(lead.samples) / lead.fs for _, lead in pieces)
    if not latest - earliest <= _MOST_GAPS * recorded:
        return None
    leads: dict[str, Lead] = {}
    for start, piece in pieces:
        first = round((start - earliest) * piece.fs)
        length = max(round((latest - earliest) * piece.fs), first + len(piece.samples))
        if piece.name not in leads:
            leads[piece.name] = replace(piece, samples=np.full(length, np.nan))
        lead = leads[piece.name]
        span = lead.samples[first : first + len(piece.samples)]
        if _scale(lead) != _scale(piece) or len(span) < len(piece.samples):
            return None
        if (np.abs(span - piece.samples) > 0).any():
            return None
        np.copyto(span, piece.samples, where=np.isnan(span))
    return list(leads.values())


def _scale(lead: Lead) -> tuple[float, str | None, float, float]:
    return lead.fs, lead.unit, lead.gain, lead.baseline


def shifted(leads: list[Lead], starts: list[float]) -> list[Lead]:
    """Return the leads, each from its own start in seconds on."""
    if len(set(starts)) < 2:
        return leads
    placed = in_spans(list(zip(starts, leads, strict=True)))
    if placed is None:
        raise ValueError("its leads start too far apart to be of one recording")
    return placed


def joined(strips: list[tuple[float, Waveform]]) -> list[Waveform]:
    """Return strips that start at these seconds as one, or as they are if they do not fit."""
    pieces = [(start, lead) for start, strip in strips for lead in strip.leads]
    leads = in_spans(pieces) if len(strips) > 1 else None
    if leads is None:
        return [strip for _, strip in strips]
    _, first = min(strips, key=lambda pair: pair[0])
    return [replace(first, leads=leads)]


def later(start: datetime.datetime | None, seconds: float) -> datetime.datetime | None:
    return start and start + datetime.timedelta(seconds=seconds)
