"""Stages from outside the package: the manual's own, and the tags that they may take."""

import ast
import importlib
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import skecg
from skecg._core.chain import register_stage
from skecg._core.frames import Side
from skecg.base import Transformer
from skecg.codecs import UniformCoder
from skecg.transformers import DWTTransformer
from skecg.tuning import RateDistortionSearch
from tests.support import ROOT, forget_registered_stages, run_python
from tests.test_manual import blocks

SOURCE = blocks(ROOT / "docs" / "new-stages.md", "python")[0]


@pytest.fixture
def outsider(tmp_path, monkeypatch):
    (tmp_path / "outsider.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("outsider")
    del sys.modules["outsider"]
    forget_registered_stages()


def test_the_example_uses_public_names_only():
    nodes = list(ast.walk(ast.parse(SOURCE)))
    names = [node.attr for node in nodes if isinstance(node, ast.Attribute)]
    names += [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.alias)]
    assert [name for name in names if name.startswith("_")] == ["__init__"] * 2
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert modules == {"dataclasses", "skecg.base"}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", ["Differencer", "DeflateCoder"])
def test_the_example_passes_the_estimator_checks(outsider, name):
    results = check_estimator(getattr(outsider, name)())
    assert {result["status"] for result in results} <= {"passed", "skipped"}


@pytest.mark.slow
def test_it_is_tuned_and_its_file_decodes_in_a_new_process(outsider, ecg, tmp_path):
    x, pipe = ecg[:2000], make_pipeline(outsider.Differencer(), outsider.DeflateCoder())
    search = RateDistortionSearch(pipe, max_prdn=5, n_trials=20, random_state=0).fit([x])
    assert set(search.best_params_) == {"differencer__percent", "deflatecoder__step"}
    blob = skecg.compress(x, 360, pipeline=search.best_estimator_)
    assert 3 < skecg.metrics.prdn(x, skecg.decompress(blob)) <= 5
    (tmp_path / "own.skecg").write_bytes(blob)
    program = """
import skecg
try:
    skecg.decompress("own.skecg")
except ValueError as error:
    print(error)
import outsider
print(skecg.decompress("own.skecg").sum())
"""
    refusal, total = run_python("-c", program, cwd=tmp_path).splitlines()
    assert "'Differencer' (tag 48151) of another package, but it is not registered" in refusal
    assert float(total) == skecg.decompress(blob).sum()


def own_stage(number, name="Negator"):
    @dataclass(frozen=True)
    class Negation(Side):
        tag, stage = number, name

        def undo(self, values, before):
            return -values

        def write(self, out):
            pass

        @classmethod
        def read(cls, source, before):
            return cls()

    class Negator(Transformer):
        def forward(self, frames):
            return Negation(), -frames

    return Negation, Negator()


@pytest.mark.parametrize(
    ("tag", "message"),
    [(4, "from 1000 to"), (26, "from 1000 to"), (None, "got None"), (48_151, "outsider.Leak")],
)
def test_a_tag_that_is_taken_or_reserved_is_refused(outsider, tag, message):
    with pytest.raises(ValueError, match=message):
        register_stage(own_stage(tag)[0])


def test_an_estimator_cannot_be_registered():
    with pytest.raises(TypeError, match="not the estimator"):
        register_stage(DWTTransformer)


@pytest.mark.parametrize("tag", [4, 26, 5000])
@pytest.mark.parametrize("options", [{}, {"prdn": 5}])
def test_an_unregistered_stage_works_in_memory_but_is_not_written(ecg, tag, options):
    pipe = make_pipeline(own_stage(tag)[1], UniformCoder(step=0.01))
    with pytest.raises(ValueError, match=r"cannot hold Negator until .*register_stage"):
        skecg.compress(ecg, 360, pipeline=pipe, **options)
    np.testing.assert_allclose(
        pipe.inverse_transform(pipe.fit_transform([ecg]))[0], ecg, atol=0.0051
    )


def test_two_stages_of_one_pipeline_cannot_share_a_tag(ecg):
    with pytest.raises(ValueError, match="Negator and DWTTransformer both have the tag 4"):
        make_pipeline(own_stage(4)[1], DWTTransformer(), UniformCoder()).fit_transform([ecg])


@pytest.mark.slow
def test_a_file_is_not_decoded_by_another_stage_with_its_tag(outsider, ecg):
    blob = skecg.compress(ecg, 360, pipeline=make_pipeline(outsider.Differencer(), UniformCoder()))
    forget_registered_stages()
    register_stage(own_stage(48_151)[0])
    with pytest.raises(ValueError, match=r"'Differencer' .* that tag is Negator's here"):
        skecg.decompress(blob)


def test_a_side_must_name_its_stage(ecg):
    with pytest.raises(ValueError, match=r"Negation\.stage must be 'Negator'"):
        own_stage(5000, "Other")[1].fit_transform([ecg])
