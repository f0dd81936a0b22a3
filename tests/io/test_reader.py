"""`RecordReader`, and the choice of leads."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import skecg
from skecg import RecordReader
from skecg.codecs._blocks import BlockDecoder
from skecg.io import Lead
from skecg.io._container import chunks
from tests.support import annotated_record, assert_same_record

FS = 100


@pytest.fixture(scope="module")
def blob():
    record = annotated_record(60, FS)
    record.leads.append(Lead("Resp", np.arange(60 * 25) * 7 % 40, 25))
    record.comments = ["Synthetic"]
    return skecg.compress(record, block_seconds=5, chunk_seconds=30)


@pytest.fixture
def path(blob, tmp_path):
    (tmp_path / "r.skecg").write_bytes(blob)
    return tmp_path / "r.skecg"


def calls_to(monkeypatch, owner, name):
    calls = []
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or function(*args))
    return calls


@pytest.mark.parametrize("leads", [None, "II", [2, "I"], -1])
def test_a_read_is_what_decompress_gives(blob, path, leads):
    whole = skecg.decompress(blob).select(leads)
    with RecordReader(path) as reader:
        assert (reader.duration, reader.lead_names) == (60, ["I", "II", "Resp"])
        window = reader.read(28, 33, leads)
        assert_same_record(reader.read(leads=leads), whole)
    assert_same_record(window, skecg.decompress(blob, start=28, stop=33, leads=leads))
    assert window.lead_names == whole.lead_names
    for lead, all_of_it in zip(window.leads, whole.leads, strict=True):
        assert (lead.samples == all_of_it.samples[int(28 * lead.fs) : int(33 * lead.fs)]).all()
    assert type(window.annotations) is list


def test_leads_of_an_array(ecg):
    x = np.rint(200 * np.array([ecg, -ecg, 2 * ecg])).astype(np.int16)
    blob = skecg.compress(x, 360, lossless=True)
    np.testing.assert_array_equal(skecg.decompress(blob, leads=[2, 0]), x[[2, 0]], strict=True)
    np.testing.assert_array_equal(skecg.decompress(blob, leads="lead2", stop=1), x[1:2, :360])
    with pytest.raises(ValueError, match="There is no lead 3; the leads are lead1, lead2, lead3"):
        skecg.decompress(blob, leads=3)


def test_it_keeps_the_model_and_decodes_only_what_is_needed(blob, monkeypatch):
    models = calls_to(monkeypatch, chunks, "read_groups")
    blocks = calls_to(monkeypatch, BlockDecoder, "decode")
    with RecordReader(blob) as reader:
        for start in (1, 11, 12, 21):
            reader.read(start, start + 2, leads="I")
    assert len(models) == 1
    assert [span.start // FS for _, span, _ in blocks] == [0, 10, 20]


def test_reads_share_nothing(blob):
    with RecordReader(blob) as reader:
        for span in [(None, None), (0, 5)]:
            first = reader.read(*span)
            first.leads[0].samples[:] = 0
            first.leads[0].name = "Changed"
            first.comments.append("Changed")
            first.annotations.clear()
            assert_same_record(reader.read(*span), skecg.decompress(blob, stop=span[1]))


def test_windows_are_a_lazy_sequence(blob, monkeypatch):
    blocks = calls_to(monkeypatch, BlockDecoder, "decode")
    with RecordReader(blob) as reader:
        windows = reader.windows(10, step=4, leads=[1])
        assert (len(windows), len(windows[2::5]), blocks) == (13, 3, [])
        assert_same_record(windows[-1], reader.read(48, 58, [1]))
        assert_same_record(windows[2::5][1], reader.read(28, 38, [1]))
        assert [window.duration for window in reader.windows(20)] == [20, 20, 20]
        assert (len(reader.windows(0.1)), len(reader.windows(61))) == (600, 0)
        with pytest.raises(IndexError, match="no window 13 among 13"):
            windows[13]
        with pytest.raises(ValueError, match="no lead 'V9'"):
            reader.windows(10, leads="V9")
    with pytest.raises(ValueError, match="is closed"):
        windows[0]


def test_threads_and_pickles(blob, path):
    whole = skecg.decompress(blob, leads=0).signal
    with RecordReader(path) as reader, ThreadPoolExecutor(4) as pool:
        windows = reader.windows(3, leads=0)
        for sequence in (windows, pickle.loads(pickle.dumps(windows))):
            parts = pool.map(sequence.__getitem__, range(len(sequence)))
            np.testing.assert_array_equal(np.hstack([part.signal for part in parts]), whole)


class Stream(io.RawIOBase):
    """Like a pipe: it cannot seek."""

    def __init__(self, data):
        self.file = io.BytesIO(data)

    def readinto(self, room):
        return self.file.readinto(room)


def test_open_files(blob):
    file = io.BytesIO(b"Before" + blob)
    file.read(6)
    for source in (file, Stream(blob)):
        with RecordReader(source) as reader:
            assert_same_record(reader.read(3, 9), skecg.decompress(blob, start=3, stop=9))
    assert not file.closed
    with pytest.raises(TypeError, match="opened as binary"):
        RecordReader(io.StringIO())


def test_a_file_that_is_replaced_is_read_as_it_was_and_one_that_is_overwritten_is_not(blob, path):
    other = skecg.compress(annotated_record(90, FS, random_state=1), block_seconds=5)
    with RecordReader(path) as reader:
        path.with_name("new").write_bytes(other)
        path.with_name("new").replace(path)
        assert_same_record(reader.read(40, 45), skecg.decompress(blob, start=40, stop=45))
    with RecordReader(path) as reader:
        path.write_bytes(blob)
        with pytest.raises(ValueError, match="has changed since it was opened"):
            reader.read(40, 45)


def test_an_archive_that_holds_only_files(tmp_path):
    record = skecg.Record.from_signal(
        np.where(np.arange(5000) < 200, np.arange(5000) % 9, np.nan), FS
    )
    blob = skecg.archive(skecg.write_record(record, tmp_path / "r"))
    with RecordReader(blob) as reader:
        assert not reader._stored.container.header.leads
        np.testing.assert_array_equal(reader.read(1, 2).signal, record.signal[:, 100:200])
