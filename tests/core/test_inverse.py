"""Whatever happens to a pipeline's output on the way, its inverse is right or raises."""

import contextlib
import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from skecg import ECGCompressor, codecs, transformers
from skecg.datasets import make_ecg
from skecg.metrics import rd_scores
from skecg.pipelines import make_ezw, make_mezw, make_spiht
from skecg.tuning import RateControl
from tests.support import FACTORIES

PIPELINES = FACTORIES | {
    "compressor": lambda: make_pipeline(ECGCompressor(360, effort="fast")),
    "control": lambda: make_pipeline(RateControl(make_spiht(), prdn=9)),
    "blocks": lambda: make_pipeline(transformers.BlockSegmenter(), codecs.UniformCoder()),
    "no-coder": lambda: make_spiht()[:-1],
    "models": lambda: make_pipeline(transformers.BeatModel(), codecs.ContextCoder()),
    "foreign": lambda: make_pipeline(
        transformers.BlockSegmenter(64), transformers.OnFrames(PCA(8)), codecs.UniformCoder()
    ),
}
SIGNALS = make_ecg(9, n_leads=2, random_state=0)
INPUTS = {
    "whole-blocks": SIGNALS[:, :2048],
    "short-block": SIGNALS,
    "unequal": [SIGNALS[0], SIGNALS[1, :2500]],
}
#: The side information survives these.
KEEPING = {
    "slice": lambda out: out[:],
    "asarray": np.asarray,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda out: pickle.loads(pickle.dumps(out)),
}
#: And not these.
LOSING = {
    "array": np.array,
    "array-copy": lambda out: np.asarray(out).copy(),
    "pickled-array": lambda out: pickle.loads(pickle.dumps(np.asarray(out))),
    "table": lambda out: pd.DataFrame(np.asarray(out), copy=True),
    "list": lambda out: np.asarray(out).tolist(),
}


def assert_same(actual, expected):
    assert len(actual) == len(expected)
    for got, wanted in zip(actual, expected, strict=True):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("signals", INPUTS)
@pytest.mark.parametrize("name", PIPELINES)
def test_each_inverse_is_right_or_raises(name, signals, output, tmp_path):
    X, plain = INPUTS[signals], PIPELINES[name]()
    expected = plain.inverse_transform(plain.fit_transform(X))
    for _ in range(2):  # The second time, from the cache.
        pipe = clone(plain).set_params(memory=str(tmp_path)).set_output(transform=output)
        out = pipe.fit_transform(X)
        assert_same(pipe.inverse_transform(out), expected)
    for derive in KEEPING.values():
        assert_same(pipe.inverse_transform(derive(out)), expected)
    for derive in LOSING.values():
        with refusal_allowed():
            assert_same(pipe.inverse_transform(derive(out)), expected)


@contextlib.contextmanager
def refusal_allowed():
    try:
        yield
    except ValueError as error:
        if "Pass the Bitstream or the Frames" not in str(error):
            raise


@pytest.mark.parametrize(
    ("name", "signals"),
    [
        ("spiht", "whole-blocks"),
        ("efb", "whole-blocks"),
        ("ezw", "short-block"),
        ("blocks", "short-block"),
        ("foreign", "short-block"),
        ("compressor", "short-block"),
    ],
)
def test_a_plain_array_is_accepted_where_it_is_enough(name, signals):
    pipe = PIPELINES[name]()
    bits = pipe.fit_transform(INPUTS[signals])
    assert_same(pipe.inverse_transform(np.array(bits)), pipe.inverse_transform(bits))


def test_a_view_keeps_a_length_that_fit_never_saw():
    pipe = make_spiht().fit(INPUTS["whole-blocks"])
    bits = pipe.transform(SIGNALS[:, :2000])
    assert_same(pipe.inverse_transform(bits[:]), pipe.inverse_transform(bits))


def test_a_cached_run_with_pandas_output_counts_the_same_bits(tmp_path):
    sizes = {make_mezw(per_beat=True).fit_transform(SIGNALS).nbits}
    for _ in range(2):
        pipe = make_mezw(per_beat=True).set_params(memory=str(tmp_path))
        pipe[:-1].set_output(transform="pandas")
        sizes |= {pipe.fit_transform(SIGNALS).nbits}
        sizes |= {round(-rd_scores(pipe, SIGNALS)["neg_bits_per_sample"] * SIGNALS.size)}
    assert len(sizes) == 1


def test_the_cache_tells_equal_values_with_other_side_information_apart(tmp_path):
    pipe = make_ezw(per_beat=True).set_params(memory=str(tmp_path))
    once, twice = (pipe.inverse_transform(pipe.fit_transform(k * SIGNALS)) for k in (1, 2))
    assert_same(twice, 2 * once)
