"""Names, metadata, saving and joining. No record is decoded for any of them."""

import io
import pickle

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import skecg
from skecg import CorruptFileError, compress_collection, concat_collections, read_collection
from skecg.datasets import make_ecg
from skecg.features import RecordFeatures
from skecg.io._container.chunks import Chunk
from tests.cli.support import command
from tests.support import annotated_record

NAMES = [f"synthetic{i}" for i in range(6)]
TABLE = pd.DataFrame({"age": 40 + np.arange(6)})


@pytest.fixture(scope="module")
def blobs():
    records = (annotated_record(3, random_state=i) for i in range(6))
    return [skecg.compress(record, lossless=True, effort="fast") for record in records]


@pytest.fixture(params=["memory", "disk", "open file"])
def data(request, blobs, tmp_path):
    path = None if request.param == "memory" else tmp_path / "data.parquet"
    collection = compress_collection(blobs, path, metadata=TABLE)
    if request.param == "open file":
        return read_collection(io.BytesIO(path.read_bytes()))
    return collection


def all_bytes(collection):
    return [collection.tobytes(i) for i in range(len(collection))]


def test_records_are_found_by_name(data):
    assert data.names == NAMES
    assert data["synthetic4"].name == "synthetic4"
    assert data[::-1][["synthetic5", "synthetic1"]].metadata.age.tolist() == [45, 41]
    assert "synthetic0" in data
    assert "synthetic0" not in data[1:]
    with pytest.raises(KeyError, match="No record is named 'age'; the names are synthetic0, "):
        data["age"]


def test_a_column_of_paths_names_the_records(data):
    data.metadata["record"] = ["a/x", "b/x", "b/y", "y", None, "z"]
    assert data.names == ["a/x", "b/x", "b/y", "y", "synthetic4", "z"]
    assert [data[name].name for name in ("b/x", "y")] == ["synthetic1", "synthetic3"]
    with pytest.raises(KeyError, match=r"2 records are named 'x': 0 \(a/x\), 1 \(b/x\)"):
        data["x"]
    data.metadata.loc[0, "record"] = "new"
    assert data["x"].name == "synthetic1"


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_changes_in_place_last_and_stay_with_their_collection(data, tmp_path):
    earlier = data[:]
    data.metadata["sick"] = data.metadata.age > 42
    data.metadata.loc[0, "age"] = 7
    data.metadata.rename(columns={"age": "years"}, inplace=True)
    part = data[[0, 5]]
    part.metadata.loc[5, "years"] = 0
    expected = {"years": [7, 45], "sick": [False, True]}
    for each in (data, pickle.loads(pickle.dumps(data)), data.save(tmp_path / "new.parquet")):
        assert each[[0, 5]].metadata.to_dict("list") == expected
    pd.testing.assert_frame_equal(earlier.metadata, TABLE)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("ignore_index", [False, True])
def test_rows_that_are_moved_in_place_raise_until_a_table_is_assigned(data, ignore_index):
    data.metadata.sort_values("age", ascending=False, inplace=True, ignore_index=ignore_index)
    for use in (lambda: data.metadata, lambda: data[:2], lambda: data.dataset("age")):
        with pytest.raises(ValueError, match="changed in place"):
            use()
    data.metadata = TABLE
    assert data[:2].metadata.age.tolist() == [40, 41]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"y": range(6)}),
        pd.DataFrame({"y": range(6)})[::-1],
        pd.DataFrame({"y": range(6)}, index=range(10, 16)),
        pd.DataFrame({"y": range(7)}, index=[*NAMES, "other"])[::-1],
        pd.DataFrame({"y": range(6), "record": NAMES})[::-1].reset_index(drop=True),
    ],
)
def test_with_metadata_gives_each_record_its_row(data, blobs, frame):
    labelled = data.with_metadata(frame)
    assert labelled.metadata.y.tolist() == list(range(6))
    assert (all_bytes(labelled), labelled.names) == (blobs, NAMES)
    assert "age" not in labelled.metadata
    pd.testing.assert_frame_equal(data.metadata, TABLE)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (TABLE[:4], "4 rows for 6 records"),
        (TABLE.assign(record=[*NAMES[:5], "other"]), "no row for synthetic5"),
        (TABLE.assign(record=NAMES[:3] * 2), "several rows for the record 'synthetic0'"),
        (TABLE.assign(skecg=1), "may not have a column 'skecg'"),
        ({"y": range(6)}, "must be a DataFrame"),
    ],
)
def test_metadata_that_does_not_fit(data, frame, message):
    with pytest.raises((TypeError, ValueError), match=message):
        data.with_metadata(frame)


def test_rows_that_could_go_by_position_or_by_index_are_refused(data):
    with pytest.raises(ValueError, match="to go by position"):
        data[::-1].with_metadata(TABLE)


def test_joining_and_saving_keep_the_bytes_and_decode_nothing(data, blobs, tmp_path, monkeypatch):
    monkeypatch.delattr(Chunk, "groups")
    other = compress_collection(blobs[:2], metadata=pd.DataFrame({"site": ["x", "y"]}))
    joined = concat_collections([data[[4, 1]], other, data[5:]])
    saved = joined.save(tmp_path / "joined.parquet")
    for each in (joined, saved, pickle.loads(pickle.dumps(joined))):
        assert all_bytes(each) == [blobs[i] for i in (4, 1, 0, 1, 5)]
        assert each.metadata.index.tolist() == list(range(5))
        assert each.metadata.age.fillna(0).tolist() == [44, 41, 0, 0, 45]
        assert each.metadata.site.fillna("").tolist() == ["", "", "x", "y", ""]
        assert each.shape == (5, 2, 750)


def test_a_collection_is_saved_over_its_own_file_and_into_an_open_one(blobs, tmp_path):
    path, file = tmp_path / "data.parquet", io.BytesIO()
    data = compress_collection(blobs, path)
    with pytest.raises(FileExistsError):
        data.save(path)
    data = data[::-1].save(path, overwrite=True)
    data.save(file)
    assert all_bytes(data) == blobs[::-1]
    assert file.getvalue() == path.read_bytes()


def test_a_damaged_record_is_not_saved(blobs, tmp_path):
    path = tmp_path / "data.parquet"
    compress_collection(blobs, path)
    content = bytearray(path.read_bytes())
    content[content.find(blobs[2]) + len(blobs[2]) - 9] ^= 1
    path.write_bytes(content)
    with pytest.raises(CorruptFileError, match="Record 2 of"):
        read_collection(path).save(tmp_path / "copy.parquet")
    assert list(tmp_path.iterdir()) == [path]


def test_a_wide_table_gets_larger_row_groups(blobs, tmp_path, monkeypatch):
    monkeypatch.setattr("skecg.io._collection.parquet._FOOTER_ENTRIES", 100)
    many = concat_collections([compress_collection(blobs)] * 200)
    wide = many.with_metadata(pd.DataFrame(np.zeros((len(many), 50))).add_prefix("label"))
    n_groups = []
    for each in (many, wide):
        assert all_bytes(each.save(tmp_path / "many.parquet", overwrite=True)) == blobs * 200
        n_groups.append(pq.read_metadata(tmp_path / "many.parquet").num_row_groups)
    assert n_groups[0] > 2 * n_groups[1]


def test_a_slice_pickles_only_its_own_records(data, blobs):
    sent = pickle.dumps(data[[4, 1, 4]])
    assert not any(blobs[i] in sent for i in (0, 2, 3, 5))
    assert all_bytes(pickle.loads(sent)) == [blobs[4], blobs[1], blobs[4]]
    assert pickle.loads(sent).metadata.age.to_dict() == {4: 44, 1: 41}


def test_the_metadata_of_a_file_is_pickled_only_once_it_is_changed(data, tmp_path):
    notes = [{"text": f"note {i}"} for i in range(len(data))]
    saved = data.with_metadata(TABLE.assign(notes=notes)).save(tmp_path / "notes.parquet")
    assert saved.metadata.notes.tolist() == notes
    assert b"note 5" not in pickle.dumps(saved)
    saved.metadata.notes[5]["text"] = "changed"
    assert pickle.loads(pickle.dumps(saved)).metadata.notes[5] == {"text": "changed"}


def test_paths_get_the_columns_of_the_command(tmp_path):
    (tmp_path / "in" / "ward").mkdir(parents=True)
    paths = [tmp_path / "in" / "a.hea", tmp_path / "in" / "ward" / "b.hea"]
    for path, age in zip(paths, ["61", "Unknown"], strict=True):
        record = annotated_record(3)
        record.comments = [f"Age: {age}", "Dx: 426783006"]
        skecg.write_record(record, path)
    command("pack", tmp_path / "in", "-o", tmp_path / "command.parquet")
    data = compress_collection(iter(paths), tmp_path / "library.parquet")
    assert (data.names, list(data.metadata)) == (["a", "ward/b"], ["record", "Age", "Dx"])
    assert len({file.read_bytes() for file in tmp_path.glob("*.parquet")}) == 1
    assert list(compress_collection(paths, metadata=TABLE[:2]).metadata) == ["age"]
    assert list(compress_collection(paths, anonymize=True).metadata) == []


def test_another_rate_than_a_records_own_is_never_ignored(blobs, tmp_path):
    record = annotated_record(3)
    for records in ([record], blobs):
        with pytest.raises(ValueError, match=r"Record 0.*its own rate, 250 Hz; got fs=100"):
            compress_collection(records, fs=100)
    assert all_bytes(compress_collection(blobs, fs=250)) == blobs
    with pytest.raises(TypeError, match="leads"):
        compress_collection([record], leads="I")
    with pytest.warns(UserWarning, match="own rate, 250 Hz, and not fs=100"):
        compress_collection([skecg.write_record(record, tmp_path / "r.hea")], fs=100)
    for use in (RecordFeatures(100).fit, lambda x: skecg.metrics.wave_error(x, x, 100)):
        with pytest.warns(UserWarning, match="own rate, 250 Hz, is used, and not fs=100"):
            use([record])


def test_a_record_is_an_array():
    x = make_ecg(2, n_leads=2, random_state=0)
    record = skecg.Record.from_signal(x, 360)
    assert record.shape == np.shape(record) == (2, 720)
    np.testing.assert_array_equal(np.asarray([record] * 3, "f4"), [x.astype("f4")] * 3)
    assert np.array([record] * 3, dtype=object).tolist() == [record] * 3
    assert pd.Series([record] * 3)[2] is record
    record.leads[0].fs = 180
    assert record.shape == (2, None)
    with pytest.raises(ValueError, match="different rates"):
        np.asarray(record)


def test_notebooks_show_the_facts_and_text_stays_text():
    record = annotated_record(3)
    record.name = record.leads[0].name = record.leads[0].unit = "<img src=x>"
    record.comments = ["<img src=x>"]
    data = compress_collection([record], prdn=7, metadata=pd.DataFrame({"<img src=x>": [1]}))
    for shown in (record, data):
        assert "<img" not in shown._repr_html_()
        assert "&lt;img src=x&gt;, II" in shown._repr_html_()
        assert "250 Hz" in shown._repr_html_()
        assert "250 Hz" in repr(shown)
    assert "prdn=7" in data._repr_html_()
    assert repr(data).endswith("limits=[prdn=7], columns=[<img src=x>])")
    assert repr(data[:0]) == "Collection(shape=(0, None, None), nbytes=0)"
