"""`measurement_errors`, and the limit that searches put on it."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import skecg
from skecg import ECGCompressor
from skecg.metrics import make_rd_scorer, measurement_errors
from skecg.pipelines import make_ezw
from skecg.tuning import RateDistortionSearch
from tests.waves import as_record, twelve_leads

RECORD = twelve_leads()
INTERVALS = ["pr", "qrs", "qt"]


def test_a_copy_in_another_order_and_unit_has_moved_nothing():
    copy = as_record(1000 * RECORD.signal, units="uV").select(list(range(12))[::-1])
    errors = measurement_errors(RECORD, copy)
    assert len(errors) == 1
    assert {"heart_rate", "rmssd", "qtc", "t_axis", "v3_st"} <= set(errors.dropna(axis=1))
    assert errors.max(axis=None) < 1e-6


def test_each_record_has_its_changes_without_sign():
    copies = twelve_leads(pr=0.18), twelve_leads(qt=0.38), twelve_leads(rr=[1.0])
    errors = measurement_errors(skecg.compress_collection([RECORD] * 3, lossless=True), copies)
    expected = [[0.02, 0, 0], [0, 0, 0.02], [0, 0, 0]]
    np.testing.assert_allclose(errors[INTERVALS], expected, atol=0.002)
    np.testing.assert_allclose(errors.heart_rate, [0, 0, 60 / 0.9 - 60], atol=0.01)


def test_an_axis_moves_the_short_way_round():
    records = (twelve_leads(axes=(0, axis, 0)) for axis in (175, -175))
    assert measurement_errors(*records).qrs_axis.item() == pytest.approx(10, abs=1)


def test_a_wave_that_is_lost_is_a_change():
    without = twelve_leads(pr=None)
    errors = measurement_errors([RECORD, without, without], [without, RECORD, without])
    np.testing.assert_array_equal(errors.pr, [np.inf, np.inf, np.nan])
    np.testing.assert_allclose(errors.ii_p, [0.12, 0.12, np.nan], atol=0.02)


def test_arrays_need_a_rate_and_one_shape():
    assert measurement_errors(RECORD.signal, 2 * RECORD.signal, 500).lead0_r.item() > 0.8
    with pytest.raises(ValueError, match="fs"):
        measurement_errors(RECORD.signal, RECORD.signal)
    with pytest.raises(ValueError, match=r"shape|length"):
        measurement_errors(RECORD.signal, RECORD.signal[:, :-1], 500)


def largest_change(codec, X):
    copies = codec.inverse_transform(codec.transform(X))
    return measurement_errors(X[:, None], copies[:, None], 500)[INTERVALS].max(axis=None)


def test_a_grid_search_takes_the_highest_ratio_that_keeps_the_intervals():
    X = RECORD.signal[[0, 1, 11]]
    ratios = [4, 12, 25, 60, 120]
    changes = {cr: largest_change(make_ezw(cr=cr).fit(X), X) for cr in ratios}
    scorer = make_rd_scorer(max_interval_change=0.005, fs=500)
    folds = [(np.arange(3), np.arange(3))]
    search = GridSearchCV(make_ezw(), {"coder__cr": ratios}, scoring=scorer, cv=folds).fit(X)
    expected = max(cr for cr in ratios if changes[cr] <= 0.005)
    assert ratios[0] < search.best_params_["coder__cr"] == expected < ratios[-1]


@pytest.mark.slow
def test_a_search_finds_a_compressor_that_keeps_the_intervals():
    X = RECORD.signal[[0, 1]]
    searches = [
        RateDistortionSearch(ECGCompressor(fs=500), max_interval_change=limit, n_trials=4).fit(X)
        for limit in (0.001, 0.01)
    ]
    assert largest_change(searches[0], X) <= 0.001 < largest_change(searches[1], X) <= 0.01
    assert searches[0].best_score_ < searches[1].best_score_


def test_a_limit_that_cannot_be_checked_is_refused():
    with pytest.raises(ValueError, match="in seconds"):
        make_rd_scorer(max_interval_change=4)
    noise = np.random.default_rng(0).normal(size=(2, 2000))
    codec = make_ezw(cr=4).fit(noise)
    with pytest.raises(ValueError, match=r"max_interval_change.*fs"):
        make_rd_scorer(max_interval_change=0.004)(codec, noise)
    with pytest.raises(ValueError, match="has none"):
        make_rd_scorer(max_interval_change=0.004, fs=500)(codec, noise)
