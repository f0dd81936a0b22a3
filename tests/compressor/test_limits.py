"""A limit holds for each lead, in its unit, whichever way it is given."""

import json

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import skecg
from skecg import ECGCompressor, Record
from skecg.datasets import make_ecg
from skecg.metrics import make_rd_scorer, max_error, prdn, rd_scores
from skecg.pipelines import make_mezw, make_spiht
from skecg.tuning import RateControl, RateDistortionSearch
from tests.cli.support import command
from tests.hazards import share_kept, small_waves
from tests.rhythms import labelled_beats
from tests.support import shared

X, PEAKS, _ = make_ecg(60, n_leads=2, ectopic=0, random_state=0, return_beats=True)


def round_trip(x, *args, **options):
    return np.asarray(skecg.decompress(skecg.compress(x, *args, **options)))


def by_estimator(x):
    codec = ECGCompressor(360)
    return codec.inverse_transform(codec.fit_transform([x]))[0]


def in_counts(x):
    return round_trip(Record.from_signal(np.rint(200 * x), 360, units="counts"))[0] / 200


def beside_a_far_taller_channel(x):
    return round_trip([x, 5000 * np.sin(np.arange(len(x)) / 20)], 360)[0]


WITHOUT_A_UNIT = [
    lambda x: round_trip(x, 360),
    lambda x: round_trip(x / 1000, 360, chunk_seconds=20) * 1000,
    by_estimator,
    in_counts,
    beside_a_far_taller_channel,
]


def least_share_kept(copy_of, x, peaks):
    changes = [change for _, change in small_waves(peaks, len(x), 360, 4)]
    decoded = copy_of(x + sum(changes))
    return min(share_kept(decoded, x, change) for change in changes)


@pytest.mark.parametrize("copy_of", WITHOUT_A_UNIT)
def test_small_waves_on_a_tall_lead_survive_without_a_unit(copy_of):
    assert least_share_kept(copy_of, 3 * X[0], PEAKS[1:-1]) > 0.5


@pytest.mark.parametrize("name", ["217", "107"])
def test_so_they_do_in_paced_records(name):
    record = skecg.read_record(shared("mitdb", f"{name}.hea"))
    leads = record.signal[:, :43_200]
    assert max_error(leads, round_trip(leads, 360)) < 0.075
    peaks = labelled_beats(record)
    changes = [x for kind, x in small_waves(peaks[1:100], 43_200, 360, 8) if kind == "lone P wave"]
    decoded = round_trip(leads[0] + sum(changes), 360)
    assert min(share_kept(decoded, leads[0], change) for change in changes) > 0.6


def test_the_command_says_that_a_unit_is_smaller_and_verify_checks_the_limit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skecg.write_record(Record.from_signal(X.round(3), 360), "a.csv")
    [note] = command("compress", "a.csv").errors
    assert "--units gives smaller files of a.csv" in note
    assert command("compress", "a.csv", "--units", "mV", "-o", "b.skecg").errors == []
    assert (tmp_path / "b.skecg").stat().st_size < (tmp_path / "a.skecg").stat().st_size
    command("verify", "a.skecg", "a.csv")
    other = skecg.decompress("a.skecg").signal
    other[0, 5000] += 0.03
    skecg.write_record(Record.from_signal(other, 360), "other.csv")
    assert "height_error" in command("verify", "a.skecg", "other.csv", status=1).errors[0]


IN_TWO_UNITS = Record.from_signal(X * [[1e3], [1e-3]], 360, units=["uV", "V"])


@pytest.mark.parametrize("limit", ["50uV", "50 µV", "0.05mV", "5e-5V"])
def test_a_limit_with_a_unit_holds_in_any_unit(limit):
    codec = ECGCompressor(max_error=limit)
    control = RateControl(make_spiht(), max_error=limit)
    for decoded in (
        round_trip(IN_TWO_UNITS, max_error=limit),
        codec.inverse_transform(codec.fit_transform(IN_TWO_UNITS))[0],
        control.inverse_transform(control.fit_transform(IN_TWO_UNITS))[0],
    ):
        microvolts = max_error(IN_TWO_UNITS, decoded, per_signal=True) * [1, 1e6]
        assert 40 < microvolts.min() <= microvolts.max() <= 50
    scorers = (make_rd_scorer(max_error=each) for each in (limit, "30uV"))
    assert [scorer(codec, IN_TWO_UNITS) > 0 for scorer in scorers] == [True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: skecg.compress(IN_TWO_UNITS, max_error=0.05), "flat line"),
        (lambda: skecg.compress(X / 1000, 360, max_error=0.05, pipeline=make_spiht()), "flat line"),
        (lambda: ECGCompressor(max_error=50).fit_transform(X), "flat line"),
        (lambda: make_rd_scorer(max_error=50)(make_spiht().fit(X), X), "flat line"),
        (lambda: skecg.compress(X, 360, max_error="50uV"), "a lead has no unit"),
        (lambda: skecg.compress(X, 360, units=["mV", "mmHg"], max_error="50uV"), "is in mmHg"),
        (lambda: skecg.compress(X, 360, max_error="5mmHg"), "takes a unit of voltage"),
        (lambda: skecg.compress(X, 360, max_error="0,05mV"), "must be a number"),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:.*waves may be erased")
def test_a_lead_that_is_off_does_not_make_a_bare_limit_wrong():
    leads = [X[0], np.random.default_rng(0).normal(0, 0.002, X.shape[1]), np.zeros(X.shape[1])]
    assert 0.04 < max_error(leads, round_trip(leads, 360, max_error=0.05)) <= 0.05


def test_the_commands_limit_on_a_file_in_volts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skecg.write_record(Record.from_signal(X.round(3) / 1000, 360, units="V"), "a.csv")
    [error] = command("compress", "a.csv", "--max-error", "0.05", status=1).errors
    assert "--max-error 50uV" in error
    command("compress", "a.csv", "--max-error", "50uV")
    [report] = command("verify", "a.skecg", "a.csv", "--json").json["files"]
    assert 40 < max(lead["max_microvolts"] for lead in report["leads"]) <= 50


def test_the_compressor_asks_for_a_target_before_a_second_loss():
    decoded = skecg.compress_collection([X], fs=360, units="mV")
    with pytest.raises(ValueError, match="with loss once already"):
        ECGCompressor().fit_transform(decoded)
    with pytest.warns(UserWarning, match="the losses add up"):
        ECGCompressor(prdn=9).fit_transform(decoded)


UNLIKE = (X[:, :3600] * [[1], [0.2]])[None]


def test_a_search_and_a_scorer_hold_each_lead_to_the_limit():
    search = RateDistortionSearch(make_mezw(), max_prdn=5, n_trials=24, random_state=0).fit(UNLIKE)
    decoded = search.inverse_transform(search.transform(UNLIKE))
    assert 3.5 < prdn(UNLIKE, decoded, per_signal=True).max() <= 5
    limit = 1.1 * prdn(UNLIKE, decoded)
    pooled = make_rd_scorer(max_prdn=limit, per_signal=False)
    assert make_rd_scorer(max_prdn=limit)(search, UNLIKE) < 0 < pooled(search, UNLIKE)


def test_a_scorer_has_no_name_that_would_pick_the_worst():
    grid = {"coder__threshold": [0.3, 0.01]}
    assert all(name == "cr" or x < 0 for name, x in rd_scores(make_mezw().fit(X), X).items())
    with pytest.raises(ValueError, match="refit must be set to a scorer key"):
        GridSearchCV(make_mezw(), grid, scoring=rd_scores, refit="prdn", cv=2).fit(X)


@pytest.mark.parametrize(("target", "own", "limit"), [("5", [], 5), ("5", ["--prdn", "7"], 7)])
@pytest.mark.parametrize("method", ["mezw", "ecg"])
def test_tuned_parameters_carry_their_target(tmp_path, monkeypatch, method, target, own, limit):
    monkeypatch.chdir(tmp_path)
    for name, size in (("tall", 3), ("small", 0.3)):
        skecg.write_record(Record.from_signal((size * X[:, :3600]).round(3), 360, units="mV"), name)
    command(
        "tune", "tall.hea", "--method", method, "--prdn", target, "--trials", 16, "-o", "best.json"
    )
    assert json.loads((tmp_path / "best.json").read_text())["target"] == {"prdn": 5}
    command("compress", "small.hea", "--params", "best.json", *own)
    errors = prdn(skecg.read_record("small.hea"), skecg.decompress("small.skecg"), per_signal=True)
    assert 0.9 * limit < errors.max() <= limit
    if method == "mezw":  # The default's leads share a model, which may leave one well under it.
        assert 0.9 * limit < errors.min()
    assert command("info", "small.skecg", "--json").json["files"][0]["target"] == {"prdn": limit}
