"""Imports point down the list of docs/architecture.md, and take only what a package offers."""

import ast
import sys
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import pytest

import skecg
from skecg.datasets import make_ecg
from tests.support import ROOT
from tests.test_manual import blocks

PACKAGE = ROOT / "skecg"
LAYERS = [
    {"__main__", "cli"},
    {"_collection", "_zarr", "_live"},
    {"features"},
    {"tuning", "datasets", "plotting"},
    {"io", "_labels"},
    {"_files"},
    {"_io"},
    {"_records"},
    {"_format"},
    {"_compressor", "pipelines", "metrics"},
    {"_targets", "_blocks"},
    {"transformers", "codecs"},
    {"base"},
    {"_beats"},
    {"_core"},
    {"_signal", "_entropy"},
    {"_utils", "_released"},
]
DEPTH = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}
APART = {("transformers", "codecs"), ("codecs", "transformers")}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


class Import(NamedTuple):
    module: str
    name: str | None  # None if the module itself is taken.


def imports_in(tree):
    """All imports of skecg, those in functions and those for type checkers too."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [Import(alias.name, None) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                dotted = f"{node.module}.{alias.name}"
                is_module = dotted in TREES
                found.append(Import(dotted, None) if is_module else Import(node.module, alias.name))
    is_ours = (each for each in found if each.module.split(".")[0] == "skecg")
    return [each for each in is_ours if each != ("skecg", "__version__")]


def package_of(module):
    return module.partition(".")[2].partition(".")[0]


def offer_of(module):
    """The names in a module's `__all__`, or else those that a package imports, or else None."""
    for node in TREES[module].body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return ast.literal_eval(node.value)
    is_package = (PACKAGE / package_of(module)).is_dir()
    return [taken.name for taken in imports_in(TREES[module])] if is_package else None


def is_offered(taken):
    package = f"skecg.{package_of(taken.module)}"
    if taken.name and taken.name.startswith("_"):
        return False
    if taken.module in (package, f"{package}._internal"):
        offer = offer_of(taken.module)
        return taken.name is None or offer is None or taken.name in offer
    return taken.module.removeprefix(f"{package}.") in offer_of(package)


def find_circle(trees):
    graph = {name: {each.module for each in imports_in(tree)} for name, tree in trees.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def imports_from_others(package):
    modules = [module for module in TREES if package_of(module) == package]
    assert modules
    for module in modules:
        for taken in imports_in(TREES[module]):
            if package_of(taken.module) != package:
                yield module, taken


@pytest.mark.parametrize("package", sorted(DEPTH))
def test_imports_point_down(package):
    others = {package_of(taken.module) for _, taken in imports_from_others(package)}
    assert not [x for x in others if DEPTH[x] < DEPTH[package] or (package, x) in APART]


@pytest.mark.parametrize("package", ["", *sorted(DEPTH)])
def test_imports_take_only_what_is_offered(package):
    assert not [found for found in imports_from_others(package) if not is_offered(found[1])]


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("from skecg._targets import solve", True),
        ("from skecg._utils.errors import require", True),
        ("from skecg.codecs._internal import RawCode", True),
        ("from skecg._compressor.solver import solve", False),
        ("from skecg._targets import solver", False),
        ("import skecg._utils.kernel_cache", False),
        ("from skecg._utils.errors import _anything", False),
        ("from skecg.codecs._context import ContextCode", False),
        ("from skecg.codecs import ContextCode", False),
    ],
)
def test_a_reach_past_the_offer_is_noticed(statement, expected):
    (taken,) = imports_in(ast.parse(statement))
    assert is_offered(taken) == expected


def test_no_modules_import_each_other_in_a_circle():
    assert find_circle(TREES) is None


def test_a_circle_is_noticed_inside_a_function():
    upward = ast.parse("def late():\n    from skecg.io import read_beats")
    assert "skecg.io._foreign.reading" in find_circle(TREES | {"skecg.io._foreign.reading": upward})


@pytest.mark.parametrize("package", sorted(x for x in DEPTH if (PACKAGE / x).is_dir()))
def test_every_package_says_what_it_is_for_and_what_it_offers(package):
    assert ast.get_docstring(TREES[f"skecg.{package}"])
    assert offer_of(f"skecg.{package}")


def test_every_package_has_a_layer_and_is_described():
    assert set(map(package_of, TREES)) - {""} == set(DEPTH)
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert [package for package in DEPTH if f"`{package}" not in text] == ["__main__"]


def test_the_folders_of_tests_are_those_of_the_package():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders - {"fixtures"} <= {package.lstrip("_") for package in DEPTH}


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
