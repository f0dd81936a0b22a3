"""`RecordFeatures`: the same columns from files and from signals."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

import skecg
from skecg import ECGCompressor, Record
from skecg.datasets import make_ecg
from skecg.features import RecordFeatures
from skecg.transformers import RhythmFeatures
from tests.support import shared

X = np.array(
    [
        make_ecg(10, 500, n_leads=4, heart_rate=55 + 15 * i, ectopic=0, random_state=i)
        for i in range(4)
    ]
)


def table(records, fs=None):
    return RecordFeatures(fs).set_output(transform="pandas").fit_transform(records)


@pytest.mark.parametrize(
    "options",
    [{}, {"lossless": True}, {"chunk_seconds": 5}, {"pipeline": skecg.pipelines.make_spiht()}],
)
def test_files_of_any_kind_give_what_the_signals_do(options):
    expected, found = table(X, 500), table(skecg.compress_collection(X, fs=500, **options))
    assert list(found) == list(expected)
    np.testing.assert_allclose(found.beats_a_minute, 55 + 15 * np.arange(4), rtol=0.02)
    np.testing.assert_allclose(found.filter(like="rr_m"), expected.filter(like="rr_m"), atol=0.01)
    np.testing.assert_allclose(found.filter(like="_at_"), expected.filter(like="_at_"), atol=0.1)
    np.testing.assert_allclose(found.lead0_max, 1.2, atol=0.15)


def test_no_beat_is_sought_in_a_file_that_has_a_model(monkeypatch, tmp_path):
    (path := tmp_path / "a.skecg").write_bytes(skecg.compress(X[2], 500))
    monkeypatch.delattr("skecg._signal.qrs.find_beats")
    assert not table([path]).isna().any(axis=None)


def with_one_odd_beat():
    x, peaks, _ = make_ecg(10, 500, n_leads=3, ectopic=0, random_state=0, return_beats=True)
    x[:, peaks[4] - 40 : peaks[4] + 40] -= 1.5 * np.hanning(80)
    return Record.from_signal(x.round(3), 500, units="mV")


@pytest.mark.parametrize("options", [{}, {"block_seconds": 2}, {"effort": "fast"}])
@pytest.mark.parametrize(
    "source",
    [with_one_odd_beat, lambda: skecg.read_record(shared("../corpus/chapman/JS00125.hea"))],
)
def test_a_file_shows_the_odd_beats_that_its_signal_has(source, options):
    record = source()
    blob = skecg.compress(record, **options)
    expected, found = (row for _, row in table([record, blob]).iterrows())
    assert found.beat_odd_share == expected.beat_odd_share > 0
    assert found.beat_change_max == pytest.approx(expected.beat_change_max, rel=0.03)
    assert found.lead0_change == pytest.approx(expected.lead0_change, rel=0.1)
    beats = skecg.io.read_beats(blob, waveforms=True).waveforms
    assert np.abs(beats - np.median(beats, axis=0)).max() > 0.8


@pytest.mark.parametrize("missed", ["tachycardia", "flat line"])
def test_a_rate_that_leaves_out_much_is_not_the_records(missed):
    x = make_ecg(20, 500, heart_rate=68, ectopic=0, random_state=0)
    wave = x[-1] + 0.8 * np.sin(2 * np.pi * 3.7 * np.arange(5000) / 500)
    whole = np.r_[x, wave] if missed == "tachycardia" else np.r_[x[:5000], 0 * wave, x[5000:]]
    found = table([whole, skecg.compress(whole, 500, units="mV")], 500)
    assert found[["beats_a_minute", "rr_mean", "rr_median"]].isna().all(axis=None)
    assert table([np.r_[x, 0 * wave]], 500).beats_a_minute[0] == pytest.approx(68, abs=1)
    if missed == "tachycardia":
        assert not RhythmFeatures(500).fit_transform([whole]).any()


def test_columns_mean_the_same_at_another_rate_unit_and_order_of_leads():
    def record(fs, unit, size, order):
        x = make_ecg(10, fs, n_leads=3, ectopic=0, random_state=0)
        return Record.from_signal(size * x, fs, lead_names=["I", "II", "V1"], units=unit).select(
            order
        )

    others = record(250, "uV", 1000, [2, 0, 1]), record(500, "mV", 1, [2, 0])
    found = table([record(500, "mV", 1, [0, 1, 2]), *others])
    np.testing.assert_allclose(*found.filter(like="_at_").to_numpy()[:2], atol=0.06)
    assert found.filter(like="lead1").isna().all(axis=1).tolist() == [False, False, True]


def test_odd_beats_show():
    found = table([skecg.compress(make_ecg(30, ectopic=p, random_state=0), 360) for p in (0, 0.4)])
    for name in ("rr_odd_share", "beat_odd_share"):
        assert found[name][0] == 0 < found[name][1]


def test_nan_is_for_what_does_not_exist():
    gappy = X[0].copy()
    gappy[1], gappy[:, 2000:3000] = np.nan, np.nan
    records = [gappy, np.zeros((4, 5000))]
    for found in (table(records, 500), table(skecg.compress_collection(records, fs=500))):
        assert set(found.columns[found.loc[0].isna()]) == set(found.filter(like="lead1"))
        assert found.rr_max[0] < 1.3
        assert found.loc[1].isna().all()


def test_it_follows_a_coder_and_takes_a_column_of_a_table():
    coded = make_pipeline(ECGCompressor(500), RecordFeatures(500)).fit_transform(X)
    frame = pd.DataFrame(
        {"ecg": [skecg.compress(x, 500) for x in X], "age": range(4)}, index=list("abcd")
    )
    both = make_column_transformer((RecordFeatures(), ["ecg"]), remainder="passthrough")
    found = both.set_output(transform="pandas").fit_transform(frame)
    assert (found.index.tolist(), found.shape[1]) == (list("abcd"), coded.shape[1] + 1)
    np.testing.assert_allclose(found.iloc[:, 0], coded[:, 0], rtol=0.01)


@pytest.mark.parametrize(
    ("records", "fs", "message"),
    [
        (X, None, "needs fs"),
        ([X[0], X[1, :2]], 500, "2 leads"),
        (b"x", 500, "into a list"),
        ([], 500, "no record"),
    ],
)
def test_bad_input(records, fs, message):
    with pytest.raises(ValueError, match=message):
        table(records, fs)


@pytest.mark.parametrize("seed", range(3))
def test_a_beat_on_the_border_of_two_chunks_counts_once(seed):
    x = make_ecg(120, 250, ectopic=0, random_state=seed)
    blobs = [skecg.compress(x, 250, effort="fast", chunk_seconds=size) for size in (None, 5)]
    whole, chunked = RecordFeatures().set_output(transform="pandas").fit_transform(blobs).rr_min
    assert chunked == pytest.approx(whole, abs=0.06)
