import numpy as np
import pytest
import pywt
from optuna.distributions import FloatDistribution
from optuna_integration import OptunaSearchCV
from scipy.stats import loguniform
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_validate
from sklearn.pipeline import make_pipeline

from skecg import metrics
from skecg.codecs import EZWCoder
from skecg.metrics import make_rd_scorer, rd_scores
from skecg.pipelines import make_ezw
from skecg.transformers import DWTTransformer

DISTORTIONS = [
    metrics.prd,
    metrics.prdn,
    metrics.nrmse,
    metrics.nmae,
    metrics.rmse,
    metrics.max_error,
    metrics.wedd,
    metrics.wwprd,
]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("prd", 100 * (5 / 40) ** 0.5),
        ("nrmse", 100 * (5 / 40) ** 0.5),
        ("prdn", 100 * (5 / 24) ** 0.5),
        ("nmae", 100 * 2 / 6),
        ("rmse", (5 / 4) ** 0.5),
        ("snr", 10 * np.log10(24 / 5)),
        ("max_error", 2),
        ("correlation", 14 / (24 * 8.75) ** 0.5),
    ],
)
def test_measures_worked_out_on_paper(name, expected):
    assert getattr(metrics, name)([0, 2, 6, 0], [1, 2, 4, 0]) == pytest.approx(expected)
    assert getattr(metrics, name)([0, 2, np.nan, 6, 0], [1, 2, 9, 4, 0]) == pytest.approx(expected)


@pytest.mark.parametrize("measure", DISTORTIONS)
@pytest.mark.parametrize("level", [0, 0.1])
def test_an_exact_constant_has_no_distortion(measure, level):
    assert measure([level] * 70, [level] * 70) == 0


def test_an_inexact_constant_has_infinite_prdn():
    assert metrics.prdn([0.1] * 7, [0.2] * 7) == np.inf


def test_signals_are_pooled_each_with_its_own_mean():
    X, X_hat = [[0, 2], [100, 104, 108]], [[0, 1], [100, 104, 110]]
    assert metrics.prdn(X, X_hat) == pytest.approx(100 * (5 / 34) ** 0.5)
    assert metrics.prdn(X, X_hat, per_signal=True) == pytest.approx([100 / 2**0.5, 100 / 8**0.5])


def test_integers_do_not_overflow():
    assert metrics.max_error(np.int16([32767]), np.int16([-32768])) == 65535


def test_diagnostic_measures_against_pywavelets(ecg):
    x = ecg[:4096]
    x_hat = np.round(x, 1)
    bands, copies = (pywt.wavedec(s - s.mean(), "bior4.4", "periodization", 5) for s in (x, x_hat))
    prds = [metrics.prd(a, b) for a, b in zip(bands, copies, strict=True)]
    assert metrics.wedd(x, x_hat) == pytest.approx(np.average(prds, weights=[a @ a for a in bands]))
    assert metrics.wwprd(x, x_hat) == pytest.approx(
        np.average(prds, weights=[abs(a).sum() for a in bands])
    )


def test_ratios():
    assert metrics.compression_ratio(np.zeros((2, 100)), 550) == 4
    assert metrics.compression_ratio(200, bytes(100), bits_per_sample=12) == 3
    assert metrics.quality_score(20, 4) == 5


@pytest.mark.parametrize(
    ("x", "x_hat", "message"),
    [([1, 2], [1], "differ in shape"), ([], [], "not be empty"), ([1, 2], [1, np.nan], "NaN")],
)
def test_bad_input(x, x_hat, message):
    with pytest.raises(ValueError, match=message):
        metrics.prdn(x, x_hat)


@pytest.fixture
def X(ecg):
    return ecg.reshape(3, -1)


@pytest.mark.parametrize("wavelet", ["db4", "bior3.1"])
def test_scores_are_of_the_decoded_signal(X, wavelet):
    pipe = make_ezw(cr=10, wavelet=wavelet).fit(X)
    X_hat = pipe.inverse_transform(bits := pipe.transform(X))
    expected = {"cr": 11 * X.size / bits.nbits, "neg_bits_per_sample": -bits.nbits / X.size}
    for name in ("prd", "prdn", "max_error"):
        expected[f"neg_{name}"] = -getattr(metrics, name)(X, X_hat)
    for name in ("prd", "prdn"):
        expected[f"neg_worst_{name}"] = -getattr(metrics, name)(X, X_hat, per_signal=True).max()
    assert rd_scores(pipe.set_output(transform="pandas"), X) == pytest.approx(expected)
    assert rd_scores(pipe, X, fs=360)["neg_wave_error"] == -metrics.wave_error(X, X_hat, 360)


def test_a_classifier_after_the_coder_is_left_out(X):
    model = make_pipeline(DWTTransformer(), EZWCoder(cr=10), LogisticRegression()).fit(X, [0, 1, 0])
    assert rd_scores(model, X) == rd_scores(model[:2], X)


@pytest.mark.parametrize("measure", ["prd", "prdn", "max_error", "wedd", "wwprd"])
def test_hits_outrank_misses_and_misses_rank_by_nearness(X, measure):
    pipes = [make_ezw(cr=cr).fit(X) for cr in (4, 8, 16, 32)]
    X_hat = pipes[1].inverse_transform(pipes[1].transform(X))
    limit = 1.01 * getattr(metrics, measure)(X, X_hat, per_signal=True).max()
    scorer = make_rd_scorer(**{f"max_{measure.removeprefix('max_')}": limit})
    assert np.argsort([-scorer(pipe, X) for pipe in pipes]).tolist() == [1, 0, 2, 3]
    assert np.argsort(
        [-make_rd_scorer(min_cr=12, distortion=measure)(pipe, X) for pipe in pipes]
    ).tolist() == [2, 3, 1, 0]


@pytest.mark.slow
def test_a_grid_search_needs_no_y_and_one_missed_fold_sinks_a_candidate(X):
    X = X * [[1], [1], [0.2]]
    search = GridSearchCV(
        make_ezw(),
        {"coder__threshold": [0.05, 0.005, 0.001]},
        scoring=make_rd_scorer(max_prdn=10),
        cv=3,
        n_jobs=2,
    ).fit(X)
    assert (
        search.cv_results_["split0_test_score"][0] > 0 > search.cv_results_["split2_test_score"][0]
    )
    assert search.best_params_ == {"coder__threshold": 0.005}


@pytest.mark.parametrize(
    "search",
    [
        RandomizedSearchCV(make_ezw(), {"coder__threshold": loguniform(1e-3, 1)}, n_iter=8),
        OptunaSearchCV(
            make_ezw(), {"coder__threshold": FloatDistribution(1e-3, 1, log=True)}, n_trials=8
        ),
    ],
)
def test_other_searches(X, search):
    search.set_params(scoring=make_rd_scorer(max_prdn=10), cv=3, random_state=0).fit(X)
    assert search.best_score_ > 3
    assert -rd_scores(search.best_estimator_, X)["neg_prdn"] <= 10


def test_cross_validate(X):
    assert cross_validate(make_ezw(cr=10), X, scoring=rd_scores, cv=3)["test_cr"] == pytest.approx(
        10, rel=0.03
    )
    assert (
        cross_validate(make_ezw(cr=10), X, scoring=make_rd_scorer(min_cr=9), cv=3)["test_score"]
        > -20
    ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "got none"),
        ({"max_prd": 2, "min_cr": 8}, "got max_prd and min_cr"),
        ({"max_prdn": -1}, "max_prdn must"),
    ],
)
def test_bad_limits(options, message):
    with pytest.raises(ValueError, match=message):
        make_rd_scorer(**options)
