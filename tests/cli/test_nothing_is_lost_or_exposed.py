"""No call replaces, drops or exposes anything, unless it was told to."""

import os
import stat
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyedflib
import pytest

import skecg
from skecg import compress_collection, read_record, write_record
from tests.cli.support import tree
from tests.io.foreign import samples
from tests.support import annotated_record

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX rights")


def test_a_part_does_not_replace_its_original(record, monkeypatch):
    part = skecg.decompress(skecg.compress(record), stop=10)
    before = tree(".")
    monkeypatch.delattr("skecg.io._foreign.writing.staged")  # No work is begun.
    with pytest.raises(FileExistsError, match=r"r\.hea exists; overwrite=True"):
        write_record(part, part.name)
    assert tree(".") == before


@pytest.mark.parametrize(
    ("other", "name"), [("night.dat", "night.hea"), ("night.atr", "night"), ("n.csv.json", "n.csv")]
)
def test_nor_does_a_record_replace_or_adopt_another_ones_files(record, other, name):
    Path(other).write_text("precious")
    before = tree(".")
    with pytest.raises(FileExistsError, match=f"{other} exists"):
        write_record(replace(record, annotations=[]), name)
    assert tree(".") == before


def test_a_collection_replaces_a_file_only_if_told_to(record):
    data = compress_collection([record], "c.parquet")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        compress_collection([record], "c.parquet")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        data.save("c.parquet")
    assert len(compress_collection([record] * 2, "c.parquet", overwrite=True)) == 2


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    ("inputs", "output"),
    [
        (lambda: "exams.npz", "exams.npz"),
        (lambda: iter(["exams.npz"]), "link.parquet"),
        (lambda: skecg.read_records("exams.npz"), "exams.npz"),
        (lambda: ["r.hea"], "r.dat"),
        (lambda: ["r.hea", "broken.edf"], "broken.edf"),
        (lambda: skecg.read_collection("c.parquet"), "c.parquet"),
    ],
)
def test_a_collection_never_replaces_an_input(record, inputs, output, overwrite):
    np.savez("exams.npz", ecg=[record.signal] * 3, fs=250)
    os.link("exams.npz", "link.parquet")
    Path("broken.edf").write_text("precious")
    compress_collection([record], "c.parquet", lossless=True)
    before = tree(".")
    with pytest.raises(FileExistsError, match="is an input" if overwrite else None):
        compress_collection(inputs(), output, overwrite=overwrite, errors="skip", prdn=9)
    assert tree(".") == before


@pytest.fixture
def folder(record):
    """A recording, a table with a column of notes, and a document."""
    Path("in/empty").mkdir(parents=True)
    write_record(record, "in/a.hea")
    rows = (f"{i / 250},{x:.3f},{'dizzy' * (i == 9)}\n" for i, x in enumerate(record.signal[0]))
    Path("in/b.csv").write_text("time,II,notes\n" + "".join(rows))
    Path("in/report.pdf").write_bytes(b"%PDF-1.4\n" + bytes(range(256)))


def test_lossless_means_every_byte_of_every_file(run, folder):
    assert run("compress in --lossless -o archive").errors == []
    assert run("verify archive --original in").verdict.startswith("Yes")
    run("decompress archive -o back")
    assert tree("back") == tree("in")


@pytest.mark.filterwarnings("ignore:.*Columns of text")
@pytest.mark.parametrize(
    "line", ["compress in/b.csv --lossless -o out/", "pack in/b.csv --lossless -o out/b.parquet"]
)
def test_a_table_by_itself_keeps_its_notes(run, folder, line):
    run(line)
    run("decompress out -o back")
    [restored] = Path("back").rglob("b.csv")
    assert restored.read_bytes() == Path("in/b.csv").read_bytes()
    assert skecg.restore(skecg.archive("in/b.csv"), "own")[0].read_bytes() == restored.read_bytes()


@pytest.mark.parametrize("output", ["compress in -o archive", "pack in -o archive/c.parquet"])
@pytest.mark.parametrize("as_json", ["", "--json"])
def test_a_lossless_archive_that_lacks_a_file_does_not_verify(run, folder, output, as_json):
    errors = run(f"{output} --lossless --recordings-only").errors
    assert errors[-1] == f"skecg: not stored: {Path('in/report.pdf')}"
    run(f"verify archive --original in {as_json}", status=1)
    run(f"verify archive --original in {as_json} --recordings-only")


def test_pack_fails_where_it_cannot_keep_every_byte(run, folder):
    assert "report.pdf byte for byte" in run("pack in --lossless -o c.parquet", status=1).errors[-2]


def test_both_strips_of_a_dicom_file_are_stored(run):
    counts = np.tile(samples.COUNTS, 200)
    groups = [samples.multiplex_group(counts), samples.multiplex_group(-counts)]
    Path("two.dcm").write_bytes(samples.dicom(groups=groups))
    expected = [record.signal for record in skecg.read_records("two.dcm")]
    run("compress two.dcm --max-error 0 -o out")
    run("pack two.dcm --max-error 0 -o c.parquet")
    files = map(skecg.decompress, sorted(Path("out").rglob("*.skecg")))
    own = compress_collection("two.dcm", lossless=True)
    for stored in (files, skecg.read_collection("c.parquet"), own):
        np.testing.assert_array_equal([record.signal for record in stored], expected)
    assert len(expected) == 2


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def modes(path):
    """The rights of the files, and those of the folders."""
    found = [Path(path), *Path(path).rglob("*")]
    return tuple(
        {stat.S_IMODE(x.stat().st_mode) for x in found if x.is_dir() == is_folder}
        for is_folder in (False, True)
    )


@posix
@pytest.mark.usefixtures("usual_umask", "folder")
@pytest.mark.parametrize(
    ("of_files", "of_folder", "expected"),
    [
        (0o600, 0o755, ({0o600}, {0o755})),
        (0o644, 0o700, ({0o600}, {0o700})),
        (0o644, 0o750, ({0o640}, {0o750})),
        (0o444, 0o755, ({0o644}, {0o755})),
    ],
)
@pytest.mark.parametrize(
    "line",
    [
        "compress in --lossless -o out",
        "compress in --recordings-only -o out",
        "pack in -o out/c.parquet",
    ],
)
def test_no_output_of_the_command_is_more_readable_than_its_input(
    run, line, of_files, of_folder, expected
):
    for file in Path("in").glob("*.*"):
        file.chmod(of_files)
    Path("in").chmod(of_folder)
    run(line)
    run("decompress out -o back")
    assert modes("out") == modes("back") == expected


def through_a_collection(path):
    return compress_collection([path], "private.parquet", lossless=True)


@posix
@pytest.mark.usefixtures("usual_umask")
@pytest.mark.parametrize(
    "write",
    [
        lambda: write_record(read_record("r.hea").select(0).anonymize(), "out/a.csv"),
        lambda: compress_collection(["r.hea"], "out/c.parquet"),
        lambda: compress_collection(map(read_record, ["r.hea"]), "out/c.parquet"),
        lambda: compress_collection(["r.hea"]).anonymize().save("out/c.parquet"),
        lambda: through_a_collection("r.hea")[:1].save("out/c.parquet"),
        lambda: write_record(through_a_collection("r.hea")[0], "out/a.edf"),
        lambda: write_record(skecg.decompress("r.skecg"), "out/a.hea"),
        lambda: write_record(skecg.decompress("r.skecg", stop=5), "out/a.hea"),
        lambda: skecg.restore("r.skecg", "out"),
    ],
)
def test_nor_is_any_from_python(run, write):
    Path("r.dat").chmod(0o600)
    run("compress r.hea --lossless")
    Path("out").mkdir()
    write()
    assert modes("out")[0] == {0o600}


@posix
@pytest.mark.usefixtures("usual_umask")
def test_nor_is_a_file_that_is_replaced_or_that_has_another_group(run):
    run("compress r.hea")
    Path("r.dat").chmod(0o640)
    run("compress r.hea --force")
    assert modes("r.skecg")[0] == {0o640}
    others = {*os.getgroups(), *([1] if os.geteuid() == 0 else [])} - {os.getegid()}
    if not others:
        pytest.skip("this user has only one group")
    os.chown("r.dat", -1, others.pop())
    run("compress r.hea -o other.skecg")
    assert modes("other.skecg")[0] == {0o600}


@pytest.fixture
def named_edf(record):
    Path("ward").mkdir()
    header = pyedflib.highlevel.make_header(
        patientname="Jane Doe", patientcode="4711", birthdate="17 mar 1951", technician="Smith"
    )
    leads = pyedflib.highlevel.make_signal_headers(["II"], "mV", 250, -5, 5)
    pyedflib.highlevel.write_edf("ward/Doe_Jane.edf", record.signal[:1], leads, header)
    return "ward/Doe_Jane.edf"


def test_identifiers_make_no_column(run, named_edf, record):
    comments = [
        "Age: 85",
        "Dx: 164889003",
        "AF: 1",
        "Name: Jo",
        "MRN: 12",
        "Nachname: Doe",
        "Ort: Ulm",
    ]
    write_record(replace(record, comments=comments), "ward/a.hea")
    run("pack ward -o c.parquet")
    for data in (
        compress_collection([named_edf, "ward/a.hea"]),
        skecg.read_collection("c.parquet"),
    ):
        assert list(data.metadata) == ["record", "Age", "Dx", "AF"]


def test_a_collection_is_anonymised_without_being_coded_again(named_edf):
    data = compress_collection([named_edf], metadata=pd.DataFrame({"who": ["Jane"]}))
    assert "Doe" in str(data[0].comments)
    anonymous = data.anonymize().save("c.parquet")
    assert (anonymous.names, anonymous[0].comments, anonymous[0].start_time) == ([""], [], None)
    assert (anonymous.metadata.shape, anonymous[0].generations) == ((1, 0), 1)
    assert anonymous.nbytes < data.nbytes
    np.testing.assert_array_equal(anonymous[0].signal, data[0].signal)


def test_anonymous_outputs_are_numbered_and_the_report_says_which_is_which(run, named_edf):
    first = Path("ward/000001.skecg")
    assert run(f"compress {named_edf} --anonymize").out.startswith(f"{Path(named_edf)} -> {first}")
    kept = first.read_bytes()
    write_record(annotated_record(5), "ward/Roe_Richard.hea")
    run("compress ward/Roe_Richard.hea --anonymize --force")
    assert (first.read_bytes(), Path("ward/000002.skecg").exists()) == (kept, True)

    Path("ward/Poe").mkdir()
    write_record(annotated_record(6), "ward/Poe/night.hea")
    for resume in ("", "--resume"):
        run(f"compress ward --anonymize -o out {resume}")
        assert set(tree("out")) == {"000001.skecg", "000002.skecg", "000003.skecg"}
    assert run("verify out --original ward").out.count("PRDN") == 5


def test_names_stay_only_if_that_is_asked_for(run, named_edf):
    run(f"compress {named_edf} --anonymize --keep-names")
    run("decompress ward/Doe_Jane.skecg --anonymize -o back/")
    assert set(tree("back")) == {"000001.edf"}
    run(f"pack {named_edf} --anonymize --keep-names -o c.parquet")
    assert skecg.read_collection("c.parquet").metadata.to_dict("list") == {"record": ["Doe_Jane"]}
    assert "is for --anonymize" in run(f"compress {named_edf} --keep-names", status=2).errors[0]
