"""QRS detection."""

import numpy as np
import sleepecg

from benchmarks._common import BEAT_SYMBOLS, names, record, run_sections, show, timed
from skecg import detect_qrs

WINDOW = 0.15


def match_beats(name, peaks):
    """Hits, misses and false detections, each reference beat being matched at most once."""
    events, found = record(name).annotations, np.asarray(peaks) / 360
    reference = np.array([event.onset for event in events if event.label in BEAT_SYMBOLS])
    flutter = [event.onset for event in events if event.label in "[]"]
    found = found[np.searchsorted(flutter, found) % 2 == 0]
    hits = i = j = 0
    while i < len(reference) and j < len(found):
        gap = found[j] - reference[i]
        hits += abs(gap) <= WINDOW
        i, j = i + (gap >= -WINDOW), j + (gap <= WINDOW)
    return np.array([hits, len(reference) - hits, len(found) - hits])


def detectors():
    totals = {detect_qrs: np.zeros(4), sleepecg.detect_heartbeats: np.zeros(4)}
    for name in names("mitdb"):
        x = record(name).leads[0].signal
        for detector, total in totals.items():
            peaks, seconds = timed(lambda d=detector, x=x: d(x, 360), 3)
            total += [*match_beats(name, peaks), seconds]
    peer = totals[sleepecg.detect_heartbeats][3]
    rows = [
        [
            label,
            int(missed),
            int(false),
            f"{100 * hits / (hits + missed):.2f}",
            f"{100 * hits / (hits + false):.2f}",
            seconds / peer,
        ]
        for label, (hits, missed, false, seconds) in zip(
            ("skecg", "sleepecg"), totals.values(), strict=True
        )
    ]
    columns = [
        "Detector",
        "Missed",
        "False",
        "Sensitivity %",
        "Positive predictivity %",
        "Time over sleepecg's",
    ]
    show("First leads of the 48 MIT-BIH records", columns, rows)


if __name__ == "__main__":
    run_sections(__doc__, detectors)
