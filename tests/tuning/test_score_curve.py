"""`score_curve` and its display; and folds by patient."""

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

import skecg
from skecg.codecs import UniformCoder
from skecg.datasets import make_ecg
from skecg.plotting import ScoreCurveDisplay
from skecg.tuning import RateDistortionSearch, _search, score_curve

X = np.array([make_ecg(3, n_leads=2, random_state=i) for i in range(6)])
Y = np.arange(6) % 2
TARGETS = [{"lossless": True}, {"prdn": 9, "units": "mV"}]


def likeness(model, tested, y):
    """A score that tells what the model was given: less the PRDN from the nearest original."""
    return -np.mean([min(skecg.metrics.prdn(x, np.asarray(own)) for x in X) for own in tested])


@pytest.mark.parametrize("form", ["array", "records", "collection"])
def test_each_row_has_the_size_of_the_files_and_the_score_on_what_they_decode_to(form):
    records = [skecg.Record.from_signal(x, 360) for x in X] if form == "records" else X
    data = skecg.compress_collection(X, fs=360, lossless=True) if form == "collection" else records
    options = {"fs": 360, "targets": TARGETS, "scoring": likeness, "cv": 3}
    curve = score_curve(DummyClassifier(), data, Y, **options)
    sizes = [skecg.compress_collection(records, fs=360, **target).nbytes for target in TARGETS]
    assert curve["target"].tolist() == ["lossless", "prdn=9", "uncompressed"]
    assert curve["nbytes"].tolist() == [*sizes, X.size * 11 / 8]
    np.testing.assert_allclose(curve["cr"] * curve["nbytes"], X.size * 11 / 8)
    np.testing.assert_allclose(curve["mean_score"], [0, -9, 0], atol=0.5)


@pytest.mark.parametrize("cv", [KFold(3, shuffle=True), GroupKFold(3)])
def test_all_targets_have_the_same_folds(cv):
    seen = []
    options = {"scoring": lambda model, x, y: seen.append(y.tolist()) or 0, "cv": cv}
    if isinstance(cv, GroupKFold):
        options["groups"] = list("abcabc")
    score_curve(DummyClassifier(), X, np.arange(6), fs=360, targets=TARGETS[:1], **options)
    assert seen[:3] == seen[3:]
    assert "groups" not in options or sorted(seen[:3]) == [[0, 3], [1, 4], [2, 5]]


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"prdn": 5}, "a list of dicts"),
        ([{"prnd": 5}], "prnd"),
        ([{"cr": 1e4}], "Record 0, with cr"),
    ],
)
def test_bad_targets(targets, message):
    with pytest.raises((TypeError, ValueError), match=message):
        score_curve(DummyClassifier(), X, Y, fs=360, targets=targets, cv=2)


def test_the_display_draws_the_score_against_the_size():
    display = ScoreCurveDisplay.from_estimator(
        DummyClassifier(), X, Y, fs=360, targets=TARGETS, scoring="accuracy", cv=3
    )
    assert display.line_.get_xdata().tolist() == sorted(display.curve["nbytes"])
    assert [text.get_text() for text in display.ax_.texts] == ["prdn=9", "lossless", "uncompressed"]
    assert display.ax_.get_ylabel() == "accuracy"


@pytest.mark.parametrize(
    ("cv", "labels", "expected"),
    [
        (3, {"groups": list("abcabc")}, [[0, 3], [1, 4], [2, 5]]),
        (StratifiedKFold(3), {"y": [0, 0, 0, 1, 1, 1]}, [[0, 3], [1, 4], [2, 5]]),
        (3, {"y": [0, 0, 0, 1, 1, 1]}, [[0, 1], [2, 3], [4, 5]]),
    ],
)
def test_a_search_folds_by_groups_or_by_labels(cv, labels, expected, monkeypatch):
    seen, evaluate = [], _search._evaluate
    monkeypatch.setattr(_search, "_evaluate", lambda *args: seen.append(args[1]) or evaluate(*args))
    search = RateDistortionSearch(UniformCoder(), {"bits": [10]}, max_prdn=9, n_trials=1, cv=cv)
    search.fit(X, **labels)
    tested = [
        [X.tolist().index(x.tolist()) for x in np.reshape(test.leads, (-1, *X.shape[1:]))]
        for _, test in seen[0]
    ]
    assert sorted(tested) == expected


def test_groups_need_folds():
    with pytest.raises(ValueError, match="give cv"):
        RateDistortionSearch(UniformCoder(), max_prdn=9).fit(X, groups=Y)
