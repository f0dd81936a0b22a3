from dataclasses import replace
from functools import partial

import joblib
import numpy as np
import pytest
from optuna.distributions import FloatDistribution
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skecg
from skecg import ECGCompressor
from skecg.codecs import ContextCoder, EZWCoder, MEZWCoder, UniformCoder
from skecg.datasets import make_ecg
from skecg.metrics import make_rd_scorer, prdn, rd_scores
from skecg.pipelines import make_ezw, make_mezw, make_wblp
from skecg.transformers import (
    BeatSegmenter,
    BlockSegmenter,
    DWTTransformer,
    MainsModel,
    WaveletPacketTransformer,
)
from skecg.tuning import RateControl, RateDistortionSearch
from skecg.tuning._search import limits_of
from skecg.tuning._study import subject_of
from tests.support import FACTORIES


def search_mezw(**options):
    return RateDistortionSearch(
        make_mezw(), **{"max_prdn": 5, "n_trials": 24, "random_state": 0} | options
    )


@pytest.fixture(scope="module")
def search(ecg):
    return search_mezw().fit([ecg])


def test_one_recording_is_enough_and_the_result_is_on_the_limit(search, ecg):
    scores = rd_scores(search.best_estimator_, [ecg])
    assert 4.75 < -scores["neg_prdn"] <= 5
    assert (
        search.best_score_ == scores["cr"] == search.cv_results_["mean_test_cr"][search.best_index_]
    )
    assert search.best_params_.items() <= search.best_estimator_.get_params().items()
    threshold_alone = RateControl(make_mezw(), prdn=5).fit([ecg])
    assert scores["cr"] > 1.15 * rd_scores(threshold_alone, [ecg])["cr"]


def test_it_transforms_and_saves_like_its_best_estimator(search, ecg):
    bits = search.transform([ecg[:5000]])
    assert bits.tobytes() == search.best_estimator_.transform([ecg[:5000]]).tobytes()
    np.testing.assert_array_equal(
        skecg.decompress(skecg.compress([ecg[:5000]], pipeline=search)),
        search.inverse_transform(bits),
    )


def test_the_results_the_study_and_the_front(search):
    results, front = search.cv_results_, search.pareto_front_
    assert {len(column) for column in results.values()} == {len(search.study_.trials)} == {24}
    np.testing.assert_array_equal(results["meets_limit"], results["mean_test_prdn"] <= 5)
    assert [trial.constraints["limit"] <= 0 for trial in search.study_.trials] == results[
        "meets_limit"
    ].tolist()
    assert search.best_params_ in front["params"]
    assert (np.diff([front["mean_test_cr"], front["mean_test_prdn"]]) > 0).all()


def test_the_same_seed_gives_the_same_answer_in_parallel(search, ecg):
    assert search_mezw(n_jobs=2).fit([ecg]).cv_results_["params"] == search.cv_results_["params"]
    assert (
        search_mezw(random_state=1).fit([ecg]).cv_results_["params"] != search.cv_results_["params"]
    )


@pytest.mark.slow
def test_dask_gives_the_same_results(search, ecg):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with cluster, Client(cluster) as client, joblib.parallel_config("dask"):
        remote = search_mezw(n_jobs=-1).fit([ecg])
        blob = skecg.compress(ecg, 360, chunk_seconds=10, n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 6
    assert remote.cv_results_["params"] == search.cv_results_["params"]
    assert remote.best_score_ == search.best_score_
    assert blob == skecg.compress(ecg, 360, chunk_seconds=10)


@pytest.mark.slow
@pytest.mark.parametrize("name", FACTORIES)
def test_every_method_knows_its_space_at_any_scale(ecg, name):
    X = [ecg[:5000] * (1 if "beat" in name else 1e4)]
    found = RateDistortionSearch(FACTORIES[name](), max_prdn=12, n_trials=40, random_state=0).fit(X)
    assert 8 < prdn(X, found.inverse_transform(found.transform(X))) <= 12


@pytest.mark.parametrize(
    ("limit", "measure"),
    [({"min_cr": 15}, "cr"), ({"max_wedd": 3}, "wedd"), ({"max_error": 0.1}, "max_error")],
)
def test_other_limits(ecg, limit, measure):
    found = search_mezw(max_prdn=None, n_trials=60, **limit).fit([ecg])
    assert found.cv_results_["meets_limit"][found.best_index_]
    assert found.cv_results_[f"mean_test_{measure}"][found.best_index_] == pytest.approx(
        *limit.values(), rel=0.15
    )


def test_a_space_of_the_users_own(ecg):
    pipe = make_pipeline(BeatSegmenter(360), DWTTransformer(), MEZWCoder())
    space = {
        "beatsegmenter__window": [None, (0.3, 0.5)],
        "dwttransformer__level": np.arange(4, 7),
        "mezwcoder__threshold": FloatDistribution(0.01, 1),
    }
    found = RateDistortionSearch(pipe, space, max_prdn=8, n_trials=16, random_state=0).fit([ecg])
    assert found.best_params_.keys() == space.keys()
    assert set(found.cv_results_["param_beatsegmenter__window"]) == {None, (0.3, 0.5)}
    assert 7 < -rd_scores(found, [ecg])["neg_prdn"] <= 8


def test_folds_of_one_recording(ecg):
    found = RateDistortionSearch(make_wblp(), max_prdn=15, n_trials=16, cv=3, random_state=0).fit(
        [ecg]
    )
    assert -rd_scores(found.best_estimator_, [ecg])["neg_prdn"] <= 15


def test_a_search_resumes_from_its_storage(ecg, tmp_path):
    storage = f"sqlite:///{tmp_path / 'search.db'}"
    first, second = (search_mezw(n_trials=n, storage=storage).fit([ecg]) for n in (8, 12))
    assert second.cv_results_["params"][:8] == first.cv_results_["params"]
    assert len(second.study_.trials) == 12
    with pytest.raises(ValueError, match="about other data"):
        search_mezw(storage=storage).fit([2 * ecg])


def test_a_search_over_another_space_is_not_resumed(ecg, tmp_path):
    def fit(bits):
        options = {"max_prd": 20, "n_trials": 2, "storage": f"sqlite:///{tmp_path / 'search.db'}"}
        return RateDistortionSearch(UniformCoder(), {"bits": bits}, **options).fit([ecg])

    first = fit([8, 9])
    with pytest.raises(ValueError, match="other param_distributions"):
        fit([11, 12])

    # As an earlier release would have left it, without the space in its hash.
    frames = first.as_frames([ecg], reset=False)
    limits = replace(limits_of(first), bits_per_sample=11)
    earlier = joblib.hash((repr(UniformCoder()), frames.matrix, "None", limits))
    first.study_.set_user_attr("subject", earlier)
    with pytest.raises(ValueError, match="other param_distributions"):
        fit([11, 12])
    assert fit([8, 9]).best_params_ == first.best_params_


def test_the_subject_of_a_search_holds_no_address_and_leaves_nothing_out():
    def subject(function, weights):
        step = FunctionTransformer(function, kw_args={"weights": weights})
        return subject_of(make_pipeline(step), [], None, None, None).current

    def make_function():
        return lambda x: x

    first, second, weights = make_function(), make_function(), np.zeros(2000)
    assert subject(first, weights) == subject(second, weights)
    assert subject(first, weights) != subject(lambda x: -x, weights)
    assert subject(first, weights) != subject(first, weights + (np.arange(2000) == 1000))


def test_if_nothing_meets_the_limit_it_names_the_nearest_miss(ecg):
    search = RateDistortionSearch(
        UniformCoder(), {"bits": [2, 3, 4]}, max_prdn=0.1, n_trials=12, random_state=0
    )
    with pytest.raises(
        ValueError,
        match=r"None of the 12 .* nearest has prdn \d.* \(limit 0.1\), with \{'bits': 4\}",
    ):
        search.fit([ecg])
    assert not search.cv_results_["meets_limit"].any()


@pytest.mark.parametrize("verbose", [True, None])
def test_progress(ecg, capsys, verbose):
    search_mezw(n_trials=8, max_prdn=50, verbose=verbose).fit([ecg])
    shown = capsys.readouterr().err
    assert "8/8" in shown if verbose else not shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_prdn": None}, "Give either min_cr"),
        ({"n_trials": 0}, "n_trials must"),
        ({"param_distributions": {"level": [1]}}, r"names \['level'\]"),
        ({"param_distributions": {"coder__cr": 8}}, "must be a list"),
    ],
)
def test_bad_parameters(ecg, options, message):
    with pytest.raises(ValueError, match=message):
        RateDistortionSearch(make_ezw(), **{"max_prdn": 5} | options).fit([ecg])


@pytest.fixture(scope="module")
def unlike_signals():
    return [size * make_ecg(10, random_state=i) for i, size in enumerate([1, 1, 1, 0.2])]


def test_a_limit_for_each_signal(unlike_signals):
    def worst(per_signal):
        options = {"max_prdn": 5, "n_trials": 24, "random_state": 0, "per_signal": per_signal}
        search = RateDistortionSearch(make_mezw(), **options).fit(unlike_signals)
        decoded = search.inverse_transform(search.transform(unlike_signals))
        return prdn(unlike_signals, decoded, per_signal=True).max()

    assert 4 < worst(True) <= 5 < 8 < worst(False)


def test_a_least_cr_for_each_signal(unlike_signals):
    pipe = make_mezw(threshold=0.05).fit(unlike_signals)
    limit = 0.98 * rd_scores(pipe, unlike_signals)["cr"]
    pooled, each = (
        make_rd_scorer(min_cr=limit, per_signal=x)(pipe, unlike_signals) for x in (False, True)
    )
    assert each < -1e12 < -100 < pooled


def test_a_negated_measure_picks_the_best_candidate(unlike_signals):
    grid = {"coder__threshold": [0.3, 0.01]}
    for name in ("prdn", "prd", "max_error", "wave_error", "bits_per_sample"):
        search = GridSearchCV(
            make_mezw(), grid, scoring=partial(rd_scores, fs=360), refit=f"neg_{name}", cv=2
        )
        assert search.fit(unlike_signals).best_index_ == (name != "bits_per_sample")


@pytest.mark.parametrize("scoring", [rd_scores, make_rd_scorer(max_prdn=50, max_wave_error=500)])
def test_a_scorer_takes_a_search_as_its_winner(scoring):
    X = np.array([make_ecg(4, random_state=i) for i in range(4)])
    codec = make_pipeline(MainsModel(fs=360), BlockSegmenter(), DWTTransformer(), EZWCoder())
    search = GridSearchCV(
        codec, {"ezwcoder__cr": [4, 8]}, scoring=make_rd_scorer(max_prdn=50), cv=2
    )
    nested = cross_validate(search, X, scoring=scoring, cv=2, error_score="raise")
    direct = cross_validate(codec.set_params(ezwcoder__cr=8), X, scoring=scoring, cv=2)
    for name in direct.keys() - {"fit_time", "score_time"}:
        np.testing.assert_array_equal(nested[name], direct[name])


# Searches over a compressor.


@pytest.fixture(scope="module")
def patients():
    sizes = [1, 0.5, 4, 0.1]
    return np.array([x * make_ecg(6, n_leads=2, random_state=i) for i, x in enumerate(sizes)])


@pytest.fixture(scope="module")
def tuned(patients):
    return RateDistortionSearch(ECGCompressor(360), max_prdn=5, n_trials=33).fit(patients[:2])


def test_the_first_trial_is_the_compressor_as_given(tuned, patients):
    as_given = rd_scores(ECGCompressor(360, prdn=5).fit(patients[:2]), patients[:2])["cr"]
    assert tuned.cv_results_["mean_test_cr"][0] == as_given < tuned.best_score_


def test_every_trial_works_and_keeps_the_limit(tuned):
    results = tuned.cv_results_
    assert len(set(map(repr, results["params"]))) == 33
    assert results["meets_limit"].all()
    assert {"db4", "bior6.8"} <= set(results["param_pipeline__decomposer__wavelet"])
    for step in ("beats", "mains", "leads"):
        assert "passthrough" in results[f"param_pipeline__{step}"].tolist()
    assert "param_pipeline__coder__step" not in results


def test_the_winner_keeps_the_limit_on_new_patients(tuned, patients):
    decoded = tuned.inverse_transform(tuned.transform(patients[2:]))
    assert 4.9 < prdn(patients[2:], decoded, per_signal=True).max() <= 5
    again = ECGCompressor(360).set_params(**tuned.best_params_)
    assert skecg.compress(patients[3], pipeline=tuned) == skecg.compress(
        patients[3], pipeline=again
    )


@pytest.mark.parametrize(
    ("own", "limits", "expected"),
    [
        ({}, {}, {}),
        ({"prdn": 7}, {}, {"prdn": 7}),
        ({"prdn": 7, "wave_error": 20}, {"max_prdn": 4}, {"prdn": 4, "wave_error": 20}),
        ({"cr": 9}, {"max_error": 0.04}, {"max_error": 0.04}),
        ({"prdn": 7}, {"min_cr": 12}, {"cr": 12}),
    ],
)
def test_the_target_of_the_winner(patients, own, limits, expected):
    search = RateDistortionSearch(ECGCompressor(360, **own), n_trials=2, **limits).fit(patients[:1])
    params = search.best_estimator_.get_params()
    names = "prdn", "prd", "wave_error", "max_error", "cr"
    assert {name: params[name] for name in names if params[name]} == expected


@pytest.mark.parametrize("to_search", [True, False])
def test_the_rate_and_the_bits_may_be_given_to_either(patients, to_search):
    facts = {"fs": 250, "bits_per_sample": 16}
    codec = ECGCompressor(**({} if to_search else facts))
    search = RateDistortionSearch(codec, min_cr=12, n_trials=1, **(facts if to_search else {}))
    assert 12 <= search.fit(patients[:1]).cv_results_["mean_test_cr"][0] < 12.3
    assert search.best_estimator_.fs == 250


def test_a_change_that_gains_little_does_not_win(tuned):
    results = tuned.cv_results_
    first = results["params"][0]
    n_changes = [sum(repr(x[name]) != repr(first[name]) for name in x) for x in results["params"]]
    worth = results["mean_test_cr"] / 1.01 ** np.array(n_changes)
    assert tuned.best_index_ == worth.argmax()


def test_a_limit_that_is_no_target_is_met_by_solving(patients):
    search = RateDistortionSearch(ECGCompressor(360), max_wedd=3, n_trials=3, random_state=0)
    worst = search.fit(patients[:1]).cv_results_["mean_test_worst_wedd"][search.best_index_]
    assert 2.8 < worst <= 3


def test_a_compressor_with_a_space_of_the_users_own(patients):
    space = {
        "pipeline__decomposer__wavelet": ["haar"],
        "pipeline__beats__coarseness": FloatDistribution(1, 2),
    }
    search = RateDistortionSearch(ECGCompressor(360), space, max_prdn=5, n_trials=6, random_state=0)
    assert search.fit(patients[:1]).best_params_.keys() == {*space, "prdn"}
    assert list(search.cv_results_["param_pipeline__decomposer__wavelet"][:2]) == [
        "bior6.8",
        "haar",
    ]


def test_a_candidate_that_cannot_reach_the_target_is_a_miss(patients):
    codec = ECGCompressor(360, pipeline=make_ezw())
    space = {"pipeline__decomposer": [make_pipeline(BlockSegmenter(8), WaveletPacketTransformer())]}
    search = RateDistortionSearch(codec, space, min_cr=100, n_trials=2).fit(patients[:1])
    assert search.cv_results_["meets_limit"].tolist() == [True, False]
    assert search.pareto_front_["params"] == [search.best_params_]


def test_a_search_over_a_compressor_resumes(patients, tmp_path):
    options = {"max_prdn": 5, "storage": f"sqlite:///{tmp_path / 'search.db'}"}
    first, second = (
        RateDistortionSearch(ECGCompressor(360), n_trials=n, **options).fit(patients[:1])
        for n in (5, 9)
    )
    designs = list(map(repr, second.cv_results_["params"]))
    assert designs[:5] == list(map(repr, first.cv_results_["params"]))
    assert len(set(designs)) == 9


def test_one_trial_finds_the_step_that_suits_the_smallest_signal(unlike_signals):
    pipeline = make_pipeline(DWTTransformer(), ContextCoder())
    X = [*unlike_signals, 0.01 * unlike_signals[0]]
    search = RateDistortionSearch(pipeline, max_prdn=5, n_trials=1, random_state=0).fit(X)
    assert 4.5 < -rd_scores(search, X)["neg_worst_prdn"] <= 5
