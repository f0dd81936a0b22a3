"""Records that are coded already pass into a collection as they are, with their annotations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import skecg
from skecg import compress_collection, read_collection
from skecg.metrics import prdn
from tests.cli.support import command, tree
from tests.support import annotated_record

RECORDS = [annotated_record(4, random_state=i) for i in range(3)]


def blobs_of(collection):
    return [collection.tobytes(i) for i in range(len(collection))]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The records in/0, in/1 and in/2, each with two annotation files."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for i, record in enumerate(RECORDS):
        skecg.write_record(record, f"in/{i}")
        wfdb.wrann(str(i), "ii", np.array([10, 600 + i]), ["p", "t"], write_dir="in")
    return Path("in")


@pytest.mark.parametrize("target", [{}, {"lossless": True}, {"prdn": 9}])
def test_a_part_is_saved_with_the_same_bytes(tmp_path, target):
    data = compress_collection(RECORDS, metadata=pd.DataFrame({"age": [1, 2, 3]}), **target)
    for options in ({}, target):
        part = compress_collection(data[1:], tmp_path / "part.parquet", overwrite=True, **options)
        assert blobs_of(part) == blobs_of(data)[1:]
        assert part.metadata.age.tolist() == [2, 3]


def test_another_target_codes_them_again():
    exact = compress_collection(RECORDS, lossless=True)
    for records in (exact, blobs_of(exact)):
        assert 8 < prdn(RECORDS[0], compress_collection(records, prdn=9)[0]) <= 9
    with pytest.warns(UserWarning, match="options count only together with a target"):
        assert blobs_of(compress_collection(exact, chunk_seconds=1)) == blobs_of(exact)


def test_anonymising_changes_no_sample_and_drops_the_metadata():
    data = compress_collection(RECORDS, metadata=pd.DataFrame({"name": list("abc")}))
    with pytest.warns(UserWarning, match="leaves out the collection's metadata"):
        anonymous = compress_collection(data, anonymize=True)
    assert anonymous.metadata.empty
    assert anonymous[0].name == ""
    assert anonymous.nbytes < data.nbytes
    np.testing.assert_array_equal(np.asarray(anonymous), np.asarray(data))


def test_a_damaged_archive_and_one_of_files_alone_are_refused(folder):
    blob = skecg.archive("in/0")
    with pytest.raises(ValueError, match=r"Record 0: .*checksum of chunk 1"):
        compress_collection([blob[:-9] + bytes(9)])
    Path("in/0.dat").unlink()
    with pytest.warns(UserWarning, match="archived as they are"):
        blob = skecg.archive("in/0")
    with pytest.raises(ValueError, match="Record 0: It holds only files"):
        compress_collection([blob])


def test_compressed_files_are_packed_as_they_are(folder):
    command("compress", "in", "-o", "small")
    command("pack", "small", "-o", "c.parquet")
    files = sorted(Path("small").iterdir())
    assert blobs_of(read_collection("c.parquet")) == [file.read_bytes() for file in files]
    assert blobs_of(compress_collection(files)) == [file.read_bytes() for file in files]


def test_a_lossless_pack_gives_every_byte_back(folder):
    assert command("pack", "in", "--lossless", "-o", "c.parquet", "--json").json["not_stored"] == []
    command("decompress", "c.parquet", "-o", "out")
    assert tree("out") == tree("in")
    assert command("verify", "c.parquet", "--original", "in").verdict.startswith("Yes")


def test_a_lossy_collection_keeps_annotation_files(folder):
    command("pack", "in", "-o", "c.parquet")
    command("decompress", "c.parquet", "-o", "out")
    assert Path("out/2.ii").read_bytes() == Path("in/2.ii").read_bytes()
    of_paths = compress_collection(sorted(folder.glob("*.hea")))
    assert blobs_of(of_paths) == blobs_of(read_collection("c.parquet"))
    Path("in/1.xws").write_text("A view")
    with pytest.warns(UserWarning, match=r"Record 0 .* not stored: 1\.xws"):
        compress_collection(["in/1"])


def test_an_anonymised_collection_is_verified_in_order(folder):
    record = annotated_record(4, random_state=7)
    record.leads[0].name = "Smith"
    record.leads.append(skecg.io.Lead("id", np.full(1000, 4711), 250))
    skecg.write_record(record, "in/3")
    command("pack", "in", "--anonymize", "-o", "c.parquet")
    for i in range(4):  # The rows are numbered from 0 as well.
        Path(f"in/{i}.hea").rename(f"in/{i + 1}.hea2")
    for path in folder.glob("*.hea2"):
        path.rename(path.with_suffix(".hea"))
    assert command("verify", "c.parquet", "--original", "in").out.count("PRDN") == 8
    Path("in/1.hea").rename("in/9.hea")
    assert "over the promised" in command("verify", "c.parquet", "in", status=1).errors[1]
