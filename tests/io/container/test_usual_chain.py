"""The compiled reader of batches decodes what `Chain` does, or leaves it to that."""

import random
from collections import Counter

import numpy as np
import pytest

import skecg
from skecg._utils.spec import Tag
from skecg.datasets import make_ecg
from skecg.io._container.container import open_container
from skecg.pipelines import make_ezw
from tests.fixtures.make import FOLDER
from tests.fuzz import compare_with_batches, mutate, put_together, take_apart
from tests.support import shared


@pytest.fixture(scope="module")
def usual_files():
    humming = make_ecg(10, 500, n_leads=3, mains=50, random_state=0)
    fading = make_ecg(12, 128, n_leads=2, random_state=5) * np.repeat([1, 0.05], 6 * 128)
    return [
        skecg.compress(skecg.Record.from_signal(humming, 500, units="mV")),
        skecg.compress(humming.astype(np.float32), 500, units="mV", effort="fast"),
        skecg.compress(make_ecg(30, random_state=1), 360, units="mV", effort="max"),
        skecg.compress(fading, 128),
        skecg.compress(np.random.default_rng(0).normal(size=(2, 301)), 360, prdn=30),
    ]


def test_it_takes_each_stage_of_the_default_codec(usual_files):
    tags = set()
    for blob in usual_files:
        assert compare_with_batches(blob)
        with open_container(blob) as container:
            tags |= {part.tag for part, _, _ in container.chunk(0).groups[0].chain.walk()}
    names = "ROUNDING CORRECTIONS BEAT_MODEL HUM DWT STEP_PROFILE MIXING CONTEXT"
    assert tags == {Tag[name] for name in names.split()}


def test_it_takes_a_real_record():
    path = shared("..", "corpus", "chapman", "JS00001.hea")
    assert compare_with_batches(skecg.compress(skecg.read_record(path)))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [("f8", {"lossless": True}), ("f8", {"pipeline": make_ezw()}), ("f2", {"prdn": 5})],
)
def test_it_leaves_other_chains(ecg, dtype, options):
    assert not compare_with_batches(skecg.compress(ecg[:2000].astype(dtype), 360, **options))


def test_it_leaves_hum_without_a_mark():
    files = [FOLDER / "v1" / "ecg-default.skecg", FOLDER / "v3" / "ecg-hum-marked.skecg"]
    for file, is_marked in zip(files, [False, True], strict=True):
        with open_container(file) as container:
            parts = [part for part, _, _ in container.chunk(0).groups[0].chain.walk()]
        assert [part.is_marked for part in parts if part.tag == Tag.HUM] == [is_marked]
        assert compare_with_batches(file.read_bytes()) == is_marked


def test_it_takes_no_damage_that_the_other_reader_refuses(usual_files):
    files = list(map(take_apart, usual_files))
    chains = [chain for _, chain in files]
    outcomes = Counter()
    for number in range(1500):
        header, chain = files[number % len(files)]
        changed = mutate(chain, random.Random(number), chains)
        outcomes[compare_with_batches(put_together([header, changed]))] += 1
    assert min(outcomes[True], outcomes[False]) > 100
