"""`wave_error` against its definition, written out with SciPy, and in its corners."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from skecg import Record
from skecg.datasets import make_ecg
from skecg.metrics import wave_error


def by_definition(x, x_hat, fs):
    band = sosfiltfilt(butter(4, [1, min(30, 0.4 * fs)], "bandpass", fs=fs, output="sos"), x)
    size, errors, width = round(2.5 * fs), x_hat - x, round(0.04 * fs)
    windows = np.split(band, np.arange(1, len(x) // size) * size)
    own = np.array([np.sqrt(np.mean(window**2)) for window in windows])
    usual = np.array([np.median(own[max(k - 12, 0) : k + 13]) for k in range(len(own))])
    level = np.repeat(np.clip(own, usual / 4, usual), list(map(len, windows)))
    sums, counts = (np.convolve(a, np.ones(width), "same") for a in (errors, np.ones(len(x))))
    return 100 * np.max(np.maximum(np.abs(sums / counts), np.abs(errors) / 3) / level)


@pytest.mark.parametrize(("seconds", "fs"), [(1, 360), (9, 50), (61, 128), (900, 360), (20, 1000)])
@pytest.mark.parametrize("width", [1, 60])
def test_it_is_what_the_definition_says(seconds, fs, width):
    rng, x = np.random.default_rng(0), make_ecg(seconds, fs, random_state=0)
    x = x * (1.1 + np.sin(np.arange(len(x)) / fs / 7)) + 5
    x_hat = x + np.convolve(rng.normal(size=len(x)), np.ones(width), "same") / 300
    assert wave_error(x, x_hat, fs) == pytest.approx(by_definition(x, x_hat, fs), rel=1e-6)


def test_drift_and_an_artefact_do_not_hide_an_error(ecg):
    errors = 0.05 * (np.abs(np.arange(len(ecg)) - 2000) < 20)
    spoilt = ecg + np.linspace(0, 30, len(ecg)) + 40 * (np.arange(len(ecg)) == 2100)
    assert wave_error(spoilt, spoilt + errors, 360) == pytest.approx(
        wave_error(ecg, ecg + errors, 360), rel=0.1
    )


def test_gaps_are_left_out(ecg):
    x = np.r_[ecg, np.full(40_000, np.nan), ecg]
    assert wave_error(x, np.nan_to_num(x) + 0.01, 360) == pytest.approx(
        wave_error(ecg, ecg + 0.01, 360), rel=0.05
    )
    assert wave_error(x * np.nan, x, 360) == 0


@pytest.mark.parametrize("x", [np.full(2000, 0.1), np.array([3.0])])
def test_without_any_wave_only_an_exact_copy_will_do(x):
    assert (wave_error(x, x, 360), wave_error(x, x + 1e-9, 360)) == (0, np.inf)


def test_a_rate_far_below_an_ecgs_is_taken_for_ten_hertz():
    x = np.random.default_rng(0).normal(size=300)
    assert wave_error(x, x + 0.1, 0.2) == wave_error(x, x + 0.1, 10) < 100


def test_a_record_brings_its_rate_and_an_array_needs_one(ecg):
    X = np.array([ecg, 2 * ecg])
    each = wave_error(Record.from_signal(X, 360), X + 0.01, per_signal=True)
    assert each == pytest.approx(np.array([1, 0.5]) * wave_error(X, X + 0.01, 360))
    with pytest.raises(ValueError, match="needs fs"):
        wave_error(X, X)
