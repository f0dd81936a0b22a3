from dataclasses import replace

import numpy as np
import pytest

import skecg
from skecg import CorruptFileError
from skecg._utils.spec import MAX_FILE_SAMPLES
from skecg.io._container.container import open_container
from tests.fuzz import put_together, take_apart
from tests.support import run_python


@pytest.fixture(scope="module")
def counts(ecg):
    return np.rint(200 * ecg[:1080]).astype(np.int16)


@pytest.fixture(scope="module")
def blob(counts):
    return skecg.compress(counts, 360, lossless=True, chunk_seconds=1)


def test_any_changed_missing_or_added_byte_is_noticed(blob):
    for i in range(len(blob)):
        flipped = blob[:i] + bytes([blob[i] ^ 1 << i % 8]) + blob[i + 1 :]
        for damaged in (
            flipped,
            blob[:i] + blob[i + 1 :],
            blob[:i],
            blob[: i + 1] + b"x" + blob[i + 1 :],
        ):
            with pytest.raises(CorruptFileError):
                skecg.decompress(damaged)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda blob: b"", "not a .skecg file.*empty"),
        (lambda blob: b"time,I\n0,1\n", "not a .skecg file"),
        (
            lambda blob: blob[:5] + b"\x07" + blob[6:],
            "format version 7, which is newer.*Upgrade skecg",
        ),
        (lambda blob: blob[:9] + b"\x07" + blob[10:], "the header's checksum is wrong"),
        (lambda blob: blob[:-9] + b"??" + blob[-7:], "the checksum of chunk 2 is wrong"),
        (lambda blob: blob[:-9], "cut short in chunk 2"),
    ],
)
def test_the_message_names_the_cause(blob, damage, message):
    with pytest.raises(CorruptFileError, match=message):
        skecg.decompress(damage(blob))


@pytest.mark.parametrize("kind", ["changed", "missing", "length", "cut"])
def test_salvage_returns_the_intact_chunks(blob, counts, kind):
    with open_container(blob) as container:
        start = container.place(1).offset
    damaged, lost = {
        "changed": (blob[: start + 20] + b"??" + blob[start + 22 :], slice(360, 720)),
        "missing": (blob[: start + 20] + blob[start + 50 :], slice(360, 720)),
        "length": (blob[: start + 3] + b"\x05" + blob[start + 4 :], slice(360, 720)),
        "cut": (blob[: start + 20], slice(360, None)),
    }[kind]
    expected = counts.astype(float)
    expected[lost] = np.nan
    with pytest.warns(UserWarning, match="becomes a gap"):
        np.testing.assert_array_equal(skecg.decompress(damaged, salvage=True), expected)


def test_salvage_of_an_intact_file_changes_nothing(blob, counts):
    np.testing.assert_array_equal(skecg.decompress(blob, salvage=True), counts, strict=True)


@pytest.mark.parametrize(
    ("length", "n_chunks", "salvage", "message"),
    [
        (2**30, 3, False, "samples in a chunk, where the limit is"),
        (MAX_FILE_SAMPLES, 2**20, False, "cut short before chunk 3"),
        (MAX_FILE_SAMPLES, 2**20, True, "salvage it in parts"),
        (MAX_FILE_SAMPLES + 1, 2**20, False, "is outside 1 to"),
    ],
)
def test_sizes_are_checked_before_anything_is_allocated(blob, length, n_chunks, salvage, message):
    with open_container(blob) as container:
        header = replace(container.header, n_chunks=n_chunks)
    header = replace(header, leads=(header.leads[0]._replace(length=length),))
    with pytest.raises(CorruptFileError, match=message):
        skecg.decompress(put_together([header.tobytes(), *take_apart(blob)[1:]]), salvage=salvage)


@pytest.mark.slow
def test_a_short_fuzz_run_with_bounds_checks(cache):
    kernels = cache.mkdir("kernels-with-bounds-checks")  # numba does not tell them from the others.
    environment = {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_CACHE_DIR": str(kernels),
        "NUMBA_OPT": "1",  # Compiling takes longer than the run. `make fuzz` optimises in full.
    }
    report = run_python("-m", "tests.fuzz", 4000, 0, **environment).split()
    decoded, refused = int(report[0]), int(report[2])
    assert decoded + refused == 4000
    assert min(decoded, refused) > 500
