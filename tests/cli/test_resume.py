"""`--resume` gives the bytes of an unbroken run, without doing finished work again."""

import os
from pathlib import Path

import pytest

from skecg import read_record, write_record
from skecg.io._compressing import Compression
from tests.cli import kills
from tests.cli.support import tree
from tests.support import annotated_record


@pytest.fixture
def coded(run, monkeypatch):
    """The names of the records that have been coded. The folder "in" has a, b and c."""
    Path("in").mkdir()
    for seed, name in enumerate("abc"):
        write_record(annotated_record(3, random_state=seed), f"in/{name}")
    names, code = [], Compression.run

    def counted(job, n_jobs):
        names.append(job.header.metadata.name)
        if names == ["interrupt", "a", "b", "c"]:
            raise KeyboardInterrupt
        return code(job, n_jobs)

    monkeypatch.setattr(Compression, "run", counted)
    return names


@pytest.mark.parametrize("options", ["", "--lossless"])
@pytest.mark.parametrize("line", ["compress in -o {}", "pack in -o {}/c.parquet"])
def test_finished_records_are_not_coded_again(run, coded, line, options):
    run(f"{line.format('unbroken')} {options}")
    line = f"{line.format('out')} {options} --resume"
    coded[:] = ["interrupt"]
    run(line, status=130)
    coded.clear()
    assert run(line).errors == []
    assert coded == ["c"]
    assert tree("out") == tree("unbroken")
    run(line)
    assert tree("out") == tree("unbroken")


def test_without_resume_stored_files_are_not_called_not_stored(run, coded):
    run("compress in -o out")
    errors = run("compress in -o out", status=1).errors
    assert len(errors) == 4
    assert "--resume" in errors[1]


@pytest.mark.parametrize("options", ["", "--lossless"])
@pytest.mark.parametrize("change", ["source", "output", "target"])
def test_an_output_of_something_else_is_not_taken_as_finished(run, coded, options, change):
    run(f"compress in/b {options} -o out/")
    if change == "source":
        record = read_record("in/b")
        record.leads[0].samples[100:200] += 50
        write_record(record, "in/b", overwrite=True)
    elif change == "output":
        Path("out/b.skecg").write_bytes(Path("out/b.skecg").read_bytes()[:-4] + bytes(4))
    else:
        options = "--prdn 9"
    assert "--force" in run(f"compress in/b {options} -o out/ --resume", status=1).errors[0]
    run(f"compress in/b {options} -o out/ --resume --force")
    run(f"compress in/b {options} -o new/")
    assert tree("out") == tree("new")


def test_pack_codes_again_what_has_changed_since_the_interruption(run, coded):
    coded[:] = ["interrupt"]
    run("pack in -o out/c.parquet", status=130)
    write_record(annotated_record(4), "in/a", overwrite=True)
    coded.clear()
    run("pack in -o out/c.parquet --resume")
    assert coded == ["a", "c"]


@pytest.mark.parametrize("options", ["--resume --effort fast", ""])
def test_pack_starts_afresh_with_other_options_or_without_resume(run, coded, options):
    coded[:] = ["interrupt"]
    run("pack in -o out/c.parquet", status=130)
    coded.clear()
    run(f"pack in -o out/c.parquet {options}")
    assert coded == ["a", "b", "c"]
    assert os.listdir("out") == ["c.parquet"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("line", kills.LINES[::3])
def test_a_killed_command_is_resumed(tmp_path, line):
    (source := tmp_path / "in").mkdir()
    for i in range(30):
        write_record(annotated_record(3, random_state=i), source / str(i))
    n_killed_at_work = kills.check(line, source, tmp_path, n_kills=1, seed=1)  # An early moment.
    assert n_killed_at_work == 1
