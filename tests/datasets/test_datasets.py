import threading
from functools import partial
from hashlib import sha256
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from skecg import read_record, write_record
from skecg.codecs import EZWCoder
from skecg.datasets import DS1, DS2, fetch_mitdb, load_beats, load_sample, make_ecg
from skecg.io import Annotation
from skecg.transformers import (
    BeatSegmenter,
    DWTTransformer,
    FramePooler,
    PANNormalizer,
    RhythmFeatures,
)
from tests.support import DATA, annotated_record, shared


def test_the_sample_is_real_and_on_its_adc_grid():
    record = load_sample()
    assert (record.fs, record.duration, record.units, record.leads[0].gain) == (
        360,
        300,
        ["mV"],
        200,
    )


def test_synthetic_beats_are_where_they_are_said_to_be():
    x, beats, labels = make_ecg(noise=0, ectopic=0.3, random_state=0, return_beats=True)
    assert set(labels) == set("NSV")
    assert np.abs(x[beats[:, None] + np.arange(-20, 21)].argmax(axis=1) - 20).max() <= 1
    assert np.diff(beats)[labels[1:] != "N"].max() < np.diff(beats)[labels[1:] == "N"].min()
    np.testing.assert_array_equal(x, make_ecg(noise=0, ectopic=0.3, random_state=0))


def test_windows_labels_intervals_and_groups(tmp_path):
    record = annotated_record()
    record.annotations = [
        Annotation(0.1, "L"),
        Annotation(0.5, "+"),
        Annotation(1, "A"),
        Annotation(3, "E"),
        Annotation(4, "/"),
    ]
    beats = load_beats(
        [record, write_record(record, tmp_path / "other")],
        lead="II",
        window=(0.2, 0.4),
        classes="NSV",
    )
    assert beats.target.tolist() == list("NSVNSV")
    assert beats.groups.tolist() == ["synthetic0"] * 3 + ["other"] * 3
    np.testing.assert_allclose(beats.rr[:3, :2], [[0.9, 0.9], [0.9, 2], [2, 1]])
    np.testing.assert_array_equal(beats.data[1], record.signal[1, 200:350])
    np.testing.assert_array_equal(
        load_beats(record, preprocess=lambda x, fs: -x).data, -load_beats(record).data
    )


def test_the_split_by_name():
    shared("mitdb")
    assert len({*DS1, *DS2}) == 44
    beats = load_beats("DS1", data_home=DATA, download_if_missing=False)
    assert dict(zip(*np.unique(beats.target, return_counts=True), strict=True)) == {
        "N": 45866,
        "S": 944,
        "V": 3788,
        "F": 415,
        "Q": 8,
    }
    mlii = read_record(DATA / "mitdb" / "114").select("MLII").signal[0]
    np.testing.assert_array_equal(
        beats.data[beats.groups == "114", 90], mlii[beats.samples[beats.groups == "114"]]
    )


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server on loopback that has record 100, and the list of what it was asked for."""
    (folder := tmp_path / "served" / "mitdb" / "1.0.0").mkdir(parents=True)
    write_record(annotated_record(), folder / "100")
    sums = (f"{sha256(f.read_bytes()).hexdigest()} {f.name}\n" for f in folder.iterdir())
    (folder / "SHA256SUMS.txt").write_text("".join(sums) + f"{'0' * 64} 101.dat\n")
    (folder / "101.dat").write_text("damaged on the way")
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(
            "wfdb.io.download.config.db_index_url", f"http://127.0.0.1:{server.server_port}/"
        )
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield requests
        server.shutdown()


def test_a_record_is_downloaded_once(mirror, tmp_path):
    [header] = fetch_mitdb([100], data_home=tmp_path)
    assert header == tmp_path / "mitdb" / "100.hea"
    assert {path.rpartition("/")[2] for path in mirror} > {"100.hea", "100.dat", "100.atr"}
    mirror.clear()
    assert len(load_beats(100, data_home=tmp_path).target) == len(annotated_record().annotations)
    assert not mirror


def test_a_mirror_without_checksums_serves_with_a_warning(mirror, tmp_path):
    (tmp_path / "served" / "mitdb" / "1.0.0" / "SHA256SUMS.txt").unlink()
    with pytest.warns(UserWarning, match="has no SHA256SUMS.txt, so downloads are not checked"):
        [header] = fetch_mitdb(100, data_home=tmp_path)
    assert read_record(header).lead_names == ["I", "II"]


def test_a_failed_download_leaves_nothing(mirror, tmp_path):
    with pytest.raises(OSError, match=r"Could not download .*101\.dat.*SHA256"):
        fetch_mitdb(101, data_home=tmp_path)
    assert not any((tmp_path / "mitdb").iterdir())
    with pytest.raises(FileNotFoundError, match="download_if_missing is False"):
        fetch_mitdb(100, data_home=tmp_path, download_if_missing=False)
    with pytest.raises(ValueError, match="no record '110'"):
        fetch_mitdb(110, data_home=tmp_path)


def test_one_search_tunes_a_coder_and_a_classifier():
    beats = load_beats([annotated_record(120, random_state=i) for i in range(2)], classes="NV")
    model = make_pipeline(DWTTransformer(), EZWCoder(), LogisticRegression())
    grid = {"ezwcoder__cr": [4, 16], "logisticregression__C": [1e-6, 10]}
    search = GridSearchCV(model, grid, scoring="f1_macro", cv=2).fit(beats.data, beats.target)
    assert (search.best_params_["logisticregression__C"], search.best_score_) == (10, 1)


def test_a_pipeline_that_starts_at_beats_takes_a_label_per_record():
    y = np.arange(12) % 2
    records = [make_ecg(20 + i, ectopic=0.6 * label, random_state=i) for i, label in enumerate(y)]
    shapes = make_pipeline(PANNormalizer(64), DWTTransformer(), EZWCoder(cr=16), FramePooler())
    features = make_union(make_pipeline(BeatSegmenter(), shapes), RhythmFeatures(360))
    model = make_pipeline(features, StandardScaler(), LogisticRegression())
    assert cross_val_score(model, records, y, cv=3).min() == 1
