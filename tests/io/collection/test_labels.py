"""A record gets its own label or an error, and never another's."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.dummy import DummyClassifier

import skecg
from skecg import compress_collection
from skecg.tuning import score_curve
from tests.cli.support import command

EXACT = {"lossless": True, "effort": "fast"}
SETS = {
    "texts": ["JS00001", "JS00002", "JS00010", "JS00011"],
    "numbers": ["1", "2", "10", "11"],
    "padded": ["001", "002", "010", "011"],
    "folders": ["a/100", "b/100", "a/101", "b/102"],
}


def marked(number):
    """A record whose samples say which it is."""
    return skecg.Record.from_signal([[number, number + 1, number]], 100, units="mV")


def mark_of(record):
    return round(record.signal[0, 0])


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    found = {}
    for kind, names in SETS.items():
        folder = tmp_path_factory.mktemp(kind) / "data"
        for number, name in enumerate(names):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            path = skecg.write_record(marked(number), folder / f"{name}.hea")
            found.setdefault(kind, []).append(path)
    return found


def labels_and_marks(data):
    return data.metadata.y.tolist(), [100 + mark_of(record) for record in data]


def table_of(names, heading="record"):
    return pd.DataFrame({heading: names, "y": 100 + np.arange(len(names))}).iloc[[2, 0, 3, 1]]


def test_a_shuffled_table_is_joined_by_name(paths):
    table = table_of(SETS["texts"])
    records = list(map(skecg.read_record, paths["texts"]))
    blobs = [skecg.compress(record, **EXACT) for record in records]
    coded = compress_collection(blobs)
    for inputs in (paths["texts"], iter(paths["texts"]), records, iter(records), blobs, coded):
        data = compress_collection(inputs, metadata=table, **EXACT)
        assert data.metadata.y.tolist() == [100, 101, 102, 103]
        assert data.metadata.y[0] == 100
        assert data["JS00010"].name == "JS00010"


@pytest.mark.parametrize(
    ("kind", "table"),
    [
        ("numbers", table_of([1, 2, 10, 11], "ecg_id").set_index("ecg_id")),
        ("numbers", table_of([1, 2, 10, 11]).set_index("record").rename_axis(None)),
        ("numbers", table_of([1.0, 2.0, 10.0, 11.0], "exam_id").assign(grade=[1, 2, 1, 2])),
        (
            "numbers",
            table_of([1, 2, 10, 11], "ecg_id")
            .assign(patient_id=[1, 2, 10, 11])
            .set_index("ecg_id"),
        ),
        ("padded", table_of([1, 2, 10, 11], "id")),
        ("texts", table_of([f"{name}.hea" for name in SETS["texts"]], "file")),
        ("texts", table_of([f"old\\place\\{name.lower()}.mat" for name in SETS["texts"]], "where")),
        ("folders", table_of([f"data/{name}.dat" for name in SETS["folders"]], "where")),
    ],
)
def test_names_are_compared_as_text_with_or_without_folder_and_suffix(paths, kind, table):
    unlabelled = compress_collection(paths[kind], **EXACT)
    assert unlabelled.with_metadata(table).metadata.y.tolist() == [100, 101, 102, 103]
    data = compress_collection(paths[kind], metadata=table, **EXACT)
    assert data.metadata.y.tolist() == [100, 101, 102, 103]
    assert data.with_metadata(data.metadata.assign(z=1)).metadata.y.equals(data.metadata.y)


@pytest.mark.parametrize(
    ("kind", "table", "message"),
    [
        ("texts", table_of(list("uvwx")), "names such as 'w'"),
        ("texts", table_of(list("uvwx")).set_index("record").rename_axis(None), "in its index"),
        ("texts", table_of(SETS["texts"], "a").assign(b=SETS["texts"]), "each name other records"),
        ("numbers", table_of([1, 2, 10, 11], "grade").reset_index(drop=True), "may be labels"),
        ("folders", table_of(["100", "x", "101", "102"]), "'100' may be any of"),
        ("folders", table_of(["a/100", "b/100", "b/101", "b/102"]), "no row for a/101"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused_before_any_work(
    paths, kind, table, message, monkeypatch
):
    monkeypatch.delattr("skecg.io._collection.writing._code")
    with pytest.raises(ValueError, match=message):
        compress_collection(paths[kind], metadata=table)


def test_the_rows_of_a_folder_beside_the_records_are_not_theirs(paths):
    table = pd.DataFrame({"file": ["b/100.hea"], "y": [1]})
    with pytest.raises(ValueError, match=r"names such as 'b/100\.hea'"):
        compress_collection(paths["folders"][:1], metadata=table)


def test_a_table_that_names_no_record_goes_by_position(paths):
    table = pd.DataFrame({"y": [100, 101, 102, 103], "sick": [0, 1, 1, 2]}, index=[8, 5, 6, 7])
    data = compress_collection(paths["numbers"], metadata=table, **EXACT)
    pd.testing.assert_frame_equal(data.metadata, table)


@pytest.mark.parametrize("as_index", [False, True])
def test_anonymising_joins_by_the_names_and_then_drops_them(paths, as_index):
    table = table_of(SETS["texts"])
    table["file"] = table.record + ".hea"
    table = table.set_index("record") if as_index else table
    data = compress_collection(paths["texts"], metadata=table, anonymize=True, **EXACT)
    pd.testing.assert_frame_equal(data.metadata, pd.DataFrame({"y": [100, 101, 102, 103]}))


def test_a_record_that_is_skipped_takes_no_label_along(paths):
    inputs = [paths["texts"][0].with_name("absent.hea"), *paths["texts"]]
    table = pd.concat([table_of(SETS["texts"]), pd.DataFrame({"record": ["absent"], "y": [0]})])
    with pytest.warns(UserWarning, match="1 of 5 records were skipped"):
        data = compress_collection(inputs, metadata=table, errors="skip", **EXACT)
    assert data.metadata.y.tolist() == [100, 101, 102, 103]


@pytest.mark.parametrize("kind", ["texts", "numbers"])
def test_a_series_goes_by_name_as_a_mask_and_as_labels(paths, kind):
    data = compress_collection(paths[kind], **EXACT)
    y = table_of([int(x) if x.isdigit() else x for x in SETS[kind]]).set_index("record").y
    assert [mark_of(record) for record in data[y == 102]] == [2]
    assert [label for _, label in data.dataset(y)] == [100, 101, 102, 103]


def test_a_score_curve_takes_labels_by_name():
    records = [replace(marked(i), name=f"r{i}") for i in range(4)]
    y = pd.Series([1, 0, 1, 0], index=["r3", "r0", "r2", "r1"])

    def is_right(model, records, labels):
        return float([mark_of(record) // 2 for record in records] == list(labels))

    for data in (records, compress_collection(records, **EXACT)):
        curve = score_curve(DummyClassifier(), data, y, targets=[EXACT], scoring=is_right, cv=2)
        assert curve.mean_score.tolist() == [1, 1]


SPELLINGS = {
    "as it is": str,
    "suffix": "{}.hea".format,
    "folder": "data/{}.dat".format,
    "upper case": str.upper,
    "last part": lambda name: name.rpartition("/")[2],
    "number": lambda name: int(name) if name.isdigit() else name,
}


@st.composite
def spoilt_tables(draw):
    """A kind of names, a table whose rows are shuffled, renamed and dropped, and if it is whole."""
    kind = draw(st.sampled_from(list(SETS)))
    spelling = draw(st.sampled_from(list(SPELLINGS)))
    rows = [(SPELLINGS[spelling](name), 100 + i) for i, name in enumerate(SETS[kind])]
    heading = draw(st.sampled_from(["record", "file", "ecg_id", "which"]))
    # Unless a heading says so, only its values can tell that a column has names.
    are_numbers = kind in ("numbers", "padded") or spelling == "last part"
    most_spoilt = {"record": 4, "file": 4, "ecg_id": 3, "which": 1 if are_numbers else 3}[heading]
    n_spoilt = draw(st.integers(0, most_spoilt))
    rows = draw(st.permutations(rows))
    stranger = (lambda i: 900 + i) if isinstance(rows[0][0], int) else "unknown{}".format
    renamed = [(stranger(i), y) for i, (_, y) in enumerate(rows[:n_spoilt]) if draw(st.booleans())]
    added = [(stranger(9), 999)] * draw(st.integers(0, 1))
    table = pd.DataFrame(
        draw(st.permutations(rows[n_spoilt:] + renamed + added)), columns=[heading, "y"]
    )
    is_index = draw(st.booleans())
    is_clear = (kind, spelling) != ("folders", "last part") and (heading != "which" or is_index)
    return kind, table.set_index(heading) if is_index else table, is_clear and not n_spoilt


@pytest.mark.slow
@settings(max_examples=150)
@given(spoilt_tables())
def test_a_record_gets_its_own_label_or_an_error(paths, case):
    kind, table, must_work = case
    unlabelled = compress_collection(paths[kind], **EXACT)
    for join in (
        unlabelled.with_metadata,
        lambda table: compress_collection(paths[kind], metadata=table, **EXACT),
        lambda table: compress_collection(unlabelled[::-1], metadata=table),
    ):
        with contextlib.suppress(*([] if must_work else [ValueError])):
            labels, marks = labels_and_marks(join(table))
            assert labels == marks


@pytest.mark.slow
@given(spoilt_tables())
def test_the_command_gives_a_record_its_own_label_or_none(paths, tmp_path_factory, case):
    kind, table, must_work = case
    folder = tmp_path_factory.mktemp("pack")
    table.to_csv(folder / "labels.csv", index=table.index.name is not None)
    root = next(path for path in paths[kind][0].parents if path.name == "data")
    options = "--lossless", "--effort", "fast", "--metadata", folder / "labels.csv"
    status = command("pack", root, *options, "-o", folder / "c.parquet", status=None).status
    is_spelt_as_text = kind != "padded" or table.reset_index().to_csv().count("001")
    assert status == 0 or not (must_work and is_spelt_as_text)
    if Path(folder, "c.parquet").exists():
        labels, marks = labels_and_marks(skecg.read_collection(folder / "c.parquet"))
        assert all(
            pd.isna(label) or label == mark for label, mark in zip(labels, marks, strict=True)
        )
