"""Offered to other packages, and not to users: the parts that blocks and batches are coded with."""

from skecg.codecs._context import (
    EFFORT_NAMES,
    TRELLIS_STATES,
    ContextQuantiser,
    Levels,
    Part,
    dequantise,
    effort_in_effect,
    read_effort,
    read_part,
    states_of,
)
from skecg.codecs._grids import NoGrid
from skecg.codecs._predictive import PredictiveCode, Predictor, RawCode, Series
from skecg.codecs._predictive_coder import negative_zeros, predict
from skecg.codecs._predictors import PredictorOptions
