"""The Zarr codec."""

import numpy as np
import pytest
import zarr

from skecg.datasets import make_ecg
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
