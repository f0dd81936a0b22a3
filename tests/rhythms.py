"""Fast and slow hearts made from real recordings, and the score of a detector on them."""

import numpy as np

BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")
#: A detection is right within so many seconds of its label, as in ANSI/AAMI EC57.
WINDOW = 0.15


def labelled_beats(record, symbols=BEAT_SYMBOLS):
    """The samples at which the record's annotations have a beat."""
    onsets = [event.onset for event in record.annotations if event.label in symbols]
    return np.rint(np.multiply(onsets, record.fs)).astype(int)


def at_rate(X, peaks, fs, beats_a_minute, kept=0.05):
    """`X` and its `peaks` at another heart rate, from its first beat to its last.

    `kept` seconds on either side of each peak stay, and what lies between is squeezed or stretched.
    """
    half = round(kept * fs)
    new_peaks = half + np.rint(np.arange(len(peaks)) * 60 / beats_a_minute * fs).astype(int)
    old_edges = np.column_stack([peaks - half, peaks + half]).ravel()
    new_edges = np.column_stack([new_peaks - half, new_peaks + half]).ravel()
    places = np.interp(np.arange(new_edges[-1]), new_edges, old_edges)
    leads = [np.interp(places, np.arange(len(x)), x) for x in np.atleast_2d(X)]
    return np.reshape(leads, (*np.shape(X)[:-1], -1)), new_peaks


def match(found, labelled, fs, window=WINDOW):
    """Hits, misses and false detections. Each labelled beat is matched at most once."""
    hits = 0
    i = 0
    j = 0
    while i < len(labelled) and j < len(found):
        lag = (found[j] - labelled[i]) / fs
        if abs(lag) <= window:
            hits += 1
        if lag >= -window:
            i += 1
        if lag <= window:
            j += 1
    return np.array([hits, len(labelled) - hits, len(found) - hits])
