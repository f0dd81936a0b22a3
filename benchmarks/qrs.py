"""QRS detection, and the beats of files."""

import numpy as np
import sleepecg

import skecg
from benchmarks._common import each, names, record, run_sections, show, timed
from skecg import detect_qrs
from skecg.io import read_beats
from tests.rhythms import BEAT_SYMBOLS, WINDOW, at_rate, labelled_beats, match, rmssd_ratio

HOLTER = "../corpus/holter"
NARROW = ("100", "103", "112", "117", "122", "209", "212", "234")
WIDE = ("109", "214")
PAUSE = 3  # Seconds.
LEAST_NORMAL_BEATS = 100


def match_beats(name, peaks):
    """Hits, misses and false detections in a record of MIT-BIH, outside its flutter episodes."""
    source = record(name)
    flutter = labelled_beats(source, "[]")
    counted = peaks[np.searchsorted(flutter, peaks) % 2 == 0]
    return match(counted, labelled_beats(source), source.fs)


def percentages(counts):
    """Sensitivity and positive predictivity, given hits, misses and false detections."""
    hits, missed, false = np.transpose(counts)
    return 100 * hits / (hits + missed), 100 * hits / np.maximum(hits + false, 1)


def detectors():
    ways = {
        "skecg, first lead": lambda X: detect_qrs(X[0], 360),
        "skecg, both leads": lambda X: detect_qrs(X, 360),
        "sleepecg, first lead": lambda X: sleepecg.detect_heartbeats(X[0], 360),
    }
    totals = np.zeros((len(ways), 4))
    for name in names("mitdb"):
        X = record(name).signal
        for detect, total in zip(ways.values(), totals, strict=True):
            peaks, seconds = timed(lambda detect=detect, X=X: detect(X), 3)
            total += [*match_beats(name, peaks), seconds]
    rows = []
    for label, total in zip(ways, totals, strict=True):
        shares = (f"{x:.2f}" for x in percentages(total[:3]))
        rows.append([label, int(total[1]), int(total[2]), *shares, total[3] / totals[-1, 3]])
    columns = ["Detector", "Missed", "False", "Sensitivity %", "Positive predictivity %"]
    show("The 48 MIT-BIH records", [*columns, "Time over sleepecg's"], rows)


def _fast_row(records, beats_a_minute, kept):
    cells = []
    made = [
        at_rate(
            record(name).signal[0], labelled_beats(record(name))[1:-1], 360, beats_a_minute, kept
        )
        for name in records
    ]
    for detect in (detect_qrs, sleepecg.detect_heartbeats):
        counts = np.array([match(detect(x, 360), beats, 360) for x, beats in made])
        pooled = percentages(counts.sum(axis=0))
        worst = np.min(percentages(counts), axis=1)
        cells += [" / ".join(f"{x:.2f}" for x in shares) for shares in (pooled, worst)]
    return cells


def fast_hearts():
    rows = [
        ["narrow", rate, *_fast_row(NARROW, rate, 0.05)] for rate in (150, 180, 210, 250, 280, 300)
    ]
    rows += [["wide", rate, *_fast_row(WIDE, rate, 0.08)] for rate in (150, 180, 210)]
    columns = ["Complexes", "Beats a minute", "skecg, pooled", "Its worst record"]
    columns += ["sleepecg, pooled", "Its worst record"]
    show("Tachycardias made from MIT-BIH: sensitivity / positive predictivity in %", columns, rows)


def _file_beats(X, fs):
    return read_beats(skecg.compress(X, fs, units="mV"))


def _with_bad_first_lead(name):
    """For a noisy and for a flat first lead: the beats found, and those of the second alone."""
    x = record(name).signal[1, :108_000]
    alone = _file_beats(x, 360).times
    noise = np.random.default_rng(0).normal(scale=0.5, size=len(x)).round(2)
    found = (_file_beats([first, x], 360).times for first in (noise, np.zeros(len(x))))
    return [(match(times, alone, fs=1)[0], len(alone)) for times in found]


def bad_lead():
    counts = np.array(each(_with_bad_first_lead, names("mitdb")))
    rows = []
    for label, (found, alone) in zip(("noise", "flat"), counts.transpose(1, 2, 0), strict=True):
        shares = 100 * found / alone
        rows.append(
            [label, f"{100 * found.sum() / alone.sum():.2f}", shares.min(), (shares < 99).sum()]
        )
    columns = ["First lead", "Found %, pooled", "In the worst record", "Records under 99 %"]
    title = (
        "The share of the second lead's own beats that `read_beats` finds, in five minutes of each"
    )
    show(f"{title} MIT-BIH record", columns, rows)


def _of_file(name, database, leads):
    """RMSSD's ratio at two windows, and the long intervals: true, false, and true but unknown."""
    source = record(name, database).select(leads)
    found = read_beats(skecg.compress(source))
    ratios = [np.nan, np.nan]
    if len(labelled_beats(source, "N")) >= LEAST_NORMAL_BEATS:
        ratios = [rmssd_ratio(found.times, source, 0, window) for window in (WINDOW, WINDOW / 2)]
    labelled = labelled_beats(source, {*BEAT_SYMBOLS, "!"}) / source.fs
    n_inside = np.searchsorted(labelled, found.times[1:] - WINDOW)
    n_inside -= np.searchsorted(labelled, found.times[:-1] + WINDOW)
    is_long = np.diff(found.times) > PAUSE
    is_true = is_long & (n_inside == 0)
    is_given = is_long & ~np.isnan(found.rr[1:, 0])
    return [*ratios, sum(is_given & is_true), sum(is_given & ~is_true), sum(is_true & ~is_given)]


def intervals():
    records = [(name, database) for database in ("mitdb", HOLTER) for name in names(database)]
    rows = []
    for label, choices in (("one lead", [0, 1]), ("both leads", [None])):
        cases = [(*which, leads) for which in records for leads in choices]
        found = np.array(each(_of_file, *zip(*cases, strict=True)))
        ratios = found[np.isfinite(found[:, 0]), :2]
        close = (np.abs(ratios - 1) <= 0.05).sum(axis=0)
        cells = [f"{n} of {len(ratios)}" for n in close]
        rows.append([label, *cells, *found[:, 2:].sum(axis=0).astype(int)])
    columns = ["Files of", "RMSSD within 5 %, beats matched to 150 ms", "The same, to 75 ms"]
    columns += ["True pauses over 3 s given", "False ones given", "True ones left as NaN"]
    show("Intervals from `read_beats` on MIT-BIH and the Holters", columns, rows)


if __name__ == "__main__":
    run_sections(__doc__, detectors, fast_hearts, bad_lead, intervals)
