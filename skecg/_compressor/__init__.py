"""`ECGCompressor`, and the searches by which it meets a target.

It offers the estimator and, for the chunks of a file, its two inner steps: `encode_waveforms` sets
aside what is no waveform, and a `LeadsEncoder` codes the rest. Read `leads.py` first, and then
`lossy.py` or `exact.py`. docs/architecture.md has a glossary.
"""

from skecg._compressor.effort import EFFORTS
from skecg._compressor.estimator import TOOLS, ECGCompressor
from skecg._compressor.leads import LeadsEncoder
from skecg._compressor.waveforms import Encoder, encode_waveforms
