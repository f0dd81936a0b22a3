"""Files with an index: what damage costs, and how their annotations are kept."""

import numpy as np
import pytest

import skecg
from skecg import CorruptFileError, Record
from skecg.io import Annotation
from skecg.io._container.chunks import Chunk
from skecg.io._container.container import open_container
from tests.support import annotated_record, assert_same_record

FS = 100
OPTIONS = {"block_seconds": 2, "chunk_seconds": 10}


@pytest.fixture(scope="module")
def blob():
    return skecg.compress(annotated_record(30, FS), **OPTIONS)


def bytes_of_block(blob, second):
    with open_container(blob) as container:
        return container.chunk(second // 10).bytes_of_tick(second * FS)


def assert_only_lost(damaged, blob, start, stop):
    expected = skecg.decompress(blob).signal
    expected[:, start * FS : stop * FS] = np.nan
    with pytest.warns(UserWarning, match=f"from {start} to {stop} s becomes a gap"):
        np.testing.assert_array_equal(skecg.decompress(damaged, salvage=True).signal, expected)


def test_any_changed_missing_or_added_byte_is_noticed():
    record = annotated_record(4, FS, n_leads=1)
    blob = skecg.compress(record, lossless=True, block_seconds=1, chunk_seconds=2)
    for i in range(len(blob)):
        flipped = blob[:i] + bytes([blob[i] ^ 1 << i % 8]) + blob[i + 1 :]
        longer = blob[: i + 1] + b"x" + blob[i + 1 :]
        for damaged in (flipped, blob[:i] + blob[i + 1 :], blob[:i], longer):
            with pytest.raises(CorruptFileError):
                skecg.decompress(damaged)


@pytest.mark.parametrize("second", [0, 14, 18, 24])
@pytest.mark.parametrize("replacement", [b"????", b"", b"?" * 9], ids=len)
def test_damage_costs_a_block(blob, second, replacement):
    start, _ = bytes_of_block(blob, second)
    assert_only_lost(blob[: start + 2] + replacement + blob[start + 6 :], blob, second, second + 2)


def test_windows_beside_a_damaged_block_need_no_salvage(blob):
    start, _ = bytes_of_block(blob, 14)
    damaged = blob[:start] + b"??" + blob[start + 2 :]
    for span in ({"stop": 14}, {"start": 16}):
        assert_same_record(skecg.decompress(damaged, **span), skecg.decompress(blob, **span))
    with pytest.raises(CorruptFileError, match="the checksum of block 2 of chunk 1 is wrong"):
        skecg.decompress(damaged, start=15, stop=17)


def test_damage_to_the_model_costs_its_chunk(blob):
    with open_container(blob) as container:
        start = container.place(1).offset + 40
    assert_only_lost(blob[:start] + b"??" + blob[start + 2 :], blob, 10, 20)


def test_damage_to_the_annotations_or_the_index_costs_no_sample(blob):
    whole = skecg.decompress(blob)
    assert_same_record(skecg.decompress(blob[:-9] + b"??" + blob[-7:], salvage=True), whole)
    start, _ = bytes_of_block(blob, 10)
    with pytest.warns(UserWarning, match="from 10 to 20 s loses its annotations"):
        salvaged = skecg.decompress(blob[: start - 2] + b"??" + blob[start:], salvage=True)
    np.testing.assert_array_equal(salvaged.signal, whole.signal)
    assert salvaged.annotations == [e for e in whole.annotations if not 10 <= e.onset < 20]


def test_a_file_that_is_cut_short_keeps_its_whole_blocks(blob):
    start, _ = bytes_of_block(blob, 28)
    with pytest.raises(CorruptFileError, match="cut short"):
        skecg.decompress(blob[: start + 3])
    assert_only_lost(blob[: start + 3], blob, 28, 30)


def test_annotations_keep_their_order_wherever_they_lie():
    record = annotated_record(30, FS)
    onsets = [25, -3, 10, 1e12, np.nextafter(10, 0), 30, 5.123456789]
    record.annotations[5:5] = [Annotation(onset, "Odd", 2.5, "é", 1, 2, 3) for onset in onsets]
    blob = skecg.compress(record, lossless=True, **OPTIONS)
    assert skecg.decompress(blob).annotations == record.annotations
    for start, stop in [(0, 10), (10, 20), (9, 26)]:
        inside = [e for e in record.annotations if start <= e.onset < stop]
        expected = [e._replace(onset=e.onset - start) for e in inside]
        assert skecg.decompress(blob, start=start, stop=stop).annotations == expected


def test_a_window_reads_only_its_own_chunk_and_blocks(blob, monkeypatch):
    pieces = []
    read_piece = Chunk._piece

    def note(chunk, number, name):
        pieces.append((chunk.place.number, name))
        return read_piece(chunk, number, name)

    monkeypatch.setattr(Chunk, "_piece", note)
    assert skecg.decompress(blob, start=16, stop=20).annotations
    assert pieces == [(1, "the annotations"), (1, "block 3"), (1, "block 4")]


def test_anonymising_keeps_the_coded_blocks():
    record = annotated_record(30, FS)
    record.annotations.append(Annotation(15, "Jane coughs"))
    blob = skecg.compress(record, **OPTIONS)
    with pytest.warns(UserWarning, match="left out 1 annotations"):
        [anonymous] = skecg.compress_collection([blob], anonymize=True)
    assert (anonymous.name, anonymous.generations) == ("", 1)
    assert anonymous.annotations == record.annotations[:-1]
    np.testing.assert_array_equal(anonymous.signal, skecg.decompress(blob).signal)


def test_a_long_archive_gives_its_files_back(tmp_path):
    record = Record.from_signal(np.arange(50 * 3700) * 7 % 11, 50)
    record.annotations = [Annotation(second, "N") for second in range(1, 3700, 100)]
    path = skecg.write_record(record, tmp_path / "r")
    blob = skecg.compress(record, lossless=True)
    assert_same_record(skecg.decompress(blob), record)
    for file in skecg.restore(skecg.archive(path), tmp_path / "out"):
        assert file.read_bytes() == (tmp_path / file.name).read_bytes()
