"""Odd but plausible Records and metadata, and what may become of them.

python -m tests.io.foreign.odd_records 5000
"""

import datetime
import math
import random
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyedflib
import wfdb

import skecg
from skecg import Record
from skecg.io import Annotation, Lead

TEXTS = [
    *("", " ", "II", "V1", "a b", " padded ", "Müller", "心電図", "µV", "a,b;c", "tab\there", "#1"),
    *("two\nlines", "=SUM(A1)", '"quoted"', "x" * 90, "y" * 300, "[V]", "## time", "time", "100"),
    *("EDF Annotations", "\x14", "nul\0", "(AFIB", "N", "+", "1/min", "Age: 61", "😀"),
]
WRONG_TYPES = [100, None, 12.0, b"II", np.str_("II"), np.int64(3), datetime.date(2020, 1, 2)]
RATES = [100, 128.0, 130.004, 250, 1000 / 3, np.float32(360), 0.5, 1, 62.5, 2048]
STARTS = [
    datetime.datetime(2024, 2, 29, 23, 59, 59),
    datetime.datetime(2024, 1, 2, 3, 4, 5, 678901),
    datetime.datetime(1951, 3, 17),
    datetime.datetime(2099, 1, 1),
    datetime.datetime(2024, 1, 2, 3, tzinfo=datetime.timezone(datetime.timedelta(hours=2))),
    datetime.time(13, 5),
    pd.Timestamp("2020-05-06 07:08:09"),
    datetime.date(2020, 1, 2),
    "2020-01-02",
]
SUFFIXES = [".hea", ".edf", ".bdf", ".csv", ".npy"]


def rarely(rng, usual, odd, share=0.15):
    return rng.choice(odd) if rng.random() < share else usual


def text(rng, usual):
    return rarely(rng, rarely(rng, usual, TEXTS), WRONG_TYPES, 0.01)


def samples(rng, n):
    counts = np.rint(300 * np.sin(np.arange(n) / 5 + rng.random()))
    gappy = np.where(np.arange(n) % 50 < 5, np.nan, counts)
    odd = [gappy, counts * np.nan, counts * 0, counts * 1e4, counts * 1e9, counts / 7, counts + 4e4]
    return rarely(rng, counts, [*odd, np.sign(counts) * 32767, np.minimum(counts, 0) * 200], 0.3)


def odd_lead(rng, number, fs, seconds):
    fs = rarely(rng, fs, [fs / 2, 25, 77.7], 0.1)
    n = max(round(fs * seconds) - rarely(rng, 0, [1, 7], 0.05), 1)
    lead = Lead(f"V{number}", samples(rng, n), fs, "mV", 200)
    lead.name = text(rng, lead.name)
    lead.unit = text(rng, "mV")
    lead.gain = rarely(rng, 200, [1, -200, 1 / 3, 1e-4, 1e9, 204.8, np.float32(0.1)])
    lead.baseline = rarely(rng, 0, [1024, -0.5, 1e6, np.int16(3)])
    lead.adc_bits = rarely(rng, 16, [None, 8, 11, 12.0, 24, 32, 12.5])
    lead.adc_zero = rarely(rng, 0, [1024, -3])
    lead.transducer = rarely(rng, "", TEXTS, 0.05)
    lead.prefilter = rarely(rng, "", ["HP:0.1Hz LP:75Hz", *TEXTS], 0.05)
    return lead


def odd_event(rng, fs, seconds):
    on_a_sample = round(rng.random() * seconds * fs) / float(fs)
    return Annotation(
        rarely(rng, on_a_sample, [0, rng.random(), -1.0, 1e6, np.float32(0.5), math.nan]),
        text(rng, rng.choice('NV+"')),
        rarely(rng, None, [0.0, 0.25, 1e5, -1.0]),
        text(rng, ""),
        *(rarely(rng, 0, [1, -3, 200, 5000, 1.0], 0.05) for _ in range(3)),
    )


def odd_record(rng):
    fs, seconds = rng.choice(RATES), rng.choice([0.01, 1, 2, 2.37])
    record = Record([odd_lead(rng, i + 1, fs, seconds) for i in range(rng.randint(1, 3))])
    record.name = text(rng, "r")
    record.start_time = rarely(rng, None, STARTS, 0.5)
    record.comments = [text(rng, "A remark") for _ in range(rng.randrange(3))]
    record.annotations = [odd_event(rng, fs, seconds) for _ in range(rng.randrange(4))]
    record.label_descriptions = rarely(rng, {}, [{"z": "My beat"}, {"N": "Usual"}, {"a b": "\n"}])
    return record


def odd_metadata(rng):
    """A frame of two rows."""
    columns = [
        *([1, 2], [1.5, np.nan], ["a", None], [True, None], [1, "a"], [b"a", b"b"], [2**70, 1]),
        *([[1], []], [{"a": 1}, {"b": 2}], [(1, 2), (3, 4)], [1j, 2], [Decimal("1.1"), None]),
        *([Path("a"), Path("b")], [None, None], [datetime.date(2020, 1, 2), None]),
        pd.Series(["\udce9", "a"], dtype=object),
        pd.array([1, None]),
        np.array([1, 2], np.float16),
        pd.cut([1, 9], 2),
        pd.Categorical(["severe", "normal"], ["normal", "mild", "severe"], ordered=True),
        pd.Categorical([3, 1], [3, 2, 1], ordered=True),
        pd.Categorical([None, "b"], ["b", "a"]),
        pd.to_datetime(["2020-01-02", None]).tz_localize("UTC"),
        pd.to_timedelta([1, 2], "s"),
        pd.period_range("2020-01", periods=2, freq="M"),
        pd.arrays.SparseArray([0, 1]),
    ]
    frame = pd.DataFrame({name: rng.choice(columns) for name in "ab"})
    labels = [[0, 1], [0, "b"], ["a", "a"], ["", "心"], [0.5, 1.5], ["skecg", "b"], ["a.b", "a"]]
    frame.columns = rarely(
        rng, frame.columns, [*labels, pd.MultiIndex.from_product([["a"], [1, 2]])], 0.3
    )
    indices = [
        [5, 3],
        ["x", "x"],
        pd.Index([1, 2], name="a"),
        pd.MultiIndex.from_arrays([[1, 2], [3, 4]]),
    ]
    frame.index = rarely(rng, frame.index, [*indices, pd.CategoricalIndex(["y", "x"])], 0.3)
    return frame


#: For each fact of a lead: the words, of which a warning must have one if it differs.
OF_A_LEAD = {
    "name": ["name"],
    "unit": ["unit"],
    "adc_zero": ["ADC zero"],
    "transducer": ["transducer"],
    "prefilter": ["prefilter"],
}


def differences(record, copy):
    """Yield, for each thing that the copy does not have, the words that may name it."""
    for lead, other in zip(record.leads, copy.leads, strict=True):
        for fact, words in OF_A_LEAD.items():
            old, new = getattr(lead, fact), getattr(other, fact)
            if fact == "unit":
                old = (old and old.replace("µ", "u")) or None
            if old != new:
                yield words
        if lead.adc_bits not in (None, other.adc_bits):
            yield ["ADC resolution"]
        if not math.isclose(lead.fs, other.fs, rel_tol=1e-9):
            yield ["sampling rate"]
        if len(lead.samples) != len(other.samples):
            yield ["length"]
        expected = (lead.samples - float(lead.baseline)) / float(lead.gain)
        if not np.allclose(other.signal[: len(expected)], expected, 1e-9, 0, equal_nan=True):
            yield ["rounded"]
    if record.start_time != copy.start_time:
        yield ["start time"]
    if record.comments != copy.comments:
        yield ["comments"]
    if record.label_descriptions != copy.label_descriptions:
        yield ["descriptions"]
    old, new = (sorted(each.annotations, key=lambda x: x.onset) for each in (record, copy))
    if [x[1:] for x in old] != [x[1:] for x in new]:
        yield ["annotation"]
    elif not np.allclose([x.onset for x in old], [x.onset for x in new], 0, 1e-9, equal_nan=True):
        yield ["onset"]


def frame_differences(frame, copy):
    def plain(values):
        as_lists = [list(x) if isinstance(x, tuple | np.ndarray) else x for x in values]
        return [None if pd.isna(x) is True else x for x in as_lists]

    if list(frame.columns) != list(copy.columns):
        yield ["column labels"]
    if list(frame.index) != list(copy.index) or frame.index.names != copy.index.names:
        yield ["index"]
    for (name, old), (_, new) in zip(frame.items(), copy.items(), strict=True):
        if plain(old) != plain(new) or (old.dtype == "category" and old.dtype != new.dtype):
            yield [f"column {name!r}"]


def outcome(write, read, find_differences):
    """Return "refused", "equal" or "warned"; any other end is a fault."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            written = write()
        except ValueError as error:
            is_ours = (
                type(error) is ValueError
                and "skecg" in traceback.extract_tb(error.__traceback__)[-1].filename
            )
            if is_ours and str(error).endswith("."):
                return "refused"
            raise
    said = " ".join(str(each.message) for each in caught)
    with warnings.catch_warnings(action="ignore"):
        found = list(find_differences(read(written)))
    for words in found:
        assert any(word in said for word in words), (words, said)
    return "warned" if found else "equal"


def read_as_peers_do(path):
    """Return the record, once the usual library for its format has read the same samples."""
    record = skecg.read_record(path)
    if path.suffix == ".hea":
        name = str(path.with_suffix(""))
        signals = wfdb.rdrecord(name, smooth_frames=False).e_p_signal
        if path.with_suffix(".atr").exists():
            wfdb.rdann(name, "atr")
    elif path.suffix in (".edf", ".bdf"):
        with pyedflib.EdfReader(str(path)) as reader:
            signals = list(map(reader.readSignal, range(reader.signals_in_file)))
    else:
        return record
    for lead, signal in zip(record.leads, signals, strict=True):
        known = ~np.isnan(lead.signal)
        half_step = 0.5 / abs(lead.gain)  # EDF has eight characters for a calibration.
        np.testing.assert_allclose(signal[: len(known)][known], lead.signal[known], 1e-9, half_step)
    return record


def check_seed(seed, folder):
    """Return the outcome of each way of writing the record and the metadata of this seed."""
    rng = random.Random(seed)
    record, frame = odd_record(rng), odd_metadata(rng)
    blobs = [skecg.compress(np.arange(9), 100, lossless=True)] * 2

    def of_record(write, read):
        return outcome(write, read, lambda copy: differences(record, copy))

    outcomes = {
        "compress": of_record(lambda: skecg.compress(record, lossless=True), skecg.decompress),
        "compress_collection": of_record(
            lambda: skecg.compress_collection([record], folder / "c.parquet", lossless=True),
            lambda collection: collection[0],
        ),
        "metadata": outcome(
            lambda: skecg.compress_collection(blobs, folder / "m.parquet", metadata=frame),
            lambda collection: (pd.read_parquet(folder / "m.parquet"), collection.metadata)[1],
            lambda copy: frame_differences(frame, copy),
        ),
    }
    for suffix in SUFFIXES:
        path = folder / f"{suffix[1:]}{suffix}"
        outcomes[suffix] = of_record(partial(skecg.write_record, record, path), read_as_peers_do)
    return outcomes


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory() as folder:
            try:
                counts.update(check_seed(seed, Path(folder)).items())
            except Exception as error:
                raise AssertionError(f"with the record of seed {seed}") from error
    for (way, result), count in sorted(counts.items()):
        print(way, result, count)
