"""The Zarr codec."""

import zlib

import numpy as np
import pytest
import zarr

import skecg
from skecg.datasets import make_ecg
from skecg.io._zarr import decode_chunk
from skecg.metrics import prdn, wave_error
from tests.support import run_python

X = 1 + np.array([make_ecg(10, 250, n_leads=3, random_state=i) for i in range(3)])


def store(path, values, chunks, fill=0, **options):
    codec = {"name": "skecg", "configuration": {"fs": 250, **options}}
    names = ("record", "lead", "time")[-values.ndim :]
    array = zarr.open_group(path).create_array(
        "ecg",
        shape=values.shape,
        dtype=values.dtype,
        chunks=chunks,
        serializer=codec,
        compressors=None,
        fill_value=fill,
        dimension_names=names,
    )
    array[:] = values
    return zarr.open(path / "ecg")[:]


@pytest.mark.parametrize("fill", [0, 1000, np.nan])
@pytest.mark.parametrize("chunks", [(2, 3, 2500), (2, 2, 4000), (1, 4, 2502)])
def test_the_limits_hold_on_the_real_samples_of_padded_chunks(tmp_path, chunks, fill):
    decoded = store(tmp_path, X, chunks, fill)
    assert 4 < prdn(X, decoded, per_signal=True).max() <= 5
    assert wave_error(X, decoded, 250) <= 12


def test_real_samples_that_equal_the_fill_value(tmp_path):
    x = np.rint(200 * (X[0, 0] - X[0, 0, -1])).astype(np.int16)
    decoded = store(tmp_path, x, (2500,), wave_error=8)
    assert decoded.dtype == x.dtype
    assert wave_error(x, decoded, 250) <= 8


@pytest.mark.slow
def test_zarr_and_xarray_read_it_without_an_import_of_skecg(tmp_path):
    counts = np.rint(200 * X).astype(np.int16)
    np.testing.assert_array_equal(store(tmp_path, counts, (2, 3, 1000), lossless=True), counts)
    program = "import xarray; print(int(xarray.open_zarr('.', consolidated=False).ecg.sum()))"
    assert int(run_python("-c", program, cwd=tmp_path)) == counts.sum()


@pytest.mark.parametrize(
    ("options", "message"), [({"prnd": 5}, "no option 'prnd'"), ({"fs": None}, "fs must")]
)
def test_a_bad_configuration(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        store(tmp_path, X, X.shape, **options)


#: Zarr uses its partial-encode interface only for the first.
PIPELINES = {
    "alone": {"compressors": None},
    "with a compressor": {},
    "in shards": {"compressors": None, "shards": (6, 3, 2500)},
    "with a filter": {"filters": [zarr.codecs.TransposeCodec(order=(0, 1, 2))]},
}


def empty(shape=X.shape, chunks=X.shape, options=(), **more):
    codec = {"name": "skecg", "configuration": {"fs": 250, **dict(options)}}
    return zarr.create_array({}, shape=shape, dtype=float, chunks=chunks, serializer=codec, **more)


def stored_bytes(array):
    return {key: x.to_bytes() for key, x in array.store._store_dict.items() if key != "zarr.json"}


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_records_that_are_written_in_turn_are_coded_once(pipeline):
    in_turn, at_once = (empty(**PIPELINES[pipeline]) for _ in range(2))
    for i in (1, 0, 2):
        in_turn[i] = X[i]
    at_once[:] = X
    assert stored_bytes(in_turn) == stored_bytes(at_once)
    np.testing.assert_array_equal(in_turn[1], skecg.decompress(skecg.compress(X[1], 250)))


@pytest.mark.parametrize("pipeline", PIPELINES)
@pytest.mark.parametrize(
    "part", [np.s_[1, 2], np.s_[:2, :, 700:2000], np.s_[0, ::2], np.s_[1, 1:, ::7], np.s_[2, 0, 5]]
)
def test_a_write_into_a_record_leaves_its_other_samples_as_they_were(pipeline, part):
    array = empty(options={"effort": "fast"}, **PIPELINES[pipeline])
    array[:] = X
    expected = array[:]
    array[part] = -X[part]
    expected[part] = array[part]
    np.testing.assert_array_equal(array[:], expected)
    assert np.linalg.norm(array[part] + X[part]) <= 0.05 * np.linalg.norm(X[part] - X[part].mean())


def test_scalars_lists_of_indices_and_emptied_chunks():
    array = empty(compressors=None)
    array.oindex[[0, 2], 1] = X[::2, 1]
    array[1] = 7
    assert (array[1] == 7).all()
    assert prdn(X[::2, 1], array[::2, 1], per_signal=True).max() <= 5
    assert not array[::2, ::2].any()
    array[:2] = 0
    array[2] = 0
    assert stored_bytes(array) == {}


def test_a_part_that_is_written_again_and_again_takes_no_more_room():
    array = empty(compressors=None)
    array[:] = X
    sizes = set()
    for _ in range(3):
        array[0, 1] = X[1, 1]
        sizes.add(len(stored_bytes(array)["c/0/0/0"]))
    assert len(sizes) == 1


@pytest.mark.parametrize(("marker", "fill_value"), [(-9999, -9999), (-9999, 0), (3, 3)])
def test_a_fill_value_inside_a_lead_is_a_gap(marker, fill_value):
    """The second case is xarray's `_FillValue`, of which the codec is not told."""
    x = X.copy()
    x[:, 1, 500:900] = marker
    array = empty(fill_value=fill_value)
    array[:] = x
    assert (array[:, 1, 500:900] == marker).all()
    real, copy = (np.where(x == marker, np.nan, each) for each in (x, array[:]))
    assert prdn(real, copy, per_signal=True).max() <= 5
    assert wave_error(real, copy, 250) <= 12


@pytest.mark.parametrize("pipeline", ["alone", "with a compressor"])
def test_padding_on_the_lead_axis_does_not_count_in_the_cr(pipeline):
    array = empty(chunks=(3, 8, 2500), options={"cr": 8}, **PIPELINES[pipeline])
    array[:] = X
    assert 7.5 < X.size * 11 / 8 / len(stored_bytes(array)["c/0/0/0"]) < 8.5


def test_a_cr_that_a_short_last_chunk_cannot_meet_names_the_cause():
    with pytest.raises(
        ValueError, match=r"A chunk has 10 samples .* chunks that divide its length"
    ):
        empty(chunks=(3, 3, 2490), options={"cr": 8})[:] = X


def test_chunks_of_time_by_lead_are_refused_and_the_advice_works():
    with pytest.raises(ValueError, match=r"must be leads and time.*TransposeCodec"):
        empty((2500, 3), (2500, 3))[:] = X[0].T
    array = empty((2500, 3), (2500, 3), filters=[zarr.codecs.TransposeCodec(order=(1, 0))])
    array[:] = X[0].T
    before = array[:]
    np.testing.assert_array_equal(before.T, skecg.decompress(skecg.compress(X[0], 250)))
    array[:, 0] = X[1, 0]
    np.testing.assert_array_equal(array[:, 1:], before[:, 1:])


def test_a_record_in_pieces_has_the_documented_bytes():
    whole = skecg.compress(np.array([[1, 2, 3, 4]], np.int16), 250, lossless=True)
    scattered = zlib.compress(np.array([7, 2, 9], "<i2").tobytes())
    pieces = bytes([0, 2, 0, 1, 0, 4, 0, len(whole)]) + whole
    pieces += bytes([0, 1, 0, 3, 1, len(scattered)]) + scattered
    decode_chunk(bytes([len(pieces)]) + pieces, chunk := np.full((2, 4), 5, np.int16), 5)
    assert chunk.tolist() == [[7, 2, 9, 4], [5, 5, 5, 5]]


FILTERS = {
    "delta": {"dtype": "f8"},
    "fixedscaleoffset": {"offset": 0, "scale": 200, "dtype": "f8", "astype": "i2"},
    "bitround": {"keepbits": 10},
}


@pytest.mark.filterwarnings("ignore:Numcodecs")
@pytest.mark.parametrize("values", [X, X[0, :1], X[0, 0]])
@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_that_hands_on_something_else_than_leads_is_refused(name, values):
    pytest.importorskip("zarr.codecs.numcodecs", reason="This Zarr has no such filters.")
    filters = [{"name": f"numcodecs.{name}", "configuration": FILTERS[name]}]
    array = empty(values.shape, values.shape, filters=filters)
    with pytest.raises(ValueError, match="filter"):
        array[:] = values
    assert stored_bytes(array) == {}


def test_chunks_of_one_axis():
    x = X[0, 0]
    alone = empty(x.shape, x.shape, compressors=None)
    exact = empty(x.shape, x.shape, {"lossless": True})
    alone[:] = exact[:] = x
    assert 0 < prdn(x, alone[:]) <= 5
    np.testing.assert_array_equal(exact[:], x)
