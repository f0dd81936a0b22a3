import numpy as np
import pytest

from skecg import detect_qrs, read_record
from skecg.datasets import make_ecg
from tests.support import HARD_SIGNALS, shared


def assert_found(peaks, beats, fs):
    assert len(peaks) == len(beats)
    assert np.abs(peaks - beats).max() <= 0.02 * fs


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 511.562, 1000, 2000])
@pytest.mark.parametrize("scale", [1, -1, 1e-6, 1e6])
def test_any_rate_amplitude_and_polarity(fs, scale):
    x, beats, _ = make_ecg(30, fs, mains=50, random_state=1, return_beats=True)
    assert_found(detect_qrs(scale * (x + 5), fs), beats, fs)


@pytest.mark.parametrize("heart_rate", [30, 60, 120, 180])
def test_any_heart_rate(heart_rate):
    x, beats, _ = make_ecg(heart_rate=heart_rate, ectopic=0, random_state=0, return_beats=True)
    assert_found(detect_qrs(x, 360), beats, 360)


@pytest.mark.parametrize(
    "name", ["noise", "sine", "pressure", "zeros", "constant", "1-samples", "3-samples"]
)
def test_no_beats_where_there_are_none(name):
    peaks = detect_qrs(HARD_SIGNALS[name], 360)
    assert (len(peaks), peaks.dtype.kind) == (0, "i")


def test_a_slow_wave_has_no_beats():
    assert len(detect_qrs(np.sin(np.arange(36_000) / 200), 360)) == 0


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
    [([[1.0, 2]], 360, "1-D"), ([1, np.nan], 360, "NaN"), ([1, 2], 0, "fs must")],
)
def test_bad_input(x, fs, message):
    with pytest.raises(ValueError, match=message):
        detect_qrs(x, fs)


def test_a_real_record():
    record = read_record(shared("mitdb", "100.hea"))
    beats = np.array([round(360 * e.onset) for e in record.annotations if e.label in "NAV"])
    assert_found(detect_qrs(record.signal[0], 360), beats, 2 * 360)
