"""Containers of named arrays. The same variables mean the same in each of them."""

import datetime
import re

import h5py
import numpy as np
import pytest

from skecg import read_record, read_records
from skecg.datasets import make_ecg
from tests.io.foreign import samples
from tests.io.foreign.samples import put

COUNTS = np.rint(200 * make_ecg(4, 250, n_leads=3, random_state=0)).astype(np.int16)
X = COUNTS / 200
A, B, C = X
TIMES = np.arange(1000) / 250
CLASSES = (np.arange(1000) // 90 % 3).astype(float)
STACK = np.stack([X[:2], X[1:], X[::2], -X[:2]])
SAVERS = {
    "5.mat": samples.as_matlab,
    "73.mat": samples.as_matlab_7_3,
    "a.h5": samples.as_hdf5,
    "a.npz": samples.as_npz,
}
MATLAB = ["5.mat", "73.mat"]


def cell(*items):
    holder = np.empty(len(items), object)
    for i, item in enumerate(items):
        holder[i] = item
    return holder


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    return lambda variables: put(tmp_path, {request.param: SAVERS[request.param](variables)})


#: The variables, and the signal, names and unit that they mean. The rate is 250 Hz.
CLEAR = {
    "leads along either axis": ({"ECG": X.T, "Fs": np.full(3, 250)}, X, "ECG1 ECG2 ECG3", None),
    "a vector for each lead": ({"I": A, "II": B, "resp": C, "srate": 250}, X, "I II resp", None),
    "a trigger beside it": (
        {"ecg": A, "trigger": CLASSES, "fs": 250},
        *([A, CLASSES], "ecg trigger", None),
    ),
    "a numbered series": ({"u1": A, "u2": B, "sampleRate": 250}, X[:2], "u1 u2", None),
    "a header": (
        {
            "signal": COUNTS.T + np.array([10, 20, 30], np.int16),
            "header": {
                **{"freq": 250, "gain": np.full(3, 200.0), "adczero": np.array([10, 20, 30])},
                **{"units": ["mV"] * 3, "desc": ["I", "II", "V1"]},
            },
        },
        *(X, "I II V1", "mV"),
    ),
    "a size of a count": (
        {"ecg": COUNTS[0], "fs": 250, "scale": 0.005, "unit": "Millivolts"},
        *(X[:1], "ecg", "mV"),
    ),
    "beats beside it": (
        {"foo": A, "rpeaks": np.array([9, 200, 450]), "rr": np.array([0.8, 1.0, 0.7]), "fs": 250},
        *(X[:1], "foo", None),
    ),
    "times and a filter": ({"ecg": A, "t": TIMES, "freq_notch": 50}, X[:1], "ecg", None),
    "times in milliseconds": ({"ecg": A, "time": 1000 * TIMES}, X[:1], "ecg", None),
    "a column of times": ({"data": np.c_[TIMES, A, B]}, X[:2], "data2 data3", None),
    "an interval": ({"data": A, "isi": 4, "isi_units": "ms", "units": "mV"}, X[:1], "data", "mV"),
    "the rates of several things": (
        {"ecg": A, "fs_ecg": 250, "fs_video": 30, "filter": {"fs": 1000}},
        *(X[:1], "ecg", None),
    ),
    "a struct for each channel": (
        {"I": {"values": A, "interval": 0.004}, "II": {"values": B, "interval": 0.004}},
        *(X[:2], "I II", None),
    ),
}


@pytest.mark.parametrize("case", CLEAR)
def test_what_the_evidence_settles(save, case):
    variables, signal, names, unit = CLEAR[case]
    record = read_record(save(variables))
    np.testing.assert_allclose(record.signal, signal, atol=1e-12)
    assert (record.fs, record.lead_names, set(record.units)) == (250, names.split(), {unit})


@pytest.mark.parametrize(
    ("name", "values"), [("labels", CLASSES), ("state", CLASSES), ("noise", B), ("ecg_mean", B)]
)
def test_what_is_as_long_as_the_ecg_but_no_lead_is_left_out_with_a_word(save, name, values):
    path = save({"ecg": A, name: values, "fs": 250})
    with pytest.warns(UserWarning, match=rf"{name} \(.*is left out.*variable="):
        np.testing.assert_array_equal(read_record(path).signal, [A])
    np.testing.assert_array_equal(read_record(path, variable=f"ecg,{name}").signal, [A, values])


@pytest.mark.parametrize(
    "arrays",
    [
        {"before": A, "after": B},
        {"ecg_raw": A, "ecg_filtered": B},
        {"before": X, "after": -X},
        {"before": A, "after": B[:700]},
        {"ecg": A[:300], "sound": np.tile(B, 20)},
    ],
)
def test_two_readings_are_both_named_and_variable_chooses(save, arrays):
    path = save(arrays | {"fs": 250})
    with pytest.raises(ValueError, match=r"may each be the ECG.*variable=") as caught:
        read_record(path)
    for name, values in arrays.items():
        assert re.search(rf"{name} \([\d, ]*{values.shape[-1]}", str(caught.value))
        np.testing.assert_array_equal(
            read_record(path, variable=name).signal, np.atleast_2d(values)
        )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"freq_notch": 50}, "states no sampling rate"),
        ({"freq": 50}, "states no sampling rate"),
        ({"t": np.arange(1000)}, "states no sampling rate"),
        ({"fs": 500, "srate": 360}, "states 360 and 500 Hz"),
        ({"fs": 500, "t": TIMES}, "states 500 Hz, but the times in t give 250 Hz"),
    ],
)
def test_a_rate_that_is_not_clear_is_asked_for(save, more, message):
    path = save({"ecg": A} | more)
    with pytest.raises(ValueError, match=rf"{message}.* fs \(--fs\)"):
        read_record(path)
    assert read_record(path, 250).fs == 250


def test_two_rates_for_two_leads_are_theirs_only_if_one_variable_has_them(save):
    record = read_record(save({"ecg": X[:2], "fs": np.array([250, 500])}))
    assert [lead.fs for lead in record.leads] == [250, 500]
    with pytest.raises(ValueError, match="states 250 and 500 Hz"):
        read_record(save({"ecg": X[:2], "fs": 250, "srate": 500}))


@pytest.mark.parametrize(
    ("signal", "more", "expected"),
    [
        (A, {"name": "Jane Doe", "label": "AFIB"}, ["ecg"]),
        (A, {"name": "Jane Doe", "lead": "MLII"}, ["MLII"]),
        (X[:2], {"name": "Doe, Jane"}, ["ecg1", "ecg2"]),
        (X[:2], {"channels": "I, II"}, ["I", "II"]),
    ],
)
def test_one_text_names_leads_only_if_it_plainly_does(save, signal, more, expected):
    assert read_record(save({"ecg": signal, "fs": 250} | more)).lead_names == expected


def test_a_jump_in_the_times_is_a_gap(save):
    kept = np.r_[:400, 450:1000]
    record = read_record(save({"ecg": A[kept], "t": TIMES[kept]}))
    np.testing.assert_array_equal(record.signal[0], np.r_[A[:400], [np.nan] * 50, A[450:]])


def test_a_missing_time_does_not_hide_a_jump(save):
    kept = np.r_[:400, 450:1000]
    times = np.where(kept == 100, np.nan, TIMES[kept])
    record = read_record(save({"ecg": A[kept], "time": times, "fs": 250}))
    np.testing.assert_array_equal(record.signal[0], np.r_[A[:400], [np.nan] * 50, A[450:]])


def test_uneven_times_beside_a_rate_are_not_passed_over_in_silence(save):
    times = np.cumsum(np.random.default_rng(0).uniform(0.001, 0.02, 1000))
    path = save({"ecg": A, "time": times, "fs": 250})
    with pytest.warns(UserWarning, match="the times in time are not evenly spaced"):
        np.testing.assert_array_equal(read_record(path).signal, [A])
    assert read_record(path, fs=250).fs == 250


def test_values_that_are_scaled_already_are_not_scaled_again(save):
    with pytest.warns(UserWarning, match="no whole counts"):
        record = read_record(save({"ecg": A, "fs": 250, "units": "mV", "gain": 200}))
    np.testing.assert_array_equal(record.signal, [A])
    assert record.units == ["mV"]


def test_counts_that_were_filtered_get_their_gain(save):
    record = read_record(save({"ecg": COUNTS[0] + 0.5, "fs": 250, "units": "mV", "gain": 200}))
    np.testing.assert_allclose(record.signal, [A + 0.0025])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"gain": 0.005}, "the other way round"),
        ({"gain": 200, "offset": 5}, "whether in counts or in units"),
        ({"gain": np.array([200, 100, 400])}, "no one valid gain"),
    ],
)
def test_a_gain_that_is_in_doubt_is_refused(save, more, cause):
    with pytest.raises(ValueError, match=f"{cause}.*Record.from_signal"):
        read_record(save({"ecg": COUNTS[0], "fs": 250, "units": "mV"} | more))


def test_an_unknown_variable_gets_the_list(save):
    with pytest.raises(ValueError, match=r"no variable 'x'\. Its variables are ecg \(3, 1000\)"):
        read_record(save({"ecg": X, "fs": 250}), variable="x")


def test_a_stack_with_what_is_stated_of_each_record(save):
    variables = {"tracings": STACK, "exam_id": np.array([512, 77, 3041, 9])}
    path = save(variables | {"fs": np.array([250, 250, 500, 250]), "leads": ["I", "II"]})
    records = list(read_records(path))
    np.testing.assert_array_equal([record.signal for record in records], STACK)
    assert [record.name for record in records] == [f"{path.stem}/{x}" for x in (512, 77, 3041, 9)]
    assert [record.fs for record in records] == [250, 250, 500, 250]
    assert (records[1].lead_names, records[1].comments) == (["I", "II"], ["exam_id: 77"])


def test_the_identifiers_of_many_records_are_no_lead_that_is_left_out(save):
    variables = {
        "tracings": np.tile(STACK[:, :, :100], (75, 1, 1)),
        "exam_id": np.arange(300)[::-1],
    }
    variables["leads"] = ["I", "II"]
    assert next(read_records(save(variables), 250)).name.endswith("/299")


def test_a_group_for_each_record_has_its_own_rate(save):
    path = save({"eve": {"ecg": X, "fs": 250}, "joe": {"ecg": X[:, :30], "fs": 500}})
    assert [(x.shape, x.fs) for x in read_records(path)] == [((3, 1000), 250), ((3, 30), 500)]
    with pytest.raises(ValueError, match=r"read_records.*variable=.*eve/ecg \(3, 1000\)"):
        read_record(path)
    assert read_record(path, variable="joe").fs == read_record(path, variable="joe.ecg").fs == 500


def test_rows_are_records_if_they_have_labels_or_the_user_says_so(save):
    rows = np.tile(X, (25, 1))
    labelled = read_records(save({"data": rows, "labels": CLASSES[::13][:75], "fs": 250}))
    np.testing.assert_array_equal([record.signal[0] for record in labelled], rows)
    path = save({"data": rows, "fs": 250})
    with pytest.raises(ValueError, match=r'variable="data\(records, times\)" or'):
        read_record(path)
    assert len(list(read_records(path, variable="data(records, times)"))) == 75
    assert read_record(path, variable="data(leads, times)").shape == (75, 1000)


@pytest.mark.parametrize("name", MATLAB)
def test_matlab_has_its_records_at_either_end(tmp_path, name):
    path = put(tmp_path, {name: SAVERS[name]({"ecg": STACK.transpose(1, 2, 0), "fs": 250})})
    with pytest.raises(ValueError, match=r"axes of ecg \(2, 1000, 4\) are not clear"):
        list(read_records(path))
    records = read_records(path, variable="ecg(leads, times, records)")
    np.testing.assert_array_equal([record.signal for record in records], STACK)


@pytest.mark.parametrize("name", MATLAB)
def test_a_cell_holds_leads_or_recordings(tmp_path, name):
    def read(**variables):
        return list(read_records(put(tmp_path, {name: SAVERS[name](variables)}), 250))

    (record,) = read(ecg=cell(A, B))
    np.testing.assert_array_equal(record.signal, X[:2])
    assert record.lead_names == ["ecg1", "ecg2"]
    assert [record.shape for record in read(ecg=cell(X, X[:, :500]))] == [(3, 1000), (3, 500)]
    assert [record.shape for record in read(ecg=cell(A, B[:500]))] == [(1, 1000), (1, 500)]
    assert len(read(patients=cell(A, B))) == 2


def test_the_attributes_of_hdf5_describe_their_own_dataset(tmp_path):
    counts = np.where(np.arange(1000) == 5, -999, COUNTS[0])
    variables = {"time": TIMES, "time@units": "s", "ecg": counts, "ecg@scale_factor": 0.005}
    variables |= {"ecg@_FillValue": -999, "@start_time": "2022-05-06 07:08:09"}
    record = read_record(put(tmp_path, {"a.h5": samples.as_hdf5(variables)}))
    np.testing.assert_allclose(record.signal[0], np.where(counts == -999, np.nan, A))
    assert (record.fs, record.units) == (250, [None])
    assert record.start_time == datetime.datetime(2022, 5, 6, 7, 8, 9)


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_the_fields_of_a_table_are_variables(tmp_path, name):
    table = np.rec.fromarrays([TIMES, A, B], names="time,I,II").view(np.ndarray)
    record = read_record(put(tmp_path, {name: SAVERS[name]({"table": table})}))
    np.testing.assert_array_equal(record.signal, X[:2])
    assert (record.fs, record.lead_names) == (250, ["I", "II"])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
def test_a_numpy_file_of_three_axes(tmp_path, axes, order):
    np.save(tmp_path / "a.npy", np.asarray(STACK.transpose(axes), np.float32, order=order))
    records = list(read_records(tmp_path / "a.npy", 250))
    np.testing.assert_array_equal([record.signal for record in records], STACK.astype(np.float32))
    assert (records[3].name, records[3].source_dtype) == ("a/3", "float32")


def test_records_that_are_compressed_together_are_unpacked_once(tmp_path, monkeypatch):
    reads = []
    get = h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *args: reads.append(1) or get(*args))
    data = samples.as_hdf5({"ecg": np.tile(STACK, (5, 1, 1))}, chunks=(10, 1, 50))
    assert len(list(read_records(put(tmp_path, {"a.h5": data}), 250))) == 20
    assert len(reads) == 2


def test_labchart_with_blocks_an_empty_channel_comments_and_integers(tmp_path):
    variables = {
        "data": np.r_[COUNTS[0], COUNTS[1, :500], COUNTS[2]] - np.int16(7),
        "datastart": np.array([[1, 1501], [1001, -1]]),
        "dataend": np.array([[1000, 2500], [1500, -1]]),
        "samplerate": np.array([[250, 500], [125, 0]]),
        "unittextmap": np.array([[1, 1], [2, -1]]),
        "scaleunits": np.full((2, 2), 0.005),
        "scaleoffset": np.full((2, 2), 7),
        **{"titles": ["ECG", "Pressure"], "unittext": ["mV", "mmHg"], "comtext": ["a", "Stand"]},
        **{
            "tickrate": [250, 500],
            "blocktimes": [738647.25, 738647.5],
            "com": [[-1, 2, 750, 1, 2]],
        },
    }
    path = put(tmp_path, {"a.mat": samples.as_matlab(variables)})
    first, second = read_records(path)
    assert [(x.name, x.fs, x.unit) for x in first.leads] == [
        ("ECG", 250, "mV"),
        ("Pressure", 125, "mmHg"),
    ]
    np.testing.assert_allclose(first.leads[1].signal, B[:500])
    np.testing.assert_allclose(second.signal, [C])
    assert second.start_time == datetime.datetime(2022, 5, 6, 12)
    assert (first.annotations, [x[:2] for x in second.annotations]) == ([], [(1.5, "Stand")])
    with pytest.raises(ValueError, match=r"several recordings.*block1, block2"):
        read_record(path)
    assert read_record(path, variable="block2").fs == 500
