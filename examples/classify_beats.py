"""Classify beats as N, S or V from compressed recordings, of patients not seen in training.

Trains on DS1 of MIT-BIH and tests on DS2, if `fetch_mitdb` has them in its cache or --download
is given; otherwise on synthetic records. The model's parameters are chosen on the training records;
docs/classification.md says how the features were.
"""

import sys

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import classification_report, f1_score
from sklearn.model_selection import GroupKFold, ParameterGrid, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skecg
from skecg.datasets import DS1, DS2, fetch_mitdb, load_beats, make_ecg
from skecg.io import Annotation
from skecg.transformers import DWTTransformer

# Ventricular beats differ in shape, and supraventricular ones mostly in timing. Both differ more
# between patients than within one, so every feature is relative to the beat's own record.


def shape_features(windows):
    level = np.median(windows, axis=1, keepdims=True)
    coefs = DWTTransformer(level=5, mode="reflect").fit_transform(windows - level)
    edges = np.cumsum(coefs.bands[0])[:4]  # The four bands below 45 Hz.
    coefs = coefs[:, : edges[-1]]
    usual = np.median(coefs, axis=0, keepdims=True)
    change = (coefs - usual) / np.linalg.norm(usual)

    def band_sizes(values):
        return np.sqrt(np.add.reduceat(values**2, np.r_[0, edges[:-1]], axis=1))

    likeness = (
        coefs @ usual.T / np.linalg.norm(coefs, axis=1, keepdims=True) / np.linalg.norm(usual)
    )
    growth = np.log(band_sizes(coefs) / band_sizes(usual) + 1e-3)
    return np.hstack(
        [np.log(band_sizes(change) + 0.02), growth, likeness, np.abs(change[:, : edges[2]])]
    )


def rhythm_features(rr):
    """The intervals before and after each beat, over the local mean and over the record's."""
    return np.log(np.hstack([rr[:, :2] / rr[:, 2:], rr[:, :2] / rr[:, 0].mean()])).clip(-1, 1)


def load(records, cr):
    """Features, labels and record names, from signals that have been through a file at `cr`."""

    def round_trip(x, fs):
        return skecg.decompress(skecg.compress(x, fs, cr=cr))

    beats = load_beats(records, classes="NSV", preprocess=round_trip if cr else None)
    rows = [beats.groups == name for name in dict.fromkeys(beats.groups)]
    X = np.vstack(
        [np.hstack([shape_features(beats.data[r]), rhythm_features(beats.rr[r])]) for r in rows]
    )
    return X, beats.target, beats.groups


def train(X, y, groups):
    shares = {label: np.mean(y == label) for label in "NSV"}
    weights = [
        {label: share**-power for label, share in shares.items()} for power in (0.4, 0.6, 0.8, 1)
    ]
    grid = {"logisticregression__C": [0.001, 0.01], "logisticregression__class_weight": weights}
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=500))
    folds = list(GroupKFold(min(11, len(set(groups)))).split(X, y, groups))
    # One F1 over all folds, since some have hardly any S beats.
    scores = {}
    for params in ParameterGrid(grid):
        predicted = cross_val_predict(model.set_params(**params), X, y, cv=folds)
        scores[f1_score(y, predicted, average="macro")] = params
    return model.set_params(**scores[max(scores)]).fit(X, y)


def synthetic_record(seed):
    x, peaks, labels = make_ecg(
        120, heart_rate=60 + 3 * seed, ectopic=0.2, noise=0.03, random_state=seed, return_beats=True
    )
    record = skecg.Record.from_signal(x, 360)
    record.annotations = [
        Annotation(peak / 360, label) for peak, label in zip(peaks, labels, strict=True)
    ]
    return record


def main():
    try:
        splits = [
            fetch_mitdb(names, download_if_missing="--download" in sys.argv) for names in (DS1, DS2)
        ]
    except FileNotFoundError:
        print("MIT-BIH is not in the cache (--download fetches it); using synthetic records.")
        splits = [[synthetic_record(seed) for seed in range(first, 8, 2)] for first in (0, 1)]
    for cr in (None, 16):
        model = train(*load(splits[0], cr))
        X, y, _ = load(splits[1], cr)
        predicted = model.predict(X)
        score = f1_score(y, predicted, average="macro")
        print(f"CR {cr}" if cr else "Uncompressed", f"has a macro F1 of {score:.3f}:")
        print(classification_report(y, predicted, digits=3))


if __name__ == "__main__":
    main()
