"""What the tests share: the list of stages, hard signals, and the way to real recordings."""

import copy
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from sklearn.decomposition import PCA

from skecg import ECGCompressor, Record, codecs, pipelines, read_record, transformers
from skecg._core.frames import KINDS
from skecg._utils.spec import USER_TAGS
from skecg.datasets import make_ecg
from skecg.io import Annotation
from skecg.tuning import RateControl, RateDistortionSearch

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("SKECG_DATA", ROOT.parent / "shared" / "data"))

STAGES = [
    transformers.BeatDictionary(fs=20),  # Its beats are then short, and quick to learn.
    transformers.BeatModel(),
    transformers.BeatSegmenter(),
    transformers.BlockSegmenter(),
    transformers.CMFBTransformer(),
    transformers.CoefficientSelector(),
    transformers.DWTTransformer(),
    transformers.FramePooler(),
    transformers.LeadBasis(),
    transformers.LeadDecorrelator(),
    transformers.LinearPredictor(),
    transformers.MainsModel(),
    transformers.OnFrames(PCA(1)),
    transformers.PANNormalizer(),
    transformers.RhythmFeatures(360),
    transformers.WaveletPacketTransformer(),
    codecs.ContextCoder(),
    codecs.EmbeddedCoder(),
    codecs.EZWCoder(),
    codecs.LearnedCoder(),
    codecs.MEZWCoder(),
    codecs.PredictiveCoder(),
    codecs.SPIHTCoder(),
    codecs.ThreeLevelCoder(),
    codecs.UniformCoder(),
    ECGCompressor(360, effort="fast"),
    RateControl(codecs.UniformCoder(), prd=20),
    RateDistortionSearch(
        codecs.UniformCoder(), {"bits": [8, 10]}, max_prd=20, n_trials=2, random_state=0
    ),
]

FACTORIES = {
    "wblp": pipelines.make_wblp,
    "wblp-unpredicted": lambda: pipelines.make_wblp(prediction=False),
    "ezw": pipelines.make_ezw,
    "ezw-per-beat": lambda: pipelines.make_ezw(per_beat=True, threshold=0.02),
    "ezw-n-coefs": lambda: pipelines.make_ezw(n_coefs=60),
    "mezw": pipelines.make_mezw,
    "mezw-per-beat": lambda: pipelines.make_mezw(per_beat=True),
    "mezw-n-coefs": lambda: pipelines.make_mezw(n_coefs=60),
    "ewp": pipelines.make_ewp,
    "efb": pipelines.make_efb,
    "efb-huffman": lambda: pipelines.make_efb(entropy="huffman"),
    "three-level": pipelines.make_three_level,
    "spiht": pipelines.make_spiht,
}


def _hard_signals():
    rng, t = np.random.default_rng(0), np.arange(3600) / 360
    x, beats, _ = make_ecg(10, random_state=0, return_beats=True)
    return {
        "noise": rng.normal(size=3600),
        "sine": np.sin(2 * np.pi * 1.2 * t),
        "pressure": 90 + 20 * np.sin(2 * np.pi * t) + 8 * np.sin(4 * np.pi * t + 1),
        "zeros": np.zeros(3600),
        "constant": np.full(3600, 0.1),
        "beats-at-the-edges": x[beats[0] - 2 : beats[-1] + 3],
        "pause": np.r_[x, np.zeros(60 * 360), x],
        "flat-start": np.r_[np.full(3600, x[0]), x],
        "inverted": -x,
        "tiny": x * 1e-6,
        "huge": x * 1e6,
        "offset": x + 1e6,
        "int16-swings": np.tile(np.array([-(2**15), 2**15 - 1], np.int16), 500),
        "int32-swings": rng.choice(np.array([-(2**31), 2**31 - 1], np.int32), 1000),
        **{f"{n}-samples": x[100 : 100 + n] for n in (1, 2, 3, 250, 1025)},
    }


#: Signals of the kinds that have broken other ECG tools, at 360 Hz.
HARD_SIGNALS = _hard_signals()


def shared(*parts):
    """A path below the folder of real recordings; skips the test where that is absent."""
    path = DATA.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"{path} is absent; SKECG_DATA names the folder of real recordings")
    return path


def mitdb_counts(name, n_times=None):
    """The first lead of a MIT-BIH record, less 1024, as a matrix of one row."""
    return read_record(shared("mitdb", f"{name}.hea")).leads[0].samples[None, :n_times] - 1024


def windows(seconds, length=256, n_leads=1, random_state=0, **options):
    """Windows of a made-up ECG at 128 Hz. Those of one lead have no axis for it."""
    x = make_ecg(seconds, 128, n_leads=n_leads, random_state=random_state, **options)
    return x.reshape(-1, length) if n_leads == 1 else x.reshape(n_leads, -1, length).swapaxes(0, 1)


@cache
def _learnt(n_leads):
    pipeline = pipelines.make_learned().set_params(beats__n_classes=2, beats__n_atoms=16)
    return ECGCompressor(128, pipeline=pipeline, units="mV").fit(windows(60, n_leads=n_leads))


def learnt(n_leads=1, **params):
    """A compressor that is fitted on `windows(60)`."""
    return copy.copy(_learnt(n_leads)).set_params(**params)


def annotated_record(duration=20, fs=250, n_leads=2, random_state=0):
    x, beats, labels = make_ecg(
        duration, fs, n_leads=n_leads, random_state=random_state, return_beats=True
    )
    record = Record.from_signal(x, fs, lead_names=["I", "II", "V1"][:n_leads], units="mV")
    record.name = f"synthetic{random_state}"
    record.annotations = [
        Annotation(int(i) / fs, str(label)) for i, label in zip(beats, labels, strict=True)
    ]
    return record


def assert_same_record(actual, expected, atol=0.0):
    assert (actual.lead_names, actual.units) == (expected.lead_names, expected.units)
    for got, wanted in zip(actual.leads, expected.leads, strict=True):
        assert got.fs == pytest.approx(wanted.fs, rel=1e-12)
        np.testing.assert_allclose(got.signal, wanted.signal, rtol=0, atol=atol)
    assert (actual.start_time, actual.comments) == (expected.start_time, expected.comments)
    assert [e[1:] for e in actual.annotations] == [e[1:] for e in expected.annotations]
    assert [e.onset for e in actual.annotations] == pytest.approx(
        [e.onset for e in expected.annotations]
    )


def assert_same_sums(actual, expected):
    """Block sums agree, but for what another CPU may change: the last digits, or a rare count."""
    assert actual.shape == expected.shape
    if (expected % 1 == 0).all():
        assert np.abs(actual - expected).sum() <= 2
    else:
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-6 * np.abs(expected).mean())


def run_python(*args, cwd=ROOT, **environment):
    """The output of a new interpreter, which must succeed."""
    env = os.environ | {"MPLBACKEND": "Agg"} | environment
    done = subprocess.run(
        [sys.executable, *map(str, args)], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def forget_registered_stages():
    for tag in [tag for tag in KINDS if tag >= USER_TAGS.start]:
        del KINDS[tag]
