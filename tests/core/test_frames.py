import copy
import pickle

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from skecg import Frames
from skecg.transformers import BeatSegmenter, BlockSegmenter, DWTTransformer


@pytest.fixture
def pipe():
    return make_pipeline(BlockSegmenter(4), DWTTransformer("haar", 1)).fit(np.ones((2, 6)))


@pytest.fixture
def frames(pipe):
    return pipe.transform(np.arange(12).reshape(2, 6))


def test_frames_describe_their_rows(frames):
    assert frames.lengths.tolist() == [4, 2, 4, 2]
    assert frames.sources.tolist() == [0, 0, 1, 1]
    assert frames.bands.tolist() == [[2, 2], [1, 1], [2, 2], [1, 1]]
    assert frames.stages == ("BlockSegmenter", "DWTTransformer")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a, 5))])
def test_copies_keep_the_side_information(frames, duplicate):
    assert duplicate(frames).stages == frames.stages


@pytest.mark.parametrize(
    "derive", [lambda a: a[:2], lambda a: a * 2, np.abs, np.transpose, np.ravel]
)
def test_derived_arrays_drop_it(frames, derive):
    assert getattr(derive(frames), "stages", ()) == ()


def test_with_values_keeps_it(pipe, frames):
    doubled = pipe.inverse_transform(frames.with_values(2 * frames))
    np.testing.assert_allclose(doubled, 2 * np.arange(12).reshape(2, 6), atol=1e-12)
    with pytest.raises(ValueError, match=r"shape \(4, 4\); got \(2, 4\)"):
        frames.with_values(frames[:2])


def test_frames_are_matrices():
    assert Frames([[1, 2, 3]]).lengths.tolist() == [3]
    with pytest.raises(ValueError, match="2-D"):
        Frames([1, 2, 3])


def test_a_plain_array_is_undone_where_fitted_state_is_enough():
    X = np.random.default_rng(0).normal(size=(3, 16))
    pipe = make_pipeline(BlockSegmenter(8), DWTTransformer("db2", 2), PCA()).fit(X)
    np.testing.assert_allclose(pipe.inverse_transform(pipe.transform(X)), X)


def test_otherwise_the_error_says_what_is_missing(ecg):
    segmenter = BeatSegmenter().fit([ecg])
    with pytest.raises(ValueError, match=r"needs the position of each beat.*OnFrames"):
        segmenter.inverse_transform(np.array(segmenter.transform([ecg])))


def test_stages_are_undone_in_order(pipe, frames):
    with pytest.raises(ValueError, match="DWTTransformer, which must be undone first"):
        pipe[0].inverse_transform(frames)
