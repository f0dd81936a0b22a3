"""A cached kernel is never one that was made from other sources."""

import os
import shutil

import pytest

from tests.support import ROOT, run_python

pytestmark = pytest.mark.slow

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
# numba tries a folder with a temporary file. Rights would not stop the administrator.
READ_ONLY = """
import tempfile
def refuse(*_, **__): raise PermissionError
tempfile.TemporaryFile = refuse
"""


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


@pytest.mark.parametrize(("suffix", "size"), [("nbi", 0), ("nbi", 40), ("nbc", 0), ("nbc", 900)])
def test_a_damaged_cache_is_made_again(package, suffix, size):
    answer_and_hits(package)
    (file,) = package.rglob(f"_kernel.*.{suffix}")
    os.truncate(file, size)
    assert answer_and_hits(package) == ["2", "0"]
    assert answer_and_hits(package) == ["2", "1"]


def test_a_filled_cache_is_used_where_nothing_can_be_written(package):
    answer_and_hits(package)
    assert answer_and_hits(package, READ_ONLY) == ["2", "1"]


def test_without_a_place_for_the_cache_the_notice_does_not_promise_one(package):
    watched = "import skecg._utils.jit as jit, sys; jit.notice.is_unconditional = True;"
    said = answer_and_hits(package, f"{READ_ONLY}{watched} sys.stderr = sys.stdout;")
    assert "NUMBA_CACHE_DIR" in said
    assert said[-2:] == ["2", "0"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_costs_only_the_time_to_compile(package):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000));"
    assert answer_and_hits(package, full) == ["2", "0"]
    assert answer_and_hits(package) == ["2", "0"]
