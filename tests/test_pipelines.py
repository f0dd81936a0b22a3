import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import skecg
from skecg import codecs, pipelines, transformers
from skecg.codecs import EZWCoder
from skecg.metrics import compression_ratio, prd, prdn, rd_scores
from skecg.pipelines import make_wblp
from skecg.transformers import (
    BeatSegmenter,
    BlockSegmenter,
    CoefficientSelector,
    DWTTransformer,
    LeadDecorrelator,
    LinearPredictor,
    PANNormalizer,
)
from tests.support import FACTORIES, HARD_SIGNALS, mitdb_counts, run_python


@pytest.mark.parametrize("signal", HARD_SIGNALS)
@pytest.mark.parametrize("name", FACTORIES)
def test_every_factory_takes_every_hard_signal_through_a_file(name, signal):
    x, pipe = HARD_SIGNALS[signal], FACTORIES[name]()
    expected = np.asarray(pipe.inverse_transform(pipe.fit_transform([x])))[0]
    decoded = skecg.decompress(skecg.compress(x, 360, pipeline=pipe))
    assert (decoded.shape, decoded.dtype) == (x.shape, x.dtype)
    if x.dtype.kind == "i":
        expected = np.clip(expected, x.min(), x.max()).round()
    np.testing.assert_array_equal(decoded, expected)


@pytest.mark.parametrize("name", [name for name in FACTORIES if "wblp" not in name])
@pytest.mark.parametrize("scale", [-1, 2.0**-20, 2.0**20])
def test_quality_does_not_depend_on_amplitude_or_polarity(ecg, name, scale):
    scores = [rd_scores(FACTORIES[name]().fit([x]), [x]) for x in (ecg, scale * ecg)]
    assert -scores[0]["neg_prdn"] < 25
    assert -scores[1]["neg_prdn"] == pytest.approx(-scores[0]["neg_prdn"], rel=1e-6)


@pytest.mark.parametrize("coder", codecs.__all__)
@pytest.mark.parametrize(
    "decomposer", ["DWTTransformer", "WaveletPacketTransformer", "CMFBTransformer"]
)
@pytest.mark.parametrize(
    "segmenter", [BlockSegmenter(), BeatSegmenter(), BeatSegmenter(window=(0.25, 0.45))]
)
def test_stages_mix_freely(ecg, segmenter, decomposer, coder):
    pipe = make_pipeline(segmenter, getattr(transformers, decomposer)(), getattr(codecs, coder)())
    if coder == "PredictiveCoder":  # By default it loses nothing.
        pipe[-1].max_error = 0.01
    blob = skecg.compress(ecg, 360, pipeline=pipe)
    assert prdn(ecg, skecg.decompress(blob)) < 12
    assert compression_ratio(ecg, blob) > 2


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (
            [DWTTransformer(), BeatSegmenter()],
            "BeatSegmenter works on waveforms, but DWTTransformer",
        ),
        ([DWTTransformer(), PANNormalizer()], "PANNormalizer works on waveforms"),
        ([BeatSegmenter(), CoefficientSelector()], r"Put PANNormalizer\(length=256\) after"),
        ([BeatSegmenter(), LinearPredictor()], "follows each position from frame to frame"),
        ([BlockSegmenter(), LinearPredictor(bits=4), EZWCoder()], "Use UniformCoder"),
        ([BlockSegmenter(), LeadDecorrelator()], "these rows are pieces of signals"),
    ],
)
def test_a_pair_that_cannot_work_says_why_in_fit(ecg, steps, message):
    with pytest.raises(ValueError, match=message):
        make_pipeline(*steps).fit([ecg])


def test_signals_of_unequal_length_come_back_as_a_list(ecg):
    signals, pipe = [ecg[:3000], ecg[3000:3700]], pipelines.make_spiht(cr=4)
    decoded = pipe.inverse_transform(pipe.fit_transform(signals))
    assert [len(x) for x in decoded] == [3000, 700]
    assert prdn(signals, decoded) < 3
    assert pipe.inverse_transform(pipe.transform([ecg])).shape == (1, len(ecg))


def test_wblp_is_as_good_as_its_coefficients_allow(ecg):
    scores = rd_scores(pipelines.make_wblp(level=4, n_coefs=80, bits=8).fit([ecg]), [ecg])
    assert -scores["neg_prdn"] < 10
    assert scores["cr"] > 3.5


@pytest.mark.slow
def test_ezw_on_record_117_and_its_file_in_a_new_process(tmp_path):
    X = mitdb_counts(117)
    pipe = make_pipeline(
        BlockSegmenter(length=1024), DWTTransformer(wavelet="bior4.4", level=5), EZWCoder(cr=8)
    )
    decoded = pipe.inverse_transform(bits := pipe.fit_transform(X))
    assert 8 <= compression_ratio(X, bits) <= 8.2
    assert prd(X, decoded) <= 1.5
    (tmp_path / "117.skecg").write_bytes(skecg.compress(X, 360, pipeline=pipe))
    run_python(
        "-c", "import numpy, skecg; numpy.save('117', skecg.decompress('117.skecg'))", cwd=tmp_path
    )
    np.testing.assert_array_equal(np.load(tmp_path / "117.npy"), decoded)


@pytest.mark.parametrize("make", [pipelines.make_ewp, pipelines.make_efb])
@pytest.mark.parametrize(
    ("name", "cr", "published"),
    [(117, 8, 5.468), (117, 11, 7.470), (232, 7, 11.314), (232, 9, 15.022)],
)
def test_the_published_ewp_figures_are_matched(make, name, cr, published):
    X = mitdb_counts(name, 21600)
    scores = rd_scores(make(cr=cr).fit(X), X)
    assert scores["cr"] >= cr
    assert -scores["neg_prdn"] <= published


def test_three_level_gives_its_published_prd():
    X = mitdb_counts(117, 2048)
    scores = rd_scores(pipelines.make_three_level(wavelet="sym8", n_passes=8).fit(X), X)
    assert -scores["neg_prd"] == pytest.approx(0.970, rel=0.2)


@pytest.mark.parametrize("name", [100, 117, 208, 232])
def test_wblp_is_usable_as_it_comes_and_no_offset_changes_that(name):
    X = mitdb_counts(name, 216_000)
    plain, usual, raised = (
        rd_scores(make_wblp(baseline=baseline).fit(x), x)
        for baseline, x in ((False, X), (True, X), (True, X + 1024))
    )
    assert -usual["neg_prdn"] < 40 < -plain["neg_prdn"]
    assert usual["cr"] > 0.9 * plain["cr"]
    assert -raised["neg_prdn"] == pytest.approx(-usual["neg_prdn"], rel=0.01)
