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
from sklearn.model_selection import KFold, cross_val_score

import skecg
from benchmarks._common import CHAPMAN, DATA, run_sections, show, timed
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
FOLDS = KFold(5, shuffle=True, random_state=0)
N_TREES = 300


@cache
def labels():
    """A row for each record of Chapman, with a column of 0 and 1 for each diagnosis."""
    rows = []
    for path in CHAPMAN:
        comments = wfdb.rdheader(path.with_suffix("")).comments
        field = next(comment for comment in comments if comment.startswith("Dx:"))
        codes = field.removeprefix("Dx:").strip().split(",")
        rows.append([int(code in codes) for code in LABELS])
    index = pd.Index([path.stem for path in CHAPMAN], name="record")
    return pd.DataFrame(rows, index, LABELS)


def macro_auroc(model, X, y):
    return roc_auc_score(y, np.transpose([each[:, 1] for each in model.predict_proba(X)]))


def _score_row(label, compute_features):
    X, seconds = timed(compute_features, 2)
    trees = ExtraTreesClassifier(N_TREES, random_state=0)
    scores = cross_val_score(trees, X, labels().to_numpy(), scoring=macro_auroc, cv=FOLDS, n_jobs=2)
    n_incomplete = np.isnan(X).any(axis=1).sum()
    milliseconds = 1000 * seconds / len(X)
    return [label, f"{scores.mean():.4f}", f"{scores.std():.4f}", milliseconds, n_incomplete]


def records():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chapman.parquet")
        features = RecordFeatures().fit(skecg.compress_collection(CHAPMAN, path, n_jobs=-1))
        ways = {
            "The original files": lambda: features.transform(map(skecg.read_record, CHAPMAN)),
            "The collection": lambda: features.transform(skecg.read_collection(path)),
        }
        rows = [_score_row(label, compute) for label, compute in ways.items()]
        names = features.get_feature_names_out()
        tables = [pd.DataFrame(compute(), columns=names) for compute in ways.values()]
    show(
        "Diagnoses",
        """Extra trees learn eight diagnoses of Chapman from `RecordFeatures`, in five folds. The
        collection has the default limits. The time includes reading.""",
        [
            "Features from",
            "Macro AUROC",
            "Its standard deviation over the folds",
            "Time for a record (ms)",
            "Records with a missing feature",
        ],
        rows,
    )
    correlations = tables[0].corrwith(tables[1], method="spearman")
    show(
        "The same features from a file as from its signal",
        """Over those records, each column from the collection has a rank correlation with that
        from the original files.""",
        ["Columns", "Median correlation", "Least correlation", "Its column"],
        [[len(names), correlations.median(), correlations.min(), f"`{correlations.idxmin()}`"]],
    )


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
    percentages = 100 * np.column_stack([recall, precision])
    return [label, f1.mean(), *percentages.ravel()]


def ds1_to_ds2():
    training, test = (fetch_mitdb(x, data_home=DATA, download_if_missing=False) for x in (DS1, DS2))
    originals, labels, groups = load(training, "original")
    sources = {"original": originals, "file": load(training, "file")[0]}
    decoded = [skecg.decompress(skecg.compress(skecg.read_record(path))) for path in test]
    rows = []
    for label, inputs, tested in (
        ("The original signal", test, "original"),
        ("The decoded file", decoded, "original"),
        ("`read_beats` of the file", test, "file"),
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
    measures = [f"{x}: {what} (%)" for x in "NSV" for what in ("sensitivity", "precision")]
    show(
        "Classes of beats",
        """The logistic regression of `examples/classify_beats.py` is trained on the records DS1 of
        MIT-BIH and tested on DS2. N is a normal beat, S a supraventricular one and V a ventricular
        one. All rows but the last take the beats' times from the cardiologists' labels. In the
        last, a missed beat and a false one each count as a wrong answer.""",
        ["Shapes of the test beats from", "Macro F1", *measures],
        rows,
    )


if __name__ == "__main__":
    run_sections(__doc__, records, ds1_to_ds2)
