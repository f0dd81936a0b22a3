"""`pack --metadata`, and tables of labels among recordings."""

from pathlib import Path

import pandas as pd
import pytest

import skecg
from tests.support import annotated_record

PACK = "pack in -o data.parquet --lossless --effort fast"


@pytest.fixture(autouse=True)
def folder(run):
    Path("in/ward").mkdir(parents=True)
    for name in ("001", "002", "ward/003"):
        record = annotated_record(2)
        record.comments = ["Age: 50"]
        skecg.write_record(record, f"in/{name}.hea")


def metadata():
    return skecg.read_collection("data.parquet").metadata


@pytest.mark.parametrize(
    "content",
    [
        b"id,y\n003,30\n001,10\n002,20\n",
        b"id,y\nward/003,30\n001.hea,10\nin/002.dat,20\n",
        b"\xef\xbb\xbfid;y\r\n\r\nward\\003;30\r\n 001 ;10\r\n./002;20\r\n",
        "Labels\t\n\ny\tid\n30\t003\n10\t001\n20\t002\n".encode("utf-16"),
    ],
)
@pytest.mark.parametrize("on", ["", "--on id"])
def test_rows_go_by_name_or_path(run, content, on):
    Path("labels.csv").write_bytes(content)
    assert run(f"{PACK} --metadata labels.csv {on}").errors == []
    assert metadata()[["record", "Age", "y"]].to_numpy().tolist() == [
        ["001", 50, 10],
        ["002", 50, 20],
        ["ward/003", 50, 30],
    ]


def test_what_has_no_partner_is_reported_and_values_keep_their_meaning(run):
    Path("in/labels.csv").write_text(
        "record,sick,code,grade,patient,dose,Age\n"
        "002,True,007,NA,9007199254740993,1.5,61\n"
        "009,False,1,A,1,2,62\n"
        "001,False,12,None,2,n/a,63\n"
    )
    result = run(f"{PACK} --metadata in/labels.csv --json")
    [report] = result.json["files"]
    assert (report["rows_without_record"], report["records_without_row"]) == (["009"], ["ward/003"])
    assert sum("have no" in line or "replace those" in line for line in result.errors) == 3
    table = metadata()
    assert table.iloc[1].tolist() == ["002", True, "007", "NA", "9007199254740993", 1.5, 61]
    assert table.iloc[2, 1:].isna().all()


def test_a_parquet_table_and_anonymising(run):
    pd.DataFrame({"y": [2, 1]}, pd.Index(["002", "001"], name="id")).to_parquet("labels.parquet")
    run(f"{PACK} --metadata labels.parquet --anonymize")
    assert metadata().fillna(0).to_dict("list") == {"y": [1, 2, 0]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,y\n001,1\n", "--on name", "no column 'name'; its columns are 'id', 'y'"),
        ("id,y\n1,1\n", "--on id", "no record in its column 'id'. The records are 001, 002"),
        ("id,y\nward/001,1\n", "", "no record in any column"),
        ("a,b\n001,002\n", "", "choose one with --on"),
        ("id,y\n001,1\n001.hea,2\n", "", "several rows for the record '001'"),
        ("001,1\n002,2\n", "", "add a row with the names"),
        ("id,y\n001,1,2\n", "--on id", "more cells than there are columns"),
        ("id,y,y\n001,1,2\n", "", "several columns named 'y'"),
        ("id,skecg\n001,1\n", "", "may not have a column 'skecg'"),
    ],
)
def test_a_table_that_does_not_fit_stops_it(run, content, options, message):
    Path("labels.csv").write_text(content)
    assert message in run(f"{PACK} --metadata labels.csv {options}", 1).errors[-1]
    assert not Path("data.parquet").exists()


def test_a_name_that_several_records_have_is_refused(run):
    Path("in/other").mkdir()
    skecg.write_record(annotated_record(2), "in/other/003.hea")
    Path("labels.csv").write_text("id,y\n003,1\n")
    assert "'003' may be any of" in run(f"{PACK} --metadata labels.csv", 1).errors[-1]
    assert "which is not given" in run(f"{PACK} --on id", 2).errors[-1]


@pytest.mark.parametrize("options", ["", "--fs 250"])
def test_labels_and_prose_in_the_folder_are_listed_and_not_packed(run, options):
    Path("in/codes.csv").write_text("Acronym,Name,Code\nAF,fibrillation,164\nSB,bradycardia,426\n")
    Path("in/LICENSE.txt").write_text("Licence\n\nYou may share this.\nYou must give credit.\n")
    assert "cannot give back" in run(f"{PACK} {options}", status=1).errors[-3]
    report = run(f"{PACK} {options} --recordings-only --force --json").json
    assert report["files"][0]["records"] == 3
    assert sorted(Path(file).name for file in report["not_stored"]) == ["LICENSE.txt", "codes.csv"]


def test_samples_without_a_rate_are_still_an_error(run):
    rows = (f"{i % 7}e-2,0.{i}mV,{'N' if i % 2 else 'V'}\n" for i in range(50))
    Path("in/samples.csv").write_text("".join(rows))
    assert "samples.csv" in run(PACK, 1).errors[-1]
