"""
Classify beats from compressed files
====================================

A logistic regression tells normal (N), supraventricular (S) and ventricular (V) beats apart, from
the beats that `read_beats` finds in compressed files, on patients that it has not seen.

It trains on DS1 of MIT-BIH and tests on DS2, if `fetch_mitdb` has them in its cache or
``--download`` is given. Otherwise it uses made-up records, which are far easier. The model's
parameters, and whether it learns from the original signals or from the files, are chosen on the
training records.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import ConfusionMatrixDisplay, classification_report, f1_score
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skecg
from skecg.datasets import DS1, DS2, fetch_mitdb, load_beats, make_ecg
from skecg.io import Annotation
from skecg.transformers import DWTTransformer

# Ventricular beats differ in shape, and supraventricular ones mostly in timing. Both differ more
# between patients than within one, so every feature is relative to the beat's own record.


def describe(windows, rr):
    """Features of the beats of one record, from their windows at 360 Hz and their intervals."""
    level = np.median(windows, axis=1, keepdims=True)
    coefs = DWTTransformer(level=5, mode="reflect").fit_transform(windows - level)
    edges = np.cumsum(coefs.bands[0])[:4]  # The four bands below 45 Hz.
    coefs = coefs[:, : edges[-1]]
    usual = np.median(coefs, axis=0, keepdims=True)
    change = (coefs - usual) / np.linalg.norm(usual)

    def sizes(values):
        return np.sqrt(np.add.reduceat(values**2, np.r_[0, edges[:-1]], axis=1))

    bands = np.log(sizes(change) + 0.02), np.log(sizes(coefs) / sizes(usual) + 1e-3)
    shape = cosine_similarity(coefs, usual), np.abs(change[:, : edges[2]])
    timing = np.log(np.hstack([rr[:, :2] / rr[:, 2:], rr[:, :2] / np.nanmean(rr[:, 0])]))
    return np.hstack([*bands, *shape, np.nan_to_num(timing).clip(-1, 1)])


def file_beats(record, **options):
    """The beats of a file of the record's main lead, with windows like those of `load_beats`."""
    lead = record.select("MLII" if "MLII" in record.lead_names else 0)
    found = skecg.io.read_beats(skecg.compress(lead, **options), waveforms=True)
    window = np.arange(-90, 166) / 360
    found.windows = np.array([np.interp(window, found.offsets, x) for x in found.waveforms[:, 0]])
    return found


def nearest(times, others):
    """For each time, the index of the nearest of the `others`, which ascend."""
    return np.searchsorted((others[1:] + others[:-1]) / 2, times)


def load(records, source="file", **options):
    """Features, labels and record names of the annotated beats.

    Their shapes come from the compressed "file", or from the "original" signal.
    """
    parts = []
    for number, item in enumerate(records):
        record = item if isinstance(item, skecg.Record) else skecg.read_record(item)
        beats = load_beats(record, classes="NSV")
        if source == "file":
            found = file_beats(record, **options)
            beats.data = found.windows[nearest(beats.samples / beats.fs, found.times)]
        X = describe(beats.data, beats.rr)
        parts.append((X, beats.target, np.full(len(X), number)))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def train(sources, tested, y, groups):
    """The best model for features like `tested`, and what was chosen for it.

    `sources` has the features of the same beats by name. Each fold is scored on `tested`.
    """
    folds = list(GroupKFold(min(11, len(set(groups)))).split(tested, y, groups))
    candidates = []
    for source, strength, power in product(sources, (0.001, 0.01), (0.4, 0.6, 0.8, 1)):
        weights = {label: np.mean(y == label) ** -power for label in "NSV"}
        classifier = LogisticRegression(C=strength, class_weight=weights, max_iter=500)
        model = make_pipeline(StandardScaler(), classifier)
        predicted = np.empty_like(y)
        for learn, test in folds:
            predicted[test] = model.fit(sources[source][learn], y[learn]).predict(tested[test])
        # One F1 over all folds, since some have hardly any S beats.
        score = f1_score(y, predicted, average="macro")
        candidates.append((score, model, {"source": source, "C": strength, "power": power}))
    _, model, chosen = max(candidates, key=lambda candidate: candidate[0])
    return model.fit(sources[chosen["source"]], y), chosen


def synthetic_record(seed):
    x, peaks, labels = make_ecg(
        120, heart_rate=60 + 3 * seed, ectopic=0.2, noise=0.03, random_state=seed, return_beats=True
    )
    record = skecg.Record.from_signal(x, 360, units="mV")
    record.annotations = [
        Annotation(peak / 360, label) for peak, label in zip(peaks, labels, strict=True)
    ]
    return record


def main():
    Path("output").mkdir(exist_ok=True)
    try:
        splits = [
            fetch_mitdb(names, download_if_missing="--download" in sys.argv) for names in (DS1, DS2)
        ]
    except FileNotFoundError:
        print("MIT-BIH is not in the cache (--download fetches it); using synthetic records.")
        splits = [[synthetic_record(seed) for seed in range(first, 8, 2)] for first in (0, 1)]
    originals, y, groups = load(splits[0], "original")
    sources = {"original": originals, "file": load(splits[0], "file")[0]}
    for tested in sources:
        model, chosen = train(sources, sources[tested], y, groups)
        X, truth, _ = load(splits[1], tested)
        predicted = model.predict(X)
        score = f1_score(truth, predicted, average="macro")
        print(f"The {tested} gives a macro F1 of {score:.3f}, with {chosen}:")
        print(classification_report(truth, predicted, digits=3))
        display = ConfusionMatrixDisplay.from_predictions(truth, predicted, colorbar=False)
        display.ax_.set_title(f"Shapes from the {tested}")
        display.figure_.savefig(Path("output", f"beats-{tested}.png"))


if __name__ == "__main__":
    main()
