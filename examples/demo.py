"""
Compress a recording
====================

Five real minutes of ECG go into a file with the default limits. The plot shows ten seconds of the
original, of what the file decodes to, and of the difference.
"""

from pathlib import Path

import skecg
from skecg.datasets import load_sample
from skecg.metrics import compression_ratio, prdn, wave_error
from skecg.plotting import ReconstructionDisplay

output = Path("output")
output.mkdir(exist_ok=True)

record = load_sample()
print(f"Compressing {record.duration:.0f} s of MIT-BIH record 208 (a first run also compiles)...")
blob = skecg.compress(record)
(output / "demo.skecg").write_bytes(blob)

decoded = skecg.decompress(output / "demo.skecg")
cr = compression_ratio(record, blob)
print(
    f"output/demo.skecg: {len(blob):,} bytes, CR {cr:.1f}, PRDN {prdn(record, decoded):.2f} %,"
    f" wave error {wave_error(record, decoded):.1f} %"
)

ReconstructionDisplay.from_signals(record, decoded, cr=cr, start=254).figure_.savefig(
    output / "demo.png"
)
print(f"{output / 'demo.png'}: original, reconstruction and error")
