"""Offered to other packages, and not to users: what some stages store, and how that is read."""

from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._beat_segmenter import Beats
from skecg.transformers._corrections import Corrections, code_bumps, decode_bumps, read_corrections
from skecg.transformers._decorrelator import Mixing, read_mixing
from skecg.transformers._dwt import Decomposition, read_level
from skecg.transformers._mains import Hum, read_lines, transform_size
from skecg.transformers._step_profile import StepProfile, read_profile, scale_bands
