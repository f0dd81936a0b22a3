"""Offered to other packages, and not to users.

That is what the stages store, for the table of tags, for blocks and for the decoder of batches.
"""

from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._beat_segmenter import Beats, BeatsOverBaseline
from skecg.transformers._block_segmenter import Blocks
from skecg.transformers._cmfb import FilterBank
from skecg.transformers._corrections import Corrections, code_bumps, decode_bumps, read_corrections
from skecg.transformers._decorrelator import Mixing, read_mixing
from skecg.transformers._dwt import Decomposition, read_level
from skecg.transformers._mains import Hum, read_lines, transform_size
from skecg.transformers._packets import Bases
from skecg.transformers._pan import Normalisation
from skecg.transformers._predictor import Prediction
from skecg.transformers._selector import Selection
from skecg.transformers._step_profile import StepProfile, read_profile, scale_bands
