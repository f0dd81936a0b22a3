"""Every stage as a scikit-learn estimator."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils import estimator_checks, get_tags

from skecg import ECGCompressor, codecs, transformers
from skecg.codecs import ContextCoder, EZWCoder, MEZWCoder, SPIHTCoder, UniformCoder
from skecg.datasets import make_ecg
from skecg.features import MedianBeat, RecordFeatures, WaveFeatures
from skecg.pipelines import make_mezw, make_wblp
from skecg.transformers import (
    BeatModel,
    BeatSegmenter,
    BlockSegmenter,
    CMFBTransformer,
    CoefficientSelector,
    DWTTransformer,
    FramePooler,
    LinearPredictor,
    MainsModel,
    OnFrames,
    PANNormalizer,
    RhythmFeatures,
    WaveletPacketTransformer,
)
from skecg.tuning import RateDistortionSearch
from tests.support import STAGES

ESTIMATORS = [*STAGES, RecordFeatures(360), WaveFeatures(360)]
each_estimator = pytest.mark.parametrize("stage", ESTIMATORS, ids=lambda x: type(x).__name__)
each_stage = pytest.mark.parametrize("stage", STAGES, ids=lambda stage: type(stage).__name__)


def expected_failures(stage):
    if isinstance(stage, RateDistortionSearch):
        reason = "it must be fitted, and then takes signals of any length, as its pipeline does"
        return {"check_transformer_general": reason}
    return {}


@estimator_checks.parametrize_with_checks(
    [*ESTIMATORS, MedianBeat(360)], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_every_public_stage_is_in_the_list():
    listed = {type(stage).__name__ for stage in STAGES}
    assert listed >= {*transformers.__all__, *codecs.__all__, "ECGCompressor"}


@pytest.mark.slow
@each_estimator
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_feature_names_and_set_output(stage, check):
    check(type(stage).__name__, clone(stage))


@each_stage
def test_transform_leaves_the_estimator_and_its_input_alone(stage):
    X = make_ecg(4, n_leads=3, random_state=0)
    original, stage = X.copy(), clone(stage).fit(X)
    before = joblib.hash(stage)
    output = stage.transform(X)
    assert joblib.hash(stage) == before
    np.testing.assert_array_equal(X, original)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(output)), output)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(stage)).transform(X), output)


@pytest.mark.parametrize("make", [make_wblp, lambda: make_mezw(per_beat=True)])
def test_pandas_output_keeps_the_side_information(make):
    X = pd.DataFrame(make_ecg(10, n_leads=2, random_state=0), index=["I", "II"])
    plain, framed = make(), make().set_output(transform="pandas")
    table = framed.fit_transform(X)
    assert list(table.columns) == list(framed.get_feature_names_out())
    np.testing.assert_array_equal(table, plain.fit_transform(X))
    np.testing.assert_array_equal(
        framed.inverse_transform(table), plain.inverse_transform(plain.transform(X))
    )


@pytest.mark.parametrize("make", [make_wblp, lambda: make_mezw(per_beat=True)])
def test_polars_output_keeps_the_side_information(make, tmp_path):
    X = make_ecg(10, n_leads=2, random_state=0)
    plain = make().fit(X)
    framed = make().set_params(memory=str(tmp_path)).set_output(transform="polars")
    table = framed.fit_transform(X)
    assert isinstance(table, pl.DataFrame)
    assert table.columns == list(framed.get_feature_names_out())
    np.testing.assert_array_equal(table, plain.transform(X))
    np.testing.assert_array_equal(
        framed.inverse_transform(pickle.loads(pickle.dumps(table))),
        plain.inverse_transform(plain.transform(X)),
    )
    with pytest.raises(ValueError, match="which a plain array does not carry"):
        framed.inverse_transform(table * 2)


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize(
    "stage", [x for x in STAGES if x.any_length], ids=lambda stage: type(stage).__name__
)
def test_a_table_is_made_of_signals_of_another_length(stage, output):
    short, long = (make_ecg(seconds, n_leads=2, random_state=0) for seconds in (3, 4))
    stage = clone(stage).fit(short)
    expected = np.asarray(stage.transform(long))
    table = stage.set_output(transform=output).transform(long)
    assert len(set(table.columns)) == expected.shape[1]
    np.testing.assert_array_equal(table, expected)


@each_estimator
def test_the_tag_for_three_axes_is_set(stage):
    assert get_tags(stage).input_tags.three_d_array


def test_compressed_data_are_features():
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    X = np.sin(np.outer(3 + 2 * y, np.linspace(0, 6, 512))) + rng.normal(scale=0.3, size=(60, 512))
    coded = make_pipeline(DWTTransformer(), EZWCoder(cr=16))
    model = make_pipeline(make_union(coded, PCA(2)), LogisticRegression())
    assert cross_val_score(model, X, y, cv=3).min() == 1
    np.testing.assert_array_equal(coded.fit(X).transform(X[:1]), coded.transform(X)[:1])


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (BlockSegmenter(0), "length must be an integer from 1 to .* or None; got 0"),
        (BlockSegmenter(2.5), "length must be an integer .*; got 2.5"),
        (BeatSegmenter(fs=-1), "fs must be a finite number above 0 or None; got -1"),
        (BeatSegmenter(window=0.3), r"window must be \(before, after\), in seconds; got 0.3"),
        (BeatSegmenter(detector="xqrs"), "detector must be None or a function .*; got 'xqrs'"),
        (PANNormalizer(True), "length must be an integer .*; got True"),
        (DWTTransformer("bior9.7"), r"wavelet must name .*'bior4.4' \(CDF 9/7\).*got 'bior9.7'"),
        (DWTTransformer("dmey"), "invertible .*got 'dmey'"),
        (DWTTransformer("db4", mode="reflect"), "needs a symmetric wavelet.*got wavelet='db4'"),
        (DWTTransformer(level=0), "level must be an integer from 1 to 30 or None; got 0"),
        (WaveletPacketTransformer(level=9), "level must be an integer from 1 to 8; got 9"),
        (CMFBTransformer(order=7), "order must be an integer from 127 to 511 or None; got 7"),
        (CoefficientSelector(0), "n_coefs must be an integer of at least 1; got 0"),
        (LinearPredictor(bits=1), "bits must be an integer from 2 to 24 or None; got 1"),
        (MainsModel(frequency=0), "frequency must be a finite number above 0 or None; got 0"),
        (BeatModel(n_components=-1), "n_components must be an integer from 0 to 64"),
        (OnFrames("pca"), "estimator must have fit and transform; got 'pca'"),
        (FramePooler("mode"), "statistics must be one of 'mean', .*; got 'mode'"),
        (EZWCoder(cr=8, threshold=1), "Give only one of .*; got threshold=1 and cr=8"),
        (EZWCoder(cr=np.nan), "cr must be a finite number above 0 or None; got nan"),
        (EZWCoder(entropy="zip"), "entropy must be one of 'arithmetic', .*; got 'zip'"),
        (SPIHTCoder(entropy="huffman"), "one of 'arithmetic', 'plain'; got 'huffman'"),
        (MEZWCoder(bits=0), "bits must be an integer from 1 to 32; got 0"),
        (UniformCoder(8, step=1), "Give only one of bits, step"),
        (ContextCoder(effort="best"), "effort must be one of 'fast', 'default', 'max'; got 'best'"),
        (ECGCompressor(prdn=5, lossless=True), "got prdn=5 and lossless=True"),
        (ECGCompressor(tools="beats"), "tools must be a tuple of any of .*; got 'beats'"),
    ],
)
def test_a_bad_parameter_fails_in_fit(stage, message):
    with pytest.raises(ValueError, match=message):
        stage.fit(np.ones((2, 64)))


@each_stage
@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, 2, 3], [4, np.nan, 6]], r"NaN, first at X\[1, 1\].*skecg.compress"),
        ([[1, -np.inf, 3]], r"infinity, first at X\[0, 1\]"),
        ([[1, 2, 1e200]], r"X\[0, 2\] is 1e\+200"),
        (np.zeros((1, 0)), r"0 feature\(s\)"),
        ([1.0, 2.0, 3.0], "Expected 2D array"),
    ],
)
def test_bad_input_names_the_cause(stage, X, message):
    with pytest.raises(ValueError, match=message):
        clone(stage).fit(X)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["default", "pandas"])
@each_estimator
def test_unions_column_transformers_and_an_index(stage, output):
    signals = np.array([make_ecg(4, random_state=i) for i in range(5)])
    table = pd.DataFrame(signals, index=list("edcba")).add_prefix("t")
    names, table["age"] = list(table), range(5)
    branch = clone(stage)
    if "Segmenter" in type(stage).__name__:  # Back to a row for each signal.
        branch = make_pipeline(branch, UniformCoder(), FramePooler())
    alone = np.asarray(clone(branch).fit_transform(signals))
    union = make_union(branch, RhythmFeatures(360))
    model = make_column_transformer((union, names), remainder="passthrough")
    found = model.set_output(transform=output).fit_transform(table)
    assert found.shape == (5, alone.shape[1] + 7) == (5, len(set(model.get_feature_names_out())))
    np.testing.assert_allclose(np.asarray(found)[:, :-7], alone, atol=1e-9)
    np.testing.assert_allclose(model.transform(table), found, atol=1e-9)
    if output == "pandas":
        assert (list(found.index), list(found)) == (
            list("edcba"),
            list(model.get_feature_names_out()),
        )
