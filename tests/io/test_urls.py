"""Files and collections behind URLs: few requests, and the right samples or a clear error."""

import io
import pickle
import tempfile
import traceback

import fsspec
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import skecg
from skecg import RecordReader
from skecg._utils import urls
from skecg.datasets import make_ecg
from skecg.features import RecordFeatures
from skecg.io import read_beats
from tests.cli.support import command
from tests.io.foreign.samples import as_zip
from tests.servers import serving
from tests.support import annotated_record, assert_same_record

FS = 100
OPTIONS = {"lossless": True, "effort": "fast", "chunk_seconds": 60}


@pytest.fixture(scope="module")
def record():
    return annotated_record(600, FS)


@pytest.fixture(scope="module")
def blob(record):
    return skecg.compress(record, block_seconds=5, **OPTIONS)


@pytest.fixture
def server(blob):
    with serving(**{"r.skecg": blob}) as server:
        yield server


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    monkeypatch.setattr(urls, "_PAUSES", (0.02, 0.05))


@pytest.fixture
def unsent(tmp_path, monkeypatch):
    """Where the files go that cannot be sent."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: list(tmp_path.glob("skecg-unsent-*/*"))


@pytest.fixture
def memory(tmp_path):
    yield f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").store.clear()


def assert_window(actual, blob, start, stop):
    assert_same_record(actual, skecg.decompress(blob, start=start, stop=stop))


@pytest.mark.parametrize("span", [(401, 404), (418, 423), (0, 10), (410, 420.001), (100, 500)])
def test_three_requests_to_open_and_three_for_a_window(server, blob, span):
    with RecordReader(server.url("r.skecg")) as reader:
        assert len(server.sent) == 3
        assert_window(reader.read(*span), blob, *span)
    assert len(server.sent) <= 6
    assert sum(server.sent) < len(blob) * (0.12 + (span[1] - span[0]) / 500)


def test_a_file_without_an_index(server, record):
    server.files["plain"] = blob = skecg.compress(record, **OPTIONS)
    assert_window(skecg.decompress(server.url("plain"), start=418, stop=423), blob, 418, 423)
    assert sum(server.sent) < len(blob) / 3


@pytest.mark.parametrize("lack", ["serves_ranges", "states_sizes"])
def test_a_plain_server_sends_the_file_once(server, blob, lack):
    setattr(server, lack, False)
    with RecordReader(server.url("r.skecg")) as reader:
        n_requests = len(server.sent)
        for start in (500, 20):
            assert_window(reader.read(start, start + 9), blob, start, start + 9)
    assert len(server.sent) == n_requests


def test_a_dropped_connection_is_tried_again_and_then_named(server, blob):
    with RecordReader(server.url("r.skecg?token=secret"), salvage=False) as reader:
        server.n_drops = 2
        assert_window(reader.read(300, 309), blob, 300, 309)
        server.n_drops = 99
        with pytest.raises(ConnectionError, match=r"r\.skecg cannot be read") as caught:
            reader.read(500, 509)
        assert "secret" not in str(caught.value)
        server.n_drops = 0
        assert_window(reader.read(500, 509), blob, 500, 509)


@pytest.mark.parametrize("blocks", [5, None])
@pytest.mark.parametrize("change", ["same size", "shorter", "gone"])
def test_a_file_that_changes_is_never_mixed_with_the_old(server, blocks, change):
    x = np.random.default_rng(0).integers(100, 120, 600 * FS)
    old, new = (skecg.compress(x + k, FS, block_seconds=blocks, **OPTIONS) for k in (0, 1))
    assert len(old) == len(new)
    server.files["x"] = old
    with RecordReader(server.url("x")) as reader:
        server.files["x"] = {"same size": new, "shorter": new[:5000], "gone": None}[change]
        with pytest.raises(ValueError, match="has changed since it was opened"):
            reader.read(500, 509)


def test_storage_options_and_files_that_cannot_be_had(server, blob):
    url = server.url("r.skecg")
    with pytest.raises(FileNotFoundError, match="missing does not exist"):
        skecg.decompress(server.url("missing"))
    server.password = "Open sesame"
    with pytest.raises(ConnectionError, match="403"):
        skecg.decompress(url)
    options = {"headers": {"Authorization": server.password}}
    assert_window(skecg.decompress(url, stop=5, storage_options=options), blob, None, 5)
    with pytest.raises(ValueError, match="storage_options is for URLs"):
        skecg.decompress(blob, storage_options=options)


def test_all_readers_take_urls_and_files(memory, tmp_path):
    record = annotated_record()
    archive = skecg.archive(skecg.write_record(record, tmp_path / "r"))
    url = f"{memory}/r.skecg"
    with fsspec.open(url, "wb") as file:
        file.write(archive)
    assert len(skecg.restore(url, tmp_path / "out")) == 3
    np.testing.assert_array_equal(read_beats(url).times, read_beats(archive).times)
    features = RecordFeatures().fit_transform([archive, url, io.BytesIO(archive)])
    np.testing.assert_array_equal(features[1:], features[[0, 0]])
    collection = skecg.compress_collection([url, io.BytesIO(archive)])
    assert [collection.tobytes(0), collection.tobytes(1)] == [archive, archive]
    with fsspec.open(url) as file:
        for source in (file, fsspec.open(url), f"simplecache::{url}"):
            assert_same_record(skecg.decompress(source), record)


@pytest.fixture(scope="module")
def records():
    return np.random.default_rng(0).integers(0, 2**15, (48, 1, 8000)).astype(np.int16)


@pytest.fixture(scope="module")
def packed(records):
    file = io.BytesIO()
    metadata = pd.DataFrame({"age": range(48), "site": pd.Categorical(["a", "b"] * 24)})
    skecg.compress_collection(records, file, FS, metadata=metadata, lossless=True, effort="fast")
    return file.getvalue()


def test_a_remote_collection_fetches_a_row_group(server, packed, records):
    server.files["c.parquet"] = packed
    collection = skecg.read_collection(server.url("c.parquet"))
    np.testing.assert_array_equal(collection[20], records[20])
    assert sum(server.sent) < len(packed) / 3
    assert collection.shape == records.shape
    pd.testing.assert_frame_equal(collection.metadata, skecg.read_collection(packed).metadata)
    assert sum(server.sent) < len(packed) / 3
    pickled = pickle.dumps(collection)
    assert len(pickled) < 2000
    np.testing.assert_array_equal(pickle.loads(pickled)[3], records[3])


def test_a_remote_collection_that_fails(server, packed, records):
    server.files["c.parquet"] = packed
    collection = skecg.read_collection(server.url("c.parquet"))
    server.n_drops = 99
    with pytest.raises(ConnectionError, match="cannot be read"):
        collection[0]
    server.n_drops = 0
    first, second = map(skecg.read_collection(packed).tobytes, (0, 1))
    server.files["c.parquet"] = packed.replace(first, second[: len(first)].ljust(len(first)))
    with pytest.raises(ValueError, match="has changed since it was opened"):
        collection[0]
    server.files["c.parquet"] = packed[:-1] + b"?"
    with pytest.warns(UserWarning, match="Only 48 records are left"):
        assert len(skecg.read_collection(server.url("c.parquet"), salvage=True)) == 48
    server.serves_ranges = False
    server.files["c.parquet"] = packed
    np.testing.assert_array_equal(skecg.read_collection(server.url("c.parquet")), records)


def test_a_collection_in_an_open_file(packed, records):
    collection = skecg.read_collection(io.BytesIO(packed))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(collection))[47], records[47])


def test_collections_are_written_to_urls(memory, server):
    X = np.array([[make_ecg(2, FS, random_state=i)] for i in range(3)])
    places = [f"{memory}/site=A/c.parquet", f"{memory}/site=B/c.parquet", server.url("c.parquet")]
    for url in places:
        np.testing.assert_array_equal(skecg.compress_collection(X, url, FS, lossless=True), X)
        with pytest.raises(FileExistsError, match="overwrite=True"):
            skecg.compress_collection(X, url, FS, overwrite=False)
    assert skecg.read_collection(memory).metadata["site"].tolist() == ["A"] * 3 + ["B"] * 3


def test_attempts_have_pauses_between_and_a_refusal_has_no_second(server, blob):
    with RecordReader(server.url("r.skecg")) as reader:
        server.requests.clear()
        server.failures = [503, 429]
        assert_window(reader.read(300, 301), blob, 300, 301)
        assert (np.diff([time for *_, time in server.requests[:3]]) >= urls._PAUSES).all()
        server.requests.clear()
        server.failures = [403]
        with pytest.raises(ConnectionError, match="403"):
            reader.read(500, 501)
        assert [method for method, *_ in server.requests] == ["GET", "HEAD"]


@pytest.mark.parametrize("status", [401, 403, 500, 503])
def test_only_404_means_that_nothing_is_there(server, blob, status, tmp_path, unsent):
    server.failures = [status] * 99
    with pytest.raises(ConnectionError, match=f"{status}.*overwrite=True"):
        skecg.compress_collection([blob], server.url("r.skecg"))
    path = skecg.write_record(annotated_record(3), tmp_path / "a")
    assert f"{status}" in command("compress", path, "-o", server.url("r.skecg"), status=1).errors[0]
    assert "PUT" not in [method for method, *_ in server.requests]
    assert [path.name for path in unsent()] == ["r.skecg"]


@pytest.mark.parametrize("fault", ["failures", "redirects"])
def test_what_cannot_be_sent_is_kept(server, blob, unsent, fault):
    setattr(server, fault, {"failures": [503] * 3, "redirects": {"c": "/r.skecg"}}[fault])
    with pytest.raises(ConnectionError, match="cannot be written") as caught:
        skecg.compress_collection([blob], server.url("c"), overwrite=True)
    [kept] = unsent()
    assert str(kept) in str(caught.value)
    assert skecg.read_collection(kept).tobytes(0) == blob


def test_a_url_that_is_signed_for_one_put(server, blob):
    server.only_method = "PUT"
    server.failures = [503, 500]
    options = {"headers": {"x-amz-acl": "private"}}
    path = "c%3A1?Signature=a%2Fb%3Ac%2B%3D"
    collection = skecg.compress_collection(
        [blob], server.url(path), overwrite=True, storage_options=options
    )
    assert [request[:2] for request in server.requests] == [("PUT", f"/{path}")] * 3
    server.only_method = None
    assert collection.tobytes(0) == blob


@pytest.mark.parametrize("form", ["{}", "simplecache::{}", "redirect"])
def test_a_signed_url_is_sent_as_it_is_given(server, blob, form):
    path = "/r.skecg?Credential=a%2Fb%3Ac&Signature=%7E%2B"
    server.redirects["short"] = path
    url = server.url("short") if form == "redirect" else form.format(server.url(path[1:]))
    assert_window(skecg.decompress(url, stop=2), blob, None, 2)
    assert {own for _, own, _ in server.requests} - {"/short"} == {path}


@pytest.mark.parametrize("chain", ["", "filecache::", "zip://a::"])
@pytest.mark.parametrize("password", ["secret", "a@secret", "a/secret"])
@pytest.mark.parametrize("status", [403, 404, 503])
def test_no_error_has_a_password_or_a_token(server, blob, chain, password, status, unsent):
    url = chain + server.url("c.parquet?token=secret").replace("//", f"//me:{password}@")
    calls = [
        lambda: skecg.decompress(url),
        lambda: skecg.read_collection(url),
        lambda: skecg.compress_collection([url]),
        lambda: skecg.compress_collection([blob], url, overwrite=True),
        lambda: skecg.read_record(url),
        lambda: skecg.write_record(annotated_record(3), url),
        lambda: skecg.RecordWriter(url, FS),
    ]
    for call in calls:
        server.failures = [status] * 99
        with pytest.raises((OSError, ValueError), match=r"c\.parquet") as caught:
            call()
        assert "secret" not in "".join(traceback.format_exception(caught.value))
    assert "secret" not in "".join(command("info", url, status=1).errors)


@pytest.mark.parametrize("cache", ["filecache", "simplecache", "blockcache"])
def test_the_caches_of_fsspec(server, blob, packed, records, cache, tmp_path):
    server.files["c"] = packed
    options = {cache: {"cache_storage": str(tmp_path)}}
    url = f"{cache}::{server.url('')}"
    assert_window(skecg.decompress(url + "r.skecg", stop=9, storage_options=options), blob, None, 9)
    collection = skecg.read_collection(url + "c", storage_options=options)
    np.testing.assert_array_equal(collection[40], records[40])
    with pytest.raises(FileNotFoundError, match="missing does not exist"):
        skecg.decompress(url + "missing", storage_options=options)


@pytest.mark.parametrize("folder", ["dir", "dir/", ""])
def test_a_folder_in_a_zip(server, packed, tmp_path, folder):
    server.files["x.zip"] = as_zip({f"dir/place={x}/c.parquet": packed for x in "AB"})
    (tmp_path / "x.zip").write_bytes(server.files["x.zip"])
    for home in (tmp_path / "x.zip", server.url("x.zip")):
        collection = skecg.read_collection(f"zip://{folder}::{home}")
        assert collection.metadata["place"].tolist() == ["A"] * 48 + ["B"] * 48
        assert collection.tobytes(50) == collection.tobytes(2)


def test_each_file_of_a_folder_gets_its_own_url(server, tmp_path):
    for name in ("a #1", "a #2", "50%"):
        skecg.write_record(annotated_record(3), tmp_path / f"{name}.edf")
    command("compress", tmp_path, "-o", server.url("out?token=a%2Fb"))
    sent = [path for method, path, _ in server.requests if method == "PUT"]
    assert sent == [f"/out/{x}.skecg?token=a%2Fb" for x in ("50%25", "a%20%231", "a%20%232")]


def test_a_folder_over_http(server):
    server.redirects["data"] = "/data/"
    for name in ("data", "data/"):
        with pytest.raises(ValueError, match=r"is a folder, and HTTP cannot list.*concat_coll"):
            skecg.read_collection(server.url(name))


def test_a_remote_collection_without_a_seal_takes_no_request_for_each_column(server, packed):
    server.files["c"] = packed.replace(b"SKECSEAL", bytes(8))
    collection = skecg.read_collection(server.url("c"))
    server.requests.clear()
    assert collection.shape == (48, 1, 8000)
    assert len(server.requests) <= 1 + pq.ParquetFile(io.BytesIO(packed)).num_row_groups


def test_the_command(server, memory, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    record = skecg.read_record(skecg.write_record(annotated_record(), "in/a"))
    skecg.write_record(record, "in/b")
    url = server.url("a.skecg")
    assert f"-> {url} " in command("compress", "in/a", "--block-seconds", 5, "-o", url).out
    assert "exists" in command("compress", "in/a", "-o", url, status=1).errors[0]
    server.password = "Open sesame"
    options = "--storage-options", '{"headers": {"Authorization": "Open sesame"}}'
    assert (
        command("info", url, status=1).errors[0].startswith(f"skecg: error: {url} cannot be read")
    )
    [facts] = command("info", url, "--json", *options).json["files"]
    assert (facts["input"], facts["block_seconds"], facts["closed"]) == (url, 5, True)
    command("verify", url, "--original", "in/a", *options)
    command("decompress", url, "--leads", "II", "--start", 5, "--stop", 8, *options)
    expected = skecg.decompress(server.files["a.skecg"], start=5, stop=8, leads="II")
    assert_same_record(skecg.read_record("a"), expected)

    command("compress", "in", "--lossless", "-o", memory)
    command("pack", "in", "--lossless", "-o", f"{memory}/c.parquet")
    assert_same_record(skecg.decompress(f"{memory}/b.skecg"), record)
    assert "records     2" in command("info", f"{memory}/c.parquet").out
    command("decompress", f"{memory}/c.parquet")
    assert_same_record(skecg.read_record("c/b"), record)
    for words in (["compress", url], ["decompress", url, "-o", memory]):
        assert "has to be on a disk" in command(*words, status=2).errors[0]
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "a.atr",
        "a.dat",
        "a.hea",
        "c",
        "in",
    ]
