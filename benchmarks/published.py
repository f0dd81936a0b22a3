"""The published tables beside ours.

Also draws docs/rate-distortion.png. Published figures are marked as such in each heading.
"""

import numpy as np
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline

from benchmarks._common import ROOT, counts, names, record, run_sections, show, timed
from skecg import ECGCompressor, detect_qrs
from skecg.codecs import EZWCoder
from skecg.metrics import nmae, nrmse, prd, prdn, rd_scores
from skecg.pipelines import (
    make_efb,
    make_ewp,
    make_ezw,
    make_mezw,
    make_spiht,
    make_three_level,
    make_wblp,
)
from skecg.plotting import RateDistortionDisplay
from skecg.transformers import BlockSegmenter, DWTTransformer
from skecg.tuning import RateControl, rd_curve

LU_RECORDS = ["100", "101", "102", "103", "107", "109", "111", "115", "117", "118", "119"]
THREE_LEVEL_RECORDS = ["101", "103", "105", "115", "117", "118", "119", "201", "205", "213", "219"]


def scores(pipe, X):
    return rd_scores(pipe.fit(X), X)


def blockwise_ezw(level=5, **options):
    return make_pipeline(
        BlockSegmenter(1024), DWTTransformer("bior4.4", level), EZWCoder(**options)
    )


def ezw():
    rows = []
    for entropy in ("plain", "runlength", "huffman", "arithmetic"):
        ours = scores(blockwise_ezw(cr=8, entropy=entropy), [counts("117")])
        rows.append([entropy, f"{ours['cr']:.3f}", ours["prd"], 2.6])
    show(
        "EZW on record 117 (published: Hilton, as quoted by Blanco-Velasco et al.)",
        ["Entropy code", "CR", "PRD", "Published PRD"],
        rows,
    )


def ewp_and_efb():
    rows = []
    for name, cr, published in (
        ("117", 8, 5.468),
        ("117", 11, 7.470),
        ("232", 7, 11.314),
        ("232", 9, 15.022),
    ):
        x = counts(name, seconds=60)
        blocks = np.split(x, range(1024, len(x), 1024))
        each = make_ewp(cr=cr).fit(blocks)
        per_block = prdn(x, np.concatenate(each.inverse_transform(each.transform(blocks))))
        ours = [scores(make(cr=cr), [x])["prdn"] for make in (make_ewp, make_efb)]
        rows.append([name, cr, published, *ours, per_block])
    show(
        "EWP and EFB: PRDN of the first minute",
        ["Record", "CR", "EWP, published", "EWP", "EFB", "EWP, a budget for each block"],
        rows,
    )

    rows = []
    for name, cr, offset, measure, published in (
        ("117", 7.7, 0, "PRD", 0.9437),
        ("232", 8.55, 1024, "PRDcc", 0.2141),
    ):
        x = counts(name, seconds=60)
        errors = []
        for entropy in ("huffman", "arithmetic"):
            pipe = make_efb(cr=cr, entropy=entropy)
            errors.append(prd(x + offset, pipe.inverse_transform(pipe.fit_transform([x])) + offset))
        rows.append([name, cr, measure, published, *errors])
    show(
        "EFB with Huffman coding, first minute",
        ["Record", "CR", "Measure", "Published", "Huffman", "Arithmetic"],
        rows,
    )

    X = np.array([counts(name, lead, 600) for name in LU_RECORDS for lead in (0, 1)])
    makers = make_efb, make_ewp, lambda cr: blockwise_ezw(4, cr=cr, entropy="runlength")
    rows = [[cr, *(_mean(prdn, make(cr=cr), X) for make in makers)] for cr in (4, 6, 8, 12, 16, 20)]
    show(
        "Mean PRDN over both leads of eleven records, run-length coded (published: EFB and EWP "
        "ahead at every CR)",
        ["CR", "EFB", "EWP", "EZW"],
        rows,
    )


def _mean(measure, pipe, X):
    return measure(X, pipe.inverse_transform(pipe.fit_transform(X)), per_signal=True).mean()


def spiht():
    X = np.array([counts(name, seconds=600) for name in LU_RECORDS])
    published = {4: 1.19, 5: 1.56, 8: 2.46, 10: 2.96, 12: 3.57, 16: 4.85, 20: 6.49}
    rows = [
        [cr, theirs, ours := _mean(prd, make_spiht(cr=cr), X), ours / theirs]
        for cr, theirs in published.items()
    ]
    show(
        "SPIHT: mean PRD over the first 10 minutes of eleven records",
        ["CR", "Published", "Ours", "Ratio"],
        rows,
    )


# The paper's Table 8: for each number of passes, PRD and CR with bior3.1, db3 and sym8.
THREE_LEVEL = {
    9: [(0.983, 12.11), (0.841, 8.31), (0.769, 8.67)],
    8: [(1.635, 16.71), (1.464, 11.93), (1.305, 11.90)],
    7: [(2.693, 25.85), (2.387, 18.60), (2.122, 18.03)],
    6: [(4.375, 38.95), (3.745, 27.60), (3.377, 25.17)],
    5: [(7.137, 50.05), (6.039, 37.72), (5.562, 32.96)],
}
# Its Tables 3 to 7, for record 117 with sym8.
THREE_LEVEL_117 = {
    9: (0.615, 9.30),
    8: (0.970, 13.92),
    7: (1.513, 20.52),
    6: (2.348, 34.19),
    5: (3.807, 42.19),
}


def three_level():
    def row(records, wavelet, n_passes, published):
        ours = [
            [
                scores(
                    make_three_level(wavelet=wavelet, n_passes=n_passes, entropy=entropy),
                    [counts(name)[:2048]],
                )[key]
                for name in records
            ]
            for entropy, key in (("fixed", "prd"), ("fixed", "cr"), ("arithmetic", "cr"))
        ]
        error, cr, better = np.mean(ours, axis=1)
        return [n_passes, wavelet, published[0], error, published[1], cr, better]

    columns = [
        "Passes",
        "Wavelet",
        "PRD, published",
        "PRD",
        "CR, published",
        "CR",
        "CR, arithmetic coding",
    ]
    show(
        "Three-level quantisation: 2048 samples of record 117",
        columns,
        [row(["117"], "sym8", *item) for item in THREE_LEVEL_117.items()],
    )
    rows = [
        row(THREE_LEVEL_RECORDS, wavelet, n_passes, published)
        for n_passes, figures in THREE_LEVEL.items()
        for wavelet, published in zip(("bior3.1", "db3", "sym8"), figures, strict=True)
    ]
    show("Three-level quantisation: means over eleven records", columns, rows)


def thesis_methods(fs):
    """Each with the parameter that sets its rate."""
    return {
        "WBLP": (make_wblp(fs=fs, bits=4), "n_coefs"),
        "WBLP, no prediction": (make_wblp(fs=fs, bits=4, prediction=False), "n_coefs"),
        "EZW, whole signal": (make_ezw(), "threshold"),
        "EZW, per beat": (make_ezw(fs=fs, per_beat=True), "threshold"),
        "EZW, fixed number": (make_ezw(fs=fs, n_coefs=55), "n_coefs"),
        "MEZW, whole signal": (make_mezw(bits=5), "threshold"),
        "MEZW, per beat": (make_mezw(fs=fs, bits=5, per_beat=True), "threshold"),
        "MEZW, fixed number": (make_mezw(fs=fs, bits=5, n_coefs=55), "n_coefs"),
    }


# The thesis's means (its Tables 3.2 and 3.4, and chapter 5), as CR, NRMSE and NMAE.
THESIS_NORMAL = {
    "WBLP": "8.9: 23.0, 10.1; 23.5: 42.7, 12.3",
    "EZW, whole signal": "20: 26.5, 18",
    "MEZW, whole signal": "28: 24.5, 12.2",
    "MEZW, per beat": "20: 30.1",
}
THESIS_ABNORMAL = {
    "WBLP": "8.4: 54.1, 24.2",
    "EZW, whole signal": "20: 28.5, 23.8",
    "EZW, per beat": "15: 40, 25.5",
    "MEZW, whole signal": "25: 20.5, 22.5",
    "MEZW, per beat": "23: 25.1, 38.5",
}


def thesis():
    groups = [
        (
            "Compression Test Database, first leads",
            [record(name, "cdb").signal[0] for name in names("cdb")],
            250,
            12,
            THESIS_ABNORMAL,
        ),
        (
            "normal MIT-BIH records (100 103 112 115 117 122), 2 minutes",
            [counts(name, seconds=120) for name in ["100", "103", "112", "115", "117", "122"]],
            360,
            11,
            THESIS_NORMAL,
        ),
        (
            "abnormal MIT-BIH records (106 119 200 203 208 233), 2 minutes",
            [counts(name, seconds=120) for name in ["106", "119", "200", "203", "208", "233"]],
            360,
            11,
            THESIS_ABNORMAL,
        ),
    ]
    for title, signals, fs, bits_per_sample, published in groups:
        rows = []
        for method, (pipe, param) in thesis_methods(fs).items():
            results = [
                [
                    _thesis_scores(
                        RateControl(pipe, param, cr=cr, bits_per_sample=bits_per_sample), x, fs
                    )
                    for x in signals
                ]
                for cr in (8, 20)
            ]
            means = np.mean(results, axis=1)
            means[:, 1] /= np.mean([len(detect_qrs(x, fs)) for x in signals])
            rows.append([method, *means.ravel(), published.get(method, "")])
        show(
            f"The thesis's methods on {title}",
            ["Method", *["CR", "Bits a beat", "NRMSE", "NMAE"] * 2, "Thesis (CR: NRMSE, NMAE)"],
            rows,
        )


def _thesis_scores(control, x, fs):
    bits, peaks = control.fit_transform([x]), detect_qrs(x, fs)
    cycles = [np.split(signal, peaks)[1:-1] or [signal] for signal in (x, bits[0])]
    return (
        len(x) * control.bits_per_sample / bits.nbits,
        bits.nbits,
        nrmse(x, bits[0]),
        nmae(*cycles),
    )


def thesis_times():
    rows = []
    for method, (pipe, _) in thesis_methods(360).items():
        rows.append([method])
        for seconds in (112, 450, 1800):
            bits, encoding = timed(
                lambda p=pipe, s=seconds: p.fit_transform([counts("208", seconds=s)]), 5
            )
            _, decoding = timed(lambda p=pipe, b=bits: p.inverse_transform(b), 5)
            rows[-1].append(f"{1000 * encoding:.1f} + {1000 * decoding:.1f}")
    show(
        "The thesis's methods: milliseconds to encode + decode record 208",
        ["Method", "112 s", "450 s", "1800 s"],
        rows,
    )


def plot():
    X = np.array([counts(name, seconds=300) for name in LU_RECORDS])
    ratios = [4, 6, 8, 12, 16, 24, 32]
    curves = {
        "WBLP (8 bits)": (make_wblp(bits=8), "n_coefs", [100, 115, 128, 160, 256]),
        "Three-level": (make_three_level(), "cr", ratios[:-1]),
        "EWP": (make_ewp(), "cr", ratios),
        "EFB": (make_efb(), "cr", ratios),
        "MEZW": (make_mezw(), "threshold", np.geomspace(2, 100, 8)),
        "EZW": (make_ezw(), "cr", ratios),
        "SPIHT": (make_spiht(), "cr", ratios),
        "ECGCompressor": (ECGCompressor(), "cr", [*ratios[1:], 48, 72, 100]),
    }
    ax = Figure((8, 5.5), layout="constrained").subplots()
    for name, (pipe, param, values) in curves.items():
        style = {"color": "k", "linewidth": 2} if name == "ECGCompressor" else {}
        RateDistortionDisplay(rd_curve(pipe, X, param, values), name=name).plot(ax, **style)
    ax.set(title="Eleven MIT-BIH records, first five minutes, pooled", ylim=(0.6, 40))
    ax.figure.savefig(ROOT / "docs" / "rate-distortion.png", dpi=100)
    print("## All methods\n\n![Rate-distortion curves](../rate-distortion.png)")


if __name__ == "__main__":
    run_sections(__doc__, ezw, ewp_and_efb, spiht, three_level, thesis, thesis_times, plot)
