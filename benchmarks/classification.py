"""Classifying from compressed recordings."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from joblib import Parallel, delayed
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.metrics import precision_recall_fscore_support, roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict

import skecg
from benchmarks._common import DATA, names, record, run_sections, show, timed
from benchmarks.data_sets import PATHS
from benchmarks.qrs import match_beats
from examples.classify_beats import (
    file_beats,
    load,
    nearest,
    rhythm_features,
    shape_features,
    train,
)
from skecg.datasets import DS1, DS2, fetch_mitdb, load_beats
from skecg.features import RecordFeatures
from tests.rhythms import WINDOW

DIAGNOSES = "426177001 164889003 164934002 426783006 427084000 55827005 428750005 164890007"
LABELS = DIAGNOSES.split()


@cache
def labels():
    """A row for each record of Chapman, with a column of 0 and 1 for each diagnosis."""
    rows = []
    for path in PATHS:
        comments = wfdb.rdheader(path.with_suffix("")).comments
        field = next(comment for comment in comments if comment.startswith("Dx:"))
        codes = field.removeprefix("Dx:").strip().split(",")
        rows.append([int(code in codes) for code in LABELS])
    index = pd.Index([path.stem for path in PATHS], name="record")
    return pd.DataFrame(rows, index, LABELS)


def records():
    raw = list(map(skecg.read_record, PATHS))
    y = labels().to_numpy(bool)
    path = Path(tempfile.mkdtemp(), "chapman.parquet")
    features = RecordFeatures().fit(skecg.compress_collection(raw, path, n_jobs=-1))
    ways = {
        "Reading the raw files": lambda: features.transform(map(skecg.read_record, PATHS)),
        "The collection": lambda: features.transform(skecg.read_collection(path)),
    }
    rows = []
    for label, compute in ways.items():
        (X, seconds), scores = timed(compute, 2), []
        for seed in range(3):
            trees = ExtraTreesClassifier(300, random_state=seed, n_jobs=-1)
            folds = KFold(5, shuffle=True, random_state=seed)
            chances = cross_val_predict(trees, X, y, cv=folds, method="predict_proba")
            scores.append(roc_auc_score(y, np.transpose([p[:, 1] for p in chances])))
        rows.append(
            [
                label,
                f"{np.mean(scores):.4f}",
                1000 * seconds / len(X),
                np.isnan(X).any(axis=1).sum(),
            ]
        )
    columns = ["Features from", "Macro AUROC", "ms a record", "Rows with NaN"]
    show("Eight diagnoses of Chapman: extra trees, five folds, mean of three seeds", columns, rows)


def _own_positions(path):
    """Features of a file's own beats, their labels, and the labels of the beats that it missed."""
    source = skecg.read_record(path)
    found, beats = file_beats(source), load_beats(source)
    times = beats.samples / beats.fs
    match = nearest(found.times, times)
    is_hit = (np.abs(times[match] - found.times) <= WINDOW) & (
        nearest(times, found.times)[match] == np.arange(len(match))
    )
    rr = np.where(np.isnan(found.rr), np.nanmedian(found.rr), found.rr)
    X = np.hstack([shape_features(found.windows), rhythm_features(rr)])
    return X, np.where(is_hit, beats.target[match], "-"), np.delete(beats.target, match[is_hit])


def _row(label, y, predicted):
    precision, recall, f1, _ = precision_recall_fscore_support(y, predicted, labels=list("NSV"))
    return [
        label,
        f1.mean(),
        *(f"{100 * r:.1f} / {100 * p:.1f}" for r, p in zip(recall, precision, strict=True)),
    ]


def ds1_to_ds2():
    training, test = (fetch_mitdb(x, data_home=DATA, download_if_missing=False) for x in (DS1, DS2))
    originals, labels, groups = load(training, "original")
    sources = {"original": originals, "model": load(training, "model")[0]}
    decoded = [skecg.decompress(skecg.compress(skecg.read_record(path))) for path in test]
    rows = []
    for label, inputs, tested in (
        ("The original signal", test, "original"),
        ("The decoded file", decoded, "original"),
        ("The file's model", test, "model"),
    ):
        model, source = train(sources, sources[tested], labels, groups)
        X, y, _ = load(inputs, tested)
        rows.append(_row(f"{label}, learning from the {source}", y, model.predict(X)))
    X, y, missed = (
        np.concatenate(x)
        for x in zip(*Parallel(-1)(map(delayed(_own_positions), test)), strict=True)
    )
    # A missed beat is a wrong answer, and so is any answer for a beat that is not there.
    y, predicted = np.r_[y, missed], np.r_[model.predict(X), ["-"] * len(missed)]
    counted = np.isin(y, list("NSV-"))
    rows.append(_row("The same, at the file's own positions", y[counted], predicted[counted]))
    columns = ["Shapes from", "Macro F1", *(f"{x}: sensitivity / precision %" for x in "NSV")]
    show("Beats: trained on DS1, tested on DS2", columns, rows)


def _detections(name):
    found = skecg.io.read_beats(skecg.compress(record(name))).times * 360
    return match_beats(name, skecg.detect_qrs(record(name).leads[0].signal, 360)), match_beats(
        name, found
    )


def detection():
    counts = np.array(Parallel(-1)(map(delayed(_detections), names("mitdb"))))
    each, pooled = (
        100 * x[..., :1] / (x[..., :1] + x[..., 1:]) for x in (counts, counts.sum(axis=0))
    )
    rows = [["`detect_qrs`, first lead", *pooled[0]], ["`read_beats`, both leads", *pooled[1]]]
    rows.append(["The most that it is lower on a record", *(each[:, 0] - each[:, 1]).max(axis=0)])
    rows = [[label, *(f"{x:.2f}" for x in values)] for label, *values in rows]
    show("Beats found in MIT-BIH", ["", "Sensitivity %", "Precision %"], rows)


if __name__ == "__main__":
    run_sections(__doc__, records, ds1_to_ds2, detection)
