import numpy as np
import pytest

from skecg import detect_qrs, read_record
from skecg.datasets import make_ecg
from tests.rhythms import at_rate, labelled_beats, match
from tests.support import HARD_SIGNALS, shared


def assert_found(peaks, beats, fs):
    assert len(peaks) == len(beats)
    assert np.abs(peaks - beats).max() <= 0.02 * fs


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 511.562, 1000, 2000])
@pytest.mark.parametrize("scale", [1, -1, 1e-6, 1e6])
def test_any_rate_amplitude_and_polarity(fs, scale):
    x, beats, _ = make_ecg(30, fs, mains=50, random_state=1, return_beats=True)
    assert_found(detect_qrs(scale * (x + 5), fs), beats, fs)


@pytest.mark.parametrize("heart_rate", [20, 30, 60, 120, 180, 240, 300])
def test_any_heart_rate(heart_rate):
    x, beats, _ = make_ecg(heart_rate=heart_rate, ectopic=0, random_state=0, return_beats=True)
    assert_found(detect_qrs(x, 360), beats, 360)


@pytest.mark.parametrize(
    "name", ["noise", "sine", "pressure", "zeros", "constant", "1-samples", "3-samples"]
)
def test_no_beats_where_there_are_none(name):
    peaks = detect_qrs(HARD_SIGNALS[name], 360)
    assert (len(peaks), peaks.dtype.kind) == (0, "i")


@pytest.mark.parametrize("noise", [0, 0.03, 0.3])
@pytest.mark.parametrize("hertz", [0.1, 0.3, 2, 2.5, 3, 4, 5, 8, 17, 50, 60, 120])
def test_a_sine_has_no_beats(hertz, noise):
    x = np.sin(2 * np.pi * hertz * np.arange(10_000) / 360 + 1)
    assert len(detect_qrs(x + np.random.default_rng(0).normal(0, noise, len(x)), 360)) == 0


def test_an_hour_of_noise_has_no_beats():
    assert len(detect_qrs(np.random.default_rng(0).normal(size=3600 * 360), 360)) == 0


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_flat_start_and_a_pause(noise):
    x, beats, _ = make_ecg(20, random_state=0, return_beats=True)
    quiet = np.random.default_rng(0).normal(x[0], noise, 60 * 360)
    peaks = detect_qrs(np.r_[quiet, x, quiet - x[0] + x[-1], x - x[0] + x[-1]], 360)
    assert_found(peaks, np.r_[beats + len(quiet), beats + 2 * len(quiet) + len(x)], 360)


@pytest.mark.parametrize("gain", [0.05, 20])
def test_it_recovers_from_a_change_of_gain(gain):
    x, beats, _ = make_ecg(ectopic=0, random_state=0, return_beats=True)
    peaks = detect_qrs(x * np.where(np.arange(len(x)) < 10800, 1, gain), 360)
    assert_found(peaks[peaks > 13000], beats[beats > 13000], 360)


def test_the_stages_are_aligned_with_the_signal(ecg):
    peaks, stages = detect_qrs(ecg, 360, return_stages=True)
    assert list(stages) == ["filtered", "derivative", "rectified", "integrated"]
    np.testing.assert_allclose(
        stages["derivative"][1:-1], np.gradient(stages["filtered"], 1 / 360)[1:-1]
    )
    np.testing.assert_array_equal(stages["rectified"], np.abs(stages["derivative"]))
    assert stages["integrated"][peaks].min() > 3 * np.median(stages["integrated"])


@pytest.mark.parametrize(
    ("x", "fs", "message"),
    [([[[1.0, 2]]], 360, "must have shape"), ([1, np.nan], 360, "NaN"), ([1, 2], 0, "fs must")],
)
def test_bad_input(x, fs, message):
    with pytest.raises(ValueError, match=message):
        detect_qrs(x, fs)


def spoilt(kind, n_times):
    """A lead that shows no heart."""
    rng = np.random.default_rng(0)
    return {
        "noise": 5 * rng.normal(size=n_times),
        "wander": rng.normal(size=n_times).cumsum(),
        "hum": np.sin(2 * np.pi * 50 * np.arange(n_times) / 360),
        "flat": np.zeros(n_times),
    }[kind]


@pytest.mark.parametrize("heart_rate", [25, 70, 280])
@pytest.mark.parametrize("kind", ["noise", "wander", "hum", "flat"])
def test_a_bad_lead_does_not_decide(kind, heart_rate):
    x, beats, _ = make_ecg(heart_rate=heart_rate, ectopic=0, random_state=0, return_beats=True)
    assert_found(detect_qrs([spoilt(kind, len(x)), x], 360), beats, 360)


@pytest.mark.parametrize("kind", ["noise", "flat"])
def test_leads_take_turns(kind):
    x, beats, _ = make_ecg(random_state=0, return_beats=True)
    bad = spoilt(kind, len(x))
    X = [np.r_[x[:9000], bad[9000:]], np.r_[bad[:7000], x[7000:]]]
    assert match(detect_qrs(X, 360), beats, 360)[1:].sum() <= 1


def test_a_lead_that_is_flat_but_for_a_moment_does_not_decide():
    x, beats, _ = make_ecg(ectopic=0, random_state=0, return_beats=True)
    loose = np.zeros(len(x))
    loose[9000:9020] = 1
    assert match(detect_qrs([loose, x], 360), beats, 360)[1:].sum() <= 1


def test_several_leads_have_stages_of_their_shape():
    X = make_ecg(10, n_leads=3, random_state=0)
    stages = detect_qrs(X, 360, return_stages=True)[1]
    for name, values in detect_qrs(X[2], 360, return_stages=True)[1].items():
        np.testing.assert_array_equal(stages[name][2], values)


def test_a_real_record():
    record = read_record(shared("mitdb", "100.hea"))
    assert_found(detect_qrs(record.signal[0], 360), labelled_beats(record), 2 * 360)


@pytest.mark.parametrize(
    ("name", "beats_a_minute", "kept"),
    [("117", 180, 0.05), ("117", 280, 0.05), ("212", 300, 0.05), ("109", 210, 0.08)],
)
def test_a_tachycardia_made_from_a_real_record(name, beats_a_minute, kept):
    record = read_record(shared("mitdb", f"{name}.hea"))
    x, beats = at_rate(record.signal[0], labelled_beats(record)[1:401], 360, beats_a_minute, kept)
    hits, missed, false = match(detect_qrs(x, 360), beats, 360, window=0.06)
    assert missed + false <= 0.01 * hits


def test_a_real_tachycardia_with_wide_complexes():
    record = read_record(shared("..", "corpus", "handheld", "A00078.hea"))
    intervals = np.diff(detect_qrs(record.signal, record.fs)) / record.fs
    assert len(intervals) > 200
    assert np.mean((intervals > 0.22) & (intervals < 0.3)) > 0.95
