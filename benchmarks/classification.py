"""Classifying beats from compressed recordings."""

from sklearn.metrics import precision_recall_fscore_support

from benchmarks._common import DATA, run_sections, show
from examples.classify_beats import load, train
from skecg.datasets import DS1, DS2, fetch_mitdb


def ds1_to_ds2():
    training, test = (
        fetch_mitdb(names, data_home=DATA, download_if_missing=False) for names in (DS1, DS2)
    )
    rows = []
    for cr in (None, 8, 16, 32, 64, 128):
        X, y, _ = load(test, cr)
        precision, recall, f1, _ = precision_recall_fscore_support(
            y, train(*load(training, cr)).predict(X)
        )
        per_class = (
            f"{100 * r:.1f} / {100 * p:.1f}" for r, p in zip(recall, precision, strict=True)
        )
        rows.append([cr or "Uncompressed", f1.mean(), *per_class])
    columns = ["CR", "Macro F1", *(f"{label}: sensitivity / precision %" for label in "NSV")]
    show("Trained on DS1, tested on DS2", columns, rows)


if __name__ == "__main__":
    run_sections(__doc__, ds1_to_ds2)
