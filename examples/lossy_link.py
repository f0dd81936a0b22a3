"""
Send packets over a link that loses some
========================================

A sensor and a receiver share a model, fitted on the first four minutes of a real recording. The
sensor sends each later second as a packet of at most 64 bytes. The link drops some packets, damages
others, and mixes up their order. Each one that arrives whole decodes by itself.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import skecg
from skecg.metrics import prdn
from skecg.pipelines import make_learned

FS = 360
MODEL = Path("output", "patient.skmodel")
SHOWN = 12  # Seconds.

seconds = skecg.datasets.load_sample().signal.reshape(-1, FS)
past, live = seconds[:240], seconds[240:]

sensor = skecg.ECGCompressor(FS, pipeline=make_learned(), prdn=5, max_bytes=64).fit(past)
MODEL.parent.mkdir(exist_ok=True)
sensor.save_model(MODEL, overwrite=True)
receiver = skecg.load_model(MODEL)


def link(packets, rng):
    """Yield the packets that arrive, each with the number that the link has given it."""
    for number in rng.permutation(len(packets)):
        packet = bytearray(packets[number])
        if rng.random() < 0.1:
            packet[rng.integers(len(packet))] ^= 1 << rng.integers(8)
        if rng.random() > 0.1:
            yield number, packet


sent = [sensor.encode(second) for second in live]
arrived = np.full(live.shape, np.nan)
causes = dict.fromkeys(range(len(sent)), "Lost")
for number, packet in link(sent, np.random.default_rng(1)):
    try:
        arrived[number] = receiver.decode(packet)
        del causes[number]
    except skecg.CorruptFileError:
        causes[number] = "Damaged"

is_whole = ~np.isnan(arrived[:, 0])
errors = prdn(live[is_whole], arrived[is_whole], per_signal=True)
print(
    f"{len(sent)} packets of {np.mean(list(map(len, sent))):.0f} bytes on average, and a model of "
    f"{sensor.model_nbits_ / 8000:.0f} kB; {len(causes)} are lost or damaged, and the others have "
    f"a median PRDN of {np.median(errors):.1f} %"
)

time = np.arange(SHOWN * FS) / FS
figure, ax = pyplot.subplots(figsize=(10, 3.5), layout="constrained")
ax.plot(time, live[:SHOWN].ravel(), color="0.7", linewidth=0.8, label="At the sensor")
ax.plot(time, arrived[:SHOWN].ravel(), linewidth=0.8, label="At the receiver")
for number in range(SHOWN):
    label = causes.get(number, f"{len(sent[number])} bytes")
    ax.text(number + 0.5, 1.02, label, ha="center", transform=ax.get_xaxis_transform())
    if number in causes:
        ax.axvspan(number, number + 1, color="0.93")
ax.set(xlabel="Time (s)", ylabel="mV", xlim=(0, SHOWN))
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig(MODEL.with_name("lossy_link.png"), dpi=120)
