"""`read_beats`: rows that can be trusted, from every kind of file."""

import numpy as np
import pytest

import skecg
from skecg.datasets import make_ecg
from skecg.io import read_beats
from skecg.pipelines import make_ezw
from tests.support import shared

X, BEATS, _ = make_ecg(60, n_leads=2, random_state=0, return_beats=True)
KINDS = [
    {},
    {"lossless": True},
    {"max_error": 0.01},
    {"pipeline": make_ezw()},
    {"chunk_seconds": 20},
]


@pytest.mark.parametrize("options", KINDS)
def test_every_kind_of_file_gives_its_beats(options):
    found = read_beats(skecg.compress(X, 360, **options), waveforms=True)
    np.testing.assert_allclose(found.times, BEATS / 360, atol=0.05)
    assert found.covered.tolist() == [[0, 60]]
    assert found.waveforms.shape == (len(BEATS), 2, len(found.offsets))
    t = np.arange(X.shape[1]) / 360
    expected = np.array([np.interp(time + found.offsets, t, X[0]) for time in found.times])
    expected -= np.median(expected, axis=1, keepdims=True)
    assert np.sqrt(np.mean((found.waveforms[:, 0] - expected) ** 2)) < 0.04


@pytest.mark.parametrize(
    ("options", "value"),
    [*((kind, np.nan) for kind in KINDS), ({}, 7.0), ({"lossless": True}, 7.0)],
)
def test_an_interval_across_unknown_time_is_nan(options, value):
    x = np.r_[X[0], np.full(36_000, value), X[0]]
    found = read_beats(skecg.compress(x, 360, **options))
    np.testing.assert_allclose(found.covered, [[0, 60], [160, 220]], atol=0.01)
    assert np.isnan(found.rr).sum(axis=0).tolist() == [1, 1, 0]
    assert np.nanmax(found.rr) < 1.3


def test_waveforms_compare_across_rates_and_units():
    def usual(fs, size):
        record = skecg.Record.from_signal(size * make_ecg(30, fs, ectopic=0, random_state=0), fs)
        return (
            np.median(read_beats(skecg.compress(record), waveforms=True).waveforms, axis=0) / size
        )

    np.testing.assert_allclose(usual(250, 1), usual(1000, 1000), atol=0.15)


def test_a_file_without_beats_has_no_rows_and_one_without_a_rate_says_so():
    found = read_beats(
        skecg.compress(np.random.default_rng(0).normal(size=3600), 360), waveforms=True
    )
    assert (found.rr.shape, found.waveforms.shape[:2]) == ((0, 3), (0, 1))
    with pytest.raises(ValueError, match="without fs"):
        read_beats(skecg.compress(X, pipeline=make_ezw()))


def test_a_noisy_second_lead_hides_no_beats():
    record = skecg.read_record(shared("mitdb", "203.hea"))
    found = read_beats(skecg.compress(record, effort="fast"))
    assert len(found.times) == pytest.approx(
        len(skecg.detect_qrs(record.signal[0], 360)), rel=0.005
    )
