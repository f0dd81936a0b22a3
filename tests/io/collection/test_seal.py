"""Every byte of a collection that is read has a checksum, and other programs' copies still open."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import polars
import pyarrow.parquet as pq
import pytest

import skecg
from skecg import CorruptFileError, read_collection
from tests.cli.support import command
from tests.fixtures.make import FOLDER
from tests.servers import serving

BLOBS = [skecg.compress(np.arange(9) + i, 100, lossless=True, effort="fast") for i in range(3)]
TABLE = pd.DataFrame({"age": [40, 41, 42], "site": pd.Categorical(["a", "b", "a"])})
UNSEALED = (FOLDER / "collections" / "v1.parquet").read_bytes()


@pytest.fixture(scope="module")
def data():
    skecg.compress_collection(BLOBS, file := io.BytesIO(), metadata=TABLE)
    return file.getvalue()


def start_of_footer(data):
    return len(data) - 8 - int.from_bytes(data[-8:-4], "little")


def content(source):
    collection = read_collection(source)
    blobs = [collection.tobytes(i) for i in range(len(collection))]
    return blobs, collection.metadata, collection.shape, collection.nbytes


def flipped(data, bits, path, how):
    """Yield the file as a path or as an open file, with each of the bits flipped in turn."""
    path.write_bytes(data)
    with path.open("r+b", buffering=0) as file:
        for place, bit in map(divmod, bits, itertools.repeat(8)):
            for value in (data[place] ^ 1 << bit, data[place]):
                file.seek(place)
                file.write(bytes([value]))
                file.seek(0)
                if value != data[place]:
                    yield path if how == "path" else file


def count_noticed(data, bits, path, how):
    blobs, metadata, *sizes = content(data)
    n_noticed = 0
    for source in flipped(data, bits, path, how):
        try:
            own_blobs, own_metadata, *own_sizes = content(source)
        except CorruptFileError:
            n_noticed += 1
            continue
        assert (own_blobs, own_sizes) == (blobs, sizes)
        pd.testing.assert_frame_equal(own_metadata, metadata)
    return n_noticed


@pytest.mark.slow
@pytest.mark.parametrize("how", ["path", "open file"])
def test_every_bit_of_the_footer(data, tmp_path, how):
    bits = range(8 * start_of_footer(data), 8 * len(data))
    assert count_noticed(data, bits, tmp_path / "c", how) == len(bits)


def test_a_bit_of_every_other_byte(data, tmp_path):
    bits = range(0, 8 * start_of_footer(data), 7)
    assert count_noticed(data, bits, tmp_path / "c", "path") > 0.9 * len(bits)


@pytest.mark.parametrize("how", ["path", "open file"])
def test_damage_to_a_footer_without_a_seal_raises_nothing_else(tmp_path, how):
    bits = range(8 * start_of_footer(UNSEALED), 8 * len(UNSEALED), 61)
    n_noticed = 0
    for source in flipped(UNSEALED, bits, tmp_path / "c", how):
        try:
            content(source)
        except CorruptFileError:
            n_noticed += 1
    assert n_noticed > len(bits) / 10


@pytest.mark.parametrize("name", [b"\x03age\x00", b'"name": "age"'])
def test_a_column_is_not_renamed_even_without_a_seal(name):
    with pytest.raises(CorruptFileError):
        content(UNSEALED.replace(name, name.replace(b"age", b"qge")))


def test_verify_finds_a_renamed_column(data, tmp_path):
    (tmp_path / "c.parquet").write_bytes(data.replace(b"age", b"qge"))
    assert "damaged" in command("verify", tmp_path / "c.parquet", status=1).errors[0]


def test_a_row_that_holds_another_intact_record(data):
    assert len(BLOBS[1]) == len(BLOBS[2])
    collection = read_collection(data.replace(BLOBS[1], BLOBS[2]))
    with pytest.raises(CorruptFileError, match=r"Record 1 .*checksum of this row"):
        collection[1]
    assert collection.tobytes(2) == BLOBS[2]


def with_another_footer(old, new):
    """As a program does that changes the notes of a file in place."""
    data = old.read_bytes()
    footer = data[start_of_footer(data) : -8] + b"\0"
    new.write_bytes(
        data[: start_of_footer(data)] + footer + len(footer).to_bytes(4, "little") + b"PAR1"
    )


REWRITERS = {
    "pyarrow": lambda old, new: pq.write_table(pq.read_table(old), new, row_group_size=2),
    "pandas": lambda old, new: pd.read_parquet(old).to_parquet(new, compression="zstd"),
    "polars": lambda old, new: polars.read_parquet(old).write_parquet(new),
    "in place": with_another_footer,
}


@pytest.mark.parametrize("program", REWRITERS)
def test_what_another_program_has_written_anew_opens_and_can_be_sealed(data, tmp_path, program):
    (tmp_path / "old").write_bytes(data)
    REWRITERS[program](tmp_path / "old", tmp_path / "new")
    blobs, metadata, *_ = content(tmp_path / "new")
    assert (blobs, metadata.to_dict("list")) == (BLOBS, TABLE.to_dict("list"))
    read_collection(tmp_path / "new").save(file := io.BytesIO())
    with pytest.raises(CorruptFileError):
        content(file.getvalue().replace(b"age", b"qge"))


def test_the_committed_collection_with_a_seal_opens():
    data = (FOLDER / "collections" / "v1-sealed.parquet").read_bytes()
    assert content(data)[0] == content(UNSEALED)[0]
    with pytest.raises(CorruptFileError):
        content(data.replace(b"age", b"qge"))


def test_collections_that_a_release_pickled_from_a_url_and_an_open_file_still_read():
    pickled = (FOLDER / "collections" / "v1.pickle").read_bytes()  # By 131e00a.
    blobs, metadata, *_ = content(UNSEALED)
    with serving(**{"v1.parquet": UNSEALED}) as server:
        address = f"127.0.0.1:{server.server_port:05}".encode()
        of_url, of_file = pickle.loads(pickled.replace(b"127.0.0.1:00000", address))
        for collection in (of_url, of_file):
            assert [collection.tobytes(i) for i in range(3)] == blobs
            pd.testing.assert_frame_equal(collection.metadata, metadata)


def test_a_column_of_records_that_holds_numbers(data):
    pd.read_parquet(io.BytesIO(data)).assign(skecg=7).to_parquet(file := io.BytesIO())
    with pytest.raises(CorruptFileError, match="does not hold bytes"):
        read_collection(file.getvalue()).tobytes(0)
