"""A first call compiles quickly, once, and tells a person who waits for it."""

import gc
import os
import subprocess
import sys

import numba
import pytest

from skecg._utils.process import paused_collector
from tests.support import ROOT, run_python

pytestmark = pytest.mark.slow

#: Compiles two small kernels of skecg.
CALLS = """
from skecg._entropy.fields import one_log_value
from skecg._entropy.stream import reader
print(one_log_value(8, 4), len(reader(b"")))
"""
FOREIGN_CALL = "import numba, skecg._utils.jit; print(numba.njit(lambda x: x + 1)(1))"
NOTEBOOK = """
import sys
class OutStream:
    __module__ = "ipykernel.iostream"
    write = sys.stdout.write
    flush = sys.stdout.flush
sys.stderr = OutStream()
"""
NOTICE = "skecg: compiling kernels for this machine"


def shown_on_a_terminal(program, cache):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", program]
    subprocess.run(command, stdout=theirs, stderr=theirs, env=environment, cwd=ROOT, check=True)
    shown = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    return shown


def test_a_terminal_is_told_once_and_only_the_first_time(tmp_path):
    assert shown_on_a_terminal(CALLS, tmp_path).count(NOTICE) == 1
    assert NOTICE not in shown_on_a_terminal(CALLS, tmp_path)


def test_the_functions_of_others_are_not_announced(tmp_path):
    assert shown_on_a_terminal(FOREIGN_CALL, tmp_path).strip() == "2"


def test_a_notebook_is_told_and_a_log_is_not(tmp_path):
    in_notebook = run_python("-c", NOTEBOOK + CALLS, NUMBA_CACHE_DIR=str(tmp_path / "first"))
    assert NOTICE in in_notebook
    to_log = "import sys; sys.stderr = sys.stdout"
    assert NOTICE not in run_python("-c", to_log + CALLS, NUMBA_CACHE_DIR=str(tmp_path / "second"))


def test_an_unknown_release_of_numba_compiles_in_its_own_way(tmp_path):
    program = """
import numba, sys
numba.version_info = numba.version_info._replace(short=(99, 0))
from skecg._entropy.integers import decode_integers, encode_integers
print(decode_integers(encode_integers([5, -300]), 2), "skecg._utils.numba_patch" in sys.modules)
"""
    printed = run_python("-c", program, NUMBA_CACHE_DIR=str(tmp_path))
    assert printed.split() == ["[", "5", "-300]", "False"]


def test_compiling_leaves_numba_and_the_collector_as_they_were():
    from skecg._utils.jit import kernel

    before = numba.types.Function.get_call_type, numba.config.CACHE_LOCATOR_CLASSES
    namespace = {}
    exec("def larger(x): return max(x, 3)", namespace)  # With no source, it is not cached.
    assert kernel(namespace["larger"])(2) == 3
    assert (numba.types.Function.get_call_type, numba.config.CACHE_LOCATOR_CLASSES) == before
    assert gc.isenabled()


def test_a_collector_that_was_off_stays_off():
    with paused_collector():
        with paused_collector():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()


def test_with_the_compiler_turned_off_every_public_name_imports():
    program = "from skecg import *; print(compress.__name__, Collection.__name__)"
    assert run_python("-c", program, NUMBA_DISABLE_JIT="1").split() == ["compress", "Collection"]
