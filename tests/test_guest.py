"""Behaving well in other people's programs."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import skecg
from skecg.datasets import make_ecg
from tests.support import annotated_record, run_python


def test_threads_leave_no_global_state_changed():
    def state():
        threads = [pool["num_threads"] for pool in threadpool_info()]
        return threads, list(warnings.filters), np.geterr(), warnings.showwarning

    signals = [make_ecg(5 + i % 7, random_state=i) for i in range(24)]
    alone = [skecg.compress(x, 360) for x in signals]
    with threadpool_limits(2), ThreadPoolExecutor(6) as pool:
        before = state()
        assert list(pool.map(lambda x: skecg.compress(x, 360), signals)) == alone
        assert state() == before


@pytest.mark.slow
def test_names_that_the_terminal_cannot_show(tmp_path):
    record = annotated_record(duration=2)
    record.name = "запись 記録"
    (path := tmp_path / "r.skecg").write_bytes(skecg.compress(record, lossless=True))
    assert "\\u0437" in run_python("-m", "skecg", "info", str(path), PYTHONIOENCODING="cp1252")


def test_a_small_file_cannot_ask_for_all_memory(monkeypatch):
    blob = skecg.compress(np.zeros(3_000_000, np.int16), 1000, lossless=True)
    assert len(blob) < 3000
    with pytest.raises(ValueError, match=r"3,000,000 samples.*max_samples.*start and stop"):
        skecg.decompress(blob, max_samples=10**6)
    assert len(skecg.decompress(blob, stop=10, max_samples=10**6)) == 10_000
    monkeypatch.setattr("skecg._core.lazy.free_memory", lambda: 10**7)
    with pytest.raises(ValueError, match=r"GB is free.*start and stop"):
        skecg.decompress(blob)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It caps the memory as Linux does.")
def test_mutated_recordings_give_a_record_or_an_error_that_names_them():
    assert "'refused'" in run_python("-m", "tests.fuzz_readers", "500", "0")
