"""Records, as `(n_records, n_leads, n_times)` or in any other form, in every stage and search."""

import numpy as np
import pytest
import wfdb
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import skecg
from skecg import ECGCompressor, Record
from skecg.codecs import ContextCoder, EZWCoder
from skecg.datasets import make_ecg
from skecg.metrics import make_rd_scorer, prdn, rd_scores
from skecg.pipelines import make_mezw, make_spiht
from skecg.transformers import BeatModel, DWTTransformer, FramePooler, LeadDecorrelator
from skecg.tuning import RateDistortionSearch, rd_curve
from tests.support import FACTORIES, STAGES, annotated_record

X = np.array([make_ecg(4, n_leads=3, random_state=i) for i in range(4)])
FORMS = {
    "array": lambda: X,
    "unequal": lambda: [x[:, : 1440 - 100 * i] for i, x in enumerate(X)],
    "records": lambda: [Record.from_signal(x, 360) for x in X],
    "collection": lambda: skecg.compress_collection(X, fs=360, lossless=True),
}


def joint_pipeline():
    return make_pipeline(
        BeatModel(step=0.02), DWTTransformer(), LeadDecorrelator(step=0.02), ContextCoder(0.02)
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: type(stage).__name__)
def test_every_stage_takes_records(stage, form):
    records, stage = FORMS[form](), clone(stage)
    if type(stage).__name__ == "BeatDictionary":  # Its rate in the list is not that of the records.
        stage.set_params(fs=None, n_classes=1)
    output = stage.fit_transform(records)
    assert output.shape[1] == len(stage.get_feature_names_out())
    assert len(output) == 4 or "Segmenter" in type(stage).__name__
    if hasattr(stage, "inverse_transform"):
        shapes = [x.shape for x in (records if form == "unequal" else X)]
        assert [x.shape for x in stage.inverse_transform(output)] == shapes


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("name", FACTORIES)
def test_a_published_method_codes_each_lead_as_a_signal(name, output):
    pipe, flat = FACTORIES[name]().set_output(transform=output), FACTORIES[name]()
    expected = flat.inverse_transform(flat.fit_transform(X.reshape(12, -1))).reshape(X.shape)
    np.testing.assert_array_equal(
        pipe.inverse_transform(pipe.fit_transform(X)), expected, strict=True
    )


@pytest.mark.parametrize("make", [lambda: ECGCompressor(360), joint_pipeline])
def test_leads_are_coded_together_and_never_with_another_records(make):
    codec = make()
    bits, alone = codec.fit_transform(X), codec.transform(X[2:3])
    np.testing.assert_allclose(
        codec.inverse_transform(bits)[2:3], codec.inverse_transform(alone), atol=1e-12
    )
    assert "LeadDecorrelator" in bits.bits_by_stage()
    assert prdn(X, codec.inverse_transform(bits), per_signal=True).shape == (4, 3)


@pytest.mark.parametrize(
    "steps", [[DWTTransformer(), EZWCoder(cr=8)], [make_spiht(), FramePooler()]]
)
def test_labels_line_up_with_records(steps):
    y = np.arange(12) % 2
    records = np.array([make_ecg(3, n_leads=2, random_state=0) * (1 + 3 * label) for label in y])
    assert cross_val_score(make_pipeline(*steps, LogisticRegression()), records, y, cv=2).min() == 1


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_scorers_and_searches_take_records(form):
    records = FORMS[form]()
    grid = GridSearchCV(
        make_spiht(), {"coder__cr": [4, 30]}, scoring=make_rd_scorer(max_prdn=8), cv=2
    )
    assert grid.fit(records).best_params_ == {"coder__cr": 4}
    search = RateDistortionSearch(make_mezw(), max_prdn=8, n_trials=12, cv=2, random_state=0).fit(
        records
    )
    assert -rd_scores(search, records)["neg_prdn"] <= 8
    assert rd_curve(make_spiht(), records, "cr", [4, 8]).cr == pytest.approx([4, 8], rel=0.03)


def test_a_stage_warns_of_records_at_another_rate():
    with pytest.warns(UserWarning, match="own rate, 250 Hz, is used, and not fs=360"):
        BeatModel(360).fit([annotated_record(4)])


@pytest.mark.parametrize(
    "options", [{}, {"physical": False}, {"smooth_frames": False}, {"return_res": 32}]
)
def test_compress_takes_what_wfdb_reads(tmp_path, options):
    record = annotated_record(4)
    record.leads[1].samples[5] = np.nan
    skecg.write_record(record, tmp_path / "r.hea")
    decoded = skecg.decompress(
        skecg.compress(wfdb.rdrecord(tmp_path / "r", **options), lossless=True)
    )
    assert (decoded.lead_names, decoded.units, decoded.fs) == (["I", "II"], ["mV", "mV"], 250)
    np.testing.assert_array_equal(decoded.signal, record.signal)
