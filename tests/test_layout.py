"""Imports point down the list of docs/architecture.md."""

import ast
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

import skecg
from skecg.datasets import make_ecg
from tests.support import ROOT
from tests.test_manual import blocks

PACKAGE = ROOT / "skecg"
LAYERS = [
    "__main__",
    "cli",
    "features",
    "plotting",
    "tuning",
    "datasets",
    "io",
    "metrics",
    "_compressor",
    "pipelines",
    "codecs",
    "transformers",
    "base",
    "_core",
    "_signal",
    "_entropy",
    "_utils",
    "_released",
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def imports_in(tree):
    """All modules of skecg that are imported, also in functions and for type checkers."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            dotted = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in TREES else node.module for name in dotted}
    return {name for name in found if name.startswith("skecg.")}


def package_of(module):
    return module.partition(".")[2].partition(".")[0]


def find_circle(trees):
    graph = {name: imports_in(tree) for name, tree in trees.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_down(package):
    trees = [tree for name, tree in TREES.items() if package_of(name) == package]
    used = {package_of(module) for tree in trees for module in imports_in(tree)}
    assert used <= set(LAYERS[LAYERS.index(package) :])


def test_no_modules_import_each_other_in_a_circle():
    assert find_circle(TREES) is None


def test_a_circle_is_noticed_inside_a_function():
    upward = ast.parse("def late():\n    from skecg.io import read_beats")
    assert "skecg.io._foreign.reading" in find_circle(TREES | {"skecg.io._foreign.reading": upward})


def test_every_package_has_a_layer_and_is_described():
    assert set(map(package_of, TREES)) - {""} == set(LAYERS)
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert [package for package in LAYERS if f"`{package}" not in text] == ["__main__"]


def test_the_folders_of_tests_are_those_of_the_package():
    packages = [*PACKAGE.glob("*/__init__.py"), *PACKAGE.glob("*/*/__init__.py")]
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    folders |= {path.parent.name for path in (ROOT / "tests").glob("*/*/test_*.py")}
    assert folders - {"fixtures"} == {path.parent.name.lstrip("_") for path in packages}


def calls_of(function):
    """The qualified name of each function of skecg that runs, in order."""
    calls = []

    def note(frame, event, _):
        if event == "call" and frame.f_globals.get("__name__", "").startswith("skecg."):
            calls.append(frame.f_code.co_qualname)

    sys.setprofile(note)
    try:
        function()
    finally:
        sys.setprofile(None)
    return calls


def test_the_map_of_calls_is_what_runs():
    def round_trip():
        skecg.decompress(skecg.compress(record))

    record = skecg.Record.from_signal(make_ecg(10, n_leads=2, random_state=0), fs=360, units="mV")
    round_trip()  # Compiling would be very slow while it is watched.
    (block,) = blocks(ROOT / "docs" / "architecture.md", "text")
    mapped = [line.split()[0] for line in block.splitlines() if line]
    later_calls = iter(calls_of(round_trip))
    assert len(mapped) > 20
    assert [name for name in mapped if name not in later_calls] == []
