"""A collection's columns come back as pandas' own would, or there is a word before the work."""

import numpy as np
import pandas as pd
import pytest

import skecg
from skecg import compress_collection, read_collection

GRADES = pd.Categorical(["severe", "normal", "mild"], ["normal", "mild", "grave", "severe"], True)


@pytest.fixture(scope="module")
def blobs():
    """Three records, each larger than a row group."""
    noise = np.random.default_rng(0).integers(-(2**30), 2**30, (3, 40_000))
    return [skecg.compress(x, 100, lossless=True, effort="fast") for x in noise]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"grade": GRADES}),
        pd.DataFrame(np.eye(3)),
        pd.DataFrame(np.eye(3), index=list("abc")),
        pd.DataFrame(np.eye(3), columns=pd.MultiIndex.from_product([["a"], list("xyz")])),
    ],
)
def test_categories_and_column_labels_come_back(blobs, tmp_path, table):
    collection = compress_collection(blobs, tmp_path / "c.parquet", metadata=table)
    pd.testing.assert_frame_equal(collection.metadata, table)
    assert pd.read_parquet(tmp_path / "c.parquet")["skecg"].tolist() == blobs


def test_what_parquet_cannot_hold_is_refused_before_any_record_is_coded(tmp_path):
    records = iter([np.zeros((1, 9))] * 3)
    table = pd.DataFrame({"age": pd.cut([10, 50, 90], 3)})
    with pytest.raises(ValueError, match=r"Parquet cannot hold.*astype\(str\)"):
        compress_collection(records, tmp_path / "c.parquet", 100, metadata=table)
    assert len(list(records)) == 3


def test_values_that_would_change_are_refused(blobs, tmp_path):
    table = pd.DataFrame({"codes": [{"AF": 1}, {"SR": 1}, {"SR": 2}]})
    with pytest.raises(ValueError, match=r"column 'codes' would have \{'AF': 1"):
        compress_collection(blobs, tmp_path / "c.parquet", metadata=table)


def test_a_type_that_would_change_is_named(blobs, tmp_path):
    table = pd.DataFrame({"stage": pd.Categorical([3, 1, 2], [3, 2, 1], ordered=True)})
    with pytest.warns(UserWarning, match="column 'stage' is no longer categorical"):
        compress_collection(blobs, tmp_path / "c.parquet", metadata=table)


def test_the_columns_of_hive_partitions_come_back(blobs, tmp_path):
    table = pd.DataFrame({"site": ["b/c", "a", "b/c"], "fold": [2, 10, 1], "grade": GRADES})
    compress_collection(blobs, tmp_path / "c.parquet", metadata=table)
    pd.read_parquet(tmp_path / "c.parquet").to_parquet(
        tmp_path / "hive", partition_cols=["site", "fold"], index=False
    )
    collection = read_collection(tmp_path / "hive")
    assert [collection.tobytes(i) for i in range(3)] == [blobs[1], blobs[2], blobs[0]]
    found = collection.metadata
    assert found.site.tolist() == ["a", "b/c", "b/c"]
    assert found.fold.tolist() == [10, 1, 2]
    assert (found.grade > "mild").tolist() == [False, False, True]


def test_files_with_different_categories_are_joined_as_categories(blobs, tmp_path):
    for name, blob in zip("ab", blobs, strict=False):
        table = pd.DataFrame({"site": pd.Categorical([name])})
        compress_collection([blob], tmp_path / f"{name}.parquet", metadata=table)
    assert read_collection(tmp_path).metadata.site.cat.categories.tolist() == ["a", "b"]


def test_a_boolean_series_selects_by_its_index(blobs):
    data = compress_collection(blobs, metadata=pd.DataFrame({"age": [70, 20, 50]}))
    is_old = data.metadata.sort_values("age").age > 60
    assert data[is_old].metadata.age.tolist() == [70]
    assert data[is_old].tobytes(0) == blobs[0]
    with pytest.raises(ValueError, match="neither the records' names nor"):
        data[is_old.set_axis(list("abc"))]
