"""The clinical measurements of a record, from its usual beat and its intervals."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from skecg._core.beats import ChunkBeats, RecordBeats, is_within
from skecg._core.signals import PLACEHOLDER, LeadFacts
from skecg._signal.beats import RHYTHM, middle, rhythm
from skecg._signal.delineation import Marks, delineate, from_rest, level
from skecg._signal.usual_beat import (
    COARSE_PLACES,
    HUM_PERIOD,
    RATE,
    TIMES,
    ZERO,
    Sample,
    UsualBeat,
    sample_usual_beats,
    usual_beat,
)
from skecg._utils.arrays import TINY, Array
from skecg._utils.units import microvolts, unit_factor

OF_A_RECORD = (
    *("heart_rate", "rmssd", "pr", "qrs", "qt", "qtc", "qtc_fridericia"),
    *("p_axis", "qrs_axis", "t_axis", "sokolow_lyon", "cornell", "limb_voltage", "chest_voltage"),
    *("p_likeness", "atrial_frequency", "atrial_peak_share"),
    *("rr_spread", "earliest_usual", "earliest_odd", "sudden", "usual_share", "covered_share"),
)
#: Those of a lead that are NaN if the wave is not there, and then all.
WAVES = "p", "q", "r", "s", "t"
OF_A_LEAD = (
    *(*WAVES, "st", "height", "q_duration"),
    *("q_share", "r_share", "t_share", "initial_share", "atrial"),
)

# What each limb lead sees of a vector that points to the left (0 degrees) and down (90).
_DOWN = np.sqrt(3) / 2
LIMB_LEADS = {
    "i": (1, 0),
    "ii": (0.5, _DOWN),
    "iii": (-0.5, _DOWN),
    "avr": (-0.75, -_DOWN / 2),
    "avl": (0.75, -_DOWN / 2),
    "avf": (0, _DOWN),
}
CHEST_LEADS = "v1", "v2", "v3", "v4", "v5", "v6"
_ST_DELAY = 30  # Points after the end of the complex: 60 ms.
_INITIAL = 20  # The points of a complex in which a Q wave tells of an infarction: 40 ms.
_LEAST_DEFLECTION = 0.02  # Of the complex's height. A smaller one is no Q, R or S wave.
_STEADY = 0.01  # The least that intervals are taken to vary, as a share.

# In Hz: where the waves of flutter and fibrillation are, and the half width of their peak.
_FREQUENCIES, _FREQUENCY_STEP = np.linspace(3.0, 10.0, 29, retstep=True)
_PEAK_WIDTH = 0.8
_ANGLES = 2 * np.pi * _FREQUENCIES * COARSE_PLACES[1:, None] / RATE
_SINES = np.hstack([np.cos(_ANGLES), np.sin(_ANGLES)])
_SLOPE_GAINS = np.square(2 * np.sin(np.pi * _FREQUENCIES * HUM_PERIOD / RATE))


class Measured(NamedTuple):
    leads: list[LeadFacts]
    #: `OF_A_RECORD`; and `OF_A_LEAD` in a row for each lead.
    of_record: Array
    of_leads: Array
    #: The usual beat that was measured, and its marks in seconds.
    waves: Array
    marks: Array


def cut_usual_beats(found: ChunkBeats, fs: float, n_chunks: int) -> list[Sample]:
    assert found.leads is not None
    peaks = found.peaks[is_within(found.peaks, found.known)]
    return [sample_usual_beats(found.leads, peaks, fs, n_chunks)] if len(peaks) else []


def measure_beats(beats: RecordBeats) -> Measured:
    """Return the measurements of beats that `cut_usual_beats` has cut."""
    of_rhythm = dict(zip(RHYTHM, rhythm(beats.intervals, beats.is_partial), strict=True))
    values = {
        "heart_rate": of_rhythm["beats_a_minute"],
        "rmssd": of_rhythm["rr_change_rms"],
        "covered_share": beats.covered_share,
    }
    of_leads = np.full((len(beats.leads), len(OF_A_LEAD)), np.nan)
    waves = np.full((len(beats.leads), len(TIMES)), np.nan)
    marks = Marks(*[np.nan] * len(Marks._fields))
    factors = [unit_factor(x.unit, "mV") if microvolts(x.unit) else 1.0 for x in beats.leads]
    if usual := usual_beat(beats.cuts, np.array(factors)):
        marks, values["p_likeness"] = delineate(usual)
        waves = from_rest(usual.waves, marks.qrs_onset)
        waves[np.ptp(_part(waves, marks.qrs_onset, marks.qrs_end), axis=1) == 0] = np.nan
        values |= _early_beats(beats)
        values |= _intervals(marks, of_rhythm["rr_mean"])
        rest = usual.waves[:, :1] - waves[:, :1]
        columns, areas = _amplitudes(waves, usual.smooth - rest, marks)
        columns["atrial"], spectrum = _atrial_activity(usual, marks)
        of_leads = np.column_stack([columns[name] for name in OF_A_LEAD])
        values |= _peak_of(spectrum)
        names = [lead.name.casefold() for lead in beats.leads]
        values |= _axes(names, areas)
        values |= _voltages(names, _part(waves, marks.qrs_onset, marks.qrs_end))
    of_record = np.array([values.get(name, np.nan) for name in OF_A_RECORD])
    return Measured(beats.leads, of_record, of_leads, waves, (np.array(marks) - ZERO) / RATE)


def column_names(names: list[str]) -> list[str]:
    """Return those of `OF_A_RECORD`, and then of each lead: by its name, or else by its number."""
    names = [name.casefold() for name in names]
    if len(set(names)) < len(names) or any(map(PLACEHOLDER.fullmatch, names)):
        names = [f"lead{number}" for number in range(len(names))]
    return [*OF_A_RECORD, *(f"{name}_{own}" for name in names for own in OF_A_LEAD)]


def _intervals(marks: Marks, rr: float) -> dict[str, float]:
    qt = (marks.t_end - marks.qrs_onset) / RATE
    return {
        "pr": (marks.qrs_onset - marks.p_onset) / RATE,
        "qrs": (marks.qrs_end - marks.qrs_onset) / RATE,
        "qt": qt,
        "qtc": qt / np.sqrt(rr),
        "qtc_fridericia": qt / np.cbrt(rr),
    }


def _early_beats(beats: RecordBeats) -> dict[str, float]:
    """Return how irregular the rhythm is, and how early its beats of either kind come."""
    is_usual = np.concatenate([cut.is_usual for cut in beats.cuts])[beats.is_kept]
    values = {"usual_share": is_usual.mean()}
    is_known = ~np.isnan(beats.intervals)
    if is_known.any():
        shares = beats.intervals[is_known] / middle(beats.intervals[is_known], 0)
        leads_to_usual = is_usual[1:][is_known]
        spread = values["rr_spread"] = middle(np.abs(shares - 1), 0)
        earliest = values["earliest_usual"] = shares[leads_to_usual].min(initial=1)
        values["earliest_odd"] = shares[~leads_to_usual].min(initial=1)
        values["sudden"] = np.log((1 - earliest + _STEADY) / (spread + _STEADY))
    return values


def _part(waves: Array, first: float, last: float) -> Array:
    """Return the points from one place to another; or one of NaN, if either is."""
    if np.isnan(first + last):
        return np.full((len(waves), 1), np.nan)
    return waves[:, round(first) : round(max(first, last)) + 1]


def _extremes(waves: Array) -> Array:
    """Return each lead's value that is furthest from zero."""
    return waves[np.arange(len(waves)), np.abs(waves).argmax(axis=1)]


def _amplitudes(waves: Array, smooth: Array, marks: Marks) -> tuple[dict[str, Array], Array]:
    """Return the columns of each lead's waves; and its areas under P, QRS and T."""
    # The atria repolarise before the complex, so a P wave counts from the line under it.
    p_wave = _part(smooth, marks.p_onset, marks.qrs_onset - HUM_PERIOD)
    along = np.linspace(0, 1, p_wave.shape[1])
    p_wave = p_wave - (1 - along) * p_wave[:, :1] - along * p_wave[:, -1:]
    t_wave = _part(smooth, marks.qrs_end + _ST_DELAY, marks.t_end)
    complexes = _part(waves, marks.qrs_onset, marks.qrs_end)
    areas = np.column_stack([wave.sum(axis=1) for wave in (p_wave, complexes, t_wave)])

    # What is below zero is Q before the first R wave, and S after it.
    heights = np.ptp(complexes, axis=1)
    least = _LEAST_DEFLECTION * heights
    is_after_r = np.logical_or.accumulate(complexes > least[:, None], axis=1)
    before_r = np.where(is_after_r, 0, complexes)
    q = before_r.min(axis=1)
    r = complexes.max(axis=1)
    s = (complexes - before_r).min(axis=1)
    t = _extremes(t_wave)
    columns = {
        "p": _extremes(p_wave),
        "q": np.where(-q > least, q, np.nan),
        "r": np.where(r > least, r, np.nan),
        "s": np.where(-s > least, s, np.nan),
        "t": t,
        "st": level(waves, marks.qrs_end + _ST_DELAY),
        "height": heights,
        "q_duration": np.heaviside(-before_r - least[:, None], 0).sum(axis=1) / RATE,
        "q_share": np.abs(q) / heights,
        "r_share": r / heights,
        "t_share": t / heights,
        "initial_share": complexes[:, :_INITIAL].mean(axis=1) / heights,
    }
    return columns, areas


def _axes(names: list[str], areas: Array) -> dict[str, float]:
    """Return the directions of the vectors that best explain the areas of the limb leads."""
    rows = [i for i, name in enumerate(names) if name in LIMB_LEADS and np.isfinite(areas[i, 1])]
    if len({names[i] for i in rows}) < 2:
        return {}
    directions = np.array([LIMB_LEADS[names[i]] for i in rows])
    left, down = np.linalg.solve(directions.T @ directions, directions.T) @ areas[rows]
    degrees = np.degrees(np.arctan2(down, left))
    return dict(zip(("p_axis", "qrs_axis", "t_axis"), degrees, strict=True))


def _voltages(names: list[str], complexes: Array) -> dict[str, float]:
    """Return the usual sums, each of which is NaN without one of its leads."""
    up = defaultdict(lambda: np.nan, zip(names, complexes.max(axis=1).clip(0), strict=True))
    down = defaultdict(lambda: np.nan, zip(names, (-complexes.min(axis=1)).clip(0), strict=True))
    return {
        "sokolow_lyon": down["v1"] + np.maximum(up["v5"], up["v6"]),
        "cornell": up["avl"] + down["v3"],
        "limb_voltage": np.max([up[name] + down[name] for name in LIMB_LEADS]),
        "chest_voltage": np.max([up[name] + down[name] for name in CHEST_LEADS]),
    }


def _atrial_activity(usual: UsualBeat, marks: Marks) -> tuple[Array, Array]:
    """Return each lead's RMS, and a spectrum, of what the usual beat leaves between complexes.

    The spectrum is that of the slopes, in which drift does not hide the peak.
    """
    first = marks.qrs_onset - HUM_PERIOD
    last = marks.qrs_end + 2 * HUM_PERIOD
    before, after = RATE * usual.intervals.T[..., None]
    # A beat's own time runs from the end of the T wave before it to the next complex.
    is_own = (np.fmax(marks.t_end, last) - before < COARSE_PLACES) & (first + after > COARSE_PLACES)
    is_between = is_own & ((first > COARSE_PLACES) | (last < COARSE_PLACES))
    counts = (is_between[:, 1:] & is_between[:, :-1])[:, None]
    slopes = usual.slopes * counts
    slopes -= counts * (slopes.sum(axis=0) / np.maximum(counts.sum(axis=0), 1))
    sums = slopes @ _SINES
    squares = np.einsum("blf,blf->lf", sums, sums).reshape(len(usual.waves), 2, -1)
    power = squares.sum(axis=1) / max(counts.sum(), 1)
    rms = np.sqrt(power @ (2 * _FREQUENCY_STEP * HUM_PERIOD / RATE / _SLOPE_GAINS))
    return rms, np.nansum(power / (power.sum(axis=1, keepdims=True) + TINY), axis=0)


def _peak_of(spectrum: Array) -> dict[str, float]:
    if not spectrum.any():
        return {}
    peak = _FREQUENCIES[spectrum.argmax()]
    share = spectrum[np.abs(_FREQUENCIES - peak) < _PEAK_WIDTH].sum() / spectrum.sum()
    return {"atrial_frequency": peak, "atrial_peak_share": share}
