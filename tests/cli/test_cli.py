import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import wfdb

import skecg
from skecg import read_record, write_record
from skecg.cli._commands import METHODS
from skecg.cli._settings import make_method
from skecg.io import Lead
from skecg.metrics import compression_ratio, max_error, prdn
from tests.support import annotated_record, assert_same_record, run_python


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_there_and_back(run, record):
    assert "r.hea -> r.skecg" in run("compress r --lossless").out
    run("decompress r.skecg -o copy")
    assert_same_record(read_record("copy"), record)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_meets_the_target(run, record, method):
    run(f"compress r.hea --method {method} --prdn 12 --leads II --effort fast")
    assert 9 < prdn(record.select("II"), skecg.decompress("r.skecg")) <= 12


def test_the_other_targets(run, record):
    [report] = json.loads(run("compress r --cr 10 --json -o a.skecg").out)["files"]
    assert 10 <= report["cr"] == compression_ratio(record, Path("a.skecg").read_bytes()) <= 10.2
    run("compress r --max-error 0.021 --anonymize -o b.skecg")
    assert max_error(record, copy := skecg.decompress("b.skecg")) == pytest.approx(0.02)
    assert copy.comments == []


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".csv", ".npy"])
def test_a_file_comes_back_in_its_own_format(run, record, suffix):
    write_record(record, f"x{suffix}")
    run(f"compress x{suffix} --lossless")
    Path("back").mkdir()
    run("decompress x.skecg -o back")
    assert_same_record(read_record(f"back/x{suffix}"), record)


def test_a_part_in_another_format(run, record):
    run("compress r --lossless --chunk-seconds 5 --jobs 2")
    run("decompress r.skecg --start 9 --stop 11 --format csv")
    np.testing.assert_array_equal(read_record("r.csv").signal, record.signal[:, 2250:2750])


def test_a_file_of_an_array(run, ecg):
    Path("a.skecg").write_bytes(skecg.compress(ecg.astype(np.float32), 360))
    run("decompress a.skecg")
    np.testing.assert_array_equal(np.load("a.npy"), skecg.decompress("a.skecg"), strict=True)


def test_a_batch_carries_on_past_a_bad_file_and_lists_it(run, record):
    Path("in/deep").mkdir(parents=True)
    for name in ("in/a.hea", "in/deep/a.edf", "in/z.csv", "in/z.npy"):
        write_record(record, name)
    Path("in/bad.csv").write_text("1\n2\n")
    result = run("compress in -o out", status=1)
    assert sorted(map(str, Path("out").rglob("*.skecg"))) == [
        "out/a.skecg",
        "out/deep/a.skecg",
        "out/z.npy.skecg",
        "out/z.skecg",
    ]
    assert result.errors[0] == "skecg: 1 of 5 files failed:"
    assert "in/bad.csv" in result.errors[1]
    assert "--fs" in result.errors[1]
    assert run("verify out --original in").out.count("PRDN") == 8
    run("decompress out -o back")
    assert Path("back/deep/a.edf").exists()


def test_in_a_batch_fs_is_for_the_files_without_a_rate(run):
    Path("bare.txt").write_text("1\n2\n3\n")
    run("compress r bare.txt --fs 100")
    assert [skecg.decompress(name).fs for name in ("r.skecg", "bare.skecg")] == [250, 100]
    assert "fs=100 overrides" in run("compress r --fs 100 --force").errors[0]
    run("verify r.skecg r --fs 100")


def test_segments_are_not_compressed_again_on_their_own(run):
    Path("whole.hea").write_text("whole/2 2 250 10000\nr 5000\nr 5000\n")
    assert [report["input"] for report in json.loads(run("compress . --json").out)["files"]] == [
        "whole.hea"
    ]


@pytest.mark.parametrize(
    "line",
    [
        "compress r",
        "decompress r.skecg",
        "decompress r.skecg -o other",
        "verify r.skecg r --plot p.png",
        "tune r --trials 8 --prdn 50",
    ],
)
def test_nothing_is_overwritten_without_force(run, line):
    run("compress r")
    for name in ("other.dat", "p.png", "ecg.json"):
        Path(name).write_text("precious")
    before = files()
    [error] = run(line, status=1).errors
    assert "--force" in error
    assert files() == before
    run(f"{line} --force")


def test_a_name_inside_a_file_chooses_no_path_and_moves_no_cursor(run, record):
    record.name, record.comments, record.source_format = "../../evil", ["\x1b[2J"], "../x"
    Path("sub").mkdir()
    Path("sub/a.skecg").write_bytes(skecg.compress(record))
    before = files()
    run("decompress sub/a.skecg")
    assert files().keys() - before.keys() == {"sub/a.hea", "sub/a.dat", "sub/a.atr"}
    assert "\x1b" not in run("info sub/a.skecg").out


def test_info(run):
    run("compress r --prd 3")
    [report] = json.loads(run("info r.skecg --json").out)["files"]
    assert (report["target"], report["seconds"], report["leads"][1]["name"]) == (
        {"prd": 3},
        20,
        "II",
    )
    assert (
        sum(report["bytes_by_stage"].values()) == report["bytes"] == Path("r.skecg").stat().st_size
    )
    assert "II: 5,000 samples, 250 Hz, mV" in run("info r.skecg").out


def test_verify_measures_each_lead_and_notices_another_original(run, record):
    run("compress r")
    [report] = json.loads(run("verify r.skecg r.hea --json --plot p.png").out)["files"]
    for name in ("prd", "prdn", "max_error"):
        expected = getattr(skecg.metrics, name)(
            record, skecg.decompress("r.skecg"), per_signal=True
        )
        assert [lead[name] for lead in report["leads"]] == pytest.approx(expected)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    write_record(annotated_record(random_state=1), "other")
    assert "over the promised 5" in run("verify r.skecg --original other", status=1).errors[0]


def test_damage_is_reported_and_salvaged(run):
    run("compress r --chunk-seconds 5")
    Path("r.skecg").write_bytes(Path("r.skecg").read_bytes()[:-20] + bytes(20))
    before = files()
    for line in ("verify r.skecg", "info r.skecg", "decompress r.skecg -o copy"):
        assert run(line, status=1).errors == [
            "skecg: error: r.skecg: The data is damaged: the checksum of chunk 3 is wrong."
        ]
    assert files() == before
    [warning] = run("decompress r.skecg -o copy --salvage").errors
    assert "from 15 to 20 s becomes a gap" in warning
    assert np.isnan(read_record("copy").signal).mean() == 0.25


@pytest.mark.parametrize(
    ("line", "made"),
    [
        ("compress r -o new/", "new/r.skecg"),
        ("compress r -o new/small.skecg", "new/small.skecg"),
        ("decompress r.skecg -o new/", "new/r.hea"),
        ("tune r --method ezw --cr 4 --trials 8 -o new/", "new/ezw.json"),
        ("tune r --method ezw --cr 4 --trials 8 -o new/best.json", "new/best.json"),
        ("verify r.skecg r --plot new/error.png", "new/error.png"),
    ],
)
def test_an_output_folder_is_made(run, line, made):
    run("compress r")
    run(line)
    assert made in files()


def test_tune_saves_what_compress_accepts(run, record):
    run("tune r --prdn 8 --method mezw --trials 12 -o best.json")
    run("compress r --params best.json")
    assert json.loads(Path("best.json").read_text())["scores"]["prdn"] <= 8
    assert 7.5 < prdn(record, skecg.decompress("r.skecg"), per_signal=True).max() <= 8


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("compress absent", 1, "absent does not exist"),
        ("compress r --prdn 5 --cr 8", 2, "only one target; got --prdn and --cr"),
        ("compress r --prdn -1", 2, "--prdn"),
        ("compress r --leads V9", 1, "no lead 'V9'"),
        ("compress r --cr 100000", 1, "the nearest that can is cr="),
        ("compress r --method ezw --lossless", 1, "PredictiveCoder only"),
        ("compress r --params r.hea", 2, "--params r.hea cannot be used"),
        ("compress r -o r.dat --force", 1, "the name of a recording"),
        ("decompress r.dat", 1, "not a .skecg file"),
        ("verify r.skecg --plot p.png", 2, "its original"),
        ("shrink r", 2, "No such command"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(run, line, status, message):
    before = files()
    [error] = run(line, status).errors
    assert error.startswith("skecg: error: ")
    assert message in error
    assert files() == before


def test_the_help_offers_the_methods_that_there_are():
    assert {repr(make_method(name)) for name in METHODS} == {
        repr(getattr(skecg.pipelines, name)())
        for name in skecg.pipelines.__all__
        if name != "make_learned"
    }


def test_help_loads_nothing_heavy():
    program = """
import sys, skecg.cli
try:
    skecg.cli.main(["compress", "--help"])
finally:
    print(*sys.modules)
"""
    words = set(run_python("-c", program).split())
    assert "--lossless" in words
    assert not words & {"numpy", "sklearn", "numba", "wfdb"}


@pytest.mark.slow
def test_decoding_does_not_import_pipelines(tmp_path, ecg):
    path = tmp_path / "a.skecg"
    path.write_bytes(skecg.compress(ecg[:3600], fs=360))
    program = f"import sys, skecg; skecg.decompress({str(path)!r}); print(*sys.modules)"
    modules = set(run_python("-c", program).split())
    assert "skecg.codecs" in modules
    assert "sklearn.pipeline" not in modules


def long_record(record, repeats):
    for lead in record.leads:
        lead.samples = np.tile(lead.samples[:5000], repeats)
    record.annotations = []
    write_record(record, f"long{repeats}")


@pytest.mark.slow
def test_memory_does_not_grow_with_length(run, record):
    def round_trip(repeats):
        run(f"compress long{repeats} --effort fast --chunk-seconds 450 --block-seconds 60")
        run(f"decompress long{repeats}.skecg -o copy{repeats}")

    long_record(record, 20)
    round_trip(20)  # Compiling would be slow while it is traced, and would raise the first peak.
    peaks = []
    for repeats in (200, 800):
        long_record(record, repeats)
        tracemalloc.start()
        round_trip(repeats)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal and signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_a_terminal_shows_progress_and_killing_leaves_no_partial_output(record, name):
    import pty
    import termios

    long_record(record, 400)
    before, (terminal, other_end) = sorted(Path().iterdir()), pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "skecg", "compress", "long400", "--chunk-seconds", "60"]
    with subprocess.Popen(command, stderr=other_end) as process:
        os.close(other_end)
        shown, deadline = b"", time.monotonic() + 200
        while b"chunk/s" not in shown.replace(b"?chunk/s", b"") and time.monotonic() < deadline:
            shown += os.read(terminal, 1000)
        process.send_signal(getattr(signal, name))
    os.close(terminal)
    assert process.returncode in (-9, 143)
    assert sorted(Path().iterdir()) == before


def test_a_file_records_all_its_limits_and_verify_checks_each(run, record):
    run("compress r.hea")
    assert (
        "prdn 5, wave_error 12, max_microvolts 50, mean_microvolts 33.3" in run("info r.skecg").out
    )
    [report] = json.loads(run("verify r.skecg r.hea --json").out)["files"]
    errors = skecg.metrics.wave_error(record, skecg.decompress("r.skecg"), per_signal=True)
    assert [lead["wave_error"] for lead in report["leads"]] == pytest.approx(errors)
    run("compress r.hea -f --prdn 30 --wave-error 20 --max-error 0.5")
    assert "prdn 30, max_error 0.5, wave_error 20" in run("info r.skecg").out
    record.leads[0].samples[1000:1020] += 40
    skecg.write_record(record, "other.hea")
    assert "has wave_error" in run("verify r.skecg other.hea", status=1).errors[0]


def test_units_turn_on_the_limits_in_volts_for_a_file_that_states_none(run, record):
    np.save("tall.npy", 8 * record.signal)
    run(f"compress tall.npy --fs {record.fs} --units mV")
    [report] = json.loads(run("verify tall.skecg tall.npy --json").out)["files"]
    assert all(40 < lead["max_microvolts"] <= 50 for lead in report["leads"])
    assert all(0 < lead["mean_microvolts"] <= 100 / 3 for lead in report["leads"])
    run(f"pack tall.npy r.hea -o both.parquet --fs {record.fs} --units uV,mmHg")
    units = sorted(each.units for each in skecg.read_collection("both.parquet"))
    assert units == [["mV", "mV"], ["uV", "mmHg"]]
    assert "has its own unit, mV" in run("compress r.hea --units uV", status=1).errors[0]


def test_a_second_lossy_coding_needs_a_target_and_info_shows_the_count(run, record):
    assert run("compress r.hea").errors == []
    run("decompress r.skecg -o copy.edf")
    assert "give a target" in run("compress copy.edf", status=1).errors[0]
    assert "against the decoded samples" in run("compress copy.edf --prdn 5").errors[0]
    assert "generations 2" in run("info copy.skecg").out
    assert json.loads(run("info r.skecg --json").out)["files"][0]["generations"] == 1


def test_a_choice_of_leads_keeps_the_times_of_annotation_files(run, record):
    record.leads.append(Lead("Resp", np.arange(1000) % 40, 50))
    write_record(record, "two")
    wfdb.wrann("two", "qrs", np.array([100, 500]), ["N", "V"])  # In frames, at 50 Hz.
    run("compress two.hea")
    run("decompress two.skecg --leads I -o one")
    assert read_record("one").lead_names == ["I"]
    marks = wfdb.rdann("one", "qrs")
    assert (marks.sample / marks.fs).tolist() == [2, 10]
