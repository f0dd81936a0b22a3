"""`ECGCompressor` with the default's Pipeline, with others, and with stages from outside."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skecg
from skecg import ECGCompressor, Record, codecs, transformers
from skecg._core.chain import Code, register_stage
from skecg._core.frames import Side
from skecg._core.stage import RateRange
from skecg.base import Coder, Quantiser, Transformer
from skecg.codecs import ContextCoder, EZWCoder, PredictiveCoder, UniformCoder
from skecg.datasets import make_ecg
from skecg.metrics import max_error, prdn, rd_scores, wave_error
from skecg.pipelines import make_default, make_ezw, make_spiht, make_wblp
from skecg.transformers import (
    BeatModel,
    BlockSegmenter,
    DWTTransformer,
    FramePooler,
    LeadDecorrelator,
    LinearPredictor,
    MainsModel,
    OnFrames,
)
from skecg.tuning import RateControl, RateDistortionSearch
from tests.support import FACTORIES, HARD_SIGNALS, ROOT, forget_registered_stages
from tests.test_manual import blocks

FS = 360
DECOMPOSERS = ["DWTTransformer", "WaveletPacketTransformer", "CMFBTransformer"]


def record_of(n_leads, seconds=8, gap=False):
    """Counts of 5 uV above an offset, in leads of unlike sizes."""
    X = np.atleast_2d(make_ecg(seconds, FS, n_leads=n_leads, noise=0.01, random_state=0))
    X = np.rint(200 * X * np.geomspace(1, 0.3, n_leads)[:, None]) / 200 + 0.5
    if gap:
        X[0, 900:1100] = np.nan
    return Record.from_signal(X, FS, units="mV")


def assert_keeps_default_limits(record, blob):
    decoded = skecg.decompress(blob)
    np.testing.assert_array_equal(np.isnan(decoded.signal), np.isnan(record.signal))
    assert np.max(prdn(record, decoded, per_signal=True)) <= 5
    assert wave_error(record, decoded) <= 12
    assert max_error(record, decoded) <= 0.05


def stages_of(bits):
    return set(bits.bits_by_stage())


# The default.


def test_the_steps_of_the_default():
    assert list(make_default().named_steps) == ["beats", "mains", "decomposer", "leads", "coder"]
    X = make_ecg(8, n_leads=3, random_state=0)
    pipeline = make_default(FS)
    assert 0 < prdn(X, pipeline.inverse_transform(pipeline.fit_transform(X))) < 6


@pytest.mark.filterwarnings("ignore:.*waves may be erased")
@pytest.mark.parametrize("n_leads", [1, 12])
@pytest.mark.parametrize(
    "options",
    [{}, {"prdn": 5}, {"cr": 20}, {"max_error": 0.005}, {"lossless": True}, {"effort": "fast"}],
    ids=str,
)
def test_make_default_gives_the_bytes_of_no_pipeline(n_leads, options):
    record = record_of(n_leads)
    plain = ECGCompressor(**options)
    given = ECGCompressor(pipeline=make_default(), **options)
    assert given.fit_transform([record]).tobytes() == plain.fit_transform([record]).tobytes()
    assert skecg.compress(record, pipeline=given) == skecg.compress(record, **options)


@pytest.mark.parametrize("block_seconds", [None, 4])
def test_compress_holds_the_default_to_a_target_as_it_does_none(block_seconds):
    options = {"prdn": 5, "block_seconds": block_seconds}
    record = record_of(2, gap=True)
    assert skecg.compress(record, pipeline=make_default(), **options) == skecg.compress(
        record, **options
    )


@pytest.mark.parametrize("n_leads", [2, 12])
def test_the_manuals_own_pipeline_is_about_as_good(n_leads):
    (source,) = (x for x in blocks(ROOT / "docs" / "pipelines.md", "python") if "own =" in x)
    names = {"make_pipeline": make_pipeline, "DWTTransformer": DWTTransformer}
    exec(source.partition("\nblob")[0], names)
    record = record_of(n_leads, 20)
    size = len(skecg.compress(record, pipeline=names["own"], prdn=5))
    assert size < 1.1 * len(skecg.compress(record, prdn=5))


def test_a_tool_that_is_off_is_a_step_that_is_left_out():
    record = record_of(2)
    by_tools = ECGCompressor(tools=("mains", "leads")).fit_transform([record])
    by_step = ECGCompressor().set_params(pipeline__beats="passthrough").fit_transform([record])
    assert by_tools.tobytes() == by_step.tobytes()
    assert "BeatModel" in stages_of(ECGCompressor().fit_transform([record])) - stages_of(by_step)


def test_the_beats_take_in_the_hum_if_no_other_stage_does():
    x = make_ecg(60, random_state=0)
    x += 0.05 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / FS)
    sizes = [
        ECGCompressor(FS, prdn=5, tools=tools).fit_transform([x]).nbits
        for tools in [("beats",), ("beats", "mains")]
    ]
    assert sizes[0] < 2.5 * sizes[1]


def test_a_grid_reaches_the_stages_of_the_default():
    X = np.array([make_ecg(5, random_state=i) for i in range(4)])
    codec = ECGCompressor(FS, prdn=5)
    grid = {"pipeline__decomposer__wavelet": ["haar", "db4", "bior6.8"]}
    results = GridSearchCV(codec, grid, scoring=rd_scores, refit="cr", cv=2).fit(X).cv_results_
    assert results["mean_test_cr"][0] < min(results["mean_test_cr"][1:])
    assert (results["mean_test_neg_worst_prdn"] >= -5).all()
    assert codec.pipeline is None
    assert codec.get_params()["pipeline__decomposer__wavelet"] == "bior6.8"


def test_the_rate_of_the_stages_serves_the_compressor():
    X = [make_ecg(8, 250, random_state=0)]
    by_stages = ECGCompressor(pipeline=make_default(250)).fit_transform(X)
    assert by_stages.tobytes() == ECGCompressor(250).fit_transform(X).tobytes()


# Any pipeline.


@pytest.mark.slow
@pytest.mark.parametrize("n_leads", [1, 12])
@pytest.mark.parametrize("coder", codecs.__all__)
@pytest.mark.parametrize("decomposer", DECOMPOSERS)
def test_every_decomposer_and_coder_keep_the_default_limits(decomposer, coder, n_leads):
    pipeline = make_pipeline(getattr(transformers, decomposer)(), getattr(codecs, coder)())
    record = record_of(n_leads, gap=True)
    blob = skecg.compress(record, pipeline=ECGCompressor(pipeline=pipeline))
    assert_keeps_default_limits(record, blob)
    assert {decomposer, coder} <= set(skecg.plotting.BitsDisplay.from_compressed(blob).bits)


@pytest.mark.parametrize("name", FACTORIES)
def test_every_published_method_keeps_the_default_limits(name):
    record = record_of(3, gap=True)
    codec = ECGCompressor(pipeline=FACTORIES[name]())
    assert_keeps_default_limits(record, skecg.compress(record, pipeline=codec))


@pytest.mark.parametrize("name", ["ezw", "ezw-per-beat", "spiht", "efb", "three-level"])
def test_each_lead_gets_its_own_rate(name):
    X = np.array([size * make_ecg(8, random_state=i) for i, size in enumerate([1, 30, 0.02])])
    decoded = skecg.decompress(skecg.compress(X, FS, pipeline=FACTORIES[name](), prdn=7))
    errors = prdn(X, decoded, per_signal=True)
    assert 6.5 < errors.min() <= errors.max() <= 7


def test_the_defaults_models_help_another_coder():
    record = record_of(12)
    alone = make_pipeline(DWTTransformer(), EZWCoder())
    helped = make_default().set_params(coder=EZWCoder())
    sizes = [len(skecg.compress(record, pipeline=x, prdn=5)) for x in (alone, helped)]
    assert sizes[1] < 0.9 * sizes[0]


@pytest.mark.filterwarnings("ignore:.*waves may be erased")
@pytest.mark.parametrize("name", HARD_SIGNALS)
@pytest.mark.parametrize("make", [make_spiht, make_wblp])
def test_hard_signals_keep_the_limit_with_another_pipeline(make, name):
    x = HARD_SIGNALS[name].astype(float)
    decoded = skecg.decompress(skecg.compress(x, FS, pipeline=make(), prdn=5))
    assert np.sum((decoded - x) ** 2) <= 0.05**2 * np.sum((x - x.mean()) ** 2)


@pytest.mark.parametrize("target", [{"prdn": 5}, {"cr": 6}])
def test_the_leads_may_be_rotated_first(target):
    pipeline = make_pipeline(LeadDecorrelator(), BeatModel(), DWTTransformer(), ContextCoder())
    record = record_of(3)
    blob = skecg.compress(record, pipeline=pipeline, **target)
    assert prdn(record, skecg.decompress(blob)) <= 5


def test_another_pipeline_is_never_replaced_by_prediction():
    record = record_of(1)
    assert "PredictiveCoder" in stages_of(ECGCompressor(max_error=0.005).fit_transform([record]))
    codec = ECGCompressor(pipeline=make_ezw(), max_error=0.005)
    assert "EZWCoder" in stages_of(codec.fit_transform([record]))


def test_a_step_from_another_library_is_held_to_a_target_too():
    X = make_ecg(8, n_leads=2, random_state=0)[None]
    pipeline = make_pipeline(BlockSegmenter(32), OnFrames(PCA()), UniformCoder())
    codec = ECGCompressor(FS, pipeline=pipeline, prdn=5)
    bits = pickle.loads(pickle.dumps(codec.fit_transform(X)))
    assert prdn(X, codec.inverse_transform(bits), per_signal=True).max() <= 5
    with pytest.raises(ValueError, match="A file cannot hold OnFrames"):
        skecg.compress(X[0], pipeline=codec)


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        ([DWTTransformer()], {}, "has no coder"),
        ([DWTTransformer(), BeatModel(), ContextCoder()], {}, "BeatModel works on waveforms"),
        ([BlockSegmenter(), LeadDecorrelator(), EZWCoder()], {}, "pieces of signals"),
        ([BlockSegmenter(), FramePooler(), EZWCoder()], {}, "that can be undone"),
        ([DWTTransformer("db44"), ContextCoder()], {}, "wavelet must name"),
        ([DWTTransformer(), EZWCoder()], {"lossless": True}, "PredictiveCoder only"),
        ([BlockSegmenter(), LinearPredictor(bits=4), UniformCoder()], {}, "does not trade"),
    ],
)
def test_a_pipeline_that_cannot_work_says_why_in_fit(steps, options, message):
    with pytest.raises(ValueError, match=message):
        ECGCompressor(pipeline=make_pipeline(*steps), **options).fit([record_of(2)])


def test_blocks_are_made_for_the_defaults_stages_and_refused_for_others():
    record = record_of(2, 20, gap=True)
    changed = make_pipeline(MainsModel(), DWTTransformer("bior6.8", 6, mode="auto"), ContextCoder())
    blob = skecg.compress(record, pipeline=ECGCompressor(pipeline=changed), block_seconds=5)
    assert_keeps_default_limits(record, blob)
    assert "blocks" in skecg.plotting.BitsDisplay.from_compressed(blob).bits
    for other in (make_default().set_params(decomposer__wavelet="sym8"), make_ezw()):
        with pytest.raises(ValueError, match="is for the stages and wavelet of make_default"):
            skecg.compress(record, pipeline=other, prdn=5, block_seconds=5)


@pytest.mark.parametrize("wavelet", ["bior6.8", "bior4.4", "sym8"])
def test_a_batch_of_any_wavelet_decodes_as_its_files_do(wavelet, tmp_path):
    codec = ECGCompressor().set_params(pipeline__decomposer__wavelet=wavelet)
    collection = skecg.compress_collection([record_of(3)], tmp_path / "a.parquet", pipeline=codec)
    np.testing.assert_allclose(collection.read()[0], collection[0].signal, atol=1e-6)


def test_rate_control_codes_the_leads_of_a_record_together():
    record = record_of(12)
    control = RateControl(make_default(), prdn=5).fit([record])
    expected = ECGCompressor(prdn=5).fit_transform([record])
    assert control.transform([record]).tobytes() == expected.tobytes()
    (steps,) = control.find_values([record])
    assert steps[0] > 1.5 * steps[-1]


@pytest.mark.parametrize("codec", [ECGCompressor(prdn=5), RateControl(make_spiht(), prdn=5)])
def test_the_leads_of_a_record_may_differ_in_rate(codec):
    slow = Record.from_signal(make_ecg(8, 125, random_state=0), 125, lead_names=["slow"])
    record = Record([*record_of(2).leads, *slow.leads])
    (decoded,) = codec.inverse_transform(codec.fit_transform([record]))
    for lead, own in zip(record.physical_leads().leads, decoded, strict=True):
        assert 4 < prdn(lead, own) <= 5


# Stages from outside.


@dataclass(frozen=True)
class Scale(Side):
    """It stores its factor less exactly than it knows it."""

    tag = 77_001
    stage = "Scaler"
    factor: float

    def undo(self, values, before):
        return values / self.factor

    def write(self, out):
        out.real(round(self.factor, 1))

    @classmethod
    def read(cls, source, before):
        return cls(source.real(positive=True))


class Scaler(Transformer):
    seen = []  # noqa: RUF012

    def __init__(self, factor=1.0, fs=None):
        self.factor = factor
        self.fs = fs

    def forward(self, frames):
        return Scale(self.factor), self.factor * frames.matrix

    def transform_at(self, frames, hint):
        self.seen.append((frames.matrix, hint.steps, self.fs))
        return self.transform_frames(frames)


@dataclass(frozen=True, eq=False)
class Indices(Code):
    tag = 77_002
    stage = "Rounder"
    step: float
    indices: np.ndarray

    def decode(self, layout):
        return self.step * self.indices.reshape(layout.shape)

    def write(self, out):
        out.real(self.step)
        out.ints(self.indices)

    @classmethod
    def read(cls, source, before):
        return cls(source.real(positive=True), source.ints(np.prod(before.shape)))


class Rounder(Coder):
    def __init__(self, step=0.1):
        self.step = step

    def encode(self, frames):
        return Indices(self.step, np.rint(frames.matrix / self.step).astype(np.int64))

    def search_space(self, frames):
        return {"step": RateRange(1e-6, 100, usual=(0.01, 0.2))}


class Rounding(Quantiser):
    n_trials = 0

    def quantise(self, frames, step, price):
        Rounding.n_trials += 1
        return Rounder(step).encode(frames)

    def values(self, levels):
        return levels.step * levels.indices

    def code(self, levels):
        return levels


class QuickRounder(Rounder):
    def quantiser(self, frames, hint):
        return Rounding()


@pytest.fixture
def registered():
    register_stage(Scale)
    register_stage(Indices)
    Scaler.seen.clear()
    yield
    forget_registered_stages()


def test_a_stage_is_given_all_leads_in_their_unit_with_their_steps_and_rate(registered):
    record = record_of(12, gap=True)
    codec = ECGCompressor().set_params(pipeline__mains=Scaler(), pipeline__beats="passthrough")
    assert_keeps_default_limits(record, skecg.compress(record, pipeline=codec))
    ((leads, steps, fs),) = Scaler.seen
    np.testing.assert_allclose(leads[1:], record.signal[1:], atol=1e-12)
    assert fs == FS
    assert 0.001 < steps.min() < steps.max() < 0.2


@pytest.mark.parametrize("coder", [Rounder(), QuickRounder()], ids=["slow", "quick"])
def test_a_coder_from_outside_keeps_the_limits_on_each_lead(registered, coder):
    record = record_of(3, gap=True)
    before = Rounding.n_trials
    codec = ECGCompressor().set_params(pipeline__coder=coder)
    assert_keeps_default_limits(record, skecg.compress(record, pipeline=codec))
    assert (Rounding.n_trials > before) == isinstance(coder, QuickRounder)


def test_the_limits_hold_for_what_a_stage_stores_and_not_for_what_it_knows(registered):
    record = record_of(1)
    codec = ECGCompressor().set_params(pipeline__beats=Scaler(1.04))
    assert_keeps_default_limits(record, skecg.compress(record, pipeline=codec))


def test_a_stage_that_is_not_registered_makes_bits_but_no_file():
    codec = ECGCompressor(prdn=5).set_params(pipeline__coder=Rounder())
    record = record_of(1)
    assert prdn([record], codec.inverse_transform(codec.fit_transform([record]))) <= 5
    with pytest.raises(ValueError, match="cannot hold Rounder until"):
        skecg.compress(record, pipeline=codec)


# PredictiveCoder.


@pytest.mark.parametrize("name", HARD_SIGNALS)
@pytest.mark.parametrize("bound", [0, 0.01, 3])
def test_the_predictive_coder_keeps_its_bound(name, bound):
    x = HARD_SIGNALS[name].astype(float)
    decoded = np.asarray(PredictiveCoder(bound).fit_transform([x]))[0]
    assert np.abs(decoded - x).max() <= bound


def test_the_predictive_coder_is_what_lossless_runs():
    record = record_of(3)
    lossless = ECGCompressor(lossless=True).fit_transform([record]).tobytes()
    assert PredictiveCoder().fit_transform([record]).tobytes() == lossless
    assert skecg.compress(record, pipeline=PredictiveCoder(), lossless=True) == skecg.compress(
        record, lossless=True
    )


# output="signals".


@pytest.mark.parametrize("shape", [(2, 1800), (2, 3, 1800)])
def test_signals_come_as_a_plain_array_in_the_shape_of_the_input(shape):
    X = make_ecg(5, n_leads=int(np.prod(shape[:-1])), random_state=0).reshape(shape)
    codec = ECGCompressor(FS, prdn=5, output="signals")
    signals = codec.fit_transform(X)
    assert type(signals) is np.ndarray
    by_bits = clone(codec).set_params(output="bits")
    np.testing.assert_array_equal(signals, by_bits.inverse_transform(by_bits.fit_transform(X)))
    np.testing.assert_array_equal(codec.inverse_transform(signals), signals)
    assert rd_scores(codec, X) == rd_scores(by_bits, X)
    doubled = make_pipeline(codec, FunctionTransformer(lambda X: 2 * X)).fit_transform(X)
    np.testing.assert_array_equal(doubled, 2 * signals)


def test_a_search_gives_signals_if_its_compressor_does():
    X = make_ecg(4, n_leads=2, random_state=0)[None]
    search = RateDistortionSearch(ECGCompressor(FS, output="signals"), max_prdn=5, n_trials=1)
    assert search.fit_transform(X).shape == X.shape


def test_signals_of_unequal_lengths_come_as_a_list():
    X = [make_ecg(seconds, random_state=0) for seconds in (3, 4)]
    signals = ECGCompressor(FS, prdn=5, output="signals").fit_transform(X)
    assert list(map(len, signals)) == list(map(len, X))


def test_signals_have_the_leads_of_fit_in_its_order():
    record = Record.from_signal(record_of(2).signal, FS, lead_names=["I", "II"], units="mV")
    codec = ECGCompressor(prdn=5, output="signals").fit([record])
    swapped = codec.transform([record.select(["II", "I"])])
    assert prdn(record.signal, swapped[0], per_signal=True).max() <= 5
