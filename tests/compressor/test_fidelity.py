"""The default keeps small waves, and limits that are given together all hold."""

import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

import skecg
from skecg import ECGCompressor, Record
from skecg.codecs import PredictiveCoder
from skecg.datasets import make_ecg
from skecg.metrics import make_rd_scorer, max_error, prd, prdn, wave_error
from skecg.pipelines import make_mezw, make_spiht, make_wblp
from skecg.tuning import RateControl, RateDistortionSearch
from tests.hazards import HAZARDS, edits, real_wave_kept, share_kept, small_waves
from tests.rhythms import labelled_beats
from tests.support import HARD_SIGNALS, shared

EFFORTS = ["fast", "default", "max"]


def assert_default_holds(x, fs=None, **options):
    """Compress `x` without a target, check every limit, and return the size."""
    blob = skecg.compress(x, fs, **options)
    decoded = skecg.decompress(blob)
    assert prdn(x, decoded, per_signal=True).max() <= 5
    assert wave_error(x, decoded, fs) <= 12
    if isinstance(x, Record):
        x, decoded, fs = x.signal, decoded.signal, x.fs
        reflected_means = uniform_filter1d(np.nan_to_num(decoded - x), round(0.04 * fs))
        assert np.abs(reflected_means).max() <= 0.1 / 3
    elif options.get("units") != "mV":
        return len(blob)
    errors = decoded.astype(float) - x
    is_known = ~np.isnan(errors)
    errors[~is_known] = 0
    assert np.abs(errors).max() <= 0.05
    # At the ends, and beside a gap, a mean is of the samples that there are.
    width = max(round(0.04 * fs), 1)
    sums, counts = uniform_filter1d([errors, is_known], width, mode="constant")
    assert np.abs(sums[is_known] / counts[is_known]).max(initial=0) <= 0.1 / 3
    return len(blob)


def ten_minutes(name):
    return skecg.read_record(shared("mitdb", f"{name}.hea")).signal[:, :216_000]


def worst_mean(x, fs, lead, start, stop):
    """The largest mean error of the default over 40 ms between two times."""
    errors = np.atleast_2d(skecg.decompress(skecg.compress(x, fs)) - x)[lead]
    return np.abs(
        uniform_filter1d(errors, round(0.04 * fs))[round(start * fs) : round(stop * fs)]
    ).max()


@pytest.mark.parametrize("fault", ["ramp", "electrode off"])
def test_the_beats_of_record_100_outlast_a_large_offset(fault):
    clean = ten_minutes(100)[0]
    x = clean + np.linspace(0, 30, len(clean)) if fault == "ramp" else clean.copy()
    if fault == "electrode off":
        x[36_000:46_800] = 50
    assert assert_default_holds(x, 360) < 1.1 * len(skecg.compress(clean, 360))
    decoded = skecg.decompress(skecg.compress(x, 360))
    beats, kept = (skecg.detect_qrs(signal[50_000:], 360) for signal in (clean, decoded))
    np.testing.assert_allclose(kept, beats, atol=2)


def test_a_prdn_that_lets_waves_go_warns():
    clean = ten_minutes(100)[0]
    with pytest.warns(
        UserWarning, match=r"prdn=5 is met, but lead 0 .* at \d+\.\d s.*add wave_error=12"
    ):
        skecg.compress(clean + np.linspace(0, 30, len(clean)), 360, prdn=5)


def test_fibrillatory_waves_stay():
    x = skecg.read_record(shared("..", "corpus", "holter", "data_84_3.hea")).signal[0]
    assert_default_holds(x, 200)
    assert worst_mean(x, 200, 0, 20, 24) < 0.006  # The waves are of about 0.03 mV.


def test_a_missing_p_wave_is_not_invented():
    X = ten_minutes(103)
    peak = min(skecg.detect_qrs(X[0], 360), key=lambda peak: abs(peak - 115 * 360))
    change = edits(X, peak, peak + 300, 360)["P wave removed"]
    decoded = skecg.decompress(skecg.compress(X + change, 360))
    assert share_kept(decoded[0], X[0], change[0]) > 0.5


@pytest.mark.parametrize("name", [102, 116])
@pytest.mark.parametrize("as_record", [False, True])
def test_small_waves_survive_in_a_tall_lead(name, as_record):
    record = skecg.read_record(shared("mitdb", f"{name}.hea"))
    x = record.signal[1, :108_000]
    changes = small_waves(labelled_beats(record)[5:340], len(x), 360, each=6)
    edited = np.round(x + sum(change for _, change in changes), 3)
    given = Record.from_signal(edited, 360, units="mV") if as_record else edited
    decoded = skecg.decompress(skecg.compress(given, 360, units="mV"))
    decoded = decoded.signal[0] if as_record else decoded
    assert sum(share_kept(decoded, x, change) < 0.5 for _, change in changes) == 0


def test_the_lone_p_wave_of_record_102_stays_if_the_array_has_its_unit():
    x = ten_minutes(102)[1, :108_000]
    assert real_wave_kept(x, skecg.decompress(skecg.compress(x, 360, units="mV")), 43.15) >= 0.6


def test_a_fusion_beat_gets_no_false_waves():
    assert_default_holds(ten_minutes(102), 360)
    assert worst_mean(ten_minutes(102), 360, 1, 78.5, 79.3) < 0.07


def test_a_beat_without_an_r_wave_gets_none():
    record = skecg.read_record(shared("..", "corpus", "qtdb", "sel213.hea"))
    assert_default_holds(record)
    assert worst_mean(record.signal, 250, 1, 756.7, 757.1) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("chunk_seconds", [None, 7.3])
@pytest.mark.parametrize("hazard", HAZARDS)
def test_all_limits_hold_under_each_hazard(hazard, chunk_seconds, effort):
    X = HAZARDS[hazard](3 * make_ecg(30, 250, n_leads=2, ectopic=0.2, random_state=1), 250)
    record = Record.from_signal(np.round(X, 3), 250, units="mV")
    assert_default_holds(X, 250, effort=effort, chunk_seconds=chunk_seconds)
    assert_default_holds(record, effort=effort, chunk_seconds=chunk_seconds)


@pytest.mark.slow
@settings(max_examples=80)
@given(
    fs=st.sampled_from([1, 25, 128, 360, 511.5, 2000]),
    n_times=st.integers(1, 9000),
    n_leads=st.integers(1, 4),
    hazards=st.lists(st.sampled_from(list(HAZARDS)), max_size=3),
    scale=st.sampled_from([1e-5, 1, 7, 200]),
    dtype=st.sampled_from(["float64", "float32", "float16", "int32"]),
    n_chunks=st.integers(1, 4),
    effort=st.sampled_from(EFFORTS),
    units=st.sampled_from([None, "mV"]),
)
@example(511.5, 4, 4, ["step"], 7, "float32", 2, "default", None)  # More corrections than fit.
def test_all_limits_hold_on_any_signal(
    fs, n_times, n_leads, hazards, scale, dtype, n_chunks, effort, units
):
    X = make_ecg(n_times / fs, fs, n_leads=n_leads, random_state=n_times)
    for hazard in hazards:
        X = HAZARDS[hazard](X, fs)
    X = (np.nan_to_num(X * scale) if dtype == "int32" else X * scale).astype(dtype)
    assert_default_holds(X, fs, effort=effort, chunk_seconds=n_times / fs / n_chunks, units=units)


@pytest.mark.parametrize("signal", HARD_SIGNALS)
def test_all_limits_hold_on_hard_signals(signal):
    assert assert_default_holds(HARD_SIGNALS[signal], 360) < 8 * len(HARD_SIGNALS[signal]) + 60


def test_minutes_of_a_flat_line_cost_next_to_nothing(ecg):
    paused = np.r_[ecg, np.full(360 * 600, 3.21), ecg]
    assert assert_default_holds(paused, 360) < len(skecg.compress(np.r_[ecg, ecg], 360)) + 300


def test_a_quiet_half_does_not_make_the_loud_half_costly():
    x = make_ecg(240, noise=0.02, random_state=0)
    uneven = x * np.where(np.arange(len(x)) < len(x) // 2, 1, 0.02)
    assert assert_default_holds(uneven, 360) < 1.3 * len(skecg.compress(x, 360))


@pytest.mark.parametrize(("unit", "size"), [("uV", 1000), ("V", 0.001), ("mv", 1), ("mmHg", None)])
def test_the_limits_in_millivolts_follow_the_unit(ecg, unit, size):
    record = Record.from_signal(20 * ecg * (size or 1), 360, units=unit)
    error = max_error(record, skecg.decompress(skecg.compress(record))) / (size or 1)
    if size:
        assert error <= 0.05
    else:
        assert error > 0.1


@pytest.mark.parametrize("pipeline", [None, make_spiht()])
@pytest.mark.parametrize("tight", [prdn, prd, wave_error, max_error])
def test_limits_combine_and_the_tightest_decides(ecg, tight, pipeline):
    x, loose = ecg + 0.2, {"prdn": 12, "prd": 12, "wave_error": 40, "max_error": 0.2}
    limits = loose | {tight.__name__: loose[tight.__name__] / 5}
    decoded = skecg.decompress(skecg.compress(x, 360, pipeline=pipeline, **limits))
    errors = {m.__name__: m(x, decoded) for m in (prdn, prd, max_error)}
    errors["wave_error"] = wave_error(x, decoded, 360)
    assert all(errors[name] <= limit for name, limit in limits.items())
    assert errors[tight.__name__] > 0.8 * limits[tight.__name__]


@pytest.mark.parametrize("options", [{"cr": 300}, {"prd": 5}, {"max_error": 2}])
def test_a_target_that_loses_waves_warns_of_the_lead_and_the_time(options):
    X = make_ecg(60, n_leads=2, random_state=0) + np.linspace(0, 30, 21600)
    X[1, 14_400] += 3.9 if "cr" not in options else 0
    record = Record.from_signal(X, 360, lead_names=["I", "aVF"])
    with pytest.warns(
        UserWarning, match=r"lead (I|aVF) has a wave error of \d+ at [\d.]+ s.*--wave-e"
    ):
        skecg.compress(record, chunk_seconds=30, **options)
    with pytest.warns(UserWarning, match=r"lead \d has a wave error"):
        ECGCompressor(360, **options).fit_transform(X)


def test_a_target_that_keeps_the_waves_does_not_warn(ecg):
    with warnings.catch_warnings(action="error"):
        assert 4.9 < prdn(ecg, skecg.decompress(skecg.compress(ecg, 360, prdn=5))) <= 5


def test_max_error_is_far_cheaper_than_prediction_from_a_few_counts_up():
    counts = np.rint(200 * ten_minutes(100)[0]).astype(np.int16)
    blob = skecg.compress(counts, 360, max_error=10)
    predicted = PredictiveCoder(10, fs=360).fit_transform([counts])
    assert max_error(counts, skecg.decompress(blob)) == max_error([counts], predicted) == 10
    assert len(blob) < 0.65 * len(predicted.tobytes())


def test_the_estimators_keep_the_default_too(ecg):
    X = [ecg + np.linspace(0, 30, len(ecg))]
    for codec in (ECGCompressor(360), RateControl(make_mezw(bits=16), fs=360)):
        assert 2 < wave_error(X, codec.inverse_transform(codec.fit_transform(X)), 360) <= 12


def test_a_method_that_cannot_keep_a_limit_by_itself_gets_corrections(ecg):
    decoded = skecg.decompress(skecg.compress(ecg, 360, wave_error=12, pipeline=make_wblp(bits=4)))
    assert wave_error(ecg, decoded, 360) <= 12


def test_scorers_and_searches_take_a_limit_on_the_wave_error(ecg):
    X, pipe = [ecg], make_spiht(cr=10).fit([ecg])
    error = wave_error(X, pipe.inverse_transform(pipe.transform(X)), 360)
    assert make_rd_scorer(max_wave_error=1.01 * error, fs=360)(pipe, X) == pytest.approx(
        10, rel=0.01
    )
    assert make_rd_scorer(max_wave_error=0.99 * error, fs=360)(pipe, X) < 0
    with pytest.raises(ValueError, match="needs fs"):
        make_rd_scorer(max_wave_error=error)(pipe, X)
    search = RateDistortionSearch(pipe, max_wave_error=12, fs=360, n_trials=20, random_state=0).fit(
        X
    )
    assert 8 < wave_error(X, search.inverse_transform(search.transform(X)), 360) <= 12
