"""ECGCompressor against its peers.

Sizes are those of whole files. It takes about a quarter of an hour; name sections to run fewer.
"""

import csv
from functools import cache, partial

import numpy as np
import sleepecg
from joblib import Parallel, delayed

import skecg
from benchmarks._common import (
    DATA,
    counts,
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
BYTES = 650_000 * 11 / 8


def first_lead(name):
    return record(name).leads[0].signal


@cache
def default_file(name):
    return skecg.compress(first_lead(name), 360, prdn=5)


def ratios():
    results = {codec: np.zeros((len(LIMITS), 3)) for codec in ("SZ3", "fast", "default", "max")}
    used = {codec: [] for codec in results}
    for effort in list(results)[1:]:
        skecg.decompress(skecg.compress(first_lead("100"), 360, effort=effort))
    for x in map(first_lead, names("mitdb")):
        for i, limit in enumerate(LIMITS):
            for codec in results:
                if codec == "SZ3":
                    data, encoding = timed(lambda x=x, limit=limit: sz3_at_prdn(x, limit))
                    x_hat, decoding = timed(lambda x=x, data=data: sz3_decode(data, x), 2)
                else:
                    data, encoding = timed(
                        lambda x=x, p=limit, e=codec: skecg.compress(x, 360, prdn=p, effort=e)
                    )
                    x_hat, decoding = timed(lambda data=data: skecg.decompress(data), 2)
                results[codec][i] += len(data), encoding, decoding
                used[codec].append(prdn(x, x_hat) / limit)
    n, peer = len(names("mitdb")), results["SZ3"]
    rows = [
        [
            codec,
            *(n * BYTES / totals[:, 0]),
            *(_time_ratios(totals[:, k], peer[:, k]) for k in (1, 2)),
            " and ".join(f"{1000 * totals[:, k].mean() / n:.0f}" for k in (1, 2)),
            f"{min(used[codec]):.3f} to {max(used[codec]):.4f}",
        ]
        for codec, totals in results.items()
    ]
    columns = [
        "Codec",
        *(f"CR at PRDN {p}" for p in LIMITS),
        "Encode (at each PRDN)",
        "Decode (at each PRDN)",
        "Their ms a record",
        "PRDN over its limit",
    ]
    show(f"First leads of the {n} MIT-BIH records, as floats", columns, rows)


def by_default():
    sizes, times = np.zeros(2), np.zeros((2, 2))
    skecg.decompress(skecg.compress(first_lead("100"), 360))
    for x in map(first_lead, names("mitdb")):
        data, peer = timed(lambda x=x: sz3_at_prdn(x, 5))
        blob, ours = timed(lambda x=x: skecg.compress(x, 360, units="mV"))
        sizes += len(blob), BYTES
        times[0] += ours, peer
        times[1] += [
            timed(decode, 2)[1]
            for decode in (partial(skecg.decompress, blob), partial(sz3_decode, data, x))
        ]
    row = [sizes[1] / sizes[0], *(f"{ours / peer:.2f}x" for ours, peer in times)]
    show(
        'The same leads with no target and `units="mV"`, against SZ3 at PRDN 5',
        ["CR", "Encode", "Decode"],
        [row],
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
        rows.append([bound, ours, f"{8 * ours / np.size(leads):.3f}", ours / peer])
    show(
        "`max_error` on the same leads, in counts",
        ["Bound", "Bytes", "Bits a sample", "Over SZ3"],
        rows,
    )


def _time_ratios(ours, theirs):
    each = ", ".join(f"{ratio:.1f}" for ratio in ours / theirs)
    return f"{ours.sum() / theirs.sum():.2f}x ({each})"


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
        "At the per-record PRDNs of Rebollo-Neira (2019)",
        ["Her mean CR", "Mean CR of default", "Records won", "Least ratio of CRs"],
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
        "Twelve and fifteen leads at PRDN 5",
        ["Record", "Bytes, lead by lead", "Bytes, joint", "Ratio", "Least PRDN", "Most PRDN"],
        rows,
    )


def short_records():
    leads = [x for name in names("cdb") for x in record(name, "cdb").signal]
    methods = {
        "ECGCompressor": None,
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
        f"Total bytes of the {len(leads)} 20-second leads of the Compression Test Database",
        ["Method", *(f"PRDN {p}" for p in LIMITS)],
        rows,
    )


def _total_size(leads, pipeline, limit):
    sizes = []
    for x in leads:
        try:
            sizes.append(len(skecg.compress(x, 250, prdn=limit, pipeline=pipeline)))
        except ValueError as error:
            if "cannot be met" not in str(error):
                raise
    missed = len(leads) - len(sizes)
    return f"{sum(sizes)}" + (f" without {missed} that it cannot reach" if missed else "")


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
            ("Original", "Decoded from PRDN 5"), detections, strict=True
        )
    ]
    show(
        "sleepecg's detector on the first leads",
        ["Signal", "Sensitivity %", "Positive predictivity %"],
        [[r[0], f"{r[1]:.3f}", f"{r[2]:.3f}"] for r in rows],
    )
    rows = []
    for label, parts in errors.items():
        error, energy, relative = np.concatenate(parts).T
        each = 100 * np.sqrt(error / energy)
        rows.append(
            [
                label,
                len(error),
                1000 * error.mean() ** 0.5,
                np.nanmean(relative) ** 0.5,
                np.median(each),
                np.quantile(each, 0.99),
            ]
        )
    columns = [
        "Class",
        "Beats",
        "RMS error (uV)",
        "Over that of the same record's N beats",
        "Median PRDN of a beat",
        "99th centile",
    ]
    show("Error by class of beat at PRDN 5", columns, rows)


def tools():
    many = [
        (record(name, "twelve_lead").signal, record(name, "twelve_lead").fs)
        for name in names("twelve_lead")
    ]
    rows = []
    for off in ((), ("mains",), ("beats",), ("leads",), ("mains", "beats", "leads")):
        kept = tuple({"mains", "beats", "leads"} - set(off))
        sizes = [
            np.mean(
                [
                    len(
                        skecg.compress(
                            first_lead(name), 360, pipeline=ECGCompressor(prdn=limit, tools=kept)
                        )
                    )
                    for name in names("mitdb")
                ]
            )
            for limit in (LIMITS if off != ("leads",) else ())
        ]
        total = sum(
            len(skecg.compress(X, fs, pipeline=ECGCompressor(prdn=5, tools=kept))) for X, fs in many
        )
        rows.append(
            [", ".join(off) or "nothing", *([BYTES / size for size in sizes] or ["-"] * 3), total]
        )
    show(
        "Switching tools off",
        [
            "Off",
            *(f"MIT-BIH CR at PRDN {p}" for p in LIMITS),
            "Bytes of the 12-lead records at PRDN 5",
        ],
        rows,
    )


if __name__ == "__main__":
    run_sections(
        __doc__,
        ratios,
        by_default,
        bounded,
        rebollo_neira,
        twelve_lead,
        short_records,
        clinical,
        tools,
    )
