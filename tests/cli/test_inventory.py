"""Every file of a folder is stored or listed, and `verify` looks for each."""

import errno
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import skecg
from skecg import read_record, write_record
from tests.cli.support import tree
from tests.io.foreign import samples
from tests.support import annotated_record, assert_same_record

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, rights and colons")


def write(*names):
    """Write a different short record under each name."""
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write_record(annotated_record(3, random_state=seed), name)


def test_the_last_line_says_whether_every_file_can_be_had_back(run):
    write("in/a.hea", "in/b.edf")
    run("compress in --lossless -o a")
    yes = "Yes: every file of in can be had back byte for byte (4 in all)."
    assert run("verify a --original in").verdict == yes
    Path("in/NOTES").write_text("x")
    result = run("verify a --original in", status=1)
    assert result.verdict == "No: 1 of the 5 files of in cannot be had back byte for byte."
    notes = Path("in/NOTES")
    archive = Path("a/NOTES.skecg")
    assert result.errors == [
        "skecg: 1 of 3 files failed:",
        f"skecg: error: {notes} is missing from the archive. It belongs in {archive}.",
        f"skecg: not stored: {notes}",
    ]
    run("compress in -o lossy")
    assert run("verify lossy --original in").verdict.startswith("No: 5 of the 5 files")


@pytest.mark.parametrize("options", ["--lossless", ""])
def test_a_recording_that_is_missing_from_the_archive_fails(run, options):
    write("in/a.hea", "in/b.hea")
    run(f"compress in {options} -o a")
    Path("a/b.skecg").unlink()
    report = run("verify a --original in --json", status=1).json
    [failure] = report["failed"]
    assert failure["input"] == str(Path("in/b.hea"))
    assert str(Path("a/b.skecg")) in failure["error"]
    assert [Path(name).name for name in report["not_stored"]] == ["b.atr", "b.dat", "b.hea"]
    run("verify a/a.skecg --original in", status=int(options == "--lossless"))


def test_a_recording_that_is_missing_from_a_collection_fails(run):
    write("in/a.hea", "in/b (1).edf")
    run("pack in -o c.parquet")
    run("verify c.parquet in")
    write("in/c.edf")
    assert "c.edf is missing" in run("verify c.parquet in", status=1).errors[1]


@pytest.mark.parametrize("options", ["--lossless", "--cr 3"])
def test_archives_under_each_others_names_fail(run, options):
    write("in/a.hea", "in/b.hea")
    run(f"compress in {options} -o a")
    for old, new in ("ac", "ba", "cb"):
        Path(f"a/{old}.skecg").rename(f"a/{new}.skecg")
    assert "It is named after" in run("verify a --original in", status=1).errors[1]


@posix
@pytest.mark.parametrize("line", ["compress in -o out", "pack in -o out.parquet"])
def test_what_is_not_stored_is_listed(run, line):
    write("in/a.edf", "elsewhere/b.edf", "in/.hidden/c.edf")
    Path("in/link").symlink_to("../elsewhere")
    Path("in/loop").symlink_to(".")
    Path("in/broken").symlink_to("nowhere")
    Path("in/old.skecg").write_bytes(skecg.compress(np.arange(9), 100))
    Path("in/scan.pdf").write_text("x")
    left = [".hidden/c.edf", "old.skecg", "scan.pdf", "broken", "link", "loop"]
    assert run(line).errors == [f"skecg: not stored: in/{name}" for name in left]
    assert run(f"{line} -f --json").json["not_stored"] == [f"in/{name}" for name in left]
    errors = run("compress in --lossless --all-files -o all", status=1).errors
    assert "in/broken cannot be stored. It is a link to nothing" in errors[1]
    assert "in/link cannot be stored. It is a link to a folder outside" in errors[2]
    assert "in/loop cannot be stored. It is a link to a folder that it lies in" in errors[3]
    assert run("verify all --original in", status=1).verdict.startswith("No: 3 of the 7")


@posix
@pytest.mark.parametrize("target", ["..", "../..", "../../elsewhere", "/"])
def test_no_link_brings_in_a_folder_from_outside(run, target):
    write("home/in/a.edf", "home/private.edf", "elsewhere/b.edf")
    Path("home/in/up").symlink_to(target)
    assert "up cannot be stored" in run("compress home/in --lossless -o all", status=1).errors[1]
    assert list(tree("all")) == ["a.skecg"]


def test_folders_that_lie_too_deep_are_named(run):
    write("in/a.edf", "in/" + "d/" * 101 + "b.edf")
    assert "than 100 folders deep" in run("compress in --lossless -o all", status=1).errors[1]


@pytest.mark.parametrize("output", ["", "-o in/archive"])
def test_an_archive_inside_its_folder_is_not_archived_again(run, output):
    write("in/a.edf", "in/b.csv")
    before = tree("in")
    for _ in range(2):
        assert run(f"compress in --lossless --all-files --force {output}").errors == []
    archive = output[3:] or "in"
    assert run(f"verify {archive} --original in").verdict.startswith("Yes")
    run(f"decompress {archive} -o back")
    assert tree("back") == before


def test_all_files_needs_every_byte_to_be_kept(run):
    for options in ("", "--lossless --anonymize", "--lossless --leads I"):
        assert "needs --lossless" in run(f"compress . --all-files {options}", status=2).errors[0]


def test_a_signal_file_in_a_sub_folder_or_in_other_letters_is_stored(run, record):
    header = Path("r.hea").read_text()
    Path("in/sig").mkdir(parents=True)
    Path("in/q.hea").write_text(header.replace("r.dat", "sig/q.dat"))
    Path("in/U1.HEA").write_text(header.replace("r.dat", "U1.dat"))
    for old, new in [("r.dat", "sig/q.dat"), ("r.dat", "U1.DAT"), ("r.atr", "U1.ATR")]:
        shutil.copy(old, Path("in", new))
    assert run("compress in --lossless -o a").errors == []
    assert_same_record(skecg.decompress("a/U1.skecg"), record)
    np.testing.assert_array_equal(skecg.decompress("a/q.skecg").signal, record.signal)
    run("decompress a -o back")
    assert tree("back") == tree("in")


def test_a_signal_file_above_its_header_fails_or_is_stored_by_itself(run):
    Path("in/deep").mkdir(parents=True)
    Path("in/deep/q.hea").write_text(Path("r.hea").read_text().replace("r.dat", "../q.dat"))
    shutil.copy("r.dat", "in/q.dat")
    for inputs in ("in --recordings-only", "in/deep/q.hea"):
        result = run(f"compress {inputs} --lossless -o a/", status=1)
        assert "outside the record's folder" in result.errors[0]
    assert "outside the record's folder" in run("compress in --lossless -o a").errors[0]
    assert run("verify a in").verdict.startswith("Yes")


@posix
@pytest.mark.parametrize("options", ["", "--lossless"])
def test_recordings_that_share_a_stem_are_all_stored(run, options):
    write("in/x.csv", "in/x.edf", "in/x.hea", "in/12:30.edf")
    for number in (1, 2):
        Path(f"in/1.2.840.100{number}").write_bytes(samples.dicom(samples.COUNTS * number))
    run(f"compress in {options} -o a")
    stems = ["1.2.840", "1.2.840.1002", "12:30", "x", "x.edf", "x.hea"]
    assert set(tree("a")) == {f"{stem}.skecg" for stem in stems}
    assert run("verify a --original in").out.count("PRDN") == (10 if options else 12)
    run("decompress a -o back")
    assert {"x.csv", "x.edf", "x.hea", "12:30.edf"} < set(tree("back"))
    run(f"pack in {options} -o c.parquet")
    assert sorted(skecg.read_collection("c.parquet").metadata.record) == stems
    run("verify c.parquet --original in")


def test_verify_takes_the_original_of_the_stored_format(run):
    write("in/x.csv", "in/x.edf")
    run("compress in/x.edf")
    assert run("verify in/x.skecg --original in").out.count("PRDN") == 2


@pytest.mark.parametrize(
    "line",
    [
        "compress muse.xml -o muse.xml",
        "compress muse.xml -o ./in/../muse.xml",
        "compress muse.xml -o link.skecg",
        "compress r -o r.qrs",
        "compress r --params best.json -o best.json",
        "pack . -o labels.parquet",
        "decompress r.skecg -o link.edf",
        "verify r.skecg r --plot r.dat",
        "verify r.skecg r --plot r.skecg",
        "tune r --trials 1 -o r.dat",
    ],
)
def test_no_command_replaces_one_of_its_inputs(run, line):
    Path("in").mkdir()
    Path("muse.xml").write_bytes(samples.muse())
    Path("best.json").write_text('{"method": "ezw", "params": {}}')
    shutil.copy("r.atr", "r.qrs")
    pd.DataFrame({"age": [1]}).to_parquet("labels.parquet")
    run("compress r --effort fast")
    os.link("muse.xml", "link.skecg")
    os.link("r.skecg", "link.edf")
    before = tree(".")
    assert "is an input, which not even --force" in run(f"{line} --force", status=1).errors[0]
    assert tree(".") == before


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize(
    "line",
    [
        "compress r --lossless -o full.skecg",
        "pack r --lossless -o full.parquet",
        "decompress r.skecg -o full/",
        *(f"decompress r.skecg -o full.{suffix}" for suffix in ("npy", "edf", "csv", "hea")),
    ],
)
def test_an_error_for_lack_of_room_names_the_output_and_the_cause(run, line):
    import resource

    run("compress r --lossless")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        [error] = run(line, status=1).errors
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "full" in error
    assert error.endswith(os.strerror(errno.EFBIG))
    assert [name for name, data in tree(".").items() if "full" in name and data is not None] == []


@posix
def test_a_replaced_file_keeps_its_rights(run):
    run("compress r")
    Path("r.skecg").chmod(0o600)
    run("compress r --force")
    assert stat.S_IMODE(Path("r.skecg").stat().st_mode) == 0o600


@pytest.mark.parametrize("line", ["compress in -o a", "pack in -o c.parquet", "verify done in"])
def test_a_folder_is_listed_once_however_many_records_it_has(run, monkeypatch, line):
    write(*(f"in/{i}.hea" for i in range(3)))
    run("compress in --lossless -o done")
    listed = []
    for name in ("listdir", "scandir"):
        function = getattr(os, name)
        monkeypatch.setattr(os, name, lambda path, f=function: listed.append(str(path)) or f(path))
    run(line.replace("done in", "done --original in"))
    assert listed.count("in") == 1


def test_archives_whose_stored_names_collide_come_back_under_their_own(run):
    write("p1/ecg.edf", "p2/ecg.edf", "p1/w.hea", "p2/w.hea")
    for name in ("p1", "p2"):
        run(f"compress {name}/ecg.edf --lossless -o ar/{name}.skecg")
        run(f"compress {name}/w.hea --lossless -o ar/w{name}.skecg")
    assert "written anew" in run("decompress ar -o out").errors[0]
    for name in ("p1", "p2"):
        assert Path(f"out/{name}.edf").read_bytes() == Path(f"{name}/ecg.edf").read_bytes()
        assert_same_record(read_record(f"out/w{name}"), read_record(f"{name}/w"))
    run("decompress ar/p1.skecg -o one/")
    assert list(tree("one")) == ["ecg.edf"]


@pytest.mark.parametrize("line", ["compress in -o a", "pack in -o c.parquet"])
def test_a_matlab_file_of_results_is_listed_and_fails_nothing(run, line):
    write("in/a.edf")
    savemat("in/results.mat", {"accuracy": 0.9})
    assert run(line).errors[-1] == f"skecg: not stored: {Path('in/results.mat')}"
    run(f"verify {line.split()[-1]} --original in")
    run("compress in/results.mat", status=1)


@pytest.mark.parametrize("line", ["info a", "verify a", "decompress a -o out"])
def test_a_table_of_labels_among_compressed_files_is_listed_and_fails_nothing(run, line):
    run("compress r -o a/")
    pd.DataFrame({"age": [1]}).to_parquet("a/labels.parquet")
    assert run(line).errors == [f"skecg: skipped: {Path('a/labels.parquet')}"]
    run("info a/labels.parquet", status=1)


def test_each_warning_names_its_file(run):
    Path("in").mkdir()
    for name in "ab":
        Path(f"in/{name}.csv").write_text("Smith,II\n1,4\n5,2\n2,7\n")
    errors = run("compress in --fs 100 --units mV --anonymize -o out").errors
    assert [line.split(": ")[2] for line in errors] == [str(Path(f"in/{x}.csv")) for x in "ab"]


def test_not_even_force_lets_one_archive_replace_what_another_has_just_restored(run):
    write("p1/ecg.edf", "p2/ecg.edf")
    run("compress p1 p2 --lossless")
    errors = run("decompress p1/ecg.skecg p2/ecg.skecg -o out --force", status=1).errors
    assert "is the output of" in errors[1]
    assert Path("out/ecg.edf").read_bytes() == Path("p1/ecg.edf").read_bytes()


def test_a_lossless_collection_keeps_folders_of_any_name(run):
    write("in/ward (1)/ecg.hea", "in/ward (2)/ecg.hea")
    run("pack in --lossless -o c.parquet")
    assert run("verify c.parquet in").verdict.startswith("Yes")
    run("decompress c.parquet -o back")
    assert tree("back") == tree("in")


def test_an_archive_is_not_its_own_original(run):
    run("compress r --lossless -o a/")
    assert run("verify a --original a", status=1).verdict == "No: a holds no originals."
