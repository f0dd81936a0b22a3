"""`ECGCompressor`, and the one rate control, by which it holds any pipeline to a target.

It offers the estimator and, for the chunks of a file, its two inner steps: `encode_waveforms` sets
aside what is no waveform, and a `LeadsEncoder` codes the rest. Read `leads.py` first, and then
`lossy.py`. docs/architecture.md has a glossary.
"""

from skecg._compressor.effort import EFFORTS
from skecg._compressor.estimator import ECGCompressor, compressor_in
from skecg._compressor.leads import LeadsEncoder
from skecg._compressor.stages import Stages
from skecg._compressor.waveforms import Encoder, encode_waveforms
