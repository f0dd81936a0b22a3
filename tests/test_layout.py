"""Imports point down the list of docs/architecture.md, and the tests mirror the package."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "skecg"
LAYERS = [
    {"__main__", "cli"},
    {"_collection", "_zarr"},
    {"features"},
    {"tuning", "datasets", "plotting"},
    {"io"},
    {"_files"},
    {"_io"},
    {"_records"},
    {"_format"},
    {"_compressor", "pipelines", "metrics"},
    {"_targets"},
    {"transformers", "codecs"},
    {"base"},
    {"_core"},
    {"_beats"},
    {"_signal", "_entropy"},
    {"_utils", "_released"},
]
DEPTH = {room: depth for depth, layer in enumerate(LAYERS) for room in layer}
APART = {("transformers", "codecs"), ("codecs", "transformers")}


def rooms_imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names = [alias.name for alias in getattr(node, "names", ()) if isinstance(alias, ast.alias)]
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{name}" for name in names]
        yield from (name.split(".")[1] for name in names if name.startswith("skecg."))


@pytest.mark.parametrize("room", sorted(DEPTH))
def test_imports_point_down(room):
    paths = [*PACKAGE.glob(f"{room}.py"), *PACKAGE.glob(f"{room}/**/*.py")]
    found = {
        (path.relative_to(PACKAGE).as_posix(), other)
        for path in paths
        for other in set(rooms_imported(path)) - {"__version__"}
        if DEPTH[other] < DEPTH[room] or (room, other) in APART
    }
    assert paths
    assert not found


def test_every_module_has_a_room_and_every_room_is_described():
    rooms = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert rooms - {"__init__"} == set(DEPTH)
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert [room for room in DEPTH if f"`{room}" not in text] == ["__main__"]


def test_the_folders_of_tests_are_those_of_the_package():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders - {"fixtures"} <= {room.lstrip("_") for room in DEPTH}
