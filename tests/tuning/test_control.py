import numpy as np
import pytest

import skecg
from skecg import ECGCompressor
from skecg._compressor.solver import solve
from skecg.metrics import compression_ratio, prd, prdn
from skecg.pipelines import make_efb, make_ezw, make_mezw, make_spiht, make_wblp
from skecg.tuning import RateControl, bd_rate, rd_curve


@pytest.mark.parametrize(
    ("pipeline", "param"),
    [
        (make_mezw(), None),
        (make_ezw(cr=8), "threshold"),
        (make_spiht(), "coder__cr"),
        (make_efb(n_passes=3), "threshold"),
        (ECGCompressor(), "prd"),
    ],
)
@pytest.mark.parametrize("measure", [prdn, prd])
def test_each_signal_gets_its_own_value(ecg, pipeline, param, measure):
    signals = [ecg[:6000], 300 * ecg[6000:]]
    control = RateControl(pipeline, param, **{measure.__name__: 7}).fit(signals)
    errors = measure(
        signals, control.inverse_transform(control.transform(signals)), per_signal=True
    )
    assert ((errors > 6.9) & (errors <= 7)).all()


@pytest.mark.slow
def test_the_values_can_be_looked_at_and_the_output_saved(ecg):
    X, control = np.array([ecg, 16 * ecg]), RateControl(make_mezw(), cr=12, n_jobs=2)
    bits = control.fit_transform(X)
    assert 12 <= compression_ratio(X, bits) < 12.1
    assert np.divide(*control.find_values(X)) == pytest.approx(1 / 16, rel=0.02)
    assert 12 <= compression_ratio(X, skecg.compress(X, pipeline=control)) < 12.1


@pytest.mark.parametrize("param", ["n_coefs", "bits"])
def test_a_whole_number_is_the_least_that_will_do(ecg, param):
    pipe = make_wblp(level=4, n_coefs=100)
    [value] = RateControl(pipe, param, prdn=10).fit([ecg]).find_values([ecg])
    errors = rd_curve(pipe, [ecg], param, [value - 1, value]).prdn
    assert errors[0] > 10 >= errors[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prdn": 1e-9}, r"cannot be met.*nearest that can is prdn=\d"),
        ({"prdn": 5, "param": "size"}, "param must name"),
        ({"prdn": 5, "param": "level"}, "does not trade"),
        ({}, "needs fs"),
    ],
)
def test_what_cannot_work(ecg, options, message):
    with pytest.raises(ValueError, match=message):
        RateControl(make_mezw(bits=3), **options).fit_transform([ecg])
    with pytest.raises(ValueError, match=message):
        RateControl(make_mezw(bits=3), **options).fit([ecg[:999]]).find_values([ecg[:999]])


@pytest.mark.parametrize(
    "function",
    [lambda v: v / 37, lambda v: (37 / v) ** 3, lambda v: 0.9 + v / 370, lambda v: min(v, 60) / 37],
)
@pytest.mark.parametrize("start", [1e-3, 30, 1e5])
def test_the_solver(function, start):
    slope = np.sign(function(40) - function(30))
    found = solve(
        lambda value: (function(value), None), start, 1e-6, 1e6, slope=slope, tolerance=1e-3
    )
    assert 0.999 <= found.ratio <= 1


def test_a_curve_spans_the_useful_range_by_default(ecg):
    curve = rd_curve(make_ezw(), [1000 * ecg], n_jobs=2)
    assert (np.diff([curve.cr, curve.prdn]) > 0).all()
    assert curve.prdn[0] < 2 < 9 < curve.prdn[-1]


def test_bd_rate():
    reference = {"cr": np.array([4.0, 8, 16]), "prdn": [1, 3, 9]}
    assert bd_rate(reference, reference | {"cr": reference["cr"] / 1.25}) == pytest.approx(25)
    with pytest.raises(ValueError, match="no range of prdn in common"):
        bd_rate(reference, {"cr": [20, 30], "prdn": [10, 20]})
