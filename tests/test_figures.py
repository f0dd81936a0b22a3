"""The figures in the README and the guide are those of the result pages."""

import inspect
import re
from functools import cache
from typing import NamedTuple

import pytest

from examples.classify_beats import describe
from tests.support import ROOT


class Cell(NamedTuple):
    page: str
    section: str
    row: str  # Its first cells, as far as they tell it from the others, with " | " between.
    column: str
    factor: float = 1  # To the unit of the text.


@cache
def tables(page):
    """For each section of a result page, the rows of its table, each as a dict."""
    text = (ROOT / "docs" / "results" / f"{page}.md").read_text("utf-8")
    found = {}
    for section in text.split("\n## ")[1:]:
        title, *lines = section.splitlines()
        columns, _, *rows = (x.strip("| ").split(" | ") for x in lines if x.startswith("|"))
        found[title] = [dict(zip(columns, row, strict=True)) for row in rows]
    return found


def value_of(cell):
    start = cell.row.split(" | ")
    [row] = [x for x in tables(cell.page)[cell.section] if [*x.values()][: len(start)] == start]
    return cell.factor * float(row[cell.column].replace(",", ""))


def ratios(codec):
    columns = (f"CR at PRDN {limit} %" for limit in (2, 5, 9))
    return [Cell("compressor", "Compression ratios", codec, column) for column in columns]


def archive_sizes(database):
    codecs = "Original files", "skecg", "FLAC", "pcodec", "xz"
    return [Cell("archives", "Archives", database, f"{codec} (MB)") for codec in codecs]


def batches(reader, column="Speed (records a second)"):
    return Cell("training", "Batches", reader, column)


def small_wave(wave, column, given="an array with `units`"):
    waves = {
        "Q": "Q wave of 0.1 mV and 30 ms",
        "P": "lone P wave of 0.1 mV and 100 ms",
        "spike": "spike of 0.3 mV and one sample",
    }
    return Cell("fidelity", "Small waves", f"{waves[wave]} | {given}", column)


def fidelity(section, row, column):
    return Cell("fidelity", section, row, column)


NO_UNIT = "an array without `units`"
#: For each page: a piece of its text, and the cells whose values stand in that.
README = {
    "| SZ3 | {:.1f} | {:.1f} | {:.1f} |": ratios("SZ3"),
    "| skecg | {:.1f} | {:.1f} | {:.0f} |": ratios('skecg, `effort="default"`'),
    "has a CR of {:.1f}. It encodes such a lead in {:.1f} s": [
        Cell("compressor", "With no target", "skecg by default", "CR"),
        Cell("compressor", "Times", "skecg by default", "Encoding (ms)", factor=0.001),
    ],
    "a CR of {:.1f} on new patients and {:.1f} on one that it knows, where the default gets {:.1f}."
    " That leaves out a shared model of up to {:.0f} kB": [
        Cell("packets", "Windows", "2 s | DS1", "Learnt, PRDN 5"),
        Cell("packets", "Windows", "2 s | the same patient", "Learnt, PRDN 5"),
        Cell("packets", "Windows", "2 s | DS1", "Default, PRDN 5"),
        Cell("packets", "Windows", "2 s | the same patient", "Model (kB)"),
    ],
    "| SZ3 at PRDN 5 | {:.1f} | {:.1f} |": [
        Cell("data_sets", "Sizes and times", "SZ3 at PRDN 5", x) for x in ("Size (MB)", "CR")
    ],
    "| skecg at PRDN 5 | {:.2f} | {:.1f} |": [
        Cell("data_sets", "Sizes and times", "skecg with `prdn=5`", x) for x in ("Size (MB)", "CR")
    ],
    "| skecg with its default limits | {:.2f} | {:.1f} |": [
        Cell("data_sets", "Sizes and times", "skecg by default", x) for x in ("Size (MB)", "CR")
    ],
    "one core reads {:,.0f} records a second": [batches("`Collection.read`")],
    "wfdb reads {:,.0f} from the original files": [batches("`wfdb.rdsamp`")],
    "HDF5 {:,.0f} from a lossless store of {:.1f} MB": [
        batches("HDF5 with gzip"),
        batches("HDF5 with gzip", "Size (MB)"),
    ],
    "| MIT-BIH | {:.1f} | {:.1f} | {:.1f} | {:.1f} | {:.1f} |": archive_sizes("MIT-BIH"),
    "| Chapman | {:.1f} | {:.1f} | {:.1f} | {:.1f} | {:.1f} |": archive_sizes("Chapman"),
}
FIDELITY = {
    "keeps {:.2f} of its size in the median case, and under half in {:.0f} of {:,.0f}": [
        small_wave("Q", column) for column in ("Median share kept", "Cases under half", "Cases")
    ],
    "keeps at least {:.2f}, and a spike of 0.3 mV at least {:.2f}": [
        small_wave(wave, "Least share kept") for wave in ("P", "spike")
    ],
    "Then {:.0f} of those Q waves keep under half, and a P wave keeps at least {:.2f}": [
        small_wave("Q", "Cases under half", NO_UNIT),
        small_wave("P", "Least share kept", NO_UNIT),
    ],
    "are {:.2f} times as large for Chapman, and {:.2f} times for MIT-BIH": [
        fidelity("What the default costs", database, "Without a unit: size over the default's")
        for database in ("Chapman", "MIT-BIH")
    ],
    "grow by a factor of {:.2f}, and MIT-BIH by {:.2f}": [
        fidelity("What the default costs", database, "Default: size (factor)")
        for database in ("Chapman", "MIT-BIH")
    ],
    "by over 50 µV in {:.3f} % of the beats": [
        fidelity("The ST level", "default | 40", "Beats off by over 50 µV (%)")
    ],
    "moves by at most {:.1f} % for the R peaks": [
        fidelity("Heart rate variability", "24", "Worst change (%)")
    ],
    "at least {:.2f} at 25 µV, and {:.2f} at 50 µV": [
        fidelity("Atrial waves", f"fibrillatory | {size}", "Least share kept") for size in (25, 50)
    ],
    "of 20 µV keeps {:.2f} in the median lead, but only {:.2f} in the worst": [
        fidelity("T-wave alternans", "20", f"{which} share kept") for which in ("Median", "Least")
    ],
    "keeps {:.2f} of its power from 70 to 100 Hz, and {:.2f} from 100 to 150 Hz": [
        fidelity("The spectrum", band, "Median share kept") for band in ("70 to 100", "100 to 150")
    ],
    "PRDN is {:.1f} % after two codings and {:.1f} % after five": [
        fidelity("Compressing again", times, "Median PRDN (%)") for times in "25"
    ],
    "is off by {:.0f} µV and then by {:.0f} µV": [
        fidelity("Compressing again", times, "Worst sample (µV)") for times in "25"
    ],
}


def aurocs(features):
    columns = (f"{group}: macro AUROC" for group in ("Shapes", "Rhythms"))
    return [Cell("classification", "Diagnoses", features, column) for column in columns]


def macro_f1(beats):
    return Cell("classification", "Classes of beats", beats, "Macro F1")


def against_marks(what):
    row = "Against cardiologists' marks", "LUDB | `WaveFeatures`"
    return [Cell("measurements", *row, f"{name}: {what} (ms)") for name in ("PR", "QRS", "QT")]


CLASSIFICATION = {
    "of {:.3f} for eleven diagnoses of shape, and {:.3f} for six rhythms": aurocs("Both"),
    "raw signals has {:.3f} and {:.3f}": aurocs("MiniRocket, from the originals"),
    "have AUROCs of {:.3f} and {:.3f}": aurocs("Coefficients, from the originals"),
    "of {:.3f} on the files of DS2, and {:.3f} on their original signals": [
        macro_f1("`read_beats` of the file"),
        macro_f1("The original signal"),
    ],
    "its macro F1 on DS2 is {:.3f}": [macro_f1("Coefficients alone")],
}
MEASUREMENTS = {
    "by {:.1f}, {:.1f} and {:.1f} ms on average": against_marks("mean error"),
    "deviations of {:.1f}, {:.1f} and {:.1f} ms": against_marks("deviation"),
    "PR by {:.1f} ms, QRS by {:.1f} ms, QT by {:.1f} ms and a lead's ST level by {:.1f} µV": [
        Cell("measurements", "What compression moves", "default", column)
        for column in ("PR (ms)", "QRS (ms)", "QT (ms)", "ST (µV)")
    ],
}
CLAIMS = {
    "README.md": README,
    "docs/fidelity.md": FIDELITY,
    "docs/classification.md": CLASSIFICATION,
    "docs/measurements.md": MEASUREMENTS,
}


def text_of(page):
    return " ".join((ROOT / page).read_text("utf-8").split())


def written(template, cells):
    return template.format(*map(value_of, cells))


@pytest.mark.parametrize(
    ("page", "template"), [(page, template) for page in CLAIMS for template in CLAIMS[page]]
)
def test_a_figure_is_that_of_its_result_page(page, template):
    assert written(template, CLAIMS[page][template]) in text_of(page)


def test_the_recipe_for_beats_is_the_one_that_was_scored():
    manual = (ROOT / "docs" / "classification.md").read_text("utf-8")
    assert inspect.getsource(describe) in manual
    chosen = tables("classification")["Classes of beats"][1]["Chosen on DS1"]
    power, strength = re.search(r"\*\* -([\d.]+) .*\(C=([\d.]+),", manual, re.DOTALL).groups()
    assert chosen == f"source original, C {strength}, power {power}"


def test_the_results_in_the_readme_have_no_other_figure():
    results = text_of("README.md").partition("## Results")[2].partition("## Limits")[0]
    assert re.search(r"\d\.\d", results)
    for template, cells in README.items():
        results = results.replace(written(template, cells), "")
    assert re.findall(r"\d+\.\d+", results) == []


def test_every_benchmark_has_a_page_and_is_listed():
    names = re.search(r"^BENCHMARKS := (.*)", (ROOT / "Makefile").read_text(), re.M)[1].split()
    assert sorted(names) == sorted(x.stem for x in (ROOT / "benchmarks").glob("[a-z]*.py"))
    assert sorted(names) == sorted(x.stem for x in (ROOT / "docs" / "results").glob("*.md"))
    assert [x for x in names if f"| `{x}` |" not in text_of("docs/benchmarks.md")] == []
