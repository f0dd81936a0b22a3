"""Collections: writing, indexing, other programs, other processes, and damage."""

import json
import multiprocessing
import pickle

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skecg
from skecg import CorruptFileError, compress_collection, read_collection
from skecg.cli import main
from skecg.datasets import make_ecg
from skecg.metrics import compression_ratio, prdn, wave_error
from skecg.transformers import RhythmFeatures
from tests.fixtures.make import FOLDER
from tests.support import annotated_record

Y = np.arange(12) % 2
X = np.array(
    [make_ecg(6, 250, n_leads=2, heart_rate=60 + 50 * y, random_state=i) for i, y in enumerate(Y)]
)
TABLE = pd.DataFrame({"age": 40 + np.arange(12), "Dx": [f"code{y}" for y in Y]})


@pytest.fixture(scope="module")
def blobs():
    return [skecg.compress(x, 250) for x in X]


@pytest.fixture
def path(blobs, tmp_path):
    compress_collection(blobs, tmp_path / "data.parquet", metadata=TABLE)
    return tmp_path / "data.parquet"


@pytest.mark.parametrize("on_disk", [False, True])
def test_each_record_is_what_compress_makes(blobs, tmp_path, on_disk):
    collection = compress_collection(
        X, tmp_path / "c.parquet" if on_disk else None, 250, metadata=TABLE
    )
    assert [collection.tobytes(i) for i in range(12)] == blobs
    assert (len(collection), collection.shape, collection.nbytes) == (
        12,
        X.shape,
        sum(map(len, blobs)),
    )
    np.testing.assert_array_equal(collection[-2], skecg.decompress(blobs[10]))
    pd.testing.assert_frame_equal(collection.metadata, TABLE)
    assert prdn(X, np.asarray(collection), per_signal=True).max() <= 5
    assert wave_error(collection, X) < 13
    assert compression_ratio(X, collection) == X.size * 11 / 8 / collection.nbytes


def test_two_jobs_write_the_same_file(path, tmp_path):
    compress_collection(iter(X), tmp_path / "two.parquet", 250, metadata=TABLE, n_jobs=2)
    assert (tmp_path / "two.parquet").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    "key", [slice(3, 9, 2), [7, 0, 7], Y == 1, TABLE.age > 47, np.array([-1]), []]
)
def test_a_part_is_a_collection_with_its_metadata(path, key):
    whole = read_collection(path)
    part, rows = whole[key], np.arange(12)[key]
    assert [part.tobytes(i) for i in range(len(part))] == [whole.tobytes(i) for i in rows]
    assert part.metadata.age.tolist() == (40 + rows).tolist()


@pytest.mark.parametrize("key", [12, "Dx", (0, 1), [0.5], [True, False]])
def test_a_bad_index(path, key):
    with pytest.raises(IndexError):
        read_collection(path)[key]


def test_records_and_paths_of_any_length_and_an_index(tmp_path):
    records = [annotated_record(4 + i, random_state=i) for i in range(3)]
    items = [records[0], skecg.write_record(records[1], tmp_path / "r.hea"), records[2]]
    table = pd.DataFrame({"age": [1, 2, 3]}, index=pd.Index([7, 8, 9], name="id"))
    collection = compress_collection(items, tmp_path / "c.parquet", metadata=table, lossless=True)
    assert collection.shape == (3, 2, None)
    assert collection[::2].metadata.index.tolist() == [7, 9]
    np.testing.assert_array_equal(np.asarray(collection[[1]]), [records[1].signal])
    with pytest.raises(ValueError, match="differ in their leads or lengths"):
        np.asarray(collection)


def test_a_bad_record_is_named_and_nothing_is_written_unless_it_is_skipped(tmp_path):
    records, target = (
        [X[0], np.full((2, 9), np.inf), tmp_path / "no.hea", X[1]],
        tmp_path / "c.parquet",
    )
    with pytest.raises(ValueError, match=r"Record 1: .*infinity"):
        compress_collection(records, target, 250)
    assert list(tmp_path.iterdir()) == []
    with pytest.warns(UserWarning, match=r"2 of 4 records were skipped.*Record 2 \(.*no.hea"):
        collection = compress_collection(records, target, 250, metadata=TABLE[:4], errors="skip")
    assert [index for index, _ in collection.skipped] == [1, 2]
    assert collection.metadata.age.tolist() == [40, 43]


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (X[0], {}, r"X\[:, None\]"),
        (X, {"metadata": TABLE[:3]}, "3 rows for 12 records"),
        (iter(X[:2]), {"metadata": TABLE[:3]}, "3 rows for 2 records"),
        (X, {"metadata": TABLE.assign(skecg=1)}, "may not have a column 'skecg'"),
        ([], {}, "no record to store"),
        ("folder", {}, "For a folder"),
        (X, {"prnd": 5}, "prnd"),
    ],
)
def test_bad_arguments(records, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compress_collection(records, fs=250, **options)


def test_pandas_reads_and_filters_it_without_us(path, blobs, tmp_path):
    table = pd.read_parquet(path, filters=[("age", ">", 49)])
    assert table["skecg"].tolist() == blobs[10:]
    table.to_parquet(tmp_path / "older.parquet")
    assert read_collection(tmp_path / "older.parquet").shape == (2, 2, 1500)


def test_a_folder_opens_as_one(blobs, tmp_path):
    for k in range(3):
        rows = slice(4 * k, 4 * k + 4)
        compress_collection(
            blobs[rows], tmp_path / f"{k}.parquet", metadata=TABLE[rows].reset_index(drop=True)
        )
    collection = read_collection(tmp_path)
    assert [collection.tobytes(i) for i in range(12)] == blobs
    pd.testing.assert_frame_equal(collection.metadata, TABLE)


def test_one_record_is_read_without_the_rest(blobs, tmp_path, monkeypatch):
    collection = compress_collection(blobs * 200, tmp_path / "c.parquet")
    sizes, read = [], pq.ParquetFile.read_row_group

    def counted(*args, **options):
        sizes.append((table := read(*args, **options)).nbytes)
        return table

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", counted)
    assert collection.tobytes(1213) == blobs[1]
    assert 0 < sum(sizes) < collection.nbytes / 4
    assert len(pickle.dumps(collection[:5])) < 2000


def test_model_selection_takes_it(path):
    collection = read_collection(path)
    train, _, y, _ = train_test_split(collection, Y, random_state=0)
    assert train.metadata.Dx.tolist() == [f"code{label}" for label in y]
    model = make_pipeline(RhythmFeatures(250), StandardScaler(), LogisticRegression())
    assert cross_val_score(model, collection, Y, cv=3).min() == 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_read_it_whether_forked_or_sent(path):
    collection = read_collection(path)
    expected = [collection.tobytes(i) for i in range(12)]
    assert Parallel(2)(delayed(collection.tobytes)(i) for i in range(12)) == expected
    if "fork" in multiprocessing.get_all_start_methods():  # As a DataLoader's workers are.
        context = multiprocessing.get_context("fork")
        queue = context.SimpleQueue()
        child = context.Process(target=lambda: queue.put(collection.tobytes(7)))
        child.start()
        assert queue.get() == expected[7]
        child.join()


def test_a_file_that_was_replaced_is_not_read_as_the_old_one(path, blobs):
    sent = pickle.dumps(read_collection(path))
    compress_collection(blobs[::-1], path, overwrite=True)
    with pytest.raises(ValueError, match="has changed since it was opened"):
        pickle.loads(sent)[0]


def test_a_damaged_record_is_named_and_the_others_are_there(path, blobs):
    data = bytearray(path.read_bytes())
    data[data.find(blobs[5]) + 60] ^= 1
    path.write_bytes(data)
    with pytest.raises(CorruptFileError, match=r"Record 5 of .*data.parquet.*checksum"):
        read_collection(path)[5]
    assert read_collection(path).tobytes(6) == blobs[6]
    with pytest.warns(UserWarning, match=r"left out: \[5\]"):
        assert 45 not in read_collection(path, salvage=True).metadata.age.tolist()


def test_a_cut_file_names_the_record_and_can_be_salvaged(path, blobs):
    data = path.read_bytes()
    path.write_bytes(data[: data.find(blobs[7]) + 50])
    with pytest.raises(CorruptFileError, match=r"in record 7 .*salvage=True"):
        read_collection(path)
    with pytest.warns(UserWarning, match="Only 7 records"):
        assert read_collection(path, salvage=True).tobytes(-1) == blobs[6]


def test_the_committed_collection_of_version_1_opens():
    collection = read_collection(FOLDER / "collections" / "v1.parquet")
    assert collection.metadata.to_dict("list") == {
        "age": [40, 41, 42],
        "Dx": ["code0", "code1", "code0"],
    }
    np.testing.assert_array_equal(np.asarray(collection), np.arange(60).reshape(3, 2, 10) ** 2)


def test_the_command_packs_describes_verifies_and_restores(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        with pytest.raises(SystemExit) as exit:
            main([*line.split(), "--json"])
        assert exit.value.code == status
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "in" / "ward").mkdir(parents=True)
    for i, name in enumerate(["a", "ward/b"]):
        record = annotated_record(5, random_state=i)
        record.comments = [f"Age: {['61', 'Unknown'][i]}", "Dx: 426783006", "a remark"]
        skecg.write_record(record, f"in/{name}.hea")
    (tmp_path / "in" / "bad.hea").write_text("nonsense")
    assert "bad.hea" in run("pack in -o d.parquet", 1)["failed"][0]["error"]
    assert not (tmp_path / "d.parquet").exists()
    assert run("pack in -o d.parquet --skip-bad", 1)["files"][0]["records"] == 2
    table = read_collection("d.parquet").metadata
    assert table.fillna(0).to_dict("list") == {
        "record": ["a", "ward/b"],
        "Age": [61, 0],
        "Dx": ["426783006"] * 2,
    }
    assert run("info d.parquet")["files"][0]["columns"] == ["record", "Age", "Dx"]
    assert len(run("verify d.parquet --original in")["files"][1]["leads"]) == 2
    run("decompress d.parquet -o out")
    assert prdn(record, skecg.read_record("out/ward/b")) <= 5
    run("pack in/a.hea -o anonymous.parquet --anonymize")
    assert list(pd.read_parquet("anonymous.parquet").filter(regex="^(?!skecg)")) == []
    run("compress in/a.hea in/ward -o one")
    run("compress in/a.hea in/ward -o two --jobs 2")
    assert (tmp_path / "one" / "b.skecg").read_bytes() == (
        tmp_path / "two" / "b.skecg"
    ).read_bytes()


def test_a_name_in_a_collection_never_leads_out_of_the_folder(blobs, tmp_path):
    compress_collection(
        blobs[:2], tmp_path / "c.parquet", metadata=pd.DataFrame({"record": ["../x", "/y"]})
    )
    with pytest.raises(SystemExit, match="0"):
        main(["decompress", str(tmp_path / "c.parquet"), "-o", str(tmp_path / "out")])
    assert {file.name for file in tmp_path.rglob("*.npy") if file.parent.name == "out"} == {
        "0.npy",
        "1.npy",
    }
