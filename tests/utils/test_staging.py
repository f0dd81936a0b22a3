"""Output appears whole, with the rights that a user expects, and leaves no draft."""

import errno
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from skecg import compress_collection, write_record
from skecg._utils.origins import NOWHERE
from skecg._utils.staging import protecting, staged
from tests.support import ROOT, annotated_record

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX rights and signals")


def put(path, text):
    with staged(path, overwrite=True, origin=NOWHERE) as draft:
        draft.write_text(text)


@posix
@pytest.mark.parametrize("name", ["r.hea", "r.edf", "r.csv", "r.parquet"])
def test_a_new_file_follows_the_umask_and_a_replaced_one_keeps_its_rights(tmp_path, name):
    def write():
        if name == "r.parquet":
            compress_collection([annotated_record(2)], tmp_path / name, overwrite=True)
        else:
            write_record(annotated_record(2), tmp_path / name, overwrite=True)
        return {stat.S_IMODE(file.stat().st_mode) for file in tmp_path.iterdir()}

    before = os.umask(0o027)
    try:
        assert write() == {0o640}
        for file in tmp_path.iterdir():
            file.chmod(0o600)
        assert write() == {0o600}
    finally:
        os.umask(before)


@posix
def test_the_next_writer_clears_the_draft_of_one_that_was_killed(tmp_path):
    program = f"""
import os, pathlib
from skecg._utils.origins import NOWHERE
from skecg._utils.staging import staged
with staged(pathlib.Path({str(tmp_path / "a")!r}), overwrite=False, origin=NOWHERE) as draft:
    draft.write_text("half")
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == -9
    assert [file.read_text() for file in tmp_path.rglob("a")] == ["half"]
    put(tmp_path / "a", "whole")
    assert list(tmp_path.iterdir()) == [tmp_path / "a"]


def test_writers_of_one_file_do_not_disturb_each_other(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: put(tmp_path / "a", str(i % 10) * 1000), range(100)))
    assert len(set((tmp_path / "a").read_text())) == 1
    assert list(tmp_path.iterdir()) == [tmp_path / "a"]


def test_a_writer_goes_on_if_another_removes_the_home_that_it_just_found(tmp_path, monkeypatch):
    make = os.mkdir

    def find_it_and_lose_it(path, *args):
        monkeypatch.setattr(os, "mkdir", make)
        raise FileExistsError(errno.EEXIST, "File exists", str(path))

    monkeypatch.setattr(os, "mkdir", find_it_and_lose_it)
    put(tmp_path / "a", "whole")
    assert os.mkdir is make
    assert (tmp_path / "a").read_text() == "whole"


@posix
def test_an_input_is_known_under_any_name(tmp_path):
    (tmp_path / "a").write_text("precious")
    (tmp_path / "link").symlink_to("a")
    with protecting([tmp_path / "link"]), pytest.raises(FileExistsError, match="is an input"):
        put(tmp_path / "a", "other")
    assert (tmp_path / "a").read_text() == "precious"


def test_inputs_of_an_outer_context_stay_protected(tmp_path):
    outer, inner = tmp_path / "outer", tmp_path / "inner"
    outer.write_text("precious")
    inner.write_text("precious")
    with protecting([outer]):
        with protecting([inner]):
            for path in (outer, inner):
                with pytest.raises(FileExistsError, match="is an input"):
                    put(path, "other")
        put(inner, "other")
    assert (outer.read_text(), inner.read_text()) == ("precious", "other")


def test_on_macos_a_file_gets_past_the_cache_of_its_drive(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    calls = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda handle, how: calls.append((os.fstat(handle), how)))
    with staged(tmp_path / "a", overwrite=False, origin=NOWHERE) as draft:
        draft.write_text("a")
    synced = [(status.st_ino, how) for status, how in calls]
    assert synced == [((tmp_path / "a").stat().st_ino, 51), (tmp_path.stat().st_ino, 51)]
