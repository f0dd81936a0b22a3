"""
The displays
============

Each display of `skecg.plotting` is drawn for the real sample: curves of error against size, the
trials of a search, the steps of the beat detector, the usual beat with its marks, and the parts of
a file.
"""

from pathlib import Path

import skecg
from skecg.datasets import load_sample
from skecg.pipelines import make_mezw, make_spiht
from skecg.plotting import BitsDisplay, DetectorDisplay, MedianBeatDisplay, RateDistortionDisplay
from skecg.tuning import RateDistortionSearch, bd_rate

record = load_sample()
X = record.signal

spiht = RateDistortionDisplay.from_estimator(
    make_spiht(), X, "cr", [4, 6, 9, 14, 20, 30], name="SPIHT"
)
ours = RateDistortionDisplay.from_estimator(
    skecg.ECGCompressor(units="mV"), X, name="ECGCompressor", ax=spiht.ax_
)
print(f"BD-rate of ECGCompressor against SPIHT: {bd_rate(spiht.curve, ours.curve):.0f} %")

search = RateDistortionSearch(make_mezw(), max_prdn=5, random_state=0).fit(X)
blob = skecg.compress(record)
displays = {
    "curves": ours,
    "search": RateDistortionDisplay.from_search(search),
    "detector": DetectorDisplay.from_signal(X[0], record.fs, start=40),
    "beat": MedianBeatDisplay.from_signals(record, skecg.decompress(blob)),
    "bits": BitsDisplay.from_compressed(blob),
}
Path("output").mkdir(exist_ok=True)
for name, display in displays.items():
    display.figure_.savefig(path := f"output/{name}.png")
    print(path)
