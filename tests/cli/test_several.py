"""Zips, and files of several recordings, in the commands and in `compress_collection`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skecg
from tests.cli.support import tree
from tests.io.foreign import samples
from tests.io.foreign.samples import COUNTS, as_zip, put

STACK = np.stack([COUNTS, -COUNTS, COUNTS[::-1]]) / 200
IDS = np.array([512, 77, 3041])
EXAMS = samples.as_hdf5({"tracings": STACK.transpose(0, 2, 1), "exam_id": IDS})


@pytest.fixture
def database(record):
    """A zip of the record "r", the exams, and a file that is no recording."""
    files = {f"db/{name}": data for name, data in tree(".").items() if name[0] == "r"}
    return put(Path(), {"db.zip": as_zip(files | {"exams.h5": EXAMS, "db/RECORDS": b"r\n"})})


@pytest.fixture
def exams(record):
    return put(Path(), {"exams.h5": EXAMS})


@pytest.fixture(autouse=True)
def nothing_stays_unpacked(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(home := tmp_path_factory.mktemp("temporary")))
    yield
    assert not list(home.glob("skecg-unzipped-*"))


def test_a_file_of_several_becomes_a_folder(run, exams):
    run("compress exams.h5 --fs 500 --units mV")
    assert set(tree("exams")) == {"512.skecg", "77.skecg", "3041.skecg"}
    assert np.abs(skecg.decompress("exams/77.skecg").signal - STACK[1]).max() <= 0.05
    assert run("verify exams --original exams.h5").out.count("PRDN") == 6
    assert run("verify exams/77.skecg exams.h5").out.count("PRDN") == 2
    assert "finished before" in run("compress exams.h5 --fs 500 --units mV --resume").out
    Path("exams/77.skecg").replace("exams/512.skecg")
    errors = run("verify exams --original exams.h5", status=1).errors
    assert "512.skecg: lead lead1 has" in errors[1]
    assert "exams.h5[1] is missing from the archive" in errors[2]


def test_lossless_keeps_the_bytes_unless_the_samples_are_asked_for(run, exams):
    run("compress exams.h5 --lossless")
    assert run("verify exams.skecg exams.h5").verdict.startswith("Yes")
    run("compress exams.h5 --lossless --fs 500 -o whole.skecg")
    assert run("verify whole.skecg exams.h5").verdict.startswith("Yes")
    run("compress exams.h5 --lossless --recordings-only --fs 500 -o out")
    np.testing.assert_array_equal(skecg.decompress("out/exams/3041.skecg").signal, STACK[2])
    assert run("verify out --original exams.h5", status=1).verdict.startswith("No")


@pytest.mark.slow
def test_pack_joins_labels_by_the_identifiers_in_the_file(run, exams):
    pd.DataFrame({"exam_id": [77, 3041, 512], "age": [7, 30, 51]}).to_csv("labels.csv", index=False)
    options = "--fs 500 --lossless --recordings-only --metadata labels.csv --on exam_id -j 2"
    run(f"pack exams.h5 {options} -o a.parquet")
    collection = skecg.read_collection("a.parquet")
    assert list(collection.names) == ["exams/512", "exams/77", "exams/3041"]
    assert collection.metadata["age"].tolist() == [51, 7, 30]
    np.testing.assert_array_equal(collection["77"].signal, STACK[1])
    assert run("verify a.parquet exams.h5 --recordings-only --json").json["not_stored"] == []


def test_anonymous_outputs_are_numbered(run, exams):
    run("compress exams.h5 --fs 500 --anonymize -o out")
    assert set(tree("out")) == {"000001.skecg", "000002.skecg", "000003.skecg"}
    run("pack exams.h5 --fs 500 --anonymize -o a.parquet")
    assert skecg.read_collection("a.parquet").metadata.empty
    for archive in ("out", "a.parquet"):
        assert run(f"verify {archive} --original exams.h5").out.count("PRDN") == 6


def test_a_zip_is_a_folder_whose_files_are_stored_or_listed(run, database):
    report = run("compress db.zip --lossless --recordings-only --fs 500 -o out --json").json
    assert report["not_stored"] == [str(Path("db.zip/db/RECORDS"))]
    assert report["files"][0]["input"] == str(Path("db.zip/db/r.hea"))
    run("decompress out/db/db -o back")
    assert Path("back/r.atr").read_bytes() == Path("r.atr").read_bytes()
    assert "files are identical" in run("verify out db.zip --recordings-only").out
    Path("out/db/db/r.skecg").unlink()
    assert "r.hea is missing" in run("verify out --original db.zip", status=1).errors[-1]


def test_a_zip_beside_recordings_is_listed_and_one_without_them_is_opened(run, database):
    assert "db.zip" in run("pack . --fs 500 -o a.parquet --json").json["not_stored"]
    assert list(skecg.read_collection("a.parquet").names) == ["r"]
    put(Path("in"), {"db.zip": database.read_bytes()})
    run("pack in --fs 500 -o b.parquet")
    assert len(skecg.read_collection("b.parquet")) == 4
    assert len(list(skecg.read_records(".", 500))) == 1 + 2 * 4


def test_errors_name_the_zip_and_no_temporary_folder(run):
    put(Path(), {"a.zip": as_zip({"exams.h5": EXAMS}), "b.zip": as_zip({"../x.csv": b"1"})})
    errors = run("compress a.zip b.zip -o out", status=1).errors
    assert errors[1].startswith(f"skecg: error: {Path('a.zip/exams.h5')}")
    assert "give fs" in errors[1]
    assert "unzipped" not in errors[1]
    assert sum("give fs" in line for line in errors) == 1
    assert "b.zip: the name '../x.csv' in it may lead out" in errors[-2]


def test_a_file_is_not_stored_unless_all_its_recordings_are(run):
    spoilt = samples.watch([COUNTS[0], [*COUNTS[1], "x"], COUNTS[1]])
    put(Path(), {"watch.csv": spoilt})
    report = run("pack watch.csv --skip-bad -o a.parquet --json", status=1).json
    assert report["not_stored"] == ["watch.csv"]
    assert list(skecg.read_collection("a.parquet").names) == ["watch/0", "watch/2"]


def test_a_doubtful_file_of_several_in_a_folder_warns_once(run, exams):
    result = run("compress . -o out")
    assert sum("give fs" in line for line in result.errors) == 1
    assert result.errors[-1] == "skecg: not stored: exams.h5"


def test_a_namesake_of_a_newer_format_leaves_a_record_its_name_and_its_files(run):
    put(Path(), {"r.acq": samples.biopac()})
    run("compress . --lossless -o out")
    assert set(tree("out")) == {"r.skecg", "r.acq.skecg"}
    assert "r.acq" in run("info out/r.skecg --json").json["files"][0]["files"]


def test_variable_on_the_command_line(run):
    put(Path(), {"m.xml": samples.muse()})
    run("compress m.xml --variable median --lossless")
    assert skecg.decompress("m.skecg").shape == (2, 100)


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_compress_collection_takes_them(exams, database, n_jobs):
    alone = skecg.compress_collection(exams, fs=500, lossless=True, n_jobs=n_jobs)
    np.testing.assert_array_equal(alone.read(dtype="float64"), STACK)
    assert alone.names == [f"exams/{number}" for number in IDS]
    with pytest.warns(UserWarning, match="keeps its own rate"):
        both = skecg.compress_collection(iter([database, exams]), fs=500, n_jobs=n_jobs)
    assert list(both.names[::3]) == ["db/db/r", "db/exams/3041", "exams/3041"]
    with pytest.raises(ValueError, match="2 rows for 3 records"):
        skecg.compress_collection([exams], fs=500, metadata=pd.DataFrame({"a": [1, 2]}))
