"""`read_beats`: rows that can be trusted, from every kind of file."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import skecg
from skecg.codecs import ContextCoder
from skecg.datasets import make_ecg
from skecg.features import RecordFeatures
from skecg.io import read_beats
from skecg.pipelines import make_ezw
from skecg.transformers import BeatModel, DWTTransformer
from tests.rhythms import at_rate, labelled_beats, match, rmssd_ratio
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


@pytest.mark.parametrize("options", [{}, {"lossless": True}])
@pytest.mark.parametrize("size", [0, 2])
def test_a_noisy_or_flat_first_lead_hides_no_beats(size, options):
    noise = np.random.default_rng(0).normal(0, size, X.shape[1]).round(2)
    found = read_beats(skecg.compress([noise, X[0]], 360, units="mV", **options))
    np.testing.assert_allclose(found.times, BEATS / 360, atol=0.05)


def interrupted(stretch):
    """Half a minute of beats, `stretch`, and the same beats again."""
    x = make_ecg(30.2, ectopic=0, heart_rate=60, random_state=0)
    return np.r_[x, x[-1] + np.rint(200 * stretch) / 200, x].round(3)


SECONDS = np.arange(12 * 360) / 360
RANDOM = np.random.default_rng(0).normal(size=len(SECONDS))
BUSY = {
    "noise": 0.3 * RANDOM,
    "flutter": 0.5 * np.sin(2 * np.pi * 4.5 * SECONDS),
    "saturation": 3 * np.sin(np.pi * SECONDS / 12) ** 2 + 0.005 * RANDOM,
}


@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"chunk_seconds": 8}])
@pytest.mark.parametrize("kind", BUSY)
def test_a_stretch_with_activity_but_no_beats_is_no_pause(kind, options):
    x = interrupted(BUSY[kind])
    blob = skecg.compress(x, 360, units="mV", **options)
    found = read_beats(blob)
    assert np.nanmax(found.rr) < 2
    assert not ((found.covered[:, 0] < 36) & (found.covered[:, 1] > 36)).any()
    features = RecordFeatures(fs=360).set_output(transform="pandas")
    assert features.fit_transform([blob, x])["rr_max"].max() < 2


@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"chunk_seconds": 8}])
@pytest.mark.parametrize("p_waves", [0, 0.12])
def test_a_real_pause_is_reported(p_waves, options):
    waves = p_waves * np.exp(-0.5 * ((SECONDS % 1 - 0.5) / 0.025) ** 2)
    x = interrupted((waves + 0.01 * RANDOM)[: 5 * 360])
    noise = np.random.default_rng(1).normal(size=len(x)).round(2)
    for leads in (x, [x, noise]):
        found = read_beats(skecg.compress(leads, 360, units="mV", **options))
        assert found.rr.max() == pytest.approx(6.2, abs=0.1)
        assert len(found.covered) == 1


def test_a_file_whose_model_has_missed_a_tachycardia_reports_no_pause():
    slow, beats, _ = make_ecg(20, ectopic=0, random_state=0, return_beats=True)
    fast = make_ecg(10, heart_rate=212, ectopic=0, random_state=0)
    blind = BeatModel(detector=lambda x, fs: np.r_[beats, beats + 30 * 360])
    pipeline = make_pipeline(blind, DWTTransformer(), ContextCoder(step=0.02))
    found = read_beats(skecg.compress(np.r_[slow, fast, slow], 360, pipeline=pipeline))
    assert np.isnan(found.rr[:, 0]).sum() == 1
    assert np.nanmax(found.rr) < 1


def test_a_file_has_the_beats_of_a_tachycardia():
    record = skecg.read_record(shared("mitdb", "100.hea"))
    x, beats = at_rate(record.signal, labelled_beats(record)[1:301], 360, 280)
    found = read_beats(skecg.compress(x, 360, units="mV"))
    assert match(360 * found.times, beats, 360).tolist() == [300, 0, 0]
    assert (found.models == 0).all()


@pytest.mark.parametrize("options", [{}, {"lossless": True}])
@pytest.mark.parametrize(("name", "lead"), [("101", 0), ("117", 0), ("205", 1)])
def test_beat_times_serve_for_heart_rate_variability(name, lead, options):
    record = skecg.read_record(shared("mitdb", f"{name}.hea")).select(lead)
    found = read_beats(skecg.compress(record, effort="fast", **options))
    assert rmssd_ratio(found.times, record, lead=0) == pytest.approx(1, abs=0.05)


def test_a_collection_gives_the_beats_of_each_record():
    data = skecg.compress_collection([X, X[:, :7200]], fs=360, units="mV")
    whole, part = read_beats(data, waveforms=True)
    np.testing.assert_allclose(whole.times, BEATS / 360, atol=0.05)
    np.testing.assert_array_equal(
        part.waveforms, read_beats(data.tobytes(1), waveforms=True).waveforms
    )


@pytest.mark.parametrize("delay", [0, 30])
@pytest.mark.parametrize("options", [{}, {"lossless": True}])
def test_a_step_of_the_baseline_is_no_beat(options, delay):
    x, beats, _ = make_ecg(60, ectopic=0, random_state=0, return_beats=True)
    middle = (beats[30] + beats[31]) // 2 + delay
    x[middle:] += 2.5 * np.exp(-np.arange(len(x) - middle) / 360)
    assert len(skecg.detect_qrs(x, 360)) == len(beats) + 1
    found = read_beats(skecg.compress(x.round(3), 360, units="mV", **options))
    np.testing.assert_allclose(found.times, beats / 360, atol=0.05)
