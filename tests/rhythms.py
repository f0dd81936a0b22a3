"""Fast and slow hearts made from real recordings, and measures of the beats that are found."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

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


def r_peaks(x, labelled, is_normal, fs):
    """The labelled beats, each moved to the peak in `x` of the normal beats' largest wave."""
    x = sosfiltfilt(butter(2, [1, 40], "bandpass", fs=fs, output="sos"), x)

    def around(places, seconds):
        offsets = np.arange(-round(seconds * fs), round(seconds * fs) + 1)
        return offsets, x[np.clip(places[:, None] + offsets, 0, len(x) - 1)]

    offsets, windows = around(labelled[is_normal], 0.05)
    usual = np.median(windows, axis=0)
    largest = np.abs(usual).argmax()
    centres = labelled + offsets[largest]
    offsets, windows = around(centres, 0.025)
    return centres + offsets[(np.sign(usual[largest]) * windows).argmax(axis=1)]


def rmssd_ratio(times, record, lead, window=WINDOW):
    """RMSSD from `times` over that from a lead's R peaks, on the normal beats that were found."""
    labelled = labelled_beats(record)
    is_normal = np.isin(labelled, labelled_beats(record, "N"))
    peaks = r_peaks(record.signal[lead], labelled, is_normal, record.fs) / record.fs
    found = times[np.searchsorted((times[1:] + times[:-1]) / 2, labelled / record.fs)]
    counts = is_normal & (np.abs(found - labelled / record.fs) <= window)
    in_a_row = counts[:-2] & counts[1:-1] & counts[2:]
    own, true = (np.linalg.norm(np.diff(x, 2)[in_a_row]) for x in (found, peaks))
    return own / true
