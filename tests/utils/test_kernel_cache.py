"""A cached kernel is never one that was made from other sources."""

import shutil

import pytest

from tests.support import ROOT, run_python

KERNEL = """
from skecg._utils.jit import kernel
from skecg._inlined import (
    scaled,
)

@kernel
def answer(x):
    return scaled(x)
"""
INLINED = """
from skecg import _constants
from skecg._utils.jit import inline

@inline
def scaled(x):
    return x * _constants.FACTOR
"""
ASK = "from skecg._kernel import answer; print(answer(1), len(answer.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """A copy of the package with a kernel that takes a constant from two modules away."""
    folder = tmp_path / "skecg"
    shutil.copytree(ROOT / "skecg", folder, ignore=lambda *_: ["__pycache__"])
    (folder / "_kernel.py").write_text(KERNEL)
    (folder / "_inlined.py").write_text(INLINED)
    (folder / "_constants.py").write_text("FACTOR = 2")
    return folder


def answer_and_hits(package, before=""):
    return run_python("-B", "-c", before + ASK, cwd=package.parent, NUMBA_CACHE_DIR="").split()


def test_a_change_in_a_module_that_a_kernel_uses_compiles_it_again(package):
    assert answer_and_hits(package) == ["2", "0"]
    (package / "cli" / "_tune.py").write_text("# No kernel uses this.")
    assert answer_and_hits(package) == ["2", "1"]
    (package / "_constants.py").write_text("FACTOR = 3")
    assert answer_and_hits(package) == ["3", "0"]
    assert len(list(package.rglob("_kernel.*.nbc"))) == 1


def test_an_upgrade_under_a_running_program_does_not_spoil_the_cache(package):
    upgrade = "import skecg._inlined, time, pathlib; time.sleep(0.05);"
    upgrade += "pathlib.Path('skecg/_constants.py').write_text('FACTOR = 3');"
    assert answer_and_hits(package, upgrade) == ["2", "0"]
    assert answer_and_hits(package) == ["3", "0"]
