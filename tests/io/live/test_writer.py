"""`RecordWriter`."""

import datetime
import errno
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
import warnings

import numpy as np
import pytest

import skecg
from skecg import Record, RecordReader, RecordWriter, metrics
from skecg.datasets import make_ecg
from skecg.io import Annotation, read_beats
from skecg.io._container.container import open_container
from skecg.io._live import recorder as live_file
from skecg.io._live import rewriting
from tests.cli.support import command
from tests.support import annotated_record, assert_same_record, run_python

FS = 130
SHORT_CHUNKS = {"chunk_seconds": 40, "block_seconds": 10}


@pytest.fixture(scope="module")
def x():
    x = make_ecg(300, FS, n_leads=2, random_state=0)
    x[:, 9000:9500] = np.nan
    x[1, 20000:20003] = np.nan
    return x


@pytest.fixture
def path(tmp_path):
    return tmp_path / "live.skecg"


def write(writer, x, size=73):
    for start in range(0, x.shape[-1], size):
        writer.write(x[..., start : start + size])


def settle(writer):
    """Wait until all is coded that can be."""
    for _ in range(3):
        writer.flush()
        writer._recorder._coder.wait()


def coded_chunks(path):
    with open_container(path) as container:
        return [(chunk.model, list(chunk.blocks)) for chunk in container.coded_chunks()]


def abandon(writer):
    """Let go of the file as a killed process does."""
    writer._recorder.close()


def test_a_short_recording_is_coded_as_compress_does(x, path):
    start = datetime.datetime(2026, 1, 2, 3, 4, 5)
    with RecordWriter(path, FS, lead_names=["I", "II"], units="mV", start_time=start) as writer:
        write(writer, x)
        writer.annotate(12.5, "Dizzy", note="stairs")
        writer.annotate(Annotation(1, "N"))
        assert (writer.n_samples, writer.duration) == (x.shape[1], 300)
    leads = [skecg.io.Lead(name, row, FS, "mV") for name, row in zip(["I", "II"], x, strict=True)]
    events = [Annotation(12.5, "Dizzy", note="stairs"), Annotation(1, "N")]
    assert path.read_bytes() == skecg.compress(Record(leads, "", start, annotations=events))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("size", [1, 73, 10**6])
def test_packets_of_any_size(x, path, size):
    x = x[0, : 2000 if size == 1 else None]
    room = np.empty(size)  # A driver may fill one buffer again and again.
    with RecordWriter(path, FS, lossless=True, **SHORT_CHUNKS) as writer:
        for start in range(0, len(x), size):
            packet = room[: len(x[start : start + size])]
            packet[:] = x[start : start + size]
            writer.write(packet)
            writer.write([])
    np.testing.assert_array_equal(skecg.decompress(path).signal, [x])


def test_the_limits_hold_on_the_whole_and_the_file_is_as_small(x, path):
    x = x * np.linspace(1, 0.2, x.shape[1])  # The limit at a border then depends on both sides.
    with RecordWriter(path, FS, units="mV", **SHORT_CHUNKS) as writer:
        for part in np.array_split(x, 8, axis=1):
            write(writer, part)
            settle(writer)
        assert len(coded_chunks(path)) == 6
    decoded = skecg.decompress(path)
    assert decoded.generations == 1
    for lead, copy in zip(x, decoded.signal, strict=True):
        assert metrics.prdn(lead, copy) <= 5
        assert metrics.wave_error(lead, copy, fs=FS) <= 12
        assert metrics.max_error(lead, copy) <= 0.05
    assert path.stat().st_size <= 1.05 * len(skecg.compress(x, FS, units="mV", **SHORT_CHUNKS))


@pytest.mark.parametrize(
    ("dtype", "scale", "target"),
    [("float32", 1, {"lossless": True}), ("int16", 1000, {"max_error": 10})],
)
def test_narrow_packets_code_as_well_as_their_array(x, path, dtype, scale, target):
    x = (scale * x[:, :8000]).round(3 if scale == 1 else 0).astype(dtype)
    with RecordWriter(path, FS, **target) as writer:
        writer.write(x)
    assert np.abs(skecg.decompress(path).signal - x).max() == target.get("max_error", 0)
    assert path.stat().st_size < 1.05 * len(skecg.compress(x, FS, **target))


def test_a_prdn_is_that_of_the_whole_lead(x, path):
    x = x + np.linspace(0, 1, x.shape[1])  # Most of its energy then lies between the chunks.
    with RecordWriter(path, FS, prdn=3, **SHORT_CHUNKS) as writer:
        for part in np.array_split(x, 8, axis=1):
            writer.write(part)
            settle(writer)
    assert all(2.8 < prdn <= 3 for prdn in map(metrics.prdn, x, skecg.decompress(path).signal))


def test_a_ratio_holds_on_the_whole_file(x, path):
    with RecordWriter(path, FS, cr=8, **SHORT_CHUNKS) as writer:
        writer.write(x)
        for second in range(300):
            writer.annotate(second + 0.5, "N")
        settle(writer)
    assert 8 <= metrics.compression_ratio(x, path.read_bytes()) <= 8.5


def test_by_default_coding_starts_after_an_hour(path):
    x = np.random.default_rng(0).integers(0, 9, 25 * 5000)
    with RecordWriter(path, 25, lossless=True) as writer:
        writer.write(x[: 25 * 3600])
        settle(writer)
        assert coded_chunks(path) == []
        writer.write(x[25 * 3600 :])
        settle(writer)
        assert [len(blocks) for _, blocks in coded_chunks(path)] == [43]
    np.testing.assert_array_equal(skecg.decompress(path).signal, [x])


def test_a_file_opens_while_it_is_written(x, path):
    with RecordWriter(path, FS, units="mV", **SHORT_CHUNKS) as writer:
        assert skecg.decompress(path).duration == 0
        writer.annotate(200, "Later")
        write(writer, x[:, :1000])
        early = RecordReader(path)
        assert 1000 - FS < early.duration * FS <= 1000  # It has flushed by itself.
        write(writer, x[:, 1000:])
        writer.annotate(5, "Earlier")
        settle(writer)
        with early:
            np.testing.assert_array_equal(early.read(2, 6).signal, x[:, 2 * FS : 6 * FS])
        whole = skecg.decompress(path)
        np.testing.assert_allclose(whole.signal, x, atol=0.05)
        np.testing.assert_array_equal(whole.signal[:, 240 * FS :], x[:, 240 * FS :])
        window = skecg.decompress(path, start=199, stop=245)
        np.testing.assert_array_equal(window.signal, whole.signal[:, 199 * FS : 245 * FS])
        assert window.annotations == [Annotation(1, "Later")]
        assert read_beats(path).times[-1] > 298
        assert "not closed" in command("info", path).out
        command("verify", path)
    assert skecg.decompress(path).annotations == [
        Annotation(200, "Later"),
        Annotation(5, "Earlier"),
    ]
    assert skecg.decompress(path, stop=9).annotations == [Annotation(5, "Earlier")]


@pytest.mark.parametrize("ending", [RecordWriter.close, abandon])
@pytest.mark.parametrize("seconds", [20, 150])
def test_append_carries_on_and_codes_nothing_twice(x, path, ending, seconds):
    writer = RecordWriter(path, FS, lead_names=["I", "II"], units="mV", prdn=3, **SHORT_CHUNKS)
    write(writer, x[:, : seconds * FS])
    writer.annotate(250, "Later")
    settle(writer)
    ending(writer)
    before = coded_chunks(path)
    with RecordWriter(path, FS, append=True, **SHORT_CHUNKS) as writer:
        write(writer, x[:, writer.n_samples :])
        writer.annotate(3, "Earlier")
    assert coded_chunks(path)[: len(before)] == before
    decoded = skecg.decompress(path)
    assert (decoded.lead_names, decoded.generations) == (["I", "II"], 1)
    assert 2.8 < max(map(metrics.prdn, x, decoded.signal)) <= 3
    assert [event.label for event in decoded.annotations] == ["Later", "Earlier"]
    assert skecg.decompress(path, start=249).annotations == [Annotation(1, "Later")]


def test_append_to_what_compress_made(path):
    record = annotated_record(40, FS)
    half = skecg.decompress(skecg.compress(record, lossless=True), stop=20)
    path.write_bytes(skecg.compress(half, lossless=True, chunk_seconds=7))
    with RecordWriter(path, FS, append=True) as writer:
        writer.write(record.signal[:, 20 * FS :])
        for event in record.annotations[len(half.annotations) :]:
            writer.annotate(event)
    assert_same_record(skecg.decompress(path), record)
    assert skecg.decompress(path).leads[0].gain == record.leads[0].gain != 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fs": 250}, "sampled at 130 Hz, not 250"),
        ({"lead_names": ["I"]}, "has 2 leads, not 1"),
        ({"lead_names": ["II", "I"]}, "its leads are"),
        ({"units": "uV"}, "has its own unit, mV"),
        ({"prdn": 9}, "coded to lossless=0, not prdn=9"),
        ({"start_time": datetime.time(9)}, "write NaN for the time that has passed"),
    ],
)
def test_append_refuses_what_does_not_fit(path, arguments, message):
    blob = skecg.compress(annotated_record(2, FS), lossless=True)
    path.write_bytes(blob)
    with pytest.raises(ValueError, match=message):
        RecordWriter(path, **{"fs": FS, "append": True} | arguments)
    assert path.read_bytes() == blob
    RecordWriter(path, FS, append=True).close()


def test_append_refuses_other_kinds_of_file(x, path):
    for blob, message in [(skecg.compress(x[:, :99], FS), "an array"), (b"text", "not a .skecg")]:
        path.write_bytes(blob)
        with pytest.raises(ValueError, match=message):
            RecordWriter(path, FS, append=True)
        assert path.read_bytes() == blob


def test_a_second_writer_is_refused(x, path):
    link = path.with_name("link.skecg")
    link.symlink_to(path)
    with RecordWriter(path, FS, lossless=True, **SHORT_CHUNKS) as writer:
        for part in np.array_split(x, 2, axis=1):  # Before and after the file is replaced.
            with pytest.raises(BlockingIOError, match="Another RecordWriter"):
                RecordWriter(link, FS, append=True)
            with pytest.raises(FileExistsError, match="append=True"):
                RecordWriter(path, FS)
            writer.write(part)
            settle(writer)
    np.testing.assert_array_equal(skecg.decompress(path).signal, x)


def test_write_does_not_wait_for_coding(x, path, monkeypatch):
    has_begun, may_end = threading.Event(), threading.Event()
    write_live = rewriting.write_live

    def slowly(*args):
        has_begun.set()
        assert may_end.wait(60)
        write_live(*args)

    monkeypatch.setattr(rewriting, "write_live", slowly)
    with RecordWriter(path, FS, lossless=True, **SHORT_CHUNKS) as writer:
        write(writer, x[:, : 120 * FS])
        assert has_begun.wait(60)
        write(writer, x[:, 120 * FS :])
        writer.flush()
        np.testing.assert_array_equal(skecg.decompress(path).signal, x)
        may_end.set()
    np.testing.assert_array_equal(skecg.decompress(path).signal, x)


def test_flush_returns_after_the_file_is_synced(x, path, monkeypatch):
    with RecordWriter(path, FS, lead_names=["I", "II"]) as writer:
        synced = []
        monkeypatch.setattr(live_file, "sync", lambda handle: synced.append(os.fstat(handle)))
        writer.write(x[:, :9])
        assert synced == []
        writer.flush()
        assert [(x.st_ino, x.st_size) for x in synced] == [
            (path.stat().st_ino, path.stat().st_size)
        ]
        writer.write(x[:, :FS])
        writer._recorder._syncer.wait()
        assert synced[-1].st_size == path.stat().st_size > synced[0].st_size


def test_a_full_disk_loses_nothing(x, path, monkeypatch):
    pwrite = os.pwrite

    def fill_up(handle, data, offset):
        pwrite(handle, data[:9], offset)
        raise OSError(errno.ENOSPC, "No space left on device")

    with RecordWriter(path, FS, lossless=True) as writer:
        write(writer, x[:, :200])
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", fill_up)
            for fail in (lambda: writer.write(x[:, 200:400]), writer.flush, writer.close):
                with pytest.raises(OSError, match=f"No space left.*{path.name}"):
                    fail()
        writer.write(x[:, 200:400])
    np.testing.assert_array_equal(skecg.decompress(path).signal, x[:, :400])


def test_an_interrupt_just_after_an_append_repeats_nothing(x, path, monkeypatch):
    append = live_file.LiveFile.append

    def interrupted(file, data):
        append(file, data)
        monkeypatch.undo()
        raise KeyboardInterrupt

    writer = RecordWriter(path, FS, lossless=True)
    writer.write(x[:, :73])
    monkeypatch.setattr(live_file.LiveFile, "append", interrupted)
    with pytest.raises(KeyboardInterrupt), writer:
        writer.write(x[:, 73:146])
    np.testing.assert_array_equal(skecg.decompress(path).signal, x[:, :146])


def fill_up(handle, data, offset):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_writer_that_fails_on_a_full_disk_lets_go_of_its_file(x, path, monkeypatch):
    def record():
        with writer:
            writer.write(x[:, :200])
            patch.setattr(os, "pwrite", fill_up)
            write(writer, x[:, 200:400])

    writer = RecordWriter(path, FS, lossless=True)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left"):
        record()
    with RecordWriter(path, FS, append=True) as successor:
        successor.write(x[:, successor.n_samples : 400])
        with pytest.raises(OSError, match="replaced while being written"):
            writer.close()
    np.testing.assert_array_equal(skecg.decompress(path).signal, x[:, :400])
    abandon(writer)


def test_a_writer_that_cannot_start_leaves_no_file(path, monkeypatch):
    monkeypatch.setattr(live_file, "sync", lambda handle: fill_up(handle, b"", 0))
    with pytest.raises(OSError, match="No space left"):
        RecordWriter(path, FS)
    assert list(path.parent.iterdir()) == []


FORKING = """
import os, signal, sys, numpy as np, skecg
writer = skecg.RecordWriter(sys.argv[1], 130, lossless=True)
writer.write(np.arange(200))
is_ready, say_ready = os.pipe()
if os.fork() == 0:
    try:
        writer.write([1])
    except ValueError as error:
        print(error, flush=True)
    writer.close()
    os.write(say_ready, b"!")
    sys.stdin.read()
    os._exit(0)
os.read(is_ready, 1)
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.slow
def test_a_forked_child_neither_writes_nor_keeps_the_lock(path):
    command = [sys.executable, "-c", FORKING, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        assert b"belongs to the process that made it" in parent.stdout.readline()
        assert parent.wait() == -signal.SIGKILL
        with RecordWriter(path, FS, append=True) as writer:
            writer.write(np.arange(200, 300))
    np.testing.assert_array_equal(skecg.decompress(path).signal, [np.arange(300)])


@pytest.mark.parametrize("other", [{"cr": 5}, {"prdn": 9}, {"lossless": True}])
def test_another_target_finishes_what_a_cr_could_not(x, path, other):
    writer = RecordWriter(path, FS, cr=1900, effort="fast")
    writer.write(x[:, :4000])
    with pytest.raises(ValueError, match="cannot be met"):
        writer.close()
    RecordWriter(path, FS, append=True, effort="fast", **other).close()
    record = Record.from_signal(x[:, :4000], FS)
    expected = skecg.decompress(skecg.compress(record, effort="fast", **other))
    assert metrics.prdn(expected, skecg.decompress(path)) <= (0 if "lossless" in other else 9)
    with open_container(path) as container:
        assert (list(container.header.target), container.header.is_live) == (list(other), False)


@pytest.mark.parametrize(("other", "stated"), [({"cr": 4}, {"cr": 4}), ({"prdn": 9}, {})])
def test_a_file_states_only_the_target_that_all_its_chunks_keep(x, path, other, stated):
    with RecordWriter(path, FS, cr=8, effort="fast") as writer:
        writer.write(x[:, :4000])
    before = skecg.decompress(path).signal
    with RecordWriter(path, FS, append=True, effort="fast", **other) as writer:
        writer.write(x[:, 4000:8000])
    np.testing.assert_array_equal(skecg.decompress(path).signal[:, :4000], before)
    with open_container(path) as container:
        assert container.header.target == stated


def test_a_target_out_of_reach_loses_nothing(x, path):
    writer = RecordWriter(path, FS, cr=1900, effort="fast", **SHORT_CHUNKS)
    writer.write(x)
    with pytest.warns(UserWarning, match="stay in the journal.*cannot be met"):
        settle(writer)
    with pytest.raises(ValueError, match="cannot be met"):
        writer.close()
    np.testing.assert_array_equal(skecg.decompress(path).signal, x)


def test_a_file_that_is_removed_is_noticed(x, path):
    writer = RecordWriter(path, FS, lead_names=["I", "II"])
    path.unlink()
    with pytest.raises(OSError, match="was moved, removed or replaced"):
        writer.flush()
    abandon(writer)


def test_damage_within_the_journal(x, path, monkeypatch):
    writer = RecordWriter(path, FS, lossless=True)
    write(writer, x[:, : 9 * FS], FS)
    abandon(writer)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.warns(UserWarning, match="never closed.*salvage=True"):
        np.testing.assert_array_equal(skecg.decompress(path).signal, x[:, : 4 * FS])
    expected = x[:, : 9 * FS].copy()
    expected[:, 4 * FS : 5 * FS] = np.nan
    with pytest.warns(UserWarning, match="from 4 to 5 s becomes a gap"):
        np.testing.assert_array_equal(skecg.decompress(path, salvage=True).signal, expected)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.fstat(handle).st_ino))
    with pytest.warns(UserWarning, match="never closed|is the file as it was"):
        RecordWriter(path, FS, append=True).close()
    copy = path.with_name("live.skecg.damaged1")
    assert copy.read_bytes() == data
    assert synced[:2] == [copy.stat().st_ino, path.parent.stat().st_ino]


def test_memory_does_not_grow(path):
    packet = np.arange(10 * FS) % 50
    with RecordWriter(path, FS, lossless=True) as writer:
        writer.write(packet)
        tracemalloc.start()
        for second in range(300):
            writer.write(packet)
            writer.annotate(10 * second, "N")
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert held < 10 * packet.nbytes


def test_anonymising(x, path):
    options = {"lead_names": ["II", "Jane"], "start_time": datetime.time(9), "anonymize": True}
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        RecordWriter(path, FS, **options) as writer,
    ):
        writer.write(x[:, :500])
        writer.annotate(1, "Jane coughs")
        writer.annotate(2, "N", note="Jane")
    decoded = skecg.decompress(path)
    assert (decoded.lead_names, decoded.start_time) == (["II", "lead2"], None)
    assert decoded.annotations == [Annotation(2, "N")]
    assert any("left out an annotation" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("packet", "message"),
    [
        (np.zeros(5), r"must have shape \(2, n_times\); got \(5,\)"),
        (np.zeros((5, 2)), r"must have shape \(2, n_times\); got \(5, 2\)"),
        ([[1], [np.inf]], r"infinity, first at samples\[1, 0\]"),
        ([["a"], ["b"]], "must be real numbers"),
    ],
)
def test_a_bad_packet_is_refused_and_the_recording_goes_on(path, packet, message):
    with RecordWriter(path, FS, lossless=True) as writer:
        writer.write([[1], [2]])
        with pytest.raises(ValueError, match=message):
            writer.write(packet)
        writer.write(np.ma.array([[3], [4]], mask=[[0], [1]]))
    np.testing.assert_array_equal(skecg.decompress(path).signal, [[1, 3], [2, np.nan]])
    with pytest.raises(ValueError, match="is closed"):
        writer.write([[1], [2]])


def test_bad_arguments_leave_no_file(path):
    for arguments in ({"fs": 0}, {"prdn": -1}, {"lead_names": "II"}, {"start_time": "noon"}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            RecordWriter(path, **{"fs": FS} | arguments)
    with pytest.raises(TypeError, match="speed"):
        RecordWriter(path, FS, speed=3)
    with pytest.raises(ValueError, match="on a local disk"):
        RecordWriter("memory://live.skecg", FS)
    assert not path.exists()
    with RecordWriter(f"file://{path}", FS) as writer:
        with pytest.raises(ValueError, match="looks transposed"):
            writer.write(np.zeros((73, 1)))
        with pytest.raises(ValueError, match=r"annotation\.label must be a string"):
            writer.annotate(1, 2)


OUTLIVING = """
import sys, threading, skecg

def record():
    threading.main_thread().join()
    for second in range(3):
        writer.write([second] * 100)
    print(writer.n_samples)

writer = skecg.RecordWriter(sys.argv[1], 100)
threading.Thread(target=record).start()
"""


@pytest.mark.slow
def test_a_thread_records_on_after_the_main_one_has_ended(path):
    assert run_python("-c", OUTLIVING, path) == "300\n"
    assert skecg.decompress(path).duration == 3


@pytest.mark.slow
def test_kills():
    assert run_python("-m", "tests.io.live.kills", 20).startswith("20 kills lost no flushed sample")
