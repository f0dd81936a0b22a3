"""`ECGCompressor` against its peers."""

import csv
from collections import defaultdict
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import sleepecg
from joblib import Parallel, delayed

import skecg
from benchmarks._common import (
    DATA,
    counts,
    each,
    names,
    record,
    run_sections,
    show,
    sz3_at_prdn,
    sz3_decode,
    sz3_encode,
    timed,
)
from benchmarks.qrs import match_beats
from skecg import ECGCompressor, pipelines
from skecg.datasets import load_beats
from skecg.metrics import max_error, prdn

LIMITS = (2, 5, 9)
BYTES = 650_000 * 11 / 8  # Of a lead of MIT-BIH, at the resolution of its ADC.
EFFORTS = ("fast", "default", "max")
TOOLS = ("mains", "beats", "leads")


def first_lead(name):
    return record(name).leads[0].signal


@cache
def default_file(name):
    return skecg.compress(first_lead(name), 360, prdn=5)


class Trial(NamedTuple):
    """What a codec has made of one lead."""

    n_bytes: float
    encoding: float  # Seconds, as is the next.
    decoding: float
    prdn: float


def _by_sz3(x, limit):
    data, encoding = timed(partial(sz3_at_prdn, x, limit))
    x_hat, decoding = timed(partial(sz3_decode, data, x), 2)
    return Trial(len(data), encoding, decoding, prdn(x, x_hat))


def _by_skecg(x, limit, **options):
    blob, encoding = timed(partial(skecg.compress, x, 360, prdn=limit, **options))
    x_hat, decoding = timed(partial(skecg.decompress, blob), 2)
    return Trial(len(blob), encoding, decoding, prdn(x, x_hat))


CODECS = {"SZ3": _by_sz3} | {
    f'skecg, `effort="{x}"`': partial(_by_skecg, effort=x) for x in EFFORTS
}
BY_DEFAULT = "skecg by default", None


@cache
def _trials():
    """For each codec and limit, a Trial of each first lead. The codecs take turns."""
    for measure in CODECS.values():  # These first calls load the kernels.
        measure(first_lead("100"), 5)
    _by_skecg(first_lead("100"), None, units="mV")
    trials = defaultdict(list)
    for x in map(first_lead, names("mitdb")):
        for codec, measure in CODECS.items():
            for limit in LIMITS:
                trials[codec, limit].append(measure(x, limit))
        trials[BY_DEFAULT].append(_by_skecg(x, None, units="mV"))
    return trials


def _mean_trial(codec, limit):
    return Trial(*np.mean(_trials()[codec, limit], axis=0))


def ratios():
    rows = []
    for codec in CODECS:
        crs = [BYTES / _mean_trial(codec, limit).n_bytes for limit in LIMITS]
        used = [100 * trial.prdn / limit for limit in LIMITS for trial in _trials()[codec, limit]]
        rows.append([codec, *crs, min(used), f"{max(used):.2f}"])
    columns = [f"CR at PRDN {limit} %" for limit in LIMITS]
    show(
        "Compression ratios",
        """The first lead of each of the 48 MIT-BIH records is coded as an array of floats, to a
        limit on PRDN alone. The last two columns are the PRDN that a lead reaches, over its
        limit.""",
        ["Codec", *columns, "Least use of the limit (%)", "Most use of the limit (%)"],
        rows,
    )


def no_target():
    show(
        "With no target",
        """The same leads are coded with `units="mV"` and no target, so that
        [the default limits](../fidelity.md) hold.""",
        ["Codec", "CR"],
        [["skecg by default", BYTES / _mean_trial(*BY_DEFAULT).n_bytes]],
    )


def times():
    cases = [*((codec, 5) for codec in CODECS), BY_DEFAULT]
    peer = _mean_trial("SZ3", 5)
    rows = []
    for codec, limit in cases:
        own = _mean_trial(codec, limit)
        factors = own.encoding / peer.encoding, own.decoding / peer.decoding
        rows.append([codec, 1000 * own.encoding, 1000 * own.decoding, *factors])
    show(
        "Times",
        "The mean time for one of those 30-minute leads, at PRDN 5 % in all rows but the last.",
        ["Codec", "Encoding (ms)", "Decoding (ms)", "Encoding over SZ3's", "Decoding over SZ3's"],
        rows,
    )


def bounded():
    rows = []
    for bound in (1, 2, 3, 5, 10, 20):
        leads = [counts(name).astype(np.int16) for name in names("mitdb")]
        blobs = Parallel(-1)(delayed(skecg.compress)(x, 360, max_error=bound) for x in leads)
        assert max_error(leads, list(map(skecg.decompress, blobs))) <= bound
        ours, peer = (
            sum(map(len, blobs)),
            sum(len(sz3_encode(x.astype(float), bound)) for x in leads),
        )
        rows.append([bound, 8 * ours / np.size(leads), ours / peer])
    show(
        "A bound on each sample",
        """The same leads, as ADC counts of 5 µV, are coded to a `max_error`. SZ3 gets the same
        bound.""",
        ["Bound (counts)", "Size (bits a sample)", "Size over SZ3's"],
        rows,
    )


def rebollo_neira():
    with open(DATA.parent / "reference" / "rebollo_neira_2019_table2.csv") as file:
        table = [row for row in csv.DictReader(file) if row["record"] in names("mitdb")]
    hers = np.array([float(row["cr"]) for row in table])
    ours = BYTES / np.array(
        [
            len(skecg.compress(first_lead(row["record"]), 360, prdn=float(row["prdn"])))
            for row in table
        ]
    )
    show(
        "Against a published codec",
        """Each first lead is coded to the PRDN that Table 2 of Rebollo-Neira (2019) gives for its
        record. Her CRs are as published. These CRs are means over the records, as hers are.""",
        ["Her mean CR", "skecg's mean CR", "Records on which skecg wins", "Least ratio of the CRs"],
        [[hers.mean(), ours.mean(), f"{(ours > hers).sum()} of {len(hers)}", (ours / hers).min()]],
    )


def twelve_lead():
    rows = []
    for name in names("twelve_lead"):
        X, fs = record(name, "twelve_lead").signal, record(name, "twelve_lead").fs
        joint = skecg.compress(X, fs, prdn=5)
        single = sum(len(skecg.compress(x, fs, prdn=5)) for x in X)
        used = prdn(X, skecg.decompress(joint), per_signal=True)
        rows.append([name, single, len(joint), single / len(joint), used.min(), used.max()])
    single, joint = np.sum([row[1:3] for row in rows], axis=0)
    rows.append(
        ["All", single, joint, single / joint, min(r[4] for r in rows), max(r[5] for r in rows)]
    )
    show(
        "Coding leads together",
        """Ten records of PTB-XL, with 12 leads, and one of the PTB Diagnostic Database, with 15,
        are coded to PRDN 5 % on each lead.""",
        [
            "Record",
            "A file for each lead (bytes)",
            "One file (bytes)",
            "The first over the second",
            "Least PRDN of a lead (%)",
            "Most PRDN of a lead (%)",
        ],
        rows,
    )


def short_records():
    leads = [x for name in names("cdb") for x in record(name, "cdb").signal]
    methods = {
        "`ECGCompressor`": None,
        "EZW": pipelines.make_ezw(),
        "EZW per beat": pipelines.make_ezw(per_beat=True),
        "MEZW": pipelines.make_mezw(),
        "MEZW per beat": pipelines.make_mezw(per_beat=True),
        "WBLP, 8 bits": pipelines.make_wblp(bits=8),
        "EWP": pipelines.make_ewp(),
        "EFB": pipelines.make_efb(),
        "EFB, arithmetic": pipelines.make_efb(entropy="arithmetic"),
        "Three-level": pipelines.make_three_level(),
        "SPIHT": pipelines.make_spiht(),
        "SPIHT, arithmetic": pipelines.make_spiht(entropy="arithmetic"),
    }
    rows = [
        [method, *(_total_size(leads, pipeline, limit) for limit in LIMITS)]
        for method, pipeline in methods.items()
    ]
    show(
        "Short records",
        f"""The total size of a file for each of {len(leads)} leads of 20 seconds, from the MIT-BIH
        Compression Test Database. [Methods](../methods.md) describes the methods.""",
        ["Method", *(f"At PRDN {limit} % (bytes)" for limit in LIMITS)],
        rows,
    )


def _total_size(leads, pipeline, limit):
    return sum(len(skecg.compress(x, 250, prdn=limit, pipeline=pipeline)) for x in leads)


def clinical():
    detections, errors = np.zeros((2, 3)), {label: [] for label in "NSV"}
    for name in names("mitdb"):
        x, x_hat = first_lead(name), skecg.decompress(default_file(name))
        detections += [
            match_beats(name, sleepecg.detect_heartbeats(signal, 360)) for signal in (x, x_hat)
        ]
        beats, decoded = (
            load_beats(record(name), lead=0, preprocess=lambda *_, s=signal: s)
            for signal in (x, x_hat)
        )
        squares = np.column_stack(
            [((beats.data - decoded.data) ** 2).mean(axis=1), beats.data.var(axis=1)]
        )
        normal = squares[beats.target == "N", 0]
        for label, found in errors.items():
            own = squares[beats.target == label]
            found.append(
                np.column_stack(
                    [own, own[:, 0] / normal.mean() if len(normal) else own[:, 0] * np.nan]
                )
            )
    rows = [
        [which, 100 * hits / (hits + missed), 100 * hits / (hits + false)]
        for which, (hits, missed, false) in zip(
            ("The original", "Decoded from PRDN 5 %"), detections, strict=True
        )
    ]
    show(
        "Finding beats after compression",
        "sleepecg's detector on the first leads of MIT-BIH, against the cardiologists' labels.",
        ["Signal", "Sensitivity (%)", "Precision (%)"],
        [[r[0], f"{r[1]:.2f}", f"{r[2]:.2f}"] for r in rows],
    )
    rows = []
    for label, parts in errors.items():
        error, energy, relative = np.concatenate(parts).T
        prdns = 100 * np.sqrt(error / energy)
        rows.append(
            [
                label,
                len(error),
                1000 * error.mean() ** 0.5,
                np.nanmean(relative) ** 0.5,
                np.median(prdns),
                np.quantile(prdns, 0.99),
            ]
        )
    columns = [
        "Class",
        "Beats",
        "RMS error (µV)",
        "Error over that of the record's N beats",
        "Median PRDN of a beat (%)",
        "Its 99th centile (%)",
    ]
    about = """The same leads are coded to PRDN 5 %. N is a normal beat, S a supraventricular one
        and V a ventricular one."""
    show("Error by class of beat", about, columns, rows)


def _size_with_tools(x, fs, limit, kept):
    return len(skecg.compress(x, fs, pipeline=ECGCompressor(prdn=limit, tools=kept)))


def _size_of_first_lead(name, **options):
    return _size_with_tools(first_lead(name), 360, **options)


def tools():
    twelve_leads = [record(name, "twelve_lead") for name in names("twelve_lead")]
    rows = []
    for off in ((), *((tool,) for tool in TOOLS), TOOLS):
        kept = tuple(tool for tool in TOOLS if tool not in off)
        row = [", ".join(off) or "None"]
        for limit in LIMITS:
            sizes = each(partial(_size_of_first_lead, limit=limit, kept=kept), names("mitdb"))
            row.append(BYTES / np.mean(sizes))
        row.append(sum(_size_with_tools(x.signal, x.fs, 5, kept) for x in twelve_leads))
        rows.append(row)
    show(
        "What each model gives",
        """`ECGCompressor` codes without some of its `tools`: its models of mains hum, of the beats,
        and of what leads share. The CRs are of MIT-BIH's first leads, and the sizes of the eleven
        records of 12 or 15 leads.""",
        ["Models left out", *(f"CR at PRDN {x} %" for x in LIMITS), "Size at PRDN 5 % (bytes)"],
        rows,
    )


if __name__ == "__main__":
    on_first_leads = ratios, no_target, times, bounded, rebollo_neira
    run_sections(__doc__, *on_first_leads, twelve_lead, short_records, clinical, tools)
